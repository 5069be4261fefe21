"""The export in someone's firmware: their files, their build, and their compiler flags."""

import subprocess

import control
import numpy as np
import pytest

import imsynth
from benchmarks.compiled import STRICT, Compiled

from .designs import design_of, exported
from .test_compiled import WITH_TEST, run

FAST = ["-O0 -ffast-math", "-Og -ffast-math", "-Os -ffinite-math-only", "-Ofast"]
OLD_SOURCE = """/*
 * servo.c: see servo.h for the interface and the guarantee.
 *
 * A filter here is a chain of sections.
 */
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def refused(folder, message, **options):
    before = contents(folder)
    with pytest.raises(FileExistsError, match=message):
        exported("static", folder, **options)
    assert contents(folder) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["servo.h", "servo.c", "servo_test.c"])
@pytest.mark.parametrize("text", [b"", b"int servo_angle;\n", b"\xe9\x00"])
def test_a_file_of_the_users_stays(name, text, tmp_path):
    (tmp_path / name).write_bytes(text)
    refused(tmp_path, f"{name} already exists, and was not written")


@pytest.mark.parametrize(("first", "second"), [("pump_test", "pump"), ("pump", "pump_test")])
def test_another_export_stays(first, second, tmp_path):
    exported("static", tmp_path, name=first)
    refused(tmp_path, "pump_test.c", name=second)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("place", ["#include", "/* imsynth replaces", None])
def test_an_export_that_was_edited_stays(index, place, tmp_path):
    path = exported("static", tmp_path).files[index]
    text = path.read_text()
    path.write_text(text.replace(place, f"int mine;\n{place}") if place else text + "int mine;")
    refused(tmp_path, "was edited")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_an_earlier_export_is_replaced_however_it_was_saved(encoding, tmp_path):
    for path in exported("static", tmp_path).files:
        path.write_text(path.read_text().replace("    ", "\t"), encoding, newline="\r\n")
    assert "servo_set_bounds" not in exported("lags", tmp_path).files[0].read_text("ascii")


def test_an_export_of_release_0_3_is_replaced(tmp_path):
    (tmp_path / "servo.c").write_text(OLD_SOURCE)
    assert "servo_step" in exported("static", tmp_path).files[1].read_text()


@pytest.mark.parametrize("own_main", [False, True])
def test_a_build_of_every_file_runs_the_firmware(own_main, tmp_path, compiler):
    """As on Arduino, the firmware's main lies in a library. It has a prox of its own."""
    exported("close poles", tmp_path)
    prox = "void servo_prox(servo_real *v, servo_real step) { *v += 0 * step; }"
    main = "int main(void) { return %s; }" % ("7 + servo_self_test()" if own_main else "7")
    (tmp_path / "core.c").write_text(f'#include "servo.h"\n{main}\n{"" if own_main else prox}')
    flags = ["-DSERVO_SELF_TEST", "-DSERVO_OWN_MAIN"] * own_main
    run(tmp_path, compiler, *flags, "-c", "core.c")
    run(tmp_path, "ar", "rc", "core.a", "core.o")
    run(tmp_path, compiler, *flags, *STRICT, "servo.c", "servo_test.c", "core.a", "-o", "t")
    assert subprocess.run(["./t"], cwd=tmp_path, capture_output=True).returncode == 7


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("flags", FAST)
def test_no_nan_gets_in_under_fast_math(flags, dtype, tmp_path, compiler):
    report = exported("static", tmp_path, dtype=dtype)
    servo = Compiled(report, np.nan, flags=flags.split())
    for bad in (np.nan, np.inf, -np.inf):
        assert [servo.step(bad), servo.step(0.0, bad, 1), servo.step(0.0, 0, bad)] == [1, 1, 1]
    assert [servo.set_bounds(np.nan, None), servo.set_bounds(np.inf, None)] == [1, 1]
    assert (servo.step(0.0), servo.z[0]) == (0, 0)
    run(tmp_path, compiler, *flags.split(), *WITH_TEST, "-o", "t")
    assert "0 failures" in run(tmp_path, "./t")


@pytest.mark.usefixtures("compiler")
def test_a_prox_that_fails_once_does_no_lasting_harm(tmp_path):
    prox = """void servo_prox(servo_real *v, servo_real step)
        { static int calls; if (++calls == 3) *v = (step - step) / 0; }"""
    servo = Compiled(exported("channel", tmp_path, size=1, constraint="prox"), 0.0, prox)
    assert [servo.step(0.0) for _ in range(9)] == [0, 1] + [0] * 7
    assert servo.z[0] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"], "export it as float32"),
        (["-fsingle-precision-constant", "-Werror"], "constant"),
    ],
)
def test_a_double_of_32_bits_does_not_compile(flags, message, tmp_path, compiler):
    exported("static", tmp_path, dtype="float64")
    command = [compiler, *flags, "-c", "servo.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode
    assert message in done.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("compiler")
@pytest.mark.parametrize("flags", ["-O2", "-Ofast"])
@pytest.mark.parametrize("pole", [1, -1, 1 - 1e-6])
def test_a_slow_integrator_does_not_stall(pole, flags, tmp_path):
    """Without compensation it stops where its step falls below 3e-8, which is 0.6% short."""
    gain = -5e-6 * np.sign(pole)
    analysis = imsynth.analyze(control.tf(gain, [1, -pole], True), 1, 2)
    servo = Compiled(analysis.export_c(tmp_path), 0.0, flags=[flags])
    point = np.sign(pole)
    record = np.append(0, point ** np.arange(1, 4_000_000))
    expected = -gain / (point - pole - gain) * record[-1]
    assert servo.replay(record, 1)[-1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.usefixtures("compiler")
def test_a_slow_resonator_does_not_stall(tmp_path):
    plant = imsynth.InternalModelPlant.from_harmonics([0.001])
    report = imsynth.ConvexSynthesizer(1, 2).synthesize(plant, rate=1 - 5e-6).export_c(tmp_path)
    record = np.sin(report.certificate.angles[0] * np.arange(4_000_000))
    errors = Compiled(report, 0.0).replay(record, 1) - record
    assert np.abs(errors[-7000:]).max() < report.dead_band < 1e-4


def test_a_dead_band_that_compensation_cannot_remove_is_flagged(tmp_path):
    plant = imsynth.InternalModelPlant.from_harmonics([np.pi / 3])
    design = imsynth.ConvexSynthesizer(1, 2).synthesize(plant, rate=1 - 5e-7)
    with pytest.warns(imsynth.AccuracyWarning, match="so slow.*float64"):
        design.export_c(tmp_path)
    assert design.export_c(tmp_path, dtype="float64").dead_band < 1e-8


def test_a_quick_loop_pays_nothing_for_compensation(tmp_path):
    report = imsynth.analyze(control.tf(-0.01, [1, -1], True), 1, 2).export_c(tmp_path)
    assert report.dead_band == pytest.approx(2**-24 / 0.01)
    assert report.state_bytes == 8


def test_numpys_print_options_do_not_reach_the_c(tmp_path):
    design_of("channel").export_c(tmp_path / "usual")
    with np.printoptions(legacy="1.13", precision=3):
        design_of("channel").export_c(tmp_path / "legacy")
    assert contents(tmp_path / "usual") == contents(tmp_path / "legacy")
