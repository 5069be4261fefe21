"""Designs for a set of channels on real records, against gradient descent tuned for that set."""

import control
import numpy as np

import imsynth
from notebooks.feeder import Feeder
from notebooks.plants import transmissions

from .records import records
from .report import table

# For each set: mu, L, the set, and the one channel that a design might be given in its place.
SETS = {
    "delay 0 to 1": (1, 10, {"delay": (0, 1)}, {}),
    "three loads": (0.8, 1.25, {"channel": transmissions()}, {"channel": transmissions()[1]}),
}


def shares(record, seen, mu, L, uncertain, exact):
    """The worst errors of a design for the set and of one for a member, over gradient descent's."""
    plant = imsynth.InternalModelPlant([[1]], **uncertain)
    past, skip = imsynth.MotionSpectrum.from_data(record[:seen]), (seen + len(record)) // 2

    def error(G):
        return imsynth.tracking_error(G, record, mu, L, plant=plant, skip=skip)

    steps = np.geomspace(1e-3, 1, 120) * 2 / L
    descent = min(error(control.ss(1, -step, 1, 0, True)) for step in steps)
    synthesizer = imsynth.ConvexSynthesizer(mu, L)
    limits = ({"plant": plant}, exact)
    designs = [synthesizer.minimize_error(past, max_move=np.inf, **each) for each in limits]
    return [error(design) / descent for design in designs]


def main():
    results = {
        name: [share for options in SETS.values() for share in shares(*record, *options)]
        for name, record in records(Feeder()).items()
    }
    results["geometric mean"] = np.exp(np.log(list(results.values())).mean(axis=0))
    header = ["record", *(column for name in SETS for column in (name, "told of one"))]
    rows = [
        (name, *(f"{share:.2f}" if share < np.inf else "unstable" for share in row))
        for name, row in results.items()
    ]
    table("Sets of channels", header, rows)
