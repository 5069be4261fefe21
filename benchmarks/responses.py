"""How many faults of measured responses `Channel` names, and how often it doubts good data.

The plants, grids, noise and options are drawn at random. A step is the unit of time.
"""

import collections
import re
import warnings

import control
import numpy as np

from imsynth import Channel, ImsynthWarning

from .report import table

S = control.tf("s")
CASES = 20
# The checks' constants were chosen on lower seeds.
_FIRST_SEED = 100_000
# A message names the cause if it has these words.
FAULTS = {
    "controller of the wrong sign": "wrong sign",
    "controller with too much gain": "too much gain",
    "unstable plant, no controller": "controller=",
    "integrating plant, no controller": "controller=",
    "conjugated": "conjugated",
    "no phase": "no phase",
    "phase in degrees": "radians",
    "random phase": "phase of a measured response jumps",
    "gain in dB": "dB",
    "offset at 0 Hz": "bin at frequency 0",
    "feedthrough with same_sample": "feedthrough",
}
GOOD = ("good", "good, under a controller", "good, unstable under a controller")
# These warnings are about the band of the data, and are true of a short one.
_OF_THE_BAND = "has no data|does not yet fall"


def _plant(rng, kind):
    """A lag of one or two inputs, which may resonate, have an unstable zero, or not be stable."""
    lag = 10 ** rng.uniform(0.3, 1.5)
    w, damping = rng.uniform(0.5, 2.5), 10 ** rng.uniform(-1.7, -0.5)
    factors = [
        S**0,
        1 / (0.3 * lag * S + 1),
        w**2 / (S**2 + 2 * damping * w * S + w**2),
        (1 - 0.2 * lag * S) / (1 + 0.2 * lag * S),
    ]
    offset = -1 if "unstable" in kind else 0 if "integrating" in kind else 1
    plant = control.ss(factors[rng.integers(4)] / (lag * S + offset)) + 0.3 * ("feedthr" in kind)
    if rng.random() < 0.2:
        second = control.ss(2 / (0.6 * lag * S + 1))
        return control.append(plant, second) * np.array([[1, 0.3], [-0.2, 1]])
    return plant


def _late(plant, steps):
    line = control.ss(control.tf(1, np.eye(1, steps + 1)[0], 1))
    return plant.sample(1) * control.append(*[line] * plant.ninputs)


def _controller(rng, kind, plants):
    """A PI controller that stabilizes the plants, or with the fault does not. None if none does."""
    size = plants[0].ninputs
    shape = control.ss(control.tf([1, 10 ** rng.uniform(-2.5, -1.3) - 1], [1, -1], 1))
    shape = control.append(*[shape] * size)

    def is_stable(gain):
        return all(np.abs(each.feedback(gain * shape).poles()).max() < 1 for each in plants)

    stable = list(filter(is_stable, np.geomspace(0.1, 100, 25)))
    if len(stable) < 3:
        return None
    gain = 1.5 * stable[-1] if "too much" in kind else rng.choice(stable[1:-1])
    gain *= -1 if "sign" in kind else 1
    return gain * shape if is_stable(gain) == (kind in GOOD) else None


def _spoiled(rng, kind, values):
    gain, phase = np.abs(values), np.unwrap(np.angle(values))
    faulty = {
        "conjugated": values.conj(),
        "no phase": gain,
        "phase in degrees": gain * np.exp(1j * np.degrees(phase)),
        "random phase": gain * np.exp(2j * np.pi * rng.random(values.shape)),
        "gain in dB": 20 * np.log10(gain) * np.exp(1j * phase),
    }
    if "offset" in kind:
        values[..., 0] *= rng.choice([-30, -1, 0, 3, 30])
    return faulty.get(kind, values)


def arguments(kind, seed):
    """Those of `Channel` for one case."""
    rng = np.random.default_rng(seed)
    while True:
        plant = _plant(rng, kind)
        has_delay = "feedthrough" not in kind
        add_hold = bool(has_delay and rng.random() < 0.25)
        inside = int(rng.choice([0, 0, 1, 3, 8, 30])) * has_delay
        ends = [(0, 0), (0, 0), (2, 2), (0, 1)][rng.integers(4) * has_delay]
        controller = None
        if not re.search("^controller|under a", kind):
            break
        if controller := _controller(rng, kind, [_late(plant, inside + end) for end in {*ends}]):
            break
    count, top = rng.choice([60, 200, 1000]), np.pi * rng.choice([0.3, 1, 1, 1])
    angles = np.geomspace(10 ** rng.uniform(-3, -1.7), top, count)
    if "offset" in kind or rng.random() < 0.5:
        has_zero = "offset" in kind or ("integrating" not in kind and rng.random() < 0.5)
        angles = np.linspace(0, top, count + 1)[0 if has_zero else 1 :]
    values = plant(1j * angles) if add_hold else plant.sample(1)(np.exp(1j * angles))
    errors = rng.normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    values *= np.exp(-1j * inside * angles) * (1 + rng.choice([0, 0.02, 0.1]) * errors)
    scale = 10 ** rng.uniform(-1, 2)
    controller = controller and controller * (1 / scale)
    members = [control.frd(_spoiled(rng, kind, scale * values), angles, dt=0 if add_hold else 1)]
    if rng.random() < 0.2 and not controller:
        members.append(control.ss(0.5, 1, scale / 2, 0, 1) * np.eye(plant.ninputs))
    same_sample = not has_delay or bool(rng.random() < 0.2)
    options = {"controller": controller, "add_hold": add_hold, "same_sample": same_sample}
    return {"plants": members, "dt": 1, "delay": ends, **options}


def outcome(kind, seed):
    """What `Channel` does with one case, and its words."""
    given, cause = arguments(kind, seed), FAULTS.get(kind, "")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ImsynthWarning)
        try:
            Channel(**given)
        except ValueError as error:
            return "refused" if cause in str(error) else "other words", str(error)
    said = " ".join(str(w.message) for w in caught if not re.search(_OF_THE_BAND, str(w.message)))
    return "silent" if not said else "warned" if cause in said else "other words", said


def main():
    columns = ["refused", "warned", "other words", "silent"]
    rows = []
    for row, kind in enumerate([*GOOD, *FAULTS]):
        seeds = range(_FIRST_SEED + 1000 * row, _FIRST_SEED + 1000 * row + CASES)
        counts = collections.Counter(outcome(kind, seed)[0] for seed in seeds)
        rows.append([kind, *(counts[column] for column in columns)])
    table(f"Measured responses, {CASES} of each kind", ["data", *columns], rows)
