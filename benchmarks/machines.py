"""A drive under PI control, from its log: designs for a `Channel`, against LQG."""

import itertools

import control
import numpy as np

import imsynth
from notebooks.plants import speed_controller, speed_log, two_mass_drive
from notebooks.rivals import lqg

from .report import table

LOADS = (0.8, 1.0, 1.25)
SEEN = 4000
# LQG is tuned by the weight of a move and by the noise that it assumes.
TUNINGS = list(itertools.product(np.geomspace(1e-3, 1e3, 7), np.geomspace(1e-3, 10, 9)))


def behind(loads, delay=1.5, same_sample=False):
    plants = [two_mass_drive(load) for load in loads]
    return imsynth.Channel(plants, 1e-3, delay, speed_controller(), same_sample=same_sample)


def noisy_responses(channel, noise):
    rng = np.random.default_rng(0)
    hertz = np.geomspace(0.5, 495, 1000)
    for member in channel.members:
        errors = rng.normal(size=(len(hertz), 2)) @ [1, 1j] / np.sqrt(2)
        values = member(np.exp(2e-3j * np.pi * hertz)) * (1 + noise * errors)
        yield control.frd(values, hertz, dt=1e-3)


def main():
    drive, middle = (behind(loads, same_sample=True) for loads in (LOADS, [1]))
    log = speed_log(drive.members[1])

    def design(channel=drive, mu=0.9, L=1.1):
        synthesizer = imsynth.ConvexSynthesizer(mu, L)
        limits = {"max_order": 16, "max_move": np.inf}
        return synthesizer.minimize_error(log[:SEEN], channel=channel, **limits).algorithm

    def measured(noise):
        return imsynth.Channel(list(noisy_responses(drive, noise)), unit="Hz", same_sample=True)

    def share(G, channel=drive, gains=(0.9, 1.1)):
        error = imsynth.tracking_error(G, log, *gains, channel=channel, skip=SEEN)
        return error / log[SEEN:].std()

    def row(name, G):
        shares = [share(G, middle, (1, 1.0001)), share(G), share(G, gains=(0.5, 2))]
        points = np.exp(1j * np.geomspace(1e-4, np.pi, 5000))
        loops = [h * G(points) * each(points) for each in drive.members for h in (0.9, 1.1)]
        peak = np.max(1 / np.abs(1 - np.array(loops)))
        cells = [f"{each:.3f}" if each < np.inf else "unstable" for each in shares]
        return name, G.nstates, *cells, f"{peak:.1f}"

    model = middle.members[0]
    rivals = [lqg(model, log[:SEEN], *tuning, 64, same_sample=True) for tuning in TUNINGS]
    controllers = {
        "design from the three models": design(),
        "from their responses alone, with 2% noise": design(measured(0.02)),
        "the same, with 10% noise": design(measured(0.1)),
        "for any delay from 1 to 2 steps": design(behind(LOADS, (1, 2), same_sample=True)),
        "for μ = 0.5 and L = 2": design(mu=0.5, L=2),
        "LQG, tuned in hindsight for the set": min(rivals, key=share),
        "LQG, tuned for the middle load": min(rivals, key=lambda G: share(G, middle, (1, 1.0001))),
    }
    header = ["controller", "states", "middle load", "worst of the set", "gains 0.5 to 2", "peak S"]
    table("A drive under PI control", header, [row(*each) for each in controllers.items()])
