"""The algorithm as an estimator of the optimizer, from one Riccati equation.

With m = (L + mu) / 2 and q = (L - mu) / (L + mu), the gradient is m (e + d), where e is the error
and |d| <= q |e|. So any estimator whose gain from d to e is below 1 / q meets the circle criterion.
docs/method.md has the equations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base.cascade import cascade
from .._base.channel_set import AdditiveWeight, ChannelSet
from .._base.checks import Array
from .._base.doubling import riccati
from .._base.grids import ratio
from .._base.systems import Matrices, beside, from_roots, scaled, zeros_and_gain
from .._channel.loop_channel import LoopChannel, is_slow
from .._loop.other_forms import without_channel

# A pole of the nominal channel that is this near one of its shared factor is that pole.
_SAME_POLE = 1e-7


@dataclass(frozen=True, eq=False)
class OptimizerModel:
    """The optimizer as c theta, where theta+ = S theta + noise of covariance Q."""

    S: Array
    c: Array
    Q: Array

    @classmethod
    def of_poles(cls, poles: Sequence[complex], rate: float) -> "OptimizerModel":
        """The undriven model of these poles, which lie outside the rate; one stands for a pair.

        S is block upper triangular, in their order. In these coordinates the Riccati solution is
        near a multiple of the identity, however close the poles are.
        """
        Z, b = cascade([rate / complex(pole).conjugate() for pole in poles])
        S = rate * np.linalg.inv(Z.T)
        # rho * (1 / rho) can miss 1 by a bit, and an integrator should not leak at all.
        integrators = np.flatnonzero(np.abs(np.diag(Z)) == rate)
        S[integrators, integrators] = np.sign(np.diag(Z)[integrators])
        return cls(S, b, np.zeros_like(S))


@dataclass(frozen=True, eq=False)
class SplitChannel:
    """A channel, split for an estimator at a given rate.

    An estimator cancels the poles of its channel. So each slow pole moves into the model, and its
    mirror image inside the rate takes its place in `fast`, which is scaled to a gain of 1.
    """

    fast: LoopChannel
    slow: LoopChannel
    rate: float

    @classmethod
    def of(cls, channel: LoopChannel, rate: float, angles: Sequence[float]) -> "SplitChannel":
        """`angles` are where the gain matters: the least of those gains is made 1."""
        slow = is_slow(channel.poles, rate)
        poles = np.where(slow, rate**2 / np.where(slow, channel.poles, 1).conj(), channel.poles)
        gain = float(np.abs(ratio(np.exp(1j * np.array(angles)), channel.zeros, poles)).min())
        dynamics = scaled(from_roots(channel.zeros, poles, 1 / gain))
        fast = LoopChannel(channel.delay, dynamics, poles, channel.zeros, 1 / gain)
        rest = LoopChannel(
            0, Matrices.gain(1.0), channel.poles[slow], poles[slow], gain * channel.gain
        )
        return cls(fast, rest, rate)

    @property
    def slow_poles(self) -> list[complex]:
        """The slow poles, which must lead the model."""
        return [pole for pole in self.slow.poles if pole.imag >= 0]

    def weight(self, channels: ChannelSet, ball: AdditiveWeight) -> Matrices:
        """A stable system with the gain that the additive uncertainty has in front of `fast`.

        That is the additive weight, times the set's common factor, over the slow part.
        """
        own_zeros, own_gain = zeros_and_gain(ball.weight)
        shared_zeros, shared_gain = zeros_and_gain(channels.shared)
        zeros = [*own_zeros, *shared_zeros]
        poles = [*np.linalg.eigvals(ball.weight.A), *np.linalg.eigvals(channels.shared.A)]
        for slow in self.slow.poles:
            distances = np.abs(np.array([*poles, np.inf]) - slow)
            if distances.min() < _SAME_POLE:
                poles.pop(int(distances.argmin()))
            else:
                zeros.append(slow)
        poles += list(self.slow.zeros)
        # A delay changes only the size, by the radius of the circle for each step.
        gain = own_gain * shared_gain / self.slow.gain / self.rate**channels.delay
        return scaled(from_roots(np.array(zeros, complex), np.array(poles, complex), gain))

    def algorithm(self, loop: Matrices) -> Matrices:
        """The algorithm for the true channel, from the one for `fast`."""
        return without_channel(loop, self.slow, self.rate)


class Estimator(NamedTuple):
    """z = c inv(z I - S) gain, after a filter, from the channel's output over m.

    The filter's zeros are the poles of the channel and of the `Uncertainty`.
    """

    gain: Array
    filter: Matrices

    def algorithm(self, model: OptimizerModel, path: SplitChannel, mu: float, L: float) -> Matrices:
        """The algorithm for the true channel, in the units of the gradient."""
        predictor = Matrices.strictly_proper(model.S, self.gain, model.c)
        algorithm = path.algorithm(predictor.after(self.filter))
        return algorithm._replace(B=algorithm.B * 2 / (L + mu))


class Uncertainty(NamedTuple):
    """The fast channel's output is off by `weight` times Delta of the gradient.

    `scale` is the square of the D-scale, and `bound` the constant c of the robust condition.
    """

    weight: Matrices
    scale: float
    bound: float


def estimator(
    model: OptimizerModel,
    channel: LoopChannel,
    q: float,
    rate: float,
    fictitious_noise: float,
    uncertainty: Uncertainty | None = None,
) -> Estimator | None:
    """The central H-infinity predictor for a fast channel, or None if there is none.

    The `fictitious_noise` lies behind the channel, and keeps the estimator from
    inverting it where its gain is lower than that.

    With an uncertainty, q**2 |e|**2 + s c**2 |e + d|**2 must stay below |d|**2 + s |p|**2.
    Completing the square makes that a prediction too, of the optimizer plus a fraction of d.
    """
    weight, scale, bound = uncertainty or (Matrices.gain(0.0), 1.0, 0.0)
    gain = math.sqrt(q**2 + scale * bound**2)
    share = scale * bound**2 / gain**2
    size_d = 1 / math.sqrt(1 - share * q**2)
    # The inputs are d, p and the fictitious noise, each scaled to a bound of 1.
    paths = beside(channel.matrices, weight, Matrices.gain(fictitious_noise))
    A_c, B_c, C_c, D_c = Matrices.static(np.ones((1, 3))).after(paths)
    sizes = np.array([size_d, 1 / math.sqrt(scale), 1.0])
    n = len(model.S)
    A = scipy.linalg.block_diag(model.S, A_c) / rate
    A[n:, :n] = B_c[:, :1] * model.c / rate
    B = np.pad(B_c * sizes, ((n, 0), (0, 0))) / rate
    target = _Output(gain * np.pad(model.c, (0, len(A_c))), np.array([gain * share * size_d, 0, 0]))
    seen = _Output(np.append(D_c[0, 0] * model.c, C_c), D_c[0] * sizes)
    # Doubling finds the stabilizing solution only if every mode is driven, however faintly.
    Q = 1e-12 * np.eye(len(A))
    Q[:n, :n] += model.Q / rate**2
    if (K := _predictor_gain(A, B, Q, target, seen)) is None:
        return None
    K = rate * K[:, None]
    innovation = Matrices(A_c - K[n:] * C_c, K[n:], -C_c, np.ones((1, 1)))
    return Estimator(-K[:n, 0], innovation)


class _Output(NamedTuple):
    """A signal, as its rows on the state and on the inputs."""

    state: Array
    inputs: Array


def _predictor_gain(A: Array, B: Array, Q: Array, target: _Output, seen: _Output) -> Array | None:
    """The gain that predicts `target` from the past of `seen` with an H-infinity norm below 1.

    `Q` is the covariance of any further noise on the state.
    """
    # What is seen tells a part of the inputs. The columns of `unseen` span the rest.
    noise = float(seen.inputs @ seen.inputs)
    unseen = np.cross(np.eye(3), seen.inputs) / math.sqrt(noise)
    told = np.outer(seen.inputs, seen.state) / noise
    row = target.state - target.inputs @ told
    direct = target.inputs @ unseen
    driven = B @ unseen
    room = 1 - direct @ direct
    if not room > 0:
        return None
    coupling = driven @ direct
    step = A - B @ told + np.outer(coupling, row) / room
    G = np.outer(row, row) / room - np.outer(seen.state, seen.state) / noise
    try:
        with np.errstate(all="ignore"):
            P = riccati(step.T, G, Q + driven @ driven.T + np.outer(coupling, coupling) / room)
            np.linalg.cholesky(P + 1e-9 * np.diag(np.diag(P)))
    except np.linalg.LinAlgError:
        return None
    # The joint covariance of the state and the inputs, given that the target is predicted.
    P = scipy.linalg.block_diag(P, np.eye(3))
    predicted = np.concatenate(target)
    measured = np.concatenate(seen)
    variance = float(predicted @ P @ predicted)
    if not variance < 1:
        return None
    P = P + np.outer(P @ predicted, P @ predicted) / (1 - variance)
    return np.hstack([A, B]) @ (P @ measured) / (measured @ P @ measured)
