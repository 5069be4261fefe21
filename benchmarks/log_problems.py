"""Seeded problems that start from a plant and a noisy log, as the README's example does.

Each plant is stable, or runs under a controller that stays. So each problem has a design.
"""

from typing import NamedTuple

import control
import numpy as np

import imsynth

from .problems import log_uniform

LOG_FAMILIES = ("drive under PI", "lags under PI", "resonance", "lag with dead time")
# What is varied from one design of a problem to the next.
LADDERS = ("max_order", "max_sensitivity", "max_move", "rate", "rounding")
# The share of error that a looser limit or a change by rounding may cost.
SLACK = 0.04
LOCAL = "a worse local optimum"
_S = control.tf("s")


def _loop(family, rng):
    """The plants, the sample time, the delay and the existing controller."""
    spread = (1, rng.uniform(1.05, 1.4))[: rng.choice([1, 2], p=[0.3, 0.7])]
    delay = rng.choice([0, 0.5, 1, 1.5, 2])
    if family == "drive under PI":
        dt = rng.choice([1e-3, 2.5e-4])
        motors = [1 / (0.005 * each * _S) for each in spread]
        speed_loop = rng.uniform(0.15, 0.45) * (1 + rng.uniform(3, 15) / _S)
        return motors, dt, delay, control.c2d(speed_loop, dt, "tustin")
    if family == "lags under PI":
        dt = log_uniform(rng, 1e-4, 0.1)
        lags = [1 / (each * _S + 1) for each in spread]
        return lags, dt, delay, control.c2d(2 + 2 / _S, dt, "tustin")
    if family == "resonance":
        damping = rng.uniform(0.1, 0.5)
        modes = [1 / (_S**2 / each**0.3 + 2 * damping * _S + 1) for each in spread]
        return modes, log_uniform(rng, 0.01, 1), delay, None
    lags = [1 / (each * _S + 1) for each in spread]
    return lags, log_uniform(rng, 1e-3, 0.5), delay + rng.integers(0, 6), None


class LogProblem(NamedTuple):
    synthesizer: imsynth.ConvexSynthesizer
    log: np.ndarray
    channel: imsynth.Channel
    order: int
    ladder: str

    def design(self, log=None, **limits):
        limits = {"max_order": self.order, "max_move": np.inf, **limits}
        log = self.log if log is None else log
        return self.synthesizer.minimize_error(log, channel=self.channel, progress=False, **limits)

    def designs(self):
        """From the tightest limit to the loosest. Only a rate may be refused, which gives None."""
        if self.ladder == "max_order":
            return [self.design(max_order=order) for order in (2, 3, self.order, 16)]
        if self.ladder == "max_sensitivity":
            return [self.design(max_sensitivity=cap) for cap in (1.2, 2, 6)]
        free = self.design()
        if self.ladder == "max_move":
            moves = free.expected_move * np.array([0.1, 0.6])
            return [*(self.design(max_move=move) for move in moves), free]
        if self.ladder == "rounding":
            return [
                free,
                self.design(self.log * (1 + 1e-12 * np.cos(np.arange(len(self.log))))),
                free,
            ]
        return [*(self._at(free.rate**power) for power in (3, 0.9, 0.1)), free]

    def _at(self, rate):
        try:
            return self.design(rate=rate)
        except imsynth.InfeasibleError:
            return None


def log_flaw(case):
    """How the designs of a problem's ladder fail, or None."""
    designs = case.designs()
    errors = np.array([design.expected_error if design else np.inf for design in designs])
    least = np.minimum.accumulate(errors)
    if np.any(np.isinf(errors) & np.isfinite(least)):
        return "a looser limit is refused"
    for design in filter(None, designs):
        for member in case.channel.members:
            loop = design.algorithm * member
            closed = (loop.A + h * loop.B @ loop.C for h in (design.mu, design.L))
            if max(np.abs(np.linalg.eigvals(A)).max() for A in closed) > design.rate:
                return "slower than certified"
    return LOCAL if np.any(errors > (1 + SLACK) * least) else None


def log_problem(seed):
    """Successive seeds go through the families and the ladders."""
    rng = np.random.default_rng(seed)
    plants, dt, delay, controller = _loop(LOG_FAMILIES[seed % len(LOG_FAMILIES)], rng)
    angle = log_uniform(rng, 0.03, 0.3) * np.arange(2000)
    log = np.sin(angle) + rng.choice([0, 0.4]) * np.sin(2 * angle)
    log += log_uniform(rng, 1e-3, 0.3) * rng.normal(size=len(log))
    width = rng.uniform(0.05, 0.25)
    synthesizer = imsynth.ConvexSynthesizer(1 - width, 1 + width, constrained=rng.random() < 0.5)
    order = int(rng.integers(4, 9))
    uncertainty = 0.1 if rng.random() < 0.25 else None
    channel = imsynth.Channel(
        plants, dt, float(delay), controller=controller, uncertainty=uncertainty
    )
    return LogProblem(synthesizer, log, channel, order, LADDERS[seed % len(LADDERS)])
