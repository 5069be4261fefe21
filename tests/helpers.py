import functools
from pathlib import Path

import control
import numpy as np
from scipy.special import expit

import imsynth
from imsynth import ConvexSynthesizer, InternalModelPlant

ROOT = Path(__file__).parent.parent
POINTS = 1.1 * np.exp(1j * np.array([0.2, 0.9, 1.7, 2.8]))
UNSTABLE_CHANNEL = control.zpk([0.5], [-0.5, -1.05], 1, True)


def fastest(angles, L=10, multiplier=None, delay=0, channel=None, **options):
    """The design for translations, at mu = 1."""
    plant = InternalModelPlant.from_harmonics(angles, delay, channel)
    return ConvexSynthesizer(1, L, multiplier, "translation", **options).synthesize(plant)


def logistic(z, k):
    """The gradient of the paper's objective, with a = 1 and b = 6."""
    return z - np.cos(np.pi * k / 3) + 6 * expit(6 * z)


def motion(plant):
    """A signal that excites every harmonic of a plant."""
    powers = [plant.angles[:i].count(angle) for i, angle in enumerate(plant.angles)]
    terms = list(zip(plant.angles, powers, strict=True))
    return lambda k: sum((k / 100) ** power * np.cos(angle * k + 0.3) for angle, power in terms)


def closed_loop_radius(G, curvature):
    return np.abs(control.feedback(G, curvature, sign=1).poles()).max()


# Each input acts more on the other's output than on its own, so no scalar controller works.
COUPLED = control.ss(np.diag([0.8, 0.6]), [[0.1, 0.3], [0.5, 0.1]], np.eye(2), 0, True)
WALKS = np.cumsum(np.random.default_rng(0).normal(size=(1200, 2)) @ [[1, 0.8], [0, 0.3]], axis=0)


@functools.cache
def matrix_design(anti_windup="optimizer", delay=0):
    """A design of 2 by 2 for those walks, behind that plant."""
    return imsynth.ConvexSynthesizer(0.8, 1.25).minimize_error(
        WALKS,
        channel=COUPLED,
        delay=delay,
        sensor_noise=0.1,
        max_move=1.5,
        structure="matrix",
        anti_windup=anti_windup,
    )
