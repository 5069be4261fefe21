"""Costs and limits on the outputs, against closed forms and a general solver."""

import warnings

import control
import numpy as np
import pandas as pd
import pyproximal
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint

import imsynth
from imsynth import ConstraintWarning, ConvexSynthesizer, FeedbackOptimizer, InternalModelPlant

from . import rig
from .rig import Run, resonant, tone

each_kind = pytest.mark.parametrize("kind", ["design", "self-tuning"])
H = np.array([[1.0, 0.5], [0.2, 1.0], [1.0, 1.0]])


def one_sided(y):
    return 9 * np.maximum(y, 0)


def small(z0=(0, 0), constraint=None, **options):
    return FeedbackOptimizer(rig.tracker("design", z0, constraint), H, **options)


# With an exact model


@each_kind
@pytest.mark.parametrize("feedthrough", [0, 1])
def test_the_tracker_sees_the_static_problem_whatever_the_dynamics(kind, feedthrough):
    plant, z0 = resonant(0, feedthrough), np.array([1.0, -2.0])
    loop = FeedbackOptimizer(rig.tracker(kind, z0), plant, output_gradient=one_sided)
    path = Run(plant, z0).inputs(loop, 100)
    alone, gain = rig.tracker(kind, z0), plant.dcgain()
    for k, z in enumerate(path):
        np.testing.assert_allclose(z, alone.z, atol=1e-9)
        alone.step(alone.z + gain.T @ one_sided(gain @ alone.z + tone(k)))


@each_kind
@pytest.mark.parametrize("seed", range(4))
def test_it_rests_on_the_optimum_under_every_kind_of_limit(kind, seed):
    plant, d = resonant(seed), np.array([0.5, 0.2, -0.3, 0.1])
    gain, inside = plant.dcgain(), np.array([0.6, -0.4])
    lower, upper = gain @ inside + d + np.array([[-0.1, -np.inf, -1, -1], [0.1, 0.05, np.inf, 1]])
    own = [LinearConstraint([1, -1], 0.9), Bounds(-1, 0.62)]
    loop = FeedbackOptimizer(rig.tracker(kind, [0, 0], own), plant, (lower, upper), one_sided)
    z = Run(plant, loop.z, lambda k: d).inputs(loop, 500)[-1]
    best = scipy.optimize.minimize(
        lambda z: (z @ z + np.sum(one_sided(gain @ z + d) ** 2) / 9) / 2,
        inside,
        method="SLSQP",
        bounds=own[1],
        constraints=[own[0], LinearConstraint(gain, lower - d, upper - d)],
        tol=1e-14,
    )
    np.testing.assert_allclose(z, best.x, atol=1e-6)


@each_kind
def test_a_steady_output_passes_its_limit_by_no_more_than_the_predictors_error(kind):
    plant, rng = resonant(1), np.random.default_rng(0)
    d = np.cumsum(rng.normal(0, 0.05, (300, 4)), axis=0)
    loop = FeedbackOptimizer(rig.tracker(kind, [3, 3]), plant, (None, [0, 0, None, None]))
    run, outside = Run(plant, loop.z, d.__getitem__), imsynth.SelfTuningTracker(0.7, 1.4, d[0])
    passed = []
    for k in range(299):
        z = loop.step(loop.z, run.outputs(loop.z))
        # The predictor runs as it would by itself, on the true disturbance.
        np.testing.assert_allclose(loop.predictor.z, outside.step(outside.z - d[k]), atol=1e-9)
        passed.append((plant.dcgain() @ z + d[k + 1])[:2])
        assert np.all(passed[-1] <= (d[k + 1] - outside.z)[:2] + 1e-9)
    assert np.max(passed) > 0.05


def errors_under_equalities(tracker, predictor, model_gain, steps):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    hessian, G = turn * np.linspace(1, 10, 6) @ turn.T, rng.normal(size=(3, 6))
    conditions = np.block([[hessian, G.T], [G, np.zeros((3, 3))]])
    loop = FeedbackOptimizer(tracker, model_gain * G, (0, 0), predictor=predictor)
    errors = []
    for k in range(steps):
        best = np.linalg.solve(conditions, np.append(np.ones(6), tone(k)[:3]))[:6]
        errors.append(np.linalg.norm(loop.z - best))
        loop.step(hessian @ loop.z - 1, G @ loop.z - tone(k)[:3])
    return np.array(errors)


@pytest.mark.parametrize("model_gain", [1, 0.8, 1.3])
def test_equalities_with_a_known_tone_are_tracked_exactly(model_gain):
    trackers = rig.tracker("design", np.zeros(6)), rig.predictor("design", 3)
    errors = errors_under_equalities(*trackers, model_gain, 600)
    assert np.all(errors <= 30 * rig.design().rate ** np.arange(600) + 1e-11)


def test_the_default_predictor_learns_the_tone_of_the_equalities():
    errors = errors_under_equalities(rig.tracker("design", np.zeros(6)), None, 1, 3000)
    assert errors[-500:].max() < 2e-7


def test_a_certificate_with_lags_serves_for_a_cost_without_limits():
    plant = resonant(2)
    design = ConvexSynthesizer(1, 10).synthesize(imsynth.ExosystemModel.from_period(6))
    loop = FeedbackOptimizer(design.tracker([0, 0]), plant, output_gradient=one_sided)
    z = Run(plant, loop.z, lambda k: tone(10 * (k % 6))).inputs(loop, 600)[-1]
    gain = plant.dcgain()
    assert np.abs(z + gain.T @ one_sided(gain @ z + tone(50))).max() < 1e-10


def test_a_prox_serves_for_a_cost_without_limits():
    tracker = rig.tracker("design", 0.0, pyproximal.L1(1.0))
    loop = FeedbackOptimizer(tracker, 1, output_gradient=lambda y: 3 * y)
    # The least of z**2 / 2 + 3 (z - 3)**2 / 2 + |z|.
    assert Run(1, 0, lambda k: -3).inputs(loop, 400)[-1] == pytest.approx(2)


# With a wrong model


@pytest.mark.parametrize("seed", range(4))
def test_a_class_widened_by_the_models_error_keeps_the_loop_stable(seed):
    model, error = resonant(seed), resonant(seed + 10)
    # With psi's curvature of 9 and a steady gain of norm 1, this makes epsilon 0.9.
    plant = model + error * (0.1 / control.linfnorm(error)[0])
    tracker = rig.tracker("design", [5, -5], (-6, 6), 0.1, 10.9)
    loop = FeedbackOptimizer(tracker, model, output_gradient=one_sided)
    z = Run(plant, loop.z, lambda k: tone(0)).inputs(loop, 2500)[-1]
    assert np.abs(z + model.dcgain().T @ one_sided(plant.dcgain() @ z + tone(0))).max() < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_a_gain_that_is_a_tenth_off_costs_little_on_a_resonant_plant(seed):
    model = resonant(seed)
    paths = []
    for gain in (1, 0.9, 1.1):
        tracker = imsynth.SelfTuningTracker(1, 10, [0, 0])
        loop = FeedbackOptimizer(tracker, model, output_gradient=one_sided)
        paths.append(Run(gain * model, loop.z).inputs(loop, 600)[300:])
    assert np.linalg.norm(paths[1:] - paths[0], axis=(1, 2)).max() < 0.2 * np.linalg.norm(paths[0])


def test_the_limits_are_met_at_rest_with_wrong_sensitivities():
    true = H * [1.3, 0.7]
    z = Run(true, [0, 0], lambda k: 2).inputs(small(output_limits=(None, 1)), 400)[-1]
    assert (true @ z + 2).max() == pytest.approx(1, abs=1e-9)


def test_dynamics_that_the_model_lacks_need_a_slow_predictor_and_else_warn_once():
    late = control.ss(control.tf(1, [1, 0, 0], True))
    loop = FeedbackOptimizer(rig.tracker("design", 0.0), 1, (1, 1))
    with pytest.warns(imsynth.DivergenceWarning) as caught:
        Run(late, 0, lambda k: 0).inputs(loop, 100)
    assert len(caught) == 1
    slow = imsynth.Tracker(imsynth.gradient_descent(1, 19), 0.0)
    loop = FeedbackOptimizer(rig.tracker("design", 0.0), 1, (1, 1), predictor=slow)
    assert Run(late, 0, lambda k: 0).inputs(loop, 300)[-1] == pytest.approx(1)


# Limits that cannot be met, and limits that change


@each_kind
def test_it_takes_the_least_violation_warns_once_and_does_not_wind_up(kind):
    loop = FeedbackOptimizer(rig.tracker(kind, [0, 0], (-1, 1)), H, (None, 1))
    run = Run(H, loop.z, lambda k: 9 if k < 200 else 0)
    with pytest.warns(ConstraintWarning, match="no z meets the output limits at step 1,") as caught:
        path = run.inputs(loop, 200)
    assert len(caught) == 1
    assert path.min() == -1
    np.testing.assert_allclose(path[1:], -1, atol=1e-9)
    assert np.abs(run.inputs(loop, 100)[80:]).max() < 0.01


def test_limits_in_conflict_share_the_violation_and_leave_the_rest_to_the_cost():
    limits = [1, None], [None, -2]
    loop = FeedbackOptimizer(rig.tracker("design", [0, 0]), [[1, 1], [2, 2]], limits)
    with pytest.warns(ConstraintWarning):
        loop.step(loop.z - [1, 0], [0, 0])
    for _ in range(400):
        loop.step(loop.z - [1, 0], np.sum(loop.z) * np.array([1, 2]))
    # The sum s has the least (s - 1)**2 + (2 s + 2)**2, which is at -0.6.
    np.testing.assert_allclose(loop.z, [0.2, -0.8], atol=1e-7)


def test_the_trackers_own_rows_are_kept_where_the_outputs_cannot_be():
    loop = small(constraint=[LinearConstraint([1, -1], 1, 1), (-2, 2)], output_limits=(None, 0))
    with pytest.warns(ConstraintWarning):
        np.testing.assert_allclose(loop.step(loop.z, [9, 9, 9]), [-1, -2], atol=1e-9)


def test_a_limit_on_an_output_with_no_steady_gain_does_not_move_z():
    mass = control.ss([[0, 1], [-3, -0.7]], [[0], [1.3]], np.eye(2), 0).sample(0.3)
    loop = FeedbackOptimizer(rig.tracker("design", 0.0), mass, (None, 1))
    with pytest.warns(ConstraintWarning):
        assert loop.step(0.0, [0, 2]) == 0


def test_setting_either_kind_of_limit_moves_z_at_once():
    loop = small()
    loop.step([0, 0], [0, 0, 2])
    assert loop.output_limits is None
    loop.output_limits = (None, 1)
    np.testing.assert_allclose(loop.z, [-0.5, -0.5])
    loop.tracker.constraint = ([-0.2, None], None)
    np.testing.assert_allclose(loop.z, [-0.2, -0.8])
    loop.tracker.constraint = None
    np.testing.assert_allclose(loop.z, [-0.5, -0.5])
    assert [side.tolist() for side in loop.output_limits] == [[-np.inf] * 3, [1] * 3]
    loop.output_limits = None
    np.testing.assert_allclose(loop.z, 0, atol=1e-15)


def test_limits_may_be_set_between_the_measurement_and_the_step():
    plant = resonant(0, 1)
    loop, run = FeedbackOptimizer(rig.tracker("design", [0, 0]), plant), Run(plant, [0, 0], np.sign)
    twin = imsynth.SelfTuningTracker(0.7, 1.4, np.zeros(4))
    for k in range(1, 9):
        z = loop.z
        outputs = run.outputs(z)
        loop.output_limits = ([k, None, None, None],) * 2
        loop.tracker.constraint = ([k, None], None)
        loop.step(z, outputs)
        twin.step(twin.z - np.sign(k - 1))
        np.testing.assert_allclose(loop.predictor.z, twin.z, atol=1e-9)


def test_a_prox_that_is_set_later_is_refused_until_it_is_taken_back():
    loop = small(output_limits=(None, 1))
    z = loop.step([0, 0], [0, 0, 2])
    loop.tracker.constraint = lambda v, _: v
    with pytest.raises(ValueError, match="is a proximal operator"):
        loop.step([0, 0], [0, 0, 2])
    loop.tracker.constraint = None
    np.testing.assert_array_equal(loop.z, z)


def test_a_momentum_design_hands_over_to_its_descent_under_output_limits():
    design = ConvexSynthesizer(1, 10).synthesize(imsynth.ExosystemModel.from_period(1), rate=0.9)
    loop = FeedbackOptimizer(design.tracker(0.0), 1)
    with pytest.warns(imsynth.GuaranteeWarning, match="design.descent"):
        loop.output_limits = (2, None)
    assert Run(1, 0, lambda k: 1).inputs(loop, 100)[-1] == pytest.approx(1)


# Starts, losses and handover


@each_kind
@pytest.mark.parametrize("predictor", ["design", "self-tuning", None])
@pytest.mark.parametrize("lost", [0, 3])
def test_it_starts_on_a_running_plant_without_a_bump(kind, predictor, lost):
    plant, z0, d = resonant(3, 1), np.array([4.0, -7.0]), 230 + np.arange(4.0)
    now = plant.dcgain() @ z0 + d
    loop = FeedbackOptimizer(
        rig.tracker(kind, z0),
        plant,
        (now - 1e-3, now + 1e-3),
        lambda y: y - now,
        predictor and rig.predictor(predictor, 4),
    )
    run = Run(plant, z0, lambda k: d)
    for k in range(30):
        outputs = run.outputs(loop.z)
        np.testing.assert_allclose(loop.step(loop.z - z0, None if k < lost else outputs), z0)


def test_a_new_loop_takes_over_a_tracker_where_the_old_one_held_it():
    old = small(output_limits=(None, 1))
    z = Run(H, old.z, lambda k: 2).inputs(old, 300)[-1]
    new = FeedbackOptimizer(old.tracker, H, (None, 1))
    np.testing.assert_allclose(Run(H, z, lambda k: 2).inputs(new, 9), [z] * 9)


def test_a_predictor_that_has_run_keeps_what_it_knows():
    predictor = rig.predictor("design", 1)
    for k in range(-200, 0):
        predictor.step(predictor.z - np.sin(rig.TONE * k) - 3)
    loop = FeedbackOptimizer(rig.tracker("design", 0.0), 1, (0, 0), predictor=predictor)
    path = Run(1, 0, lambda k: np.sin(rig.TONE * k) + 3).inputs(loop, 20)
    np.testing.assert_allclose(path, -np.sin(rig.TONE * np.arange(20)) - 3)


def following(plant, kind="design"):
    """The first output is held at 0, and the cost is quadratic, so the optimum is a tone."""
    limits = [0, None, None, None], [0, None, None, None]
    predictor = rig.predictor("design", 4)
    return FeedbackOptimizer(rig.tracker(kind, [0, 0]), plant, limits, lambda y: y, predictor)


def test_the_prediction_stands_in_for_lost_outputs():
    plant = resonant(0)
    whole, gappy = (
        Run(plant, [0, 0]).inputs(following(plant), 600, lambda k, end=end: 100 < k < end)
        for end in (0, 400)
    )
    np.testing.assert_allclose(gappy, whole, atol=1e-9)


def test_it_coasts_over_lost_gradients_and_still_keeps_the_limits():
    plant = resonant(0)
    loop, run = following(plant), Run(plant, [0, 0])
    path = Run(plant, [0, 0]).inputs(following(plant), 531)
    run.inputs(loop, 500)
    for k in range(30):
        outputs = run.outputs(loop.z)
        loop.step(None, outputs if k % 2 else None)
    np.testing.assert_allclose(loop.z, path[-1], atol=1e-9)


def test_it_follows_another_controller_and_takes_over_on_the_optimum():
    plant, rng = resonant(0), np.random.default_rng(0)
    limits, predictor = ([0, None, None, None],) * 2, rig.predictor("design", 4)
    loop = FeedbackOptimizer(rig.tracker("design", [0, 0]), plant, limits, predictor=predictor)
    manual = rng.normal(size=(400, 2))
    run = Run(plant, manual[0])
    for k, z in enumerate(manual):
        loop.step(z, run.outputs(z), applied=z, curvature=1)
        if not k:
            np.testing.assert_allclose(loop.predictor.z, tone(0))
    row = plant.dcgain()[0]
    best = [-row * tone(k)[0] / (row @ row) for k in range(400, 420)]
    np.testing.assert_allclose(run.inputs(loop, 20), best, atol=1e-9)


# Shapes, names and refusals


def test_z_keeps_its_shape():
    loop = FeedbackOptimizer(rig.tracker("design", np.zeros((2, 2))), [1, 1, 0, 0], (2, 2))
    np.testing.assert_allclose(loop.step(loop.z, 0.0), [[1, 1], [0, 0]], atol=1e-12)
    assert repr(loop) == "<FeedbackOptimizer at step 1, plant of 1 by 4, with output limits>"


def test_named_values_are_paired_by_name():
    plant = pd.DataFrame(H, ["a", "b", "c"], ["p", "q"])
    named = FeedbackOptimizer(
        rig.tracker("design", [0, 0]),
        plant,
        (None, pd.Series({"c": 3, "a": 1, "b": 2})),
        lambda y: pd.Series(y, ["a", "b", "c"])[::-1],
    )
    plain = small(output_limits=(None, [1, 2, 3]), output_gradient=lambda y: y)
    z = named.step(pd.Series({"q": 2, "p": 1}), pd.Series({"b": 5, "a": 9, "c": 0}))
    np.testing.assert_array_equal(z, plain.step([1, 2], [9, 5, 0]))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2, 3], [1, 2, 3]), {}, r"the gradient must have z's shape \(2,\)"),
        (([1, 2], [1, 2]), {}, r"each of the plant's 3 outputs, got the shape \(2,\)"),
        (([1, 2], 1.0), {}, "each of the plant's 3 outputs"),
        (([1, 2], [1, np.nan, 3]), {}, "outputs must be finite"),
        (([1, np.inf], [1, 2, 3]), {}, "gradient must be finite"),
        (([1, 2], [1, 2, 3]), {"applied": 1.0}, "applied must have z's shape"),
        (([1, 2], [1, 2, 3]), {"curvature": 2}, "needs applied="),
        (([1, 2], [1e3, 2, 3]), {}, "what output_gradient returned must have an entry for each"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(arguments, options, message):
    loop, twin = (
        small(output_limits=(None, 1), output_gradient=lambda y: y[y < 100]) for _ in range(2)
    )
    with pytest.raises(ValueError, match=message):
        loop.step(*arguments, **options)
    for _ in range(2):
        assert loop.step([1, 2], [3, 4, 5]).tolist() == twin.step([1, 2], [3, 4, 5]).tolist()
    assert loop.steps == loop.tracker.steps == loop.predictor.steps == 2


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (1.04, "output_limits must be a pair"),
        ((None, [1, 2]), r"shape \(2,\), which does not fit the outputs' \(3,\)"),
        ((1, [2, 0, 2]), r"crossed at index \[1\]"),
        ((np.nan, 1), "must not be NaN"),
    ],
)
def test_bad_limits_are_named_and_leave_the_old_ones(limits, message):
    loop = small(output_limits=Bounds(-1, 1))
    with pytest.raises((ValueError, TypeError), match=message):
        loop.output_limits = limits
    assert np.array(loop.output_limits).tolist() == [[-1] * 3, [1] * 3]


def test_limits_on_two_outputs_can_be_in_doubt():
    with pytest.warns(ConstraintWarning, match="output_limits was read as"):
        FeedbackOptimizer(rig.tracker("design", 0.0), [1, 2], [(0, 1), (2, 3)])


def designed(**plant):
    plant = InternalModelPlant.from_harmonics([0], **plant)
    return ConvexSynthesizer(0.9, 1.1, constrained=True).synthesize(plant)


def with_lags():
    return ConvexSynthesizer(1, 10).synthesize(imsynth.ExosystemModel.from_period(6))


TRACKERS = {
    "a design": (rig.design, r"such as design.tracker\(z0\); got Design"),
    "moving": (lambda: imsynth.FrequencyTracker(1, 2, [0, 0], 0.1, [1]), "got FrequencyTracker"),
    "delay": (lambda: imsynth.SelfTuningTracker(1, 2, [0, 0], delay=1), "put any delay into plant"),
    "channel": (
        lambda: designed(channel=control.tf(0.5, [1, -0.5], True)).tracker([0, 0]),
        "made for a delay or a channel",
    ),
    "square": (
        lambda: designed(channel=control.ss([], [], [], H[:2], True)).tracker([0, 0]),
        "made for a delay or a channel",
    ),
    "lags": (lambda: with_lags().tracker([0, 0]), "output_limits are a constraint.* with lags"),
    "bare": (lambda: imsynth.Tracker(imsynth.nesterov(1, 2), [0, 0]), "bare system lacks"),
    "prox": (lambda: rig.tracker("design", [0, 0], lambda v, _: v), "is a proximal operator"),
}


@pytest.mark.parametrize("case", TRACKERS)
def test_a_tracker_that_is_not_covered_is_refused_by_name(case):
    make, message = TRACKERS[case]
    with warnings.catch_warnings(action="ignore"):
        tracker = make()
    with pytest.raises((ValueError, TypeError), match=message):
        FeedbackOptimizer(tracker, H, (None, 1))


def test_a_predictor_or_a_cost_that_does_not_fit_is_refused_by_name():
    tracker = rig.tracker("design", np.zeros(3))
    for options, message in [
        ({"predictor": rig.design()}, "predictor must be a SelfTuningTracker"),
        ({"predictor": tracker}, "another object"),
        ({"predictor": rig.predictor("design", 2)}, "plant's 3 outputs, but its z has 2"),
        ({"predictor": imsynth.SelfTuningTracker(2, 3, np.zeros(3))}, "curvature 1, .* mu = 2"),
        ({"predictor": imsynth.SelfTuningTracker(0.2, 0.9, np.zeros(3))}, "L = 0.9"),
        (
            {"predictor": imsynth.SelfTuningTracker(1, 3, np.zeros(3), delay=1)},
            "predictor was made",
        ),
        ({"output_gradient": np.ones(3)}, "must be a function of the outputs"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            FeedbackOptimizer(tracker, np.eye(3), **options)


def test_sample_times_must_agree():
    timed = imsynth.Tracker(control.tf(-0.5, [1, -1], 0.2), 0.0)
    plant = control.tf(0.5, [1, -0.5], 0.1)
    with pytest.raises(ValueError, match=r"the plant has dt=0.1 but the tracker has dt=0.2"):
        FeedbackOptimizer(timed, plant)
    with pytest.raises(ValueError, match=r"the predictor has dt=0.2"):
        FeedbackOptimizer(rig.tracker("design", 0.0), plant, predictor=timed)
