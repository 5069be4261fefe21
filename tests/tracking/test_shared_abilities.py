"""Channels, constraints, lost samples, handover, snapshots and simulation, on every tracker."""

import functools
import pickle

import control
import numpy as np
import pytest
import scipy.optimize

import imsynth
from imsynth import ConvexSynthesizer, FrequencyTracker, InternalModelPlant, RegressorTracker

MU, L, ANGLE = 1, 3, 0.3
SENSORS = [control.tf(1 - pole, [1, -pole], True) for pole in (0.5, 0.4, 0.6)]
# What the tracker is told, and the true channel.
CHANNELS = {
    "direct": ({}, control.tf(1, 1, True)),
    "delay": ({"delay": 3}, control.tf(1, [1, 0, 0, 0], True)),
    "filter": ({"channel": SENSORS[0]}, SENSORS[0]),
    "set": ({"channel": SENSORS}, SENSORS[0]),
}
LINEAR = [scipy.optimize.LinearConstraint([[1, 1], [0, 1]], [-np.inf, 2], [2.5, 2]), (-3, None)]
pytestmark = pytest.mark.parametrize("kind", ["design", "regressor", "frequency", "scheduled"])
each_channel = pytest.mark.parametrize("channel", CHANNELS)


def regressor(k):
    return np.array([1, np.cos(ANGLE * k), np.sin(ANGLE * k)])


def optimizer(k):
    return regressor(k) @ [[0.5, 9], [1, 0], [-0.4, 0.2]]


@functools.cache
def fresh(kind, channel):
    told = CHANNELS[channel][0]
    if kind == "design":
        plant = InternalModelPlant.from_harmonics([0, ANGLE], **told)
        return ConvexSynthesizer(MU, L, constrained=True).synthesize(plant)
    if kind == "regressor":
        return RegressorTracker(MU, L, np.zeros(2), regressor(0), **told)
    if kind == "self-tuning":
        # It takes only a delay, and is not exact, so test_self_tuning.py picks its tests from here.
        return imsynth.SelfTuningTracker(MU, L, np.zeros(2), max_order=6, memory=30, **told)
    tracker = FrequencyTracker(MU, L, np.zeros(2), ANGLE, [0, 1], **told)
    return tracker.scheduled(0.25, 0.4) if kind == "scheduled" else tracker


class Rig:
    """A tracker on a quadratic, behind a channel that is simulated here."""

    def __init__(self, kind, channel, constraint=None):
        self.source = fresh(kind, channel)
        self.tracker = self.source.tracker(np.zeros(2)) if kind == "design" else self.source.copy()
        self.tracker.constraint = constraint
        self.told = {"regressor": regressor} if kind == "regressor" else {}
        self.channel = control.ss(CHANNELS[channel][1])
        self.state = np.zeros((self.channel.nstates, 2))

    def arriving(self, z):
        A, B, C, D = control.ssdata(self.channel)
        gradient = [MU, L] * (z - optimizer(self.tracker.steps))
        output, self.state = C @ self.state + D * gradient, A @ self.state + B * gradient
        return output[0]

    def feed(self, tracker, gradient, **options):
        told = {name: signal(tracker.steps + 1) for name, signal in self.told.items()}
        return tracker.step(gradient, **told, **options)

    def run(self, steps, lost=lambda k: False, driver=None):
        """The error at each step. `driver(k)` is what another controller applies."""
        errors = []
        for k in range(self.tracker.steps, self.tracker.steps + steps):
            z = self.tracker.z if driver is None else driver(k)
            errors.append(z - optimizer(k))
            gradient = self.arriving(z)
            self.feed(self.tracker, None if lost(k) else gradient, applied=driver and z)
        return np.array(errors)


@pytest.mark.slow
@each_channel
def test_it_tracks_behind_its_channel(kind, channel):
    assert np.abs(Rig(kind, channel).run(700)[-50:]).max() < 1e-8


@pytest.mark.slow
@each_channel
def test_it_rests_on_a_limit_without_winding_up(kind, channel):
    rig = Rig(kind, channel, (-3, 3))
    errors = rig.run(700, lost=lambda k: k % 50 == 7)
    assert abs(errors[-1, 0]) < 1e-7
    assert rig.tracker.z[1] == 3
    rig.tracker.constraint = None
    assert np.abs(rig.run(400)).max() < 9


@pytest.mark.slow
@each_channel
def test_it_follows_the_optimizer_along_an_equality(kind, channel):
    rig = Rig(kind, channel, scipy.optimize.LinearConstraint([1, 1], 2, 2))
    errors = rig.run(700)[-50:]
    # The excess over 2 is shared in inverse proportion to the curvatures.
    excess = np.array([optimizer(k).sum() - 2 for k in range(650, 700)])
    atol = 0.1 if kind == "self-tuning" else 1e-7
    np.testing.assert_allclose(errors, -np.outer(excess, [L, MU]) / (MU + L), atol=atol)


@pytest.mark.slow
@each_channel
def test_it_coasts_over_lost_samples(kind, channel):
    rig, rng = Rig(kind, channel), np.random.default_rng(0)
    assert np.abs(rig.run(1000, lost=lambda k: rng.random() < 0.1)[-1]).max() < 1e-8
    outage = 8 if kind == "design" else 300  # A design may be unstable by itself.
    assert np.abs(rig.run(400, lost=lambda k: 1010 < k < 1010 + outage)).max() < 1e-6


@pytest.mark.slow
@each_channel
def test_it_takes_over_without_a_transient(kind, channel):
    rig = Rig(kind, channel)
    rig.run(700, driver=lambda k: optimizer(k) + 0.01 * np.sign(np.sin(k)))
    assert np.abs(rig.run(100)).max() < 0.02


@pytest.mark.parametrize("curvature", [None, MU, L])
def test_at_a_known_curvature_any_driver_teaches_it_the_optimizer(kind, curvature):
    rig, rng = Rig(kind, "direct"), np.random.default_rng(0)
    for k in range(300):
        z = rng.normal(size=2)
        gradient = (curvature or (MU + L) / 2) * (z - optimizer(k))
        rig.feed(rig.tracker, gradient, applied=z, curvature=curvature)
    np.testing.assert_allclose(rig.tracker.z, optimizer(300), atol=1e-9)
    assert getattr(rig.tracker, "error_bound", np.inf) == np.inf


@pytest.mark.slow
@each_channel
def test_its_own_z_as_applied_changes_nothing(kind, channel):
    one, other = Rig(kind, channel), Rig(kind, channel)
    np.testing.assert_array_equal(one.run(30), other.run(30, driver=lambda k: other.tracker.z))
    np.testing.assert_array_equal(one.tracker.system_state, other.tracker.system_state)


@each_channel
def test_bad_input_changes_nothing(kind, channel):
    rig = Rig(kind, channel, (-3, 3))
    rig.run(9)
    before = rig.tracker.system_state
    for applied in ([1, np.nan], 1.0, "manual"):
        with pytest.raises((ValueError, TypeError), match="applied must"):
            rig.feed(rig.tracker, np.ones(2), applied=applied)
    np.testing.assert_array_equal(rig.tracker.system_state, before)


@pytest.mark.slow
@each_channel
@pytest.mark.parametrize("constraint", [None, (-3, 3), LINEAR])
def test_it_resumes_to_the_bit(kind, channel, constraint, tmp_path):
    rig, path = Rig(kind, channel, constraint), tmp_path / "state.npz"
    rig.run(20, lost=lambda k: k > 15, driver=regressor_pair)
    rig.tracker.save(path)
    resume = functools.partial(type(rig.tracker).resume, *[rig.source] * (kind == "design"))
    copies = [resume(path), rig.tracker.copy(), pickle.loads(pickle.dumps(rig.tracker))]
    for k in range(20):
        gradient = None if k < 3 else rig.arriving(rig.tracker.z)
        assert len({rig.feed(each, gradient).tobytes() for each in (rig.tracker, *copies)}) == 1
    for field in rig.tracker.snapshot():
        with pytest.raises(imsynth.FileFormatError):
            resume({**rig.tracker.snapshot(), field: np.nan})


def regressor_pair(k):
    return regressor(k)[1:]


@pytest.mark.slow
@each_channel
def test_the_response_the_score_and_the_system_follow_the_tracker(kind, channel):
    rig, steps = Rig(kind, channel, (-3, 3)), np.arange(40)
    tracker, targets = rig.tracker.copy(), np.array([optimizer(k) for k in steps])
    expected = (rig.run(40, lost=lambda k: k % 7 == 3) + targets).T
    run = imsynth.tracking_response(
        tracker,
        lambda z, k: [MU, L] * (z - optimizer(k)),
        None,
        40,
        lost_at=lambda k: k % 7 == 3,
        **rig.told,
    )
    np.testing.assert_allclose(run.iterates, expected, atol=1e-10)

    system = tracker.system(lost_at=lambda k: k % 7 == 3)
    cost = control.ss([], [], [], np.kron([1, -1], np.diag([MU, L])), True)
    cost.update_names(inputs=["z[0]", "z[1]", "r[0]", "r[1]"], outputs=["now[0]", "now[1]"])
    path = imsynth.lift(rig.channel, 2, inputs="now", outputs="w", name="path")
    further = {"regressor": [regressor(k) for k in steps], "frequency": np.full((40, 1), ANGLE)}
    further["scheduled"] = further["frequency"]
    inputs = np.hstack([targets, further.get(kind, np.zeros((40, 0)))]).T
    loop = control.interconnect(
        [system, cost, path], inplist=["r[0]", "r[1]", *system.input_labels[2:]], outlist="z"
    )
    start = np.append(tracker.system_state, np.zeros(path.nstates))
    simulated = control.input_output_response(loop, steps, inputs, start).outputs
    np.testing.assert_allclose(simulated, expected, atol=1e-9)

    errors = [
        imsynth.tracking_response(
            tracker, lambda z, k: 2 * (z - targets[k]), None, 40, targets.T, member=i, **rig.told
        ).errors
        for i in range(3 if channel == "set" else 1)
    ]
    score = imsynth.tracking_error(
        tracker, targets, curvature=2, skip=10, at="optimizer", **rig.told
    )
    assert score == pytest.approx(np.sqrt(np.mean(np.square(errors)[:, 10:], axis=1).max() / 2))


def test_a_snapshot_given_to_another_class_names_its_own(kind):
    tracker = Rig(kind, "direct").tracker
    resumes = {
        imsynth.Tracker: functools.partial(imsynth.Tracker.resume, imsynth.nesterov(MU, L)),
        imsynth.SelfTuningTracker: imsynth.SelfTuningTracker.resume,
        **{
            cls: cls.resume
            for cls in (RegressorTracker, FrequencyTracker, imsynth.ScheduledTracker)
        },
    }
    own = resumes.pop(type(tracker))
    for resume in resumes.values():
        with pytest.raises(imsynth.FileFormatError, match=f"with {type(tracker).__name__}.resume"):
            resume(tracker.snapshot())
    with pytest.raises(imsynth.FileFormatError, match="kind is 'other'"):
        own({**tracker.snapshot(), "kind": "other"})
    with pytest.raises(imsynth.FileFormatError, match="upgrade imsynth"):
        own({**tracker.snapshot(), "kind": "other", "version": 99})
