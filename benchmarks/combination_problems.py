"""A seeded problem for each combination of `Channel`'s options, from true continuous plants."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import control
import numpy as np

import imsynth

from . import true_loops
from .problems import log_uniform
from .true_loops import System, alike, feedback, parallel, realized, series, static


class Options(NamedTuple):
    form: str
    count: str
    shape: str
    delay: str
    controller: bool
    uncertainty: bool
    design: str
    same_sample: bool

    @property
    def is_measured(self):
        return self.form in ("measured", "add_hold")

    @property
    def is_sampled(self):
        """Whether the user's data say nothing of what happens between two samples."""
        return self.form in ("discrete", "measured")

    def __str__(self):
        words = (name if value is True else value for name, value in self._asdict().items())
        return ", ".join(word for word in words if word)


_AXES = Options(
    form=("continuous", "discrete", "no timebase", "measured", "add_hold"),
    count=("one", "many"),
    shape=("scalar", "square"),
    delay=("whole", "fraction", "range", "entries"),
    controller=(False, True),
    uncertainty=(False, True),
    design=("rate", "error", "matrix", "schedule"),
    same_sample=(False, True),
)
COMBINATIONS = tuple(
    options
    for options in itertools.starmap(Options, itertools.product(*_AXES))
    if options.shape == "square" or options.delay != "entries"
)
# A range is tried at so many delays in each step. It is prime, to miss those of the package.
_DELAYS_IN_A_STEP = 11
_MEASURED_ANGLES = np.unique(np.append(np.geomspace(2e-3, 0.2, 40), np.linspace(0.2, math.pi, 180)))


@dataclass(frozen=True)
class Combination:
    """The truth, with time in steps, and the way in which a user would state it.

    The `motion` is a shaping filter, and the `tone` is an angle for a design by rate or a schedule.
    """

    options: Options
    plants: list
    delay: float | tuple | np.ndarray
    controller: System | None
    weight: System | None
    dt: float
    mu: float
    L: float
    tone: float
    motion: System
    as_transfer_function: bool

    @property
    def size(self):
        return len(self.plants[0])

    @property
    def has_steady_gain(self):
        return self.controller is None or self.controller.radius < 1

    def delays(self, dense):
        """The ends of a range and its whole steps. If `dense`, also the fractions that it means."""
        if self.options.delay != "range":
            return [self.delay]
        low, high = self.delay
        delays = {low, high, *range(math.ceil(low), math.ceil(high))}
        if dense and not self.options.is_sampled:
            # A plant with feedthrough jumps as the delay passes a whole step.
            delays |= {each + 1e-3 for each in delays if each < high}
            delays |= set(np.linspace(low, high, math.ceil(_DELAYS_IN_A_STEP * (high - low)) + 1))
        return sorted(delays)

    def truth(self, plant, delay, delta=None):
        """The channel from z to y, where the sampled plant P is (I + W delta) P."""
        system = true_loops.sampled(plant, delay)
        if delta is not None:
            error = series(alike(delta, self.size), alike(self.weight, self.size))
            system = series(system, parallel(static(np.eye(self.size)), error))
        if self.controller is None:
            return system
        return feedback(system, alike(self.controller, self.size))

    def stated(self, plant):
        """One plant in the user's form and unit of time."""
        form = self.options.form
        if form == "discrete":
            return control.ss(*true_loops.sampled(plant, 0), self.dt)
        if form == "measured":
            values = true_loops.sampled(plant, 0).at(np.exp(1j * _MEASURED_ANGLES))
            return control.frd(np.moveaxis(values, 0, -1), _MEASURED_ANGLES / self.dt, dt=self.dt)
        system = true_loops.continuous(plant)
        if form == "add_hold":
            values = system.at(1j * _MEASURED_ANGLES)
            return control.frd(np.moveaxis(values, 0, -1), _MEASURED_ANGLES / self.dt)
        timebase = 0 if form == "continuous" else None
        if not self.as_transfer_function:
            return control.ss(system.A / self.dt, system.B / self.dt, system.C, system.D, timebase)
        numerators, denominators = (
            [[_in_seconds(entry[part], self.dt) for entry in row] for row in plant]
            for part in (0, 1)
        )
        return control.tf(numerators, denominators, timebase)

    def channel(self):
        plants = [self.stated(plant) for plant in self.plants]
        return imsynth.Channel(
            plants if len(plants) > 1 else plants[0],
            self.dt,
            self.delay,
            controller=self.controller and control.ss(*self.controller, self.dt),
            uncertainty=self.weight and control.ss(*self.weight, self.dt),
            add_hold=True if self.options.form == "add_hold" else None,
            same_sample=self.options.same_sample,
        )

    def design(self):
        """The boldest design of its kind, since a cautious one would hide a wrong channel."""
        channel = self.channel()
        synthesizer = imsynth.ConvexSynthesizer(self.mu, self.L)
        if self.options.design == "rate":
            harmonics = [0 if self.has_steady_gain else self.tone]
            plant = imsynth.InternalModelPlant.from_harmonics(harmonics, channel=channel)
            return synthesizer.synthesize(plant)
        if self.options.design == "schedule":
            orders = [0, 1] if self.has_steady_gain else [1]
            z0 = np.zeros(self.size)
            shaft = imsynth.FrequencyTracker(
                self.mu, self.L, z0, self.tone, orders, channel=channel
            )
            return shaft.scheduled(self.tone, 1.05 * self.tone)
        is_matrix = self.options.design == "matrix"
        return synthesizer.minimize_error(
            imsynth.MotionSpectrum(control.ss(*self.motion, self.dt)),
            channel=channel,
            structure="matrix" if is_matrix else "scalar",
            max_order=6 if is_matrix else 4,
            max_move=math.inf,
            max_sensitivity=math.inf,
        )


def _in_seconds(polynomial, dt):
    return np.array(polynomial) * float(dt) ** np.arange(len(polynomial))[::-1]


def _entry(kind, speed, gain):
    """A transfer function whose poles and zeros are in proportion to `speed`, which is near 1."""
    pole = speed / 3
    if kind == "lag":
        return [gain * pole], [1, pole]
    if kind == "two lags":
        return [gain * pole * speed], np.poly([-pole, -speed])
    if kind == "resonance":
        return [gain * speed**2], [1, 0.2 * speed, speed**2]
    if kind == "non-minimum phase":
        return [-gain * pole, gain * pole * speed], np.poly([-pole, -speed])
    if kind == "feedthrough":
        return [0.3 * gain, gain * pole], [1, pole]
    return [gain * pole], [1, 0 if kind == "integrating" else -0.15 * pole]


def _plants(rng, options, count, delay):
    """Plants that differ by a few percent. A scalar design gets ones with little coupling."""
    kinds = ["lag", "two lags", "resonance", "non-minimum phase"]
    kinds += ["integrating", "unstable"] * 2 * options.controller
    # Feedthrough would close an algebraic loop in the same sample, and its aliases never end.
    if options.form != "add_hold" and (np.min(delay) > 0 or not options.same_sample):
        kinds.append("feedthrough")
    kind = rng.choice(kinds)
    size = 2 if options.shape == "square" else 1
    coupling = 0.4 if options.design == "matrix" else 0.06
    speeds = log_uniform(rng, 0.5, 2) * rng.uniform(0.97, 1.03, (size, size))
    gains = np.where(np.eye(size), 1, coupling * rng.uniform(-1, 1, (size, size)))
    spread = log_uniform(rng, 0.002, 0.05)

    def entry(i, j):
        speed, gain = rng.uniform(1 - spread, 1 + spread, 2) * (speeds[i, j], gains[i, j])
        return _entry(kind, speed, gain) if i == j else _entry("lag", 1.5 * speed, gain)

    return [[[entry(i, j) for j in range(size)] for i in range(size)] for _ in range(count)]


def _delay(rng, options, is_crowded):
    if options.delay == "whole":
        return int(rng.integers(3))
    if options.delay == "fraction":
        return int(rng.integers(2)) + rng.uniform(0.1, 0.9)
    if options.delay == "entries":
        delays = rng.uniform(0, 1.5) + rng.uniform(0, 2, (2, 2)) * [[0.2, 1], [1, 0.2]]
        return delays.round() if options.is_sampled or rng.random() < 0.3 else delays
    low = float(rng.choice([0, 1] if options.is_sampled else [0, 0, 0.4, 1]))
    width = 2 if is_crowded else rng.choice([1, 1, 2] if options.is_sampled else [0.5, 1, 1, 2])
    return low, low + float(width)


def _controller(rng, size):
    """A gain, a PI controller or a filtered gain. For a square plant it may couple the loops."""
    gain = log_uniform(rng, 0.05, 1.5)
    forms = ([gain], [1]), ([gain, -0.95 * gain], [1, -1]), ([0.7 * gain, 0], [1, -0.3])
    controller = realized(*forms[rng.integers(3)])
    if size == 1 or rng.random() < 0.5:
        return controller
    return series(alike(controller, size), static(np.eye(size) + rng.uniform(-0.05, 0.05, (2, 2))))


def _weight(rng):
    """A constant, or one that rises with the frequency."""
    level = log_uniform(rng, 0.05, 0.4)
    return static(level) if rng.random() < 0.6 else realized([level, -0.7 * level], [1, -0.3])


def _motion(rng, tone, size):
    """A slow drift or a broad tone. The variables of a matrix design move partly together."""
    poles = [0.98] if rng.random() < 0.5 else 0.97 * np.exp([1j * tone, -1j * tone])
    shaping = realized([0.1], np.poly(poles).real)
    if size == 1:
        return shaping
    return series(alike(shaping, size), static(np.eye(size) + rng.uniform(-0.5, 0.5, (2, 2))))


def _is_well_controlled(case):
    """Whether the user's own loop settles, and has room for the uncertainty, at every delay."""
    points = np.exp(1j * _MEASURED_ANGLES)
    sizes = np.abs(case.weight.at(points)[:, 0, 0]) if case.weight else 0
    for plant, delay in itertools.product(case.plants, case.delays(dense=False)):
        loop = case.truth(plant, delay)
        if loop.radius > 0.985:
            return False
        complementary = series(loop, alike(case.controller, case.size)).at(points)
        peaks = np.linalg.norm(complementary, 2, axis=(1, 2))
        if peaks.max() > 2 or np.max((sizes + 0.05) * (1 + peaks)) > 0.9:
            return False
    return True


def _drawn(rng, options):
    is_many = options.count == "many"
    is_crowded = is_many and options.delay == "range" and rng.random() < 0.4
    count = 5 if is_crowded else 1 + is_many * int(rng.integers(1, 3))
    delay = _delay(rng, options, is_crowded)
    plants = _plants(rng, options, count, delay)
    size = len(plants[0])
    mu, L = [(0.95, 1.05), (0.95, 1.05), (1, 10)][rng.integers(3)]
    tone = rng.uniform(0.1, 0.25)
    return Combination(
        options,
        plants,
        delay,
        controller=_controller(rng, size) if options.controller else None,
        weight=_weight(rng) if options.uncertainty else None,
        dt=float(rng.choice([1, 1, 0.001, 0.25, 4])),
        mu=mu,
        L=L,
        tone=tone,
        motion=_motion(rng, tone, size if options.design == "matrix" else 1),
        as_transfer_function=bool(rng.random() < 0.5),
    )


def seeds(count, first=0):
    """Seeds in an order in which even a few are spread over all the options."""
    shuffled = np.random.default_rng(0).permutation(len(COMBINATIONS)).tolist()
    places = (divmod(index, len(shuffled)) for index in range(first, first + count))
    return [rounds * len(shuffled) + shuffled[place] for rounds, place in places]


def combination(seed):
    """The seed's remainder picks the combination, and the whole seed draws its numbers."""
    rng = np.random.default_rng(seed)
    while True:
        case = _drawn(rng, COMBINATIONS[seed % len(COMBINATIONS)])
        if case.controller is None or _is_well_controlled(case):
            return case
