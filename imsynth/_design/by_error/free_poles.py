"""Candidates all of whose poles move, apart from the internal model's."""

import numpy as np

from ..._base.angles import pole_count, upper_poles
from ..._base.checks import Array
from ..._base.evaluation import Evaluator
from ..._base.quadrature import Panels, ratio
from ..._base.systems import Matrices
from ..._model.plant import channel_of
from .candidate import Basis, Candidate, Factor
from .goal import Goal


def internal_model(goal: Goal) -> Candidate:
    """The candidate that has the internal model and no other pole, with no gain yet."""
    channel = channel_of(goal.plant)
    poles = np.append(channel.poles, np.zeros(channel.delay))
    factor = Factor(channel.gain, channel.zeros, poles, lambda core: core)
    basis = Basis(list(upper_poles(goal.held)), goal.model_radius, [])
    return Candidate(basis, factor, np.zeros(pole_count(goal.held)))


def freed(goal: Goal, algorithm: Matrices, radius: float) -> Candidate:
    """The same algorithm, whose leading states are the internal model, as a candidate.

    Its anchors are its other poles, drawn in far enough to leave the circle of `radius` clear.
    """
    held = pole_count(goal.held)
    poles = np.linalg.eigvals(algorithm.A[held:, held:]).astype(complex)
    moduli = np.abs(poles) + 1e-300
    anchors = poles / moduli * np.minimum(np.minimum(moduli, 1 / moduli), radius**2)
    bare = internal_model(goal)
    candidate = bare.widened(list(anchors[anchors.imag >= 0]))
    # The numerator and the denominator are in the span of the columns, so a fit finds them exactly.
    outside = max(1.0, 1.01 * moduli.max(initial=0)) / radius
    points = outside * np.exp(1j * _angles(anchors, bare.basis.poles, outside))
    columns = candidate.columns(points)
    denominator = ratio(points, poles, anchors)
    numerator = Evaluator(algorithm)(points) * denominator
    count = len(columns) - candidate.free
    top = fitted(columns[:count] / bare.factor.at(points), numerator)
    bottom = fitted(columns[count:], denominator - 1)
    return candidate.at(np.append(top, bottom))


def _angles(anchors: Array, held: Array, radius: float) -> Array:
    resolving = Panels.resolving(np.append(anchors, held), radius).angles
    return np.union1d(resolving, np.linspace(0.01, 3.13, 2 * len(anchors)))


def fitted(rows: Array, values: Array, weights: Array | None = None) -> Array:
    """The real combination of complex rows that is nearest the values."""
    if weights is None:
        weights = 1 / (np.linalg.norm(rows, axis=0) + 1e-300)
    equations = np.ascontiguousarray(rows * weights).view(float)
    sizes = np.linalg.norm(equations, axis=1)
    return np.linalg.lstsq(equations.T / sizes, (values * weights).view(float), 1e-14)[0] / sizes
