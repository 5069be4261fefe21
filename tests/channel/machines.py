"""Plants, logs and an independent simulation of a sampled loop."""

import functools
import math

import control
import numpy as np
import scipy.linalg

from imsynth import Channel, ConvexSynthesizer
from notebooks import plants
from notebooks.plants import speed_controller, two_mass_drive

LOADS = (0.8, 1.0, 1.25)
ANGLES = np.array([0.003, 0.2, 0.9, 1.7, 2.8])
SYNTHESIZER = ConvexSynthesizer(0.9, 1.1)


def late_by_substeps(plant, dt, late, parts):
    """The plant with its input `late` of `parts` substeps late, from python-control's own hold.

    A shift register delays the input at the fine rate, and `parts` fine steps make one step.
    """
    fine = control.ss(plant).sample(dt / parts)
    size = fine.ninputs
    shift = control.ss(control.tf(1, np.eye(1, late + 1)[0], dt / parts))
    fine = fine * control.append(*[shift] * size)
    powers = [np.linalg.matrix_power(fine.A, k) for k in range(parts + 1)]
    return control.ss(powers[-1], sum(powers[:-1]) @ fine.B, fine.C, fine.D, dt)


def response(system):
    return system(np.exp(1j * ANGLES))


def radius(algorithm, member, curvature=1.0):
    loop = control.feedback(member * algorithm, curvature, sign=1)
    return np.abs(scipy.linalg.eigvals(loop.A)).max()


def measured(system, noise=0.0, seed=0, lowest=1e-3, highest=3.1, count=600):
    """Its response on a grid of its own, with a relative error of that RMS."""
    rng = np.random.default_rng(seed)
    angles = np.geomspace(lowest, highest, count + seed)
    values = system(np.exp(1j * angles))
    errors = rng.normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return control.frd(values * (1 + noise * errors), angles / system.dt, dt=system.dt)


def on_even_grid(system, noise, count=5000):
    """Its response as an FFT gives it, with a relative error and a floor of noise."""
    angles = np.pi * np.arange(1, count + 1) / count
    values = system(np.exp(1j * angles))
    relative, floor = np.random.default_rng(0).normal(size=(2, count, 2)) @ [1, 1j] / np.sqrt(2)
    noisy = values + noise * (values * relative + 1e-3 * np.abs(values).max() * floor)
    return control.frd(noisy, angles / system.dt, dt=system.dt)


@functools.cache
def servo(has_resonant_term=False):
    """A position loop at 4 kHz, whose load sits on a shaft that resonates at 59 Hz.

    Its controller is a lead and a notch. It may also have an integrator and a resonant term.
    """
    s = control.tf("s") / (2 * np.pi)

    def pair(hertz, damping):
        return (s / hertz) ** 2 + 2 * damping * s / hertz + 1

    parts = [0.06 * (s + 1) / (s / 200 + 1), pair(59, 0.005) / pair(59, 0.5)]
    if has_resonant_term:
        parts += [(s + 1) / s, pair(3.5, 0.5) / pair(3.5, 0.01)]
    controller = math.prod(control.ss(part).sample(2.5e-4, "tustin") for part in parts)
    return Channel(95 / s**2 / pair(59, 0.005), delay=2.5, controller=controller)


@functools.cache
def drive():
    return Channel([two_mass_drive(load) for load in LOADS], 1e-3, 1.5, speed_controller())


@functools.cache
def speed_log():
    """The speed error under the PI controller alone, with torque ripple at three frequencies."""
    return plants.speed_log(drive().members[1], 6000)


@functools.cache
def small_design():
    return SYNTHESIZER.minimize_error(speed_log()[:3000], channel=drive(), max_order=3)
