"""A `FeedbackOptimizer` in `control.interconnect` does what it does step by step."""

import control
import numpy as np
import pytest

import imsynth
from imsynth import FeedbackOptimizer

from . import rig
from .rig import Run, resonant, tone

NAMES = {"inputs": ["pump", "valve"], "outputs": ["a", "b", "c", "e"]}


def limits_at(k):
    return None if k % 20 > 15 else (None, [0.01 * k, 0.5, None, None])


def is_lost(k):
    return k % 7 == 0


def closed(system, plant):
    """The loop from the disturbance to z, with the inputs' cost |z|**2 / 2."""
    disturbances = [f"d[{i}]" for i in range(plant.noutputs)]
    A, B, C, D = control.ssdata(plant)
    disturbed = control.ss(
        A,
        np.pad(B, ((0, 0), (0, len(C)))),
        C,
        np.hstack([D, np.eye(len(C))]),
        plant.dt,
        inputs=plant.input_labels + disturbances,
        outputs=plant.output_labels,
    )
    cost = control.ss([], [], [], np.eye(2), inputs=plant.input_labels, outputs=["w[0]", "w[1]"])
    parts = [system, disturbed, cost]
    return control.interconnect(parts, inplist=disturbances, outlist=plant.input_labels)


@pytest.mark.parametrize("kind", ["design", "self-tuning"])
@pytest.mark.parametrize("predictor", ["design", "self-tuning"])
@pytest.mark.parametrize("before", [0, 25])
def test_it_connects_by_name_and_follows_the_steps(kind, predictor, before):
    plant = control.ss(*control.ssdata(resonant(0, 1)), 0.25, **NAMES)
    tracker = rig.tracker(kind, [1, 2], (-20, 20))
    loop = FeedbackOptimizer(tracker, plant, None, np.tanh, rig.predictor(predictor, 4))
    run = Run(plant, loop.z)
    run.inputs(loop, before)
    system = loop.system(limits_at, is_lost)
    assert system.dt == 0.25
    steps, start = np.arange(40), np.append(loop.system_state, run.state)
    disturbance = np.array([tone(before + k) for k in steps]).T
    # The plant's signals come in another order, so only their names can pair them.
    other = closed(system, plant[[3, 1, 0, 2], :])
    found = control.input_output_response(other, 0.25 * steps, disturbance[[3, 1, 0, 2]], start)
    assert loop.steps == before
    for k in steps:
        loop.output_limits = limits_at(k)
        np.testing.assert_allclose(found.outputs[:, k], loop.z, atol=1e-9)
        measured = loop.z, run.outputs(loop.z)
        loop.step(*((None, None) if is_lost(k) else measured))


def test_with_defaults_it_starts_where_it_stands_and_takes_the_plants_sample_time():
    gain = resonant(0).dcgain()
    loop = FeedbackOptimizer(imsynth.SelfTuningTracker(0.9, 1.1, [1, 2]), gain, limits_at(0))
    system = loop.system(limits_at)
    assert system.input_labels == ["w[0]", "w[1]", "y[0]", "y[1]", "y[2]", "y[3]"]
    plant = control.ss([], [], [], gain, 0.5, inputs=["z[0]", "z[1]"])
    steps = np.arange(10)
    disturbance = np.array([tone(k) for k in steps]).T
    found = control.input_output_response(closed(system, plant), 0.5 * steps, disturbance)
    for k in steps:
        loop.output_limits = limits_at(k)
        np.testing.assert_allclose(found.outputs[:, k], loop.z, atol=1e-9)
        loop.step(loop.z, gain @ loop.z + tone(k))


def test_limits_that_cannot_be_met_warn_once_in_a_simulation():
    loop = FeedbackOptimizer(rig.tracker("design", 0.0, (-1, 1)), 1, (None, 0))
    with pytest.warns(imsynth.ConstraintWarning) as caught:
        found = control.input_output_response(loop.system(), np.arange(5), [[0] * 5, [9] * 5])
    assert len(caught) == 1
    np.testing.assert_allclose(found.outputs.ravel(), [0, -1, -1, -1, -1])


def test_limits_that_come_later_are_checked_at_once_and_so_is_the_sample_time():
    bare = FeedbackOptimizer(imsynth.Tracker(imsynth.nesterov(1, 2), 0.0), control.tf(1, 1, 0.1))
    with pytest.raises(ValueError, match="output_limits are a constraint"):
        bare.system(lambda k: (0, 1))
    with pytest.raises(ValueError, match="sample times clash"):
        bare.system(dt=0.2)
    system = bare.system(inputs="slope", name="outer")
    assert (system.input_labels, system.name) == (["slope[0]", "y[0]"], "outer")
