"""The constant gains at which the search weighs a loop: each curvature, times each member."""

import numpy as np

from ..._base.checks import Array
from ..._base.evaluation import eigenvalues
from ..._loop.loop_response import closest_curvature
from ..._model.plant import channel_of
from .goal import Goal

# A start can lie outside the set's condition. Its worst sensitivity is then held to this many
# times the member's own, so that the cost stays finite.
_MOST_AMPLIFICATION = 100


class Cases:
    """At each of some angles, the gains g for which the sensitivity is 1 / (1 - g G).

    G is the nominal loop. A multivariable member counts through its eigenvalues in the error, and
    through a disc around the nominal channel in the cap. Only the search makes that approximation.
    """

    def __init__(self, goal: Goal, angles: Array) -> None:
        self.kappa = goal.kappa
        cover = channel_of(goal.plant).cover
        self.ratios = self.capped_ratios = np.ones((1, 1))
        self.spread = self.capped_spread = np.zeros(1)
        if cover:
            points = np.exp(1j * angles)
            values = cover.members.at(angles)
            centre = cover.centre(points)
            ratios = eigenvalues(values) / centre[:, None]
            ratios = np.take_along_axis(ratios, np.argsort(np.angle(ratios)), axis=-1)
            self.ratios = self.capped_ratios = np.hstack(list(ratios)).T
            self.spread = self.capped_spread = np.abs(cover.relative(points))
            if cover.channels.size > 1:
                self.capped_ratios = np.ones((1, 1))
                self.capped_spread = np.add(*cover.distances(values, points)).max(axis=0) / np.abs(
                    centre
                )
        self.curvatures = np.repeat(goal.curvatures, len(self.ratios))[:, None]
        self._gains = self.curvatures * np.tile(self.ratios, (len(goal.curvatures), 1))

    def for_error(self, G: Array) -> Array:
        """A row for each curvature that counts and each member."""
        return _towards_critical(self._gains, G, self.spread)

    def for_cap(self, G: Array) -> Array:
        """A row for each member, at the curvature where its sensitivity is largest."""
        ratios = self.capped_ratios
        spread = self.capped_spread
        curvatures = closest_curvature(1.0, ratios * G, 1, self.kappa, spread)
        return _towards_critical(curvatures * ratios, G, spread)


def _towards_critical(gains: Array, G: Array, spread: Array) -> Array:
    """The gains, each moved by `spread` times its size so that 1 - g G is least."""
    if not spread.any():
        return gains
    distances = 1 - gains * G
    shares = np.minimum(spread * np.abs(gains * G / distances), 1 - 1 / _MOST_AMPLIFICATION)
    return gains + shares * distances / G
