import functools
import pickle

import matplotlib
import matplotlib.pyplot as plt
import pytest

from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

from .helpers import UNSTABLE_CHANNEL

matplotlib.use("Agg")

DESIGNS = {
    "periodic": ({}, lambda: ExosystemModel.from_period(6, dt=0.5)),
    "tone": ({"variation": "translation"}, lambda: InternalModelPlant.from_harmonics([0, 0.5])),
    "ramp": ({}, lambda: ExosystemModel.polynomial(1)),
    "delay": ({}, lambda: InternalModelPlant.from_harmonics([0, 0.3], delay=2)),
    "periodic delay": ({}, lambda: InternalModelPlant(ExosystemModel.from_period(5), delay=2)),
    "channel": ({}, lambda: InternalModelPlant.from_harmonics([0], 1, UNSTABLE_CHANNEL)),
    "quadratic": ({"variation": "quadratic"}, lambda: InternalModelPlant.from_harmonics([0, 1], 1)),
}


@functools.cache
def _pickled(kind):
    options, plant = DESIGNS[kind]
    return pickle.dumps(ConvexSynthesizer(2, 20, **options).synthesize(plant()))


@pytest.fixture(params=DESIGNS)
def any_design(request):
    """A fresh copy of a design of each kind, at mu = 2 and L = 20."""
    return pickle.loads(_pickled(request.param))


@pytest.fixture
def design():
    return ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(6))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
