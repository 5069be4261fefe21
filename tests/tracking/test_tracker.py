import math
import pickle
import tracemalloc

import control
import numpy as np
import pytest
from statsmodels.datasets import co2

import imsynth
from benchmarks import textbook
from imsynth import Tracker

from ..helpers import logistic


@pytest.mark.parametrize("shape", [(), (3,), (2, 4), (20_000,)])
def test_it_rests_on_z0(any_design, shape):
    z0 = np.random.default_rng(0).normal(size=shape)
    tracker = any_design.tracker(z0)
    np.testing.assert_array_equal(tracker.z, z0)
    for _ in range(20):
        np.testing.assert_allclose(tracker.step(np.zeros(shape)), z0, rtol=1e-12)
    assert np.shape(tracker.z) == shape


def test_it_is_the_state_space_recursion(any_design):
    tracker, w = any_design.tracker(0.7), np.random.default_rng(0).normal(size=25)
    expected = control.forced_response(any_design.algorithm, U=w, X0=tracker.state)
    np.testing.assert_allclose(
        [tracker.step(value) for value in w[:-1]], expected.y[0, 1:], atol=1e-10
    )
    np.testing.assert_allclose(tracker.state, expected.x[:, -1], atol=1e-10)


@pytest.mark.parametrize("bad", [[1, np.nan], [np.inf, 0], [1, 2, 3], 1.0, [[1, 2]], [1j, 0], "ab"])
def test_a_bad_gradient_changes_nothing(design, bad):
    tracker, twin = design.tracker([1, 2]), design.tracker([1, 2])
    for _ in range(8):
        with pytest.raises((ValueError, TypeError), match="the gradient must"):
            tracker.step(bad)
        np.testing.assert_array_equal(tracker.step([0.3, -1]), twin.step([0.3, -1]))


def test_an_interrupted_step_changes_nothing(design, monkeypatch):
    tracker, matmul = design.tracker(np.ones(20_000)), np.matmul
    before = tracker.state

    def interrupted(*args, **kwargs):
        matmul(*args, **kwargs)
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "matmul", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tracker.step(np.ones(20_000))
    np.testing.assert_array_equal(tracker.state, before)


def test_what_it_returns_is_the_callers_own(design):
    tracker = design.tracker([1.0])
    tracker.z[:] = tracker.state[:] = 9
    tracker.step([0.0])[:] = 9
    assert tracker.z == pytest.approx([1])


@pytest.mark.parametrize("steps", [0, 7])
def test_it_resumes_to_the_bit(any_design, steps, tmp_path):
    rng = np.random.default_rng(0)
    tracker = any_design.tracker(rng.normal(size=(2, 3)))
    for _ in range(steps):
        tracker.step(rng.normal(size=(2, 3)))
    tracker.save(tmp_path / "state.npz")
    copies = [
        Tracker.resume(any_design, saved) for saved in (tracker.snapshot(), tmp_path / "state.npz")
    ]
    copies.append(pickle.loads(pickle.dumps(tracker)))
    for w in rng.normal(size=(15, 2, 3)):
        assert {copy.z.tobytes() for copy in copies} == {tracker.z.tobytes()}
        for each in (tracker, *copies):
            each.step(w)


def test_bad_snapshots(design, tmp_path):
    tracker, path = design.tracker(0.0), tmp_path / "state.npz"
    with pytest.raises(ValueError, match="different algorithm"):
        Tracker.resume(imsynth.nesterov(1, 10), tracker.snapshot())
    with pytest.raises(imsynth.FileFormatError, match="version 3"):
        Tracker.resume(design, {**tracker.snapshot(), "version": 3})
    tracker.save(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(imsynth.FileFormatError, match="intact"):
        Tracker.resume(design, path)


def test_memory_stays_flat(design):
    tracker, w = design.tracker(np.zeros(100)), np.zeros(100)
    tracemalloc.start()
    for _ in range(5000):
        tracker.step(w)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000


def test_the_response_puts_time_last_and_reports_the_error(design):
    targets = np.multiply.outer(np.ones((2, 3)), np.arange(500) % 6)

    def gradient(z, k):
        return 4 * (z - targets[..., k])

    for optimizer in (targets, lambda k: targets[..., k]):
        response = imsynth.tracking_response(design, gradient, np.ones((2, 3)), 500, optimizer)
        assert response.iterates.shape == (2, 3, 500)
        np.testing.assert_allclose(4 * response.errors, response.gradient_norms)
        assert response.errors[-1] < 1e-10
        assert not response.diverged


def test_a_run_that_blows_up_says_so(design):
    with pytest.warns(imsynth.DivergenceWarning, match="between mu and L.*variation"):
        assert imsynth.tracking_response(design, lambda z, k: 15 * z, 1.0, 200).diverged
    with pytest.raises(imsynth.DivergenceError, match=r"between mu and L.*variation") as caught:
        imsynth.tracking_response(design, lambda z, k: 100 * z, 1.0, 5000)
    assert np.isfinite(caught.value.response.iterates).all()


@pytest.mark.parametrize(
    ("gradient", "optimizer", "message"),
    [
        (lambda z, k: np.nan, None, "NaN or overflows at step 0"),
        (lambda z, k: [z, z], None, "shape"),
        (logistic, np.zeros(3), "each of 10 steps"),
    ],
)
def test_bad_simulations(design, gradient, optimizer, message):
    with pytest.raises(ValueError, match=message):
        imsynth.tracking_response(design, gradient, 0.0, 10, optimizer)


def test_the_lifted_algorithm_interconnects_by_name(design):
    model, theta0, z0 = design.plant.exosystem, np.arange(6.0), np.array([1.0, -1.0])

    def gradient(z, theta):
        return z - theta[:2] + 3 * np.tanh(z)

    block = control.nlsys(
        None,
        lambda t, x, u, params: gradient(u[:2], u[2:]),
        inputs=["z[0]", "z[1]", *model.system.output_labels],
        outputs=["w[0]", "w[1]"],
        dt=True,
    )
    loop = control.interconnect(
        [design.lift(2), block, model.system], inplist=[], outlist=["z[0]", "z[1]"]
    )
    x0 = np.append(design.tracker(z0).state, theta0)
    simulated = control.input_output_response(loop, np.arange(60), 0, x0).outputs
    theta = model.trajectory(theta0, 60)
    expected = imsynth.tracking_response(design, lambda z, k: gradient(z, theta[:, k]), z0, 60)
    np.testing.assert_allclose(simulated, expected.iterates, atol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("step", [2, 20, 300])
@pytest.mark.parametrize("target", [lambda k: 500, lambda k: k**2, lambda k: 1e4 * (k > 290)])
def test_one_bad_gradient_far_from_z0_is_not_divergence(design, bad, step, target):
    def gradient(z, k):
        return bad if k == step else 3 * (z - target(k))

    with pytest.raises(ValueError, match=f"at step {step}"):
        imsynth.tracking_response(design, gradient, 0.0, 600)


def test_a_gradient_that_overflows_in_a_runaway_is_divergence():
    with pytest.raises(imsynth.DivergenceError):
        imsynth.tracking_response(imsynth.gradient_descent(1, 10), lambda z, k: math.sinh(z), 5, 50)


def test_a_lost_sample_is_a_gradient_of_zero(any_design):
    tracker, twin = any_design.tracker(1.0), any_design.tracker(1.0)
    for gradient in (0.3, None, -1, None):
        assert tracker.step(gradient) == twin.step(gradient or 0.0)


def test_a_long_outage_warns_if_the_controller_is_unstable():
    tracker = Tracker(control.zpk([], [1, 1.1], -0.01, True), 0.0)
    for gradient in [*[None] * 24, 1.0, *[None] * 24]:
        tracker.step(gradient)
    with pytest.warns(imsynth.DivergenceWarning, match="25 samples in a row"):
        tracker.step(None)


def test_a_bare_system_says_what_a_handover_needs():
    with pytest.raises(ValueError, match=r"analyze\(G, mu, L"):
        Tracker(imsynth.nesterov(1, 10), 0.0).step(1.0, applied=2.0)


@pytest.mark.slow
@pytest.mark.parametrize(("h", "told", "most"), [(4, None, 1.6), (10, None, 1.6), (1, 1, 1.01)])
def test_a_handover_from_gradient_descent_on_a_real_record(h, told, most):
    record = textbook.filled(co2.load_pandas().data.co2.to_numpy())
    design = imsynth.ConvexSynthesizer(1, 10).minimize_error(record[:600], rate=0.995)
    warm, follower, z = design.tracker(record[0]), design.tracker(record[600]), record[600]
    for k, target in enumerate(record[:1700]):
        warm.step(h * (warm.z - target))
        if k >= 600:
            follower.step(h * (z - target), applied=z, curvature=told)
            z -= 2 / 11 * h * (z - target)
    warm_error, handed_over = (
        imsynth.tracking_error(tracker, record[1700:1752], curvature=h)
        for tracker in (warm, follower)
    )
    assert handed_over < most * warm_error
