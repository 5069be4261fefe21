"""A `Channel` in every function that takes one, and loops with no integrator."""

import json

import control
import numpy as np
import pytest

import imsynth
from imsynth import Channel, InternalModelPlant, MotionSpectrum, tracking_error
from notebooks.plants import speed_controller, two_mass_drive

from ..files.test_files import edited
from .machines import LOADS, SYNTHESIZER, drive, late_by_substeps, radius, small_design, speed_log

SERVO = Channel(control.tf(1, [0.2, 1]), 0.1, 0.5)
RECORD = np.sin(0.2 * np.arange(1500)) + np.cumsum(
    0.02 * np.random.default_rng(0).normal(size=1500)
)


@pytest.mark.slow
def test_ripple_on_a_drive_under_pi_control():
    log = speed_log()
    design = SYNTHESIZER.minimize_error(log[:3000], channel=drive(), max_order=16)
    assert design.order <= 16
    assert design.rate < 0.9996
    for load in LOADS:
        late = late_by_substeps(two_mass_drive(load), 1e-3, 3, 2)
        loop = control.feedback(late, control.ss(speed_controller())) * design.algorithm
        for gain in (0.9, 1.1):
            left = control.forced_response(control.feedback(1, gain * loop, 1), U=log).outputs
            assert left[3000:].std() < 0.12 * log[3000:].std()


@pytest.mark.slow
def test_no_steady_gain_means_no_integrator():
    design = small_design()
    assert design.plant.angles == ()
    assert np.abs(design.algorithm.poles()).max() < 1
    assert "the integrator was left out" in " ".join(str(design).split())
    assert "lower bound" not in str(design)


@pytest.mark.parametrize("loads", [LOADS, LOADS[:1]])
def test_an_integrator_that_cannot_work_is_refused(loads):
    channel = Channel([two_mass_drive(load) for load in loads], 1e-3, 1.5, speed_controller())
    with pytest.raises((ValueError, imsynth.InfeasibleError), match=r"no steady gain|has a zero"):
        SYNTHESIZER.minimize_error(speed_log(), channel=channel, integrator=True)


@pytest.mark.slow
def test_the_integrator_can_be_left_out_by_choice():
    designs = [
        SYNTHESIZER.minimize_error(RECORD, channel=SERVO, max_order=3, integrator=choice)
        for choice in ("auto", False)
    ]
    assert [design.plant.angles for design in designs] == [(0,), ()]
    drift = MotionSpectrum(control.tf(1, [1, -1], True))
    with pytest.raises(ValueError, match="integrator=False"):
        SYNTHESIZER.minimize_error(drift, integrator=False)
    with pytest.raises(ValueError, match="integrator must be"):
        SYNTHESIZER.minimize_error(drift, integrator="no")


@pytest.mark.parametrize(
    "plot", ["bode", "nyquist", "pole_zero", "root_locus", "mismatch", "uncertainty"]
)
def test_a_design_with_no_harmonics_is_plotted(plot):
    figure = getattr(imsynth, f"{plot}_plot")(small_design()).figure
    assert any(len(line.get_xdata()) for ax in figure.axes for line in ax.lines)


def test_a_design_with_no_harmonics_runs_and_is_exported(tmp_path):
    design = small_design()
    log = speed_log()[:400]
    by_steps = tracking_error(design.tracker(0.0), log, curvature=1, at="sensor")
    assert by_steps == pytest.approx(tracking_error(design, log, curvature=1), rel=1e-6)
    assert design.export_c(tmp_path).rate < 1
    assert imsynth.analyze(design.algorithm, 0.9, 1.1, channel=drive()).rate < 1


def test_the_plot_shows_each_member_in_hertz():
    gains = drive().plot().lines[0, 0]
    for line, member in zip(gains, drive().members, strict=False):
        hertz, drawn = line.get_data()
        np.testing.assert_allclose(drawn, np.abs(member(np.exp(2e-3j * np.pi * hertz))), rtol=1e-6)
    assert len(gains) == 4


def test_the_channel_is_saved_with_the_design(tmp_path):
    small_design().save(tmp_path / "design.json")
    loaded = imsynth.load(tmp_path / "design.json")
    assert loaded.channel == drive()
    assert str(loaded) == str(small_design())


@pytest.mark.parametrize("change", [{"delays": [1.5, 2.5]}, {"delays": [1.2, 1.2]}])
def test_a_saved_origin_must_give_the_members(change, tmp_path):
    path = tmp_path / "design.json"
    small_design().save(path)
    plant = json.loads(path.read_text(), parse_int=float)["plant"]
    plant["origin"] |= change
    with pytest.raises(imsynth.FileFormatError, match="do not give the saved members"):
        imsynth.load(edited(path, resign=True, plant=plant))


@pytest.mark.slow
def test_tones_in_hertz_take_the_channels_sample_time():
    tones = InternalModelPlant.from_harmonics([8, 16], unit="Hz", channel=drive())
    design = SYNTHESIZER.synthesize(tones)
    assert tones.angles == pytest.approx([0.016 * np.pi, 0.032 * np.pi])
    assert max(radius(design.algorithm, member) for member in drive().members) <= design.rate


def test_sensor_noise_passes_through_the_complementary_sensitivity():
    G = control.ss(1, -0.2, 1, 0, 0.1)
    loop = SERVO.members[0] * G
    expected = 0.3 / 1.1 * control.norm(control.feedback(1.1 * loop, 1, 1), 2)
    error = tracking_error(G, np.zeros(100), curvature=1.1, channel=SERVO, sensor_noise=0.3)
    assert error == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_a_design_for_sensor_noise_beats_one_that_ignores_it():
    designs = [
        SYNTHESIZER.minimize_error(RECORD, channel=SERVO, max_order=4, sensor_noise=noise)
        for noise in (0.3, 0.0)
    ]
    told, untold = (tracking_error(G, RECORD, sensor_noise=0.3, skip=300) for G in designs)
    assert told < 0.8 * untold
    assert told == pytest.approx(designs[0].expected_error, rel=0.1)
    drawn = tracking_error(designs[0].tracker(0.0), RECORD, sensor_noise=0.3, skip=300)
    assert drawn == pytest.approx(told, rel=0.1)


def test_a_simulation_runs_through_the_channel():
    G = control.ss(1, -0.2, 1, 0, 0.1)
    run = imsynth.tracking_response(G, lambda z, k: z - 1, 0.0, 40, channel=SERVO)
    expected = control.step_response(-control.feedback(SERVO.members[0] * G, 1, 1), 3.9).outputs
    np.testing.assert_allclose(run.iterates, expected, atol=1e-10)


def test_a_log_is_read_through_the_member_that_is_named():
    z = np.append(0, np.random.default_rng(0).normal(size=199))
    seen = control.forced_response(drive().members[2], U=z).outputs - RECORD[:200]
    motion = imsynth.motion_from_log(z, seen, 1, channel=drive(), member=2)
    np.testing.assert_allclose(motion, RECORD[:200], atol=1e-9)
    with pytest.raises(ValueError, match="member="):
        imsynth.motion_from_log(z, seen, 1, channel=drive())


@pytest.mark.slow
def test_the_moving_trackers_take_a_channel(tmp_path):
    angles = 0.3 * np.arange(800)
    shaft = imsynth.FrequencyTracker(0.9, 1.1, 0.0, frequency=0.3, orders=[1], channel=SERVO)
    assert tracking_error(shaft, np.sin(angles), skip=700) < 1e-6
    regressors = np.column_stack([np.sin(angles), np.cos(angles)])
    linear = imsynth.RegressorTracker(0.9, 1.1, 0.0, regressors[0], channel=SERVO)
    assert tracking_error(linear, np.sin(angles), skip=700, regressor=regressors) < 1e-3
    shaft.save(tmp_path / "shaft.npz")
    assert imsynth.FrequencyTracker.resume(tmp_path / "shaft.npz").dt == 0.1
