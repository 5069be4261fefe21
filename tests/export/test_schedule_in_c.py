"""A schedule's C compiles cleanly, and runs as the Python tracker does."""

import functools
import itertools
import re
import shutil

import control
import numpy as np
import pytest

import imsynth
from benchmarks import schedule as drive_sweep
from benchmarks.compiled import STRICT, Compiled
from benchmarks.machines import LOADS, behind

from .designs import SENSOR
from .test_compiled import SANITIZED, WITH_TEST, run

pytestmark = [pytest.mark.usefixtures("compiler"), pytest.mark.slow]
KINDS = {
    "direct": ([1], {}, None),
    "constant": ([0], {"delay": 2}, (-0.5, 0.5)),
    "channel": ([2.5, 0, 1], {"channel": SENSOR, "delay": 1}, (-0.5, 0.75)),
    "prox": ([1, 2], {"channel": SENSOR}, "prox"),
    "fading": ([0, 1, 12], {}, None),
    "all fading": ([12], {}, None),
}


@functools.cache
def tracker_of(kind):
    orders, told, _ = KINDS[kind]
    tracker = imsynth.FrequencyTracker(1, 2, [0.0, 0], 0.1, orders, drift=2e-3, noise=0.05, **told)
    return tracker.scheduled(0.1, 0.3, hold_steps=30)


def exported(kind, folder, **options):
    return tracker_of(kind).export_c(folder, **{"constraint": KINDS[kind][2], **options})


@pytest.mark.parametrize("kind", KINDS)
def test_it_passes_its_self_test_under_the_sanitizers_and_calls_nothing(kind, tmp_path, compiler):
    report = exported(kind, tmp_path, size=40)
    run(tmp_path, compiler, "-std=c99", *STRICT, *SANITIZED, *WITH_TEST, "-o", "t")
    assert re.fullmatch(r"servo: [1-9]\d* values checked, 0 failures\n", run(tmp_path, "./t"))
    for level in ("-O0", "-O3"):
        run(tmp_path, compiler, "-std=c99", *STRICT, level, "-fno-stack-protector", "-c", "servo.c")
        symbols = [line.split()[-2:] for line in run(tmp_path, "nm", "servo.o").splitlines()]
        assert [name for sort, name in symbols if sort not in "tTrR"] in ([], ["servo_prox"])
    if cpp := shutil.which("c++"):
        run(tmp_path, cpp, "-x", "c++", *STRICT, "-fsyntax-only", *WITH_TEST)
    assert report.certificate.verify()


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("turn(turns_for", "turn(1.02f * turns_for", "failures"),
        ("between + owed", "between", "gave"),
    ],
    ids=["order", "angle"],
)
def test_the_self_test_notices_a_wrong_turn(tmp_path, compiler, right, wrong, said):
    source = exported("direct", tmp_path).files[1]
    source.write_text(source.read_text().replace(right, wrong))
    run(tmp_path, compiler, *WITH_TEST, "-o", "t")
    with pytest.raises(AssertionError, match=said):
        run(tmp_path, "./t")


@pytest.mark.parametrize("kind", ["channel", "fading"])
def test_the_certificate_is_about_what_the_c_computes(kind, tmp_path):
    report = exported(kind, tmp_path, size=1, dtype="float64", constraint=None)
    proofs = tracker_of(kind).certificates
    speed = max(proofs, key=lambda speed: proofs[speed].rate)
    servo, inputs = Compiled(report, 0.0), np.random.default_rng(0).normal(size=120)
    expected = control.forced_response(report.certificate.algorithm, U=inputs).outputs
    outputs = [servo.step(w, frequency=speed) or servo.z[0] for w in inputs[:-1]]
    np.testing.assert_allclose(outputs, expected[1:], atol=1e-11)
    assert len(servo.state) == report.state_bytes


@pytest.mark.filterwarnings("ignore::imsynth.GuaranteeWarning")
@pytest.mark.parametrize("kind", ["channel", "fading"])
def test_it_follows_python_through_fades_losses_limits_handover_and_other_speeds(kind, tmp_path):
    servo = Compiled(exported(kind, tmp_path, dtype="float64", constraint=(-0.5, 0.75)), [0, 0])
    tracker, rng = tracker_of(kind).copy(), np.random.default_rng(0)
    tracker.constraint = (-0.5, 0.75)
    speeds = np.repeat([0.1, 0.1234, np.pi / 12, 0.3, 0.31, -7, 0.2], 80)
    for k, speed in enumerate(speeds):
        w = None if k % 17 == 3 else rng.normal(size=2)
        manual = {"applied": [0.125, -0.25], "curvature": 2} if k % 100 > 80 else {}
        assert servo.step(w, frequency=speed, **manual) == (0 if 0.1 <= speed <= 0.3 else 3)
        np.testing.assert_allclose(servo.z, tracker.step(w, speed, **manual), atol=1e-9)


def test_a_speed_that_is_not_finite_is_a_lost_sample_and_a_huge_one_is_outside(tmp_path):
    servo = Compiled(exported("direct", tmp_path), [0, 0], flags=("-O2", "-ffast-math"))
    tracker = tracker_of("direct").copy()
    servo.step([1, 2], frequency=0.2)
    tracker.step([1, 2], 0.2)
    for speed in (np.nan, np.inf):
        assert servo.step([5, 5], frequency=speed) == 1
        np.testing.assert_allclose(servo.z, tracker.step(None), rtol=1e-5)
    assert [servo.step([5, 5], frequency=speed) for speed in (3e38, -1e9)] == [3, 3]
    assert np.abs(servo.z).max() < 1


def test_on_a_drive_single_precision_is_close_and_does_not_drift_in_ten_million_steps(tmp_path):
    case, drive = drive_sweep.sweep(top=8, steps=5000, runs=1), behind(LOADS)
    tracker = drive_sweep.tracker_for(case, drive).scheduled(4, 8)
    assert max(drive_sweep.in_c(case, drive.members[0], tracker, tmp_path, passes=2000)) < 1e-3


@pytest.mark.parametrize("wild", [-2, 0, 0.31, 3e38])
def test_a_wild_speed_in_each_turn_is_a_lost_sample_to_the_bit(wild, tmp_path):
    report, paths = exported("channel", tmp_path), []
    gradients = np.random.default_rng(0).normal(size=(200, 2))
    servo = Compiled(report, [0, 0], flags=("-O2", "-ffast-math"))
    for glitch in (wild, np.nan):
        servo.restart([0, 0])
        speeds = np.where(np.arange(200) % 31 == 0, glitch, np.linspace(0.15, 0.25, 200))
        speeds[[61, 94]] = np.nan
        for w, speed in zip(gradients, speeds, strict=True):
            servo.step(w, frequency=speed)
            paths.append(servo.z.copy())
    np.testing.assert_array_equal(paths[:200], paths[200:])


def rough_readings(rng, steps=1500):
    """Stretches of speeds and of angles, with jumps, glitches, noise and readings that are lost."""
    speeds = np.repeat(rng.uniform(0.08, 0.32, steps // 25), 25)
    angles = np.cumsum(speeds + rng.uniform(-3, 3, steps) * (rng.random(steps) < 0.01))
    is_angle = np.repeat(rng.random(steps // 60) < 0.6, 60)
    values = np.where(is_angle, angles % (2 * np.pi), speeds)
    is_counted = np.repeat(rng.random(steps // 75) < 0.3, 75) & ~is_angle
    values[is_counted] = np.diff(angles // (np.pi / 30), prepend=0)[is_counted] * np.pi / 30
    values += np.repeat(rng.choice([0, 0.02], steps // 100), 100) * rng.normal(size=steps)
    values += rng.choice([0.1, 3], steps) * rng.uniform(-1, 1, steps) * (rng.random(steps) < 0.06)
    values[rng.random(steps) < 0.05] = np.nan
    return zip(np.where(is_angle, "phase", "frequency"), values, strict=True)


@pytest.mark.filterwarnings("ignore::imsynth.GuaranteeWarning")
@pytest.mark.parametrize("scale", [1, 2e-3 * np.pi])
def test_it_follows_python_through_rough_speeds_and_angles(scale, tmp_path):
    told = {"delay": 1, "drift": 2e-3, "noise": 0.05, "constraint": (-0.5, 0.75)}
    told |= {"unit": "Hz", "dt": 1e-3} if scale < 1 else {}
    start = imsynth.FrequencyTracker(1, 2, 0.0, 0, [0, 1, 2.5], **told)
    start = start.scheduled(0.1 / scale, 0.3 / scale)
    servo = Compiled(start.export_c(tmp_path, dtype="float64"), 0.0)
    for seed in range(4):
        tracker, rng = start.copy(), np.random.default_rng(seed)
        servo.restart(0.0)
        for k, (signal, value) in enumerate(rough_readings(rng)):
            w, reading = rng.normal(), {signal: value / (scale if signal == "frequency" else 1)}
            manual = {"applied": 0.125, "curvature": 2} if k % 100 > 80 else {}
            servo.step(w, **reading, **manual)
            z = (
                tracker.step(None, **manual)
                if np.isnan(value)
                else tracker.step(w, **reading, **manual)
            )
            assert servo.z[0] == pytest.approx(z, abs=1e-9)


def test_the_results_for_angles_are_those_that_the_header_gives(tmp_path):
    servo = Compiled(exported("direct", tmp_path), [0, 0], flags=("-O2", "-ffast-math"))
    angles = [2.0, 2.2, 2.4, np.nan, 2.8, 3e38, 3.2, 0, 3.6, 4.6, 5.6, 6.6]
    assert [servo.step([1, 1], phase=a) for a in angles] == [1, 1, 0, 1, 0, 1, 0, 1, 0, 1, 3, 3]


def test_it_finds_the_speed_although_one_of_the_first_angles_is_wrong(tmp_path):
    servo = Compiled(exported("direct", tmp_path), [0, 0])
    for step, size in itertools.product(range(4), [0.5, 2 * np.pi / 3, np.pi, -2]):
        servo.restart([0, 0])
        angles = 1 + 0.2 * np.arange(40) + size * (np.arange(40) == step)
        results = [servo.step([0, 0], phase=angle) for angle in angles]
        assert not any(results[step + 5 :]), (step, size)


def test_by_the_angle_single_precision_keeps_to_python_for_ten_million_steps(tmp_path):
    tracker = imsynth.FrequencyTracker(1, 2, 0.0, 0.2, [1, 3], delay=1, drift=2e-4, noise=0.01)
    tracker, rows = tracker.scheduled(0.1, 0.3), np.arange(1, 4001)
    # The record repeats, after 128 turns.
    angles = 2 * np.pi * 128 * rows / 4000 + 40 * np.sin(2 * np.pi * rows / 4000)
    ripple = np.roll(np.sin(angles) + 0.3 * np.cos(3 * angles), 1)
    noise = 0.01 * np.random.default_rng(0).normal(size=4000)
    readings = (angles + 2 * (rows % 100 == 50)) % (2 * np.pi)
    servo, delay = Compiled(tracker.export_c(tmp_path), 0.0), control.ss(0, 1, 1, 0, True)
    late = servo.sweep(delay, readings, ripple, noise, 2500, is_angle=True)
    errors = [0.0]
    for k in np.arange(8000) % 4000:
        errors.append(tracker.z - ripple[k])
        tracker.step(errors[-2] + noise[k], phase=readings[k])
    assert np.std(late) < 0.005
    assert np.std(late - errors[-4001:-1]) < 1e-5


def test_on_a_drive_the_angle_does_as_well_as_an_exact_speed(tmp_path):
    case, drive = drive_sweep.sweep(top=8, steps=8000, runs=1), behind(LOADS)
    tracker = drive_sweep.tracker_for(case, drive).scheduled(4, 8)
    shares = drive_sweep.by_reading(case, drive.members[0], tracker, tmp_path)
    assert shares.pop("the speed, 1% high") > 1.5
    assert max(shares.values()) < 1.05
