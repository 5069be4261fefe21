"""Run a tracker or a plain controller on a record, one step at a time."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.progress import advance
from .._channel.loop_channel import LoopChannel
from .._channel.signals import Sides, column_order
from .._model.noise import Noise
from .._records.autoregression import interpolated
from .._records.record import Reading, Spacing, read_record
from .._records.screening import warn_of, without_outliers
from .._tracking.driver import Driver, Trajectory
from .._tracking.plain_driver import PlainDriver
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


def worst_run(
    driver_for: Callable[[int, float], Driver | PlainDriver],
    channel: LoopChannel,
    record: Scored,
    curvatures: Iterable[float],
    noise: Noise,
) -> tuple[Run, float, bool]:
    """The run of most error, the most move of any run, and whether the constraint acted in any.

    `driver_for` makes a new controller behind a member of the channel, times a gain.
    """
    worst = None
    move = 0.0
    was_limited = False
    for member in range(len(channel.members)):
        for curvature in curvatures:
            gain = float(noise.error_gain(curvature))
            run = _run(driver_for(member, gain), record, float(curvature), member, noise)
            worst = run if worst is None or run.error > worst.error else worst
            move = max(move, run.move)
            was_limited |= bool(run.limited.any())
            if run.error == math.inf:
                return run, move, was_limited
    assert worst
    return worst, move, was_limited


def _run(
    driver: Driver | PlainDriver, record: Scored, curvature: float, member: int, noise: Noise
) -> Run:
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
    of_z, of_gradient = (SimulatedChannel(driver.simulated, shape) for _ in range(2))
    of_z.rest_on(driver.z)
    rows = values.reshape(-1, *shape)
    ahead = noise.ahead * np.random.default_rng(0).normal(size=rows.shape)
    behind = noise.behind * np.random.default_rng(1).normal(size=rows.shape)
    size = np.abs(values).max() + np.abs(driver.z).max() + noise.ahead + noise.behind
    errors = np.empty(values.shape)
    commands = np.empty(values.shape)
    limited = np.zeros(len(values), bool)
    for k, (row, entering, added) in enumerate(zip(rows, ahead, behind, strict=True)):
        advance("replaying")
        if driver.acts_at_once:
            sensed = unit * (gain * of_z.coming() - row) if at_sensor else 0
            driver.feed_through(sensed + of_gradient.coming() + added, k)
        z = driver.z
        error = (gain * of_z(z) if at_sensor else z) - row
        if not np.abs(error).max() <= _DIVERGED * (size or 1):
            return Run(math.inf, math.inf, curvature, member, errors[:k], commands[:k], limited[:k])
        errors[k] = np.ravel(error)
        commands[k] = np.ravel(z)
        limited[k] = driver.is_at_limit
        if at_sensor:
            arriving = unit * error + of_gradient(entering)
        else:
            arriving = of_gradient(unit * error + entering)
        driver.deliver(arriving + added, k)
    moves = np.diff(commands, axis=0)[counted[1:]]
    error = math.sqrt(np.mean(errors[counted] ** 2))
    move = math.sqrt(moves @ moves / max(len(moves), 1))
    return Run(error, move, curvature, member, errors, commands, limited)
