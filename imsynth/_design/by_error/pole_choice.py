"""Which poles to add to an algorithm: those whose terms promise the largest fall in the cost.

The cost is taken to second order, with the present unknowns free to adjust. The poles are chosen
one at a time, as in orthogonal matching pursuit.
"""

import numpy as np

from ..._base.checks import Array
from .barrier import Expansion
from .candidate import Candidate
from .circle import Circle
from .objective import Objective

# The distances from the unit circle that are tried at each frequency, in widths of its panel.
_DEPTHS = (1.0, 5.0)
# More pairs than this are thinned out, since each is a row as long as all the nodes.
_MOST_PAIRS = 500
# A term that the present unknowns can nearly imitate would promise much and give little.
_RIDGE = 1e-4
# At each node, the lesser curvature counts as at least this share of the greater, even if negative.
_LEAST_CURVATURE = 0.1
# Where a real pole starts, and the least damping ratio of a resonator. The search then moves both.
_REAL_POLE = 0.5 + 0j
_DAMPING = 0.01
# A peak gets a resonator only if it leaves this share of the mean square error.
_LEAST_SHARE = 0.05


def promising_poles(objective: Objective, candidate: Candidate, states: int) -> list[complex]:
    """Poles for this many more states: pairs, and a real pole if the number is odd."""
    if states == 1:
        return [_REAL_POLE]
    circles = (objective.outer, objective.inner)
    x = candidate.unknowns
    frames = [_frame(*pair) for pair in zip(circles, objective.expansions(x), strict=True)]
    residual = np.concatenate([slopes for _, _, slopes in frames])

    def scaled(changes: list[Array]) -> Array:
        """Changes of the loop on both circles, as real rows whose squares are the curvature."""
        parts = [
            (change * turn).astype(np.complex64).view(np.float32) * roots
            for change, (turn, roots, _) in zip(changes, frames, strict=True)
        ]
        return np.concatenate(parts, axis=-1)

    known = _orthonormal(scaled([circle.jacobian(x) for circle in circles]))
    poles = _pairs(objective)
    rows = scaled([_terms(poles, circle, candidate) for circle in circles])
    return [*poles[_pursued(rows, known, residual, states // 2)], *[_REAL_POLE] * (states % 2)]


def with_resonator(objective: Objective, candidate: Candidate) -> Candidate | None:
    """With a lightly damped pair at the motion's peak that leaves the most error, or None.

    To second order a broad pair promises as much against a tone, but it often settles elsewhere.
    """
    goal = objective.goal
    peaks = goal.motion.damped[goal.motion.damped.imag > 0]
    if not len(peaks):
        return None
    angles = np.angle(peaks)
    widths = 1 - np.abs(peaks)
    sensitivity = 1 / (1 - goal.low * candidate.loop(np.exp(1j * angles)))
    left = goal.motion.density(angles) * widths * np.abs(sensitivity) ** 2
    worst = left.argmax()
    log_error = objective.cost.log_error(objective.outer.loop(candidate.unknowns))
    if left[worst] < _LEAST_SHARE * np.exp(log_error):
        return None
    depth = max(widths[worst], _DAMPING * angles[worst], 2 * (1 - objective.inner.radius))
    return candidate.widened([np.exp(1j * angles[worst] - depth)])


def _frame(circle: Circle, terms: Expansion) -> tuple[Array, Array, Array]:
    """A turn for each node, the square roots of the two curvatures there, and the scaled slopes."""
    turn, curves = terms.principal()
    larger = np.repeat(np.abs(curves).reshape(-1, 2).max(axis=1), 2)
    roots = np.sqrt(np.maximum(curves, _LEAST_CURVATURE * larger))
    slopes = np.conj(terms.slope / turn).view(float) / (roots + 1e-300)
    return turn, roots.astype(np.float32), slopes.astype(np.float32)


def _pairs(objective: Objective) -> Array:
    """Poles that the nodes can resolve, all round the upper half of the circle."""
    edges = objective.outer.panels.edges
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    least_depth = 2 * (1 - objective.inner.radius)
    depths = np.maximum(np.outer(_DEPTHS, widths), least_depth).ravel()
    angles = np.tile(middles, len(_DEPTHS))
    # Two poles that are nearer each other than to the circle promise the same.
    for spacing in 0.7 * 1.3 ** np.arange(40):
        octaves_in_cell = max(1, spacing)
        level = np.round(np.log2(depths) / octaves_in_cell)
        place = np.round(angles / spacing / 2 ** (level * octaves_in_cell))
        cells = np.column_stack([level, place])
        kept = np.unique(cells, axis=0, return_index=True)[1]
        if len(kept) <= _MOST_PAIRS:
            break
    return np.exp(1j * angles[kept] - depths[kept])


def _terms(poles: Array, circle: Circle, candidate: Candidate) -> Array:
    """What a residue at each pole adds to the loop, indexed by pole, term and node."""
    points = circle.points
    first = candidate.factor.at(points) / (points - poles[:, None])
    second = first / (points - poles[:, None].conj())
    return np.stack([second * (points - poles[:, None].real), second], axis=1)


def _orthonormal(rows: Array) -> Array:
    """Rows that span the same space."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
    values, vectors = np.linalg.eigh(rows.astype(float) @ rows.T.astype(float))
    kept = values > 1e-9
    return (vectors[:, kept].T / np.sqrt(values[kept])[:, None] @ rows).astype(np.float32)


def _pursued(rows: Array, known: Array, residual: Array, count: int) -> list[int]:
    """The indices of the groups of rows that explain the most of the residual."""
    groups, size, _ = rows.shape
    flat = rows.reshape(groups * size, -1)
    flat /= np.linalg.norm(flat, axis=1, keepdims=True) + 1e-30
    chosen = []
    for _ in range(count):
        flat -= flat @ known.T @ known
        rows = flat.reshape(groups, size, -1)
        slopes = rows @ residual
        curvatures = rows @ rows.transpose(0, 2, 1) + _RIDGE * np.eye(size)
        promises = np.sum(slopes * np.linalg.solve(curvatures, slopes[..., None])[..., 0], axis=1)
        chosen.append(int(np.nan_to_num(promises).argmax()))
        known = _orthonormal(rows[chosen[-1]])
    return chosen
