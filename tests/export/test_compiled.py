"""The exported C compiles cleanly, and runs as the Python tracker does."""

import re
import shutil
import subprocess

import control
import numpy as np
import pytest
from statsmodels.datasets import co2, elnino

import imsynth
from benchmarks import textbook
from benchmarks.compiled import STRICT, Compiled

from .designs import KINDS, design_of, exported

pytestmark = pytest.mark.usefixtures("compiler")
SANITIZED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g"]
WITH_TEST = ["-DSERVO_SELF_TEST", "servo.c", "servo_test.c"]


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_self_test_passes_under_the_sanitizers(kind, dtype, tmp_path, compiler):
    exported(kind, tmp_path, name="axis_2", dtype=dtype)
    files = ["-DAXIS_2_SELF_TEST", "axis_2.c", "axis_2_test.c"]
    run(tmp_path, compiler, "-std=c99", *STRICT, *SANITIZED, *files, "-o", "t")
    assert re.fullmatch(r"axis_2: [1-9]\d* values checked, 0 failures\n", run(tmp_path, "./t"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_cpp_too_with_no_library_call_and_no_global_state(kind, tmp_path, compiler):
    exported(kind, tmp_path, size=3 if kind == "channel" else 1 if "matrix" in kind else 40)
    for level in ("-O0", "-O3"):
        run(tmp_path, compiler, "-std=c99", *STRICT, level, "-fno-stack-protector", "-c", "servo.c")
        symbols = [line.split()[-2:] for line in run(tmp_path, "nm", "servo.o").splitlines()]
        assert [name for sort, name in symbols if sort not in "tTrR"] in ([], ["servo_prox"])
        assert all(name.startswith("servo_") for sort, name in symbols if sort in "TR")
    if cpp := shutil.which("c++"):
        run(tmp_path, cpp, "-x", "c++", *STRICT, "-fsyntax-only", *WITH_TEST)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", [None, (-1, 1)])
def test_the_self_test_passes_though_its_open_loop_runs_away(constraint, tmp_path, compiler):
    """This controller inverts a slow plant, so with no plant its anti-windup is unstable."""
    lags = imsynth.Channel(control.tf(1, [90, 20, 1]), dt=1)
    noise = 0.02 * np.random.default_rng(12).normal(size=3000)
    motion = control.forced_response(control.zpk([], [0.98, 0.7], 1, True), inputs=noise).outputs
    synthesizer = imsynth.ConvexSynthesizer(0.8, 1.25, constrained=True)
    design = synthesizer.minimize_error(motion, channel=lags, max_move=np.inf)
    design.export_c(tmp_path, constraint=constraint)
    run(tmp_path, compiler, *WITH_TEST, "-o", "t")
    assert run(tmp_path, "./t").endswith(" 0 failures\n")


@pytest.mark.slow
def test_the_self_test_notices_a_wrong_coefficient(tmp_path, compiler):
    source = exported("by error", tmp_path).files[1]
    source.write_text(re.sub(r"input \*= (\S+);", r"input *= 1.02f * \1;", source.read_text()))
    run(tmp_path, compiler, *WITH_TEST, "-o", "t")
    assert subprocess.run(["./t"], cwd=tmp_path, capture_output=True).returncode == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"close poles", "long period with lags"}))
def test_the_certificate_is_about_what_the_c_computes(kind, tmp_path):
    report = exported(kind, tmp_path, size=1, dtype="float64", constraint=None)
    algorithm = report.certificate.algorithm
    inputs = np.random.default_rng(0).normal(size=(120, algorithm.ninputs))
    servo = Compiled(report, 0 * inputs[0])
    expected = control.forced_response(algorithm, U=inputs.T, squeeze=False).outputs.T
    outputs = [servo.z.copy()] + [servo.step(w) or servo.z.copy() for w in inputs[:-1]]
    np.testing.assert_allclose(outputs, expected, atol=1e-11 * np.abs(expected).max())
    assert len(servo.state) == report.state_bytes


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    ["static", "channel", "long period", "by error", "set", "matrix", "matrix with recovery"],
)
def test_a_closed_loop_with_moving_bounds_losses_and_a_handover(kind, tmp_path):
    design, rng = design_of(kind), np.random.default_rng(0)
    report = exported(kind, tmp_path, size=2, constraint=(-0.5, 0.75))
    servo, tracker = Compiled(report, [2, 0.25]), design.tracker([2, 0.25], (-0.5, 0.75))
    assert len(servo.state) == report.state_bytes
    A, B, C, D = control.ssdata(design.certificate.channel)
    states = np.zeros((2, len(A), 2 // len(D)))
    for k in range(1500):
        if k % 500 == 300:
            lower = rng.uniform(-1, 0, 2)
            assert (servo.set_bounds(lower, None), servo.set_bounds([0, 1], [1, 0])) == (0, 1)
            tracker.constraint = (lower, None)
        np.testing.assert_allclose(servo.z, tracker.z, atol=1e-4)
        manual = {"applied": [0.125, -0.25], "curvature": design.L} if 600 < k < 700 else {}
        gradients = [
            design.mu * (manual.get("applied", z) - np.full(2, np.sin(0.2 * k)))
            for z in (servo.z, tracker.z)
        ]
        gradients = np.reshape(gradients, (2, len(D), -1))
        arriving = (C @ states + D @ gradients).reshape(2, 2)
        states = A @ states + B @ gradients
        lost = k % 100
        given = {0: None, 1: [0, np.nan], 2: [-np.inf, 0]}.get(lost, arriving[0])
        assert servo.step(given, **manual) == (lost in (1, 2))
        tracker.step(None if lost < 3 else arriving[1], **manual)


def test_a_bad_handover_is_a_lost_sample(tmp_path):
    servo = Compiled(exported("static", tmp_path), 0.5)
    for applied, curvature in [(np.nan, 1), (0, 0.99), (0, 10.01), (0, np.nan), (0, np.inf)]:
        assert (servo.step(1.0, applied, curvature), servo.z[0]) == (1, 0.5)
    assert [servo.step(0.0, 0.5, curvature) for curvature in (1, 10)] == [0, 0]


def test_bounds_that_no_finite_z_meets_are_turned_down(tmp_path):
    servo = Compiled(exported("static", tmp_path), 0.5)
    for bounds in [(np.nan, None), (None, np.nan), (np.inf, np.inf), (None, -np.inf)]:
        assert (servo.set_bounds(*bounds), servo.z[0]) == (1, 0.5)
    assert (servo.set_bounds(-np.inf, np.inf), servo.z[0]) == (0, 0.5)


def test_an_overflow_is_reported_and_z_stays_within_its_bounds(tmp_path):
    servo = Compiled(exported("static", tmp_path, constraint=(-1, 1)), 3e38)
    assert [servo.step(3e38) for _ in range(3)] == [2, 2, 2]
    assert abs(servo.z[0]) == 1


def test_the_users_prox_is_called(tmp_path):
    ridge = "void servo_prox(servo_real *v, servo_real step) { v[0] /= 1 + 3 * step; }"
    servo = Compiled(exported("close poles", tmp_path, dtype="float64"), 0.0, ridge)
    assert servo.replay(np.ones(3000), curvature=2)[-1] == pytest.approx(2 / (2 + 3))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CO2", "El Nino"])
def test_single_precision_on_a_real_record_does_not_drift(name, tmp_path):
    data = co2.load_pandas().data.co2 if name == "CO2" else elnino.load_pandas().data.iloc[:, 1:]
    record = textbook.filled(data.to_numpy().ravel())
    design = imsynth.ConvexSynthesizer(1, 10).minimize_error(record[: len(record) // 3])
    servo = Compiled(design.export_c(tmp_path), record[0])
    for h in (1, 10):
        run = imsynth.tracking_response(
            design, lambda z, k, h=h: h * (z - record[k]), record[0], len(record)
        )
        assert np.std(servo.replay(record, h) - run.iterates) < 0.002 * np.std(
            run.iterates - record
        )
    looped = np.append(record, record[::-1])
    early, late = (servo.replay(looped, 1, steps // len(looped)) for steps in (10**5, 10**6))
    assert np.abs(late - early).max() < 0.01 * np.std(early - looped)
