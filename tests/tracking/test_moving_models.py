import pickle

import control
import numpy as np
import pyproximal
import pytest
import scipy.integrate

import imsynth
from benchmarks import moving
from imsynth import FrequencyTracker, RegressorTracker, tracking_response

from ..helpers import POINTS, ROOT


@pytest.mark.slow
@pytest.mark.parametrize("sweep", moving.SWEEPS)
def test_a_measured_sweep_settles_fast(sweep):
    assert moving.steps_to_settle(moving.SWEEPS[sweep], steps=800) <= 600
    assert moving.steps_to_settle(moving.SWEEPS[sweep], lost=0.3, steps=1100) <= 900


@pytest.mark.slow
@pytest.mark.parametrize(("orders", "frequency"), [([0, 1, 2, 3], 0.3), ([2.5, 0], -0.2), ([1], 2)])
def test_at_a_constant_frequency_it_becomes_the_optimal_design(orders, frequency):
    tracker = FrequencyTracker(2, 20, 0.0, frequency, orders, dt=0.1)
    for _ in range(3000):
        tracker.step(0.0)
    poles = imsynth.InternalModelPlant.from_harmonics(
        np.abs(frequency) * np.array(orders)
    ).harmonics
    squared = (9 / 11) ** (2 / len(poles))
    optimal = (
        -22 / 80 * (np.prod((POINTS[:, None] - squared * poles) / (POINTS[:, None] - poles), 1) - 1)
    )
    np.testing.assert_allclose(tracker.frozen()(POINTS), optimal, rtol=1e-9)
    assert tracker.frozen().dt == 0.1


def regressors_of(kind, rng, steps, n):
    plain = rng.normal(size=(steps, n))
    return {
        "white": plain,
        "scaled": plain * np.geomspace(1e-3, 1e3, n) * np.exp(rng.normal(size=(steps, 1))),
        "held": np.repeat(plain[:4], steps // 4, axis=0),
        "repeated": plain[:, [0] * n] + 1e-9 * plain,
        "sparse": plain * (rng.random((steps, n)) < 0.1),
        "slow": np.cos(1e-3 * np.outer(np.arange(steps), np.arange(n))),
    }[kind]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["white", "scaled", "held", "repeated", "sparse", "slow"])
def test_the_worst_objectives_never_break_the_bound(kind, seed):
    rng = np.random.default_rng(seed)
    n, mu, kappa = rng.integers(1, 8), 10 ** rng.uniform(-4, 4), rng.choice([1.01, 3, 10, 1e3])
    settings = {"drift": 1e-2 * (seed % 2), "noise": mu * (seed % 3 == 0) * 0.1}
    phi, truth = regressors_of(kind, rng, 600, n), rng.normal(size=(n, 2))
    tracker = RegressorTracker(mu, mu * kappa, phi[0] @ rng.normal(size=(n, 2)), phi[0], **settings)
    first = np.linalg.norm(tracker.coefficients - truth)
    for k in range(599):
        error = tracker.z - phi[k] @ truth
        assert np.linalg.norm(error) <= tracker.error_bound * first * (1 + 1e-9)
        # Any gradient on the edge of the sector, turned by any angle.
        angle = rng.choice([0, np.pi, rng.uniform(0, 7)])
        turned = np.cos(angle) * error + np.sin(angle) * error[::-1] * [1, -1]
        gradient = mu * ((kappa + 1) * error + (kappa - 1) * turned) / 2
        tracker.step(None if rng.random() < 0.2 else gradient, phi[k + 1])


def test_the_bound_is_attained():
    tracker = RegressorTracker(1, 10, 0.0, [2.0])
    for _ in range(30):
        assert abs(tracker.z - 6) == pytest.approx(3 * tracker.error_bound)
        tracker.step(tracker.z - 6, [2.0])


@pytest.mark.slow
def test_a_van_der_pol_exosystem_at_uneven_times():
    times = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.3, 2000))
    x, y = scipy.integrate.odeint(
        lambda s, t: [s[1], (1 - s[0] ** 2) * s[1] - s[0]], [2, 0], times
    ).T
    phi, optimizer = np.array([x**0, x, y, x * x, x * y, y * y, x**3]), 1 - x * y + 0.2 * x**3
    for f in moving.OBJECTIVES:
        tracker = RegressorTracker(1, 10, 0.0, phi[:, 0])
        run = tracking_response(
            tracker, lambda z, k, f=f: f(z - optimizer[k], k), None, 2000, optimizer, regressor=phi
        )
        assert (run.errors[-300:].max() < 1e-13, tracker.steps) == (True, 0)


TROUBLES = {
    "standstill": lambda k: np.where((k > 100) & (k < 4000), 0, 0.3),
    "reversal": lambda k: 0.3 * np.clip((2000 - k) / 1500, -1, 1),
    "aliasing": lambda k: np.where(k < 4000, 2 * np.pi / 3, 2.4),
    "outage": lambda k: np.full(len(k), 0.3),
}


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"drift": 1e-3, "noise": 0.01}])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_it_stays_within_the_bound_and_recovers(trouble, settings):
    frequencies = TROUBLES[trouble](np.arange(5500))
    optimizer, tracker = (
        moving.motion(frequencies)[1],
        FrequencyTracker(1, 10, 0.0, frequencies[0], moving.ORDERS, **settings),
    )
    for k, target in enumerate(optimizer):
        error = tracker.z - target
        assert abs(error) <= tracker.error_bound * np.linalg.norm([0.5, 1, 0.5, 0.3]) < 3
        lost = trouble == "outage" and 50 < k < 4000
        tracker.step(None if lost else moving.OBJECTIVES[3](error, k), frequencies[k])
    assert abs(error) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("frequency", [0.05, 0.25, 0.8])
@pytest.mark.parametrize("off", [0.95, 1.05])
def test_it_finds_the_frequency_within_its_bound(frequency, off):
    optimizer = 1e4 * moving.motion(np.full(2500, frequency))[1]
    for f in moving.OBJECTIVES[:2] if off < 1 else moving.OBJECTIVES[2:4]:
        tracker = FrequencyTracker(1, 10, 0.0, off * frequency, moving.ORDERS, adapt=True)
        for k, target in enumerate(optimizer):
            error = tracker.z - target
            assert abs(error) <= 1.26e4 * tracker.error_bound < np.inf
            tracker.step(f(error, k))
        assert (abs(error) < 1e-2, tracker.frequency) == (True, pytest.approx(frequency))


@pytest.mark.slow
def test_a_drifting_frequency_and_the_band():
    optimizer = moving.motion(0.8 * np.linspace(1, 1.1, 6000))[1]
    free, held = (
        FrequencyTracker(1, 10, 0.0, 0.8, moving.ORDERS, True, band=b) for b in (None, (0.7, 0.82))
    )
    ours = moving.errors_of(free, moving.OBJECTIVES[0], optimizer)
    descent = moving.lms_errors(
        np.array([2 / 11]), moving.OBJECTIVES[0], optimizer, np.zeros(6000), [0]
    )
    assert np.linalg.norm(ours[1000:]) < np.linalg.norm(descent[1000:]) / 20
    moving.errors_of(held, moving.OBJECTIVES[0], optimizer[:2000])
    assert held.frequency == 0.82


@pytest.mark.slow
def test_drift_and_noise_set_the_steady_gain():
    tracker = RegressorTracker(1, 10, 0.0, [1.0], drift=1e-3, noise=2.0)
    for _ in range(8000):
        tracker.step(0.0, [1.0])
    assert tracker.step(1.0, [1.0]) == pytest.approx(-1e-3 / 2, rel=0.01)


def test_a_phase_a_frequency_and_other_units_agree():
    frequencies, rng = np.linspace(0.2, 3.6, 300), np.random.default_rng(0)
    angles, orders = 1 + np.cumsum(frequencies), [0, 1, 2.5]
    by_speed, by_angle = (FrequencyTracker(1, 10, 0.0, 0.2, orders, phase=1) for _ in range(2))
    in_hertz = FrequencyTracker(1, 10, 0.0, 10 / np.pi, orders, unit="Hz", dt=0.01, phase=1)
    for frequency, angle, w in zip(
        frequencies, angles % (2 * np.pi), rng.normal(size=300), strict=True
    ):
        z = by_speed.step(w, frequency)
        assert [
            by_angle.step(w, phase=angle),
            in_hertz.step(w, 50 * frequency / np.pi),
        ] == pytest.approx([z, z])
    assert (by_angle.frequency, in_hertz.frequency) == pytest.approx((3.6, 180 / np.pi))


def test_a_constraint_and_any_shape():
    """The optimizer rests on a limit in one entry, while the others turn."""
    speeds = np.linspace(0.2, 0.5, 900)
    target = (
        np.multiply.outer([[1, 0], [0.3, -1]], np.sin(np.cumsum(speeds) - speeds))
        + np.diag([0, 9])[::-1, :, None]
    )
    tracker = FrequencyTracker(1, 10, np.full((2, 2), 7.0), speeds[0], [0, 1], constraint=(-2, 2))
    run = tracking_response(
        tracker,
        lambda z, k: None if k % 5 == 1 else 3 * (z - target[..., k]),
        None,
        900,
        target.clip(-2, 2),
        frequency=speeds,
    )
    assert (np.abs(run.iterates).max(), np.isnan(run.gradient_norms).sum()) == (2, 180)
    assert max(run.errors[-1], run.gradient_norms[-1]) < 1e-12
    assert run.plot().lines[0, 0]


Z0, L1 = np.arange(6.0).reshape(2, 3), pyproximal.L1(0.3)
MAKERS = {
    "regressor": lambda: RegressorTracker(1, 10, Z0, [1, 0.5], (0, 4), drift=0.1, noise=1),
    "frequency": lambda: FrequencyTracker(
        1, 10, Z0, 5, [0, 1, 2.5], unit="Hz", dt=0.01, constraint=L1
    ),
    "phase": lambda: FrequencyTracker(1, 10, Z0, 0.3, [0, 1, 2.5]),
    "adapt": lambda: FrequencyTracker(1, 10, Z0, 0.3, [0, 1], True),
}
TOLD = {
    "regressor": lambda k: [1, 0.5 * np.cos(k)],
    "frequency": lambda k: 5 + 0.01 * k,
    "phase": lambda k: 0.3 * k + 1e-3 * k * k,
}


def stepped(tracker, kind, k):
    told = {kind: TOLD[kind](k + (kind != "frequency"))} if kind in TOLD else {}
    return tracker.step(None if k % 7 == 3 else 3 * (tracker.z - np.sin(0.31 * k)), **told)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [0, 130])
@pytest.mark.parametrize("kind", MAKERS)
def test_it_resumes_to_the_bit(kind, steps, tmp_path):
    tracker, path = MAKERS[kind](), tmp_path / "state.npz"
    for k in range(steps):
        stepped(tracker, kind, k)
    tracker.save(path)
    prox = L1 if kind == "frequency" else None
    copies = [type(tracker).resume(saved, prox) for saved in (tracker.snapshot(), path)]
    copies.append(pickle.loads(pickle.dumps(tracker)))
    for k in range(steps, steps + 120):
        assert {(c.z.tobytes(), c.error_bound, repr(c)) for c in copies} == {
            (tracker.z.tobytes(), tracker.error_bound, repr(tracker))
        }
        for each in (tracker, *copies):
            stepped(each, kind, k)


@pytest.mark.parametrize("kind", ["regressor", "adapt"])
def test_saved_snapshots_keep_resuming_and_damaged_ones_are_refused(kind):
    replayed = MAKERS[kind]()
    for k in range(130):
        stepped(replayed, kind, k)
    resume = type(replayed).resume
    resumed = resume(ROOT / "tests" / "data" / f"v2-{kind}.npz")
    np.testing.assert_allclose(stepped(resumed, kind, 130), stepped(replayed, kind, 130), atol=1e-9)
    for field in replayed.snapshot():
        with pytest.raises(imsynth.FileFormatError):
            resume({**replayed.snapshot(), field: np.nan})
    with pytest.raises(imsynth.FileFormatError):
        imsynth.Tracker.resume(imsynth.nesterov(1, 10), replayed.snapshot())


@pytest.mark.slow
@pytest.mark.parametrize("kind", MAKERS)
def test_the_system_and_the_response_follow_the_tracker(kind):
    tracker, twin, steps = MAKERS[kind](), MAKERS[kind](), np.arange(150)
    expected = np.array([twin.z.ravel(), *(stepped(twin, kind, k).ravel() for k in steps[:-1])]).T
    system = tracker.system(
        lost_at=lambda k: k % 7 == 3, **({"measured": kind} if kind == "phase" else {})
    )
    dt, told = float(system.dt), system.input_labels[6:]
    cost = control.nlsys(
        None,
        lambda t, x, u, p: 3 * (u - np.sin(0.31 * round(t / dt))),
        inputs=system.output_labels,
        outputs=system.input_labels[:6],
        dt=system.dt,
    )
    loop = control.interconnect([system, cost], inplist=told, outlist=system.output_labels)
    inputs = np.transpose([TOLD[kind](k) for k in steps]) if told else 0
    simulated = control.input_output_response(
        loop, dt * steps, inputs, tracker.system_state
    ).outputs
    np.testing.assert_allclose(simulated, expected, atol=1e-9)
    signal = {kind: TOLD[kind]} if told else {}
    run = tracking_response(
        tracker,
        lambda z, k: None if k % 7 == 3 else 3 * (z - np.sin(0.31 * k)),
        tracker.z,
        150,
        **signal,
    )
    np.testing.assert_array_equal(run.iterates.reshape(6, -1), expected)


@pytest.mark.parametrize("kind", MAKERS)
def test_a_bad_step_changes_nothing(kind):
    tracker, twin, name = MAKERS[kind](), MAKERS[kind](), kind if kind in TOLD else "frequency"
    good = {name: TOLD[name](1)}
    steps = [(w, good) for w in (np.nan * Z0, Z0[0], "ab", np.ma.masked_equal(Z0, 2))]
    steps += [(Z0, {name: bad}) for bad in (np.inf, [1, 2, 3], "fast", [1e200, 1e200])]
    steps += [(Z0, {"frequency": 1, "phase": 1})]
    for k, (w, told) in enumerate(steps):
        with pytest.raises((ValueError, TypeError)):
            tracker.step(w, **told)
        np.testing.assert_array_equal(stepped(tracker, kind, k), stepped(twin, kind, k))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RegressorTracker(1, 10, 1.0, [0, 0]), "z0 must be 0"),
        (lambda: RegressorTracker(1, 10, 1.0, [1], noise=-1), "negative"),
        (lambda: FrequencyTracker(10, 1, 0.0, 0.1, [1]), "less than L"),
        (lambda: FrequencyTracker(1, 10, 0.0, 0.1, [1, 1]), "distinct"),
        (lambda: FrequencyTracker(1, 10, 0.0, 50, [1], unit="Hz"), "dt="),
        (lambda: FrequencyTracker(1, 10, 0.0, 0.1, [0], True), "order above 0"),
        (lambda: FrequencyTracker(1, 10, 0.0, 0.0, [1], True), "0 < band"),
        (lambda: FrequencyTracker(1, 10, 0.0, 0.1, [1], True, band=(0.2, 0.3)), "band"),
        (lambda: FrequencyTracker(1, 10, 0.0, 0.1, [1], band=(0.05, 0.3)), "adapt=True"),
        (lambda: tracking_response(MAKERS["adapt"](), lambda z, k: z, 0.0, 5), "z0 must be None"),
        (lambda: tracking_response(MAKERS["regressor"](), lambda z, k: z, None, 5), "regressor="),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
