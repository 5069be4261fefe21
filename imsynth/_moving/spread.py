"""A warning for a tracker that runs where the members of its set of channels differ too much."""

import math

import numpy as np

from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn
from .._channel.cover import Cover

# Beyond a relative distance of 1 a member's phase can be off by 90 degrees, and no gain is small
# enough. The disk drives and the transmission diverged from about this distance on.
_MOST_SPREAD = 0.75
# Regressors are analysed in blocks of this length, and a frequency counts with this share of power.
_BLOCK = 256
_LEAST_POWER = 0.02


class Spread:
    """The members' largest distance from the nominal model, over its gain, at each frequency."""

    def __init__(self, cover: Cover) -> None:
        self._angles = cover.members.grid(1.0, cover.poles)
        self._values = cover.widths(self._angles)
        self._recent: list[Array] = []
        self._has_warned = False

    def check(self, angles: Array, scale: float = 1.0, unit: str = "rad/sample") -> None:
        """Warn, once, about frequencies in rad/sample. `scale` is the angle of one `unit`."""
        if self._has_warned or not len(angles):
            return
        folded = np.abs((angles + math.pi) % (2 * math.pi) - math.pi)
        values = np.interp(folded, self._angles, self._values)
        if values.max() > _MOST_SPREAD:
            self._has_warned = True
            warn(
                f"at {folded[values.argmax()] / scale:.4g} {unit}, the channels differ from their "
                f"nominal model by {values.max():.0%} of its gain, so the tracker may diverge if "
                "it stays there; leave that frequency out, or narrow the set",
                GuaranteeWarning,
            )

    def watch(self, regressor: Array) -> None:
        """The same for regressors, whose frequencies are found from the last few of them."""
        self._recent = [*self._recent, regressor]
        if len(self._recent) < _BLOCK:
            return
        block = np.array(self._recent) * np.hanning(_BLOCK)[:, None]
        self._recent = []
        powers = np.abs(np.fft.rfft(block, axis=0)) ** 2
        strong = np.any(powers > _LEAST_POWER * powers.sum(axis=0), axis=1)
        self.check(2 * math.pi * np.fft.rfftfreq(_BLOCK)[strong])
