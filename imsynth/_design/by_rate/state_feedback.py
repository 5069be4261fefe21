"""Recover an algorithm from a solution of the synthesis LMIs.

The controller knows both w and z, so it can run a copy of the filter and of H. Nothing has to be
estimated, and the dual LMI gives a state feedback. Its storage function is inv(Y) for the
fixed-multiplier LMIs, and T' inv(Y) T for Theorem 2.
"""

import numpy as np

from ..._base.checks import Array
from ..._base.systems import Matrices
from ..._proof.lmi.filtering import filtered_plant


def recover_algorithm(
    H: Matrices, mu: float, L: float, rate: float, coefficients: Array, solution: dict[str, Array]
) -> Matrices:
    """Return the algorithm, whose state is that of the filter followed by that of H."""
    A, B_w, B_u, C_z, D_zw, D_zu = filtered_plant(H, mu, L, rate, coefficients)
    n = len(A)
    step = np.hstack([A, B_u, B_w])
    supply = np.outer(np.eye(n + 2)[-1], np.hstack([C_z, D_zu, D_zw]))
    step = solution["T"] @ step if "T" in solution else step
    form = step.T @ np.linalg.solve(solution["Y"], step) + supply + supply.T
    # The saddle point in (u, q): the best control against the worst gradient.
    gain = -np.linalg.solve(form[n:, n:], form[n:, :n])[:1]
    length = n - len(H.A)
    # With q = w - mu z, the filter is driven by L z - w, and H by w alone.
    drive = np.vstack([-L * B_w[:length], np.zeros_like(H.B)])
    return Matrices.strictly_proper(rate * (A + drive @ gain), rate * B_w, gain)
