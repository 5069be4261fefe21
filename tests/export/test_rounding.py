"""What is certified after rounding, what is refused, and what is written."""

import dataclasses
import os
import pickle
import re

import control
import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer, InternalModelPlant
from imsynth._cli.commands import main

from ..helpers import closed_loop_radius
from .designs import KINDS, design_of, exported, harmonics, periodic


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_rounded_design_is_certified_at_nearly_the_same_rate(kind, tmp_path):
    design, report = design_of(kind), exported(kind, tmp_path)
    certificate = pickle.loads(pickle.dumps(report)).certificate
    assert certificate.verify()
    assert design.rate <= report.rate < design.rate + 0.02 * (1 - design.rate)
    assert (certificate.variation, type(certificate).__name__.removeprefix("Repetitive")) == (
        design.variation,
        type(design.certificate).__name__.removeprefix("Repetitive"),
    )
    assert len(report.harmonic_shifts) == len(design.certificate.angles)
    assert np.abs(report.harmonic_shifts).max() < 2e-7
    assert "tested, not proved" in str(report)


def test_the_certified_poles_are_those_of_the_numbers_in_the_file(tmp_path):
    report = exported("no integrator", tmp_path)
    rows = re.findall(r"^    \{(.*)\},$", report.files[1].read_text(), re.MULTILINE)
    sign, coupling, damping = np.array(
        [row.replace("f", "").split(",")[:3] for row in rows], np.float32
    ).T
    angles = np.sort(np.arccos(sign * (1 - coupling.astype(float) ** 2 / 2)))
    poles = report.certificate.algorithm.poles()
    assert not damping.any()
    np.testing.assert_allclose(np.abs(poles), 1, rtol=1e-15)
    np.testing.assert_allclose(np.sort(np.angle(poles))[2:], angles, rtol=1e-14)
    np.testing.assert_allclose(report.harmonic_shifts, angles - [0.5, 3.0], atol=1e-14)
    assert report.harmonic_shifts.all()
    assert max(closed_loop_radius(report.certificate.algorithm, h) for h in (1, 10)) < report.rate


@pytest.mark.slow
def test_the_cost_is_linear_in_the_order_and_constant_in_the_period(tmp_path):
    small, large = (harmonics(np.linspace(0.1, 2, n)).export_c(tmp_path) for n in (10, 40))
    assert large.multiplications <= 4 * small.multiplications < 4 * 6 * 20
    short, long = (periodic(n).export_c(tmp_path) for n in (50, 5000))
    assert (short.multiplications, short.constant_bytes) == (
        long.multiplications,
        long.constant_bytes,
    )


def test_too_little_precision_is_refused_with_a_remedy_that_works(tmp_path):
    synthesizer, plant = ConvexSynthesizer(1, 1e5), InternalModelPlant.from_harmonics([0, 0.3, 1])
    design = synthesizer.synthesize(plant)
    with pytest.raises(imsynth.InfeasibleError, match=r'sensitivity.*"float64".*slower rate'):
        design.export_c(tmp_path / "new")
    assert not (tmp_path / "new").exists()
    assert design.export_c(tmp_path, dtype=np.float64).certificate.verify()


@pytest.mark.parametrize("uncertainty", [None, 0.05])
def test_a_notch_that_rounding_moves_off_its_tone_is_refused(uncertainty, tmp_path):
    """At this rate the notch is only some thirty times as wide as the rounding of its angle."""
    plant = InternalModelPlant.from_harmonics([0.5], uncertainty=uncertainty)
    design = ConvexSynthesizer(1, 2).synthesize(plant, rate=1 - 3e-7)
    with pytest.raises(imsynth.InfeasibleError, match="of a harmonic"):
        design.export_c(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["no integrator", "set"])
def test_coefficients_with_no_certificate_are_refused(kind, tmp_path, monkeypatch):
    design_of(kind)
    monkeypatch.setattr(imsynth.Certificate, "verify", lambda _: False)
    with pytest.raises(imsynth.InfeasibleError, match="no certificate"):
        exported(kind, tmp_path)


def test_a_gain_beyond_single_precision(tmp_path):
    with pytest.raises(imsynth.InfeasibleError, match="beyond its range"):
        harmonics([0], ConvexSynthesizer(1e-40, 1e-39)).export_c(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"name": name}, "C identifier")
            for name in ["2nd", "a-b", "", "../x", "é", "_a", "a\n"]
        ),
        *(({"name": name}, "keyword or a standard header") for name in ["int", "class", "Math"]),
        ({"name": "a" * 29}, "28 characters"),
        ({"size": 0}, "at least 1"),
        ({"dtype": "float16"}, "float32"),
        ({"constraint": (1, 0)}, "crossed"),
        ({"constraint": "ball"}, "'prox'"),
        ({"constraint": (0, 1)}, "constrained=True"),
    ],
)
def test_bad_arguments_write_nothing(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        exported("lags", tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_bounds_are_rounded_inwards(tmp_path):
    text = exported("static", tmp_path, constraint=(-0.1, 0.1)).files[1].read_text()
    assert re.findall(r"SIZE\] = \{(.*)f\}", text) == ["-0.099999994", "0.099999994"]


def test_users_text_stays_inside_the_comment(tmp_path):
    text = "*/ int x; /* ??/ \\\nμ *\\\n/ {{ 7 * 7 }}"
    named = imsynth.analyze(control.tf(-0.1, [1, -1], True, name=text), 1, 10)
    for result in (named, dataclasses.replace(design_of("static"), notes=(text,))):
        header = result.export_c(tmp_path).files[0].read_text("ascii")
        comment, rest = header.split("*/", 1)
        assert ("int x" in comment, "int x" in rest, "7 * 7" in comment) == (True, False, True)
        assert not re.search(r"/\*|\?\?|\\", comment[2:])


def test_the_files_are_replaced_together_or_not_at_all(tmp_path):
    files = exported("static", tmp_path).files
    before = [file.read_text() for file in files]
    os.chmod(files[2], 0o444)
    with pytest.raises(PermissionError):
        exported("channel", tmp_path)
    assert [file.read_text() for file in files] == before
    assert sorted(tmp_path.iterdir()) == sorted(files)


def test_the_command(tmp_path, capsys):
    design_of("static").save(tmp_path / "design.json")
    command = ["export", str(tmp_path / "design.json"), str(tmp_path / "c"), "--name", "pump"]
    assert main([*command, "--size", "2", "--lower", "-1"]) == 0
    assert "operations a step" in capsys.readouterr().out
    assert "pump_set_bounds" in (tmp_path / "c" / "pump.h").read_text()
    assert main([*command, "--lower", "0", "--prox"]) == 2
