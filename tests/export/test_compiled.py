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


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_self_test_passes_under_the_sanitizers(kind, dtype, tmp_path, compiler):
    exported(kind, tmp_path, name="axis_2", dtype=dtype)
    run(tmp_path, compiler, "-std=c99", *STRICT, *SANITIZED, "axis_2.c", "axis_2_test.c", "-o", "t")
    assert re.fullmatch(r"axis_2: [1-9]\d* values checked, 0 failures\n", run(tmp_path, "./t"))


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_cpp_too_with_no_library_call_and_no_global_state(kind, tmp_path, compiler):
    exported(kind, tmp_path, size=3 if kind == "channel" else 40)
    for level in ("-O0", "-O3"):
        run(tmp_path, compiler, "-std=c99", *STRICT, level, "-fno-stack-protector", "-c", "servo.c")
        symbols = [line.split()[-2:] for line in run(tmp_path, "nm", "servo.o").splitlines()]
        assert [name for sort, name in symbols if sort not in "tTrR"] in ([], ["servo_prox"])
        assert all(name.startswith("servo_") for sort, name in symbols if sort in "TR")
    if cpp := shutil.which("c++"):
        run(tmp_path, cpp, "-x", "c++", *STRICT, "-fsyntax-only", "servo.c", "servo_test.c")


def test_the_self_test_notices_a_wrong_coefficient(tmp_path, compiler):
    source = exported("by error", tmp_path).files[1]
    source.write_text(re.sub(r"input \*= (\S+);", r"input *= 1.02f * \1;", source.read_text()))
    run(tmp_path, compiler, "servo.c", "servo_test.c", "-o", "t")
    assert subprocess.run(["./t"], cwd=tmp_path, capture_output=True).returncode == 1


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"close poles", "long period with lags"}))
def test_the_certificate_is_about_what_the_c_computes(kind, tmp_path):
    report = exported(kind, tmp_path, size=1, dtype="float64", constraint=None)
    servo, inputs = Compiled(report, 0.0), np.random.default_rng(0).normal(size=120)
    expected = control.forced_response(report.certificate.algorithm, U=inputs).outputs
    outputs = [0.0] + [servo.step(w) or servo.z[0] for w in inputs[:-1]]
    np.testing.assert_allclose(outputs, expected, atol=1e-11 * np.abs(expected).max())
    assert len(servo.state) == report.state_bytes


@pytest.mark.parametrize("kind", ["static", "channel", "long period", "by error", "set"])
def test_a_closed_loop_with_moving_bounds_losses_and_a_handover(kind, tmp_path):
    design, rng = design_of(kind), np.random.default_rng(0)
    report = exported(kind, tmp_path, size=2, constraint=(-0.5, 0.75))
    servo, tracker = Compiled(report, [2, 0.25]), design.tracker([2, 0.25], (-0.5, 0.75))
    assert len(servo.state) == report.state_bytes
    A, B, C, D = control.ssdata(design.certificate.channel)
    states = np.zeros((2, len(A), 2))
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
        arriving = [(C @ x + D * w)[0] for x, w in zip(states, gradients, strict=True)]
        states = [A @ x + B * w for x, w in zip(states, gradients, strict=True)]
        lost = k % 100
        given = {0: None, 1: [0, np.nan], 2: [-np.inf, 0]}.get(lost, arriving[0])
        assert servo.step(given, **manual) == (lost in (1, 2))
        tracker.step(None if lost < 3 else arriving[1], **manual)


def test_a_bad_handover_is_a_lost_sample(tmp_path):
    servo = Compiled(exported("static", tmp_path), 0.5)
    for applied, curvature in [(np.nan, 1), (0, 0), (0, np.nan), (0, np.inf)]:
        assert (servo.step(1.0, applied, curvature), servo.z[0]) == (1, 0.5)
    assert (servo.set_bounds(np.nan, None), servo.z[0]) == (1, 0.5)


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
