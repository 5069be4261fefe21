"""With `same_sample`, whatever is wired to the user's plant acts at once."""

import control
import numpy as np
import pytest

from imsynth import Channel, ConvexSynthesizer, ExosystemModel, InternalModelPlant

DT = 0.5
LAG = control.tf(1, [3, 1])
SAMPLED = control.ss(control.c2d(LAG, DT))


def radius(algorithm, plant, curvature):
    loop = control.feedback(curvature * algorithm * plant, np.eye(plant.ninputs), sign=1)
    return np.abs(loop.poles()).max()


@pytest.fixture(scope="module")
def by_rate():
    motion = ExosystemModel.from_frequencies([0, 0.3])
    channel = Channel(LAG, DT, same_sample=True)
    return ConvexSynthesizer(1, 3).synthesize(InternalModelPlant(motion, 1, channel=channel))


def test_the_algorithm_has_feedthrough_and_the_certified_rate(by_rate):
    assert by_rate.algorithm.D.any()
    for curvature in (1, 2, 3):
        assert radius(by_rate.algorithm, SAMPLED, curvature) <= by_rate.rate
