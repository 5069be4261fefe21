"""The algorithm in d dimensions, to compose with python-control."""

from __future__ import annotations

import control
import numpy as np

from .._base import checks
from .._base.conversion import discrete_square
from .._base.systems import Matrices, signals
from .._model.plant import channel_of
from .loop import Algorithm, Loop, is_result
from .timing import as_wired

_MOST_STATES = 20_000


def lift(
    G: Algorithm, dimension: int, *, inputs: str = "w", outputs: str = "z", name: str = "algorithm"
) -> control.StateSpace:
    """Return a system that acts alike on each of several variables, for `control.interconnect`.

    The state is ordered as ``Tracker(G, z0).state.ravel()``, which is the initial state at rest on
    `z0`.

    Parameters
    ----------
    G : Design, Analysis, StateSpace or TransferFunction
        An algorithm, or any discrete system with one input and one output, such as a delay.
    dimension : int
        The number of variables.
    inputs, outputs : str
        The base names of the signals, which are ``w[i]`` and ``z[i]`` by default.
    name : str
        The name of the system.

    Returns
    -------
    StateSpace
        It has one input and one output for each variable.

    See Also
    --------
    Tracker.system : The algorithm together with a constraint, as a nonlinear system.

    Examples
    --------
    >>> from imsynth import gradient_descent, lift
    >>> lift(gradient_descent(1, 10), 2).input_labels
    ['w[0]', 'w[1]']
    """
    given = as_wired(Loop.of(G).algorithm, channel_of(G.plant)) if is_result(G) else G
    system = discrete_square("G", getattr(given, "algorithm", given))
    if not system.issiso():
        raise ValueError(
            "lift does not take a matrix controller, which has an input and an output for each "
            "variable already; use its `algorithm`"
        )
    d = checks.integer("dimension", dimension, 1)
    if d * max(system.nstates, 1) > _MOST_STATES:
        raise ValueError(
            f"the lifted system would have {d * system.nstates} states, above the limit of "
            f"{_MOST_STATES}; use a Tracker, which never forms these matrices"
        )
    return control.StateSpace(
        *(np.kron(matrix, np.eye(d)) for matrix in Matrices.of(system)),
        system.dt,
        name=name,
        inputs=signals(inputs, d),
        outputs=signals(outputs, d),
        remove_useless_states=False,
    )
