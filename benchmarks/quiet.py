"""Noise gain against rate for a constant, beside the published method and gradient descent."""

import control
import numpy as np

from imsynth import ConvexSynthesizer, ExosystemModel

from .report import table

CASES = [(1.5, 0.9), (10, 0.75), (10, 0.9), (10, 0.99), (100, 0.95)]


def momentum_gain(mu, L, alpha, beta, eta):
    """The worst H2 norm of a momentum method's loop, by python-control."""
    G = control.tf(-alpha * np.array([1 + eta, -eta]), np.poly([1, beta]), True)
    loops = (control.feedback(control.ss(G), h, sign=1) for h in np.geomspace(mu, L, 5))
    return max(control.norm(loop, 2) for loop in loops)


def accelerated_gain(m, L, rho):
    """That of Van Scoy and Lessard's Robust Accelerated Method."""
    alpha = (1 + rho) * (1 - rho) ** 2 / m
    beta = rho * (L * (1 - rho + 2 * rho**2) - m * (1 + rho)) / ((L - m) * (3 - rho))
    eta = rho * (L * (1 - rho**2) - m * (1 + 2 * rho - rho**2))
    return momentum_gain(m, L, alpha, beta, eta / ((L - m) * (3 - rho) * (1 - rho**2)))


def row(L, rate):
    constant = ExosystemModel.from_period(1)
    descent = f"{np.sqrt((1 - rate) / (1 + rate)):.3f}" if rate > (L - 1) / (L + 1) else "too slow"
    own = [
        ConvexSynthesizer(1, L, variation=variation).synthesize(constant, rate).noise_gain
        for variation in ("general", "quadratic")
    ]
    return L, rate, descent, *(f"{gain:.3f}" for gain in (accelerated_gain(1, L, rate), *own))


def main():
    header = "L", "rate", "gradient descent", "Robust Accelerated Method", "imsynth", "quadratic"
    table("Noise against rate", header, [row(*case) for case in CASES])
