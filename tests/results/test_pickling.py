import copy
import pickle

import pytest

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, lmi

from ..helpers import logistic


def through_pickle(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.slow
@pytest.mark.parametrize("clone", [through_pickle, copy.copy, copy.deepcopy])
def test_designs_analyses_and_certificates(any_design, clone):
    analysis = imsynth.analyze(any_design, 2, 20)
    assert any_design.controller.nstates >= 0  # A cached system must not get in the way.
    for result in (any_design, analysis):
        assert str(clone(result)) == str(result)
        assert clone(result).certificate.verify()
        assert clone(result.certificate).verify()


def test_every_other_result(design):
    synthesizer, tone = ConvexSynthesizer(1, 10), ExosystemModel.from_period(3)
    with pytest.raises(imsynth.InfeasibleError) as caught:
        synthesizer.synthesize(tone, rate=0.1)
    assert through_pickle(caught.value).best_rate == caught.value.best_rate
    for result in (
        imsynth.analyze(imsynth.heavy_ball(1, 25), 1, 25),
        imsynth.tracking_response(design, logistic, 0, 9),
        imsynth.rate_sweep(synthesizer, "kappa", [2], progress=False),
        imsynth.noise_tradeoff(synthesizer, tone, 2),
        imsynth.degree_study(synthesizer, tone, logistic, 0, [1], progress=False),
        lmi.solve(lmi.interpolation_lmi(tone, 1, 10, 0.99)),
        design.plant,
        design.multiplier,
    ):
        assert repr(through_pickle(result)) == repr(result)
