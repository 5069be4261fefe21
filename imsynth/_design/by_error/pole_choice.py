"""Which poles to add to an algorithm: the most promising ones, or a resonator.

The promise is the fall in the cost to second order, with the present unknowns free to adjust.
"""

import numpy as np
import scipy.linalg

from ..._base.checks import Array
from . import tuning
from .barrier import Expansion
from .candidate import Candidate
from .circle import Circle
from .objective import ScalarObjective


def resonator(objective: ScalarObjective, candidate: Candidate) -> list[complex]:
    """A narrow pair on the motion's peak that leaves the most error, if it has any peak.

    Against a tone a broad pair promises as much, but it often settles elsewhere.
    """
    motion = objective.goal.motion
    peaks = motion.damped[motion.damped.imag > 0]
    angles = np.angle(peaks)
    widths = 1 - np.abs(peaks)
    # A peak's power is read on its flanks, since a narrower one can stand on its top.
    powers = widths * np.minimum(motion.density(angles - widths), motion.density(angles + widths))
    left = powers / np.abs(1 - objective.goal.low * candidate.loop(np.exp(1j * angles))) ** 2
    depths = np.maximum(widths, tuning.RESONATOR_DAMPING * angles).clip(
        2 * (1 - objective.inner.radius)
    )
    return list(np.exp(1j * angles - depths)[np.argsort(-left)[:1]])


def best_pole(objective: ScalarObjective, candidate: Candidate, states: int) -> list[complex]:
    """The real pole for one more state, or the pair for two."""
    if states == 1 and not len(candidate.unknowns):
        return [tuning.FIRST_POLE]
    circles = (objective.outer, objective.inner)
    x = candidate.unknowns
    frames = [_frame(*pair) for pair in zip(circles, objective.expansions(x), strict=True)]
    residual = np.concatenate([slopes for _, _, slopes in frames])

    def scaled(changes: list[Array]) -> Array:
        """Changes of the loop on both circles, as real rows of length 1 in the curvature's norm."""
        pairs = zip(changes, frames, strict=True)
        rows = np.concatenate([(c * turn).view(float) * roots for c, (turn, roots, _) in pairs], -1)
        return np.nan_to_num(rows / np.linalg.norm(rows, axis=-1, keepdims=True))

    poles = _pairs(objective) if states == 2 else _real_poles(objective)
    known = scaled([circle.jacobian(x) for circle in circles])
    span = scipy.linalg.orth(known.T, tuning.RANK_TOL).T
    rows = scaled([_terms(poles, circle, candidate) for circle in circles])
    rows -= np.tensordot(np.tensordot(rows, span.T, 1), span, 1)
    slopes = rows @ residual
    curvatures = rows @ rows.transpose(0, 2, 1) + tuning.RIDGE * np.eye(states)
    promises = np.sum(slopes * np.linalg.solve(curvatures, slopes[..., None])[..., 0], axis=1)
    return [poles[np.nan_to_num(promises).argmax()]]


def _frame(circle: Circle, terms: Expansion) -> tuple[Array, Array, Array]:
    """A turn for each node, the square roots of the two curvatures there, and the scaled slopes."""
    turn, curves = terms.principal()
    larger = np.repeat(np.abs(curves).reshape(-1, 2).max(axis=1), 2)
    roots = np.sqrt(np.maximum(curves, tuning.LEAST_CURVATURE * larger))
    slopes = np.conj(terms.slope / turn).view(float) / (roots + 1e-300)
    return turn, roots, slopes


def _pairs(objective: ScalarObjective) -> Array:
    """Poles that the nodes can resolve, all round the upper half of the circle."""
    edges = objective.outer.intervals.edges
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    least_depth = 2 * (1 - objective.inner.radius)
    depths = np.maximum(np.outer(tuning.PAIR_DEPTHS, widths), least_depth).ravel()
    angles = np.tile(middles, len(tuning.PAIR_DEPTHS))
    return np.exp(1j * angles - depths)[:: 1 + len(angles) // tuning.MOST_PAIRS]


def _real_poles(objective: ScalarObjective) -> Array:
    moduli = np.exp(-np.geomspace(max(2 * (1 - objective.inner.radius), 1e-3), 3, 20))
    return np.append(moduli, -moduli).astype(complex)


def _terms(poles: Array, circle: Circle, candidate: Candidate) -> Array:
    """What a residue at each pole adds to the loop, indexed by pole, term and node."""
    points = circle.points
    first = candidate.factor.at(points) / (points - poles[:, None])
    if not poles.imag.any():
        return first[:, None]
    second = first / (points - poles[:, None].conj())
    return np.stack([second * (points - poles[:, None].real), second], axis=1)
