"""The vectors of the self-test, from the Python tracker. templates/test.c.jinja is its twin."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.channel_set import Scaling
from ..._base.checks import Array, Precision
from ..._base.progress import advance
from ..._base.systems import Matrices
from ..._loop.loop import Loop, Result
from ..._model.constraint import Constraint
from ..._tracking.online import setup_of, unlimited_size
from ..._tracking.tracker import Tracker
from .resources import Limits

STEPS = 240
_CHECKS = 60
# The test runs in open loop, so it ends before an unstable pole has grown by this much.
_MOST_GROWTH = 30
# With no plant to answer it, the anti-windup can be unstable too. The test ends before this size.
_LARGEST = 1e3
# A period is run twice, so that each copy's second turn is seen, unless that takes more steps.
_MOST_STEPS = 200_000
# As a fraction of the largest z so far. A limit hides the size of the numbers that were rounded, so
# the second fraction of z before its limits counts too.
_TOLERANCES = {"float32": 1e-3, "float64": 1e-6}
_UNLIMITED_FRACTION = 0.1


class ShaftInput(NamedTuple):
    """What a schedule is told at a step, by the name of `step`'s argument, and the C result."""

    signal: str
    value: float
    status: int


class SelfTest(NamedTuple):
    """Each check has a step, an entry of z, its value and a tolerance.

    The rest says what happens at which step of each `cycle`, and how the inputs are drawn.
    """

    steps: int
    scale: float
    checks: list[tuple[int, int, float, float]]
    readings: Sequence[ShaftInput]
    scaling: Scaling | None = None
    cycle: int = 19
    lost_at: int = 3
    infinite_at: int = 7
    follows_from: int = 15
    multiplier: int = 1664525
    increment: int = 1013904223


def design_test(
    result: Result, size: int, dtype: Precision, limits: Limits, follows: bool
) -> SelfTest:
    """The test of a design, before rounding."""
    loop = Loop.of(result)
    copy, period, _ = loop.polyphase
    scaling = loop.scaling if loop.scaling.scales_any else None
    tracker_at = functools.partial(Tracker, result)
    return self_test(tracker_at, copy, size, dtype, limits, follows, period, scaling=scaling)


def self_test(
    tracker_at: Callable[[Array, Constraint | None], Any],
    algorithm: Matrices,
    size: int,
    dtype: Precision,
    limits: Limits,
    follows: bool,
    period: int = 1,
    readings: Sequence[ShaftInput] = (),
    steps: int | None = None,
    scaling: Scaling | None = None,
) -> SelfTest:
    """Run a tracker through the steps that the C test takes. A schedule has `readings`.

    With a `scaling`, each signal is drawn and compared in its own unit.
    """
    inputs, outputs = scaling or Scaling.none(size)
    scale = _gradient_scale(scaling.of_controller(algorithm) if scaling else algorithm)
    test = SelfTest(steps or _steps(algorithm, period), scale, [], readings, scaling)
    draws = _draws(test)
    z0 = inputs * np.fromiter(draws, float, size)
    mu, L = setup_of(tracker_at(z0, None)).curvatures or (1, 1)
    shrunk = functools.partial(_shrunk, (mu + L) / 8)
    tracker = tracker_at(z0, shrunk if limits.kind == "prox" else limits.bounds)
    checked = set(np.linspace(0, test.steps - 1, _CHECKS).astype(int).tolist())
    peak = 1.0
    for step in range(test.steps):
        advance("running the self-test")
        told = {readings[step].signal: readings[step].value} if readings else {}
        gradient, other = np.fromiter(draws, float, 2 * size).reshape(size, 2).T * [outputs, inputs]
        if limits.kind == "bounds" and step == test.steps // 2:
            tracker.constraint = (None, other)
        phase = step % test.cycle
        z = tracker.step(
            None if phase in (test.lost_at, test.infinite_at) else test.scale * gradient,
            applied=other if follows and phase >= test.follows_from else None,
            **told,
        )
        unlimited = unlimited_size(tracker, inputs)
        peak = max(peak, float(np.abs(z / inputs).max()), _UNLIMITED_FRACTION * unlimited)
        if peak > _LARGEST and step > test.cycle and period == 1 and (limits.kind or follows):
            return self_test(
                tracker_at, algorithm, size, dtype, limits, follows, 1, readings, step, scaling
            )
        if step in checked:
            entry = len(test.checks) % size
            tolerance = _TOLERANCES[dtype] * peak * float(inputs[entry])
            test.checks.append((step, entry, float(z[entry]), tolerance))
    return test


def _steps(copy: Matrices, period: int) -> int:
    radius = np.abs(np.linalg.eigvals(copy.A)).max()
    turns = max(STEPS / period, 2.2 if 2 * period < _MOST_STEPS else 1.01)
    if radius > 1:
        turns = min(turns, max(math.log(_MOST_GROWTH) / math.log(radius), 3))
    return math.ceil(turns * period)


def _gradient_scale(copy: Matrices) -> float:
    """A power of 2 at which the gradients move z by about 1 within a few steps."""
    A, B, C, _ = copy
    responses = [B]
    for _ in range(min(len(A), 8)):
        responses.append(A @ responses[-1])
    return 2.0 ** -math.frexp(np.abs(C @ np.hstack(responses)).max() or 1.0)[1] / 4


def _draws(test: SelfTest) -> Iterator[float]:
    seed = 1
    while True:
        seed = (seed * test.multiplier + test.increment) & 0xFFFFFFFF
        yield (seed >> 16) / 32768 - 1


def _shrunk(weight: float, v: Array, step: float) -> Array:
    return np.sign(v) * np.maximum(np.abs(v) - weight * step, 0)
