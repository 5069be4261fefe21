"""The matrix P of the time-varying filter, its bound, and its step behind a channel.

    s = phi' P phi + r,    a+ = a - P phi w / (m s),    P+ = P - (1 - q**2) P phi phi' P / s + Q

V = (a - a*)' inv(P) (a - a*) never rises, whatever the regressors phi and however P or r is
enlarged. So they are only ever enlarged here. P is kept as a factor, which rounding cannot make
indefinite. See "A model that moves" in docs/method-plants.md.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.systems import Matrices, square_factor

# With r = 0, the least eigenvalue of P as a fraction of the largest, for regressors of size 1.
# Noise reaches the coefficients at most 1 / sqrt of this times over. A higher floor is quieter, but
# is slower for close harmonics: see the slowest sweep of benchmarks/moving.py.
_FLOOR = 1e-7
# With r = 0, regressors below this fraction of their peak count for less, as in normalized LMS.
_FAINT = 0.03
# With r > 0, the most by which a step may amplify a gradient into the coefficients.
_MOST_GAIN = 100.0
# In any case, the least eigenvalue that a factor in double precision can hold.
_PRECISION = 1e-24
# With Q or r, the most that a factor behind a channel may grow beyond its first size.
_LARGEST = 1e3
# Rounding keeps the coefficients from coming nearer than this, as a fraction of their first error.
_ROUNDING = 1e-11

# Fictitious noise behind the channel, as a fraction of what a gradient tells at the regressors' own
# frequencies. It keeps the filter from inverting a stop band, and slows it by about as much.
_FICTITIOUS_NOISE = 0.02
# The same, whatever the regressors, as a fraction of the largest variance of the coefficients.
_LEAST_NOISE = 1e-10
# The number of steps over which the channel's gain for the regressors is averaged.
_MEMORY = 50
# The number of steps of input that the channel may hold at the start.
_HISTORY = 200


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

        `moved` bounds the true coefficients' change, as a fraction of their first error. With
        neither Q nor r, only the shape of P matters, so its size goes into `root_bound`.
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


class Tuning(NamedTuple):
    """How boldly the filter steps. The first two are relative to the variance of z.

    Attributes
    ----------
    weight : theta, the weight of a gradient. The multiplier of the sector is theta over it.
    inflation : the fraction by which the information on z is lowered. The bound needs all of theta.
    mismatch : the variance that drives the weight W of a set, over that of z and theta.
    """

    weight: float
    inflation: float
    mismatch: float

    def times(self, share: float) -> "Tuning":
        """One of lower gain. Any weight keeps the bound, if the inflation falls with it."""
        return Tuning(share * self.weight, share * self.inflation, self.mismatch)


# Both were chosen on the run-ups of benchmarks/secondary_path.py. Behind a known channel, a higher
# weight is hardly faster. Over a set, a higher weight or inflation diverges at L/mu = 10, and
# lower ones fall behind filtered-x LMS.
KNOWN = Tuning(0.8, 0.8, 0.0)
UNCERTAIN = Tuning(0.3, 0.09, 2.0)
# P is inflated all through a delay before a gradient answers. With more steps of it than this for
# each regressor, the weight falls in proportion, since the first corrections would overshoot.
_DELAY_FOR_EACH = 2
# A sample that is lost leaves its inflation unpaid. Once a fraction 1 - q**2 of them is lost, P
# stops falling and the filter would burst. At this part of that fraction, it gives up the bound
# instead.
_MOST_LOSSES = 0.6
_LOSSY = Tuning(0.3, 0.09, 0.0)
# The fraction of lost samples is a mean over the time in which this many may be lost.
_LOSSES_COUNTED = 30
# More losses in a row than this are an outage, which does not count towards that fraction.
_BRIEF = 2


class ChannelState(NamedTuple):
    """What the filter knows of the channel.

    Attributes
    ----------
    estimate : the channel's state, in the gradient's unit, with a column for each variable.
    probe : its state when the regressors are its input, with a column for each.
    powers : the recent mean square of each regressor, above that of the channel's answer to it.
    losses : the number of samples that have been lost in a row, and the recent fraction of losses.
    """

    estimate: Array
    probe: Array
    powers: Array
    losses: Array


class Predictor:
    """The filter for a model whose first input is the gradient. A second one drives W.

    The filter estimates the coefficients together with the state of the channel. P is enlarged
    along the regressor, which pays for the part of the gradient that only the sector bounds, and a
    Kalman predictor's step follows. See "Behind a channel" in docs/method-plants.md.
    """

    def __init__(self, model: Matrices, tuning: Tuning, delay: int) -> None:
        self.model = model = model.in_c_order()
        self._tuning = tuning
        self._delay = delay
        A, B, C, D = model
        radius = float(np.abs(np.linalg.eigvals(A)).max(initial=0))
        if radius > 1 - 1e-9:
            raise ValueError(
                f"the channel must be stable, but has a pole of modulus {radius:.6g}: this tracker "
                "would cancel that pole and leave it to grow. A design can stabilize it"
            )
        # A factor of the state's covariance under white input.
        responses = [B]
        for _ in range(max(len(A), _HISTORY)):
            responses.append(A @ responses[-1])
        self._history = square_factor(*responses)
        self._power_gain = float(np.sum((C @ self._history) ** 2) + np.sum(D**2))

    def first(self, regressor: Array, variables: int) -> tuple[Covariance, ChannelState]:
        """The start. On a running machine the channel already holds the error, so P allows that."""
        count = len(regressor)
        order = len(self.model.A)
        factor = np.eye(count + order)
        factor[count:, count:] = math.hypot(*regressor) * self._history
        state = ChannelState(
            np.zeros((order, variables)),
            np.zeros((order, count)),
            np.zeros((2, count)),
            np.zeros(2),
        )
        return Covariance(factor, 1.0), state

    def corrected(
        self,
        P: Covariance,
        state: ChannelState,
        regressor: Array,
        scales: Array,
        gradient: Array | None,
        r: float,
        q: float,
    ) -> tuple[Correction, ChannelState]:
        """The step for a gradient as it arrives, or for a lost one."""
        A, _, C, _ = self.model
        count = len(regressor)
        probe, powers = self._probed(state, regressor)
        losses = _counted(state.losses, gradient is None, q)
        outage, lost_share = losses
        tuning = self._tuning
        if tuning == KNOWN and lost_share > _MOST_LOSSES * (1 - q**2):
            tuning = _LOSSY
            P = P._replace(root_bound=math.inf)
        # Nothing repays the inflation during an outage, so it fades.
        fade = max(outage - _BRIEF, 1) ** -2
        tuning = tuning.times(fade * min(1, _DELAY_FOR_EACH * count / max(self._delay, 1)))
        measured, ahead = self._arrays(P.factor, regressor, scales, r, q, powers, tuning)
        estimate = A @ state.estimate
        if gradient is None:
            after = Covariance(square_factor(ahead), P.root_bound)
            return Correction(after), ChannelState(estimate, probe, powers, losses)
        # The array form of the Kalman predictor: the first column holds the innovation's deviation
        # and the gain times it, and the rest is the next factor.
        lower = square_factor(np.vstack([measured, ahead]))
        deviation = lower[0, 0] or math.inf
        gain = lower[1:, 0] / deviation
        innovation = gradient - (C @ state.estimate)[0]
        estimate += np.outer(gain[count:], innovation)
        share = float(np.sum((measured[:count] / deviation) ** 2))
        correction = Correction(Covariance(lower[1:, 1:], P.root_bound), gain, innovation, share)
        return correction, ChannelState(estimate, probe, powers, losses)

    def _probed(self, state: ChannelState, regressor: Array) -> tuple[Array, Array]:
        A, B, C, D = self.model
        answer = (C @ state.probe)[0] + D[0, 0] * regressor
        powers = state.powers + (np.array([regressor, answer]) ** 2 - state.powers) / _MEMORY
        return A @ state.probe + np.outer(B[:, 0], regressor), powers

    def _arrays(
        self,
        factor: Array,
        regressor: Array,
        scales: Array,
        r: float,
        q: float,
        powers: Array,
        tuning: Tuning,
    ) -> tuple[Array, Array]:
        """The measurement and the next state, as combinations of independent unit variables."""
        A, B, C, D = self.model
        count = len(regressor)
        along = regressor @ factor[:count]
        variance = float(along @ along)
        scale = variance / tuning.weight
        s = scale + r / q**2
        if variance:
            inflation = variance / s * tuning.inflation / tuning.weight
            growth = 1 / math.sqrt(1 - inflation) - 1
            factor = factor + np.outer(factor @ along, along * (growth / variance))
        coefficients = factor[:count]
        # z is the filter's own estimate, so the channel's input is minus the error of that.
        entering = -regressor @ coefficients
        drives = np.sqrt([q**2 * s, tuning.mismatch * (scale + r)])[: B.shape[1]]
        excited = powers[0] > 0
        least_gain = min(powers[1, excited] / powers[0, excited], default=0.0)
        noise = _FICTITIOUS_NOISE * (1 - q**2) * (scale + r) * least_gain
        noise += _LEAST_NOISE * self._power_gain * np.abs(scales[:, None] * coefficients).max() ** 2
        measured = np.hstack(
            [(C @ factor[count:])[0] + D[0, 0] * entering, D[0] * drives, noise**0.5]
        )
        ahead = np.zeros((len(factor), len(measured)))
        ahead[:count, : len(factor)] = coefficients
        ahead[count:, : len(factor)] = A @ factor[count:] + np.outer(B[:, 0], entering)
        ahead[count:, len(factor) : -1] = B * drives
        return measured, ahead


def _counted(losses: Array, is_lost: bool, q: float) -> Array:
    """`ChannelState.losses` after one more sample."""
    outage, share = losses
    outage = outage + 1 if is_lost else 0
    if outage <= _BRIEF + 1:
        share += (is_lost - share) * (1 - q**2) / _LOSSES_COUNTED
    return np.array([outage, share])
