"""The controller K = G / H."""

import control
import numpy as np

from .._base.checks import Array
from .._base.progress import watched
from .._base.systems import Matrices, from_roots, zeros_and_gain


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
