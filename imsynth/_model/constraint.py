"""A convex set or a nonsmooth term, through its proximal operator."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import scipy.optimize
import scipy.sparse
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.errors import ConstraintWarning, warn
from .polyhedron import Polyhedron

_AS_BOUNDS = (
    "For SciPy's list of a pair for each variable, pass scipy.optimize.Bounds(lower, upper), "
    "which is never in doubt"
)
_OF_SCIPY = (scipy.optimize.Bounds, scipy.optimize.LinearConstraint)
_FAR = 1e12
# python-control asks for a system's output a few times in each step.
_REMEMBERED = 4


class Proximable(Protocol):
    """An object with a proximal operator, such as any of PyProximal's."""

    def prox(self, v: Array, step: float, /) -> ArrayLike: ...


LowerUpper: TypeAlias = Sequence[ArrayLike | None] | Array | scipy.optimize.Bounds
Constraint: TypeAlias = (
    LowerUpper
    | scipy.optimize.LinearConstraint
    | Sequence[LowerUpper | scipy.optimize.LinearConstraint]
    | Callable[[Array, float], ArrayLike]
    | Proximable
)


class Prox:
    """The user's constraint, checked against the shape of z.

    Attributes
    ----------
    given : the constraint as it was given.
    bounds : ndarray or None
        The lower bounds above the upper. It is None for a proximal operator.
    linear : Polyhedron or None
        The rows of any linear constraints, which act on the flattened z.
    """

    def __init__(self, constraint: Constraint, shape: tuple[int, ...]) -> None:
        self.given = constraint
        self._shape = shape
        is_operator = hasattr(constraint, "prox") or callable(constraint)
        self._pairs = [] if is_operator else _pairs(constraint, shape)
        self.bounds = None if is_operator else _tightest([b for _, b in self._pairs], shape)
        self.linear = None if is_operator else _linear(constraint, math.prod(shape))
        # What the calls have shown: that it writes into its argument, and so needs an array.
        self._writes_in_place = False
        self._needs_array = False

    @property
    def kind(self) -> Literal["bounds", "linear", "prox"]:
        return "prox" if self.bounds is None else "linear" if self.linear else "bounds"

    @functools.cached_property
    def _polyhedron(self) -> Polyhedron:
        assert self.bounds is not None
        box = Polyhedron.box(*(np.broadcast_to(side, self._shape).ravel() for side in self.bounds))
        return box.intersected(self.linear) if self.linear else box

    def _from_flat(self, z: Array | None) -> Array:
        """A projection, which meets the bounds exactly and not just to the solver's tolerance."""
        if z is None:
            raise ValueError(
                "no z meets the constraint: its rows contradict each other or the bounds"
            )
        assert self.bounds is not None
        return np.asarray(np.clip(z.reshape(self._shape), *self.bounds))

    def __call__(self, v: Array, step: float) -> Array:
        """The minimizer of g(z) + |z - v|**2 / (2 step), as an array of its own."""
        if self.linear:
            return self._from_flat(self._polyhedron.nearest(v.ravel()))
        if self.bounds is not None:
            return np.asarray(np.clip(v, *self.bounds))
        try:
            z = self._applied(v, step)
        except Exception as error:
            raise ValueError(
                f"the constraint's prox raised {type(error).__name__}: {error}"
            ) from error
        z = np.array(checks.real_array("what the constraint's prox returned", z))
        if z.shape != self._shape:
            raise ValueError(
                f"the constraint's prox must return z's shape {self._shape}, got {z.shape}"
            )
        return z

    def within(self, v: Array, soft: Polyhedron) -> tuple[Array, bool]:
        """The projection under further limits, or else their least violation; whether they hold."""
        if (z := self._polyhedron.intersected(soft).nearest(v.ravel())) is not None:
            return self._from_flat(z), True
        return self._from_flat(self._polyhedron.least_violation(v.ravel(), soft)), False

    def warn_if_ambiguous(self) -> None:
        """Warn if the bounds may have been meant in another way."""
        for pair, bounds in self._pairs:
            warn_if_ambiguous("the constraint", pair, bounds, self._shape)

    def _applied(self, v: Array, step: float) -> Any:
        operator: Any = getattr(self.given, "prox", self.given)
        owner = getattr(operator, "__self__", None)
        if any(kind.__module__.startswith("pyproximal") for kind in type(owner).__mro__):
            # PyProximal works on flat vectors, unless its own parameters have a shape.
            shapes = [p.shape for p in vars(owner).values() if isinstance(p, np.ndarray)]
            z = operator(np.array(v) if v.ndim > 1 and v.shape in shapes else v.flatten(), step)
            return np.reshape(z, v.shape) if np.size(z) == v.size else z
        if not (v.ndim or self._needs_array):
            # A scalar z goes in as a number, unless the operator cannot work with one.
            with contextlib.suppress(TypeError):
                if (z := operator(v[()], step)) is not None:
                    return z
        argument = np.array(v, ndmin=1)
        z = operator(argument, step)
        if z is None and self._wrote(operator, argument, v, step):
            z = argument
        self._needs_array = z is not None
        return np.reshape(z, ()) if z is not None and not v.ndim and np.size(z) == 1 else z

    def _wrote(self, operator: Any, argument: Array, v: Array, step: float) -> bool:
        """Whether an operator that returned nothing works in place, or just lacks its `return`.

        If v was feasible it had nothing to write, so it is then tried on points far away.
        """
        self._writes_in_place |= bool(np.any(argument != v))
        for far in (_FAR, -_FAR):
            if not self._writes_in_place:
                probe = np.full(argument.shape, far)
                operator(probe, step)
                self._writes_in_place = bool(np.any(probe != far))
        return self._writes_in_place


class RememberingProx(Prox):
    """A prox that repeats its answer when it is asked again, even if the operator keeps state."""

    def __init__(self, constraint: Constraint, shape: tuple[int, ...]) -> None:
        super().__init__(constraint, shape)
        self._answers: dict[bytes, Array] = {}

    def __call__(self, v: Array, step: float) -> Array:
        key = v.tobytes()
        if key not in self._answers:
            recent = list(self._answers.items())[-_REMEMBERED:]
            self._answers = {**dict(recent), key: super().__call__(v, step)}
        return self._answers[key]


def warn_if_ambiguous(what: str, pair: Any, bounds: Array, shape: tuple[int, ...]) -> None:
    """With two variables, SciPy's list of a pair for each is also a pair (lower, upper)."""
    if math.prod(shape) != 2 or bounds.size != 4:
        return
    if isinstance(pair, scipy.optimize.Bounds) or any(np.size(side) != 2 for side in pair):
        return
    as_pairs = np.array([_filled(side, [-np.inf, np.inf]) for side in pair]).reshape(2, 2)
    looks_like_pairs = all(isinstance(side, tuple) for side in pair)
    is_pinned = np.any(bounds[0] == bounds[1])
    if np.all(as_pairs[:, 0] < as_pairs[:, 1]) and (looks_like_pairs or is_pinned):
        lower, upper = bounds.tolist()
        warn(
            f"{what} was read as (lower, upper), with lower = {lower} and upper = {upper}. "
            + _AS_BOUNDS,
            ConstraintWarning,
        )


def _filled(side: Any, free: Any) -> Any:
    """A bound with `free` in place of None, whether that stands for all of it or for one entry."""
    if side is None:
        return free
    if isinstance(side, list | tuple) or getattr(side, "dtype", None) == np.dtype(object):
        entries = np.array(side, object)
        if (missing := np.equal(entries, np.array(None))).any():
            return np.where(missing, free, entries).tolist()
    return side


def is_pair(given: Any) -> bool:
    """Whether it has the form of bounds."""
    if isinstance(given, scipy.optimize.Bounds):
        return True
    return bool(isinstance(given, tuple | list) or np.ndim(given)) and len(given) == 2


def _parts(constraint: Any) -> Sequence[Any]:
    """A list that holds one of SciPy's objects is of several constraints. Any other is a pair."""
    if isinstance(constraint, list | tuple) and any(isinstance(c, _OF_SCIPY) for c in constraint):
        return constraint
    return [constraint]


def _pairs(constraint: Any, shape: tuple[int, ...]) -> list[tuple[Any, Array]]:
    """Each set of bounds that it holds, as given and as checked. With none, z is free."""
    given = [c for c in _parts(constraint) if not isinstance(c, scipy.optimize.LinearConstraint)]
    found = []
    for pair in given or [(None, None)]:
        if not is_pair(pair):
            raise TypeError(
                "constraint must be a pair (lower, upper), a scipy.optimize.Bounds or "
                "LinearConstraint, a list of those, a function prox(v, step) or an object with "
                f"such a .prox, got {pair!r:.60}. {_AS_BOUNDS}"
            )
        found.append((pair, checked_bounds(pair, shape, "z's")))
    return found


def _tightest(bounds: list[Array], shape: tuple[int, ...]) -> Array:
    if len(bounds) == 1:
        return bounds[0]
    lowers, uppers = (np.broadcast_arrays(*sides) for sides in zip(*bounds, strict=True))
    return checked_bounds((np.max(lowers, axis=0), np.min(uppers, axis=0)), shape, "z's")


def _linear(constraint: Any, size: int) -> Polyhedron | None:
    """A copy of all the linear constraints that it holds."""
    found = []
    for part in _parts(constraint):
        if isinstance(part, scipy.optimize.LinearConstraint):
            A = part.A.toarray() if scipy.sparse.issparse(part.A) else part.A
            rows = checks.real_array("a LinearConstraint's matrix", A).copy()
            if rows.shape[1] != size:
                raise ValueError(
                    f"a LinearConstraint needs a column for each of z's {size} entries, but its "
                    f"matrix has shape {rows.shape}"
                )
            ends = checked_bounds(part, (len(rows),), "its rows'")
            found.append(Polyhedron(rows, *ends.reshape(2, -1)))
    return functools.reduce(Polyhedron.intersected, found) if found else None


def checked_bounds(given: Any, shape: tuple[int, ...], whose: str) -> Array:
    """The lower bounds above the upper. `whose` is the owner of the shape, for a message."""
    flat = isinstance(given, _OF_SCIPY)
    pair = (given.lb, given.ub) if flat else given
    sides = []
    for name, side, free in zip(("lower", "upper"), pair, (-np.inf, np.inf), strict=True):
        values = checks.real_array(f"the {name} bound", _filled(side, free), finite=False)
        if np.isnan(values).any() or np.any(values == -free):
            raise ValueError(
                f"the {name} bound must not be NaN or {-free}; use {free} or None for none"
            )
        # SciPy keeps its bounds as flat vectors.
        if values.size == 1 or (flat and values.size == math.prod(shape)):
            values = values.reshape(() if values.size == 1 else shape)
        try:
            np.broadcast_to(values, shape)
        except ValueError:
            raise ValueError(
                f"the {name} bound has shape {values.shape}, which does not fit {whose} {shape}"
            ) from None
        sides.append(values)
    bounds = np.array(np.broadcast_arrays(*sides))
    if len(crossed := np.argwhere(bounds[0] > bounds[1])):
        lower, upper = bounds[:, *crossed[0]]
        where = f" at index {crossed[0].tolist()}" if bounds.ndim > 1 else ""
        raise ValueError(
            f"the bounds are crossed{where}: the lower, {lower:g}, is above the upper, {upper:g}"
            + f". {_AS_BOUNDS}" * (bounds.size == 4 and not flat)
        )
    return bounds
