"""A printed certificate says what is proved, and no more."""

import dataclasses

import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

from ..helpers import ROOT

ANY_CHANGE = "The curvature may change in any way"
SAID = {
    "v1-periodic": ["with theta of period 6", "must repeat", "no delay or dynamics"],
    "v1-quadratic": ["quadratics with a fixed Hessian", "must keep its shape", "0.477465 cycles"],
    "v1-channel": ["g(z - c(theta))", "has order 3", "since the channel is not stable"],
    "v2-error": [ANY_CHANGE, "on z are covered"],
    "v2-ring": ["of period 86400", "a delay of 2 steps", "43193 more rad/sample"],
    "v3-set": [ANY_CHANGE, "2 models", "C0 + W Delta", "For a measured response there is no rate"],
    "v4-matrix": [ANY_CHANGE, "constant mixture", "need not rest on the constrained minimizer"],
}


def flat(certificate):
    return " ".join(str(certificate).split())


def saved(name):
    return imsynth.load(ROOT / "tests" / "data" / f"{name}.json")


@pytest.mark.parametrize("name", SAID)
def test_each_kind_names_its_rate_its_objectives_and_its_channels(name):
    design = saved(name)
    text = flat(design.certificate)
    assert text.startswith(f"Proved by this {type(design.certificate).__name__}")
    assert f"mu = {design.mu:g} and L = {design.L:g}" in text
    rate = text.split("a constant times ")[1].split("^k")[0]
    assert 1 - float(rate) == pytest.approx(1 - design.rate, rel=1e-4)
    assert [part for part in SAID[name] if part not in text] == []
    assert (ANY_CHANGE in text) == (ANY_CHANGE in SAID[name])
    assert ("W Delta" in text) == (name == "v3-set")


@pytest.mark.parametrize("name", [*SAID, "v3-added-hold"])
def test_constraints_are_said_to_be_covered_where_a_tracker_takes_them(name):
    design = saved(name)
    z0 = np.zeros(2)
    if "constraints on z are covered" in flat(design.certificate):
        assert design.tracker(z0, (-1, 1)).step(np.full(2, 1e6)).min() >= -1
    else:
        with pytest.raises(ValueError, match="constraint"):
            design.tracker(z0, (-1, 1))


@pytest.mark.parametrize("name", sorted(set(SAID) - {"v2-ring"}))
def test_a_false_claim_is_not_called_proved(name):
    forged = dataclasses.replace(saved(name).certificate, rate=0.3)
    assert not forged.verify()
    assert "proved" not in flat(forged).lower()
    assert forged.flaw() in flat(forged)


def test_a_long_period_is_checked_too():
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(40))
    design.algorithm.C[:] *= 2
    assert "guarantees nothing" in flat(design.certificate)


def test_only_the_harmonics_that_an_algorithm_has_are_promised():
    plant = InternalModelPlant.from_harmonics([0, 0.3])
    descent = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 10, plant)
    assert "moves only at 0 rad/sample," in flat(descent.certificate)
