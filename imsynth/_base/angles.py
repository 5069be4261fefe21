"""Frequencies as angles in [0, pi], in rad/sample: units, periods and names.

An angle strictly between 0 and pi stands for a conjugate pair of poles. A repeated angle is a
repeated pole.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from . import checks
from .checks import Array, SampleTime, Unit

ROUNDING = 1e-12
_MOST_LISTED = 8


def to_angles(frequencies: Any, unit: Unit = "rad/sample", dt: SampleTime = True) -> list[float]:
    """Convert frequencies to angles, and check them against the Nyquist frequency."""
    values = checks.real_vector("frequencies", frequencies)
    checks.integer("the number of frequencies", len(values), limit=checks.MAX_HARMONICS)
    scale = angle_per(unit, dt)
    if values.min() < 0:
        raise ValueError(f"frequencies must not be negative, got {values.min():g}")
    if values.max() * scale > math.pi + ROUNDING:
        raise ValueError(
            f"the frequency {values.max():g} {unit} is above the Nyquist frequency, "
            f"{math.pi / scale:.9g} {unit}; sample faster, or check unit="
        )
    return [snap(value * scale) for value in values.tolist()]


def angle_per(unit: Unit, dt: SampleTime) -> float:
    """The frequency of one `unit`, in rad/sample."""
    scales = {"rad/sample": 1.0, "rad/s": float(dt), "Hz": 2 * math.pi * dt}
    scale = scales[checks.choice("unit", unit, scales)]
    if unit != "rad/sample" and dt is True:
        raise ValueError(f"frequencies in {unit} need a sample time: pass dt= in seconds")
    return scale


def timed_by(unit: Unit, dt: SampleTime) -> SampleTime:
    """The sample time, marked as seconds if the user has given frequencies in hertz."""
    return checks.Seconds(dt) if unit == "Hz" and dt is not True else dt


def unit_name(dt: SampleTime) -> str:
    """The unit in which frequencies are reported. A `dt` alone does not say that it is seconds."""
    if dt is True:
        return "rad/sample"
    return "Hz" if isinstance(dt, checks.Seconds) else "cycles per unit of time"


def snap(angle: float, error: float = ROUNDING) -> float:
    """Move an angle onto a simple fraction of a turn, if one lies within `error` of it."""
    turn = _turn(angle, error)
    return float(angle) if turn is None else angle_of(turn)


def angle_of(turn: Fraction) -> float:
    """The angle of a fraction of a turn; half a turn is exactly `math.pi`."""
    return 2 * math.pi * turn.numerator / turn.denominator


def common_period(angles: Iterable[float]) -> int | None:
    """The least number of samples after which all the tones repeat, if there is one."""
    return _least_multiple(_turn(angle, ROUNDING) for angle in angles)


def nearby_period(angles: Sequence[float]) -> int | None:
    """The period that the tones would have if they had been typed with more digits."""
    turns = [_turn(angle, min(5e-3, 2e-3 * angle), chance=0.02) for angle in angles]
    period = _least_multiple(turns)
    return period if period and period <= checks.MAX_HARMONICS else None


def _turn(angle: float, error: float, chance: float = 1e-4) -> Fraction | None:
    """The fraction p/q of a turn within `error` of the angle.

    Any number is within 1/q**2 of some fraction, so a match counts only if it is closer than
    that by the factor `chance`.
    """
    exact = Fraction(angle / (2 * math.pi))
    longest = 2
    while longest <= 4 * checks.MAX_PERIOD:
        turn = exact.limit_denominator(longest)
        miss = abs(float(turn - exact))
        if 2 * math.pi * miss <= error:
            return turn if miss * turn.denominator**2 <= chance else None
        longest *= 4
    return None


def _least_multiple(turns: Iterable[Fraction | None]) -> int | None:
    period = 1
    for turn in turns:
        if turn is None:
            return None
        period = math.lcm(period, turn.denominator)
    return period


def is_real(angle: float) -> bool:
    """Whether the angle is one real pole rather than a pair."""
    return angle in (0.0, math.pi)


def pole_count(angles: Iterable[float]) -> int:
    """The number of poles, with pairs counted twice."""
    return sum(1 if is_real(angle) else 2 for angle in angles)


def upper_poles(angles: Iterable[float]) -> list[complex]:
    """One pole for each angle; those at 0 and pi are exactly real."""
    return [complex(math.cos(angle), 0 if is_real(angle) else math.sin(angle)) for angle in angles]


def poles(angles: Iterable[float]) -> Array:
    """All the poles, each followed by its conjugate."""
    pairs = ((pole, pole.conjugate()) if pole.imag else (pole,) for pole in upper_poles(angles))
    return np.array([pole for pair in pairs for pole in pair], complex)


def roots_of_unity(period: int, count: int | None = None) -> list[float]:
    """The angles of every signal of this period, or the first `count` of them."""
    turns = np.arange(min(period // 2 + 1, count or period))
    common = np.gcd(turns, period)
    return (2 * math.pi * (turns // common) / (period // common)).tolist()


def describe(angles: Iterable[float], unlisted: int = 0, dt: SampleTime = True) -> str:
    """Name the angles for a message, such as ``0 (x2), pi/3, 1.5``, in the unit `unit_name`."""
    counts = list(Counter(angles).items())
    more = max(len(counts) - _MOST_LISTED, 0) + unlisted
    names = [
        (_name(angle) if dt is True else f"{angle / angle_per('Hz', dt):.6g}")
        + (f" (x{count})" if count > 1 else "")
        for angle, count in counts[:_MOST_LISTED]
    ]
    return ", ".join(names) + (f" and {more} more" if more else "")


def describe_period(period: int, dt: SampleTime = True) -> str:
    """`describe` for every harmonic of a period, without listing them."""
    first = roots_of_unity(period, _MOST_LISTED)
    return describe(first, period // 2 + 1 - len(first), dt)


def with_unit(frequencies: str, dt: SampleTime) -> str:
    """Add the unit to what `describe` gave for this sample time."""
    return f"{frequencies} {unit_name(dt)}"


def _name(angle: float) -> str:
    turn = _turn(angle, ROUNDING)
    if not turn or turn.denominator > checks.MAX_HARMONICS:
        return f"{angle:.6g}"
    top, bottom = (2 * turn).as_integer_ratio()
    return f"{top if top > 1 else ''}pi{f'/{bottom}' if bottom > 1 else ''}"


def describe_frequency(angle: float, dt: SampleTime) -> str:
    """An angle with its unit, and in cycles too if there is a sample time."""
    text = f"{describe([angle])} rad/sample"
    return text if dt is True else f"{text} ({angle / (2 * math.pi * dt):.6g} {unit_name(dt)})"


def describe_range(low: float, high: float, dt: SampleTime) -> str:
    """A band of frequencies, with its unit."""
    scale = 1.0 if dt is True else angle_per("Hz", dt)
    return with_unit(f"from {low / scale:.4g} to {high / scale:.4g}", dt)
