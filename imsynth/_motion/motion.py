"""The spectrum of the optimizer's motion, as the poles and zeros of its shaping filters."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base.angles import is_real, pole_count, poles, upper_poles
from .._base.checks import Array
from .._base.fidelity import MOST_EXCUSED, Response, connected, minimal
from .._base.grids import ratio
from .._base.systems import Matrices, scaled, square_factor, symmetric, zeros_and_gain
from .._model.modes import joined, split_poles
from .._records.autoregression import fit_vector_autoregression

_ORIGIN = 1e-14
# Rounding scatters a repeated root up to this far, and leaves this much in its polynomial.
_SCATTER = 0.05
_LEFT_OVER = 1e-12


def _off_origin(given: ArrayLike) -> Array:
    """Rounding scatters a repeated root at the origin, but their polynomial stays a power of z."""
    roots = np.asarray(given, complex)
    is_near = np.abs(roots) < _SCATTER
    if np.abs(np.atleast_1d(np.poly(roots[is_near]))[1:]).sum() < _LEFT_OVER:
        return roots[~is_near]
    return roots[np.abs(roots) > _ORIGIN]


@dataclass(frozen=True, eq=False)
class Source:
    """Unit white noise through gain * prod(z - zeros) / prod(z - poles), of relative degree 1.

    The poles are the `damped` ones, and those on the unit circle at `angles`.
    """

    gain: float
    zeros: Array
    damped: Array
    angles: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, gain: float, zeros: ArrayLike, damped: ArrayLike, angles: Sequence[float] = ()
    ) -> "Source":
        """Roots at the origin only delay the noise, so they are set to give the relative degree."""
        zeros, damped = _off_origin(zeros), _off_origin(damped)
        spare = len(damped) + pole_count(angles) - 1 - len(zeros)
        return cls(
            gain,
            np.pad(zeros, (0, max(spare, 0))),
            np.pad(damped, (0, max(-spare, 0))),
            tuple(angles),
        )

    @classmethod
    def tone(cls, angle: float, variance: float, width: float) -> "Source":
        """A resonance whose power is halved at `width` / 2 from its angle."""
        radius = math.exp(-width / 2)
        spare = -math.expm1(-width)
        pole = radius * upper_poles([angle])[0]
        if is_real(angle):
            return cls.of(math.sqrt(variance * spare), [], [pole])
        power = spare * (spare**2 + 4 * pole.imag**2) / (1 + radius**2)
        return cls.of(math.sqrt(variance * power), [], [pole, pole.conjugate()])

    @classmethod
    def filtered(cls, system: Matrices) -> "Source":
        """The source of a discrete shaping filter."""
        reduced = minimal(scaled(connected(system)))
        angles, damped = split_poles(reduced.A)
        zeros, gain = zeros_and_gain(reduced)
        given = Response.of_system(system)
        found = gain * ratio(given.points, zeros, np.append(damped, poles(angles)))
        if given.difference(found, excused=math.inf) > MOST_EXCUSED:
            raise ValueError(
                "the poles and zeros of the shaping filter cannot be found in double precision; "
                "give a filter of lower order, or a record of its output"
            )
        return cls.of(gain, zeros, damped, angles)

    @property
    def poles(self) -> Array:
        return np.append(self.damped, poles(self.angles))

    def response(self, angles: Array) -> Array:
        return self.gain * ratio(np.exp(1j * angles), self.zeros, self.poles)


class Shaping(NamedTuple):
    """Unit white noises through a filter with an output for each variable.

    `response` takes points of the unit circle. The poles are as for a `Source`.
    """

    response: Callable[[Array], Array]
    damped: Array
    angles: tuple[float, ...]

    @classmethod
    def fitted(cls, values: Array, drifts: bool) -> "Shaping":
        """That of a record with a column for each variable."""
        model = fit_vector_autoregression(values, int(drifts))
        response = functools.partial(_summed, model.response) if drifts else model.response
        return cls(response, model.poles, (0.0,) * drifts)

    def reordered(self, order: list[int]) -> "Shaping":
        """With its variables in another order."""
        return self._replace(response=functools.partial(_rows, self.response, order))


def _rows(response: Callable[[Array], Array], order: list[int], points: Array) -> Array:
    return response(points)[:, order]


def _summed(response: Callable[[Array], Array], points: Array) -> Array:
    return response(points) / (points - 1)[:, None, None]


def _in_units(part: Source | Shaping, units: Array, points: Array) -> Array:
    if isinstance(part, Shaping):
        return part.response(points) / units[:, None]
    return part.response(np.angle(points))[:, None, None] * np.diag(1 / units)


@dataclass(frozen=True, eq=False)
class Motion:
    """Independent sources, and `lines`: pure tones, as pairs of an angle and a variance.

    Those move each variable alike, and independently. The `shapings` move them together.
    """

    sources: tuple[Source, ...]
    lines: tuple[tuple[float, float], ...] = ()
    shapings: tuple[Shaping, ...] = ()

    @property
    def noisy_parts(self) -> tuple[Source | Shaping, ...]:
        """All but the pure tones."""
        return self.sources + self.shapings

    def plus(self, other: "Motion") -> "Motion":
        """Both motions at once."""
        return Motion(
            self.sources + other.sources, self.lines + other.lines, self.shapings + other.shapings
        )

    def in_units(self, units: Array) -> "Motion":
        """With each variable divided by its unit. The lines stay in the user's, as noise does."""
        if np.all(units == 1):
            return self
        shapings = (
            Shaping(functools.partial(_in_units, part, units), part.damped, part.angles)
            for part in self.noisy_parts
        )
        return Motion((), self.lines, tuple(shapings))

    def density(self, angles: Array) -> Array:
        """The power at each angle, without the lines. Its mean round the circle is the variance."""
        alike = sum((np.abs(s.response(angles)) ** 2 for s in self.sources), np.zeros(len(angles)))
        shaped = (np.abs(each.response(np.exp(1j * angles))) ** 2 for each in self.shapings)
        return sum((powers.sum(axis=2).mean(axis=1) for powers in shaped), alike)

    def factor(self, angles: Array, size: int) -> Array:
        """At each angle, a square matrix W such that W W* is the spectrum of `size` variables."""
        parts = [each.response(np.exp(1j * angles)) for each in self.shapings]
        if wrong := [part.shape[1] for part in parts if part.shape[1] != size]:
            raise ValueError(f"the motion has {wrong[0]} variables, but the loop has {size}")
        alike = np.sqrt(Motion(self.sources).density(angles))[:, None, None] * np.eye(size)
        return square_factor(alike, *parts)

    @property
    def undamped(self) -> list[float]:
        """The modes that noise drives without bound, unless an algorithm holds them."""
        return functools.reduce(joined, (source.angles for source in self.noisy_parts), [])

    @functools.cached_property
    def damped(self) -> Array:
        """The other poles of all the sources; those that they share count once."""
        known = np.zeros(0, complex)
        for source in self.noisy_parts:
            unmatched = list(known)
            added = []
            for pole in source.damped:
                distances = np.abs(np.array([*unmatched, np.inf]) - pole)
                if distances.min() <= 1e-9 * (1 - abs(pole)):
                    unmatched.pop(int(distances.argmin()))
                else:
                    added.append(pole)
            known = np.append(known, added)
        return known


def sampled_filters(system: Matrices, dt: float) -> list[Matrices]:
    """Discrete filters whose outputs add up to the samples of continuous unit white noise's."""
    A, B, C, D = system
    if D.any():
        raise ValueError(
            "a continuous-time shaping filter must be strictly proper: "
            "white noise itself has no finite samples"
        )
    # Van Loan's integral, over a step short enough for exp(-A t) to be harmless, then doubled.
    halvings = max(0, math.ceil(math.log2(np.linalg.norm(A, 1) * dt + 1e-300)))
    size = np.abs(B).max()
    n = len(A)
    generator = np.block([[-A * dt, B @ B.T / size**2], [0 * A, A.T * dt]])
    exponential = scipy.linalg.expm(generator / 2**halvings)
    step = exponential[n:, n:].T
    covariance = step @ exponential[:n, n:]
    for _ in range(halvings):
        covariance = covariance + step @ covariance @ step.T
        step = step @ step
    units = np.sqrt(np.diag(covariance)) + 1e-300
    values, vectors = np.linalg.eigh(symmetric(covariance) / units / units[:, None])
    inputs = size * math.sqrt(dt) * units[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return [Matrices(step, b[:, None], C, D) for b in inputs.T[values > 1e-13]]
