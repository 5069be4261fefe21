"""An algorithm in other forms: for d variables, without a factor, or in well conditioned states."""

from __future__ import annotations

import control
import numpy as np
import scipy.linalg

from .._base import checks
from .._base.checks import Array
from .._base.conversion import discrete_square
from .._base.progress import watched
from .._base.systems import Matrices, from_roots, real_factors, signals, zeros_and_gain
from .._channel.loop_channel import LoopChannel, is_slow
from .._model.plant import channel_of
from .loop import Algorithm, Loop, as_wired, is_result

_MOST_STATES = 20_000

# The impulse response is taken over 2**_DOUBLINGS steps. Slower modes are only scaled less well.
_DOUBLINGS = 11
# Doubling has failed if its last step differs from a plain one by this fraction of a state's size.
_DRIFT = 1e-3
# Each state counts as excited to this fraction of its size, which bounds the change of coordinates.
_FLOOR = 1e-7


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


@watched("controller")
def controller_of(system: control.StateSpace, harmonics: Array) -> control.StateSpace:
    """Return K, in which the poles of the internal model are replaced by poles at the origin."""
    algorithm = Matrices.of(system)
    if not len(harmonics):
        return algorithm.system(system.dt, "K", "y", "u")
    zeros, gain = zeros_and_gain(algorithm)
    poles = np.linalg.eigvals(algorithm.A).astype(complex)
    for harmonic in harmonics:
        poles = np.delete(poles, np.argmin(np.abs(poles - harmonic)))
    # Rounding can turn a repeated real pole into a pair, of which one half was just removed.
    poles = np.where(np.isin(poles.conj(), poles), poles, poles.real)
    cancelled = np.flatnonzero(np.abs(zeros) < 1e-12)[: len(harmonics) - 1]
    origin = np.zeros(len(harmonics) - 1 - len(cancelled))
    K = from_roots(np.delete(zeros, cancelled), np.append(poles, origin), gain)
    return K.system(system.dt, "K", "y", "u")


def without_channel(loop: Matrices, channel: LoopChannel, rate: float) -> Matrices:
    """Return loop / channel, for a loop whose leading states are the channel's slow poles.

    The open loop holds the channel's slow poles and zeros. They are removed from the realization
    exactly, so the algorithm never cancels one. Only those faster than the rate are cancelled.
    """
    slow_zeros = is_slow(channel.zeros, rate)
    A, B, C, _ = loop.after(from_roots(np.zeros(0), channel.zeros[~slow_zeros], 1 / channel.gain))
    # C p(A) multiplies the loop by p(z). Its inverse divides by p(z) if p's roots are zeros.
    for factor in real_factors(channel.zeros[slow_zeros]):
        C = np.linalg.solve(_times(np.eye(len(A)), A, factor).T, C.T).T
    for factor in real_factors([*channel.poles, *[0j] * channel.delay]):
        C = _times(C, A, factor)
    unobservable = int(np.sum(is_slow(channel.poles, rate)))
    kept = slice(unobservable, None)
    return Matrices.strictly_proper(A[kept, kept], B[kept], C[:, kept])


def _times(rows: Array, A: Array, polynomial: Array) -> Array:
    """rows @ polynomial(A), by Horner's rule."""
    total = polynomial[0] * rows
    for coefficient in polynomial[1:]:
        total = total @ A + coefficient * rows
    return total


def conditioned(algorithm: Matrices, path: Matrices, curvature: float, kept: int) -> Matrices:
    """The same algorithm, with states that are uncorrelated and of like size in the closed loop.

    `path` leads from the gradient, and from any disturbances, to the algorithm. The first `kept`
    states are the internal model, whose matrix stays as it is.

    One link of a chain of filters can amplify a band that the next one rejects. The states are then
    thousands of times larger than their effect, and rounding defeats the certificate.
    """
    A, B, C, _ = algorithm
    loop = algorithm.behind(path)
    with np.errstate(all="ignore"):
        response = _impulse_response(
            loop.A + curvature * loop.B[:, :1] @ loop.C, curvature * loop.B
        )
    states = response[kept : len(A)]
    # An unstable loop overflows, and no certificate will be asked for.
    if not 0 < np.abs(states).max(initial=0) < 1e100:
        return algorithm
    sizes = np.linalg.norm(states, axis=1)
    floor = _FLOOR * np.diag(np.where(sizes > 0, sizes, sizes.max()))
    # An upper triangular change of basis keeps A block upper triangular.
    triangle = np.asarray(np.linalg.qr(np.hstack([states, floor])[::-1].T, mode="r"))
    factor = triangle.T[::-1, ::-1]
    basis = scipy.linalg.block_diag(np.eye(kept), factor)
    moved = scipy.linalg.solve_triangular(basis, np.hstack([A @ basis, B]))
    return Matrices.strictly_proper(moved[:, :-1], moved[:, -1], C @ basis)


def _impulse_response(A: Array, B: Array) -> Array:
    """The columns of B, A B, and so on."""
    inputs = B.shape[1]
    power = A
    response = B
    for _ in range(_DOUBLINGS):
        response = np.hstack([response, power @ response])
        power = power @ power
    half = response.shape[1] // 2
    drift = A @ response[:, half - inputs : half] - response[:, half : half + inputs]
    if np.all(np.abs(drift).max(axis=1) <= _DRIFT * np.abs(response[:, : half // 8]).max(axis=1)):
        return response
    # Rounding grows without bound in the powers of a badly conditioned matrix, but not in steps.
    for start in range(inputs, response.shape[1], inputs):
        response[:, start : start + inputs] = A @ response[:, start - inputs : start]
    return response
