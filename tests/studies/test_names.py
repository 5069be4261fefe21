"""Each study gives the same for signals that are named in another order as for plain arrays."""

import pickle

import control
import numpy as np
import pandas as pd
import pytest

import imsynth
from imsynth import Channel, MotionSpectrum, Tracker, replay, tracking_error

from ..channel.named import (
    GAINS,
    INPUTS,
    INTEGRAL,
    LOG,
    OUTPUTS,
    ROWS,
    TABLE,
    TANK,
    named,
    shuffled,
    tank_design,
)

WIRED = shuffled(INTEGRAL, OUTPUTS, INPUTS)
SYNTHESIZER = imsynth.ConvexSynthesizer(0.9, 1.1)


def error_on(motion, channel=TANK, algorithm=INTEGRAL, **options):
    return tracking_error(algorithm, motion, curvature=1, channel=channel, **options)


def nonlinear(system):
    labels = {"inputs": system.input_labels, "outputs": system.output_labels}
    A, B, C, _ = control.ssdata(system)
    return control.nlsys(
        lambda t, x, w, _: A @ x + B @ w, lambda t, x, w, _: C @ x, states=3, dt=1, **labels
    )


@pytest.mark.parametrize("form", [control.ss, control.tf])
@pytest.mark.parametrize("same_sample", [False, True])
def test_a_plain_controller_and_its_record(form, same_sample):
    channel = Channel(TANK, same_sample=same_sample)
    limits = ([-5, -10, -20], [5, 10, 20])
    run = replay(form(WIRED), TABLE, channel, limits)
    due = replay(form(INTEGRAL), LOG, channel, limits)
    np.testing.assert_allclose(run.commands, due.commands, atol=1e-6)
    assert error_on(TABLE, channel, form(WIRED)) == pytest.approx(error_on(LOG, channel))


def test_a_replay_is_the_loop_that_python_control_connects_by_name():
    errors = [f"e_{name}" for name in OUTPUTS]
    plant = named(TANK, INPUTS, [f"y_{name}" for name in OUTPUTS])
    sums = [control.summing_junction([f"y_{name}", f"-{name}"], f"e_{name}") for name in OUTPUTS]
    parts = [plant, shuffled(INTEGRAL, errors, INPUTS), *sums]
    loop = control.interconnect(parts, inputs=list(TABLE), outputs=errors)
    table = TABLE - TABLE.iloc[0]
    due = control.forced_response(loop, U=table.to_numpy().T).outputs
    np.testing.assert_allclose(replay(WIRED, table, TANK).errors, due, atol=1e-9)


@pytest.mark.parametrize("channel", [None, TANK, named(TANK)], ids=["own", "named", "unnamed"])
@pytest.mark.parametrize("is_tracker", [False, True])
def test_a_design_knows_its_names_behind_any_plant(channel, is_tracker):
    design = Tracker(tank_design(), np.zeros(3)) if is_tracker else tank_design()
    run, due = (replay(design, each[:60], channel, curvature=1) for each in (TABLE, LOG))
    np.testing.assert_allclose(run.errors, due.errors)
    error, due = (error_on(each[:60], channel, design) for each in (TABLE, LOG))
    assert error == pytest.approx(due)


def test_a_tracker_of_a_bare_system_takes_the_order_of_the_plant():
    tracker = Tracker(INTEGRAL, np.zeros(3))
    run, due = (replay(tracker, each[:60], TANK) for each in (TABLE, LOG))
    np.testing.assert_allclose(run.errors, due.errors)


def test_a_saved_design_keeps_its_names(tmp_path):
    tank_design().save(tmp_path / "tank.json")
    for design in (imsynth.load(tmp_path / "tank.json"), pickle.loads(pickle.dumps(tank_design()))):
        assert tracking_error(design, TABLE) == pytest.approx(tracking_error(tank_design(), LOG))


@pytest.mark.parametrize("channel", [named(TANK), named(TANK, INPUTS, list("abc"))])
def test_a_record_may_have_the_controllers_own_names(channel):
    controller = named(INTEGRAL, OUTPUTS, INPUTS)
    assert error_on(TABLE, channel, controller) == pytest.approx(error_on(LOG))
    assert replay(controller, TABLE, channel).error == replay(INTEGRAL, LOG, TANK).error


def test_gaps_move_with_their_columns():
    log = LOG.copy()
    log[50:150, 1] = np.nan
    table = pd.DataFrame(log, columns=OUTPUTS).iloc[:, ROWS]
    assert error_on(table) == pytest.approx(error_on(log))


@pytest.mark.parametrize("study", [error_on, lambda *a, at: replay(INTEGRAL, *a, at=at).error])
def test_the_place_of_a_record_says_which_side_it_names(study):
    plant = named(TANK, list(TABLE), OUTPUTS)
    for at, due in [("sensor", LOG), ("optimizer", TABLE.to_numpy())]:
        assert study(TABLE, plant, at=at) == pytest.approx(study(due, plant, at=at))


def test_a_nonlinear_controller_must_be_in_order():
    in_order = nonlinear(named(INTEGRAL, OUTPUTS, INPUTS))
    assert replay(in_order, TABLE, TANK).error == replay(nonlinear(INTEGRAL), LOG, TANK).error
    with pytest.raises(ValueError, match=r"the controller reads.*indexing"):
        replay(nonlinear(WIRED), TABLE, TANK)


def test_a_simulation_wires_the_controller_by_name():
    run, due = (
        imsynth.tracking_response(G, lambda z, k: z - LOG[k], LOG[0], 30, channel=TANK)
        for G in (WIRED, INTEGRAL)
    )
    np.testing.assert_allclose(run.iterates, due.iterates)


def test_what_cannot_be_reordered_is_refused_behind_another_order():
    tones = imsynth.FrequencyTracker(0.9, 1.1, np.zeros(3), 0.3, [1], channel=TANK)
    for source in (tank_design(), Tracker(tank_design(), np.zeros(3)), tones):
        for study in (replay, tracking_error):
            with pytest.raises(ValueError, match="indexing"):
                study(source, LOG, channel=shuffled(TANK))


def test_a_spectrum_is_left_as_it_was():
    spectrum = MotionSpectrum.from_data(TABLE)
    assert error_on(spectrum) == pytest.approx(error_on(MotionSpectrum.from_data(LOG)))
    by_position = error_on(MotionSpectrum.from_data(TABLE.to_numpy()))
    assert error_on(spectrum, named(TANK)) == pytest.approx(by_position)
    assert by_position != pytest.approx(error_on(spectrum))


def test_each_term_of_a_sum_is_paired():
    walks = control.ss(np.eye(3), np.eye(3), 3 * GAINS.T * [1, 0.1, 2], 0, 1)
    due = error_on(MotionSpectrum.from_data(LOG) + MotionSpectrum(walks))
    filtered = MotionSpectrum(shuffled(walks))
    for first in (LOG, TABLE.iloc[:, ::-1]):
        total = pickle.loads(pickle.dumps(MotionSpectrum.from_data(first) + filtered))
        assert error_on(total) == pytest.approx(due)
    total = MotionSpectrum.from_data(TABLE[OUTPUTS]) + filtered
    assert error_on(total, named(TANK)) == pytest.approx(due)


def test_the_studies_of_effort_and_of_order():
    options = {"channel": TANK, "structure": "matrix", "progress": False}
    effort = imsynth.effort_study(SYNTHESIZER, TABLE, [np.inf], max_order=3, **options)
    orders = imsynth.order_study(SYNTHESIZER, TABLE, [3], max_move=np.inf, **options)
    spectrum = MotionSpectrum.from_data(LOG)
    for study in (effort, orders):
        assert study.errors == pytest.approx([tracking_error(study.designs[0], spectrum)])
    due = tracking_error(INTEGRAL, spectrum, 0.9, 1.1, channel=TANK)
    mark = effort.plot({"integral": WIRED}).figure.axes[0].lines[-1]
    assert mark.get_ydata() == pytest.approx([due])
