"""Each clause of the check for a set of channels has a forgery that passes every other clause."""

import dataclasses
import functools

import control
import numpy as np
import pytest
import scipy.optimize

import imsynth
from benchmarks.uncertain_problems import coupled
from imsynth import InternalModelPlant
from imsynth._base.channel_set import (
    AdditiveWeight,
    ChannelSet,
    Measured,
    at_each_delay,
    of_size,
    responses_at_each_delay,
)
from imsynth._base.systems import Matrices
from imsynth._certificate.robust import is_constrained
from imsynth._channel.cover import Cover
from imsynth._proof.robust_proof import RobustProver

from .test_forgeries import BY_LMI, refused

GAINS = [control.ss([], [], [], gain, True) for gain in (0.8, 1.2)]
ONE = Matrices.gain(1.0)


@functools.cache
def certified(kind):
    """Gradient descent over gains near 1, for mu = 1 and L = 3."""
    options = {
        "list": {"channel": GAINS},
        "weight": {"uncertainty": 0.2},
        "both": {"channel": GAINS, "uncertainty": 0.1},
        "delays": {"delay": (0, 1)},
    }
    plant = InternalModelPlant([[1]], **options[kind])
    return imsynth.analyze(control.ss(1, -0.2, 1, 0, True), 1, 3, plant).certificate


def with_set(certificate, reason, **changes):
    refused(certificate, reason, channels=dataclasses.replace(certificate.channels, **changes))


def data(value):
    return (Measured(np.array([0.5, 1.0]), np.array([[[1.0]], [[value]]], complex)),)


def test_the_rate_is_that_of_the_lowest_gain():
    """The slowest loop has the gain 0.8 and the curvature 1."""
    assert certified("weight").rate == pytest.approx(1 - 0.2 * 0.8, abs=2e-5)


def test_a_rate_that_only_the_nominal_loop_has():
    refused(certified("weight"), "LMI does not hold", rate=0.82)


def test_a_class_that_it_is_not_for():
    refused(certified("list"), "not for variation", variation="anything")


def test_a_channel_that_is_not_the_nominal_one():
    """The inequality reads the set, and only the internal model's check reads the channel."""
    refused(certified("list"), "not the nominal one", channel=GAINS[0])


def test_a_scale_that_is_not_positive():
    refused(certified("list"), "scale is not positive", scale=-1.0)


def test_a_constraint_that_was_not_paid_for():
    refused(certified("weight"), "LMI does not hold", constrained=True)


def test_a_model_outside_the_ball():
    models = (Matrices.gain(0.8), Matrices.gain(1.25))
    with_set(certified("list"), "cover model 1", models=models)


def test_a_model_without_a_proof():
    certificate = certified("list")
    models = (*certificate.channels.models, Matrices.gain(5.0))
    with_set(certificate, "lacks a proof", models=models)


def test_a_model_that_is_covered_on_the_unit_circle_but_not_at_the_rate(monkeypatch):
    """The search is made to use the ball of a circle near 1, and to skip its own check."""
    fitted = Cover.ball
    with monkeypatch.context() as patch:
        patch.setattr(Cover, "ball", lambda cover, rate: fitted(cover, 0.99))
        patch.setattr(imsynth.RobustCertificate, "verify", lambda _: True)
        patch.setattr(
            RobustProver, "best_rate", lambda loop, _: (loop.criterion.cover.ball(1), 0.85)
        )
        plant = InternalModelPlant([[1]], delay=(0, 1))
        forged = imsynth.analyze(control.ss(1, -0.2, 1, 0, True), 1, 2, plant).certificate
    assert "cover model" in forged.flaw()
    assert dataclasses.replace(forged, rate=0.995)._model_flaw() is None


def test_a_relative_uncertainty_that_the_weight_leaves_out():
    with_set(certified("list"), "cover model", relative=Matrices.gain(0.1))
    with_set(certified("both"), "cover model", relative=Matrices.gain(0.2))


@pytest.mark.parametrize("share", [0.0, 1.0, 2.0, -1.0, np.nan])
def test_a_share_that_is_no_share(share):
    certificate = certified("both")
    refused(certificate, "cover model", ball=certificate.ball._replace(share=share))


@pytest.mark.parametrize(
    "changes",
    [{"relative": Matrices.gain(0.3)}, {"models": (Matrices.gain(2.0),)}, {"measured": data(1)}],
)
def test_a_set_that_is_not_the_given_ball_needs_proofs(changes):
    with_set(certified("weight"), "lacks a proof", **changes)


def test_a_centre_that_is_not_the_given_model():
    """The nominal channel stays the same, but the set is now about twice that."""
    half, two = Matrices.gain(0.5), Matrices.gain(2.0)
    channels = dataclasses.replace(certified("weight").channels, shared=two, centre=half)
    assert not channels.is_given_by(channels.relative)


@pytest.mark.parametrize("value", [1.3, np.nan])
def test_a_measured_point_outside_the_ball(value):
    certificate = certified("list")
    inside = dataclasses.replace(certificate.channels, measured=data(1.15))
    certificate = dataclasses.replace(certificate, channels=inside)
    with_set(certificate, "measured response 0 at 1 rad/sample", measured=data(value))


def test_a_measured_point_that_its_relative_uncertainty_takes_outside():
    with_set(certified("both"), "measured response 0", measured=data(1.28))


@pytest.mark.parametrize("extra_delay", [-1, -3, 1, 2])
def test_a_range_of_delays_that_the_models_do_not_span(extra_delay):
    """The two gains are not one model at two delays."""
    with_set(certified("list"), "every delay of its range", extra_delay=extra_delay)


def test_a_range_of_delays_that_is_one_step_longer_than_the_list():
    with_set(certified("delays"), "every delay of its range", extra_delay=2)


@pytest.mark.parametrize("forgery", ["left out", "not delayed", "at other frequencies"])
def test_a_range_of_delays_that_the_measured_responses_do_not_span(forgery):
    certificate = certified("delays")
    (prompt,) = data(1.0)
    late = prompt._replace(values=np.exp(-1j * prompt.angles)[:, None, None])
    channels = dataclasses.replace(certificate.channels, measured=(prompt, late))
    forged = {
        "left out": (prompt,),
        "not delayed": (prompt, prompt),
        "at other frequencies": (prompt, late._replace(angles=late.angles * (1 + 1e-6))),
    }
    honest = dataclasses.replace(certificate, channels=channels)
    with_set(honest, "every delay of its range", measured=forged[forgery])


# The certificates below are written by hand, so the search and the check share no formula. Each is
# honest just inside a limit that is known in closed form, and forged just outside it.
MU, L, STEP, CENTRE, RADIUS, SCALE, STORAGE = 2.0, 3.0, 0.15, 1.1, 0.2, 0.3, 7.0
HAIR = 1e-6


def by_hand(rate, constrained=False, model=None, relative=None, share=1.0, storage=()):
    """Gradient descent behind CENTRE + RADIUS Delta, with one model inside that ball."""
    centre = Matrices.gain(CENTRE)
    channels = ChannelSet(0, ONE, centre, (model or centre,), relative=relative)
    algorithm, channel = control.ss(1, -STEP, 1, 0, True), control.ss([], [], [], CENTRE, True)
    claim = (algorithm, channel, MU, L, rate, (0.0,), "general", 1)
    ball = AdditiveWeight(rate, Matrices.gain(RADIUS), share)
    members = ((np.diag(storage), None),)
    return imsynth.RobustCertificate(
        *claim, channels, ball, SCALE, constrained, np.array([[STORAGE]]), None, members
    )


@pytest.mark.parametrize("constrained", [False, True])
def test_a_rate_a_hair_faster_than_the_inequality_allows(constrained):
    z, w, p = np.eye(3)
    following = z - STEP * (CENTRE * w + RADIUS * p)
    squared_bound = (MU + L) ** 2 / (4 * MU * L) if constrained else 1
    sector = np.outer(w - MU * z, L * z - w)
    rest = sector + sector.T + SCALE * (squared_bound * np.outer(w, w) - np.outer(p, p))
    rest -= STORAGE * np.outer(z, z)
    rate = np.sqrt(STORAGE * following @ np.linalg.solve(-rest, following))
    refused(by_hand(rate + HAIR, constrained), "LMI does not hold", rate=rate - HAIR)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("relative", "share"), [(None, 1.0), (Matrices.gain(0.05), 0.7)])
def test_a_gain_a_hair_outside_the_ball(side, relative, share):
    added = 0.05**2 / (1 - share) if relative else 0
    ends = np.roots([1 / share + added, -2 * CENTRE / share, CENTRE**2 / share - RADIUS**2])
    end = side * max(side * ends)
    honest = by_hand(0.95, False, Matrices.gain(end - side * HAIR), relative, share)
    with_set(honest, "cover model 0", models=(Matrices.gain(end + side * HAIR),))


def test_a_lag_a_hair_outside_the_ball_on_the_circle_of_the_rate():
    """CENTRE + c / (z - 0.5) is furthest from the centre at z = 0.9, where c = 0.08 reaches it."""

    def lag(c):
        return Matrices(*np.reshape([0.5, 1, c, CENTRE], (4, 1, 1)))

    honest = by_hand(0.9, model=lag(0.08 - HAIR), storage=[0.9 * 0.4 * RADIUS**2])
    with_set(honest, "cover model 0", models=(lag(0.08 + HAIR),))


def test_a_measured_matrix_a_hair_outside_the_ball():
    plant = InternalModelPlant(
        [[1]], channel=coupled(np.random.default_rng(0), 2), uncertainty=0.05
    )
    certificate = imsynth.analyze(control.ss(1, -0.05, 1, 0, True), 1, 2, plant).certificate
    centre = certificate.channel(np.exp(0.3j)) * np.eye(2)
    direction = np.array([[0.6, 0.8j], [0, 0]])

    def room(distance):
        added = 0.05 * np.linalg.norm(centre + distance * direction, 2)
        return abs(certificate.weight(np.exp(0.3j))) - distance - added

    def measured(distance):
        return (Measured(np.array([0.3]), (centre + distance * direction)[None]),)

    limit = scipy.optimize.brentq(room, 0, 10)
    inside = dataclasses.replace(certificate.channels, measured=measured(limit - HAIR))
    honest = dataclasses.replace(certificate, channels=inside)
    with_set(honest, "measured response 0", measured=measured(limit + HAIR))


def test_a_proof_too_many():
    certificate = certified("list")
    refused(certificate, "a proof for each", member_proofs=certificate.member_proofs * 2)


@pytest.mark.parametrize("scale", [0.0, -0.5, np.inf])
def test_a_scale_at_or_past_its_limits(scale):
    refused(by_hand(0.95), "scale is not positive", scale=scale)


def test_only_a_certificate_that_paid_for_a_constraint_covers_one():
    certificates = [by_hand(0.95, constrained=True), by_hand(0.95), BY_LMI, None]
    assert list(map(is_constrained, certificates)) == [True, False, False, False]


@pytest.mark.parametrize(("own", "size"), [(1, 1), (1, 2), (1, 3), (2, 2)])
def test_only_a_scalar_member_is_repeated_for_each_variable(own, size):
    member = Matrices.static(3 * np.eye(own))
    np.testing.assert_array_equal(of_size(member, size).D, 3 * np.eye(size))


def test_the_weight_that_is_shown_has_the_channels_own_factor():
    lag = control.tf(0.5, [1, -0.5], True)
    plant = InternalModelPlant([[1]], delay=1, channel=lag, uncertainty=0.2)
    certificate = imsynth.analyze(control.ss(1, -0.05, 1, 0, True), 1, 3, plant).certificate
    assert certificate.weight(1j) == pytest.approx(0.2 * lag(1j) / 1j)


def test_a_shared_factor_that_the_channel_lacks():
    with_set(certified("weight"), "not the nominal one", shared=Matrices.gain(1.001))


def test_a_shared_factor_that_the_proof_is_not_for():
    """The gain of 10 makes the loop unstable, and the set and the channel agree on it."""
    true = certified("weight")
    channels = dataclasses.replace(true.channels, shared=Matrices.gain(10.0))
    channel = channels.nominal.system(True, "C", "w", "y")
    refused(true, "LMI does not hold", channels=channels, channel=channel)


def test_several_members_at_each_delay_are_a_true_list_up_to_rounding():
    models = at_each_delay([Matrices.gain(0.8), Matrices.gain(1.2)], 1)
    *others, (angles, values) = responses_at_each_delay([*data(0.9), *data(1.1)], 1)
    measured = (*others, Measured(angles, values * (1 + 1e-15)))
    assert ChannelSet(0, ONE, ONE, models, measured, extra_delay=1).lists_every_delay()
