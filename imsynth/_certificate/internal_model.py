"""Check that a loop has an internal model."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._base.checks import Array
from .._base.systems import Matrices, balanced

_TOLERANCE = 1e-9
_LOOSEST = 1e-4


def missing_harmonics(loop: Matrices, curvature: float, angles: Sequence[float]) -> list[float]:
    """Return the angles, with repeats, at which the sensitivity 1 / (1 - h G) does not vanish.

    The sensitivity is the share of the optimizer's motion that is left as error. Unlike the
    eigenvalues of A, it is well conditioned for clustered poles, and blind to hidden modes. For a
    square loop it must vanish in every direction.
    """
    if not angles:
        return []
    closed, b, c = balanced(Matrices(loop.closed(curvature), loop.B, curvature * loop.C, loop.D))[
        :3
    ]
    T, Q = scipy.linalg.rsf2csf(*scipy.linalg.schur(closed))
    poles = np.diag(T)
    shifted = np.asfortranarray(-T)
    to_schur = Q.conj().T

    def resolve(vector: Array) -> Array:
        return Q @ scipy.linalg.solve_triangular(shifted, to_schur @ vector, check_finite=False)

    missing = []
    for angle, multiplicity in Counter(angles).items():
        point = np.exp(1j * angle)
        distance = float(np.abs(point - poles).min())
        np.fill_diagonal(shifted, point - poles)
        # Rounding the matrices costs about eps over the distance to the nearest closed-loop pole.
        tolerance = min(_LOOSEST, _TOLERANCE + 1e-13 / max(distance, 1e-300))
        vector = b
        vanishing = 0
        while distance and vanishing < multiplicity:
            # The Taylor coefficients of the sensitivity, in steps of `distance`, up to their signs.
            solved = resolve(vector)
            direct = np.eye(len(c)) * (vanishing == 0)
            if not np.abs(direct + c @ solved).max() <= tolerance:
                # The Schur form spreads a channel's rounding errors over the internal model.
                for _ in range(2):
                    solved += resolve(vector - point * solved + closed @ solved)
                if not np.abs(direct + c @ solved).max() <= tolerance:
                    break
            vector = distance * solved
            vanishing = vanishing + 1
        missing += [angle] * (multiplicity - vanishing)
    return missing
