"""The error of any algorithm on a spectrum or on a record."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Place
from .._base.errors import GuaranteeWarning, warn
from .._base.progress import watched
from .._channel.channel import ChannelLike
from .._loop.loop import Algorithm, Loop
from .._loop.loop_response import Noise
from .._model.plant import PlantLike, channel_of
from .._motion.score import Curvature, Score, curvature_range, nominal_range
from .._motion.spectrum import MotionSpectrum, in_plants_order, motion_of, refuse_models, size_for
from .._records.record import Names, Reading
from .._tracking.driver import Trajectory
from .._tracking.online import OnlineTracker, setup_of
from .stepping import Case, Scored, paths_along

_WHERE = (
    "the constraint acts in this replay, so the error depends on which side of the channel the "
    'record was taken. Pass at="sensor" for a record from motion_from_log, or at="optimizer" for '
    "one of the optimizer itself, which is assumed here"
)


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
        The RMS of white noise on the gradient, ahead of the channel. Its share is added in the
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
