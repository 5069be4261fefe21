import pickle

import control
import numpy as np
import pyproximal
import pytest
import scipy.optimize
import xarray as xr

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant, Tracker, analyze

from ..helpers import ROOT, UNSTABLE_CHANNEL

N, RNG = 5, np.random.default_rng(0)
TURNS = np.linalg.qr(RNG.normal(size=(N, 3, 3)))[0]
HESSIANS = TURNS * [1, 4, 10] @ TURNS.transpose(0, 2, 1)
TARGETS = RNG.normal(size=(N, 3)) * np.array([0.1, 1, 2, 0.3, 1])[:, None]
LOOPS = {"direct": (0, None), "delay": (2, None), "channel": (1, control.tf(0.4, [1, -0.6], True))}
DESCENT = analyze(imsynth.gradient_descent(1, 10), 1, 10)


def gradient(z, k):
    return HESSIANS[k % N] @ (z - TARGETS[k % N])


def periodic(loop="delay"):
    plant = InternalModelPlant(ExosystemModel.from_period(N), None, *LOOPS[loop])
    return ConvexSynthesizer(1, 10, multiplier=0).synthesize(plant)


def in_box(H, target, limit=0.6):
    root = np.linalg.cholesky(H).T
    return scipy.optimize.lsq_linear(root, root @ target, (-limit, limit), "bvls", tol=1e-14).x


def in_ball(H, target):
    def at(price):
        return np.linalg.solve(H + price * np.eye(3), H @ target)

    if np.linalg.norm(target) <= 0.8:
        return target
    return at(scipy.optimize.brentq(lambda p: np.linalg.norm(at(p)) - 0.8, 0, 1e3, xtol=1e-14))


def with_l1(H, target):
    """By the dual, which is least squares in a box."""
    return target - np.linalg.solve(H, in_box(np.linalg.inv(H), H @ target, 1.5))


def on_plane(H, target):
    """The entries sum to 0.5, and each lies in the box. The plane's price is found by bisection."""

    def at(price):
        return in_box(H, target - price * np.linalg.solve(H, np.ones(3)))

    return at(scipy.optimize.brentq(lambda p: at(p).sum() - 0.5, -99, 99, xtol=1e-14))


TERMS = {
    "box": ((-0.6, 0.6), in_box),
    "ball": (pyproximal.EuclideanBall(0, 0.8), in_ball),
    "l1": (pyproximal.L1(1.5), with_l1),
}


@pytest.mark.slow
@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("term", TERMS)
def test_a_periodic_problem_converges_at_the_certified_rate(term, loop):
    (constraint, solve), design = TERMS[term], periodic(loop)
    best = np.array([solve(*pair) for pair in zip(HESSIANS, TARGETS, strict=True)])
    patterns = np.abs(best) < 1e-12 if term == "l1" else np.abs(best - TARGETS) > 1e-9
    assert len(np.unique(patterns, axis=0)) > 1
    steps = round(13 * design.steps_per_decade)
    run = imsynth.tracking_response(
        design, gradient, np.full(3, 9.0), steps, lambda k: best[k % N], constraint=constraint
    )
    assert np.all(run.errors <= 100 * design.rate ** np.arange(steps) + 1e-11)
    assert run.gradient_norms[-N:].max() < 1e-9 < np.linalg.norm(gradient(best[2], 2))
    assert np.abs(run.iterates).max() <= {"box": 0.6, "ball": 0.8 + 1e-15, "l1": np.inf}[term]


@pytest.mark.parametrize("loop", LOOPS)
def test_a_periodic_problem_under_an_equality_converges_at_the_certified_rate(loop):
    design, plane = periodic(loop), scipy.optimize.LinearConstraint(np.ones(3), 0.5, 0.5)
    best = np.array([on_plane(*pair) for pair in zip(HESSIANS, TARGETS, strict=True)])
    assert len(np.unique(np.abs(best) == 0.6, axis=0)) > 1
    steps = round(13 * design.steps_per_decade)
    run = imsynth.tracking_response(
        design,
        gradient,
        np.zeros(3),
        steps,
        best[np.arange(steps) % N].T,
        constraint=[plane, (-0.6, 0.6)],
    )
    assert np.all(run.errors <= 100 * design.rate ** np.arange(steps) + 1e-11)
    assert np.abs(run.iterates).max() == 0.6
    np.testing.assert_allclose(run.iterates.sum(axis=0), 0.5, rtol=1e-11)


def test_limits_that_move():
    limits, design = np.array([0.6, 0.2, 1.0, 0.05, 0.4]), periodic()
    best = np.array([in_box(*each) for each in zip(HESSIANS, TARGETS, limits, strict=True)])
    run = imsynth.tracking_response(
        design,
        gradient,
        np.ones(3),
        900,
        lambda k: best[k % N],
        constraint_at=lambda k: (-limits[k % N], limits[k % N]),
    )
    assert np.all(np.abs(run.iterates) <= np.tile(limits, 180))
    assert run.errors[-N:].max() < 1e-11
    assert run.plot().axes[0, 0].get_ylabel() == "Error"


@pytest.mark.parametrize("term", TERMS)
def test_gradient_descent_becomes_projected_gradient(term):
    prox = pyproximal.Box(-0.6, 0.6) if term == "box" else TERMS[term][0]
    tracker, z = DESCENT.tracker(np.ones(3), TERMS[term][0]), prox.prox(np.ones(3), 2 / 11)
    for k in range(50):
        np.testing.assert_allclose(tracker.z, z, atol=1e-14)
        tracker.step(gradient(tracker.z, k))
        z = prox.prox(z - 2 / 11 * gradient(z, k), 2 / 11)


@pytest.mark.slow
def test_a_design_by_error_does_not_wind_up_and_beats_projected_gradient():
    record = 0.3 + np.sin(0.2 * np.arange(3001)) + 0.01 * np.random.default_rng(1).normal(size=3001)
    design = ConvexSynthesizer(1, 10).minimize_error(record[:300])
    trackers, errors, sizes = [G.tracker(0, (-0.5, 0.5)) for G in (design, DESCENT)], [], []
    for k in range(3000):
        best = np.clip(record[k + 1], -0.5, 0.5)
        errors.append([each.step(3 * (each.z - record[k])) - best for each in trackers])
        sizes.append(np.abs(trackers[0].state).max())
    assert max(sizes[2000:]) < 1.1 * max(sizes[500:1000])
    ours, projected = np.std(errors[1000:], axis=0)
    assert ours < projected / 2


@pytest.mark.parametrize(
    ("z0", "constraint", "first"),
    [
        (5.0, (None, 2), 2),
        (5.0, scipy.optimize.Bounds(0, 1), 1),
        (5.0, lambda v, step: v - 11 * step, 3),
        (5.0, pyproximal.L1(11.0), 3),
        ([5.0, -5.0], ([0, -np.inf], [1, np.inf]), [1, -5]),
        ([-1.0, 9.0], ([0, None], [1, 5]), [0, 5]),
        ([9.0, 9.0], ([-1, 0], [1, 2]), [1, 2]),
        (np.full((2, 2), 5.0), scipy.optimize.Bounds(0, [1, 2, 3, 4]), [[1, 2], [3, 4]]),
        (np.full((2, 2), 5.0), pyproximal.Box(0, np.array([[1, 2], [3, 4]])), [[1, 2], [3, 4]]),
        (np.diag([5.0, 1.0]), pyproximal.Nuclear((2, 2), 11.0), np.diag([3, 0])),
    ],
)
def test_each_form_of_constraint_holds_from_the_first_point(z0, constraint, first):
    tracker = Tracker(DESCENT, z0, constraint=constraint)
    assert (tracker.constraint is constraint, np.shape(tracker.z)) == (True, np.shape(z0))
    np.testing.assert_allclose(tracker.z, first, atol=1e-14)


@pytest.mark.parametrize("loop", LOOPS)
def test_a_constraint_can_come_and_go(loop):
    def constraint_at(k):
        return (-0.1, 0.1) if 20 <= k < 40 else None

    run = imsynth.tracking_response(
        periodic(loop), gradient, np.zeros(3), 1500, constraint_at=constraint_at
    )
    assert (np.abs(run.iterates[:, 20:40]).max(), run.gradient_norms[-1] < 1e-9) == (0.1, True)
    assert run.plot().axes[0, 0].get_ylabel() == "Residual"


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("loop", LOOPS)
def test_the_nonlinear_system_gives_the_same_trajectory(loop, moving):
    design, (delay, channel) = periodic(loop), LOOPS[loop]
    constraint_at = (lambda k: (-0.5, 0.1 * (k % 7))) if moving else None
    tracker = design.tracker(np.ones(3), None if moving else TERMS["l1"][0])
    names = [f"z[{i}]" for i in range(3)], [f"now[{i}]" for i in range(3)]
    cost = control.nlsys(
        None, lambda t, x, u, p: gradient(u, round(t)), inputs=names[0], outputs=names[1], dt=True
    )
    path = control.ss(control.tf(1, [1] + [0] * delay, True) * (1 if channel is None else channel))
    blocks = [
        tracker.system(constraint_at),
        cost,
        imsynth.lift(path, 3, inputs="now", outputs="w", name="path"),
    ]
    whole = control.interconnect(blocks, inplist=[], outlist=names[0])
    x0 = np.append(tracker.system_state, np.zeros(3 * path.nstates))
    expected = imsynth.tracking_response(
        design, gradient, np.ones(3), 40, constraint=tracker.constraint, constraint_at=constraint_at
    )
    simulated = control.input_output_response(whole, np.arange(40), 0, x0).outputs
    np.testing.assert_allclose(simulated, expected.iterates, atol=1e-12)
    assert tracker.steps == 0


@pytest.mark.parametrize("steps", [0, 7])
@pytest.mark.parametrize("term", ["box", "l1"])
@pytest.mark.parametrize("loop", LOOPS)
def test_it_resumes_to_the_bit(loop, term, steps, tmp_path):
    design, constraint = periodic(loop), TERMS[term][0]
    tracker, again = design.tracker(np.ones(3), constraint), None if term == "box" else constraint
    for k in range(steps):
        tracker.step(gradient(tracker.z, k))
    tracker.save(tmp_path / "state.npz")
    copies = [
        Tracker.resume(design, saved, again)
        for saved in (tracker.snapshot(), tmp_path / "state.npz")
    ]
    copies.append(pickle.loads(pickle.dumps(tracker)))
    for w in RNG.normal(size=(15, 3)):
        assert {copy.z.tobytes() for copy in copies} == {tracker.z.tobytes()}
        for each in (tracker, *copies):
            each.step(w)


def test_a_constraint_is_never_dropped_on_resuming():
    with pytest.raises(ValueError, match="constraint="):
        Tracker.resume(DESCENT, DESCENT.tracker(1.0, pyproximal.L1()).snapshot())
    with pytest.raises(imsynth.FileFormatError, match="crossed"):
        Tracker.resume(DESCENT, {**DESCENT.tracker(1.0, (0, 1)).snapshot(), "bounds": [1, 0]})
    assert Tracker.resume(DESCENT, DESCENT.tracker(5.0).snapshot(), (0, 1)).z == 1


def test_a_version_2_snapshot_keeps_resuming():
    design = imsynth.load(ROOT / "tests/data/v2-error.json")
    resumed, replayed = (
        Tracker.resume(design, ROOT / "tests/data/v2-tracker.npz"),
        design.tracker([1, 2], (-1, 1.5)),
    )
    for k in range(8):
        replayed.step([k, -k])
    np.testing.assert_allclose(resumed.system_state, replayed.system_state, atol=1e-12)
    assert (resumed.constraint, design.expected_error > 0) == ((-1, 1.5), True)


def raises(v, step):
    raise RuntimeError("no licence")


BAD = [
    ((1, 0), "crossed"),
    (([0, 2, 0], 1), r"crossed at index \[1\]"),
    ((np.nan, 1), "NaN"),
    ((np.inf, np.inf), "NaN or inf"),
    ((0, np.ones(2)), "does not fit"),
    ((0, np.ma.masked), "masked"),
    ([(0, 1)] * 3, "pair"),
    (0.5, "pair"),
    (raises, "prox raised RuntimeError: no licence"),
    (lambda v, step: np.nan * v, "prox returned must be finite"),
    (lambda v, step: v[:2], "z's shape"),
    (lambda v, step: None, "real numbers"),
]


@pytest.mark.parametrize(("bad", "message"), BAD)
def test_a_bad_constraint_changes_nothing(bad, message):
    failing = []

    def flaky(v, step):
        return bad(v, step) if failing else np.clip(v, -0.6, 0.6, out=v)

    tracker, twin = (
        periodic().tracker(np.ones(3), flaky),
        periodic().tracker(np.ones(3), (-0.6, 0.6)),
    )
    for k in range(8):
        with pytest.raises((ValueError, TypeError), match=message):
            tracker.constraint = bad
        if callable(bad):
            failing.append(True)
            with pytest.raises((ValueError, TypeError), match=message):
                tracker.step(np.ones(3))
            failing.clear()
        np.testing.assert_array_equal(*(t.step(gradient(t.z, k)) for t in (tracker, twin)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: imsynth.gradient_descent(1, 10), r"analyze\(G, mu, L"),
        (
            lambda: ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(4)),
            r"lags.*constrained=True",
        ),
        (
            lambda: ConvexSynthesizer(1, 10, None, "quadratic").synthesize([[1]]),
            "quadratic.*constrained=True",
        ),
        (lambda: analyze(imsynth.heavy_ball(1, 25), 1, 25), "certified rate"),
        (
            lambda: ConvexSynthesizer(1, 3, 0).synthesize(
                InternalModelPlant([[1]], channel=UNSTABLE_CHANNEL)
            ),
            "unstable channel",
        ),
    ],
)
def test_what_is_not_covered_says_how_to_get_there(make, message):
    G = make()
    with pytest.raises(ValueError, match=message):
        Tracker(G, 0.0).constraint = (0, 1)
    with pytest.raises(ValueError, match=message):
        imsynth.tracking_response(G, lambda z, k: z, 0.0, 3, constraint_at=lambda k: None)


def test_another_plant_needs_its_own_certificate():
    with pytest.raises(ValueError, match="another delay"):
        imsynth.tracking_response(
            DESCENT, gradient, np.ones(3), 3, plant=periodic().plant, constraint=(0, 1)
        )


@pytest.mark.parametrize(
    "bounds",
    [[(-1, 1), (-1, 1)], [(0, 1), (2, 3)], [(0, None), (0, 5)], np.array([[0, 1], [0, 2]])],
)
def test_bounds_in_scipys_form_are_flagged(bounds):
    with pytest.warns(imsynth.ConstraintWarning, match=r"read as \(lower, upper\).*Bounds"):
        tracker = DESCENT.tracker(np.zeros(2), bounds)
    assert Tracker.resume(DESCENT, tracker.snapshot()).z.tolist() == tracker.z.tolist()


def assigns(v, step):
    v[v > 1] = 1


@pytest.mark.parametrize("z0", [0.0, 5.0, [0.0, 5.0]])
@pytest.mark.parametrize("prox", [assigns, lambda v, step: np.minimum(v, 1, out=v)])
def test_a_prox_may_write_in_place(prox, z0):
    tracker, twin = DESCENT.tracker(z0, prox), DESCENT.tracker(z0, (None, 1))
    for _ in range(9):
        np.testing.assert_array_equal(*(each.step(each.z - 2) for each in (tracker, twin)))


def test_scalars_of_another_array_library():
    one, ten = xr.DataArray(1.0), xr.DataArray(10)
    tracker = imsynth.FrequencyTracker(one, ten, ten, one, [0], constraint=(-one, one))
    assert (tracker.step(-one, frequency=one), tracker.frequency) == (1, 1)
    assert ExosystemModel.from_period(ten).period == 10
