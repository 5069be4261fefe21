"""A plant as a sampled loop sees it: behind a hold and a delay, and under a controller."""

import math

import control
import numpy as np
import scipy.linalg

from .._base.channel_set import Measured, delayed
from .._base.checks import Array
from .._base.fidelity import connected, minimal
from .._base.systems import Evaluator, Matrices, balanced, from_entries
from .stability import without_lasting_hidden_modes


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
