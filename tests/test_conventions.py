"""What holds across the whole interface."""

import inspect

import numpy as np
import pytest

import imsynth
import imsynth.lmi
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant, MotionSpectrum

from .test_types import arguments_of, public_callables


def test_a_design_brings_its_own_curvatures_and_plant():
    design = ConvexSynthesizer(2, 9).synthesize(InternalModelPlant.from_harmonics([0, 1], delay=1))
    assert imsynth.noise_gain(design) == pytest.approx(design.noise_gain)
    assert imsynth.analyze(design).rate == pytest.approx(design.rate, abs=1e-5)
    assert imsynth.sensitivity(design)(2j) == pytest.approx(1 / (1 - 2 * design.open_loop(2j)))
    assert imsynth.lmi.solve(imsynth.lmi.analysis_lmi(design, rate=0.99)).status.name == "FEASIBLE"
    for function in (imsynth.noise_gain, imsynth.analyze, imsynth.sensitivity):
        with pytest.raises(ValueError, match="needed for a system that is not a design"):
            function(design.algorithm)


def test_both_fits_call_their_argument_record():
    record = np.sin(0.3 * np.arange(99))
    assert MotionSpectrum.from_data(record=record).density(0.3) > 1
    assert (
        ExosystemModel.from_data(record=record).fit == ExosystemModel.from_data(samples=record).fit
    )
    with pytest.raises(TypeError, match="one record"):
        ExosystemModel.from_data(record, samples=record)


def test_a_degree_that_cannot_shorten_a_period_says_how_to():
    with pytest.warns(imsynth.ImsynthWarning, match=r"no effect.*from_frequencies"):
        assert InternalModelPlant(ExosystemModel.from_period(96), degree=3).order == 96
    assert (
        InternalModelPlant(ExosystemModel.from_frequencies([2 * np.pi / 96]), degree=3).order == 7
    )


def test_every_call_that_shows_progress_can_turn_it_off():
    calls = {
        name: thing.__init__ if inspect.isclass(thing) else thing
        for name, thing in public_callables()
    }
    watched = [name for name, call in calls.items() if hasattr(call, "__wrapped__")]
    assert len(watched) > 20
    assert [name for name in watched if "progress" not in arguments_of(calls[name])] == []
