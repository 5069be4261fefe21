"""A matrix design does not depend on the unit of any input or output."""

import functools
import json
import pickle
import subprocess
from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.optimize

import imsynth
from benchmarks.compiled import COMPILER, STRICT
from imsynth import Channel, ConvexSynthesizer, GuaranteeWarning, MotionSpectrum

from ..helpers import COUPLED, WALKS, matrix_design

SYNTHESIZER = ConvexSynthesizer(0.9, 1.1)
OUTPUTS, INPUTS = np.array([1e-6, 1e6]), np.array([1e5, 1e-4])
ONES = np.ones(2)


def in_units(system, outputs, inputs):
    """The numbers of its outputs and of its inputs are so many times larger."""
    A, B, C, D = control.ssdata(system)
    rows = np.reshape(outputs, (-1, 1))
    return control.ss(A, B / inputs, rows * C, rows * D / inputs, system.dt)


def least(motion, channel, **options):
    options = {"structure": "matrix", "max_move": np.inf, **options}
    return SYNTHESIZER.minimize_error(motion, channel=channel, **options)


def errors(design, record, **options):
    run = imsynth.replay(design, record, curvature=1, **options)
    return np.sqrt(np.mean(run.errors[:, 600:] ** 2, axis=1))


@functools.cache
def far_apart():
    channel = in_units(COUPLED, OUTPUTS, INPUTS)
    return least(WALKS * OUTPUTS, channel, max_move=INPUTS.max(), anti_windup="recovery")


def random_case(seed):
    """A record, the channel as a function of the units, and the options."""
    rng = np.random.default_rng(seed)
    size = 3 if seed % 3 == 2 else 2
    poles = rng.uniform(0.2, 0.5, size)
    mixing = np.linalg.qr(rng.normal(size=(size, size)))[0]
    plants = [control.ss(-np.diag(poles), poles[:, None] * mixing, np.eye(size) + 0.2, 0)]
    steady = np.linalg.inv(plants[0].dcgain())
    running = control.ss(np.eye(size), np.eye(size), 0.01 * steady, 0.1 * steady, 1)
    kind = seed % 6
    if kind == 1:
        plants.append(plants[0] * (np.eye(size) + 0.03 * rng.normal(size=(size, size))))

    def channel(outputs, inputs):
        controller = in_units(running, inputs, outputs) if kind == 3 else None
        return Channel([in_units(each, outputs, inputs) for each in plants], 1, 0.5, controller)

    tones = np.sin(0.15 * np.arange(1200)[:, None] + rng.uniform(0, 6, size))
    noise = 0.02 * rng.normal(size=tones.shape)
    # Behind a controller that integrates, a record is taken not to drift.
    record = tones + (noise if kind == 3 else np.cumsum(noise, axis=0))
    options = [
        {"max_order": 6},
        {"max_order": 8, "max_sensitivity": 1.8},
        {"rate": 0.97},
        {"max_order": 8},
        {"anti_windup": "recovery"},
        {"at": "optimizer"},
    ][kind]
    return record, channel, options


def assert_as_in_equal_units(case, changes, tolerance):
    record, channel, options = case
    ones = np.ones(record.shape[1])
    at = options.get("at", "sensor")
    due = errors(least(record, channel(ones, ones), **options), record, at=at)
    for outputs, inputs in changes:
        units = inputs if at == "optimizer" else outputs
        design = least(record * units, channel(outputs, inputs), **options)
        assert errors(design, record * units, at=at) / units == pytest.approx(due, rel=tolerance)
        assert design.peak_sensitivity <= options.get("max_sensitivity", 3)
        assert design.rate <= options.get("rate", 1)
        assert design.certificate.verify()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]
)
def test_each_output_has_the_error_that_it_has_in_equal_units(seed):
    case = random_case(seed)
    ones = np.ones(case[0].shape[1])
    rng = np.random.default_rng(seed)
    moderate = np.geomspace(1, 100, len(ones))
    far = [10.0 ** rng.choice(range(-6, 7, 2), len(ones), replace=False) for _ in range(2)]
    changes = [(moderate, ones), (ones, 10 / moderate**2), (1e-4 * ones, ones), far]
    assert_as_in_equal_units(case, changes, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_so_it_has_in_units_that_are_no_powers_of_ten(seed):
    """The weights then differ a little. At a low order that can lead to another local minimum."""
    record, channel, options = random_case(seed)
    options.pop("max_order", None)
    units = 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, record.shape[1]))
    assert_as_in_equal_units((record, channel, options), [units], 0.1)


def test_with_no_channel_the_record_gives_the_units_and_the_narrower_class_is_named():
    with pytest.warns(GuaranteeWarning, match="different units"):
        design = least(WALKS * OUTPUTS, None)
    due = errors(least(WALKS, None), WALKS)
    assert errors(design, WALKS * OUTPUTS) / OUTPUTS == pytest.approx(due, rel=0.02)


@pytest.mark.parametrize("share", [1e-4, 0])
def test_a_quiet_output_of_a_coupled_plant_is_not_taken_for_another_unit(share):
    assert least(WALKS * [1, share], COUPLED, max_order=4).certificate.scaling is None


@pytest.mark.parametrize(
    ("record", "noise"), [(WALKS * [1, 0], 0), (WALKS * [1, 1e-4], 0.5)], ids=["still", "noisy"]
)
def test_nor_is_a_variable_that_rests_or_is_lost_in_the_noise(record, noise):
    assert least(record, None, noise=noise, max_order=4).certificate.scaling is None


@pytest.mark.parametrize(
    ("record", "inputs"), [(WALKS * [1, 30], [1, 30]), (WALKS[:, 0], ONES)], ids=["record", "plant"]
)
def test_a_scalar_design_behind_unlike_units_says_so(record, inputs):
    plant = control.ss(0.5 * np.eye(2), np.eye(2), 0.5 * np.eye(2), 0, True)
    with pytest.warns(imsynth.ImsynthWarning, match="seem to have the units"):
        least(record, in_units(plant, [1, 30], inputs), structure="scalar", max_order=1)


def test_the_figures_are_in_the_users_units_and_the_cap_holds_for_every_input():
    design, record = far_apart(), WALKS * OUTPUTS
    run = imsynth.replay(design, record)
    assert design.expected_error == pytest.approx(run.error, rel=0.1)
    assert design.expected_move == pytest.approx(run.move, rel=0.1)
    assert design.expected_move <= INPUTS.max()
    moves = np.diff(run.commands).std(axis=1) / INPUTS
    equal = imsynth.replay(least(WALKS, COUPLED, max_move=1, anti_windup="recovery"), WALKS)
    assert moves == pytest.approx(np.diff(equal.commands).std(axis=1), rel=0.2)


@pytest.mark.parametrize("at", ["sensor", "optimizer"])
def test_noise_and_pure_tones_keep_the_users_units_under_a_cap(at):
    """Both are the same number in each variable, so they count more in that of the small unit."""
    units = np.array([1, 0.03])
    channel = in_units(COUPLED, units, units)
    walks = MotionSpectrum(control.ss(np.eye(2), np.diag(units), np.eye(2), 0, True))
    motion = walks + MotionSpectrum.from_tones([0.3], [0.05], 0)
    noises = {"noise": 0.01, "sensor_noise": 0.01, "at": at}
    design = least(motion, channel, max_move=0.7, curvature=1, **noises)
    inputs = design.certificate.scaling.inputs
    assert inputs.min() < 0.1
    rng = np.random.default_rng(1)
    tones = 0.05 * np.sin(0.3 * np.arange(20_000)[:, None] + [0, np.pi / 2])
    record = np.cumsum(rng.normal(size=tones.shape), axis=0) * units + tones
    commands = imsynth.replay(design, record, curvature=1, **noises).commands
    assert np.std(np.diff(commands) / inputs[:, None]) == pytest.approx(0.7, rel=0.05)


def test_the_peak_sensitivity_is_that_of_the_scaled_loop():
    design = far_apart()
    inputs, outputs = design.certificate.scaling
    points = np.exp(1j * np.linspace(1e-3, np.pi, 2000))
    G = np.moveaxis(in_units(design.algorithm, 1 / inputs, 1 / outputs)(points), -1, 0)
    C = np.moveaxis(in_units(COUPLED, OUTPUTS / outputs, INPUTS / inputs)(points), -1, 0)
    loops = np.array([h * loop for h in (0.9, 1, 1.1) for loop in (G @ C, C @ G)])
    peak = np.linalg.norm(np.linalg.inv(np.eye(2) - loops), 2, axis=(-2, -1)).max()
    assert design.peak_sensitivity == pytest.approx(peak, rel=1e-3)


def test_the_summary_states_the_weights_and_the_class():
    text = " ".join(str(far_apart()).split())
    inputs, outputs = (f"[{u[0]:g}, {u[1]:g}]" for u in far_apart().certificate.scaling)
    assert f"outputs are divided by {outputs} and the inputs by {inputs}" in text
    assert f"L-smooth in z / {inputs}" in text
    assert f"a prox in z / {inputs}" in text
    assert "the outputs count alike" in str(matrix_design())


def test_outputs_in_other_units_leave_the_class_as_it_was_given():
    design = least(WALKS * OUTPUTS, in_units(COUPLED, OUTPUTS, ONES), max_order=4)
    assert replace(design.certificate, scaling=None).verify()
    assert "objective f(z, theta)" in " ".join(str(design).split())
    design.tracker([0, 0], lambda v, _: v / max(np.linalg.norm(v), 1))
    with pytest.warns(GuaranteeWarning, match="treats each variable separately"):
        far_apart().tracker([0, 0], scipy.optimize.LinearConstraint([1, 1], 0, 1))


def test_the_rate_holds_for_the_class_that_is_stated():
    """The Hessian turns at every step in the scaled z, and bounds act in the user's units."""
    design, rng = far_apart(), np.random.default_rng(0)
    units = design.certificate.scaling.inputs
    plant = design.channel.members[0]
    tracker, state = design.tracker(3 * INPUTS, (-INPUTS, INPUTS)), np.zeros(plant.nstates)
    for _ in range(int(8 * design.steps_per_decade)):
        turn = np.linalg.qr(rng.normal(size=(2, 2)))[0]
        gradient = units * (turn * [0.9, 1.1] @ turn.T @ (tracker.z / units))
        tracker.step(plant.C @ state)
        state = plant.A @ state + plant.B @ gradient
    assert np.abs(tracker.z / INPUTS).max() < 1e-6


def test_a_prox_that_may_couple_scaled_variables_is_named():
    with pytest.warns(GuaranteeWarning, match="treats each variable separately"):
        far_apart().tracker([0, 0], lambda v, _: v / max(np.linalg.norm(v), 1))


@pytest.mark.parametrize(
    ("inputs", "flaw"),
    [
        (lambda _: ONES, "analysis LMI"),
        (lambda units: -units, "positive unit"),
        (lambda units: units[:1], "positive unit"),
    ],
)
def test_the_check_reads_the_units(inputs, flaw):
    true = far_apart().certificate
    forged = true.scaling._replace(inputs=inputs(true.scaling.inputs))
    assert flaw in replace(true, scaling=forged).flaw()


def test_a_measured_response_is_checked_in_those_units():
    angles = np.linspace(0.01, np.pi, 60)
    plant = in_units(COUPLED, OUTPUTS, INPUTS)
    data = control.frd(1.02 * plant(np.exp(1j * angles)), angles)
    assert least(WALKS * OUTPUTS, [plant, data], max_order=4).certificate.verify()


def test_it_is_saved_as_version_5_and_analyzed_in_its_units(tmp_path):
    design, path = far_apart(), tmp_path / "design.json"
    design.save(path)
    assert json.loads(path.read_text())["version"] == 5
    for same in (imsynth.load(path), pickle.loads(pickle.dumps(design))):
        assert str(same) == str(design)
    analysis = imsynth.analyze(design)
    assert 1 - analysis.rate == pytest.approx(1 - design.rate, rel=0.05)
    assert (analysis.tracks, analysis.peak_sensitivity) == (True, design.peak_sensitivity)


def test_a_bare_controller_keeps_the_users_class_wherever_that_has_a_rate():
    def analyzed(inputs, coupling):
        plant = control.ss([], [], [], [[1.0, 1], [-1, 1]], True)
        gains = -0.3 * (np.eye(2) + coupling) @ np.linalg.inv(plant.D)
        G = in_units(control.ss(np.eye(2), gains, np.eye(2), 0, True), inputs, OUTPUTS)
        return imsynth.analyze(G, 0.9, 1.1, channel=in_units(plant, OUTPUTS, inputs))

    assert not analyzed([1, 1000], 0).certificate.scaling.scales_inputs
    coupled = analyzed([1, 1000], 0.2)
    assert coupled.certificate.scaling.scales_inputs
    assert coupled.rate == pytest.approx(analyzed(ONES, 0.2).rate, abs=0.02)


def test_a_replay_starts_at_rest_in_every_unit():
    record = OUTPUTS * ([2, -3] + 1e-8 * WALKS[:40])
    run = imsynth.replay(far_apart(), record, curvature=1, screen=False)
    assert np.abs(run.errors.T / OUTPUTS).max() < 1e-6


@pytest.mark.skipif(COMPILER is None, reason="no C compiler")
def test_its_c_code_passes_a_self_test_in_each_variables_unit(tmp_path):
    report = far_apart().export_c(tmp_path, "mixer", constraint=(-INPUTS, INPUTS))
    assert report.certificate.verify()
    files = ["-DMIXER_SELF_TEST", "mixer.c", "mixer_test.c"]
    subprocess.run([COMPILER, "-std=c99", *STRICT, *files, "-o", "t"], cwd=tmp_path, check=True)
    assert subprocess.run(["./t"], cwd=tmp_path, capture_output=True).returncode == 0
