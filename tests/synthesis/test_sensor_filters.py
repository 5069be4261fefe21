"""Textbook low-pass filters as channels: their optimal design would have to invert them."""

import warnings

import control
import numpy as np
import pytest
import scipy.signal

import imsynth
from benchmarks import audit
from benchmarks.problems import FILTERS
from imsynth import ConvexSynthesizer, InternalModelPlant
from imsynth._synthesis.request import Request
from imsynth._synthesis.special_routes import ObserverRoute

ANGLES = [0, 0.02]


def designed(channel, variation="general", **options):
    plant = InternalModelPlant.from_harmonics(ANGLES, channel=channel)
    with warnings.catch_warnings(action="ignore", category=imsynth.AccuracyWarning):
        return ConvexSynthesizer(1, 10, variation=variation).synthesize(plant, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(("order", "cutoff"), [(4, 0.05), (5, 0.2), (6, 0.05), (6, 0.4)])
@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_the_design_tracks_through_scipys_own_filter(kind, order, cutoff, form):
    b, a = FILTERS[kind](order, cutoff)
    design = designed(form(control.tf(b, a, True)))
    assert design.rate < 0.997
    assert audit.exact_lmi_holds(design)
    tracker, memory, steps = design.tracker(0), np.zeros(order), round(12 * design.steps_per_decade)
    for k in range(steps):
        error = tracker.z - np.cos(0.02 * k) - 1
        seen, memory = scipy.signal.lfilter(b, a, [(1, 10, 4)[k // 40 % 3] * error], zi=memory)
        tracker.step(seen[0])
    assert abs(error) < 1e-5


def test_a_design_that_is_not_the_optimum_says_so():
    plant = InternalModelPlant.from_harmonics(
        ANGLES, channel=control.tf(*FILTERS["butter"](6, 0.2), True)
    )
    with pytest.warns(imsynth.AccuracyWarning, match="above the optimum, 0.944"):
        ConvexSynthesizer(1, 10).synthesize(plant)


@pytest.mark.slow
def test_slower_and_quieter_designs_exist_too():
    sensor = control.tf(*FILTERS["butter"](5, 0.1), True)
    assert designed(sensor, rate=0.99).rate == 0.99
    assert designed(sensor, max_noise_gain=0.2).noise_gain <= 0.2


@pytest.mark.parametrize("form", [control.tf, control.ss])
@pytest.mark.parametrize("order", [4, 6])
def test_analysis_sees_the_internal_model_and_only_that(form, order):
    sensor = form(control.tf(*FILTERS["bessel"](order, 0.08), True))
    c, s = np.cos(0.02), np.sin(0.02)
    A = [[1, 0, 0], [0, c, -s], [0, s, c]]
    G = control.ss(A, [[1], [0.93], [0.35]], [[-3e-4, -6e-4, 0]], 0, True)
    plant = InternalModelPlant.from_harmonics([0, 0.02, 0.0200001], channel=sensor)
    assert imsynth.analyze(G, 1, 10, plant).missing == (0.0200001,)


@pytest.mark.parametrize("kind", FILTERS)
def test_the_noise_gain_is_that_of_the_impulse_response(kind):
    design = designed(control.tf(*FILTERS[kind](4, 0.05), True), "quadratic")
    time = np.arange(2000)
    loops = [control.feedback(design.open_loop, h, sign=1) for h in (1, 10)]
    norms = [np.linalg.norm(control.impulse_response(loop, time).outputs) for loop in loops]
    assert design.noise_gain == pytest.approx(max(norms), rel=1e-4)


def test_a_channel_with_no_observer_gives_a_clear_error():
    plant = InternalModelPlant([[1]], channel=control.tf(1, [1, -2], True))
    request = Request(plant, 1, 100, imsynth.ZamesFalbMultiplier(0), None, "cvxopt", 1e-5)
    with pytest.raises(imsynth.SolverError, match="no observer"):
        ObserverRoute(request, 1e-3)
