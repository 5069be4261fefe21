"""The classical methods for static problems, as systems in positive feedback."""

from __future__ import annotations

import math

import control
import numpy as np

from .._base import checks
from .._base.checks import SampleTime
from .._base.systems import Matrices
from .._model.multiplier import quadratic_rate, triple_momentum_rate


def gradient_descent(mu: float, L: float, dt: SampleTime = True) -> control.StateSpace:
    """Gradient descent with the step 2 / (L + mu).

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, for which the method is tuned.
    dt : float or True
        The sample time. True leaves it unspecified.

    Returns
    -------
    StateSpace
        The algorithm from the gradient to z, for positive feedback.

    See Also
    --------
    heavy_ball, nesterov, triple_momentum
    analyze : Certify its rate.

    Examples
    --------
    >>> from imsynth import gradient_descent
    >>> gradient_descent(1, 3).B
    array([[-0.5]])
    """
    mu, L = checks.curvatures(mu, L)
    method = Matrices.strictly_proper(np.eye(1), np.array([-2 / (L + mu)]), np.ones(1))
    return method.system(checks.sample_time(dt), "gradient_descent", "w", "z")


def heavy_ball(mu: float, L: float, dt: SampleTime = True) -> control.StateSpace:
    """Polyak's heavy ball, tuned for quadratics. On other objectives it can fail to converge.

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, for which the method is tuned.
    dt : float or True
        The sample time. True leaves it unspecified.

    Returns
    -------
    StateSpace
        The algorithm from the gradient to z, for positive feedback.

    See Also
    --------
    gradient_descent, nesterov, triple_momentum
    analyze : Certify its rate.

    References
    ----------
    B. Polyak, "Some methods of speeding up the convergence of iteration methods", USSR
    Computational Mathematics and Mathematical Physics 4(5), 1964.
    """
    mu, L = checks.curvatures(mu, L)
    step = 4 / (math.sqrt(L) + math.sqrt(mu)) ** 2
    return _momentum("heavy_ball", step, quadratic_rate(L / mu, 1) ** 2, 0, dt)


def nesterov(mu: float, L: float, dt: SampleTime = True) -> control.StateSpace:
    """Nesterov's accelerated method, with the step 1 / L and constant momentum.

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, for which the method is tuned.
    dt : float or True
        The sample time. True leaves it unspecified.

    Returns
    -------
    StateSpace
        The algorithm from the gradient to z, for positive feedback.

    See Also
    --------
    gradient_descent, heavy_ball, triple_momentum
    analyze : Certify its rate.

    References
    ----------
    Y. Nesterov, "A method of solving a convex programming problem with convergence rate O(1/k^2)",
    Soviet Mathematics Doklady 27(2), 1983.
    """
    mu, L = checks.curvatures(mu, L)
    momentum = quadratic_rate(L / mu, 1)
    return _momentum("nesterov", 1 / L, momentum, momentum, dt)


def triple_momentum(mu: float, L: float, dt: SampleTime = True) -> control.StateSpace:
    """The triple momentum method of Van Scoy, Freeman and Lynch, of rate 1 - sqrt(mu / L).

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, for which the method is tuned.
    dt : float or True
        The sample time. True leaves it unspecified.

    Returns
    -------
    StateSpace
        The algorithm from the gradient to z, for positive feedback.

    See Also
    --------
    gradient_descent, heavy_ball, nesterov
    analyze : Certify its rate.

    References
    ----------
    B. Van Scoy, R. Freeman and K. Lynch, "The fastest known globally convergent first-order method
    for minimizing strongly convex functions", IEEE Control Systems Letters 2(1), 2018.
    """
    mu, L = checks.curvatures(mu, L)
    rho = triple_momentum_rate(L / mu)
    momentum = rho**2 / (2 - rho)
    return _momentum("triple_momentum", (1 + rho) / L, momentum, momentum / (1 + rho), dt)


def _momentum(
    name: str, step: float, momentum: float, lookahead: float, dt: SampleTime
) -> control.StateSpace:
    method = momentum_method(step, momentum, lookahead)
    return method.system(checks.sample_time(dt), name, "w", "z")


def momentum_method(step: float, momentum: float, lookahead: float) -> Matrices:
    """The state is a position and its last move; the gradient is taken `lookahead` moves on."""
    A = np.array([[1, momentum], [0, momentum]])
    return Matrices.strictly_proper(A, np.full(2, -step), np.array([1.0, lookahead]))
