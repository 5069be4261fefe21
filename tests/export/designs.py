"""One design of each kind that the export treats differently, with the options to export it."""

import functools

import control
import numpy as np

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant, MotionSpectrum
from notebooks.plants import transmissions

from ..helpers import COUPLED, UNSTABLE_CHANNEL

TONES = MotionSpectrum.from_tones([0.05, 0.2, 2.5], [1, 0.6, 0.3], 0.004)
DRIFTING = MotionSpectrum.from_tones([0.05], [1], 0.05)
SENSOR = control.tf([0.3, 0.1, 0.1], [1, -0.8, 0.3], True)
LIMITED = ConvexSynthesizer(1, 10, constrained=True)


def harmonics(angles, synthesizer=LIMITED, **channel):
    return synthesizer.synthesize(InternalModelPlant.from_harmonics(angles, **channel))


def periodic(period, synthesizer=LIMITED, delay=0):
    return synthesizer.synthesize(
        InternalModelPlant(ExosystemModel.from_period(period), None, delay)
    )


def matrix(angles, **options):
    plant = InternalModelPlant.from_harmonics(angles, channel=COUPLED)
    return ConvexSynthesizer(0.8, 1.25).minimize_error(
        DRIFTING, plant, structure="matrix", max_move=1.0, **options
    )


def matrix_of_one():
    options = {"structure": "matrix", "anti_windup": "recovery", "max_move": 1.0}
    return ConvexSynthesizer(1, 2).minimize_error(DRIFTING, channel=SENSOR, **options)


def static_matrix():
    gain = np.array([[1.0, 2], [-2, 1]])
    integral = control.ss(np.eye(2), -0.5 * np.linalg.inv(gain), np.eye(2), 0, True)
    return imsynth.analyze(integral, 1, 2, channel=control.ss([], [], [], gain, True))


_KINDS = {
    "static": (lambda: harmonics([0]), {"constraint": (-0.3, 0.7)}),
    "no integrator": (lambda: harmonics([0.5, 3.0]), {"size": 2}),
    "close poles": (lambda: harmonics([0, 0.1, 0.1001, 0.1002]), {"constraint": "prox"}),
    "repeated poles": (lambda: harmonics([0, 0, 0, 0.7, 0.7, 3.141592653589793]), {}),
    "channel": (
        lambda: harmonics([0, 0.2], delay=2, channel=SENSOR),
        {"size": 3, "constraint": (None, [0.5, 1, 2])},
    ),
    "gain": (lambda: harmonics([0], channel=control.tf(-40, 1, True)), {"constraint": (0, 1)}),
    "unstable channel": (
        lambda: harmonics([0], ConvexSynthesizer(1, 2), channel=UNSTABLE_CHANNEL),
        {},
    ),
    "integrating channel": (
        lambda: harmonics(
            [0, 0.3], ConvexSynthesizer(1, 2), channel=control.tf([1, 0], [1, -1], True)
        ),
        {},
    ),
    "lags": (lambda: harmonics([0, 0.4], ConvexSynthesizer(1, 10, variation="translation")), {}),
    "quadratic": (lambda: harmonics([0, 0.4], ConvexSynthesizer(1, 10, variation="quadratic")), {}),
    "short period": (lambda: periodic(6, ConvexSynthesizer(1, 10)), {"size": 2}),
    "long period": (lambda: periodic(100, delay=3), {"constraint": (-0.5, 0.5)}),
    "long period with lags": (lambda: periodic(5000, ConvexSynthesizer(1, 10)), {}),
    "by error": (lambda: LIMITED.minimize_error(TONES, delay=1), {"constraint": (-0.5, 0.5)}),
    "set": (
        lambda: ConvexSynthesizer(0.8, 1.25, constrained=True).minimize_error(
            MotionSpectrum.from_tones([0.05], [1], 0.004), channel=transmissions(), max_order=5
        ),
        {"constraint": (-0.5, 0.5)},
    ),
    "slow": (
        lambda: LIMITED.synthesize(
            InternalModelPlant.from_harmonics([0.01, np.pi], channel=SENSOR), rate=0.99999
        ),
        {"size": 2, "constraint": (-0.5, 0.5)},
    ),
    "matrix": (lambda: matrix([0]), {"constraint": (-0.5, 0.75)}),
    "matrix with recovery": (
        lambda: matrix([0, 0, 0.3, np.pi], anti_windup="recovery"),
        {"constraint": (-0.5, 0.75)},
    ),
    "matrix of low order": (lambda: matrix([0.4], max_order=6), {"constraint": "prox"}),
    "matrix of one": (matrix_of_one, {}),
    "static matrix": (static_matrix, {}),
    "analysis": (lambda: imsynth.analyze(imsynth.nesterov(1e-3, 1e-2), 1e-3, 1e-2), {}),
}
KINDS = list(_KINDS)


@functools.cache
def design_of(kind):
    return _KINDS[kind][0]()


def exported(kind, folder, **options):
    return design_of(kind).export_c(folder, **{**_KINDS[kind][1], **options})
