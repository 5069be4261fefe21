"""The example of Van Scoy and Bianchin (2026), designed and run in the terminal."""

import math
from typing import Any

import scipy.special

from .._loop.classical_methods import gradient_descent
from .._model.exosystem import ExosystemModel
from .._model.multiplier import ZamesFalbMultiplier
from .._studies.simulation import tracking_response
from .._synthesis.synthesizer import ConvexSynthesizer


def _gradient(z: Any, k: int) -> Any:
    """Of (z - theta)**2 / 2 + log(1 + exp(6 z)), whose curvature lies between 1 and 10."""
    return z - math.cos(math.pi * k / 3) + 6 * scipy.special.expit(6 * z)


def demo() -> str:
    """Return the design's summary and a table of three algorithms' gradient norms."""
    exosystem = ExosystemModel.from_frequencies([0, math.pi / 3])
    paper = ConvexSynthesizer(1, 10, ZamesFalbMultiplier(1)).synthesize(exosystem)
    default = ConvexSynthesizer(1, 10).synthesize(exosystem)
    algorithms = {
        "gradient descent": gradient_descent(1, 10),
        f"paper's ({paper.rate:.4f})": paper,
        f"default ({default.rate:.4f})": default,
    }
    runs = [tracking_response(G, _gradient, 0.0, 726).gradient_norms for G in algorithms.values()]
    lines = [
        f"{paper}\n",
        "Largest gradient over a period, on (z - cos(pi k/3))^2 / 2 + log(1 + exp(6 z)):\n",
        "  step" + "".join(f"{name:>20}" for name in algorithms),
    ]
    for k in range(0, 721, 90):
        lines.append(f"{k:>6}" + "".join(f"{norms[k : k + 6].max():>20.1e}" for norms in runs))
    return "\n".join(lines)
