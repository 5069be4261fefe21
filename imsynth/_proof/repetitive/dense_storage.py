"""The storage function of an algorithm in z**N, in closed form from that of one copy."""

import numpy as np
import scipy.linalg

from ..._base.systems import Matrices
from ..storage import Storage


def interleaved_storage(base: Storage, period: int, lags: int, rate: float) -> Storage:
    """The whole's storage function, from that of one copy at rate**period with 0 or 1 `lags`.

    It is a weighted sum over the slots. A little of the copy's margin is paid out to it as it
    waits, so that the LMI is strict in every slot.
    """
    size = len(base.X)
    waits = np.arange(period)[::-1]
    margin = base.margin / (8 * period)
    X = scipy.linalg.block_diag(*(base.X + margin * wait * np.eye(size) for wait in waits))
    units = np.repeat(rate ** -waits[:, None].astype(float), size, axis=1)
    # The filter's states are weighted already, and it lists them oldest first.
    units[:, :lags] = 1
    positions = np.arange(period * size).reshape(period, size)
    order = np.append(positions[::-1, :lags], positions[:, lags:])
    transform = scipy.linalg.block_diag(*(base.transform * units[:, None, :]))
    return Storage(X, transform[:, order], margin)


def delayed_storage(
    whole: Storage, base: Storage, copy: Matrices, line: Matrices, mu: float, rate: float
) -> Storage:
    """Extend the whole's storage function to a gradient that arrives through a delay `line`.

    A copy whose gradient is on its way is as good as updated, so the loop without the delay is a
    linear function of the state. The gradients in the line get a little storage of their own.
    The copy's state matrix must be invertible.
    """
    m = len(copy.A)
    delay = len(line.A)
    size = len(whole.X)
    lags = len(base.X) - m
    first = lags * size // len(base.X)
    state = np.eye(size + delay)
    # Both of these list the newest first: the gradients in the line, and the copies.
    gradients = state[size:][::-1] / copy.behind(line).B[-1, 0]
    slots = state[first:size].reshape(-1, m, size + delay)
    updated = copy.A @ slots[-delay:] + copy.B * gradients[:, None]
    undelayed = np.vstack([state[:first], *updated, *slots[:-delay]])
    # The gradient is q + mu z, which is at most this long in the copy's coordinates.
    reach = np.hypot(1, mu * np.linalg.norm(copy.C @ np.linalg.inv(base.transform)[lags:]))
    ages = np.arange(1, delay + 1)[:, None]
    X = scipy.linalg.block_diag(whole.X, np.diag(base.margin / 8 * np.arange(delay, 0, -1) / delay))
    transform = np.vstack([whole.transform @ undelayed, gradients * rate**ages / reach])
    return Storage(X, transform, whole.margin)
