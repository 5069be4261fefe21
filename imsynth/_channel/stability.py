"""Which modes of a plant count against its stability, and what to call them."""

import control
import numpy as np

from .._base.checks import MAX_CHANNEL_ORDER, Array
from .._base.conversion import in_steps
from .._base.fidelity import minimal
from .._base.systems import Matrices, System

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
