"""Run a tracker or a plain controller on a record, one step at a time."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, Place
from .._base.grids import curvature_grid
from .._channel.channel import ChannelLike, as_channel
from .._channel.signals import Sides, column_order
from .._loop.loop_response import Noise
from .._model.plant import PlantLike
from .._records.autoregression import interpolated
from .._records.record import Reading, Spacing, read_record
from .._records.screening import warn_of, without_outliers
from .._tracking.driver import Driver, Sample, TrackerDriver, Trajectory
from .._tracking.online import OnlineTracker, setup_of
from .._tracking.simulated_channel import SimulatedChannel

# A run has diverged once its error is this many times the record's size.
_DIVERGED = 1e12


class Scored(NamedTuple):
    """A record with straight lines across its gaps, and which of its entries count."""

    values: Array
    counted: Array
    spacing: Spacing
    names: tuple[str, ...]

    @classmethod
    def read(cls, motion: ArrayLike, reading: Reading, skip: int) -> "Scored":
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

    def in_plants_order(self, sides: Sides) -> "Scored":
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

    The record's columns are in the order of that loop's signals.
    """

    driver_for: Callable[[int, float], Driver]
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

        sides = driver_for(0, 1.0).channel.signals.sides(at, setup_of(tracker).channel.signals)
        return cls(driver_for, record.in_plants_order(sides))

    @functools.cached_property
    def first(self) -> Driver:
        """A controller that is only asked about its loop."""
        return self.driver_for(0, 1.0)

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
