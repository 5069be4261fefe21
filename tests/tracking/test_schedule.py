"""A tracker whose gains come from a table over the speed."""

import functools
import math

import control
import numpy as np
import pytest

import imsynth
from benchmarks import schedule as drive_sweep
from benchmarks.machines import LOADS, behind
from imsynth import FrequencyTracker, ScheduledTracker
from imsynth._moving.speed_condition import SpeedCondition
from tests.channel.machines import on_even_grid

z = control.tf("z")
SENSORS = [(1 - pole) / (z - pole) for pole in (0.4, 0.6)]
NOISY = {"drift": 2e-3, "noise": 0.05}


def scheduled(low, high, orders=(0, 1, 2), L=2, hold_steps=20_000, **told):
    tracker = FrequencyTracker(1, L, 0.0, low, orders, **{**NOISY, **told})
    return tracker.scheduled(low, high, hold_steps=hold_steps)


@functools.cache
def over_a_set():
    return scheduled(0.1, 0.4, channel=SENSORS)


@functools.cache
def through_nyquist():
    return scheduled(1.4, 1.8, hold_steps=300)


def run(tracker, speeds, **options):
    """The error at each step, for a constant and two orders of the angle."""
    angles = np.cumsum(speeds) - speeds
    target = 0.5 + np.cos(angles + 1) + 0.3 * np.sin(2 * angles)
    response = imsynth.tracking_response(
        tracker, lambda z, k: 1.5 * (z - target[k]), None, len(speeds), frequency=speeds, **options
    )
    return response.iterates - target


def test_with_no_channel_its_gain_is_the_scalar_kalman_filters():
    tracker = FrequencyTracker(1, 1.0001, 0.0, 0.1, [0], drift=0.01, noise=1).scheduled(0.1, 0.2)
    # The filter takes the noise's variance twice, and the drift 1.4 times.
    ratio = (1.4 * 0.01) ** 2 / 2
    P = (ratio + math.sqrt(ratio**2 + 4 * ratio)) / 2
    assert -tracker.frozen().B.item() == pytest.approx(P / (P + 1), rel=1e-3)


def test_each_certificate_is_about_the_frozen_loop_and_bounds_every_members_poles():
    tracker = over_a_set()
    assert len(tracker.certificates) > 2 * (len(tracker.speeds) - 1)
    for speed, certificate in list(tracker.certificates.items())[::5]:
        G = tracker.frozen(speed)
        np.testing.assert_allclose(certificate.algorithm.A, G.A, atol=1e-14)
        assert certificate.angles == pytest.approx([0, speed, 2 * speed])
        poles = [control.feedback(G * C, h, 1).poles() for C in SENSORS for h in (1, 2)]
        assert np.abs(poles).max() <= certificate.rate < 1
    assert certificate.verify()


@pytest.mark.parametrize(
    ("orders", "L", "told"),
    [
        ([1], 1.2, {"channel": imsynth.Channel(SENSORS, uncertainty=0.1)}),
        ([1], 2, {"channel": imsynth.Channel(SENSORS[0], uncertainty=0.2)}),
        ([0, 1, 2], 10, {}),
    ],
)
def test_its_slowest_rate_is_near_the_best_that_analyze_proves(orders, L, told):
    tracker = scheduled(0.1, 0.4, orders, L, **told)
    speed, slowest = max(tracker.certificates.items(), key=lambda item: item[1].rate)
    best = imsynth.analyze(tracker.frozen(speed), 1, L, constrained=True, **told).rate
    assert slowest.verify()
    assert 1 - slowest.rate > 0.9 * (1 - best)


def test_for_a_narrow_class_each_rate_is_near_the_slowest_pole():
    tracker = scheduled(0.1, 0.4, L=1.1, channel=SENSORS)
    for speed, certificate in list(tracker.certificates.items())[::8]:
        loops = (tracker.frozen(speed) * sensor for sensor in SENSORS)
        pole = np.abs([control.feedback(G, h, 1).poles() for G in loops for h in (1, 1.1)]).max()
        assert 0.85 * (1 - pole) < 1 - certificate.rate < 1 - pole


def test_at_a_constant_speed_it_runs_as_its_frozen_system():
    tracker, gradients = over_a_set().copy(), np.random.default_rng(0).normal(size=50)
    expected = control.forced_response(tracker.frozen(0.237), U=gradients).outputs
    np.testing.assert_allclose([tracker.step(w, 0.237) for w in gradients[:-1]], expected[1:])


@pytest.mark.parametrize("member", [0, 1])
def test_it_tracks_exactly_through_a_sweep_and_through_jumps_of_the_speed(member):
    speeds = np.concatenate([np.linspace(0.1, 0.4, 900), np.full(40, 0.15), np.full(40, 0.35)])
    assert np.abs(run(over_a_set(), speeds, member=member)[-100:]).max() < 1e-6


def test_a_phase_serves_in_place_of_the_speed():
    by_speed, by_phase, angle = over_a_set().copy(), over_a_set().copy(), 0.0
    for speed in np.linspace(0.1, 0.4, 60):
        angle += speed
        assert by_phase.step(0.1, phase=angle % (2 * np.pi)) == pytest.approx(
            by_speed.step(0.1, speed)
        )
    assert (by_phase.frequency, by_phase.phase) == pytest.approx((0.4, by_speed.phase))


def test_it_starts_where_the_frequency_tracker_stands():
    learner = FrequencyTracker(1, 2, [0.0, 0], 0.2, [0, 1], constraint=(-9, 9), **NOISY)
    for k in range(200):
        learner.step(learner.z - [1, 2] * np.array(np.sin(0.2 * k + 1)))
    tracker = learner.scheduled(0.15, 0.25)
    assert tracker.constraint == (-9, 9)
    for _ in range(20):
        np.testing.assert_allclose(tracker.step(None), learner.step(None), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ends", "told", "order", "speed", "reason"),
    [
        ((1.4, 1.8), {}, 2, np.pi / 2, "the Nyquist frequency"),
        ((1.9, 2.3), {}, 2, 2 * np.pi / 3, "order 1"),
        ((-0.1, 0.1), {"orders": [0, 1]}, 1, 0, "the frequency 0"),
        ((0.2, 0.35), {"channel": (z**2 - 2 * np.cos(0.6) * z + 1) / z**3}, 2, 0.3, "a zero"),
        ((0.3, 1.1), {"orders": [1], "delay": (1, 3)}, 1, 1.1, "differ too much"),
    ],
)
def test_an_obstacle_is_named_and_only_its_order_fades(ends, told, order, speed, reason):
    tracker = scheduled(*ends, **told)
    (fade,) = tracker.fades
    assert (fade.order, reason in fade.reason) == (order, True)
    assert fade.low <= speed <= fade.high
    assert fade.high - fade.low < (0.5 if "delay" in told else 0.05) * (ends[1] - ends[0])
    assert f"order {order} from" in str(tracker)


@pytest.mark.slow
def test_a_faded_order_is_held_while_the_speed_passes_and_fades_if_it_stays():
    tracker = through_nyquist()
    passing = np.concatenate([np.full(1500, 1.5), np.full(250, np.pi / 2), np.full(50, 1.7)])
    assert np.abs(run(tracker, passing)[1450:]).max() < 1e-6
    staying = np.concatenate([np.full(1500, 1.5), np.full(6000, np.pi / 2)])
    angles = np.cumsum(staying) - staying
    unopposed = np.abs(0.3 * np.sin(2 * angles[-10:])).max()
    assert np.abs(run(tracker, staying)[-10:]).max() == pytest.approx(unopposed, rel=0.1)


@pytest.mark.slow
def test_it_runs_up_from_a_standstill_at_which_every_order_is_faded():
    tracker = scheduled(0, 0.4, orders=(1, 2))
    assert tracker.certificates[0].verify()
    assert not tracker.frozen(0).B.any()
    speeds = np.append(np.linspace(0, 0.3, 1000), np.full(800, 0.3))
    angles = np.cumsum(speeds) - speeds
    target = np.cos(angles + 1) + 0.3 * np.sin(2 * angles)
    response = imsynth.tracking_response(
        tracker, lambda z, k: 1.5 * (z - target[k]), None, len(speeds), frequency=speeds
    )
    assert np.abs(response.iterates - target)[-100:].max() < 1e-6


@pytest.mark.slow
def test_a_speed_outside_the_range_is_reported_once_and_does_no_harm():
    speeds = np.concatenate([np.full(600, 0.4), np.full(4000, 0.9), np.full(600, 0.3)])
    with pytest.warns(imsynth.GuaranteeWarning, match="0.9 rad/sample is outside") as caught:
        errors = run(over_a_set(), speeds)
    assert len(caught) == 1
    # The constant is held, and the two tones come back whole.
    assert np.abs(errors).max() < 2.1
    assert np.std(errors[4000:4600]) == pytest.approx(math.sqrt(1.09 / 2), rel=0.02)
    assert abs(np.mean(errors[4000:4600])) < 0.01
    assert abs(errors[-1]) < 1e-4


def test_the_summary_says_that_a_changing_speed_is_only_simulated():
    tracker = over_a_set()
    assert tracker.acceleration == pytest.approx(0.3 / 16)
    assert "not certified. In simulation, sweeps" in " ".join(str(tracker).split())


@pytest.mark.slow
def test_a_sweep_that_is_faster_than_its_acceleration_can_diverge():
    tracker = FrequencyTracker(1, 2, 0.0, 0.05, [0, 1, 3], delay=20, drift=1e-3, noise=0.05)
    tracker = tracker.scheduled(0.05, 0.3)
    steps = round(0.25 / tracker.acceleration)

    def last_size(length):
        speeds = np.resize(np.abs(np.linspace(-0.25, 0.25, 2 * length)) + 0.05, 8000)
        own, late = tracker.copy(), [1.0] * 20
        for speed in speeds:
            late.append(2 * own.z)
            own._watch = None
            own.step(late.pop(0), speed)
        return np.abs(late).max()

    assert last_size(steps) < 1 < last_size(steps // 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "told",
    [{"L": 10}, {"L": 10, "noise": 0, "drift": 0}, {"channel": SENSORS[0], "uncertainty": 0.2}],
)
def test_no_order_is_given_up_for_a_wide_class_or_a_relative_uncertainty(told):
    tracker = scheduled(0.1, 0.4, **told)
    assert tracker.fades == ()
    assert max(certificate.rate for certificate in tracker.certificates.values()) < 1


def test_its_plot_shows_the_gains_and_the_margins():
    tracker = over_a_set()
    plot = tracker.plot()
    assert [line.get_label() for line in plot.lines[0, 0]] == ["order 0", "order 1", "order 2"]
    margins = imsynth.analyze(tracker.frozen(0.1), 1, 2, channel=SENSORS).margins
    assert plot.lines[2, 0][0].get_xydata()[0] == pytest.approx([0.1, margins.phase])


@pytest.mark.slow
def test_a_resumed_tracker_is_certified_again_and_a_forged_table_is_not():
    saved = over_a_set().snapshot()
    assert str(ScheduledTracker.resume(saved)) == str(over_a_set())
    with pytest.raises(imsynth.ImsynthError, match=r"no certificate at 0\.1 "):
        str(ScheduledTracker.resume({**saved, "table": -saved["table"]}))


@pytest.mark.parametrize(
    ("ends", "told", "message"),
    [
        ((0.2, 0.1), {}, "low must be below high"),
        ((0.1, 20), {}, "within the Nyquist frequency"),
        ((0.1, 0.2), {"drift": 0}, "give the tracker a drift="),
        ((0.1, 0.2), {"adapt": True}, "measured speed"),
        ((0.1, 0.2), {"orders": range(40)}, "above the limit of 32"),
        ((0.1, 0.2), {"orders": [1], "channel": [1 / z, -1 / z]}, "no order can be tracked"),
    ],
)
def test_what_cannot_be_scheduled_is_refused_with_the_reason(ends, told, message):
    with pytest.raises((ValueError, imsynth.InfeasibleError), match=message):
        scheduled(*ends, **told)


@pytest.mark.slow
def test_on_a_drive_it_beats_tuned_lms_and_analyze_certifies_it_across_the_antiresonance():
    case, drive = drive_sweep.sweep(steps=8000, runs=3), behind(LOADS)
    tracker = drive_sweep.tracker_for(case, drive).scheduled(4, 20)
    assert drive_sweep.worst(case, drive, tracker) < 0.6 * drive_sweep.tuned_lms(case, drive)
    assert [fade.order for fade in tracker.fades] == [2, 3]
    for speed in (5, 8.97, 10, 13.5, 17.52):
        assert imsynth.analyze(tracker.frozen(speed), 0.9, 1.1, channel=drive).rate < 1


def test_measured_points_lower_the_gains_before_any_certificate_is_tried(monkeypatch):
    data = on_even_grid(control.tf(0.5, [1, -0.5], 1), 0.01, 1000)
    data.frdata[..., 180:260:2] *= np.resize([-3, 5], 40)
    attempts = []
    certified = SpeedCondition.certified
    monkeypatch.setattr(
        SpeedCondition, "certified", lambda *case: attempts.append(0) or certified(*case)
    )
    tracker = scheduled(0.2, 0.3, [1], channel=imsynth.Channel(data), drift=0.02)
    assert not tracker.fades
    assert len(attempts) == len(tracker.certificates)


@pytest.mark.slow
def test_a_response_with_a_range_of_delays_gets_the_schedule_of_its_model():
    """The mean of two delays is 0 at the Nyquist frequency, where the data have a point."""
    plant = control.tf(0.3, [1, -0.7], 1)
    data = control.frd(plant, np.linspace(0.01, math.pi, 100))
    measured, modelled = (
        scheduled(0.2, 0.21, [1], channel=imsynth.Channel(each, delay=(0, 1))).frozen(0.2)
        for each in (data, plant)
    )
    assert measured(1j) == pytest.approx(modelled(1j), rel=1e-3)
