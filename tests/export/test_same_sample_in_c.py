"""Exported C with `same_sample`, against the user's plant."""

import subprocess

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import imsynth
from benchmarks.compiled import STRICT, Compiled
from imsynth._cli.commands import main

from ..channel.at_once import (
    DT,
    KINDS,
    LAG,
    at_once,
    by_rate,
    closed_loop,
    design_of,
    plants_of,
    record_for,
    sampled,
)

pytestmark = pytest.mark.usefixtures("compiler")
AT_ONCE = "apply the returned z at once"


def in_c(servo, gain, told=lambda k: {}):
    def step(error, k):
        servo.step(gain * error, **told(k))
        return servo.z

    return step


def assert_runs_as_the_replay(result, plant, folder):
    record = record_for(plant)
    report = result.export_c(folder, dtype="float64", constraint=(-1, 1))
    servo = Compiled(report, np.zeros(plant.ninputs), flags=STRICT)
    _, commands = closed_loop(plant, in_c(servo, np.sqrt(2)), record)
    channel = at_once(plant)
    options = {"constraint": (-1, 1), "curvature": np.sqrt(2), "screen": False}
    run = imsynth.replay(
        result, record, None if result.plant.weight is None else channel, **options
    )
    assert_allclose(commands, run.commands, atol=1e-6)
    assert run.saturation > 0
    assert AT_ONCE in report.files[0].read_text()


@pytest.mark.parametrize("kind", KINDS)
def test_the_returned_z_is_applied_in_the_sample_of_the_measurement(kind, tmp_path):
    assert_runs_as_the_replay(design_of(kind), plants_of(kind)[0], tmp_path)


@pytest.mark.parametrize("numerator", [[-1.5, 1.2], [-0.2, 0]])
def test_a_users_controller_with_feedthrough_is_exported(numerator, tmp_path):
    G = control.tf(numerator, [1, -1], DT)
    analysis = imsynth.analyze(G, 1, 2, channel=at_once(LAG, 0.3), constrained=True)
    assert_runs_as_the_replay(analysis, sampled(LAG, 3), tmp_path)


def test_the_command_line_exports_a_saved_design_with_its_timing(tmp_path, compiler):
    design_of("by rate").save(tmp_path / "design.json")
    assert main(["export", str(tmp_path / "design.json"), str(tmp_path)]) == 0
    header = (tmp_path / "servo.h").read_text()
    assert AT_ONCE in header
    assert "next z" not in header
    command = [compiler, "-DSERVO_SELF_TEST", "servo.c", "servo_test.c", "-o", "self_test"]
    subprocess.run(command, cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "self_test"], check=True)


def test_the_header_of_a_design_that_waits_does_not_say_at_once(tmp_path):
    report = by_rate(imsynth.Channel(LAG, DT)).export_c(tmp_path)
    assert "at once" not in report.files[0].read_text()


def test_a_schedule_takes_the_speed_or_the_angle_that_leads_to_this_sample(tmp_path):
    tracker = imsynth.FrequencyTracker(1, 2, 0.0, 0.25, [1], channel=at_once(LAG, 0.3))
    report = tracker.scheduled(0.2, 0.45).export_c(tmp_path, dtype="float64")
    header = report.files[0].read_text()
    assert AT_ONCE in header
    assert "the speed from the last step to this" in header
    assert "The angle is that at this step" in header
    speeds = 0.33 + 0.08 * np.sin(0.05 * np.arange(900))
    angles = np.cumsum(speeds)
    plant = sampled(LAG, 3)
    ripple = control.forced_response(plant, U=np.sin(angles)).outputs
    servo = Compiled(report, 0.0, flags=STRICT)

    def error(signal, values):
        servo.restart(0.0)
        step = in_c(servo, 1.5, lambda k: {signal: values[k]})
        return np.abs(closed_loop(plant, step, ripple)[0][0, -100:]).max()

    assert error("frequency", speeds) < 1e-6
    assert error("phase", angles) < 1e-6
    assert error("phase", np.append(angles[1:], 0)) > 1e-3
