"""A dead time for each entry of a square plant.

The columns are those of Wood and Berry (1973), and of the Shell control problem (Prett and
Morari, 1987). Each entry has a gain, a time constant and a dead time, in minutes.
"""

import json

import control
import numpy as np
import pytest

import imsynth
from imsynth import Channel, ConvexSynthesizer, InternalModelPlant

from ..files.test_files import edited
from .machines import late_by_substeps, radius, response
from .test_existing_loop import words

WOOD_BERRY = np.array([[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]])
SHELL = np.array(
    [
        [(4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27)],
        [(5.39, 50, 18), (5.72, 60, 14), (6.9, 40, 15)],
        [(4.38, 33, 20), (4.42, 44, 22), (7.2, 19, 0)],
    ]
)


def sampled_column(entries, dt):
    """The modified z-transform of each lag, in closed form."""

    def entry(gain, lag, dead):
        whole, part = divmod(dead / dt, 1)
        pole, partial = np.exp(-dt / lag * np.array([1, 1 - part]))
        numerator = [gain * (1 - partial), gain * (partial - pole)][: 1 + bool(part)]
        return control.tf(numerator, [1, -pole, *np.zeros(int(whole) + bool(part))], dt)

    return control.combine_tf([[entry(*each) for each in row] for row in entries])


def test_a_transfer_matrix_has_one_delay_line_for_each_input():
    column = sampled_column(SHELL, 0.5)
    (member,) = Channel(column).members
    assert member.nstates == 9 + 54 + 56 + 54
    np.testing.assert_allclose(response(member), response(column), rtol=1e-9)


def test_a_pole_at_the_origin_is_no_dead_time_if_the_entry_would_not_be_proper_without_it():
    plant = control.tf([[[1, 0.5], [1]], [[0], [2, 1]]], [[[1, 0], [1, 0, 0]], [[1], [1, 0, 0]]], 1)
    np.testing.assert_allclose(response(Channel(plant).members[0]), response(plant), atol=1e-12)


def lags(entries):
    return control.combine_tf([[control.tf(g, [lag, 1]) for g, lag, _ in row] for row in entries])


@pytest.mark.parametrize("form", [control.tf, control.ss])
@pytest.mark.parametrize("dt", [1, 0.4, 2])
@pytest.mark.parametrize("entries", [WOOD_BERRY, SHELL], ids=["Wood-Berry", "Shell"])
def test_each_entry_has_its_own_dead_time(entries, dt, form):
    (member,) = Channel(form(lags(entries)), dt, entries[..., 2] / dt).members
    np.testing.assert_allclose(response(member), response(sampled_column(entries, dt)), rtol=1e-7)


@pytest.mark.parametrize("same_sample", [False, True])
@pytest.mark.parametrize(
    ("form", "gains"),
    [
        ("discrete", None),
        ("discrete", np.diag([0.1, -0.05])),
        ("in the loop", None),
        ("add_hold", None),
    ],
)
def test_every_form_of_plant_takes_them(form, gains, same_sample):
    prompt = sampled_column(WOOD_BERRY * [1, 1, 0], 1)
    omega = np.geomspace(1e-3, np.pi, 200)
    plant = {
        "discrete": prompt,
        "in the loop": control.frd(prompt, omega),
        "add_hold": control.frd(lags(WOOD_BERRY), np.geomspace(1e-3, 30, 300)),
    }[form]
    controller = None if gains is None else control.ss([], [], [], gains, 1)
    options = {"add_hold": form == "add_hold", "same_sample": same_sample}
    (member,) = Channel(plant, 1, WOOD_BERRY[..., 2], controller, **options).members
    expected = control.ss(sampled_column(WOOD_BERRY, 1))
    expected = response(expected if gains is None else control.feedback(expected, controller))
    errors = np.abs(response(member) - expected) / np.abs(expected).max(axis=(0, 1))
    assert errors.max() < (1e-8 if form == "discrete" else 0.03)


@pytest.mark.parametrize("gains", [[[1, 0.3], [0.2, 1]], [[1, 0.5], [1, 0.5]]], ids=["two", "one"])
def test_integrators_that_the_entries_share_can_be_stabilized(gains):
    s = control.tf("s")
    entries = [[gains[i][j] / s + (i == j) / (s + 1) for j in range(2)] for i in range(2)]
    plant = control.ss(control.combine_tf(entries))
    halves = np.array([[0, 3], [2, 1]])
    (member,) = Channel(plant, 1, halves / 2, control.tf(0.1, 1, 1)).members
    late = [[late_by_substeps(entries[i][j], 1, halves[i, j], 2) for j in (0, 1)] for i in (0, 1)]
    values = np.moveaxis([[response(entry) for entry in row] for row in late], -1, 0)
    expected = np.linalg.solve(np.eye(2) + 0.1 * values, values)
    np.testing.assert_allclose(np.moveaxis(response(member), -1, 0), expected, rtol=1e-6)


@pytest.mark.slow
def test_a_design_for_a_column_is_stable_on_it_and_can_be_saved(tmp_path):
    channel = Channel(lags(WOOD_BERRY), 2, WOOD_BERRY[..., 2] / 2)
    walks = np.cumsum(np.random.default_rng(0).normal(size=(600, 2)), axis=0)
    design = ConvexSynthesizer(0.9, 1.1).minimize_error(
        walks, channel=channel, structure="matrix", max_order=4, max_move=np.inf
    )
    column = control.ss(sampled_column(WOOD_BERRY, 2))
    assert radius(design.algorithm, column, 1.1 * np.eye(2)) <= design.rate
    assert "[0.5, 1.5; 3.5, 1.5] steps" in words(design)
    design.save(tmp_path / "column.json")
    assert json.loads((tmp_path / "column.json").read_text())["version"] == 5
    assert imsynth.load(tmp_path / "column.json").channel == channel


@pytest.mark.parametrize(
    ("dead_times", "message"),
    [
        ([[0, 1], [2, 0]], "do not give the saved members"),
        ([[1, 1], [1, 1]], "the least of the entry_delays"),
        ([[0, 10**9], [1, 0]], "the delay"),
        ([[0, 1]], "must have shape"),
    ],
)
def test_a_file_with_other_dead_times_is_refused(dead_times, message, tmp_path):
    plant = control.ss(0.5 * np.eye(2), 0.5 * np.eye(2), [[1, 0.1], [0.1, 1]], 0, 1)
    model = InternalModelPlant([[1]], channel=Channel(plant, delay=[[0, 1], [1, 0]]))
    path = tmp_path / "design.json"
    ConvexSynthesizer(1, 2).synthesize(model, rate=0.95).save(path)
    fields = json.loads(path.read_text(), parse_int=float)["plant"]
    fields["origin"]["entry_delays"] = np.array(dead_times, float).tolist()
    with pytest.raises(imsynth.FileFormatError, match=message):
        imsynth.load(edited(path, resign=True, plant=fields))


def test_a_controller_that_the_dead_times_destabilize_is_refused():
    with pytest.raises(ValueError, match="with its dead times, that loop is unstable"):
        Channel(lags(WOOD_BERRY), 1, WOOD_BERRY[..., 2], control.ss([], [], [], np.diag([1, -1])))


def test_equal_dead_times_are_one_delay():
    assert Channel(lags(WOOD_BERRY), 1, np.full((2, 2), 1.5)) == Channel(lags(WOOD_BERRY), 1, 1.5)


@pytest.mark.parametrize(
    "delay", [np.ones((3, 3)), [[1, 2]], [[1, -1], [1, 1]], [np.ones((2, 2)), np.ones((2, 2))]]
)
def test_dead_times_must_fit_the_plant(delay):
    with pytest.raises(ValueError, match="a 2 by 2 matrix"):
        Channel(lags(WOOD_BERRY), 1, delay)


def test_a_sampled_plant_takes_whole_dead_times_only():
    with pytest.raises(ValueError, match="part of a step"):
        Channel(sampled_column(WOOD_BERRY, 1), delay=[[1, 2.5], [1, 1]])


def test_a_loop_without_a_channel_points_to_it():
    with pytest.raises(ValueError, match="a delay for each entry to Channel"):
        InternalModelPlant([[1]], delay=[[1, 3], [7, 3]], channel=sampled_column(WOOD_BERRY, 1))
