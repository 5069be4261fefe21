"""Tracking an optimizer that is linear in any known signals."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import control
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.progress import watched
from .._base.systems import signals
from .._channel.building import WeightLike
from .._channel.channel import ChannelLike, DelayLike, given_channel
from .._model.constraint import Constraint
from .._tracking.snapshot import Fields, Snapshot
from .._tracking.step_times import ConstraintAt
from .filter import FilterTracker

_GROWTH = 10.0
# Regressors may differ in size by this much and still be treated alike.
_LEAST_SCALE = 1e-6
# A coefficient stays if it has moved by more than this many standard errors.
_SIGNIFICANT = 5.0
# The number of steps over which the error is averaged.
_MEMORY = 20

MOST_REGRESSORS = 500
# The first coefficients are in doubt once they would make z this many times z0.
_THROWN = 30.0


class Excitation(NamedTuple):
    """Each regressor's peak, its peak when it was last tested, and the recent RMS error of z.

    A coefficient that was fitted while its regressor was tiny is noise divided by that regressor.
    It would throw z far off once the regressor grows. So each time a regressor's peak has grown
    tenfold, its coefficient is tested against the recent errors, and goes back to its first value
    if it fails.
    """

    peaks: Array
    tested: Array
    error: float = 0.0

    @classmethod
    def of(cls, regressor: Array) -> Excitation:
        return cls(np.abs(regressor), np.abs(regressor))

    @property
    def scales(self) -> Array:
        """The peaks. A regressor that has always been 0 is taken to be like the largest."""
        largest = self.peaks.max() or 1.0
        return np.where(self.peaks > 0, np.maximum(self.peaks, _LEAST_SCALE * largest), largest)

    def after(self, error: float) -> Excitation:
        """With a new error in the mean. The first one stands for all before it."""
        share = 1 / _MEMORY if self.error else 1.0
        mean = math.hypot(self.error * math.sqrt(1 - share), error * math.sqrt(share))
        return self._replace(error=mean)

    def seeing(self, regressor: Array) -> tuple[Excitation, Array]:
        """With the next regressor, and the indices of those that are due for the test."""
        peaks = np.maximum(self.peaks, np.abs(regressor))
        due = peaks > _GROWTH * self.tested
        seen = Excitation(peaks, np.where(due, peaks, self.tested), self.error)
        return seen, np.flatnonzero(due & (self.peaks > 0))

    def noise_limits(self, inflation: Array) -> Array:
        """The change of each coefficient that the recent errors can explain.

        `inflation` is the factor by which a likeness of the regressors raises its standard error.
        """
        return _SIGNIFICANT * self.error * inflation / np.where(self.peaks > 0, self.peaks, np.inf)


class RegressorTracker(FilterTracker):
    """Track an optimizer that is a fixed, unknown combination of known regressors.

    The regressors may be functions of a nonlinear exosystem's state, or of uneven sample times.
    They need no model. Each step costs the cube of their number.

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, which may change in any way.
    z0 : array_like
        The first iterate, of any shape. The coefficients start as the least that give it.
    regressor : array_like
        The regressors of step 0, as a vector. Scale them to be of like size. With
        ``same_sample=True`` they are those of `z0`, which is held before the first step.
    constraint : optional
        Bounds, linear constraints or a proximal operator, as for `Tracker`.
    drift : float
        The RMS change of each coefficient in a step, in the unit of z.
    noise : float
        The RMS of white noise on the gradient. Without `drift`, it makes the gain fall for ever.
    delay, channel, uncertainty
        The secondary path from the gradient to the tracker, as for `InternalModelPlant`. It must be
        stable. Its states add to the number of regressors in a step's cost. Over a set of channels
        the tracker lowers its gain, and its stability is shown by simulation only.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    See Also
    --------
    Tracker : Run a design, for a motion whose frequencies stay as they are.
    FrequencyTracker : Track the harmonics of a frequency that moves.
    ScheduledTracker : Track harmonics of a measured speed with a table of gains, which C can run.

    Examples
    --------
    >>> import numpy as np
    >>> from imsynth import RegressorTracker
    >>> times = np.cumsum(np.random.default_rng(0).random(200))
    >>> regressors = np.column_stack([np.cos(times), np.sin(times)])
    >>> tracker = RegressorTracker(1, 10, 0.0, regressors[0])
    >>> for now, then in zip(regressors, regressors[1:]):
    ...     z = tracker.step(4 * (tracker.z - now @ [3, -1]), then)
    >>> tracker.coefficients.round(6)
    array([ 3., -1.])
    """

    _signals: ClassVar = {"regressor": 1}
    _needs_signal = True

    @watched("fitting the channels")
    def __init__(
        self,
        mu: float,
        L: float,
        z0: ArrayLike,
        regressor: ArrayLike,
        constraint: Constraint | None = None,
        *,
        drift: float = 0.0,
        noise: float = 0.0,
        delay: DelayLike = 0,
        channel: ChannelLike | None = None,
        uncertainty: WeightLike | None = None,
        progress: bool = True,
    ) -> None:
        start = self._begin(z0, *given_channel(delay, channel, uncertainty, True))
        first = checks.real_vector("regressor", regressor).copy()
        checks.integer("the number of regressors", len(first), limit=MOST_REGRESSORS)
        size = math.hypot(*first)
        if start.any() and not size:
            raise ValueError("z0 must be 0 where the first regressor is 0, since z is linear in it")
        self._shares = first / (size or 1) / (size or 1)
        self._z0 = start.ravel()
        self._excitation = Excitation.of(first)
        self._start(mu, L, first, self._shares, drift, noise)
        self.constraint = constraint

    def step(
        self,
        gradient: ArrayLike | None,
        regressor: ArrayLike,
        *,
        applied: ArrayLike | None = None,
        curvature: float | None = None,
    ) -> Array:
        """Take the gradient at `z` and the next step's regressor, and return the next `z`.

        Bad input raises and changes nothing. Behind a `Channel` with ``same_sample=True`` the z
        that is returned is applied at once, so `regressor` is then that of this sample.

        Parameters
        ----------
        gradient, applied, curvature
            As for `Tracker.step`. Behind a channel, give the gradient as it arrives.
        regressor : array_like
            The regressors of the z that is returned, as many as the tracker started with.
        """
        following = checks.real_vector("regressor", regressor).copy()
        if len(following) != len(self._regressor):
            raise ValueError(
                f"regressor must have {len(self._regressor)} entries, got {len(following)}"
            )
        plan = self._planned(gradient, applied, curvature)
        if self._spread:
            self._spread.watch(self._regressor)
        excitation = self._excitation
        if plan.change is not None:
            excitation = excitation.after(self._error_size(*plan.change))
        seen, due = excitation.seeing(following)
        if not len(due):
            self._advance(plan, following, self._Q)
            self._excitation = seen
            return self.z
        # This is rare, so a copy may do the work, and a failure still changes nothing.
        own = self.copy()
        own._at = self._at._replace(prox=None)
        own._advance(plan, following, self._Q)
        own._excitation = excitation
        v = own._meet(following)
        own._at = own._placed(own.steps, v, self._at.prox)
        vars(self).update(vars(own))
        return self.z

    def _error_size(self, gain: Array, innovation: Array) -> float:
        """The error of z that a gradient shows, at the least curvature."""
        size = float(scipy.linalg.norm(innovation)) / self._mu
        if self._behind is None:
            return size
        # A channel has its own unit, so go by how far the correction moves z.
        return size * self._middle() * math.hypot(*(gain * self._excitation.peaks))

    def _scales(self) -> Array:
        return self._excitation.scales

    def _motion_scale(self) -> float:
        return float(self._excitation.peaks.max())

    def _meet(self, regressor: Array) -> Array:
        """Take the present regressor, and drop the noise that it would wake. Return v."""
        before = self._excitation
        self._excitation, due = before.seeing(regressor)
        if len(due):
            limits = before.noise_limits(self._of_coefficients.inflation())[due]
            first = np.outer(self._shares[due], self._z0)
            unmoved = np.linalg.norm(self._coefficients[due] - first, axis=1) < limits
            # The first coefficients are z0 over the first regressor. If that was tiny, they are
            # no better than noise themselves, and the bound that rests on them is given up.
            thrown = np.abs(self._shares * regressor)[due] * self._z0.any() > _THROWN
            thrown &= np.linalg.norm(self._coefficients[due], axis=1) < limits
            first[thrown] = 0
            if (dropped := unmoved | thrown).any():
                self._coefficients[due[dropped]] = first[dropped]
                self._P = self._P.forgetting(due[dropped])
            if thrown.any():
                self._P = self._P._replace(root_bound=math.inf)
        return super()._meet(regressor)

    def _state(self) -> dict[str, Array]:
        state = {**super()._state(), "excitation": np.hstack(self._excitation)}
        if self._channel.same_sample:
            # That of the z which is held. It is no longer among the inputs of `system`.
            state["regressor"] = self._regressor.copy()
        return state

    def _set_state(self, state: Mapping[str, Array]) -> None:
        super()._set_state(state)
        self._regressor = state.get("regressor", self._regressor)
        peaks, tested = state["excitation"][:-1].reshape(2, -1)
        self._excitation = Excitation(peaks, tested, float(state["excitation"][-1]))

    def _regressor_from(self, further: dict[str, Array]) -> Array:
        return further.get("regressor", self._regressor)

    def _step_system(self, gradient: Array | None, further: dict[str, Array]) -> None:
        self.step(gradient, further["regressor"])

    def _settings(self) -> dict[str, Any]:
        return {
            "kind": "regressor",
            "dt": 0.0 if self._dt is True else self._dt,
            "shares": self._shares.copy(),
            "z0": self._z0.copy(),
        }

    @classmethod
    def resume(cls, saved: Snapshot, constraint: Constraint | None = None) -> RegressorTracker:
        """Return a tracker that stands where a snapshot was taken.

        Parameters
        ----------
        saved : dict, str or path
            What `snapshot` returned, or the file that `save` wrote.
        constraint : optional
            A constraint as for `Tracker`, in place of the one that the snapshot holds. A
            proximal operator is not saved, so it must be given again.
        """

        def build(fields: Fields, **common: Any) -> RegressorTracker:
            tracker = cls(regressor=fields.array("regressor"), **common)
            if fields.version > 2:
                tracker._dt = fields.sample_time()
                tracker._shares = fields.array("shares", tracker._shares.shape)
                tracker._z0 = fields.array("z0", tracker._z0.shape)
            else:
                # The first coefficients were not saved, so none may ever go back to them.
                never = np.full(len(tracker._shares), 1e200)
                tracker._excitation = tracker._excitation._replace(tested=never)
            return tracker

        return cls._resumed(saved, "regressor", build, constraint)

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
        """As `Tracker.system`, with the present step's regressors as the inputs ``phi[i]``.

        Parameters
        ----------
        constraint_at, lost_at, dt, inputs, outputs, name
            As for `Tracker.system`.

        Returns
        -------
        control.NonlinearIOSystem
            It runs a copy, and leaves this tracker as it is.
        """
        further = {"regressor": signals("phi", len(self._regressor))}
        return self._system(further, constraint_at, lost_at, dt, (inputs, outputs, name))

    def __repr__(self) -> str:
        return (
            f"<RegressorTracker of {len(self._regressor)} regressors at step {self.steps}, "
            f"z of shape {self._at.v.shape}>"
        )
