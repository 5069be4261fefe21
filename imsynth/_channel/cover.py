"""A set of channels, with the weights that cover it at each rate.

A rate rho is proved on the circle of radius rho, so the weight must cover the members there.
They lie further apart there than on the unit circle. So a weight is fitted on each of a fixed
ladder of circles, when it is first needed. A weight that covers on one circle covers on every
larger.
"""

import functools
import math

import numpy as np

from .._base.channel_set import AdditiveWeight, ChannelSet
from .._base.checks import Array
from .._base.systems import Evaluator, Matrices, inverse, largest_gains
from .measured import MOST_AT_AN_END
from .origin import Origin
from .set_fitting import Members, fit_weight, importance

# The circles of the ladder, as fractions of the distance from 1 to the slowest pole of a member.
_RUNGS = (0.95, 0.85, 0.7, 0.55, 0.4, 0.28, 0.18, 0.1, 0.05, 0.02, 0.005, 0.001)
# The weight is at least this fraction of the nominal gain, so that it needs no deep notches.
_LEAST_RELATIVE = 0.01
# And at least this fraction of the largest gain at any frequency.
_LEAST_ABSOLUTE = 1e-5
# The weight clears the members by this factor, which leaves their proofs some margin.
_CLEARANCE = 1.003
# What a fitted model leaves of its data is taken at its largest over the neighbours on each side.
# They are at most this fraction of the points, and lie within the second fraction of the frequency.
_NEIGHBOURS = 0.015
_NEARBY = 0.1
# The circle on which the existing loop's small gain ends is found to this fraction of its depth.
_RADIUS_TOL = 0.01


class Cover:
    """The numerical side of a `ChannelSet`."""

    def __init__(self, channels: ChannelSet, origin: Origin | None = None) -> None:
        self.channels = channels
        self.origin = origin
        # Responses that came with no model have one fitted each, which stands in for them.
        self.is_fitted = origin is not None and not origin.plants
        self.members = Members(channels.models, () if self.is_fitted else channels.measured)
        self.centre = Evaluator(channels.centre)
        self.relative = Evaluator(channels.relative or Matrices.gain(0.0))
        self.poles = np.concatenate([self.members.poles, self.centre.poles, self.relative.poles])
        self._loop = origin.existing_loop if origin else None
        if self._loop:
            self.poles = np.concatenate([self.poles, self._loop.poles, self.common.poles])
        self._between = [list(map(Evaluator, row)) for row in origin.between] if origin else []
        self.unlisted = origin.unlisted if origin else []
        self._balls: dict[float, AdditiveWeight] = {}

    @functools.cached_property
    def common(self) -> Evaluator:
        return Evaluator(self.channels.common)

    def widths(self, angles: Array) -> Array:
        """The largest distance of a channel from the nominal one, over the nominal gain."""
        points = np.exp(1j * np.maximum(angles, 1e-9) if self._loop else 1j * angles)
        radii = np.add(*self._with_unlisted(self.members.at(angles), points)).max(axis=0)
        return radii / (np.abs(self.centre(points)) + 1e-9 * radii + 1e-300)

    @functools.cached_property
    def radii(self) -> list[float]:
        """The circles of the ladder, from the fastest. No rate below the first can be proved."""
        poles = [self.poles, *(model.poles for row in self._between for model in row)]
        slowest = float(np.abs(np.concatenate(poles)).max(initial=0))
        if self._is_given:
            return [slowest + 1e-3 * (1 - slowest)]
        if self._loop and not self.is_fitted:
            slowest = self._least_small_gain_radius(slowest)
        return [1 - share * (1 - slowest) for share in _RUNGS]

    def _least_small_gain_radius(self, low: float) -> float:
        """Inside it, some plant within the uncertainty gives the existing loop a pole."""
        high = 1.0
        while high - low > _RADIUS_TOL * (1 - low) and high - low > 1e-9:
            radius = (low + high) / 2
            angles = _finer(self.members.grid(radius, self.poles))
            points = radius * np.exp(1j * angles)
            _, added = self._with_unlisted(self.members.at(angles, radius), points)
            low, high = (low, radius) if np.isfinite(added).all() else (radius, high)
        return high

    @property
    def _is_given(self) -> bool:
        relative = self.channels.relative
        return relative is not None and not self._loop and self.channels.is_given_by(relative)

    def ball(self, rate: float) -> AdditiveWeight:
        """The tightest weight that holds at this rate, or the first if none does."""
        radius = max((radius for radius in self.radii if radius <= rate), default=self.radii[0])
        if self.channels.relative and self._is_given:
            return AdditiveWeight(radius, self.channels.relative)
        if radius not in self._balls:
            self._balls[radius] = self._fitted(radius)
        return self._balls[radius]

    def distances(self, values: Array, points: Array) -> tuple[Array, Array]:
        """How far responses are from the centre, and how far the relative uncertainty adds."""
        centre = self.centre(points)[:, None, None] * np.eye(self.channels.size)
        if self.channels.relative is None:
            spread = largest_gains(values - centre)
            return spread, np.zeros_like(spread)
        return largest_gains(values - centre), np.abs(self.relative(points)) * largest_gains(values)

    def _of_plants(self, values: Array, points: Array) -> tuple[Array, Array]:
        """The `distances` of channels whose plants are known at these points.

        Under a controller, the set's relative weight holds on the unit circle only. On another
        circle the plant's uncertainty may add more.
        """
        spread, added = self.distances(values, points)
        if self._loop:
            errors = self._loop.relative_errors(values * self.common.matrices(points), points)
            added = np.maximum(added, errors * (largest_gains(values) + 1e-300))
        return spread, added

    @functools.cached_property
    def _residuals(self) -> list[tuple[Array, Array]]:
        """For each fitted model, the angles of its data and an envelope of its errors there."""
        envelopes = []
        for model, (angles, values) in zip(
            self.members.models, self.channels.measured, strict=True
        ):
            errors = largest_gains(values - model.matrices(np.exp(1j * angles)))
            envelopes.append((angles, _envelope(angles, errors)))
        return envelopes

    @functools.cached_property
    def _residual_angles(self) -> Array:
        """Angles that resolve those envelopes, from a decade below the data; none without a fit."""
        if not (self.origin and self.is_fitted):
            return np.zeros(0)
        lowest = min(angles[angles > 0][0] for angles, _ in self.channels.measured) / 10
        steps = np.exp(np.arange(math.log(lowest), math.log(math.pi), _NEARBY / 2))
        # What the weight must cover jumps where the data end.
        return np.append(steps, min((1 + 1e-9) * self.origin.top_angle, steps[-1]))

    def _with_unlisted(self, values: Array, points: Array) -> tuple[Array, Array]:
        """The `distances` of the members, and further rows for channels that are not listed."""
        rows = [self.distances(values, points)]
        if self.is_fitted:
            residuals = np.array([np.interp(np.angle(points), *each) for each in self._residuals])
            rows[0] = (rows[0][0] + residuals, rows[0][1])
        elif self._loop:
            rows.append(self._of_plants(values[: len(self.members.models)], points))
        for models in self._between:
            fine = np.array([model.matrices(points) for model in models])
            # A curve leaves the chord between two points by an eighth of its second difference. At
            # a whole step it has a corner, which can make that a half.
            bend = largest_gains(np.diff(fine, 2, axis=0)).max(axis=0) / 2
            spread, added = self._of_plants(fine, points)
            rows.append((spread + bend, added + np.abs(self.relative(points)) * bend))
        if self.origin and (top := self.origin.top_angle) < (1 - MOST_AT_AN_END) * math.pi:
            # Above the data the phase may be anything, and the gain is taken not to rise.
            gain = largest_gains(self.members.at(np.array([top]))).max()
            beyond = np.where(np.angle(points) > top, gain, 0.0)[None]
            spread = beyond + (beyond > 0) * np.abs(self.centre(points))
            rows.append((spread, beyond * np.abs(self.relative(points))))
        spreads, additions = zip(*rows, strict=True)
        return np.vstack(spreads), np.vstack(additions)

    def _fitted(self, radius: float) -> AdditiveWeight:
        angles = np.union1d(self.members.grid(radius, self.poles), self._residual_angles)
        points = radius * np.exp(1j * angles)
        weights = importance(angles)
        spread, added = self._with_unlisted(self.members.at(angles, radius), points)
        gains = np.abs(self.centre(points))
        largest = max(gains.max(), spread.max())
        floor = _LEAST_RELATIVE * gains + _LEAST_ABSOLUTE * largest
        share = _best_share(spread + floor, added, weights) if self.channels.relative else 1.0
        bounds = np.hypot(_combined(spread, added, share).max(axis=0), floor)
        # A gap counts for little where the weight is small beside the channel.
        weights *= 0.1 + bounds**2 / (bounds**2 + (0.05 * gains) ** 2)
        if self.is_fitted and bounds[0] < gains[0]:
            # The lowest data scatter most, and a loose weight there would rule out an integrator.
            weights[0] += weights.sum() * (bounds[0] / gains[0]) ** 4
        data_points, data_bounds = self._measured_bounds(share)
        kept = _highest_in_each(np.searchsorted(angles, np.angle(data_points)), data_bounds)
        weight = fit_weight(
            np.append(points, data_points[kept]),
            np.append(bounds, data_bounds[kept] + 1e-3 * floor.min()),
            np.pad(weights, (0, len(kept))),
            radius,
        )
        lift = _CLEARANCE * max(self._shortfall(weight, radius, share), 1)
        return AdditiveWeight(radius, weight._replace(C=lift * weight.C, D=lift * weight.D), share)

    def _measured_bounds(self, share: float) -> tuple[Array, Array]:
        """The points at which there are data, and what the weight must reach there."""
        points = [np.zeros(0, complex)]
        bounds = [np.zeros(0)]
        for angles, values in [*self.channels.measured, *self.unlisted]:
            points.append(np.exp(1j * angles))
            bounds.append(np.add(*self._of_plants(values, points[-1])))
        return np.concatenate(points), np.concatenate(bounds)

    def _shortfall(self, weight: Matrices, radius: float, share: float) -> float:
        """The largest ratio of what must be covered to the weight, on a finer grid."""
        fitted = Evaluator(weight)
        angles = self.members.grid(radius, self.poles, np.linalg.eigvals(inverse(weight).A))
        points = radius * np.exp(1j * _finer(angles))
        values = np.array([model.matrices(points) for model in self.members.models])
        ratios = _combined(*self._with_unlisted(values, points), share) / np.abs(fitted(points))
        data_points, data_bounds = self._measured_bounds(share)
        return float(max(ratios.max(), (data_bounds / np.abs(fitted(data_points))).max(initial=0)))


def _finer(angles: Array) -> Array:
    """Four times as many angles, from 0 to pi."""
    angles = np.concatenate([[0], angles, [math.pi]])
    return np.interp(np.arange(4 * len(angles) - 3) / 4, np.arange(len(angles)), angles)


def _envelope(angles: Array, errors: Array) -> Array:
    """The largest error near each angle. The next point on each side always counts as near."""
    index = np.arange(len(angles))
    most = max(1, round(_NEIGHBOURS * len(angles)))
    below, above = np.searchsorted(angles, np.outer([1 - _NEARBY, 1 + _NEARBY], angles))
    starts = np.clip(below, index - most, index - 1).clip(0)
    stops = np.clip(above, index + 2, index + most + 1)
    return np.array([errors[start:stop].max() for start, stop in zip(starts, stops, strict=True)])


def _combined(spread: Array, added: Array, share: float) -> Array:
    """A bound on spread + added, which is exact where they stand as `share` to 1 - `share`."""
    return spread if share == 1 else np.sqrt(spread**2 / share + added**2 / (1 - share))


def _best_share(spread: Array, added: Array, weights: Array) -> float:
    def mean_level(share: float) -> float:
        return float(weights @ np.log(_combined(spread, added, share).max(axis=0)))

    return min([0.01, *np.linspace(0.1, 0.9, 9).tolist()], key=mean_level)


def _highest_in_each(bins: Array, values: Array) -> Array:
    """The index of the largest value in each bin."""
    order = np.argsort(-values)
    return order[np.unique(bins[order], return_index=True)[1]]
