"""Each clause of the check for a set of channels has a forgery that passes every other clause."""

import dataclasses
import functools

import control
import numpy as np
import pytest

import imsynth
from imsynth import InternalModelPlant
from imsynth._base.channel_set import Measured
from imsynth._base.systems import Matrices
from imsynth._channel.cover import Cover
from imsynth._proof import robust_rate

from .test_forgeries import refused

GAINS = [control.ss([], [], [], gain, True) for gain in (0.8, 1.2)]
ONE = Matrices.gain(1.0)


@functools.cache
def certified(kind):
    """Gradient descent over gains near 1, for mu = 1 and L = 3."""
    options = {
        "list": {"channel": GAINS},
        "weight": {"uncertainty": 0.2},
        "both": {"channel": GAINS, "uncertainty": 0.1},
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
        patch.setattr(robust_rate, "best_rate", lambda loop, _: (0.85, loop.prover.cover.ball(1)))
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
