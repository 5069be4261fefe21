"""Torque ripple on a drive whose speed sweeps: the scheduled tracker, against filtered-x LMS.

The rival is simulated here, and shares no code with the package.
"""

import tempfile
import warnings
from typing import NamedTuple

import control
import numpy as np

import imsynth

from .compiled import Compiled
from .machines import LOADS, behind
from .report import table

DT = 1e-3
SKIPPED = 2000
STEP_SIZES = np.geomspace(1e-4, 0.05, 20)


class Sweep(NamedTuple):
    """The ripple has a column for each of several runs, which differ in their drift and noise.

    With `same_sample`, every controller's torque is applied in the sample of its measurement.
    """

    orders: tuple
    drift: float
    noise: float
    speeds: np.ndarray
    regressors: np.ndarray
    ripple: np.ndarray
    sensor: np.ndarray
    same_sample: bool = False


def sweep(top=20, drift=5e-4, noise=0.01, orders=(1, 2, 3), steps=20_000, runs=6):
    """From 4 Hz up to `top` and down again."""
    rng = np.random.default_rng(0)
    speeds = np.interp(np.arange(steps), [0, steps / 2, steps], [4, top, 4])
    phases = np.outer(2 * np.pi * DT * (np.cumsum(speeds) - speeds), orders)
    regressors = np.hstack([np.cos(phases), np.sin(phases)])
    amplitudes = np.cumsum(drift * rng.normal(size=(steps, 6, runs)), axis=0)
    amplitudes += np.array([0.3, 0.2, 0.1, 0, 0.1, -0.05])[:, None]
    ripple = np.einsum("kj,kjr->kr", regressors, amplitudes)
    sensor = noise * rng.normal(size=ripple.shape)
    return Sweep(orders, drift, noise, speeds, regressors, ripple, sensor)


def errors(case, member, step, z):
    """The speed error at each step. `step` takes the measured error, and gives the torque."""
    state = np.zeros((member.nstates, *np.shape(z)))
    found = np.empty((len(case.speeds), *np.shape(z)))
    for k, (ripple, noise) in enumerate(zip(case.ripple, case.sensor, strict=True)):
        found[k] = np.tensordot(member.C[0], state, 1)
        held, z = z, step(found[k] + noise, k)
        torque = (z if case.same_sample else held) - ripple
        state = np.tensordot(member.A, state, 1) + np.multiply.outer(member.B[:, 0], torque)
    return found


def tracker_errors(case, member, tracker):
    own = tracker.copy()
    # A tracker is told the speed that leads to the sample in which its torque is applied.
    speeds = np.append(case.speeds[0], case.speeds) if case.same_sample else case.speeds
    return errors(case, member, lambda w, k: own.step(w, speeds[k]), own.z)


def lms_errors(case, member, model):
    """The same for each step size. The regressors are filtered by `model`."""
    filtered = np.transpose(
        [control.forced_response(model, U=u).outputs for u in case.regressors.T]
    )
    weights = np.zeros((len(STEP_SIZES), case.ripple.shape[1], 6))

    def step(w, k):
        weights[:] -= (STEP_SIZES[:, None] * w)[..., None] * filtered[k]
        return weights @ case.regressors[k if case.same_sample else min(k + 1, len(filtered) - 1)]

    with np.errstate(all="ignore"):
        return errors(case, member, step, weights[..., 0].copy())


def rms(found):
    """Over the runs, and the steps after the start."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.sqrt(np.mean(found[SKIPPED:] ** 2, axis=(0, -1))), nan=np.inf)


def tuned_lms(case, drive):
    """The worst load's error, at the step size that makes it least. It models the middle load."""
    return np.max([rms(lms_errors(case, m, drive.members[1])) for m in drive.members], axis=0).min()


def tracker_for(case, drive):
    told = {"unit": "Hz", "dt": DT, "channel": drive, "drift": case.drift, "noise": case.noise}
    return imsynth.FrequencyTracker(0.9, 1.1, 0 * case.ripple[0], 4, case.orders, **told)


def worst(case, drive, tracker):
    try:
        return max(rms(tracker_errors(case, member, tracker)) for member in drive.members)
    except ValueError:
        return np.inf


def in_c(case, member, tracker, folder, passes=500):
    """How far single precision is from Python, and from itself after many passes through the sweep.

    Both are shares of the RMS error.
    """
    servo = Compiled(tracker.export_c(folder), 0.0)
    signals = member, case.speeds, case.ripple[:, 0], case.sensor[:, 0]
    first, early, late = (servo.sweep(*signals, count) for count in (1, 3, passes))
    python = tracker_errors(case, member, tracker)[:, 0]
    return np.std(first - python) / np.std(python), np.std(late - early) / np.std(early)


def by_reading(case, member, tracker, folder):
    """The RMS error in C for each way to read the shaft, over that with the exact speed."""
    servo = Compiled(tracker.export_c(folder), 0.0)
    angles = 2 * np.pi * DT * np.cumsum(case.speeds) % (2 * np.pi)
    count = 2 * np.pi / 4096
    is_wrong = np.diff(angles, prepend=0) < 0
    readings = {
        "the speed": (case.speeds, False),
        "the speed, 1% high": (1.01 * case.speeds, False),
        "the speed, with a wild one in each turn": (np.where(is_wrong, -300, case.speeds), False),
        "the angle, in 4,096 counts": (angles // count * count, True),
        "the angle, with a wrong one in each turn": (angles + 2 * is_wrong, True),
    }
    signals = case.ripple[:, 0], case.sensor[:, 0]
    sizes = {
        name: rms(servo.sweep(member, values, *signals, is_angle=is_angle)[:, None])
        for name, (values, is_angle) in readings.items()
    }
    return {name: size / sizes["the speed"] for name, size in sizes.items()}


CASES = {
    "4 to 20 Hz": ({}, LOADS),
    "4 to 7 Hz": ({"top": 7}, LOADS),
    "orders 1, 2 and 4": ({"orders": (1, 2, 4)}, LOADS),
    "a quarter of the time": ({"steps": 5000}, LOADS),
    "four times the drift": ({"drift": 2e-3}, LOADS),
    "a fifth of the drift": ({"drift": 1e-4}, LOADS),
    "loads from 0.5 to 2": ({}, (0.5, 1, 2)),
}


def main():
    warnings.simplefilter("ignore", imsynth.ImsynthWarning)
    rows = []
    for name, (options, loads) in CASES.items():
        case = sweep(**options)._replace(same_sample=True)
        drive = behind(loads, same_sample=True)
        tracker, rival = tracker_for(case, drive), tuned_lms(case, drive)
        both = tracker.scheduled(4, case.speeds.max()), tracker
        shares = [worst(case, drive, each) / rival for each in both]
        rows.append((name, *(f"{share:.2f}" if share < 10 else "diverges" for share in shares)))
    table("A speed that sweeps", ("sweep", "scheduled", "`FrequencyTracker`"), rows)
    case, drive = sweep(runs=1), behind(LOADS)
    setting = case, drive.members[0], tracker_for(case, drive).scheduled(4, 20)
    with tempfile.TemporaryDirectory() as folder:
        shares = in_c(*setting, folder)
        rows = [(name, f"{share:.2f}") for name, share in by_reading(*setting, folder).items()]
    table("How the shaft is read", ("reading", "error"), rows)
    print("\nIn C: {:.0e} from Python, and a drift of {:.0e} in ten million steps".format(*shares))
