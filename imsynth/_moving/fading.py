"""The speeds at which an order cannot be tracked, and why."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .orders import Orders
from .speed_condition import SpeedCondition

ZERO = "it meets a zero of the channel"
SPREAD = "the channels differ too much there"
UNPROVED = "no gain could be certified there"

# A zero stands in the way if its distance from the unit circle is below this share of its angle, or
# below the second number. It does so within the third times that distance.
_LIGHT_DAMPING = 0.05
_ON_THE_CIRCLE = 1e-4
_ZERO_WIDTH = 0.3
# The channel is looked at so many times in each interval of the table.
_LOOKS = 8


class Fade(NamedTuple):
    """A range of speeds over which an order is faded out.

    Attributes
    ----------
    order : float
        The multiple of the speed that is not tracked there.
    low, high : float
        The ends of the range, in the tracker's unit.
    reason : str
        What stands in its way, such as a zero of the channel.
    """

    order: float
    low: float
    high: float
    reason: str


def obstacles(orders: Orders, speeds: Array, condition: SpeedCondition) -> Array:
    """For each interval between the speeds and each order, what stands in its way, or ""."""
    found = np.full((len(speeds) - 1, len(orders.values)), "", object)
    angles = orders.folded(np.linspace(speeds[:-1], speeds[1:], _LOOKS + 1, axis=1))
    found[~condition.has_room(angles.ravel()).reshape(angles.shape).all(axis=1)] = SPREAD
    room = orders.values * (speeds[1] - speeds[0]) / 4
    for zero in condition.zeros:
        depth = abs(1 - abs(zero))
        if depth < max(_LIGHT_DAMPING * abs(np.angle(zero)), _ON_THE_CIRCLE):
            distances = np.abs(angles - abs(np.angle(zero))).min(axis=1)
            found[distances <= np.maximum(_ZERO_WIDTH * depth, room)] = ZERO
    if not condition.channel.has_steady_gain:
        found[:, orders.values == 0] = ZERO
    # Of two orders that meet, the higher gives way.
    for lower, higher in itertools.combinations(np.argsort(orders.values), 2):
        low, high = orders.values[[lower, higher]]
        meets = _passes(speeds, high + low, 0) | _passes(speeds, high - low, 0)
        found[meets, higher] = f"it meets order {low:g}"
    for index in np.flatnonzero(orders.values):
        found[_passes(speeds, orders.values[index], 0), index] = "it meets the frequency 0"
        at_nyquist = _passes(speeds, orders.values[index], math.pi)
        found[at_nyquist, index] = "it meets the Nyquist frequency"
    return found


def _passes(speeds: Array, multiple: float, angle: float) -> Array:
    """The intervals in which that multiple of the speed is this angle, give or take whole turns."""
    turns = (multiple * speeds - angle) / (2 * math.pi)
    # A meeting just outside an interval is as bad as one inside it.
    room = np.diff(turns) / 4
    return np.floor(turns[1:] + room) >= np.ceil(turns[:-1] - room)


def fades_of(orders: Orders, speeds: Array, reasons: Array) -> tuple[Fade, ...]:
    """The runs of speeds with a reason for each order. `reasons` has a row for each speed."""
    fades = []
    for order, column in zip(orders.values.tolist(), reasons.T, strict=True):
        edges = np.flatnonzero(np.diff(np.pad(column != "", 1)))
        for start, stop in edges.reshape(-1, 2):
            named = [each for each in dict.fromkeys(column[start:stop]) if each != UNPROVED]
            low, high = speeds[[start, stop - 1]].tolist()
            fades.append(Fade(order, low, high, ", or ".join(named) or UNPROVED))
    return tuple(fades)
