"""One step of the time-varying filter behind a channel.

The filter estimates the coefficients together with the state of the channel. P is enlarged along
the regressor, which pays for the part of the gradient that only the sector bounds, and a Kalman
predictor's step follows. See "Behind a channel" in docs/method-plants.md.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.systems import Matrices, square_factor
from .covariance import Correction, Covariance

# Fictitious noise behind the channel, as a share of what a gradient tells at the regressors' own
# frequencies. It keeps the filter from inverting a stop band, and slows it by about as much.
_FICTITIOUS_NOISE = 0.02
# The same, whatever the regressors, as a share of the largest variance of the coefficients.
_LEAST_NOISE = 1e-10
# The number of steps over which the channel's gain for the regressors is averaged.
_MEMORY = 50
# The number of steps of input that the channel may hold at the start.
_HISTORY = 200


class Tuning(NamedTuple):
    """How boldly the filter steps. The first two are relative to the variance of z.

    Attributes
    ----------
    weight : theta, the weight of a gradient. The multiplier of the sector is theta over it.
    inflation : the share by which the information on z is lowered. The bound needs all of theta.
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
# A sample that is lost leaves its inflation unpaid. Once a share 1 - q**2 of them is lost, P stops
# falling and the filter would burst. At this part of that share, it gives up the bound instead.
_MOST_LOSSES = 0.6
_LOSSY = Tuning(0.3, 0.09, 0.0)
# The share of lost samples is a mean over the time in which this many may be lost.
_LOSSES_COUNTED = 30
# More losses in a row than this are an outage, which does not count towards that share.
_BRIEF = 2


class ChannelState(NamedTuple):
    """What the filter knows of the channel.

    Attributes
    ----------
    estimate : the channel's state, in the gradient's unit, with a column for each variable.
    probe : its state when the regressors are its input, with a column for each.
    powers : the recent mean square of each regressor, above that of the channel's answer to it.
    losses : the number of samples that have been lost in a row, and the recent share of losses.
    """

    estimate: Array
    probe: Array
    powers: Array
    losses: Array


class Predictor:
    """The filter for a model whose first input is the gradient. A second one drives W."""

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
