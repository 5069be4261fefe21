"""Seeded coupled plants for matrix controllers, and attacks that know nothing of the proof."""

from dataclasses import dataclass

import control
import numpy as np
import scipy.linalg

import imsynth

from .problems import Problem, log_uniform
from .uncertain_audit import hessian, mixture, stays_bounded

MATRIX_FAMILIES = ("lags", "resonances", "transfer matrix", "fractional delay", "measured matrix")


@dataclass(frozen=True)
class MatrixProblem(Problem):
    """`truths` are channels that the user's statement covers."""

    truths: tuple = ()


def random_plant(rng, size, family):
    """A continuous plant whose steady gain is any matrix with a condition number up to 10."""
    if family == "transfer matrix":
        lags = log_uniform(rng, 2, 30, (size, size))
        gains = np.linalg.qr(rng.normal(size=(size, size)))[0] * log_uniform(rng, 0.3, 3, size)
        return control.ss(
            control.tf(gains[..., None].tolist(), np.dstack([lags, lags**0]).tolist())
        )
    modes = [[[-rate]] for rate in log_uniform(rng, 0.02, 1, size + 1)]
    for angle in log_uniform(rng, 0.2, 2, 2 * (family == "resonances")):
        damping = angle * log_uniform(rng, 0.02, 0.3)
        modes.append([[-damping, angle], [-angle, -damping]])
    A = scipy.linalg.block_diag(*modes)
    while True:
        plant = control.ss(
            A, A @ rng.normal(size=(len(A), size)), rng.normal(size=(size, len(A))), 0
        )
        if np.linalg.cond(plant.dcgain()) < 10:
            return plant


def random_motion(rng, size):
    """A record, a matrix spectrum or a scalar one."""
    angle = log_uniform(rng, 0.02, 0.5)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    A = scipy.linalg.block_diag(0.99 * turn, np.diag(rng.choice([0.9, 0.99, 1], size)))
    shaping = control.ss(A, np.eye(len(A)), rng.normal(size=(size, len(A))), 0, 1)
    kind = rng.integers(3)
    if kind == 0:
        return control.forced_response(shaping, U=rng.normal(size=(len(A), 1500))).outputs.T
    if kind == 1:
        return imsynth.MotionSpectrum(shaping)
    return imsynth.MotionSpectrum.from_tones([angle, 2 * angle], 5, [0.05 * angle, 0.01])


def matrix_problem(seed):
    """A square channel or a set of them, with any mixture of the options."""
    rng = np.random.default_rng(seed)
    family = MATRIX_FAMILIES[seed % len(MATRIX_FAMILIES)]
    size = int(rng.choice([2, 2, 3]))
    first = random_plant(rng, size, family) * log_uniform(rng, 1e-3, 1e3)
    plants = [first]
    for _ in range(rng.integers(3)):
        other = control.ss(rng.uniform(0.95, 1.05) * first.A, first.B, first.C, 0)
        plants.append(other * (np.eye(size) + 0.05 * rng.normal(size=(size, size))))
    delay = int(rng.integers(3))
    delays = (delay, delay + 1) if family == "fractional delay" else (delay, delay)
    truths = [imsynth.Channel(each, 1, rng.uniform(*delays)).members[0] for each in plants]
    channel = imsynth.Channel(plants, 1, delays)
    if family == "measured matrix":
        angles = np.geomspace(1e-3, np.pi, 300)
        data = [control.frd(each(np.exp(1j * angles)), angles, dt=1) for each in truths]
        channel = imsynth.Channel([truths[0], *data[1:]] if len(data) > 1 else data)
    mu = log_uniform(rng, 1e-3, 1e3)
    options = {
        "motion": random_motion(rng, size),
        "structure": "matrix",
        "anti_windup": str(rng.choice(["optimizer", "recovery"])),
        "at": str(rng.choice(["sensor", "optimizer"])),
        "sensor_noise": mu * rng.choice([0, 0.3]) * np.abs(first.dcgain()).max(),
    }
    harmonics = [0, *log_uniform(rng, 0.005, 0.05, int(rng.random() < 0.3))]
    unit = 1 / np.abs(first.dcgain()).max() if options["at"] == "sensor" else 1
    slowest = np.abs(np.concatenate([each.poles() for each in truths])).max()
    limits = {
        "max_move": unit * log_uniform(rng, 1, 10),
        "max_sensitivity": rng.uniform(2, 4),
        "max_order": size * (2 * len(harmonics) + int(rng.integers(5))),
        "rate": 1 - (1 - max(slowest, 0.98)) / 10,
    }
    options |= {name: limit for name, limit in limits.items() if rng.random() < 0.3}
    plant = imsynth.InternalModelPlant.from_harmonics(harmonics, channel=channel)
    synthesizer = imsynth.ConvexSynthesizer(mu, mu * log_uniform(rng, 1.1, 5), constrained=True)
    return MatrixProblem(family, synthesizer, plant, for_error=options, truths=tuple(truths))


def rotating_run(design, channel, seed, steps, start, limits=None):
    """The tracker's states under a Hessian that turns at every step.

    A limit can hold z for long, and would hide the difference between two runs.
    """
    rng = np.random.default_rng(seed)
    size = channel.ninputs
    tracker = design.tracker(np.full(size, start), limits)
    state, path = np.zeros(channel.nstates), []
    for _ in range(steps):
        path.append(tracker.system_state)
        w = hessian(design, size, rng) @ tracker.z
        tracker.step(channel.C @ state + channel.D @ w)
        state = channel.A @ state + channel.B @ w
    return np.array(path)


def matrix_flaw(design, case, rng):
    """What the first attack that succeeds has shown, or None."""
    options, truths = case.for_error, case.truths
    size = truths[0].ninputs
    G = design.algorithm if design.algorithm.ninputs > 1 else design.lift(size)
    figures = {
        "max_move": design.expected_move,
        "max_sensitivity": design.peak_sensitivity,
        "max_order": G.nstates,
        "rate": design.rate,
    }
    if any(figure > options.get(name, np.inf) * (1 + 1e-6) for name, figure in figures.items()):
        return "goal not met"
    # Measured responses are only known on the unit circle, so they are held to stability alone.
    rate = 1.0 if case.family == "measured matrix" else design.rate
    steps = int(np.clip(6 * design.steps_per_decade, 40, 1500))
    for channel in (*truths, mixture(truths, rng)):
        loop = G * channel
        hessians = [design.mu * np.eye(size), design.L * np.eye(size)]
        hessians += [hessian(design, size, rng) for _ in range(4)]
        if np.abs(np.linalg.eigvals([loop.A + loop.B @ H @ loop.C for H in hessians])).max() > rate:
            return "slower than certified behind a member or a mixture"
    seed = rng.integers(2**32)
    if not stays_bounded(
        np.linalg.norm(rotating_run(design, channel, seed, steps, 1), axis=1), rate
    ):
        return "slower than certified under a rotating Hessian"
    limits = np.append(0.1, np.full(size - 1, -0.2)), np.full(size, 0.5)
    first, second = (rotating_run(design, channel, seed, steps, z0, limits) for z0 in (-1, 30))
    if not stays_bounded(np.linalg.norm(first - second, axis=1), rate):
        return "two runs under a constraint do not meet at the certified rate"
    return None
