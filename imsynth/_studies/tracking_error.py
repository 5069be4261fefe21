"""The error of any algorithm on a spectrum or on a record."""

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.curvatures import curvature_grid
from .._base.progress import watched
from .._design.by_error.spectrum import MotionSpectrum, motion_of, refuse_models
from .._loop.loop import Algorithm, Loop
from .._loop.score import Curvature, Score, curvature_range
from .._model.plant import PlantLike
from .._records.autoregression import interpolated
from .._records.record import Names, Reading, read_record
from .._records.screening import warn_of, without_outliers
from .._tracking.driver import Trajectory
from .._tracking.online import OnlineTracker, setup_of
from .tracker_replay import paths_along, replayed_error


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
    skip: int = 0,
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
        A record of the optimizer is replayed from rest on its first row, at nine curvatures. The
        mean is over its rows and columns. Gaps are bridged by straight lines and do not count.
        Sentinels and gross spikes count as gaps, with a warning.
    mu, L : float, optional
        A design or a tracker brings its own.
    curvature : float or (float, float), optional
        The curvatures at which the error is taken, in place of all of [mu, L].
    noise : float
        The RMS of white noise on the gradient. Its share is added in the mean, but for a tracker
        it is drawn with a fixed seed.
    plant : InternalModelPlant, optional
        Its delay and channel are in the loop. By default, the design's own are. Over a set of
        channels the error is the worst of the members. For `uncertainty` it is an upper bound,
        which takes the worst Delta at each frequency.
    skip : int
        The number of the table's own first rows that are run but do not count. So
        ``skip=len(train)`` leaves out what a design has seen, whatever rows are missing.
    time, columns, screen
        How to read a record, as for `MotionSpectrum.from_data`.
    regressor, frequency, phase : callable or array_like, optional
        What a tracker is told, as for `tracking_response`, with a value for each row of the record.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    float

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
    reading = Reading(time, columns, screen)
    signals = {"regressor": regressor, "frequency": frequency, "phase": phase}
    if isinstance(G, OnlineTracker):
        if isinstance(motion, MotionSpectrum):
            raise TypeError("a tracker is scored on a record, not on a spectrum")
        curvatures = curvature_grid(*_ends(G, mu, L, curvature))
        noise = checks.not_negative("noise", noise)
        record, counted = _scored_record(motion, reading, skip)
        paths = paths_along(len(record), signals)
        return replayed_error(G, record, counted, curvatures, noise, plant, paths)
    if any(signal is not None for signal in signals.values()):
        raise TypeError("only a tracker takes a regressor, a frequency or a phase")
    loop = Loop.of(G, plant)
    if isinstance(motion, MotionSpectrum):
        reading.refuse()
        if skip:
            raise ValueError("skip counts rows of a record, and a spectrum has none")
        return Score(loop, mu, L, curvature, noise, motion.dt).expected(motion_of(motion))
    score = Score(loop, mu, L, curvature, noise, True)
    return score.replayed(*_scored_record(motion, reading, skip))


def _ends(
    tracker: OnlineTracker, mu: float | None, L: float | None, curvature: Curvature | None
) -> tuple[float, float]:
    if curvature is not None:
        return curvature_range(curvature)
    own_mu, own_L = setup_of(tracker).curvatures or (None, None)
    return checks.curvatures(own_mu if mu is None else mu, own_L if L is None else L)


def _scored_record(motion: ArrayLike, reading: Reading, skip: int) -> tuple[Array, Array]:
    """The record with straight lines across its gaps, and which of its entries count."""
    values, _, _, places, *_ = read_record(motion, 2, True, reading)
    if reading.screen:
        values, notes = without_outliers(values, gross=True)
        warn_of(notes, "the replay")
    counted = ~np.isnan(values)
    counted[slice(skip) if places is None else places[:skip][places[:skip] >= 0]] = False
    if not counted.any():
        rows = len(values if places is None else places)
        raise ValueError(f"skip={skip} leaves none of the record's {rows} rows")
    return interpolated(values), counted
