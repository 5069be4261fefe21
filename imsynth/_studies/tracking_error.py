"""The error of any algorithm on a spectrum or on a record, which a tracker runs step by step."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, Place
from .._base.errors import GuaranteeWarning, warn
from .._base.grids import curvature_grid
from .._base.progress import watched
from .._channel.channel import ChannelLike, as_channel
from .._channel.signals import Sides, column_order
from .._loop.loop import Algorithm, Loop
from .._loop.loop_response import Noise
from .._model.plant import PlantLike, channel_of
from .._motion.score import Curvature, Score, curvature_range, nominal_range
from .._motion.spectrum import MotionSpectrum, in_plants_order, motion_of, refuse_models, size_for
from .._records.autoregression import interpolated
from .._records.record import Names, Reading, Spacing, read_record
from .._records.screening import warn_of, without_outliers
from .._tracking.online import OnlineTracker, setup_of
from .drivers import Driver, Sample, SimulatedChannel, TrackerDriver, Trajectory

# A run has diverged once its error is this many times the record's size.
_DIVERGED = 1e12

_WHERE = (
    "the constraint acts in this replay, so the error depends on which side of the channel the "
    'record was taken. Pass at="sensor" for a record from motion_from_log, or at="optimizer" for '
    "one of the optimizer itself, which is assumed here"
)


class Scored(NamedTuple):
    """A record with straight lines across its gaps, and which of its entries count."""

    values: Array
    counted: Array
    spacing: Spacing
    names: tuple[str, ...]

    @classmethod
    def read(cls, motion: ArrayLike, reading: Reading, skip: int) -> Scored:
        record = read_record(motion, 2, True, reading)
        values, places = record.values, record.places
        if reading.screen:
            values, notes = without_outliers(values, gross=True)
            warn_of(notes, "the replay")
        counted = ~np.isnan(values)
        counted[slice(skip) if places is None else places[:skip][places[:skip] >= 0]] = False
        if not counted.any():
            rows = len(values if places is None else places)
            raise ValueError(f"skip={skip} leaves none of the record's {rows} rows")
        return cls(interpolated(values), counted, record.spacing, record.names)

    def in_plants_order(self, sides: Sides) -> Scored:
        order = column_order("the record", self.names, sides)
        if order == sorted(order):
            return self
        names = tuple(self.names[index] for index in order)
        return Scored(self.values[:, order], self.counted[:, order], self.spacing, names)


class Run(NamedTuple):
    """One run, with a row for each step. If it diverged, the rows end there."""

    error: float
    move: float
    curvature: float
    member: int
    errors: Array
    commands: Array
    # Whether the constraint acted at each step.
    limited: Array


def paths_along(rows: int, signals: Mapping[str, Trajectory | None]) -> dict[str, Array]:
    """The signals that were given, each with a value for every row of the record."""
    paths = {}
    for name, signal in signals.items():
        if signal is None:
            continue
        values = [signal(k) for k in range(rows)] if callable(signal) else signal
        path = np.atleast_1d(checks.real_array(f"the {name}", values))
        if rows not in (len(path), path.shape[-1]):
            raise ValueError(
                f"the {name} must have a value for each of the record's {rows} rows, gaps "
                f"included; got the shape {path.shape}"
            )
        paths[name] = path if len(path) == rows else np.moveaxis(path, -1, 0)
    return paths


@dataclass(frozen=True)
class Case:
    """A record, and a way to make a new controller behind a member of the channel, times a gain.

    The `first` of those is only asked about its loop. The record's columns are in the order of
    that loop's signals.
    """

    driver_for: Callable[[int, float], Driver]
    first: Driver
    record: Scored

    @classmethod
    def of_tracker(
        cls,
        tracker: OnlineTracker,
        plant: PlantLike | None,
        channel: ChannelLike | None,
        record: Scored,
        at: Place | None,
        paths: Mapping[str, Array],
    ) -> Self:
        """Copies of the tracker run on from where it stands."""
        given = as_channel(channel, tracker.dt)

        def driver_for(member: int, gain: float) -> Driver:
            return TrackerDriver(tracker, None, plant, member, paths, given)

        first = driver_for(0, 1.0)
        sides = first.channel.signals.sides(at, setup_of(tracker).channel.signals)
        return cls(driver_for, first, record.in_plants_order(sides))

    def worst_run(self, low: float, high: float, noise: Noise) -> tuple[Run, float, bool]:
        """The run of most error, the most move of any, and whether the constraint acted in any."""
        self.record.spacing.compare(self.first.dt)
        worst = None
        move = 0.0
        was_limited = False
        members = range(len(self.first.channel.members))
        for member, curvature in itertools.product(members, curvature_grid(low, high).tolist()):
            driver = self.driver_for(member, float(noise.error_gain(curvature)))
            run = _run(driver, self.record, curvature, member, noise)
            worst = run if worst is None or run.error > worst.error else worst
            move = max(move, run.move)
            was_limited |= bool(run.limited.any())
            if run.error == math.inf:
                break
        assert worst
        return worst, move, was_limited


def _run(driver: Driver, record: Scored, curvature: float, member: int, noise: Noise) -> Run:
    """The error is z minus each row of the record, or at the sensor the plant's output minus it.

    There the plant is the channel times its gain, and starts at rest on the first z.
    """
    values, counted = record.values, record.counted
    shape = np.shape(driver.z)
    if math.prod(shape) != values.shape[1]:
        raise ValueError(
            f"the tracker's z has the shape {shape}, but the record has {values.shape[1]} columns"
        )
    at_sensor = noise.at == "sensor"
    gain = noise.error_gain(curvature)
    # This turns the error into the gradient.
    unit = curvature / gain
    of_z = SimulatedChannel(driver.simulated, shape)
    of_z.rest_on(driver.z)
    rows = values.reshape(-1, *shape)
    ahead = noise.ahead * np.random.default_rng(0).normal(size=rows.shape)
    behind = noise.behind * np.random.default_rng(1).normal(size=rows.shape)
    size = np.abs(values).max() + np.abs(driver.z).max() + noise.ahead + noise.behind
    errors = np.empty(values.shape)
    commands = np.empty(values.shape)
    limited = np.zeros(len(values), bool)

    def added_at_once(k: int) -> Array:
        return behind[k] + (unit * (gain * of_z.coming() - rows[k]) if at_sensor else 0)

    def sample(k: int) -> Sample | None:
        _, wanted, z, prox, _ = driver.position()
        error = (gain * of_z(z) if at_sensor else z) - rows[k]
        if not np.abs(error).max() <= _DIVERGED * (size or 1):
            return None
        errors[k] = np.ravel(error)
        commands[k] = np.ravel(z)
        limited[k] = prox is not None and not np.array_equal(wanted, z)
        if at_sensor:
            return ahead[k], unit * error + behind[k]
        return unit * error + ahead[k], behind[k]

    if (k := driver.run(len(rows), "replaying", sample, added_at_once)) < len(rows):
        return Run(math.inf, math.inf, curvature, member, errors[:k], commands[:k], limited[:k])
    moves = np.diff(commands, axis=0)[counted[1:]]
    error = math.sqrt(np.mean(errors[counted] ** 2))
    move = math.sqrt(moves @ moves / max(len(moves), 1))
    return Run(error, move, curvature, member, errors, commands, limited)


@watched("tracking error")
def tracking_error(
    G: Algorithm | OnlineTracker,
    motion: MotionSpectrum | ArrayLike,
    mu: float | None = None,
    L: float | None = None,
    curvature: Curvature | None = None,
    noise: float = 0.0,
    plant: PlantLike | None = None,
    *,
    channel: ChannelLike | None = None,
    sensor_noise: float = 0.0,
    skip: int = 0,
    at: Place | None = None,
    time: Names = "auto",
    columns: Names = None,
    screen: bool = True,
    regressor: Trajectory | None = None,
    frequency: Trajectory | None = None,
    phase: Trajectory | None = None,
    progress: bool = True,
) -> float:
    """The RMS error of an algorithm on a quadratic, at the worst constant curvature.

    It is infinite if the loop is unstable, or lacks a mode on which the spectrum is unbounded.

    Parameters
    ----------
    G : Design, Analysis, StateSpace, TransferFunction or any tracker
        A tracker needs a record. Copies of it are run from where it stands, with its constraint.
    motion : MotionSpectrum or array_like
        A record of the optimizer is replayed from rest on its first row, at nine curvatures. Behind
        a channel with no steady gain it is replayed from rest on zero. The mean is over its rows
        and columns. Gaps are bridged by straight lines and do not count. Sentinels and gross spikes
        count as gaps, with a warning. Columns that name the plant's signals are put in its order.
    mu, L : float, optional
        The least and the greatest curvature. A design or a tracker brings its own.
    curvature : float or (float, float), optional
        The curvatures at which the error is taken, in place of all of [mu, L].
    noise : float
        The RMS of white noise on the gradient, ahead of the channel. Its fraction is added in the
        mean, but for a tracker it is drawn with a fixed seed.
    plant : InternalModelPlant, optional
        Its delay and channel are in the loop. By default, the design's own are. Over a set of
        channels the error is the worst of the members. For `uncertainty` it is an upper bound,
        which takes the worst Delta at each frequency.
    channel : Channel or control.LTI, optional
        The channel, in place of the algorithm's own.
    sensor_noise : float
        The RMS of white noise that is added after the channel. The error does not hold that noise
        itself, but only what the loop makes of it.
    skip : int
        The number of the table's own first rows that are run but do not count. So
        ``skip=len(train)`` leaves out what a design has seen, whatever rows are missing.
    at : {"sensor", "optimizer"}, optional
        Where the record was taken: behind the channel, as `motion_from_log` gives it, or before
        it. The error is taken in the same place. That matters only with noise, with a matrix
        controller, or where a constraint acts. By default it is "sensor" for a matrix controller or
        with `sensor_noise`. Otherwise it is "optimizer", with a warning if a constraint acts. The
        default of `replay` differs: it is always "sensor". At the sensor the curvature scales the
        plant and not the record, as in `replay`. But a single `curvature` here says that the record
        was logged at it, so pass the one that `motion_from_log` was given.
    time, columns, screen
        How to read a record, as for `MotionSpectrum.from_data`.
    regressor, frequency, phase : callable or array_like, optional
        What a tracker is told, as for `tracking_response`, with a value for each row of the record.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    float
        It is in the unit of z, or of the record, and is a mean over the variables.

    See Also
    --------
    replay : The whole run on a record, with its command. By default `replay` takes the record and
        the error at the sensor, and `tracking_error` at the optimizer. With `noise` or a constraint
        their results then differ, so give both the same `at`.
    tracking_response : A run on your own gradient function, which need not be a quadratic's.

    Examples
    --------
    >>> import control
    >>> from imsynth import MotionSpectrum, gradient_descent, tracking_error
    >>> walk = MotionSpectrum(control.tf(1, [1, -1], True))
    >>> round(tracking_error(gradient_descent(1, 10), walk, mu=1, L=10), 4)
    1.7393
    """
    refuse_models(motion)
    skip = checks.integer("skip", skip)
    noises = Noise.of(noise, sensor_noise, at)
    reading = Reading(time, columns, screen)
    signals = {"regressor": regressor, "frequency": frequency, "phase": phase}
    if isinstance(G, OnlineTracker):
        if isinstance(motion, MotionSpectrum):
            raise TypeError("a tracker is scored on a record, not on a spectrum")
        own_mu, own_L = setup_of(G).curvatures or (None, None)
        if curvature is None:
            curvature = checks.curvatures(own_mu if mu is None else mu, own_L if L is None else L)
        record = Scored.read(motion, reading, skip)
        paths = paths_along(len(record.values), signals)
        case = Case.of_tracker(G, plant, channel, record, noises.at, paths)
        return _stepped_error(case, curvature_range(curvature), noises)
    if any(signal is not None for signal in signals.values()):
        raise TypeError("only a tracker takes a regressor, a frequency or a phase")
    loop = Loop.of(G, plant, channel)
    if isinstance(motion, MotionSpectrum):
        reading.refuse()
        if skip:
            raise ValueError("skip counts rows of a record, and a spectrum has none")
        motion = in_plants_order(motion, loop.sides(noises.at))
        size = size_for(motion, loop)
        score = Score(loop, mu, L, curvature, noises, motion.dt, size)
        return score.expected(motion_of(motion, channel_of(loop.plant).has_steady_gain, size > 1))
    score = Score(loop, mu, L, curvature, noises, True)
    record = Scored.read(motion, reading, skip).in_plants_order(loop.sides(noises.at))
    record.spacing.compare(loop.dt)
    return score.replayed(record.values, record.counted)


def _stepped_error(case: Case, ends: tuple[float, float], noise: Noise) -> float:
    first = case.first
    noise = noise.around(
        first.channel, *nominal_range(first.result, first.curvatures or ends, ends)
    )
    run, _, was_limited = case.worst_run(*ends, noise)
    if was_limited and noise.at is None and not first.channel.is_pure_delay:
        warn(_WHERE, GuaranteeWarning)
    return run.error
