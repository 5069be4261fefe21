"""The interpolation problem at one rate.

With F = (1 - L G) / (1 - mu G) for the open loop G, and x = rho / z, a rate is achievable when
psi F can have positive real part on the unit disc. The structure of G only fixes values of F:
kappa at the poles that G must hold, and 1 at its zeros and at x = 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...._base.angles import upper_poles
from ...._base.cascade import cascade
from ...._base.checks import Array
from ...._base.systems import symmetric
from ...._channel.loop_channel import is_slow
from ...._model.plant import InternalModelPlant, channel_of, require_dense


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The cascade (Z, b) of the nodes, the first `pole_count` of them poles, and the matrix F(Z).

    F(Z) = I + (kappa - 1) [I 0; Y 0], where Y Z1 - Z2 Y = Z21.
    """

    kappa: float
    rate: float
    Z: Array
    b: Array
    pole_count: int
    Y: Array
    F: Array

    @classmethod
    def at(cls, plant: InternalModelPlant, kappa: float, rate: float) -> "Interpolation":
        require_dense(plant, "this delay or multiplier")
        channel = channel_of(plant)
        if not channel.is_exact:
            raise ValueError("the interpolation LMI covers one exact channel, not a set of them")
        poles = [*_slow_nodes(channel.poles, rate), *(rate * p for p in upper_poles(plant.angles))]
        zeros = [*_slow_nodes(channel.zeros, rate), *[0j] * (1 + channel.relative_degree)]
        Z, b = cascade(poles + zeros)
        n = plant.order + int(np.sum(is_slow(channel.poles, rate)))
        # The transposed blocks are quasi-triangular already, so no Schur step is needed.
        Yt, scale, _ = scipy.linalg.lapack.dtrsyl(Z[:n, :n].T, Z[n:, n:].T, Z[n:, :n].T, isgn=-1)
        Y = Yt.T / scale
        F = np.eye(len(Z))
        F[:n, :n] *= kappa
        F[n:, :n] = (kappa - 1) * Y
        return cls(kappa, rate, Z, b, n, Y, F)

    def lagged(self, lags: Sequence[int], start: Array) -> Iterator[Array]:
        """Yield (rho Z)**j @ start for each lag j, in rising order."""
        step = self.rate * self.Z
        done = 0
        for lag in lags:
            start = np.linalg.matrix_power(step, lag - done) @ start
            done = lag
            yield start

    def pick_matrix(self, lags: Sequence[int], weights: Array) -> Array:
        """(M + M') / 2 for M = psi(Z) F(Z), which is positive definite if the rate is reached."""
        used = np.flatnonzero(weights).tolist()
        M = self.F.copy()
        for i, term in zip(used, self.lagged([lags[i] for i in used], self.F), strict=True):
            M -= weights[i] * term
        return symmetric(M)

    def scaled_pick_matrix(self, lags: Sequence[int], weights: Array) -> Array:
        """The Pick matrix after the congruence with `scale`."""
        return self.scale[:, None] * self.pick_matrix(lags, weights) * self.scale

    def pick_terms(self, lags: Sequence[int], V: Array) -> list[Array]:
        """The matrices P0, P1, ... with V' pick_matrix V = P0 - sum(h[j] * Pj)."""
        start = self.F @ V
        return [symmetric(V.T @ term) for term in (start, *self.lagged(lags, start))]

    @property
    def scale(self) -> Array:
        """The diagonal congruence that brings the Pick matrix to entries of order 1."""
        return 1 / np.sqrt(np.diag(self.F))


def _slow_nodes(roots: Array, rate: float) -> list[complex]:
    return [rate / complex(root) for root in roots[is_slow(roots, rate)] if root.imag >= 0]
