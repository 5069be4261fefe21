"""The modes of a matrix S or of a system, and the harmonics that a nonlinear function adds."""

import cmath
import contextlib
import math
from collections import Counter
from collections.abc import Sequence

import control
import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .._base import checks
from .._base.angles import (
    ROUNDING,
    common_period,
    describe,
    nearby_period,
    pole_count,
    poles,
    roots_of_unity,
    snap,
    to_angles,
)
from .._base.checks import Array, SampleTime
from .._base.conversion import common_roots, usual_realization
from .._base.fidelity import Root, distinct_roots
from .._base.progress import watched
from .._base.systems import System

_SAME = 1e-10
_ON_CIRCLE = 1e-8

_SAME_HARMONIC = 1e-9


def mode_angles(S: Array) -> list[float]:
    """The angles of the eigenvalues of S, each repeated as the size of its largest Jordan block.

    Rounding splits a Jordan block of size m into m eigenvalues about eps**(1/m) apart, so no fixed
    tolerance tells a repeated pole from two close tones. Two eigenvalues count as one when a
    perturbation of S at rounding level could join them.
    """
    return _angles(_eigenvalues(S))


def system_modes(system: System, dt: SampleTime) -> tuple[Array | None, list[float], SampleTime]:
    """A system's discrete state matrix, the angles of its modes, and its sample time.

    The matrix is None for a transfer function of which `control.ss` loses or moves a pole.
    """
    continuous = system.isctime(strict=True)
    if continuous and dt is True:
        raise ValueError("a continuous-time exosystem needs a sample time: pass dt= in seconds")
    if not continuous:
        dt = checks.common_sample_time(**{"the system": system.dt, "the call": dt})

    def angles_of(poles: list[Root]) -> list[float]:
        return _angles([_sampled(pole, dt) for pole in poles] if continuous else poles)

    if isinstance(system, control.StateSpace):
        if not system.nstates:
            raise ValueError("the exosystem has no poles")
        checks.integer("the size of S", system.nstates, limit=checks.MAX_HARMONICS)
        # A continuous system's eigenvalues are found in its own unit of time.
        unit = float(continuous and np.linalg.norm(_balanced(system.A))) or 1.0
        poles = [Root(unit * x, m, unit * e) for x, m, e in _eigenvalues(system.A / unit)]
        return _state_matrix(system, dt), angles_of(poles), dt
    angles: list[float] = []
    for entry in zip(system.num_array.flat, system.den_array.flat, strict=True):
        angles = joined(angles, angles_of(_distinct_poles(*entry)))
    if not angles:
        raise ValueError("the exosystem has no poles")
    if (usual := usual_realization(system)) is not None:
        with contextlib.suppress(ValueError):
            found = mode_angles(S := _state_matrix(usual, dt))
            if len(found) == len(angles) and np.allclose(found, angles, rtol=1e-9, atol=ROUNDING):
                return S, angles, dt
    return None, angles, dt


def split_poles(A: Array) -> tuple[list[float], Array]:
    """The angles of a minimal system's poles on the unit circle, and its poles inside."""
    damped = np.linalg.eigvals(A).astype(complex)
    angles = []
    if len(A) and np.abs(damped).max() > 1 - 1e-3:
        modes = _eigenvalues(A)
        angles = _angles([mode for mode in modes if _is_on_circle(mode)])
    for pole in poles(angles):
        damped = np.delete(damped, np.abs(damped - pole).argmin())
    if np.any(np.abs(damped) >= 1):
        raise ValueError(
            f"the shaping filter has a pole of modulus {np.abs(damped).max():.9g} at this sample "
            "time, so the motion would grow exponentially; its poles must lie in the unit disc"
        )
    return angles, damped


def joined(first: Sequence[float], second: Sequence[float]) -> list[float]:
    """The modes of two motions at once: each with the higher of its multiplicities."""
    known = np.array([*first, math.inf])
    nearest = [float(known[np.abs(known - angle).argmin()]) for angle in second]
    added = [a if abs(a - b) < _SAME else b for a, b in zip(nearest, second, strict=True)]
    return sorted((Counter(first) | Counter(added)).elements())


def _state_matrix(system: control.StateSpace, dt: SampleTime) -> Array:
    return scipy.linalg.expm(system.A * dt) if system.isctime(strict=True) else system.A


def _distinct_poles(numerator: Array, denominator: Array) -> list[Root]:
    """The poles of a transfer function, if its coefficients can tell them apart."""
    checks.integer("the size of S", len(denominator) - 1, limit=checks.MAX_HARMONICS)
    shared = Counter(common_roots(numerator, denominator))
    poles = distinct_roots(denominator)
    for pole in poles:
        others = (abs(pole.value - other.value) for other in poles if other is not pole)
        if not pole.error <= 1e-4 * min(others, default=math.inf):
            raise ValueError(
                f"the transfer function's poles near {pole.value:.6g} are too close for its "
                "coefficients to hold them in double precision; use "
                "ExosystemModel.from_frequencies, or a system that never was a polynomial"
            )
    return [Root(x, m - shared[x], 8 * e) for x, m, e in poles if m > shared[x]]


def _sampled(pole: Root, dt: SampleTime) -> Root:
    to_angles(abs(pole.value.imag), "rad/s", dt)
    exponent = complex(min(pole.value.real * dt, 700), pole.value.imag * dt)
    return Root(cmath.exp(exponent), pole.multiplicity, pole.error * dt)


def _is_on_circle(mode: Root) -> bool:
    return abs(abs(mode.value) - 1) <= max(_ON_CIRCLE, min(mode.error, 1e-5))


def _angles(modes: list[Root]) -> list[float]:
    angles: Counter[float] = Counter()
    for centre, multiplicity, error in modes:
        if not _is_on_circle(Root(centre, multiplicity, error)):
            raise ValueError(
                f"S has the eigenvalue {centre:.6g} of modulus {abs(centre):.9g}, off the unit "
                "circle. Leave out decaying modes, which need no internal model; if S was "
                "rounded, use ExosystemModel.from_frequencies"
            )
        if centre.imag >= 0:
            angle = snap(abs(cmath.phase(centre)), max(ROUNDING, min(error, 1e-7)))
            angles[angle] = max(angles[angle], multiplicity)
    return sorted(angles.elements())


def _balanced(S: Array) -> Array:
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and drops them.
        return scipy.linalg.matrix_balance(S, permute=False)[0]


@watched("finding modes")
def _eigenvalues(S: Array) -> list[Root]:
    """The distinct eigenvalues on or above the real axis, with their largest Jordan blocks."""
    S = _balanced(S)
    noise = 20 * float(np.finfo(float).eps * np.linalg.norm(S))
    values, left, right = scipy.linalg.eig(S, left=True)
    errors = noise / np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), 1e-300)
    labels = _clusters(S, values, errors, noise)
    found = []
    for members in (labels == label for label in np.unique(labels)):
        if values[members].imag.max() >= 0:
            centre = complex(values[members].mean())
            error = min(float(errors[members].max()), 1e3 * noise)
            block = _largest_block(S, values, members, noise)
            found.append(Root(complex(centre.real, abs(centre.imag)), block, error))
    return found


def _clusters(S: Array, values: Array, errors: Array, noise: float) -> Array:
    """Label the eigenvalues, alike where the pseudospectrum of S joins them."""
    distance = np.abs(values[:, None] - values)
    tree = minimum_spanning_tree(1 + distance).tocoo()
    linked = distance <= _SAME
    for i, j in zip(tree.row, tree.col, strict=True):
        if _SAME < distance[i, j] <= errors[i] + errors[j]:
            midpoint = (values[i] + values[j]) / 2
            linked[i, j] = scipy.linalg.svdvals(S - midpoint * np.eye(len(S)))[-1] <= noise
    return connected_components(linked, directed=False)[1]


def _largest_block(S: Array, values: Array, members: Array, noise: float) -> int:
    """The least power of S - centre that vanishes on the cluster's invariant subspace."""
    if members.sum() == 1:
        return 1
    T, _, size = scipy.linalg.schur(
        S, output="complex", sort=lambda value: members[np.argmin(np.abs(values - value))]
    )
    N = T[:size, :size] - values[members].mean() * np.eye(size)
    power = N
    floor = max(10 * _SAME, 1e3 * noise)
    for block in range(1, size):
        norm = np.linalg.norm(power)
        if norm <= floor:
            return block
        power = power @ N / norm
    return int(size)


def all_harmonics(modes: Sequence[float]) -> list[float]:
    """Every product of the modes, as a list. A repeated mode keeps its own multiplicity."""
    period = common_period(modes)
    if period is None:
        raise ValueError(_infinite(modes))
    if period > checks.MAX_HARMONICS:
        raise ValueError(
            f"the exosystem has period {period}, so it has {period} harmonics, above the limit "
            f"of {checks.MAX_HARMONICS}; pass degree= to keep the lowest"
        )
    return sorted((Counter(roots_of_unity(period)) | Counter(modes)).elements())


def harmonics_up_to(modes: Sequence[float], degree: int) -> list[float]:
    """The products of at most `degree` modes.

    A mode of multiplicity m carries k**(m-1), and a product adds those powers of time.
    """
    counts = Counter(modes)
    steps = np.array([*counts, *(-angle for angle in counts)])
    step_powers = np.array([*counts.values()] * 2) - 1
    angles = np.zeros(1)
    powers = np.zeros(1, int)
    harmonics = [0.0]
    for _ in range(degree):
        angles, powers = _merge(
            np.append(angles, angles[:, None] + steps),
            np.append(powers, powers[:, None] + step_powers),
        )
        before = len(harmonics)
        harmonics = np.repeat(angles, powers + 1).tolist()
        if pole_count(harmonics) > checks.MAX_HARMONICS:
            raise ValueError(
                f"degree {degree} gives more harmonics than the limit of "
                f"{checks.MAX_HARMONICS}; lower the degree, or model fewer tones"
            )
        if len(harmonics) == before:
            break
    return [snap(angle) for angle in harmonics]


def _merge(angles: Array, powers: Array) -> tuple[Array, Array]:
    """Fold into [0, pi]. Of equal angles keep the one listed first, with the highest power."""
    angles = np.abs(angles)
    angles = np.minimum(angles, 2 * math.pi - angles)
    angles[angles < _SAME_HARMONIC] = 0.0
    angles[angles > math.pi - _SAME_HARMONIC] = math.pi
    order = np.argsort(angles)
    starts = np.flatnonzero(np.diff(angles[order], prepend=-1) > _SAME_HARMONIC)
    return angles[np.minimum.reduceat(order, starts)], np.maximum.reduceat(powers[order], starts)


def _infinite(modes: Sequence[float]) -> str:
    message = (
        f"the frequencies {describe(modes)} rad/sample have no common period, so their harmonic "
        "set is infinite. Pass a degree, as in InternalModelPlant(exosystem, degree=2)"
    )
    if period := nearby_period(modes):
        message += (
            f". They are close to period {period}: if that was meant, "
            f"use ExosystemModel.from_period({period})"
        )
    return message
