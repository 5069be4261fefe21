"""The matrix P of the time-varying filter, and the bound that it gives.

    s = phi' P phi + r,    a+ = a - P phi w / (m s),    P+ = P - (1 - q**2) P phi phi' P / s + Q

V = (a - a*)' inv(P) (a - a*) never rises, whatever the regressors phi and however P or r is
enlarged. So they are only ever enlarged here. P is kept as a factor, which rounding cannot make
indefinite. See "A model that moves" in docs/method-plants.md.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.systems import square_factor

# With r = 0, the least eigenvalue of P as a share of the largest, for regressors of size 1. Noise
# reaches the coefficients at most 1 / sqrt of this times over. A higher floor is quieter, but is
# slower for close harmonics: see the slowest sweep of benchmarks/moving.py.
_FLOOR = 1e-7
# With r = 0, regressors below this share of their peak count for less, as in normalized LMS.
_FAINT = 0.03
# With r > 0, the most by which a step may amplify a gradient into the coefficients.
_MOST_GAIN = 100.0
# In any case, the least eigenvalue that a factor in double precision can hold.
_PRECISION = 1e-24
# With Q or r, the most that a factor behind a channel may grow beyond its first size.
_LARGEST = 1e3
# Rounding keeps the coefficients from coming nearer than this, as a share of their first error.
_ROUNDING = 1e-11


class Covariance(NamedTuple):
    """P = factor @ factor.T. `root_bound` bounds sqrt(V) over the coefficients' first error.

    Behind a channel, its state follows the coefficients, and the factor is lower triangular.
    """

    factor: Array
    root_bound: float

    def marginal(self, count: int) -> "Covariance":
        """That of the coefficients alone, whose V is no larger."""
        return (
            self
            if count == len(self.factor)
            else Covariance(self.factor[:count, :count], self.root_bound)
        )

    def bound(self, regressor: Array) -> float:
        """sqrt(phi' P phi V), over the coefficients' first error."""
        f = regressor @ self.factor
        return math.sqrt(f @ f) * self.root_bound if f.any() else 0.0

    def safe_r(self, regressor: Array, r: float, scales: Array) -> float:
        """r, raised as far as is needed to bound the gain. `scales` are the regressors' sizes."""
        f = regressor @ self.factor
        if r:
            return max(r, math.hypot(*(scales * (self.factor @ f))) / _MOST_GAIN - f @ f)
        strength = math.hypot(*(regressor / scales)) / _FAINT
        return float((f / strength) @ (f / strength) - f @ f) if 0 < strength < 1 else 0.0

    def gain(self, regressor: Array, r: float) -> Array:
        """P phi / s."""
        f = regressor @ self.factor
        s = f @ f + r
        return self.factor @ f / s if s > 0 else np.zeros(len(f))

    def informed(self, regressor: Array, r: float, q: float) -> "Covariance":
        """After a gradient, by Potter's update of the factor."""
        f = regressor @ self.factor
        if not (size := float(f @ f)) > 0:
            return self
        kept = math.sqrt((q * q * size + r) / (size + r))
        change = np.outer(self.factor @ f, f * ((1 - kept) / size))
        return Covariance(self.factor - change, self.root_bound)

    def aged(self, Q: float, r: float, scales: Array, moved: float = 0.0) -> "Covariance":
        """After a step: with Q times the identity added, up to the first P, and with the floor.

        `moved` bounds the true coefficients' change, as a share of their first error. With neither
        Q nor r, only the shape of P matters, so its size goes into `root_bound`.
        """
        if len(self.factor) > len(scales):
            return self._aged_behind_channel(Q, r, scales, moved)
        P = self
        if Q or r:
            P, least = P._raised(np.ones(len(scales)), Q, _PRECISION)
        if not r:
            P, least = P._raised(scales, 0.0, _FLOOR)
        root_bound = max(P.root_bound + moved / least, _ROUNDING / least)
        size = 1.0 if Q or r else float(np.abs(P.factor).max())
        return Covariance(P.factor / size, root_bound * size)

    def _aged_behind_channel(self, Q: float, r: float, scales: Array, moved: float) -> "Covariance":
        """Only the coefficients' part of P is enlarged, so V need not fall."""
        count = len(scales)
        units = scales[:, None] / scales.max() if not r else np.ones((count, 1))
        axes, lengths, _ = np.linalg.svd(units * self.factor[:count, :count])
        after = raised(lengths**2, 0.0, _PRECISION if r else _FLOOR)
        factor = self.factor
        if Q or after[-1] > lengths[-1] ** 2:
            added = np.hstack(
                [axes * np.sqrt(after - lengths**2) / units, math.sqrt(Q) * np.eye(count)]
            )
            factor = square_factor(
                np.hstack([factor, np.pad(added, ((0, len(factor) - count), (0, 0)))])
            )
        root_bound = self.root_bound
        if moved:
            root_bound = math.hypot(root_bound, moved / math.sqrt(Q)) if Q else math.inf
        root_bound = max(root_bound, _ROUNDING / math.sqrt(after[-1] + Q))
        size = float(np.abs(factor[:count]).max())
        # P can grow while many samples are lost, and is then scaled back to its first size.
        size = max(size / _LARGEST, 1.0) if Q or r else size
        return Covariance(np.ascontiguousarray(factor) / size, root_bound * size)

    def _raised(self, scales: Array, Q: float, floor: float) -> tuple["Covariance", float]:
        """The enlarged P, and a lower bound on the least singular value of its factor."""
        scales = scales[:, None] / scales.max()
        axes, lengths, _ = np.linalg.svd(scales * self.factor)
        before = lengths**2
        after = raised(before, Q, floor)
        # V falls by the least factor by which P grew.
        root_bound = self.root_bound * math.sqrt((before / after).max())
        return Covariance(axes * np.sqrt(after) / scales, root_bound), math.sqrt(after[-1])

    def inflation(self) -> Array:
        """The square root of each coefficient's variance inflation factor."""
        rows = self.factor / np.linalg.norm(self.factor, axis=1, keepdims=True)
        return np.linalg.norm(np.linalg.pinv(rows), axis=0)

    def forgetting(self, indices: Array) -> "Covariance":
        """After these coefficients have gone back to their first values.

        The others keep their marginal covariance, whose V is no larger. These add a V of their own.
        """
        factor = np.pad(self.factor, ((0, 0), (0, len(indices))))
        deviation = max(1 / self.root_bound, 1.0)
        factor[indices] = deviation * np.eye(factor.shape[1])[-len(indices) :]
        return Covariance(square_factor(factor), math.hypot(self.root_bound, 1 / deviation))


class Correction(NamedTuple):
    """P after a gradient, and the two vectors whose outer product the estimate gains.

    `share` is the part of the innovation that the coefficients account for. For a lost sample there
    is only P.
    """

    P: Covariance
    gain: Array | None = None
    innovation: Array | None = None
    share: float = 0.0


def raised(eigenvalues: Array, Q: float, floor: float) -> Array:
    """Falling eigenvalues with Q added, up to 1, and with none below `floor` times the first."""
    after = np.maximum(eigenvalues, np.minimum(eigenvalues + Q, 1.0))
    return np.maximum(after, floor * after[0])
