"""Matrix controllers on two coupled plants, against LQG and PI, and their time against the size."""

import functools
import warnings

import control
import numpy as np
import scipy.optimize

import imsynth
from notebooks.plants import crossed_tanks, demand_record, floor_record, heated_floor
from notebooks.rivals import lqg, pi

from .effort import GAINS, SYNTHESIZER, worst
from .report import table, timed


def tuned_pi(run, channel, limit, decoupler=None):
    """The least error of PI with anti-windup, with its two gains tuned on the scored samples."""
    size = channel.members[0].ninputs

    def controller(logs):
        return pi(*np.exp(logs), size, limit, channel.dt, decoupler, same_sample=True)

    def error(logs):
        return min(worst(run, controller(logs))[1], 1e6)

    grid = [np.log([p, i]) for p in (0.03, 0.3, 3) for i in (0.003, 0.03, 0.3)]
    start = min(grid, key=error)
    simplex = start + np.eye(3, 2)
    options = {"initial_simplex": simplex, "maxfev": 30}
    return controller(
        scipy.optimize.minimize(error, start, method="Nelder-Mead", options=options).x
    )


def tuned_lqg(run, plant, record, noise, order, move):
    """The LQG whose weight gives it this move on the scored samples."""

    def controller(log_weight):
        return lqg(plant, record, np.exp(log_weight), noise, order, same_sample=True)

    def excess(log_weight):
        own = worst(run, controller(log_weight))[0]
        return np.log(min(own, 1e6) / move)

    return controller(scipy.optimize.brentq(excess, -8, 8, xtol=0.05))


def compare(title, channel, exact, record, noise, cap, limit, order, decoupler=None):
    seen = len(record) // 2
    known = {"channel": channel, "sensor_noise": noise}
    free = functools.partial(imsynth.replay, record=record, skip=seen, **known)
    limited = functools.partial(free, constraint=(-limit, limit))
    design = functools.partial(SYNTHESIZER.minimize_error, record[:seen], max_move=cap, **known)
    size = record.shape[1]
    kinds = {
        "matrix": {},
        "matrix, with recovery": {"anti_windup": "recovery"},
        f"the same, `max_order={4 * size}`": {"anti_windup": "recovery", "max_order": 4 * size},
    }
    rows = []

    def add(name, states, seconds, unlimited, with_limits):
        move, error = worst(free, unlimited)
        figures = move, error, worst(limited, with_limits)[1]
        rows.append((name, states, seconds, *(f"{figure:.3f}" for figure in figures)))
        return move

    moves = []
    for name, options in kinds.items():
        seconds, found = timed(functools.partial(design, structure="matrix", **options), 1)
        moves.append(add(name, found.order, f"{seconds:.0f}", found, found))
    if decoupler is None:
        scalar = imsynth.ConvexSynthesizer(*GAINS, constrained=True).minimize_error
        seconds, found = timed(functools.partial(scalar, record[:seen], max_move=cap, **known), 1)
        add("scalar", size * found.order, f"{seconds:.0f}", found, found)
    rival = tuned_lqg(free, exact, record[:seen], noise, order, moves[0])
    add("LQG at the same move, clipped", rival.nstates, "", rival, rival)
    loops = (
        tuned_pi(*each, decoupler) for each in ((free, channel, np.inf), (limited, channel, limit))
    )
    add("PI with anti-windup, tuned in hindsight", 2 * size, "", *loops)
    header = [title, "states", "seconds", "move", "error", f"error within ±{limit:g}"]
    table(title, header, rows)


def chain(size):
    """Lags in a row, each of which leaks into its neighbours, and a motion that they share."""
    rng = np.random.default_rng(size)
    leaks = 0.15 * (np.eye(size, k=1) + np.eye(size, k=-1))
    mixing = np.linalg.qr(rng.normal(size=(size, size)))[0] @ np.diag([-1] + [1] * (size - 1))
    plant = control.ss(
        np.diag(np.linspace(0.4, 0.65, size)) + leaks, 0.3 * mixing, np.eye(size), 0, 1
    )
    drift = np.cumsum(0.1 * rng.normal(size=(3000, size)), axis=0)
    return plant, drift + np.outer(np.sin(0.1 * np.arange(3000)), rng.normal(size=size))


def growth():
    rows = []
    for size in (2, 4, 8):
        plant, record = chain(size)
        options = {"channel": plant, "sensor_noise": 0.05, "max_move": 0.3, "structure": "matrix"}
        seconds, design = timed(functools.partial(SYNTHESIZER.minimize_error, record, **options), 1)
        rows.append((size, design.order, seconds))
    shown = [(size, order, f"{t:.1f}", f"{t / rows[0][2]:.1f}") for size, order, t in rows]
    table("Matrix controllers", ["variables", "states", "seconds", "times the first"], shown)


def main():
    # Some of the rivals' tunings are unstable.
    warnings.simplefilter("ignore", imsynth.DivergenceWarning)
    floor = imsynth.Channel(heated_floor(), 0.25, same_sample=True)
    exact = heated_floor().sample(0.25)
    compare("floor", floor, exact, floor_record(), 0.05, 0.25, 1.5, 100)
    tanks = imsynth.Channel(crossed_tanks(), 10, (0, 1), same_sample=True)
    middle = imsynth.Channel(crossed_tanks(), 10, 0.5).members[0]
    inverse = np.linalg.inv(crossed_tanks().dcgain())
    compare("tanks", tanks, middle, demand_record(), 0.02, 0.1, 1.5, 24, inverse)
    growth()
