"""The error of a tracker on a record, by running copies of it."""

import math
from collections.abc import Mapping

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.progress import advance
from .._model.plant import PlantLike, as_plant, channel_of
from .._tracking.driver import Driver, Trajectory
from .._tracking.online import OnlineTracker, setup_of

# A run has diverged once its error is this many times the record's size.
_DIVERGED = 1e12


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


def replayed_error(
    tracker: OnlineTracker,
    record: Array,
    counted: Array,
    curvatures: Array,
    noise: float,
    plant: PlantLike | None,
    paths: Mapping[str, Array],
) -> float:
    """The RMS error over the counted entries, at the worst curvature and member of the set."""
    shape = np.shape(tracker.z)
    if math.prod(shape) != record.shape[1]:
        raise ValueError(
            f"the tracker's z has the shape {shape}, but the record has {record.shape[1]} columns"
        )
    channel = setup_of(tracker).channel if plant is None else channel_of(as_plant(plant))
    members = len(channel.cover.channels.models) if channel.cover else 1
    limit = _DIVERGED * (np.abs(record).max() + np.abs(tracker.z).max() + noise or 1)
    worst = 0.0
    for member in range(members):
        for curvature in curvatures:
            driver = Driver(tracker, None, plant, member, paths)
            rng = np.random.default_rng(0)
            total = 0.0
            for k, (target, weights) in enumerate(zip(record, counted, strict=True)):
                advance("replaying")
                error = np.ravel(driver.tracker.z) - target
                if not np.abs(error).max() <= limit:
                    return math.inf
                total += float(weights @ error**2)
                gradient = curvature * error + noise * rng.normal(size=len(error))
                driver.step(gradient.reshape(shape), k)
            worst = max(worst, total)
    return math.sqrt(worst / counted.sum())
