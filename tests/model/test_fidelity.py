"""The system that is certified has the frequency response of the one that was given."""

import control
import numpy as np
import pytest
import scipy.signal

import imsynth
from imsynth import ConvexSynthesizer, InternalModelPlant, MotionSpectrum
from imsynth._base import conversion, fidelity
from imsynth._base.systems import Matrices
from imsynth._channel import loop_channel as channel
from imsynth._motion import motion

ANGLES = np.linspace(0, np.pi, 200)
CIRCLE = np.exp(1j * ANGLES)
# The end taps of each are 1e-17 or less, where they should be 0.
TAPS = [
    scipy.signal.firwin(21, 0.5),
    scipy.signal.firwin(11, 0.5, window="hann"),
    scipy.signal.firwin(41, 0.1, window="blackman"),
]
LAG = control.tf(0.5, [1, -0.5], True)


def fir(taps):
    return control.tf(taps, np.eye(1, len(taps))[0], True)


def static(**options):
    return InternalModelPlant([[1]], **options)


@pytest.mark.parametrize("taps", TAPS, ids=len)
def test_a_windowed_filter_in_every_role(taps):
    given = fir(taps)
    expected = scipy.signal.freqz(taps, worN=ANGLES)[1]
    matrix = control.combine_tf([[given, 0 * LAG], [0 * LAG, given]])
    found = [
        static(channel=given).members[0](CIRCLE),
        static(channel=given * LAG).members[0](CIRCLE) / LAG(CIRCLE),
        static(uncertainty=0.1 * given).weight(CIRCLE) / 0.1,
        imsynth.lift(given, 1)(CIRCLE),
    ]
    if taps is TAPS[1]:
        found.append(static(channel=[given, 0.9 * given]).members[0](CIRCLE))
        found.append(static(channel=matrix).members[0](CIRCLE)[1, 1])
    np.testing.assert_allclose(found, [expected] * len(found), atol=1e-9)
    density = MotionSpectrum(given).density(ANGLES)
    np.testing.assert_allclose(density, np.abs(expected) ** 2, atol=1e-9)


def test_a_design_behind_a_windowed_filter_is_stable_behind_its_taps():
    design = ConvexSynthesizer(1, 2).synthesize(static(channel=fir(TAPS[0])), rate=0.97)
    tracker, memory = design.tracker(0.0), np.zeros(20)
    for _ in range(600):
        seen, memory = scipy.signal.lfilter(TAPS[0], 1, [2 * (tracker.z - 1)], zi=memory)
        tracker.step(seen[0])
    assert tracker.z == pytest.approx(1, abs=1e-6)


def test_a_long_filter_is_refused_before_its_roots_are_sought(monkeypatch):
    monkeypatch.delattr(np, "roots")
    with pytest.raises(ValueError, match="is 511, above the limit of 100"):
        static(channel=fir(np.ones(512)))


def test_coefficients_that_cannot_hold_a_narrow_filter_are_flagged():
    with pytest.warns(imsynth.GuaranteeWarning, match="second-order sections"):
        static(channel=control.tf(*scipy.signal.butter(8, 0.01), True))
    sections = scipy.signal.butter(8, 0.01, output="sos")
    parts = [control.tf(s[:3] * s[3:].sum() / s[:3].sum(), s[3:], True) for s in sections]
    cascade = control.series(*map(control.ss, parts))
    expected = scipy.signal.sosfreqz(sections, ANGLES)[1]
    np.testing.assert_allclose(static(channel=cascade).channel(CIRCLE), expected, atol=1e-6)


def test_rounding_in_a_deep_stop_band_is_no_difference():
    b, a = scipy.signal.butter(8, 0.05, "high")
    found = InternalModelPlant.from_harmonics([1], channel=control.tf(b, a, True)).channel(CIRCLE)
    np.testing.assert_allclose(found, scipy.signal.freqz(b, a, ANGLES)[1], atol=1e-6)


def test_a_narrow_resonance_is_not_reduced_away(monkeypatch):
    """The reduction is made to drop a mode that shows only within 1e-6 of its frequency."""
    c, s = (1 - 1e-6) * np.cos(1), (1 - 1e-6) * np.sin(1)
    A = np.array([[0.5, 0, 0], [0, c, -s], [0, s, c]])
    system = Matrices.strictly_proper(A, np.array([1, 1e-9, 0]), np.array([1.0, 1, 0]))
    monkeypatch.setattr(fidelity.slycot, "tb01pd", lambda n, m, p, *ABC, **_: (*ABC, 1))
    assert len(fidelity.minimal(system).A) == 3
    assert len(fidelity.minimal(system._replace(B=np.eye(3, 1))).A) == 1


def test_a_wrong_conversion_is_never_used(monkeypatch):
    wrong = Matrices.of(control.ss(1.001 * LAG))
    monkeypatch.setattr(conversion, "usual_realization", lambda _: control.ss(*wrong, True))
    monkeypatch.setattr(conversion, "from_roots", lambda *_: wrong)
    assert imsynth.lift(LAG, 1)(2.0) == pytest.approx(LAG(2.0), rel=1e-12)
    monkeypatch.setattr(fidelity.Response, "is_that_of", lambda *_, **__: False)
    with pytest.raises(ValueError, match="no realization of channel"):
        static(channel=LAG)


def test_wrong_zeros_are_never_used(monkeypatch):
    given = control.ss(control.tf(*scipy.signal.butter(6, 0.05), True))
    for module in (channel, motion):
        monkeypatch.setattr(module, "zeros_and_gain", lambda _: (np.array([0.3]), 1.0))
    np.testing.assert_array_equal(static(channel=given).channel.A, given.A)
    with pytest.raises(ValueError, match="zeros of the shaping filter"):
        MotionSpectrum(given)


def test_an_integrators_peak_hides_no_difference_elsewhere():
    given = fidelity.Response.of_fraction(np.ones(1), np.poly([1, 1, 1]))
    assert given.difference(given.values + 1e-4) == pytest.approx(8e-4, rel=0.01)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("side", ["B", "C"])
def test_a_signal_in_a_small_unit_keeps_its_modes(side, unit):
    """Of the three modes, only the last is hidden."""
    mixing = np.array([[1, 0.3, 0], [-0.2, 1, 0]])
    units = np.array([[1], [unit]])
    B, C = (np.eye(2, 3) * units, mixing) if side == "B" else (mixing, np.eye(2, 3) * units)
    system = Matrices(np.diag([0.5, 0.8, 1]), B.T, C, np.zeros((2, 2)))
    reduced = fidelity.minimal(system)
    assert sorted(np.linalg.eigvals(reduced.A)) == pytest.approx([0.5, 0.8])
    np.testing.assert_allclose(*(control.ss(*each, True)(2.0) for each in (reduced, system)))


def test_a_doubtful_channel_is_warned_of_once():
    with pytest.warns(imsynth.GuaranteeWarning, match="do not hold its frequency") as caught:
        static(channel=control.tf(*scipy.signal.butter(10, 0.02), True))
    assert len(caught) == 1
