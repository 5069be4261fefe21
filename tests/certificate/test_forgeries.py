"""Each clause of each check has a forgery that passes every other clause.

Most start from gradient descent with the step 0.1 at mu = 1 and L = 10, whose true rate is 0.9.
"""

import dataclasses
import math

import control
import numpy as np
import pytest

import imsynth
from benchmarks import audit
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant
from imsynth._base.systems import Matrices
from imsynth._certificate.quadratic import EndPoles, find_grid

DIRECT = control.ss([], [], [], 1, True)
DESCENT = control.ss(1, -0.1, 1, 0, True)
CLAIM = (DESCENT, DIRECT, 1.0, 10.0, 0.95, (0.0,), "general", 1)
BY_LMI = imsynth.LMICertificate(*CLAIM, np.ones(1), np.array([[90.0]]))
BY_PHASE = imsynth.QuadraticCertificate(*CLAIM[:6], "quadratic", 1, np.linspace(0, math.pi, 200))


def refused(certificate, reason, **changes):
    """The certificate holds, and with these changes it is refused for this reason."""
    assert certificate.flaw() is None
    forged = dataclasses.replace(certificate, **changes)
    assert reason in (forged.flaw() or "accepted")
    assert forged.verify() is False


def with_mode(pole):
    """Gradient descent beside a mode that the gradient does not drive."""
    A = np.diag([1, pole])
    return control.ss(A, [[-0.1], [0]], [[1, 0]], 0, True, remove_useless_states=False)


def test_a_rate_of_one_or_more():
    refused(BY_LMI, "0 < rate < 1", rate=1.0)


def test_a_negative_rate():
    """The LMI depends on the square of the rate alone."""
    refused(BY_LMI, "0 < rate < 1", rate=-0.95)


def test_curvatures_in_the_wrong_order():
    refused(BY_PHASE, "mu < L", mu=10.0, L=1.0)


def test_a_curvature_that_is_not_positive():
    leaky = control.ss(0.5, -0.1, 1, 0, True)
    refused(dataclasses.replace(BY_PHASE, algorithm=leaky, angles=()), "0 < mu", mu=-1.0)


def test_an_infinite_curvature():
    refused(BY_LMI, "0 < mu < L", L=math.inf)


def test_an_algorithm_with_feedthrough():
    """No other clause reads D."""
    refused(BY_LMI, "strictly proper", algorithm=control.ss(1, -0.1, 1, 5, True))


def test_an_algorithm_that_is_not_finite():
    refused(BY_PHASE, "not finite", algorithm=control.ss(np.inf, -0.1, 1, 0, True))


def test_matrices_of_the_wrong_kind():
    refused(BY_LMI, "malformed", algorithm=control.append(DESCENT, DESCENT))


@pytest.mark.parametrize("angles", [(0.0, 0.5), (0.0, 0.0)], ids=["absent", "not repeated"])
def test_a_harmonic_that_the_loop_lacks(angles):
    refused(BY_LMI, "lacks the harmonics", angles=angles)


def test_a_storage_that_is_not_positive():
    """A negative storage falls along an unstable mode, so the LMI itself holds."""
    honest = dataclasses.replace(BY_LMI, algorithm=with_mode(0.5), X=np.diag([90.0, 1]))
    refused(honest, "not positive definite", algorithm=with_mode(2), X=np.diag([90.0, -1]))


def test_a_storage_that_is_not_symmetric():
    """A Cholesky factorization reads one triangle, and the LMI reads the symmetric part."""
    honest = dataclasses.replace(BY_LMI, algorithm=with_mode(0.5), X=np.diag([90.0, 1]))
    refused(honest, "symmetric", X=np.array([[90, 1e-3], [0, 1]]))


def test_a_storage_of_the_wrong_size():
    refused(BY_LMI, "of size 1", X=90 * np.eye(2))


def test_a_storage_that_does_not_fall():
    refused(BY_LMI, "does not hold", rate=0.89)


def test_an_inequality_that_holds_only_within_rounding():
    """The mode is one unit in the last place inside the rate, so its storage falls by 2e-16."""
    honest = dataclasses.replace(BY_LMI, algorithm=with_mode(0.9499), X=np.diag([90.0, 1]))
    refused(honest, "does not hold", algorithm=with_mode(np.nextafter(0.95, 0)))


@pytest.fixture(scope="module")
def with_lag():
    """Gradient descent's certificate with a weak lag of 1."""
    psi = imsynth.ZamesFalbMultiplier(coefficients=[1, -0.1])
    return imsynth.analyze(DESCENT, 1, 10, multiplier=psi).certificate


def test_a_positive_tap():
    faint = dataclasses.replace(BY_LMI, coefficients=np.array([1, -1e-6]), X=np.diag([1e-4, 90]))
    refused(faint, "not a Zames-Falb", coefficients=np.array([1, 1e-6]))


def test_taps_whose_sum_is_positive_only_without_the_rate():
    """Here the sum sets the rate, and the LMI has room for a slightly larger tap."""
    psi = imsynth.ZamesFalbMultiplier(coefficients=[1, -0.8])
    honest = imsynth.analyze(imsynth.triple_momentum(1, 10), 1, 10, multiplier=psi).certificate
    taps = np.array([1, -honest.rate * (1 + 1e-12)])
    assert taps.sum() > 0.1
    refused(honest, "not a Zames-Falb", coefficients=taps)


@pytest.mark.parametrize("weight", [0.0, -1.0])
def test_a_sector_whose_weight_is_not_positive(weight):
    """Its inequality cannot hold either, but the reason names the cause."""
    refused(BY_LMI, "multiplier", coefficients=np.array([weight]))


@pytest.mark.parametrize("period", [2, None])
def test_a_lag_that_is_no_multiple_of_the_period(with_lag, period):
    refused(with_lag, "lags do not cover", period=period)
    assert dataclasses.replace(with_lag, period=period, variation="translation").verify()


def test_a_class_that_does_not_exist():
    refused(BY_LMI, "variation='convex'", variation="convex")


def test_a_proof_for_quadratics_that_claims_more():
    refused(BY_PHASE, "only quadratics", variation="general")


@pytest.mark.parametrize("part", [slice(1, None), slice(-1), slice(1), None])
def test_a_grid_that_leaves_frequencies_out(part):
    refused(BY_PHASE, "from 0 to pi", grid=BY_PHASE.grid[part])


def test_a_grid_that_turns_back():
    refused(BY_PHASE, "phase condition", grid=np.insert(BY_PHASE.grid, 5, BY_PHASE.grid[3]))


def test_a_grid_too_coarse_to_bound_the_phase():
    """The phase is 0 at both ends, so only the bound on its curvature objects."""
    refused(BY_PHASE, "phase condition", grid=np.array([0, math.pi]))


def test_a_pole_outside_the_rate_that_leaves_the_phase_alone():
    refused(BY_PHASE, "pole has modulus 2", algorithm=with_mode(2))


def test_a_pole_nearer_the_rate_than_a_double_one_can_be_computed():
    refused(BY_PHASE, "pole has modulus", algorithm=with_mode(0.95 - 1e-8))


def test_a_locus_that_leaves_the_circle_between_mu_and_L():
    at_mu, at_L = np.poly([0.9, 0.9, 0.9]), np.poly([0.9j, -0.9j, -0.9])
    assert np.abs(np.roots((9 * at_mu + at_L) / 10)).max() > 1
    numerator = (at_mu - at_L) / 9
    G = control.ss(control.tf(numerator, at_mu + numerator, True))
    refused(BY_PHASE, "phase condition", algorithm=G, angles=(), grid=np.linspace(0, math.pi, 5000))


def test_poles_that_rounding_moves_across_the_rate():
    """A hidden pole of multiplicity 8 is computed some 0.01 off, and differently in each order."""
    jordan, reasons = 0.93 * np.eye(8) + np.eye(8, k=1), set()
    for seed in range(12):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(8, 8)))[0]
        channel = control.ss(turn @ jordan @ turn.T, 0 * turn[:, :1], 0 * turn[:1], 1, True)
        poles = EndPoles.of(Matrices.of(DESCENT).behind(Matrices.of(channel)), 1, 10)
        rate = poles.radius + 1e-6
        forged = dataclasses.replace(BY_PHASE, channel=channel, grid=find_grid(poles, rate))
        assert dataclasses.replace(forged, rate=0.99, grid=find_grid(poles, 0.99)).verify()
        reasons.add((dataclasses.replace(forged, rate=rate).flaw() or "")[:14])
    assert "rounding moves" in reasons


def ring(**changes):
    """The certificate for period 40, with some of its fields replaced."""
    plant = InternalModelPlant(ExosystemModel.from_period(40), delay=2)
    whole = ConvexSynthesizer(1, 10).synthesize(plant).certificate
    assert whole.verify()
    own = {name[5:]: changes.pop(name) for name in list(changes) if name.startswith("copy_")}
    vars(whole).update(changes, copy=dataclasses.replace(whole.copy, **own))
    return whole


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"copy_X": -np.eye(3)}, "not positive definite"),
        ({"mu": 0.5}, "other objectives"),
        ({"L": 20.0}, "other objectives"),
        ({"variation": "translation"}, "other objectives"),
        ({"copy_angles": ()}, "not for a static problem"),
        ({"rate": 0.9}, "slower than the claim"),
        ({"rate": 1.5}, "slower than the claim"),
        ({"rate": -0.999}, "slower than the claim"),
        ({"delay": 40}, "delay is not shorter"),
        ({"delay": -1}, "delay is not shorter"),
        ({"period": 80}, "lags do not cover"),
        ({"period": None}, "lags do not cover"),
    ],
)
def test_a_long_period(changes, reason):
    assert reason in (ring(**changes).flaw() or "accepted")


@pytest.mark.parametrize(
    "channel", [control.ss([], [], [], 0.99, True), control.ss(0, 0.01, 0.01, 1, True)]
)
def test_a_long_period_whose_copy_is_proved_behind_a_channel(channel):
    whole = ring(rate=0.9999)
    static = InternalModelPlant.from_harmonics([0], channel=channel)
    vars(whole)["copy"] = imsynth.analyze(DESCENT, 1, 10, static).certificate
    assert "not for a static problem" in (whole.flaw() or "accepted")


def test_a_long_period_whose_dense_algorithm_was_changed():
    whole = ring()
    whole.algorithm.B[0] *= 2
    assert "no longer those of its copies" in (whole.flaw() or "accepted")


def test_the_honest_certificate_holds_in_80_digits():
    plant = InternalModelPlant.from_harmonics([0])
    assert audit.exact_lmi_holds(imsynth.Design(BY_LMI, plant, "cvxopt", "pick"))
