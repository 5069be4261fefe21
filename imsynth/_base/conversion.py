"""Take the user's python-control systems, with every pole.

python-control's own conversion of a transfer function reduces its order with a fixed tolerance,
which drops true poles when the coefficients span many decades.
"""

import contextlib
import math
import warnings

import control
import numpy as np
import scipy.signal

from .checks import MAX_ALGORITHM_ORDER, MAX_DELAY, Array, integer, real_array
from .errors import GuaranteeWarning, warn
from .fidelity import MOST_EXCUSED, Response, all_roots, distinct_roots, minimal
from .systems import Matrices, System, from_entries, from_roots, scaled

_IN_SECTIONS = "give it as a StateSpace that was built from its second-order sections"


def checked(name: str, system: object) -> System:
    """Return a `StateSpace` or a proper `TransferFunction` whose numbers are finite."""
    if isinstance(system, control.StateSpace):
        for matrix in (system.A, system.B, system.C, system.D):
            real_array(name, matrix)
        return system
    if not isinstance(system, control.TransferFunction):
        raise TypeError(
            f"{name} must be a control.StateSpace or TransferFunction, got {type(system).__name__}"
        )
    for pair in zip(system.num_array.flat, system.den_array.flat, strict=True):
        top, bottom = (len(np.trim_zeros(real_array(name, part), "f")) for part in pair)
        if top > bottom:
            raise ValueError(
                f"{name} must be proper (causal), but its numerator has degree {top - 1} and its "
                f"denominator {bottom - 1}"
            )
    return system


def require_discrete(name: str, system: control.InputOutputSystem) -> None:
    """Refuse a continuous-time system."""
    if system.isctime(strict=True):
        raise ValueError(f"{name} must be discrete-time, got dt=0; give it a dt or sample it")


def discrete_siso(
    name: str, system: object, own_basis: bool = False, limit: int = MAX_ALGORITHM_ORDER
) -> control.StateSpace:
    """Return `system` as a discrete-time `StateSpace` with one input and one output.

    A transfer function gets the states that `control.ss` gives it, unless those change it or
    `own_basis` asks for better conditioned ones. `limit` is the highest order that can be used.
    """
    given = checked(name, system)
    if not given.issiso():
        raise ValueError(
            f"{name} must have one input and one output, got {given.ninputs} and "
            f"{given.noutputs}; it acts alike on every coordinate"
        )
    require_discrete(name, given)
    if isinstance(given, control.StateSpace):
        return given
    fraction = given.num_array[0, 0], given.den_array[0, 0]
    own = realized(name, *fraction, limit)
    usual = None if own_basis else usual_realization(given)
    if (
        usual is not None
        and usual.nstates == len(own.A)
        and Response.of_fraction(*fraction).is_that_of(Matrices.of(usual))
    ):
        return usual
    return own.system(given.dt, given.name, given.input_labels[0], given.output_labels[0])


def discrete_square(name: str, system: object) -> control.StateSpace:
    """The same for a system with as many inputs as outputs."""
    given = checked(name, system)
    if given.issiso():
        return discrete_siso(name, given)
    if given.ninputs != given.noutputs:
        raise ValueError(
            f"{name} must have one input and one output, or one of each for every variable; got "
            f"{given.ninputs} and {given.noutputs}"
        )
    require_discrete(name, given)
    if isinstance(given, control.StateSpace):
        return given
    entries = in_steps(name, given, 1.0, MAX_ALGORITHM_ORDER)
    # Each entry has its own integrator, and no loop could stabilize the spare ones.
    labels = {"inputs": given.input_labels, "outputs": given.output_labels}
    return control.StateSpace(
        *minimal(entries), given.dt, name=given.name, remove_useless_states=False, **labels
    )


def usual_realization(system: control.TransferFunction) -> control.StateSpace | None:
    """What `control.ss` makes of a transfer function, which may have lost poles."""
    with (
        contextlib.suppress(ValueError, ArithmeticError),
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=scipy.signal.BadCoefficients),
    ):
        return control.ss(system, name=system.name)
    return None


def common_roots(numerator: Array, denominator: Array) -> list[complex]:
    """The roots that the two share to within rounding, with repeats. Only these ever cancel."""
    if not denominator[1:].any():
        # All the poles of an FIR filter lie at the origin, so its other zeros do not matter.
        numerator = np.eye(1, len(numerator) + 1 - len(np.trim_zeros(numerator, "b")))[0]
    zeros = distinct_roots(numerator)
    return [
        pole.value
        for pole in distinct_roots(denominator)
        for zero in zeros
        if abs(pole.value - zero.value)
        <= min(8 * (pole.error + zero.error), 1e-10 * abs(pole.value))
        for _ in range(min(pole.multiplicity, zero.multiplicity))
    ]


def realized(name: str, numerator: Array, denominator: Array, limit: int) -> Matrices:
    """A realization of a proper transfer function, checked against its frequency response.

    It is a cascade of sections if the roots can be found well enough, and else the companion form.
    """
    if not numerator.any():
        return Matrices.gain(0.0)
    numerator = np.trim_zeros(numerator, "f")
    denominator = np.trim_zeros(denominator, "f")
    # The caller checks the order once common factors are gone. Finding them takes long, so a
    # hopeless order is refused first.
    if len(denominator) > 3 * limit:
        integer(f"the order of {name}", len(denominator) - 1, limit=limit)
    given = Response.of_fraction(numerator, denominator)
    if shared := common_roots(numerator, denominator):
        factor = np.poly(shared).real
        numerator, denominator = (
            scipy.signal.deconvolve(p, factor)[0] for p in (numerator, denominator)
        )
    with np.errstate(all="ignore"):
        gain = numerator[0] / denominator[0]
        sections = scaled(from_roots(all_roots(numerator), all_roots(denominator), gain))
    if given.is_that_of(sections):
        return sections
    if given.is_that_of(sections, excused=math.inf):
        # Only the rounding of the coefficients stands between the two.
        if not _holds_its_roots(denominator):
            warn(
                f"the coefficients of {name} do not hold its frequency response in double "
                f"precision, so the result may be for another system than yours; {_IN_SECTIONS}",
                GuaranteeWarning,
            )
        return sections
    if given.is_that_of(companion := _companion(numerator, denominator)):
        return companion
    raise ValueError(f"no realization of {name} has its frequency response; {_IN_SECTIONS}")


def in_steps(name: str, system: System, dt: float, limit: int) -> Matrices:
    """A system's matrices. If it is continuous, its unit of time becomes the step `dt`."""
    unit = dt if system.isctime(strict=True) else 1.0
    if isinstance(system, control.StateSpace):
        A, B, C, D = (np.array(matrix, float) for matrix in control.ssdata(system))
        return Matrices(unit * A, unit * B, C, D)
    fractions = list(zip(system.num_array.flat, system.den_array.flat, strict=True))
    shares_lines = not (system.issiso() or system.isctime(strict=True))
    delays = [_dead_time(*fraction) if shares_lines else 0 for fraction in fractions]
    integer(f"the dead time of {name}", max(delays), limit=MAX_DELAY)
    entries = [
        realized(name, *in_unit(top, bottom[: len(bottom) - delay], unit), limit)
        for (top, bottom), delay in zip(fractions, delays, strict=True)
    ]
    return from_entries(entries, delays, system.ninputs) if len(entries) > 1 else entries[0]


def _dead_time(numerator: Array, denominator: Array) -> int:
    """How many poles at the origin can be taken out, so that the rest is still proper."""
    at_origin = len(denominator) - len(np.trim_zeros(denominator, "b"))
    top, bottom = (len(np.trim_zeros(part, "f")) for part in (numerator, denominator))
    return min(at_origin, bottom - top)


def in_unit(numerator: Array, denominator: Array, unit: float) -> tuple[Array, Array]:
    """A continuous transfer function in another unit of time, such as the step."""
    top, bottom = (
        p * unit ** (len(denominator) - 1.0 - np.arange(len(p))[::-1])
        for p in (numerator, denominator)
    )
    return top, bottom


def _holds_its_roots(denominator: Array) -> bool:
    """Whether rounding moves no pole by much of its distance from the unit circle.

    That is so for a repeated pole, which is recognized as one, but not for a narrow filter's poles.
    """
    return all(
        error <= max(MOST_EXCUSED * abs(1 - abs(pole)), 1e-7 if multiplicity > 1 else 1e-12)
        for pole, multiplicity, error in distinct_roots(denominator)
    )


def _companion(numerator: Array, denominator: Array) -> Matrices:
    """The realization whose entries are the coefficients. SciPy's would drop tiny leading ones."""
    order = len(denominator) - 1
    top = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
    bottom = denominator / denominator[0]
    A = np.eye(order, k=-1)
    A[:1] = -bottom[1:]
    return Matrices(A, np.eye(order, 1), (top - top[0] * bottom)[None, 1:], top[None, :1])


def algorithm_system(system: object) -> control.StateSpace:
    """Return `system` as a `StateSpace` that can serve as an algorithm, scalar or square."""
    algorithm = discrete_square("the algorithm", system)
    if algorithm.D.any():
        raise ValueError(
            f"the algorithm must be strictly proper, got D={max(algorithm.D.flat, key=abs):g}: "
            "z cannot depend on the gradient that is taken at z"
        )
    if not (algorithm.B.any() and algorithm.C.any()):
        raise ValueError("the algorithm is zero: its output does not depend on the gradient")
    return algorithm
