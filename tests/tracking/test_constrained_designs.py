"""`constrained=True` gives designs that take constraints."""

import control
import pytest

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

from ..helpers import UNSTABLE_CHANNEL

LATE = InternalModelPlant([[1]], delay=(0, 1))


def gradient(z, k):
    return 4 * (z - 2)


@pytest.mark.parametrize("period", [6, 1000])
def test_a_periodic_design_takes_bounds(period):
    exosystem = ExosystemModel.from_period(period)
    with pytest.raises(ValueError, match="constrained=True"):
        ConvexSynthesizer(1, 10).synthesize(exosystem).tracker(0.0, (-1, 1))
    design = ConvexSynthesizer(1, 10, constrained=True).synthesize(exosystem)
    assert design.tracker(5.0, (-1, 1)).z == 1
    assert design.rate**period == pytest.approx(9 / 11, rel=0.01)


@pytest.mark.slow
def test_a_set_pays_for_constraints_only_when_asked():
    free = ConvexSynthesizer(1, 10).synthesize(LATE)
    limited = ConvexSynthesizer(1, 10, constrained=True).synthesize(LATE)
    assert free.rate < limited.rate
    with pytest.raises(ValueError, match="constrained=True"):
        free.tracker(0.0, (-1, 1))
    for member in (0, 1):
        run = imsynth.tracking_response(
            limited, gradient, 0.0, 400, member=member, constraint=(-1, 1)
        )
        assert run.iterates[-1] == pytest.approx(1)
    assert imsynth.analyze(limited, 1, 10).certificate.constrained
    assert not imsynth.analyze(limited, 1, 10, constrained=False).certificate.constrained


def test_a_channel_outside_the_set_runs_with_a_warning():
    design = ConvexSynthesizer(1, 10, constrained=True).synthesize(LATE)
    half = InternalModelPlant([[1]], channel=control.tf([0.5, 0.5], [1, 0], True))
    imsynth.tracking_response(design, gradient, 0.0, 5, plant=half, constraint=(-1, 1))
    later = InternalModelPlant([[1]], delay=2)
    with pytest.warns(imsynth.GuaranteeWarning, match="outside the certified set"):
        imsynth.tracking_response(design, gradient, 0.0, 5, plant=later, constraint=(-1, 1))


def test_an_exact_certificate_does_not_cover_a_set():
    design = ConvexSynthesizer(1, 10, constrained=True).synthesize(InternalModelPlant([[1]]))
    plant = InternalModelPlant([[1]], uncertainty=0.1)
    with pytest.raises(ValueError, match="another delay or channel"):
        imsynth.tracking_response(design, gradient, 0.0, 5, plant=plant, constraint=(-1, 1))


def test_what_cannot_be_constrained_is_refused_at_once():
    with pytest.raises(ValueError, match="leave variation out"):
        ConvexSynthesizer(1, 10, variation="quadratic", constrained=True)
    with pytest.raises(ValueError, match="leave multiplier out"):
        ConvexSynthesizer(1, 10, 2, constrained=True)
    with pytest.raises(TypeError, match="constrained"):
        ConvexSynthesizer(1, 10, constrained=(-1, 1))
    unstable = InternalModelPlant([[1]], channel=UNSTABLE_CHANNEL)
    with pytest.raises(ValueError, match="unstable channel"):
        ConvexSynthesizer(1, 10, constrained=True).synthesize(unstable)
