"""Designs with `same_sample`, and their plants as python-control alone samples and runs them."""

import functools

import control
import numpy as np

from imsynth import Channel, ConvexSynthesizer, ExosystemModel, InternalModelPlant, MotionSpectrum

DT = 0.5
LAG = control.ss(control.tf(1, [3, 1]))
COUPLED = control.ss([[-0.5, 0.2], [0.1, -0.8]], [[0.5, 0.3], [-0.2, 0.8]], np.eye(2), 0)
WASHOUT = control.ss(control.tf([1, 0], [2, 3, 1]))
UNIT = control.ss([], [], [], 1, DT)
INNER = control.tf(0.5, 1, DT)
TONE = MotionSpectrum.from_tones([0.2], [1], 0.02, dt=DT)
LIMITED = ConvexSynthesizer(1, 2, constrained=True)


def sampled(plant, tenths=0):
    """The plant behind a hold, with its input late by so many tenths of a step."""
    whole, part = divmod(tenths, 10)
    fine = control.c2d(plant, DT / 10)
    powers = [np.linalg.matrix_power(fine.A, 9 - i) @ fine.B for i in range(10)]
    old, new = sum(powers[:part], 0 * fine.B), sum(powers[part:])
    order, size = old.shape
    A = np.block([[np.linalg.matrix_power(fine.A, 10), old], [np.zeros((size, order + size))]])
    C = np.hstack([fine.C, np.zeros((size, size))])
    model = control.ss(A, np.vstack([new, np.eye(size)]), C, 0, DT)
    return model * late(whole) if whole else model


def late(steps):
    return control.ss(control.tf(1, np.eye(1, steps + 1)[0], DT))


def at_once(plant, delay=0, **options):
    return Channel(plant, DT, delay, same_sample=True, **options)


def by_rate(channel, angles=(0, 0.3)):
    return LIMITED.synthesize(InternalModelPlant.from_harmonics(angles, channel=channel))


def by_error(channel, **options):
    return LIMITED.minimize_error(TONE, channel=channel, max_move=0.5, **options)


def periodic(period, delay):
    motion = ExosystemModel.from_period(period, DT)
    return LIMITED.synthesize(InternalModelPlant(motion, channel=at_once(UNIT, delay)))


# Each kind has its design, and the user's plant for each of its members.
_KINDS = {
    "by rate": (lambda: by_rate(at_once(LAG)), [sampled(LAG)]),
    "computing time": (lambda: by_rate(at_once(LAG, 0.3)), [sampled(LAG, 3)]),
    "whole delay": (lambda: by_rate(at_once(LAG, 2)), [sampled(LAG, 20)]),
    "under a controller": (
        lambda: by_rate(at_once(LAG, controller=INNER)),
        [control.feedback(sampled(LAG), INNER)],
    ),
    "by error": (lambda: by_error(at_once(LAG), max_order=6), [sampled(LAG)]),
    "set": (
        lambda: by_error(at_once([LAG, 1.2 * LAG], uncertainty=0.05), max_order=6),
        [sampled(LAG), 1.2 * sampled(LAG)],
    ),
    "no internal model": (lambda: by_error(at_once(WASHOUT), max_order=6), [sampled(WASHOUT)]),
    "matrix": (
        lambda: by_error(at_once(COUPLED), structure="matrix", anti_windup="recovery", max_order=8),
        [sampled(COUPLED)],
    ),
    "one step": (lambda: periodic(6, 1), [late(1)]),
    "long period": (lambda: periodic(40, 3), [late(3)]),
}
KINDS = list(_KINDS)


@functools.cache
def design_of(kind):
    return _KINDS[kind][0]()


def plants_of(kind):
    return _KINDS[kind][1]


def radius(algorithm, plant, curvature):
    loop = control.feedback(curvature * algorithm * plant, np.eye(plant.ninputs), sign=1)
    return np.abs(loop.poles()).max()


def response(system):
    return system(np.exp(1j * np.array([0.1, 0.7, 2.0])))


def closed_loop(plant, step, record, z0=0.0):
    """The errors and the commands. `step` takes the error and k, and its z is applied at once."""
    z0 = np.broadcast_to(z0, plant.ninputs)
    state = np.linalg.solve(np.eye(plant.nstates) - plant.A, plant.B @ z0)
    errors, commands = [], []
    for k, row in enumerate(record):
        errors.append(plant.C @ state - row)
        commands.append(np.ravel(step(np.squeeze(errors[-1]), k)).copy())
        state = plant.A @ state + plant.B @ commands[-1]
    return np.transpose(errors), np.transpose(commands)


def record_for(plant, steps=120):
    """It starts at 0."""
    angles = np.outer(np.arange(steps), [0.2, 0.13][: plant.ninputs])
    return np.sin(angles) + 0.3 * (angles > 6)
