"""Error against move for each room of a heated floor: designs with `max_move`, against LQG."""

import functools

import numpy as np

import imsynth
from notebooks.plants import floor_record, heated_floor
from notebooks.rivals import lqg

from .report import table

CAPS = (0.15, 0.25, 0.4)
GAINS = (0.8, 1.25)
SENSOR_NOISE = 0.05
# The autoregression of the LQG spans more than a day.
ORDER = 110


def worst(run, controller):
    """The move and the error on the unseen half, each at the worse of the two gains."""
    runs = [run(controller, curvature=gain) for gain in GAINS]
    return max(each.move for each in runs), max(each.error for each in runs)


def lqg_curve(run, plant, record, weights, order=ORDER, noise=SENSOR_NOISE):
    """The error of LQG as a function of its move."""
    points = sorted(worst(run, lqg(plant, record, weight, noise, order)) for weight in weights)
    moves, errors = np.transpose(points)
    return lambda move: np.interp(np.log(move), np.log(moves), errors, np.nan, np.nan)


def room_rows(index, record):
    seen = len(record) // 2
    room = imsynth.Channel(heated_floor()[index, index], 0.25)
    options = {"channel": room, "sensor_noise": SENSOR_NOISE}
    run = functools.partial(imsynth.replay, record=record, skip=seen, **options)
    study = imsynth.effort_study(imsynth.ConvexSynthesizer(*GAINS), record[:seen], CAPS, **options)
    rival = lqg_curve(run, room.members[0], record[:seen], np.geomspace(1e-3, 3, 15))
    for cap, design in zip(study.caps, study.designs, strict=True):
        move, error = worst(run, design)
        figures = move, error, rival(move)
        yield index + 1, cap, *(f"{x:.3f}" for x in figures), f"{error / rival(move):.2f}"


def main():
    rows = [row for room in enumerate(floor_record().T) for row in room_rows(*room)]
    header = ["room", "cap, kW", "move, kW", "error, K", "LQG's at that move", "share"]
    table("Error against move", header, rows)
