"""Signals with names are paired by name, and a doubtful pairing is never silent."""

import control
import numpy as np
import pytest

import imsynth
from imsynth import Channel, GuaranteeWarning

from .named import (
    COLUMNS,
    GAINS,
    INPUTS,
    INTEGRAL,
    OUTPUTS,
    ROWS,
    TANK,
    assert_same,
    named,
    shuffled,
    tank_design,
)

ANGLES = np.linspace(0.01, np.pi, 40)
GAIN = control.ss([], [], [], 0.3 * GAINS.T, 1)


@pytest.mark.parametrize("form", [control.ss, control.tf])
@pytest.mark.parametrize("dt", [0, 1])
def test_members_take_the_order_of_the_first(form, dt):
    plant = named(control.ss(TANK.A - (1 - dt) * np.eye(3), TANK.B, TANK.C, 0, dt), INPUTS, OUTPUTS)
    first, second = Channel([plant, form(shuffled(1.1 * plant))], 1, 1.5 - dt / 2).members
    assert_same(second, 1.1 * first)


def test_a_bare_list_is_paired_too():
    plant = imsynth.InternalModelPlant([[1]], channel=[TANK, shuffled(1.1 * TANK)])
    assert_same(plant.members[1], 1.1 * TANK)


def test_a_measured_response_takes_the_order_of_the_model():
    plain, other = (control.frd(each, ANGLES) for each in (1.1 * TANK, shuffled(1.1 * TANK)))
    np.testing.assert_allclose(
        *(
            imsynth.analyze(INTEGRAL, 0.9, 1.1, channel=[TANK, data])
            .certificate.channels.measured[0]
            .values
            for data in (plain, other)
        )
    )


def test_later_members_are_paired_where_the_first_has_other_names():
    members = Channel([named(TANK, list("abc")), TANK, shuffled(TANK)]).members
    assert_same(members[2], TANK)


def test_a_side_with_no_names_keeps_its_order():
    other = named(TANK[ROWS, :], outputs=[OUTPUTS[i] for i in ROWS])
    assert_same(Channel([TANK, other]).members[1], TANK)


def test_the_names_that_indexing_leaves_are_none():
    other = named(TANK)[ROWS, COLUMNS]
    assert_same(Channel([named(TANK), other]).members[1], other)


@pytest.mark.parametrize("form", [control.ss, control.tf])
@pytest.mark.parametrize("same_sample", [False, True])
def test_a_controller_reads_the_outputs_and_sets_the_inputs(form, same_sample):
    controller = form(shuffled(GAIN, OUTPUTS, INPUTS))
    (member,) = Channel(TANK, controller=controller, same_sample=same_sample).members
    assert_same(member, control.feedback(TANK, GAIN))


@pytest.mark.parametrize(
    "names", [["e[0]", "e[1]", "e[2]"], ["e_level", "Temp [C]", "FLOW"], ["y[2]", "y[0]", "y[1]"]]
)
def test_other_names_pair_by_position_without_a_word(names):
    (member,) = Channel(TANK, controller=named(GAIN, names)).members
    assert_same(member, control.feedback(TANK, GAIN))


@pytest.mark.parametrize("names", [["level", "T", "flow"], ["Temp [C]", "Level [m]", "q"]])
def test_names_that_match_in_part_are_quoted(names):
    with pytest.warns(GuaranteeWarning, match=r"inputs of the controller.*'temp'.*by position"):
        (member,) = Channel(TANK, controller=named(GAIN, names)).members
    assert_same(member, control.feedback(TANK, GAIN))
    with pytest.warns(GuaranteeWarning, match=r"outputs of member 1.*member 0.*'temp'"):
        Channel([TANK, named(TANK, outputs=names)])


def test_a_name_in_the_place_of_another_is_refused():
    names = ["temp", "T", "flow"]
    with pytest.raises(ValueError, match=r"\['temp', 'T', 'flow'\].*'level'.*same names"):
        Channel(TANK, controller=named(GAIN, names))


@pytest.mark.parametrize("form", [control.ss, control.tf])
@pytest.mark.parametrize("same_sample", [False, True])
def test_an_algorithm_is_analyzed_as_its_names_wire_it(form, same_sample):
    channel = Channel(TANK, same_sample=same_sample)
    algorithm = form(shuffled(INTEGRAL, OUTPUTS, INPUTS))
    analysis = imsynth.analyze(algorithm, 0.9, 1.1, channel=channel)
    assert_same(analysis.algorithm, INTEGRAL)
    assert analysis.rate < 1


def test_the_names_that_every_design_has_are_none():
    names = [[f"{letter}[{i}]" for i in range(3)] for letter in "wz"]
    plant = named(TANK, names[1][::-1], names[0][::-1])
    (member,) = Channel(plant, controller=named(GAIN, *names)).members
    assert_same(member, control.feedback(TANK, GAIN))


@pytest.mark.parametrize("other", [TANK[ROWS, :], TANK[:, COLUMNS], TANK[ROWS, ROWS]])
def test_a_matrix_design_is_refused_behind_another_order(other, tmp_path):
    tank_design().save(tmp_path / "tank.json")
    for design in (tank_design(), imsynth.load(tmp_path / "tank.json")):
        with pytest.raises(ValueError, match=r"reads \['level', 'temp', 'flow'\].*indexing"):
            imsynth.analyze(design, channel=other)


def test_the_advice_to_index_the_plant_works():
    analysis = imsynth.analyze(tank_design(), channel=shuffled(TANK)[OUTPUTS, INPUTS])
    assert analysis.rate == pytest.approx(imsynth.analyze(tank_design()).rate, abs=1e-3)


def test_a_scalar_algorithm_needs_each_output_to_drive_the_same_input():
    analysis = imsynth.analyze(control.tf(-0.1, [1, -1], 1), 0.9, 1.1, channel=TANK)
    assert imsynth.analyze(analysis, channel=TANK[ROWS, ROWS]).rate < 1
    with pytest.raises(ValueError, match="indexing"):
        imsynth.analyze(analysis, channel=shuffled(TANK))
