"""Argument checks, size limits, and the arguments that take one of a few words."""

import math
import numbers
from collections.abc import Collection
from typing import Any, Literal, TypeVar, cast, get_args

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
SampleTime = bool | float
Word = TypeVar("Word", bound=str)

MAX_HARMONICS = 1500
MAX_DEGREE = 1000
MAX_PERIOD = 2_000_000
MAX_FREE_LAGS = 128
MAX_DELAY = 500
MAX_CHANNEL_ORDER = 100
MAX_CHANNEL_SIZE = 16
MAX_SQUARE_ORDER = 300
MAX_MATRIX_SIZE = 8
MAX_MEMBERS = 100
# A constraint needs a stable channel, and a pole of this modulus cannot be told from one at 1.
MARGINAL_POLE = 1 - 1e-9
MAX_ALGORITHM_ORDER = 4000
MAX_KAPPA = 1e12
MAX_KYP_STATES = 32

Variation = Literal["general", "translation", "quadratic"]
Solver = Literal["auto", "mosek", "cvxopt"]
Formulation = Literal["pick", "kyp"]
Unit = Literal["rad/sample", "rad/s", "Hz"]
Place = Literal["sensor", "optimizer"]
Structure = Literal["scalar", "matrix"]
AntiWindup = Literal["optimizer", "recovery"]
Precision = Literal["float32", "float64"]

VARIATIONS: tuple[Variation, ...] = get_args(Variation)
SOLVERS: tuple[Solver, ...] = get_args(Solver)
FORMULATIONS: tuple[Formulation, ...] = get_args(Formulation)
PRECISIONS: tuple[Precision, ...] = get_args(Precision)
PLACES: tuple[Place, ...] = get_args(Place)
STRUCTURES: tuple[Structure, ...] = get_args(Structure)
ANTI_WINDUPS: tuple[AntiWindup, ...] = get_args(AntiWindup)


def real(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    value = _unwrapped(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def _unwrapped(name: str, value: Any) -> Any:
    """The number in an array of no dimensions, whichever library it comes from."""
    if getattr(value, "ndim", None) != 0 or not hasattr(value, "item"):
        return value
    _refuse_masked(name, value)
    return value.item()


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def not_negative(name: str, value: Any) -> float:
    """Return `value` as a finite float of at least zero."""
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {number:g}")
    return number


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {number:g}")
    return number


def integer(name: str, value: Any, least: int = 0, limit: int | None = None) -> int:
    """Return `value` as an int within the given bounds."""
    value = _unwrapped(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {number}")
    if limit is not None and number > limit:
        raise ValueError(f"{name} is {number}, above the limit of {limit}")
    return number


def flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def dense_period(what: str, period: int, instead: str) -> None:
    """Refuse to build a period's matrices where they would be too large."""
    if period > MAX_HARMONICS:
        raise ValueError(
            f"{what} needs dense matrices for the period {period}, above their limit of "
            f"{MAX_HARMONICS}; {instead}"
        )


def choice(name: str, value: object, options: Collection[Word]) -> Word:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return cast(Word, value)


def real_array(name: str, value: Any, finite: bool = True) -> Array:
    """Return `value` as a float array, without copying one."""
    _refuse_masked(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind == "c":
        if np.any(array.imag):
            raise ValueError(f"{name} must be real, but has complex entries")
        array = array.real
    # Numbers such as bfloat16 are not of NumPy's own kinds, but say that they convert safely.
    is_foreign = array.dtype.kind == "V" and np.can_cast(array.dtype, float)
    if array.dtype.kind not in "iuf" and not is_foreign:
        raise TypeError(f"{name} must hold real numbers, got {value!r:.60}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but contains NaN or infinity")
    return array.astype(float, copy=False)


def _refuse_masked(name: str, value: object) -> None:
    """NumPy drops a mask when it converts, in a list too, and uses the number beneath."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(
            f"{name} must not have masked entries, but has {np.ma.count_masked(value)}"
        )
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int}:
        for item in value:
            _refuse_masked(name, item)


def real_vector(name: str, value: Any) -> Array:
    """Return a number or a non-empty list of numbers as a finite 1-D array."""
    array = np.atleast_1d(real_array(name, value))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty list of numbers, got shape {array.shape}")
    return array


def curvatures(mu: Any, L: Any) -> tuple[float, float]:
    """Return the strong convexity and smoothness constants, with 0 < mu < L."""
    low, high = positive("mu", mu), real("L", L)
    if low >= high:
        raise ValueError(f"mu must be less than L, got mu={low:g} and L={high:g}")
    if high / low > MAX_KAPPA:
        raise ValueError(
            f"L/mu is {high / low:g}, above the limit of {MAX_KAPPA:g}; precondition the problem"
        )
    return low, high


class Seconds(float):
    """A sample time that is known to be in seconds. Any other may as well be in hours."""

    # SciPy would write an object that has a __dict__ as a MATLAB struct.
    __slots__ = ()


def sample_time(dt: Any) -> SampleTime:
    """Return True (discrete, unspecified) or a positive sample time."""
    if dt is True or dt is None:
        return True
    if dt is False or real("dt", dt) <= 0:
        raise ValueError(f"dt must be True or a positive sample time, got {dt}")
    return dt if isinstance(dt, Seconds) else float(dt)


def common_sample_time(**times: Any) -> SampleTime:
    """Return the sample time on which the named objects agree; True agrees with any."""
    known = [(name, dt) for name, dt in times.items() if sample_time(dt) is not True]
    for name, dt in known[1:]:
        if not math.isclose(dt, known[0][1], rel_tol=1e-12):
            raise ValueError(
                f"sample times clash: {known[0][0]} has dt={known[0][1]} but {name} has dt={dt}"
            )
    kind = Seconds if any(isinstance(dt, Seconds) for _, dt in known) else float
    return kind(known[0][1]) if known else True
