"""Error against move for each room of a heated floor: designs with `max_move`, against LQG."""

import functools

import numpy as np

import imsynth
from notebooks.plants import floor_record, heated_floor
from notebooks.rivals import lqg

from .report import table

CAPS = (0.15, 0.25, 0.4)
GAINS = (0.8, 1.25)
SYNTHESIZER = imsynth.ConvexSynthesizer(*GAINS)
SENSOR_NOISE = 0.05
# The autoregression of the LQG spans more than a day.
ORDER = 110


def worst(run, controller):
    """The move and the error on the unseen half, each at the worse of the two gains."""
    runs = [run(controller, curvature=gain) for gain in GAINS]
    return max(each.move for each in runs), max(each.error for each in runs)


def lqg_curve(run, plant, record, weights, order=ORDER, noise=SENSOR_NOISE):
    """The error of LQG as a function of its move."""
    rivals = (lqg(plant, record, weight, noise, order, same_sample=True) for weight in weights)
    points = sorted(worst(run, rival) for rival in rivals)
    moves, errors = np.transpose(points)
    return lambda move: np.interp(np.log(move), np.log(moves), errors, np.nan, np.nan)


def room_rows(index, record):
    seen = len(record) // 2
    room = imsynth.Channel(heated_floor()[index, index], 0.25, same_sample=True)
    options = {"channel": room, "sensor_noise": SENSOR_NOISE}
    run = functools.partial(imsynth.replay, record=record, skip=seen, **options)
    study = imsynth.effort_study(SYNTHESIZER, record[:seen], CAPS, **options)
    rival = lqg_curve(run, room.members[0], record[:seen], np.geomspace(1e-3, 3, 15))
    waiting = {**options, "channel": imsynth.Channel(heated_floor()[index, index], 0.25)}
    late = imsynth.effort_study(SYNTHESIZER, record[:seen], CAPS, **waiting)
    for cap, design, later in zip(study.caps, study.designs, late.designs, strict=True):
        move, error = worst(run, design)
        figures = move, error, rival(move)
        shares = error / rival(move), error / worst(run, later)[1]
        yield index + 1, cap, *(f"{x:.3f}" for x in figures), *(f"{x:.2f}" for x in shares)


def main():
    rows = [row for room in enumerate(floor_record().T) for row in room_rows(*room)]
    header = ["room", "cap, kW", "move, kW", "error, K", "LQG's at that move", "share"]
    header.append("share of a design that waits")
    table("Error against move", header, rows)
