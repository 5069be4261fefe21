"""A plant as a sampled loop sees it: with no hidden mode, behind a hold, under a controller."""

import math

import control
import numpy as np
import scipy.linalg

from .._base.channel_set import Measured, delayed
from .._base.checks import MAX_CHANNEL_ORDER, Array
from .._base.conversion import in_steps
from .._base.fidelity import connected, minimal
from .._base.systems import Evaluator, Matrices, System, balanced, from_entries

# No rate can be proved in double precision behind a pole whose modulus is above this.
SLOWEST_POLE = 1 - 1e-7
# A pole that is nearer to the unit circle than this may lie on it.
_ROUNDING = 1e-12


def refuse_if_only_slow(name: str, radius: float) -> None:
    """Refuse a slowest pole that is stable, and yet too slow. An unstable one is let pass."""
    if SLOWEST_POLE < radius < 1 - _ROUNDING:
        raise ValueError(
            f"{name} is stable but too slow: it has a time constant of {1 / (1 - radius):.2g} "
            f"steps, and the limit is {1 / (1 - SLOWEST_POLE):.0e}. Leave out a term that is this "
            "slow, make it faster, or use a longer sample time"
        )


def realization(name: str, system: System, dt: float = 1.0) -> Matrices:
    """The user's system in steps of `dt`, less any hidden modes that would not decay."""
    is_continuous = bool(system.isctime(strict=True))
    given = in_steps(name, system, dt, MAX_CHANNEL_ORDER)
    reduced = without_lasting_hidden_modes(given, is_continuous)
    # A transfer function has no states of its own, so what is hidden there is not the user's.
    if isinstance(system, control.StateSpace):
        refuse_if_growth_is_hidden(name, given, reduced, is_continuous)
    return reduced


def without_lasting_hidden_modes(system: Matrices, is_continuous: bool = False) -> Matrices:
    """A minimal realization, if that has fewer modes that do not decay. Else the system itself.

    A motor's position is such a mode in its speed loop, and so is an integrator that stands twice.
    """
    lasting = np.sum(_growths(system, is_continuous) > SLOWEST_POLE)
    reduced = minimal(system) if lasting else system
    is_less = np.sum(_growths(reduced, is_continuous) > SLOWEST_POLE) < lasting
    return reduced if is_less else system


def refuse_if_growth_is_hidden(
    name: str, system: Matrices, reduced: Matrices, is_continuous: bool = False
) -> None:
    """Refuse a system that has a growing mode which its reduction lacks."""
    before, after = (_growths(each, is_continuous) for each in (system, reduced))
    if np.sum(after > 1 / SLOWEST_POLE) < np.sum(before > 1 / SLOWEST_POLE):
        raise ValueError(
            f"{name} has an unstable mode that is uncontrollable or unobservable, which no "
            "algorithm can stabilize. If only the model has it, remove it with control.minreal"
        )


def _growths(system: Matrices, is_continuous: bool) -> Array:
    """The factor by which each mode grows in a step."""
    poles = np.linalg.eigvals(system.A)
    return np.exp(np.minimum(poles.real, 1)) if is_continuous else np.abs(poles)


def advanced(model: Matrices) -> Matrices:
    """A strictly proper system whose input comes a step sooner."""
    A, B, C, D = model
    if D.any():
        raise ValueError(
            "same_sample=True needs a plant with no feedthrough, or a delay: this plant's output "
            "answers its input at once, so a command in the same sample would close an algebraic "
            "loop. Give the computing time as the delay, such as delay=0.3"
        )
    return Matrices(A, B, C @ A, C @ B)


def sampled(plant: Matrices, delay: float) -> Matrices:
    """A continuous plant behind a zero-order hold and a delay. Its unit of time is one step.

    For part of a step this is the modified z-transform: the last input acts until the new one
    arrives.
    """
    A, B, C, D = balanced(plant) if len(plant.A) else plant
    order, size = B.shape
    generator = np.pad(np.hstack([A, B]), ((0, size), (0, 0)))
    whole = math.floor(delay)
    step, forced = np.hsplit(scipy.linalg.expm(generator)[:order], [order])
    if delay == whole:
        return delayed(Matrices(step, forced, C, D), whole)
    by_new = scipy.linalg.expm((1 - delay + whole) * generator)[:order, order:]
    with_last = np.pad(np.hstack([step, forced - by_new]), ((0, size), (0, 0)))
    late = Matrices(with_last, np.vstack([by_new, np.eye(size)]), np.hstack([C, D]), 0 * D)
    return delayed(late, whole)


def with_dead_times(plant: Matrices, is_continuous: bool, delays: Array) -> Matrices:
    """A square plant in the sampled loop, with a delay of its own in each entry."""
    A, B, C, D = plant
    entries = []
    for (row, column), delay in np.ndenumerate(delays):
        entry = minimal(connected(Matrices(A, B[:, [column]], C[[row]], D[[row]][:, [column]])))
        entries.append(sampled(entry, delay % 1) if is_continuous else entry)
    # Entries that shared an integrator now have one each.
    return without_lasting_hidden_modes(from_entries(entries, [int(d) for d in delays.flat]))


def closed_loop(plant: Matrices, controller: Matrices) -> Matrices:
    """From z to y, where the plant's input is z - K y. The plant's states come first."""
    algebraic = np.eye(len(plant.D)) + plant.D @ controller.D
    if np.linalg.cond(algebraic) > 1e10 or np.abs(algebraic).max() < 1e-10:
        raise ValueError("the plant and the controller form an algebraic loop with no solution")
    return Matrices.of(control.feedback(plant.unnamed(), controller.unnamed()))


def closed_response(response: Measured, controller: Matrices | None) -> Measured:
    """A measured response under any controller."""
    if controller is None:
        return response
    angles, values = response
    # An integrator is infinite at frequency 0, so the loop is taken just beside it.
    gains = Evaluator(controller).matrices(np.exp(1j * np.maximum(angles, 1e-9)))
    return Measured(angles, np.linalg.solve(np.eye(len(controller.D)) + values @ gains, values))
