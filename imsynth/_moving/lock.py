"""A frequency-locked loop on the turning of the coefficients. That it locks is not proved.

The phase error is the angle by which a correction turns the coefficients. The constants suit any
unit, amplitude and condition number, since each is relative to the filter's own bandwidth. They
were chosen on the estimated frequencies of benchmarks/moving.py, from 0.05 to 0.8 rad/sample.
"""

from typing import NamedTuple

# Q and r where the user sets neither.
DEFAULT_Q = 1e-3
DEFAULT_R = 1e-2
# Q falls to this share while the phase errors look like noise, which lowers the error once locked.
_QUIET = 0.06
# They look like a wrong frequency once their squared mean is this share of their mean square.
_COHERENT = 0.05
# The number of steps in those means.
_MEMORY = 50
# The share of a phase error that goes into the frequency, over the bandwidth. More is oscillatory.
_GAIN = 1.2
# The most for that share, over the angle of a step, since the phase errors ripple at that angle.
_MOST = 0.2
# The first corrections only find the phase, so this many time constants pass first.
_WARM_UP = 3.0
# The power of the coefficients, over what a white gradient would give them. Below the first there
# is no tone, above the second there is one, and above the third its frequency has been found.
_ABSENT = 5.0
_PRESENT = 10.0
_FOUND = 100.0
# A tone far from the estimate leaves that ratio small, but turns the coefficients steadily. Over a
# long time, the ratio times the coherence of the phase errors is then above this, and in noise not.
_STEADY = 0.045
_LONG_MEMORY = 400
# A tone sets in when the gradient's square is this many times its mean over that time.
_ONSET = 25.0


class Observation(NamedTuple):
    """What one gradient shows. It has the powers of the coefficients, their change, and itself.

    `bandwidth` is how fast a pair of coefficients settles at the curvature mu.
    """

    phase_error: float
    bandwidth: float
    power: float
    correction_power: float
    gradient_power: float


class Lock(NamedTuple):
    """The time constants that have passed, and the phase error's recent mean and mean square."""

    learned: float = 0.0
    mean: float = 0.0
    square: float = 0.0

    def after(self, phase_error: float, bandwidth: float) -> "Lock":
        return Lock(
            min(self.learned + bandwidth, _WARM_UP),
            self.mean + (phase_error - self.mean) / _MEMORY,
            self.square + (phase_error**2 - self.square) / _MEMORY,
        )

    @property
    def is_warm(self) -> bool:
        return self.learned >= _WARM_UP

    def share(self, bandwidth: float, angle: float) -> float:
        """How much of a phase error to add to the frequency."""
        return min(_GAIN * bandwidth, _MOST * angle) * self.is_warm

    @property
    def process_noise_scale(self) -> float:
        """The share of the default Q to use: 1 while the phase errors agree in sign."""
        if not self.is_warm or not self.square:
            return 1.0
        return max(_QUIET, min(self.mean**2 / self.square / _COHERENT, 1) ** 2)


class Presence(NamedTuple):
    """Whether there is a tone to lock on. Without one, the phase errors are random.

    Attributes
    ----------
    home : the frequency to go back to: the first, or the last that was found.
    weight : from 0 where there is no tone, to 1 where there is one.
    waiting : 1 from when the tone was last absent until it is found or sets in, and otherwise 0.
    noise_power : the power that the coefficients would have if the gradients were white noise.
    ratio, gradient_power, mean, square : long means, the last two of the phase error.
    filled : the same mean of the number 1, which says how far those have built up.
    """

    home: float
    weight: float = 1.0
    waiting: float = 0.0
    noise_power: float = 0.0
    ratio: float = 0.0
    gradient_power: float = 0.0
    mean: float = 0.0
    square: float = 0.0
    filled: float = 0.0

    def after(self, speed: float, seen: Observation) -> "Presence":
        noise_power = self.noise_power * max(1 - 2 * seen.bandwidth, 0) + seen.correction_power
        ratio = seen.power / noise_power if noise_power else 0.0
        # A tone that is plainly there must not count as evidence after it has stopped.
        weak = ratio if ratio < _PRESENT else 0.0
        new = (weak, seen.gradient_power, seen.phase_error, seen.phase_error**2, 1)
        means = [old + (now - old) / _LONG_MEMORY for old, now in zip(self[4:], new, strict=True)]
        mean_ratio, _, mean, square, _ = means
        weight = min(max((ratio - _ABSENT) / (_PRESENT - _ABSENT), 0.0), 1.0)
        if mean_ratio * mean**2 > _STEADY * square:
            weight = 1.0
        is_found = ratio > _FOUND
        waiting = 0.0 if is_found or self.sets_in(seen) else max(self.waiting, weight == 0)
        return Presence(speed if is_found else self.home, weight, waiting, noise_power, *means)

    def sets_in(self, seen: Observation) -> bool:
        """Whether this gradient is the start of a tone."""
        return self.waiting > 0 and seen.gradient_power * self.filled > _ONSET * self.gradient_power
