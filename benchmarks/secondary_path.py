"""A run-up behind a secondary path, beside filtered-x LMS with its step tuned in hindsight.

Both act in the sample of their measurement. The rival is simulated here, and shares no code with
the package.
"""

import control
import numpy as np

import imsynth

from .report import table

ORDERS = np.array([1, 2, 3])
AMPLITUDES = np.array([0.9, -0.2, 0.16, -0.4, -0.45, 0.25])
TOLERANCE = 1e-4


def resonance(angle, radius=0.95):
    """A mode of unit gain at rest, with one step of delay."""
    denominator = [1, -2 * radius * np.cos(angle), radius**2]
    return control.tf([sum(denominator), 0], denominator, True)


def delayed(steps):
    return control.tf(1, [1] + [0] * steps, True)


PATHS = {
    "delay of 5 steps": [delayed(5)],
    "resonance": [resonance(0.5)],
    "unstable zero": [control.tf([-1, 1.5], [1, -0.5, 0], True)],
    "resonance, ±10%": [resonance(angle) for angle in (0.9, 0.81, 0.99)],
    "delay of 1 to 3 steps": [delayed(steps) for steps in (2, 1, 3)],
}


def run_up(first=0.04, last=0.16, steps=8000):
    """The frequency at each step, the regressors as rows, and the optimizer."""
    frequencies = first + (last - first) * np.minimum(np.arange(steps) / 3000, 1)
    phases = np.outer(np.cumsum(frequencies) - frequencies, ORDERS)
    regressors = np.hstack([np.cos(phases), np.sin(phases)])
    return frequencies, regressors, regressors @ AMPLITUDES


def settled(errors):
    """The step after which the error stays below the tolerance; infinite if it never does."""
    last = np.flatnonzero(~(np.abs(errors) < TOLERANCE))[-1]
    return last + 1 if last < len(errors) - 100 else np.inf


def lms_errors(sizes, regressors, optimizer, curvature, path, model):
    """A column of errors for each step size. The regressors are filtered by `model`."""
    filtered = np.transpose([control.forced_response(model, U=u).outputs for u in regressors.T])
    A, B, C, _ = control.ssdata(path)
    weights = np.zeros((len(sizes), regressors.shape[1]))
    state = np.zeros((len(A), len(sizes)))
    errors = np.empty((len(optimizer), len(sizes)))
    with np.errstate(all="ignore"):
        for k, target in enumerate(optimizer):
            arriving = (C @ state)[0]
            weights -= np.outer(sizes * arriving, filtered[k])
            errors[k] = weights @ regressors[k] - target
            state = A @ state + B * curvature * errors[k]
    return errors


def lms_steps(paths, mu, L, motion):
    """The fewest steps of any step size, at the worst path and curvature. It models the first."""
    _, regressors, optimizer = motion
    sizes = np.geomspace(1e-4, 1, 60) / L
    runs = [
        lms_errors(sizes, regressors, optimizer, h, p, paths[0]) for p in paths for h in (mu, L)
    ]
    return min(map(settled, np.max(np.abs(runs), axis=0).T))


def tracker_steps(paths, mu, L, motion, steps):
    """The same for a tracker that is given all the paths, and nothing to tune."""
    frequencies, _, optimizer = motion
    curvatures = np.array([mu, L])
    channel = imsynth.Channel(paths, same_sample=True)
    tracker = imsynth.FrequencyTracker(mu, L, [0.0, 0.0], frequencies[0], ORDERS, channel=channel)
    runs = [
        imsynth.tracking_response(
            tracker,
            lambda z, k: curvatures * (z - optimizer[k]),
            None,
            steps,
            member=member,
            frequency=frequencies,
        )
        for member in range(len(paths))
    ]
    return max(settled(np.abs(run.iterates - optimizer[:steps]).max(axis=0)) for run in runs)


def main():
    motion = run_up()
    rows = []
    for name, paths in PATHS.items():
        row = [name]
        for mu, L in ((0.9, 1.1), (1, 2), (1, 10)):
            ours = tracker_steps(paths, mu, L, motion, 4000)
            rival = lms_steps(paths, mu, L, motion)
            row.append(f"{ours} ({ours / rival:.2f})" if rival < np.inf else f"{ours} (LMS never)")
        rows.append(row)
    table("Behind a secondary path", ("path", "L/μ = 1.22", "2", "10"), rows)
