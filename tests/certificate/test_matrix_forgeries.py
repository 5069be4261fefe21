"""Each clause of a matrix controller's check refuses a forgery that the others would pass."""

import functools
from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.optimize

import imsynth
from imsynth._base.channel_set import Measured, Scaling
from imsynth._base.systems import Matrices
from imsynth._certificate.matrix import controller_side, inequality_for
from imsynth._channel.channel import given_channel
from imsynth._channel.square import SquareChannel
from imsynth._proof.matrix_proof import MatrixProver
from imsynth._proof.prover import Claim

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


@functools.cache
def with_everything(unit=0.02):
    """Two models and two responses behind a delay, in unlike units, and with recovery.

    The nominal model has feedthrough. No two of the matrices commute, and no two scales are alike.
    """
    units = Scaling(np.array([1, unit]), np.array([0.001, 1]))

    def in_users_units(system):
        return units.undone.of_channel(Matrices.of(system)).system(True, "P", "u", "y")

    mixing = np.array([[0.9, 0.1], [-0.1, 1.1]])
    models = [in_users_units(each) for each in (COUPLED, 0.6 * COUPLED * mixing)]
    data = [control.frd(g * models[0](np.exp(1j * ANGLES)), ANGLES) for g in (1.2, 0.8)]
    channel, _ = given_channel(1, [*models, *data], None, True)
    nominal = Matrices.of(in_users_units(changed(COUPLED, D=0.1 * mixing)))
    G = units.undone.of_controller(Matrices.of(INTEGRAL)).system(True, "G", "w", "z")
    claim = Claim(G, None, 0.7, 1.1, 1.0, (0.0,), "general", None)
    recovery = units.inputs[:, None] * [[-0.02, 0.05], [0.03, -0.01]]
    loop = MatrixProver(claim, SquareChannel(channel.scaled(units), 2), nominal, recovery)
    return loop.certified(1e-4)


@functools.cache
def of_three_lags():
    eye = np.eye(3)
    lags = control.ss(0.2 * eye, 0.8 * eye, eye, 0, True)
    data = control.frd(lags(np.exp(1j * ANGLES)), ANGLES)
    G = control.ss(eye, -0.1 * eye, eye, 0, True)
    return imsynth.analyze(G, 0.5, 1.5, channel=[lags, data]).certificate


def supply(true, scale, z, v, d):
    """The terms of the prox and of the sector, for signals that are rows in the user's units."""
    z, v, d = (signal / true.scaling.inputs[:, None] for signal in (z, v, d))
    q = (true.L - true.mu) / (true.L + true.mu)
    prox = z.conj().T @ (v - z)
    return prox + prox.conj().T + scale * (q**2 * z.conj().T @ z - d.conj().T @ d)


def level(true, scale, angle, value):
    """The most that the supply can be at one frequency, from the equations of the loop."""
    point = np.exp(1j * angle)
    z, d = np.vsplit(np.diag(np.tile(true.scaling.inputs, 2)), 2)
    G = (true.L + true.mu) / 2 * true.algorithm(point)
    nominal = true.channel(point)
    v0 = np.linalg.solve(np.eye(2) - G @ nominal, G @ (value / point @ (z + d) - nominal @ z))
    x = np.linalg.solve(point * np.eye(2) - true.channel.A, true.channel.B @ (z - v0))
    return np.linalg.eigvalsh(supply(true, scale, z, v0 + true.recovery @ x, d))[-1]


def with_point(true, response, point, value):
    measured = list(true.channels.measured)
    angles, values = measured[response]
    measured[response] = Measured(angles, values.copy())
    measured[response].values[point] = value
    return with_set(true, measured=tuple(measured))


def test_the_inequality_is_that_of_the_loops_equations():
    true = with_everything()
    G, nominal, member = true.algorithm, true.channel, true.channels.channel(1)
    units = np.concatenate([np.ones(8), true.scaling.inputs, true.scaling.inputs])
    x_G, x, x_member, z, d = np.vsplit(np.diag(units), [2, 4, 8, 10])
    v0 = G.C @ x_G
    unexplained = member.C @ x_member - nominal.C @ x - nominal.D @ (z - v0)
    after = [
        G.A @ x_G + (true.L + true.mu) / 2 * G.B @ unexplained,
        nominal.A @ x + nominal.B @ (z - v0),
        member.A @ x_member + member.B @ (z + d),
    ]
    after, before = np.vstack(after) / true.rate, np.eye(8, 12)
    X = np.cov(np.random.default_rng(0).normal(size=(8, 20)))
    due = after.T @ X @ after - before.T @ X @ before
    due += supply(true, 3.0, z, v0 + true.recovery @ x, d)
    controller = controller_side(true, true.recovery, true.scaling)
    inequality = inequality_for(true, controller, true.scaling.of_channel(member), 3.0)
    np.testing.assert_allclose(inequality.change(X, None)[0], due, atol=1e-10)


@pytest.mark.parametrize("response", [0, 1])
@pytest.mark.parametrize("point", [0, 3, 20, 59])
def test_a_measured_point_a_hair_either_side_of_the_condition(response, point):
    true = with_everything()
    value = true.channels.measured[response].values[point]
    direction = np.random.default_rng(point).normal(size=(2, 2, 2)) @ [1, 1j]
    direction *= true.scaling.outputs[:, None] / true.scaling.inputs
    scale = true.scales[2 + response]
    edge = scipy.optimize.brentq(
        lambda step: level(true, scale, ANGLES[point], value + step * direction), 0, 1e3
    )
    assert with_point(true, response, point, value + 0.99999 * edge * direction).verify()
    flaw = with_point(true, response, point, value + 1.00001 * edge * direction).flaw()
    assert f"fails for measured response {response} at {ANGLES[point]:.4g} rad" in flaw


@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("scale", [1e-9, 1e9, 0, -1, np.inf, np.nan])
def test_each_member_is_checked_with_its_own_scale(index, scale):
    true = with_everything()
    flaw = replace(true, scales=np.where(np.arange(4) == index, scale, true.scales)).flaw()
    assert ["model 0", "model 1", "response 0", "response 1"][index] in flaw
    assert ("not positive" in flaw) == (not scale > 0 or (index < 2 and scale == np.inf))


def test_a_small_scale_is_a_valid_one():
    true = of_three_lags()
    assert replace(true, scales=np.append(true.scales[0], 0.9)).verify()


@pytest.mark.parametrize("variable", range(3))
def test_data_that_fail_in_one_direction_of_three(variable):
    true = of_three_lags()
    value = true.channels.measured[0].values[0] * np.where(np.arange(3) == variable, -1, 1)
    assert "fails for measured response 0" in with_point(true, 0, 0, value).flaw()


@pytest.mark.parametrize(("gain", "holds"), [(1, True), (3, True), (-1, False), (30, False)])
def test_scalar_data_act_alike_on_each_variable(gain, holds):
    square = of_three_lags()
    ((angles, values),) = square.channels.measured
    lag = Matrices(*(matrix[:1, :1] for matrix in square.channels.models[0]))
    scalar = with_set(square, models=(lag,), measured=(Measured(angles, gain * values[:, :1, :1]),))
    assert with_set(square, measured=(Measured(angles, gain * values),)).verify() is holds
    assert scalar.verify() is holds


def test_a_condition_that_is_only_semidefinite(monkeypatch):
    true = with_data()
    semidefinite = np.tile(np.diag([-1.0, 0]), (len(ANGLES), 1, 1))
    monkeypatch.setattr("imsynth._certificate.matrix.condition_matrix", lambda *_: semidefinite)
    assert "fails for measured response 0" in true.flaw()


@pytest.mark.parametrize("count", [0, 2, 3, 5])
def test_too_few_scales_or_too_many(count):
    true = with_everything()
    assert "one scale for each" in replace(true, scales=np.resize(true.scales, count)).flaw()


@pytest.mark.parametrize("responses", [0, 2])
def test_a_set_with_no_model_proves_nothing(responses):
    true = with_everything()
    forged = with_set(true, models=(), measured=true.channels.measured[:responses])
    forged = replace(forged, rate=0.01, member_proofs=(), scales=true.scales[2 : 2 + responses])
    assert "no model" in forged.flaw()


@pytest.mark.parametrize(
    "cut",
    [
        lambda angles, values: (angles[:0], values[:0]),
        lambda angles, values: (angles[-1:], values[-2:]),
        lambda angles, values: (angles[-2:], values[-1:]),
        lambda angles, values: (angles[-1:], values[-1:, :1]),
    ],
    ids=["no data", "one frequency for all", "one matrix for all", "one row for all"],
)
def test_data_that_do_not_match_their_frequencies(cut):
    true = with_everything()
    first, second = true.channels.measured
    forged = with_set(true, measured=(first, Measured(*cut(*second))))
    assert "response 1 lacks one matrix" in forged.flaw()


@pytest.mark.parametrize("angle", [2 * np.pi + 0.01, -0.01])
def test_a_frequency_outside_the_band_is_checked_all_the_same(angle):
    true = with_everything()
    angles, values = true.channels.measured[0]
    outside = Measured(np.append(angles, angle), np.concatenate([values, -values[:1]]))
    forged = with_set(true, measured=(outside, true.channels.measured[1]))
    assert f"response 0 at {angle:.4g}" in forged.flaw()


@pytest.mark.parametrize("number", [np.nan, np.inf])
def test_data_that_are_not_finite(number):
    true = with_everything()
    first, (angles, values) = true.channels.measured
    assert not with_point(true, 1, 5, values[5] + np.diag([number, 0])).verify()
    assert not with_set(true, measured=(first, Measured(angles + number, values))).verify()


@pytest.mark.parametrize("side", Scaling._fields)
@pytest.mark.parametrize("units", [[1, 0], [1, -1], [1, np.nan], [1], [1, 1, 1]])
def test_units_that_are_none(side, units):
    true = with_everything()
    forged = replace(true, scaling=true.scaling._replace(**{side: np.array(units, float)}))
    assert "positive unit" in forged.flaw()


def test_the_proof_is_for_its_own_units_only():
    assert "model 0: the analysis LMI" in replace(with_everything(), scaling=None).flaw()


@pytest.mark.parametrize("unit", [1e-6, 1e-12])
def test_the_internal_model_is_sought_in_those_units(unit):
    true = with_everything(unit)
    assert true.verify()
    assert "lacks the harmonics" in replace(true, angles=(0.0, 0.0)).flaw()


def test_the_originals_verify():
    assert [each().flaw() for each in (with_everything, over_delays, with_data)] == [None] * 3


def test_feedthrough_that_the_channel_would_hide():
    true = with_data()
    forged = replace(true, algorithm=changed(true.algorithm, D=np.diag([0, 1.0])))
    assert forged.flaw() == "the algorithm is not strictly proper"


def test_a_relative_uncertainty():
    assert "relative" in with_set(over_delays(), relative=Matrices.gain(0.1)).flaw()


def test_a_range_of_delays_that_is_not_listed():
    assert "every delay" in with_set(over_delays(), extra_delay=2).flaw()


@pytest.mark.parametrize("count", [1, 3])
def test_too_few_proofs_or_too_many(count):
    true = over_delays()
    assert "lacks a proof" in replace(true, member_proofs=(2 * true.member_proofs)[:count]).flaw()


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
