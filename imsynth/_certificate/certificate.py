"""A certificate, and its check of the rate and the internal model on the very matrices."""

import abc
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields

import control
import numpy as np
import scipy.linalg

from .._base.checks import Array, Variation
from .._base.progress import watched
from .._base.saving import reduced
from .._base.systems import Matrices, balanced
from .dissipation import Dissipation, gradient_block, sector_shifted
from .statement import statement

_TOLERANCE = 1e-9
_LOOSEST = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(abc.ABC):
    """A claim about an algorithm, with a proof that `verify` checks.

    ``print(certificate)`` runs that check, and says what is proved and for which systems.

    Attributes
    ----------
    algorithm : StateSpace
        The matrices that the claim is about.
    channel : StateSpace
        The delay and dynamics between the gradient and the algorithm; a gain of 1 without any.
    mu, L, rate : float
    angles : tuple of float
        The frequencies of the internal model that the loop is claimed to have, in rad/sample.
    variation : str
        The class of objectives that the claim covers.
    period : int or None
        The period of the exosystem.

    Notes
    -----
    For all the harmonics of a period above 32, the attribute ``copy`` is the certificate of one of
    the algorithm's interleaved copies. That is what `verify` checks, and the dense matrices are
    built only on request.
    """

    algorithm: control.StateSpace
    channel: control.StateSpace
    mu: float
    L: float
    rate: float
    angles: tuple[float, ...]
    variation: Variation
    period: int | None

    @watched("verifying")
    def verify(self, *, progress: bool = True) -> bool:
        """Check the rate and the internal model, with linear algebra and no solver.

        Parameters
        ----------
        progress : bool
            Whether to show progress once the work has taken two seconds.

        See Also
        --------
        flaw : The reason why a check fails.
        """
        return self.flaw() is None

    @watched("verifying")
    def flaw(self, *, progress: bool = True) -> str | None:
        """Return the first reason why the certificate does not hold, or None if it does.

        Parameters
        ----------
        progress : bool
            Whether to show progress once the work has taken two seconds.

        See Also
        --------
        verify : The same check, as True or False.
        """
        if not (0 < self.mu < self.L < math.inf and 0 < self.rate < 1):
            return "it needs 0 < mu < L and 0 < rate < 1"
        try:
            with np.errstate(all="ignore"):
                loop = open_loop_of(self)
                if not all(np.isfinite(matrix).all() for matrix in loop) or loop.D.any():
                    return "the algorithm is not finite and strictly proper"
                if flaw := self._rate_flaw(loop):
                    return flaw
                missing = missing_harmonics(self._in_units(loop), self.mu, self.angles)
        except (ValueError, TypeError, AttributeError, IndexError) as error:
            return f"its matrices are malformed ({error})"
        return f"the loop lacks the harmonics at {missing} rad/sample" if missing else None

    @abc.abstractmethod
    def _rate_flaw(self, loop: Matrices) -> str | None:
        """Why the proof of the rate fails on this open loop."""

    def _in_units(self, loop: Matrices) -> Matrices:
        """The open loop, in the units that the claim is made in."""
        return loop

    def __reduce__(self) -> tuple[object, ...]:
        return reduced(self)

    def __str__(self) -> str:
        return statement(self, self.flaw())

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of rate {self.rate:.10g} for mu={self.mu:g}, L={self.L:g}, "
            f"variation={self.variation!r}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class LMICertificate(Certificate):
    """A solution of the analysis LMI (Van Scoy and Bianchin, Proposition 1).

    Attributes
    ----------
    coefficients : ndarray
        The multiplier, lambda_0 to lambda_l.
    X : ndarray
        The storage matrix, over the states of the filter (oldest first), then of the open loop.
    transform : ndarray or None
        If given, X acts on the coordinates ``transform @ state``. Near rate 1, X is too badly
        conditioned to be written in the state's own coordinates.

    References
    ----------
    B. Van Scoy and G. Bianchin, "Convex synthesis of first-order methods for time-varying smooth
    strongly convex optimization", 2026.

    L. Lessard, B. Recht and A. Packard, "Analysis and design of optimization algorithms via
    integral quadratic constraints", SIAM Journal on Optimization 26(1), 2016.
    """

    coefficients: Array
    X: Array
    transform: Array | None = None

    def _rate_flaw(self, loop: Matrices) -> str | None:
        if self.variation not in ("general", "translation"):
            return f"an LMI's certificate is not for variation={self.variation!r}"
        inequality = inequality_of(self, loop, self.coefficients)
        return inequality.flaw(np.asarray(self.X, float), self.transform)


def inequality_of(claim: Certificate, loop: Matrices, coefficients: Array) -> Dissipation:
    """The inequality that proves a claim about this open loop, with this multiplier."""
    # A translated objective has the same shape at every step.
    shape_period = 1 if claim.variation == "translation" else claim.period
    gradient = gradient_block(np.asarray(coefficients, float), claim.rate, shape_period)
    return Dissipation(sector_shifted(loop, claim.mu, claim.L, claim.rate), [gradient])


def open_loop_of(certificate: Certificate) -> Matrices:
    """The loop that a certificate is about, from the true gradient to z."""
    return Matrices.of(certificate.algorithm).behind(Matrices.of(certificate.channel))


def proof_of(certificate: Certificate) -> dict[str, Array | None]:
    """The fields that a kind of certificate adds to the claim."""
    added = fields(certificate)[len(fields(Certificate)) :]
    return {field.name: getattr(certificate, field.name) for field in added}


def missing_harmonics(loop: Matrices, curvature: float, angles: Sequence[float]) -> list[float]:
    """Return the angles, with repeats, at which the sensitivity 1 / (1 - h G) does not vanish.

    The sensitivity is the fraction of the optimizer's motion that is left as error. Unlike the
    eigenvalues of A, it is well conditioned for clustered poles, and blind to hidden modes. For a
    square loop it must vanish in every direction.
    """
    if not angles:
        return []
    closed, b, c = balanced(Matrices(loop.closed(curvature), loop.B, curvature * loop.C, loop.D))[
        :3
    ]
    T, Q = scipy.linalg.rsf2csf(*scipy.linalg.schur(closed))
    poles = np.diag(T)
    shifted = np.asfortranarray(-T)
    to_schur = Q.conj().T

    def resolve(vector: Array) -> Array:
        return Q @ scipy.linalg.solve_triangular(shifted, to_schur @ vector, check_finite=False)

    missing = []
    for angle, multiplicity in Counter(angles).items():
        point = np.exp(1j * angle)
        distance = float(np.abs(point - poles).min())
        np.fill_diagonal(shifted, point - poles)
        # Rounding the matrices costs about eps over the distance to the nearest closed-loop pole.
        tolerance = min(_LOOSEST, _TOLERANCE + 1e-13 / max(distance, 1e-300))
        vector = b
        vanishing = 0
        while distance and vanishing < multiplicity:
            # The Taylor coefficients of the sensitivity, in steps of `distance`, up to their signs.
            solved = resolve(vector)
            direct = np.eye(len(c)) * (vanishing == 0)
            if not np.abs(direct + c @ solved).max() <= tolerance:
                # The Schur form spreads a channel's rounding errors over the internal model.
                for _ in range(2):
                    solved += resolve(vector - point * solved + closed @ solved)
                if not np.abs(direct + c @ solved).max() <= tolerance:
                    break
            vector = distance * solved
            vanishing = vanishing + 1
        missing += [angle] * (multiplicity - vanishing)
    return missing
