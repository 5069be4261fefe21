"""The baseline: plain bisection on Theorem 2 of Van Scoy and Bianchin, as it is printed.

It uses H in companion form and PICOS's default settings, and shares no code with the package.
"""

import numpy as np
import picos
import scipy.linalg
import scipy.signal
from picos import Constant


def margin(poles, mu, L, length, rho):
    """The largest common margin of the theorem's three LMIs, for a length of at least 1."""
    n = len(poles)
    Ap, Bp, Cp, _ = scipy.signal.tf2ss(np.eye(1, n)[0], np.poly(poles).real)
    Af, Bf = np.eye(length, k=1), np.eye(length, 1, k=1 - length)
    A, Bw = scipy.linalg.block_diag(Af, Ap / rho), np.vstack([-Bf, Bp / rho])
    Cf, N = picos.RealVariable("Cf", (1, length)), picos.RealVariable("N", (n, length))
    X, Y = picos.SymmetricVariable("X", n + length), picos.SymmetricVariable("Y", n)
    t = picos.RealVariable("t")

    series = Constant(np.eye(n))
    for j in range(1, length + 1):
        series += Cf[length - j] * Constant(np.linalg.matrix_power(Ap / rho, -j))
    T = picos.block([[N / (L - mu), series]])

    U = scipy.linalg.block_diag(np.eye(length), scipy.linalg.null_space(Cp), 1)
    after, before, q = Constant(np.hstack([A, Bw]) @ U), Constant(U[:-1]), Constant(U[-1:])
    r = Cf * Constant(U[:length]) - q
    primal = after.T * X * after - before.T * X * before + q.T * r + r.T * q

    V = scipy.linalg.null_space(np.append(mu * Bp / rho, L - mu)[None]).T
    first, last, moved = Constant(V[:, :-1]), Constant(V[:, -1:]), Constant(V[:, :-1] @ Ap / rho)
    gain = first * T * Constant(Bw) - last
    dual = first * Y * first.T - moved * Y * moved.T - gain * last.T - last * gain.T

    problem = picos.Problem()
    blocks = (-primal, dual, picos.block([[Y, T], [T.T, X]]))
    for block in blocks:
        problem.add_constraint(block >> t * Constant(np.eye(block.shape[0])))
    problem.add_constraint(Constant(Ap) * N - rho * N * Constant(Af) + Constant(mu * Bp) * Cf == 0)
    problem.add_constraint(Cf <= 0)
    problem.add_constraint(1 + Cf * Constant(rho ** -np.arange(length, 0.0, -1)) >= 0)
    problem.add_constraint(t <= 1)
    problem.set_objective("max", t)
    try:
        problem.solve(solver="cvxopt", primals=None, duals=False, max_iterations=60)
        return min(np.linalg.eigvalsh(block.np2d)[0] for block in blocks)
    except (ArithmeticError, picos.NotValued):
        return -np.inf


def bisection(poles, mu, L, length, tol=1e-5):
    low, high = 0.0, 1.0
    while high - low > tol:
        middle = (low + high) / 2
        low, high = (low, middle) if margin(poles, mu, L, length, middle) > 0 else (middle, high)
    return high
