"""Simulate an algorithm on a user's gradient."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import AxesLike
from .._base.checks import Array, SampleTime
from .._base.errors import DivergenceError, DivergenceWarning, warn
from .._base.progress import watched
from .._channel.channel import ChannelLike
from .._loop.loop import Algorithm
from .._model.constraint import Constraint
from .._model.plant import PlantLike
from .._plots.runs import convergence_plot
from .._tracking.online import OnlineTracker
from .._tracking.step_times import ConstraintAt
from .._tracking.tracker import for_constraint
from .drivers import Sample, TrackerDriver, Trajectory, time_first

Gradient = Callable[[Array, int], ArrayLike | None] | Callable[[float, int], ArrayLike | None]

_OVERFLOW = 1e150
_ADVICE = (
    "Check that the curvature stays between mu and L, that `variation` covers the way the "
    "objective changes (only 'general' lets the curvature vary), the gradient's sign, and "
    "that the simulated secondary path is the one that the algorithm was made for"
)


@dataclass(frozen=True, eq=False, repr=False)
class TrackingResponse:
    """The result of `tracking_response`. Time is the last axis.

    Attributes
    ----------
    iterates : ndarray
        z[0] to z[steps - 1], of shape ``(*z0.shape, steps)``.
    gradient_norms : ndarray
        The Euclidean norm of the gradient at each iterate. Under a constraint the gradient does not
        vanish, so this is `Tracker.residual`, the norm of the proximal gradient.
        It is NaN for a lost sample.
    errors : ndarray or None
        The distance to the optimizer, if that was given.
    rate : float or None
        The certified rate, if the algorithm came with one.
    dt : float or True
    name : str
        The algorithm's name, which labels it in plots.
    constrained : bool
        Whether the run had a constraint.
    """

    iterates: Array
    gradient_norms: Array
    errors: Array | None
    rate: float | None
    dt: SampleTime
    name: str
    constrained: bool = False

    @property
    def time(self) -> Array:
        """The sample instants."""
        return np.arange(len(self.gradient_norms)) * float(self.dt)

    @property
    def diverged(self) -> bool:
        """Whether the gradient grew exponentially, over fivefold in each quarter of the run."""
        if len(self.gradient_norms) < 8:
            return False
        peaks = np.array(
            [part.max() for part in np.array_split(np.nan_to_num(self.gradient_norms), 4)]
        )
        return bool(peaks[1] > 0 and np.all(peaks[2:] > 5 * peaks[1:-1]) and peaks[3] > peaks[0])

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the convergence against rate**k.

        Parameters
        ----------
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.

        See Also
        --------
        convergence_plot : The same plot, for several runs.
        """
        return convergence_plot(self, ax=ax, label=label, title=title, **style)

    def __repr__(self) -> str:
        norms = self.gradient_norms
        quantity = "residual" if self.constrained else "gradient norm"
        ends = f", {quantity} {norms[0]:.3g} to {norms[-1]:.3g}" if len(norms) else ""
        return f"<TrackingResponse of {self.name}: {len(norms)} steps{ends}>"


@watched("simulation")
def tracking_response(
    design: Algorithm | OnlineTracker,
    gradient: Gradient,
    z0: ArrayLike | None,
    steps: int,
    optimizer: Trajectory | None = None,
    *,
    plant: PlantLike | None = None,
    channel: ChannelLike | None = None,
    member: int | None = None,
    constraint: Constraint | None = None,
    constraint_at: ConstraintAt | None = None,
    lost_at: Callable[[int], bool] | None = None,
    regressor: Trajectory | None = None,
    frequency: Trajectory | None = None,
    phase: Trajectory | None = None,
    progress: bool = True,
) -> TrackingResponse:
    """Run an algorithm from rest on `z0`.

    With ``same_sample=True`` in its `Channel`, each z answers what arrives at the same step. `z0`
    is then the command before step 0.

    Parameters
    ----------
    design : Design, Analysis, StateSpace, TransferFunction or any tracker
        A tracker is copied, and runs on from where it stands.
    gradient : callable
        ``gradient(z, k)`` returns the true gradient at step k, in the shape of z. None is a lost
        sample. Behind a channel's dynamics, `lost_at` is the exact way to lose one.
    z0 : array_like or None
        The first iterate. For a tracker, give None or its own `z`.
    steps : int
        The number of steps to run.
    optimizer : callable or array_like, optional
        ``optimizer(k)``, or its values with time on the last axis. It gives `errors`.
    plant : InternalModelPlant, optional
        Its delay and channel are simulated, from rest. By default, the algorithm's own are.
    channel : Channel or control.LTI, optional
        The channel to simulate, in place of the algorithm's own.
    member : int, optional
        For a set of channels, which of its ``members`` is simulated. By default it is the first.
    constraint : optional
        Bounds, linear constraints or a proximal operator, as for `Tracker`.
    constraint_at : callable, optional
        ``constraint_at(k)`` returns the constraint at step k, for one that moves.
    lost_at : callable, optional
        ``lost_at(k)`` says whether the sample that arrives at step k is lost.
    regressor, frequency, phase : callable or array_like, optional
        What a tracker is told, in the same forms as `optimizer`: the regressor or the angle at each
        step, or the frequency from each step to the next. At step 0, the tracker's own stand,
        unless it acts in the same sample.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    TrackingResponse
        The iterate, the norm of the gradient and the error at each step.

    Raises
    ------
    DivergenceError
        If the run overflows. One that only grows exponentially gives a `DivergenceWarning`.

    See Also
    --------
    replay : A run on a record, at each curvature. By default it takes the error at the sensor,
        behind the channel, while `errors` here is always the distance from z to the optimizer.
    tracking_error : The RMS error on a record or a spectrum, by default on the optimizer's side.
    convergence_plot : Plot several runs together.

    Examples
    --------
    >>> import numpy as np
    >>> from imsynth import ConvexSynthesizer, ExosystemModel, tracking_response
    >>> design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(4))
    >>> response = tracking_response(design, lambda z, k: 3 * (z - k % 4), 0.0, 400)
    >>> np.round(response.iterates[-3:], 9)
    array([1., 2., 3.])
    """
    steps = checks.integer("steps", steps, 1)
    constrained = constraint is not None or constraint_at is not None
    if not callable(gradient):
        raise TypeError(f"gradient must be a function of (z, k), got {type(gradient).__name__}")
    if constraint_at is not None and (constraint is not None or not callable(constraint_at)):
        raise TypeError("give either a constraint, or as constraint_at a function of the step k")
    given = {"regressor": regressor, "frequency": frequency, "phase": phase}
    paths = {
        name: time_first(f"the {name}", signal, steps)
        for name, signal in given.items()
        if signal is not None
    }
    if constrained:
        design = for_constraint(design)
    driver = TrackerDriver(design, z0, plant, member, paths, channel)
    tracker = driver.tracker
    shape = np.shape(tracker.z)
    constrained |= tracker.constraint is not None
    if constrained:
        driver.check_constraint()
    if constraint is not None:
        tracker.constraint = constraint
    targets = None if optimizer is None else time_first("the optimizer", optimizer, steps)
    if targets is not None and targets.shape[1:] != shape:
        raise ValueError(
            f"the optimizer must have z's shape {shape} at each of {steps} steps, with time on "
            f"the last axis; got the shape {targets.shape[1:]}"
        )
    iterates = np.empty((steps, *shape))
    norms = np.empty(steps)

    def response(done: int) -> TrackingResponse:
        errors = None
        if targets is not None:
            errors = np.linalg.norm(
                (iterates - targets)[:done].reshape(done, math.prod(shape)), axis=1
            )
        path = np.moveaxis(iterates[:done], 0, -1)
        return TrackingResponse(
            path, norms[:done], errors, driver.rate, driver.dt, driver.name, constrained
        )

    def sample(k: int) -> Sample:
        if constraint_at is not None:
            tracker.constraint = constraint_at(k)
        iterates[k] = z = tracker.z
        w, norms[k] = _evaluate(gradient, z, k, shape)
        if w is not None and (not norms[k] < _OVERFLOW or np.abs(z).max() > _OVERFLOW):
            size = np.abs(iterates[k]).max()
            if not _ran_away(iterates[: k + 1], np.append(np.nan_to_num(norms[:k]), norms[k])):
                raise ValueError(
                    f"the gradient is NaN or overflows at step {k}, where |z| = {size:g}"
                )
            raise DivergenceError(
                f"the run diverged: |z| reached {size:.3g} at step {k}. {_ADVICE}", response(k)
            )
        if constrained and w is not None:
            norms[k] = tracker.residual(w)
        return w, 0.0

    driver.run(steps, f"of {steps}", sample, lost_at=lost_at)
    result = response(steps)
    if result.diverged:
        warn(
            f"the run is diverging: the gradient reached {np.nanmax(norms):.3g}. {_ADVICE}",
            DivergenceWarning,
        )
    return result


def _ran_away(iterates: Array, norms: Array) -> bool:
    """Whether the run itself led to its last, bad gradient.

    A large z alone shows nothing, since the optimizer may lie far from z0.
    """
    sizes = np.abs(iterates).reshape(len(iterates), -1).max(axis=1)
    if len(sizes) < 3 or sizes[-1] > math.sqrt(_OVERFLOW):
        return bool(sizes[-1] > 1e6 * (1 + sizes[0]))
    records = np.maximum.accumulate(norms[:-1])
    if norms[-1] >= _OVERFLOW and records[-1] > 10 * records[-2] > 0:
        return bool(sizes[-1] > 10 * sizes[:-1].max())
    # An optimizer that jumps raises the gradient once, but a runaway raises it again and again.
    decades = np.unique(np.floor(np.log10(records[records > 0])))
    grew = len(decades) > 4 and records[-1] > 1e3 * records[len(records) // 2]
    return bool(grew and sizes[-1] > 100 * (1 + sizes[0]))


def _evaluate(
    gradient: Gradient, z: Any, k: int, shape: tuple[int, ...]
) -> tuple[Array | None, float]:
    """The gradient and its norm, which is infinite if the user's function overflowed."""
    try:
        value = gradient(z, k)
    except OverflowError:
        return z, math.inf
    if value is None:
        return None, math.nan
    w = checks.real_array("the gradient", value, finite=False)
    if w.shape != shape:
        raise ValueError(f"the gradient must have z's shape {shape}, got {w.shape} at step {k}")
    return w, math.sqrt(np.vdot(w, w))
