"""The speed and the angle of a shaft: from readings that may be wrong, or by a frequency lock."""

import math
from typing import NamedTuple

from .._base import checks
from .gain_table import GainTable

# A reading is doubted if it misses by more than the gate, which is this many radians plus a
# multiple of the usual miss. One count of an encoder with 256 passes, and so does normal noise.
LEAST_GATE = 0.03
MISSES_IN_GATE = 6
# The usual miss is a mean over about so many steps. A miss counts for at most half the gate, so
# glitches widen that without end only if they are over a third of the readings.
MEMORY = 8
# A jump of the speed up to this size may well be real, so it is followed at once. If it was a
# glitch, one z is off by that angle.
LEAP = 0.5
# A coarser encoder is known by speeds that are whole numbers of counts, to within this fraction of
# one. It has no fewer counts than the six steps of Hall sensors.
COUNT_ERROR = 0.01
FEWEST_COUNTS = 6
# A speed is cut to this size, so that no sum overflows, even in single precision.
WILDEST = 1e18
# What became of the last reading. A doubted speed is followed or held back, and a doubted angle is
# always held back.
SURE_SPEED, SURE_ANGLE, FOLLOWED, HELD_SPEED, HELD_ANGLE = range(5)
# What a tracker may be told, and how many steps ahead. A frequency leads from this step to the
# next, and a phase is that of the next.
SHAFT_SIGNALS = {"frequency": 0, "phase": 1}

# Q and r where the user sets neither.
DEFAULT_Q = 1e-3
DEFAULT_R = 1e-2
# Q falls to this fraction while the phase errors look like noise, which lowers the error once
# locked.
_QUIET = 0.06
# They look like a wrong frequency once their squared mean is this fraction of their mean square.
_COHERENT = 0.05
# The number of steps in those means.
_MEMORY = 50
# The fraction of a phase error that goes into the frequency, over the bandwidth. More is
# oscillatory.
_GAIN = 1.2
# The most for that fraction, over the angle of a step, since the phase errors ripple at that angle.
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


def wrapped(angle: float) -> float:
    """The same angle, from -pi to pi."""
    return math.remainder(angle, math.tau)


def _is_one_count(reading: float, miss: float) -> bool:
    """Whether an encoder explains a miss. To discard its odd counts would bias the speed."""
    in_a_turn, in_a_step = abs(math.tau / miss), abs(reading / miss)
    error = max(abs(math.remainder(counts, 1)) for counts in (in_a_turn, in_a_step))
    return error < COUNT_ERROR and round(in_a_turn) >= FEWEST_COUNTS and round(in_a_step) > 0


class Shaft(NamedTuple):
    """What a tracker believes, in radians and steps. Each method gives the next, and its turn.

    A reading far from the last speed is a glitch or a real jump, and only the next reading tells
    which. Until then the tracker follows one of the two. If that was the wrong one, it makes up the
    angle that it has missed. `_io/c/templates/shaft.c.jinja` is this class in C.

    Attributes
    ----------
    speed, angle : those that the tracker follows.
    doubt : what became of the last reading.
    gap, owed : how much greater the speed and the angle are, if the tracker has chosen wrongly.
    usual_miss : the recent mean of the distance from a reading to its prediction.
    is_wary : whether a speed has proved wrong. From then on, each doubted one is held back.
    """

    speed: float
    angle: float
    doubt: float = SURE_SPEED
    gap: float = 0.0
    owed: float = 0.0
    usual_miss: float = 0.0
    is_wary: float = False

    @property
    def is_held(self) -> bool:
        """Whether the last reading was held back."""
        return self.doubt >= HELD_SPEED

    def speed_for(self, table: GainTable) -> float:
        """Where to look up the gains. An encoder's jitter alone takes no speed out of the table."""
        nearest = min(max(self.speed, table.low), table.high)
        jitter = MISSES_IN_GATE * self.usual_miss * (self.doubt in (SURE_ANGLE, HELD_ANGLE))
        return nearest if abs(nearest - self.speed) <= jitter else self.speed

    def after(
        self,
        frequency: float | None,
        phase: float | None,
        scale: float,
        is_lost: bool,
        table: GainTable | None = None,
        leap: float = LEAP,
    ) -> tuple["Shaft", float]:
        """Take the arguments of a tracker's step. `scale` is the angle of the frequency's unit.

        A step with a gradient and no reading repeats the last speed that was given.
        """
        if frequency is not None and phase is not None:
            raise ValueError("give frequency or phase, not both")
        if phase is not None:
            # An angle gives the speed only up to whole turns. Take the one that is most likely.
            likely = (table.low + table.high) / 2 if table else self.speed
            return self._at_angle(wrapped(checks.real("phase", phase)), likely)
        if frequency is not None:
            speed = scale * checks.real("frequency", frequency)
            return self._at_speed(min(max(speed, -WILDEST), WILDEST), table, leap)
        if self.doubt not in (FOLLOWED, HELD_SPEED):
            return self._turned(self.speed)
        if is_lost:
            return self._replace(owed=self.owed + self.gap)._turned(self.speed)
        return self._at_speed(self.speed + self.gap * self.is_held, table, leap)

    def _turned(self, turn: float) -> tuple["Shaft", float]:
        return self._replace(angle=wrapped(self.angle + turn)), turn

    @property
    def _gate(self) -> float:
        return LEAST_GATE + MISSES_IN_GATE * self.usual_miss

    def _usual_after(self, miss: float) -> float:
        return self.usual_miss + (min(abs(miss), self._gate / 2) - self.usual_miss) / MEMORY

    def _at_speed(
        self, reading: float, table: GainTable | None, leap: float
    ) -> tuple["Shaft", float]:
        speed, owed, is_wary = self.speed, 0.0, self.is_wary
        if self.doubt in (FOLLOWED, HELD_SPEED):
            chose_wrongly = abs(reading - speed - self.gap) < abs(self.gap) / 2
            if chose_wrongly:
                speed, owed = speed + self.gap, self.owed
            is_wary = is_wary or chose_wrongly != self.is_held
        gate = self._gate
        was_inside, is_inside = (not table or table.holds(each) for each in (speed, reading))
        if is_inside and not was_inside:
            # Outside the table there is nothing to keep, and at the start no speed is known.
            speed = reading
        elif was_inside and not is_inside:
            # The whole of a slow shaft's table can be narrower than the least gate.
            gate -= LEAST_GATE
        miss = reading - speed
        if abs(miss) <= gate or (is_inside and _is_one_count(reading, miss)):
            speed, doubt, gap = reading, SURE_SPEED, 0.0
        elif is_inside and abs(miss) <= leap and not is_wary:
            speed, doubt, gap = reading, FOLLOWED, -miss
        else:
            doubt, gap = HELD_SPEED, miss
        shaft = Shaft(speed, self.angle, doubt, gap, gap, self._usual_after(miss), is_wary)
        return shaft._turned(speed + owed)

    def _at_angle(self, reading: float, likely: float) -> tuple["Shaft", float]:
        """Here `owed` leads to the last reading, and `gap` to the speed between the last two."""
        owed = self.owed * (self.doubt == HELD_ANGLE)
        miss = wrapped(reading - self.angle - self.speed)
        between = likely + wrapped(reading - self.angle - owed - likely)
        change = between - self.speed
        shaft = self._replace(
            doubt=SURE_ANGLE, gap=change, owed=0.0, usual_miss=self._usual_after(miss)
        )
        if self.doubt == HELD_ANGLE and abs(miss) <= self._gate:
            # The last reading was a glitch.
            return shaft._replace(angle=reading), self.speed + miss
        if min(abs(wrapped(change)), abs(wrapped(change - self.gap))) <= self._gate:
            # The readings go on at the old speed, or three of them agree on a new one.
            return shaft._replace(speed=between, angle=reading, gap=0.0), between + owed
        return shaft._replace(doubt=HELD_ANGLE, owed=miss)._turned(self.speed)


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
    """The time constants that have passed, and the phase error's recent mean and mean square.

    The phase error is the angle by which a correction turns the coefficients. The constants suit
    any unit, amplitude and condition number, since each is relative to the filter's own bandwidth.
    They were chosen on the estimated frequencies of benchmarks/moving.py, from 0.05 to 0.8
    rad/sample.
    """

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
        """The fraction of the default Q to use: 1 while the phase errors agree in sign."""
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
