"""Tracking an optimizer whose motion nobody knows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.errors import AccuracyWarning, warn
from .._base.summaries import Rows, Summarized
from .._channel.loop_channel import LoopChannel
from .._model.constraint import Constraint
from .._model.multiplier import static_multiplier_rate
from .._motion.spectrum import MotionSpectrum, spectrum_of
from .._records.autoregression import MOST_LAGS, Autoregression
from .._tracking.online import NamedStateTracker
from .._tracking.snapshot import Fields, Snapshot
from .._tracking.step_times import ConstraintAt
from .learner import LEAST_SAMPLES, HistoryFilter, Learned, Learner, widened

_SNAPSHOT_VERSION = 5
_LONGEST_MEMORY = 1_000_000
# `frozen` runs the gain until it changes by no more than this fraction, for at most so many steps.
_SETTLED = 1e-6
_SETTLING_STEPS = 30_000


class SelfTuningTracker(NamedStateTracker, Summarized):
    """Track an optimizer with no model and no record, by learning its motion while it runs.

    It starts as gradient descent. It then fits an autoregression to the optimizer's increments, as
    its own gradients show them, and predicts with that. All variables share one model.

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, which may change in any way.
    z0 : array_like
        The first iterate, of any shape.
    max_order : int
        The most lags of the model, up to 400. A period is learned only if it is about this short,
        but a tone of any period takes two lags. A step's cost grows with the square of this.
    memory : int
        The most past steps from which it learns. It needs three for each lag. A shorter memory
        follows a changing motion sooner, and leaves more error on a steady one.
    delay : int
        The whole steps by which each gradient arrives late. The first `delay` gradients are from
        before the start, and are ignored.
    constraint : optional
        Bounds, linear constraints or a proximal operator, as for `Tracker`.

    See Also
    --------
    ConvexSynthesizer.minimize_error : A fixed design with a certified rate, from `spectrum`.
    FrequencyTracker : Track the harmonics of a frequency that moves.
    Tracker : Run a design.

    Notes
    -----
    Whatever it learns, the energy of its error is at most a constant times that of the model's
    misses on the true optimizer. That holds for every cost of the class, and under any convex
    constraint. That it learns a good model is measured, and not proved. docs/self-tuning.md has
    both, and ``print(tracker)`` gives the constant.

    Examples
    --------
    >>> import numpy as np
    >>> from imsynth import SelfTuningTracker
    >>> tracker = SelfTuningTracker(1, 10, 0.0)
    >>> for k in range(1000):
    ...     z = tracker.step(4 * (tracker.z - np.sin(0.3 * k)))
    >>> bool(abs(z - np.sin(0.3 * 1000)) < 1e-3)
    True
    """

    def __init__(
        self,
        mu: float,
        L: float,
        z0: ArrayLike,
        max_order: int = 100,
        memory: int = 2000,
        delay: int = 0,
        constraint: Constraint | None = None,
    ) -> None:
        self._mu, self._L = self._curvatures = checks.curvatures(mu, L)
        self._max_order = checks.integer("max_order", max_order, limit=MOST_LAGS)
        memory = checks.integer("memory", memory, LEAST_SAMPLES, _LONGEST_MEMORY)
        start = self._begin(z0, LoopChannel.of(delay), True).ravel()
        self._q = static_multiplier_rate(self._L / self._mu, 1)
        self._widened = widened(self._q)
        lags = min(self._max_order, memory // 3)
        self._filter = HistoryFilter.at_rest(start, lags, self._channel.delay)
        self._learner = Learner.empty(lags, memory, start.size)
        self.constraint = constraint

    def step(
        self,
        gradient: ArrayLike | None,
        *,
        applied: ArrayLike | None = None,
        curvature: float | None = None,
    ) -> Array:
        """Take the plain gradient at `z`, and return the next `z`.

        Bad input, or a prox that fails, raises and changes nothing. About one step in 64 fits the
        model again, and takes much longer than the others.

        Parameters
        ----------
        gradient, applied, curvature
            As for `Tracker.step`. With a delay, give the gradient as it arrives. The tracker goes
            on learning while it follows another controller.

        Warns
        -----
        DivergenceWarning
            Once, if the gradient has grown exponentially to 10,000 times any earlier size.
        """
        w, passing, _, watch, _ = self._conditioned(gradient, applied, curvature)
        learner = self._learner
        with np.errstate(all="ignore"):
            pull = None if w is None else w / self._middle()
            if (point := self._filter.measured_point) is not None:
                learner = learner.after(point, pull, self._widened)
            corrected = self._filter.corrected(pull, self._widened, learner.fit.weight)
            predicted = corrected.predicted(learner.fit.model)
        v = predicted.estimate[0]
        if not np.isfinite(v).all():
            raise ValueError("the step would overflow: the gradient is too large")
        self._move_to(v, passing, watch)
        self._filter = predicted
        self._learner = learner
        return self.z

    # What it has learned

    @property
    def spectrum(self) -> MotionSpectrum:
        """The spectrum of the present model, to plot or to give to `minimize_error`.

        For several variables it is their mean. Under a constraint it is that of the point before
        the prox, which is what a constrained design needs. Until the gradients have shown any
        motion, asking for it raises a ValueError.
        """
        fit = self._learner.fit
        if not fit.deviation:
            raise ValueError(
                f"the tracker has seen no motion at step {self.steps}, so it has no spectrum yet"
            )
        return spectrum_of(Autoregression(np.append(1, -fit.model), fit.deviation))

    def frozen(self) -> control.StateSpace:
        """The linear algorithm that the tracker would become if it stopped learning now.

        Returns
        -------
        StateSpace
            From the gradient w, as it arrives, to z. The feedback is positive, as for a design's
            `algorithm`. It holds no constraint, and has no certificate until `analyze` finds one.

        Warns
        -----
        AccuracyWarning
            If the gain has not settled, which takes very long where L/mu is large.

        See Also
        --------
        analyze : Certify its rate. With a delay, pass ``InternalModelPlant([[1]], delay=...)``.
        bode_plot : Plot its sensitivity.

        Examples
        --------
        >>> import control
        >>> from imsynth import SelfTuningTracker
        >>> descent = control.tf(SelfTuningTracker(1, 3, 0.0).frozen())
        >>> descent.num[0][0].round(9), descent.den[0][0].round(9)
        (array([-0.5]), array([ 1., -1.]))
        """
        fit = self._learner.fit
        algorithm, has_settled = self._filter.settled(
            fit.model, self._widened, fit.weight, _SETTLED, _SETTLING_STEPS
        )
        if not has_settled:
            warn(
                f"the gain for this model has not settled in {_SETTLING_STEPS:,} steps, so the "
                "frozen loop may be unstable. Check it with analyze, or design with "
                "minimize_error(tracker.spectrum)",
                AccuracyWarning,
            )
        return algorithm._replace(B=algorithm.B / self._middle()).system(True, "frozen", "w", "z")

    def _table(self) -> tuple[str, Rows]:
        fit = self._learner.fit
        model = "a random walk, since it has not yet learned a better one"
        if len(fit.model):
            model = f"{len(fit.model)} lags, fitted to the last {fit.samples} steps"
        rows = [("model", model)]
        if fit.deviation:
            rows.append(("model's misses", f"{fit.deviation:.3g} RMS, as estimated from gradients"))
        # The first factor keeps the printed digits from rounding the bound down.
        gain = 1.005 * max(self._filter.peak, 1.0) / (1 - (self._q / self._widened) ** 2)
        target = "the optimizer's point before the prox" if self._at.prox else "the true optimizer"
        proved = (
            f"so far, the error's energy is at most {gain:.3g} times that of the misses on "
            f"{target}, for any cost with curvatures from {self._mu:g} to {self._L:g}"
        )
        unproved = "that the learning converges; the error from noise, lost samples or a handover"
        learner = self._learner
        delay = self._channel.delay
        rows += [
            ("proved", proved),
            ("not proved", unproved),
            ("Details", ""),
            ("variables", f"z of shape {self._at.v.shape}" + ", constrained" * bool(self._at.prox)),
            ("delay", f"{delay} step{'s' * (delay != 1)}"),
            ("limits", f"{learner.most_lags} lags, and a memory of {learner.memory} steps"),
        ]
        return f"SelfTuningTracker at step {self.steps}", rows

    def __repr__(self) -> str:
        return (
            f"<SelfTuningTracker of order {len(self._learner.fit.model)} at step {self.steps}, "
            f"z of shape {self._at.v.shape}>"
        )

    # Saving, and the form for python-control

    def _state(self) -> dict[str, Array]:
        own = self._filter
        learner = self._learner
        fit = learner.fit
        return {
            "estimate": own.estimate.copy(),
            "factor": _padded(own.factor, own.most_columns),
            "points": own.points.copy(),
            "scales": np.append(own.scales, own.peak),
            "passing": self._passing.copy(),
            "window": learner.last(learner.memory),
            "model": _padded(fit.model, learner.most_lags),
            "counts": np.array([learner.kept, learner.waited, fit.samples], float),
            "norms": np.array([learner.old_norm, learner.new_norm, learner.loudest]),
            "fit": np.array([fit.deviation, fit.increment, fit.weight]),
        }

    def _set_state(self, state: Mapping[str, Array]) -> None:
        *scales, peak = state["scales"].tolist()
        factor = _unpadded(state["factor"])
        self._filter = HistoryFilter(
            state["estimate"], factor, state["points"], np.array(scales), peak
        )
        self._set_passing(state["passing"])
        kept, waited, samples = map(round, state["counts"].tolist())
        old_norm, new_norm, loudest = state["norms"].tolist()
        self._learner = self._learner._replace(
            window=np.pad(state["window"], ((1, 0), (0, 0))),
            head=0,
            kept=kept,
            waited=waited,
            old_norm=old_norm,
            new_norm=new_norm,
            loudest=loudest,
            fit=Learned(_unpadded(state["model"]), samples, *state["fit"].tolist()),
        )

    def snapshot(self) -> dict[str, Any]:
        """Return all that `resume` needs to continue to the bit.

        Returns
        -------
        dict
            Arrays, numbers and text, as docs/file-format.md lists them.
        """
        return {
            "version": _SNAPSHOT_VERSION,
            "kind": "self-tuning",
            "mu": self._mu,
            "L": self._L,
            "max_order": self._max_order,
            "memory": self._learner.memory,
            "delay": self._channel.delay,
            **self._state(),
            **self._position_fields(),
        }

    @classmethod
    def resume(cls, saved: Snapshot, constraint: Constraint | None = None) -> SelfTuningTracker:
        """Return a tracker that stands where a snapshot was taken, with all that it had learned.

        Parameters
        ----------
        saved : dict, str or path
            What `snapshot` returned, or the file that `save` wrote.
        constraint : optional
            A constraint as for `Tracker`, in place of the one that the snapshot holds. A
            proximal operator is not saved, so it must be given again.
        """
        fields = Fields(saved, _SNAPSHOT_VERSION, "self-tuning")
        mu, L = (float(fields.array(name, ())) for name in ("mu", "L"))
        max_order, memory, delay = map(fields.whole, ("max_order", "memory", "delay"))
        with fields.taking("z"):
            tracker = cls(mu, L, fields.array("z"), max_order, memory, delay)
        shapes = {name: part.shape for name, part in tracker._state().items()}
        tracker._set_state({name: fields.array(name, shape) for name, shape in shapes.items()})
        tracker._resume_position(fields, constraint)
        return tracker

    def system(
        self,
        constraint_at: ConstraintAt | None = None,
        lost_at: Callable[[int], bool] | None = None,
        *,
        dt: SampleTime = True,
        inputs: str = "w",
        outputs: str = "z",
        name: str = "algorithm",
    ) -> control.NonlinearIOSystem:
        """As `Tracker.system`. It goes on learning, so its state holds the whole memory.

        That is about 18,000 states with the default settings, and python-control keeps them for
        every step. For a long simulation, lower `max_order` and `memory`.

        Parameters
        ----------
        constraint_at, lost_at, dt, inputs, outputs, name
            As for `Tracker.system`.

        Returns
        -------
        control.NonlinearIOSystem
            It runs a copy, and leaves this tracker as it is.
        """
        return self._system({}, constraint_at, lost_at, dt, (inputs, outputs, name))

    def _load(self, state: Array, further: dict[str, Array]) -> Array:
        self._unpack(state)
        return self._filter.estimate[0].reshape(self._at.v.shape)

    def _step_system(self, gradient: Array | None, further: dict[str, Array]) -> None:
        self.step(gradient)


def restart_self_tuning(tracker: SelfTuningTracker, z0: Array) -> None:
    """Move a tracker that has not yet taken a step to another first iterate."""
    lags = tracker._learner.most_lags
    tracker._filter = HistoryFilter.at_rest(z0.ravel(), lags, tracker._channel.delay)
    tracker._at = tracker._placed(tracker.steps, z0, tracker._at.prox)


def _padded(array: Array, width: int) -> Array:
    """With zeros after its last column, so that its shape never changes."""
    result = np.zeros((*array.shape[:-1], width))
    result[..., : array.shape[-1]] = array
    return result


def _unpadded(array: Array) -> Array:
    last = np.nonzero(array)[-1].max(initial=-1)
    return array[..., : last + 1].copy()
