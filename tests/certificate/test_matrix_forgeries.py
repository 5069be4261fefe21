"""Each clause of a matrix controller's check refuses a forgery that the others would pass."""

import functools
from dataclasses import replace

import control
import numpy as np
import pytest

import imsynth
from imsynth._base.channel_set import Measured
from imsynth._base.systems import Matrices

from ..helpers import COUPLED, matrix_design

ANGLES = np.linspace(0.01, np.pi, 60)
INTEGRAL = control.ss(np.eye(2), -0.05 * np.linalg.inv(COUPLED.dcgain()), np.eye(2), 0, True)


def over_delays():
    return matrix_design("recovery", (0, 1)).certificate


@functools.cache
def with_data():
    data = control.frd(1.1 * COUPLED(np.exp(1j * ANGLES)), ANGLES)
    return imsynth.analyze(INTEGRAL, 0.8, 1.25, channel=[COUPLED, data]).certificate


def with_set(certificate, **changes):
    return replace(certificate, channels=replace(certificate.channels, **changes))


def changed(system, **matrices):
    return Matrices.of(system)._replace(**matrices).system(True, "G", "w", "z")


def test_the_originals_verify():
    assert (over_delays().flaw(), with_data().flaw()) == (None, None)


def test_feedthrough_that_the_channel_would_hide():
    true = with_data()
    forged = replace(true, algorithm=changed(true.algorithm, D=np.eye(2)))
    assert forged.flaw() == "the algorithm is not strictly proper"


def test_a_relative_uncertainty():
    assert "relative" in with_set(over_delays(), relative=Matrices.gain(0.1)).flaw()


def test_a_range_of_delays_that_is_not_listed():
    assert "every delay" in with_set(over_delays(), extra_delay=2).flaw()


def test_a_model_with_no_proof():
    true = over_delays()
    assert "lacks a proof" in replace(true, member_proofs=true.member_proofs[:1]).flaw()


def test_a_later_model_that_is_not_covered():
    true = over_delays()
    first, second = true.channels.models
    forged = with_set(true, models=(first, second._replace(C=3 * second.C)), extra_delay=0)
    assert "model 1: the analysis LMI" in forged.flaw()


@pytest.mark.parametrize(
    "forge",
    [
        lambda true: replace(true, rate=0.9 * true.rate),
        lambda true: replace(true, mu=0.2, L=true.L + true.mu - 0.2),
        lambda true: replace(true, mu=3 * true.mu, L=3 * true.L),
        lambda true: replace(true, recovery=-true.recovery),
        lambda true: replace(true, channel=changed(true.channel, C=-true.channel.C)),
        lambda true: replace(true, channel=changed(true.channel, D=np.eye(2))),
        lambda true: replace(true, algorithm=changed(true.algorithm, B=3 * true.algorithm.B)),
        lambda true: with_set(true, shared=Matrices.gain(3.0)),
    ],
    ids=["rate", "sector", "gain", "recovery", "nominal", "direct", "algorithm", "common factor"],
)
def test_each_part_of_the_loop_is_in_the_inequality(forge):
    assert "model 0: the analysis LMI" in forge(over_delays()).flaw()


def test_a_scale_that_is_not_positive():
    true = with_data()
    assert "model 0: the uncertainty's scale" in replace(true, scales=true.scales * [0, 1]).flaw()
    assert "response 0 is not positive" in replace(true, scales=true.scales * [1, -1]).flaw()


@pytest.mark.parametrize("factor", [-40, np.nan])
def test_one_measured_point_that_is_not_covered(factor):
    true = with_data()
    ((angles, values),) = true.channels.measured
    values = values.copy()
    values[3, :, 0] *= factor
    flaw = with_set(true, measured=(Measured(angles, values),)).flaw()
    assert f"response 0 at {angles[3]:.4g}" in flaw or (np.isnan(factor) and "malformed" in flaw)


def test_an_integrator_in_one_direction_only():
    leaky = changed(INTEGRAL, A=np.diag([1, 0.99]))
    analysis = imsynth.analyze(leaky, 0.8, 1.25, channel=COUPLED)
    assert analysis.missing == (0,)
    assert analysis.certificate.verify()
    assert "lacks the harmonics" in replace(analysis.certificate, angles=(0.0,)).flaw()


def test_the_certified_gain_is_the_circle_criterions():
    """For G = -g inv(C) / (z - 1), the rate is that of gradient descent with the step g."""
    gain = np.array([[1.0, 2], [-3, 1]])
    channel = control.ss([], [], [], gain, True)
    for g, rate in [(1.2, 0.8), (1.32, 0.98), (1.34, np.inf)]:
        G = control.ss(np.eye(2), -g * np.linalg.inv(gain), np.eye(2), 0, True)
        assert imsynth.analyze(G, 0.5, 1.5, channel=channel).rate == pytest.approx(rate, abs=3e-5)
