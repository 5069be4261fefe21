"""Tracking harmonics of a frequency that moves, whether it is measured or not."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, cast

import control
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import angle_per
from .._base.checks import Array, SampleTime, Unit
from .._base.progress import watched
from .._base.systems import Matrices
from .._channel.building import WeightLike
from .._channel.channel import ChannelLike, DelayLike, given_channel
from .._loop.loop import as_wired
from .._model.constraint import Constraint
from .._tracking.snapshot import Fields, Snapshot
from .._tracking.step_times import ConstraintAt
from .filter import FilterTracker
from .gain_table import Orders
from .schedule import Schedule
from .scheduled_tracker import ScheduledTracker
from .shaft import (
    DEFAULT_Q,
    DEFAULT_R,
    LEAP,
    SHAFT_SIGNALS,
    Lock,
    Observation,
    Presence,
    Shaft,
    wrapped,
)
from .speed_condition import fades_of, speed_condition
from .table_design import TableDesign

_TURN = 2 * math.pi
_BAND = 1.5
# With adapt=True and only the noise set: the drift, as a fraction of the amplitude.
_DRIFT_FRACTION = 1e-4
_MOST_SCHEDULED = 32


class FrequencyTracker(FilterTracker):
    """Track chosen orders of a frequency that moves, as a motor's speed or the mains do.

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, which may change in any way.
    z0 : array_like
        The first iterate, of any shape. With order 0 it is the constant's first coefficient.
    frequency : float
        The first frequency. A measured one may be 0, negative or above Nyquist.
    orders : array_like
        The multiples of the angle that the optimizer holds, such as [0, 1, 3]; 0 is a constant.
    adapt : bool
        Whether to estimate the frequency from the gradients.
    unit : {"rad/sample", "rad/s", "Hz"}
        That of every frequency, here and in `step`. Angles are in radians.
    dt : float or True
        The sample time in seconds, which the last two units need.
    phase : float
        The angle at step 0.
    band : (float, float), optional
        With `adapt`, where the frequency may lie. By default, within a factor 1.5 of the first.
    constraint : optional
        Bounds, linear constraints or a proximal operator, as for `Tracker`.
    drift, noise : float
        As for `RegressorTracker`. With `adapt`, a drift of 0 is replaced by one that lets it lock.
    delay, channel, uncertainty
        The secondary path, as for `RegressorTracker`.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    See Also
    --------
    Tracker : Run a design, for a motion whose frequencies stay as they are.
    ScheduledTracker : Track harmonics of a measured speed with a table of gains, which C can run.
    RegressorTracker : Track a combination of any known signals.

    Examples
    --------
    >>> import numpy as np
    >>> from imsynth import FrequencyTracker
    >>> tracker = FrequencyTracker(1, 10, 0.0, 48, orders=[1], adapt=True, unit="Hz", dt=1e-3)
    >>> for k in range(2000):
    ...     z = tracker.step(4 * (tracker.z - np.sin(2 * np.pi * 50 * k * 1e-3)))
    >>> round(tracker.frequency, 6)
    50.0
    """

    _signals = SHAFT_SIGNALS

    @watched("fitting the channels")
    def __init__(
        self,
        mu: float,
        L: float,
        z0: ArrayLike,
        frequency: float,
        orders: ArrayLike,
        adapt: bool = False,
        *,
        unit: Unit = "rad/sample",
        dt: SampleTime = True,
        phase: float = 0.0,
        band: Sequence[float] | None = None,
        constraint: Constraint | None = None,
        drift: float = 0.0,
        noise: float = 0.0,
        delay: DelayLike = 0,
        channel: ChannelLike | None = None,
        uncertainty: WeightLike | None = None,
        progress: bool = True,
    ) -> None:
        start = self._begin(z0, *given_channel(delay, channel, uncertainty, checks.sample_time(dt)))
        self._orders = Orders(orders)
        if 0 in self._orders.values and self._channel.is_exact and self._channel.blocks(1):
            raise ValueError(
                "the channel has a zero at frequency 0, so the tracker never sees a constant; "
                "leave order 0 out"
            )
        self._unit_name = unit
        self._scale = angle_per(unit, self._dt)
        speed = self._scale * checks.real("frequency", frequency)
        # With same_sample, the first step returns the z of step 0, so z0 is a step older.
        self._shaft = Shaft(speed, checks.real("phase", phase) - speed * self._channel.same_sample)
        self._phases = self._orders.values * self._shaft.angle
        self._lock = Lock()
        self._presence = Presence(self._shaft.speed)
        if not isinstance(adapt, bool | np.bool_):
            raise TypeError(f"adapt must be True or False, got {adapt!r:.60}")
        if band is not None and not adapt:
            raise ValueError("band bounds an estimated frequency, so it needs adapt=True")
        self._band = self._checked_band(band) if adapt else None
        first = self._orders.regressor(self._phases)
        self._start(mu, L, first, self._orders.shares(self._shaft.angle), drift, noise)
        if adapt and not (self._drift or self._noise):
            self._Q = DEFAULT_Q
            self._r = DEFAULT_R
        if adapt and start.any() and 0 not in self._orders.values:
            # The bound on the turning coefficients needs them to start at 0.
            self._P = self._P._replace(root_bound=math.inf)
        self.constraint = constraint

    def _checked_band(self, band: Sequence[float] | None) -> Array:
        """In rad/sample."""
        if not len(self._orders.turning):
            raise ValueError("adapt=True needs an order above 0, to find the frequency from")
        nyquist = math.pi / self._orders.turning.min()
        ends = np.array([self._shaft.speed / _BAND, min(self._shaft.speed * _BAND, nyquist)])
        ends = ends if band is None else self._scale * checks.real_vector("band", band)
        if not (
            len(ends) == 2 and 0 < ends[0] <= self._shaft.speed <= ends[1] <= nyquist * (1 + 1e-12)
        ):
            raise ValueError(
                "adapt=True needs 0 < band[0] <= frequency <= band[1] <= "
                f"{nyquist / self._scale:.9g} {self._unit_name}, "
                f"got the frequency {self.frequency:g}"
                + ("" if band is None else f" and the band {band}")
            )
        return ends

    @property
    def frequency(self) -> float:
        """The frequency that it follows, as measured or estimated, in the tracker's unit."""
        return float(self._shaft.speed / self._scale)

    @property
    def phase(self) -> float:
        """The angle that `z` belongs to, in radians from -pi to pi."""
        return wrapped(self._shaft.angle)

    @property
    def error_bound(self) -> float:
        """This, times the norm of the first error of `coefficients`, bounds the norm of z - z*.

        It is as for `RegressorTracker`. It is also infinite while a reading is held back, once one
        has been held back behind a channel, and once a speed has been discarded.
        """
        return math.inf if self._shaft.is_held or self._shaft.is_wary else super().error_bound

    def step(
        self,
        gradient: ArrayLike | None,
        frequency: float | None = None,
        phase: float | None = None,
        *,
        applied: ArrayLike | None = None,
        curvature: float | None = None,
    ) -> Array:
        """Take the gradient at `z`, and return the next `z`.

        Bad input raises and changes nothing. A lone reading of the frequency or the phase that
        is far from its neighbours is discarded, and costs a lost sample. So a large jump that is
        real is followed one step late, and the angle that was missed is then made up.

        Behind a `Channel` with ``same_sample=True`` the z that is returned is applied at once. So
        `phase` is then the angle at this sample, and `frequency` leads from the last one to this.

        Parameters
        ----------
        gradient, applied, curvature
            As for `Tracker.step`. Behind a channel, give the gradient as it arrives.
        frequency : float, optional
            The frequency from this step to the next. By default, the last one, or the estimate.
        phase : float, optional
            In its place, the angle at the next step, wrapped or not.
        """
        # Before the first reading, the speed is only the user's guess.
        leap = LEAP if self.steps else math.pi
        shaft, turn = self._shaft.after(frequency, phase, self._scale, gradient is None, leap=leap)
        if gradient is not None and (self._shaft.is_held or turn != shaft.speed):
            # It was taken at a z whose angle was in doubt.
            self._checked(gradient)
            gradient = None
        plan = self._planned(gradient, applied, curvature)
        if self._shaft.is_held and self._behind:
            # The gradient at that z is still on its way.
            plan = plan._replace(P=plan.P._replace(root_bound=math.inf))
        speed = self._shaft.speed
        Q = self._Q
        lock = self._lock
        presence = self._presence
        if self._band is not None and plan.change is not None:
            speed, Q, lock, presence = self._adapted(*plan.change, plan.share, self._band)
        moved = 0.0
        if self._band is not None and phase is None:
            # A frequency that is given replaces the estimate, and is not doubted.
            turn = speed if frequency is None else self._scale * float(frequency)
            shaft = Shaft(turn, wrapped(self._shaft.angle + turn))
            if frequency is None:
                # Any frequency in the band may be the true one, and would turn the coefficients.
                farthest = float(np.abs(self._band - speed).max())
                moved = min(2.0, self._orders.turning.max() * farthest)
        phases = self._phases_at(shaft.angle, turn)
        if self._spread:
            self._spread.check(self._orders.values * shaft.speed, self._scale, self._unit_name)
        self._advance(plan, self._orders.regressor(phases), Q, moved)
        self._shaft = shaft
        self._phases = phases
        self._lock = lock
        self._presence = presence
        return self.z

    def _phases_at(self, angle: float, turn: float) -> Array:
        """A whole order follows the angle. Any other has to count the turns."""
        orders = self._orders.values
        return np.where(orders % 1 == 0, orders * angle, (self._phases + orders * turn) % _TURN)

    def _adapted(
        self, gain: Array, w: Array, share: float, band: Array
    ) -> tuple[float, float, Lock, Presence]:
        """The new frequency, the Q for this step, and the loop's state."""
        with np.errstate(all="ignore"):
            phase_error, power = self._orders.phase_error(self._coefficients, gain, w)
            heard = float(w @ w) / len(w)
            corrected = heard * self._orders.power(gain[:, None])
        if not math.isfinite(phase_error + power + corrected):
            raise ValueError("the step would overflow: the gradient is too large")
        bandwidth = share * self._mu / self._middle() / len(gain)
        lock = self._lock.after(phase_error, bandwidth)
        seen = Observation(phase_error, bandwidth, power, corrected, heard)
        presence = self._presence.after(self._shaft.speed, seen)
        loop_gain = lock.share(bandwidth, self._shaft.speed * self._orders.turning.min())
        speed = self._shaft.speed + presence.weight * loop_gain * phase_error
        speed += (1 - presence.weight) * bandwidth * (presence.home - self._shaft.speed)
        if self._drift or self._noise:
            # With only the noise set, the drift is a fraction of the tone, or of what is left of
            # it.
            tone_power = max(power, heard / (self._mu * self._L))
            Q = self._Q or tone_power * (_DRIFT_FRACTION / self._unit) ** 2
        else:
            Q = self._Q * lock.process_noise_scale
        if self._lock.is_warm and self._presence.sets_in(seen):
            # The gain has fallen in the silence, so the filter starts over, as it did at first.
            Q = 1.0
            lock = Lock()
            speed = presence.home
        return min(max(speed, float(band[0])), float(band[1])), Q, lock, presence

    def frozen(self) -> control.StateSpace:
        """The linear algorithm that it would be if the frequency and the gain stayed as they are.

        It is for Bode and pole-zero plots, and for `analyze`. It leaves out the constraint and the
        estimation of the frequency. Like a design's algorithm, it takes the gradient as it arrives.

        Returns
        -------
        StateSpace
            From the gradient to z, in positive feedback.
        """
        count = len(self._regressor)
        gain = self._correction(np.zeros(self._at.v.size))[0].gain
        assert gain is not None
        S = self._orders.rotation(self._orders.values * self._shaft.speed)
        A = S
        B = S @ self._orders.rotation(self._phases) @ gain[:count] / self._middle()
        C = self._orders.regressor(0 * self._phases)
        if self._behind is not None:
            model = self._predictor.model
            B = np.append(B, gain[count:])
            A = scipy.linalg.block_diag(S, model.A)
            A[:, count:] -= np.outer(B, model.C)
            C = np.pad(C, (0, len(model.A)))
        frozen = Matrices.strictly_proper(A, B, C).system(self._dt, "G", "w", "z")
        return as_wired(frozen, self._channel)

    @watched("scheduling")
    def scheduled(
        self, low: float, high: float, *, hold_steps: int = 20_000, progress: bool = True
    ) -> ScheduledTracker:
        """Design a table of gains over a range of speeds, for a tracker that C can run.

        Its gains are steady ones, for this tracker's `drift` and `noise`. The noise is taken to be
        that on the gradient as it arrives, where a sensor adds it. With no noise, the gains are as
        high as the certificate allows.

        Parameters
        ----------
        low, high : float
            The ends of the range, in the tracker's unit.
        hold_steps : int
            Where an order cannot be tracked, it first keeps what it has learned for so many steps,
            since the speed may be passing through. It then fades out in about 2,000 more.
        progress : bool
            Whether to show progress once the work has taken two seconds.

        Returns
        -------
        ScheduledTracker
            It starts from this tracker's coefficients, speed and constraint.

        Raises
        ------
        InfeasibleError
            If no order can be tracked at any speed of the range.

        Examples
        --------
        >>> from imsynth import FrequencyTracker
        >>> shaft = FrequencyTracker(1, 2, 0.0, 0.5, [1, 3], drift=1e-3, noise=0.1)
        >>> [(fade.order, fade.reason) for fade in shaft.scheduled(0.5, 1.2).fades]
        [(3.0, 'it meets the Nyquist frequency')]
        """
        if not checks.real("low", low) < checks.real("high", high):
            raise ValueError(f"low must be below high, got {low:g} and {high:g}")
        hold_steps = checks.integer("hold_steps", hold_steps, limit=10**9)
        if self._band is not None:
            raise ValueError("a schedule needs a measured speed, so it cannot have adapt=True")
        if self._noise and not self._drift:
            raise ValueError(
                "a schedule has steady gains, which are 0 if nothing drifts; give the tracker a "
                "drift= beside its noise="
            )
        orders = self._orders
        checks.integer(
            "the number of a schedule's orders", len(orders.values), limit=_MOST_SCHEDULED
        )
        ends = self._scale * low, self._scale * high
        if max(np.abs(ends)) > math.pi * (1 + 1e-9):
            raise ValueError(
                f"the range must lie within the Nyquist frequency, {math.pi / self._scale:g} "
                f"{self._unit_name}, got {low:g} to {high:g}; check unit="
            )
        ratio = self._drift / self._noise if self._noise else math.inf
        condition = speed_condition(self._channel, self._mu, self._L)
        table, reasons, proofs = TableDesign(orders, condition, *ends, ratio).designed(self._dt)
        fades = fades_of(orders, table.speeds() / self._scale, reasons)
        setting = self._channel, self._mu, self._L, self._unit_name, self._dt
        phasors = np.tensordot(orders.rotation(self._phases), self.coefficients, 1)
        tracker = ScheduledTracker(
            Schedule(table, *setting, fades, hold_steps, proofs),
            phasors,
            self._shaft.speed,
            self._shaft.angle,
        )
        tracker.constraint = self.constraint
        return tracker

    def _state(self) -> dict[str, Array]:
        turning = np.array([self._shaft.speed, self._shaft.angle, *self._lock])
        return {
            **super()._state(),
            "turning": turning,
            "presence": np.array(self._presence),
            "phases": self._phases.copy(),
            "doubt": np.array(self._shaft[2:], float),
        }

    def _set_state(self, state: Mapping[str, Array]) -> None:
        super()._set_state(state)
        speed, angle, *lock = state["turning"].tolist()
        self._shaft = Shaft(speed, angle, *state["doubt"].tolist())
        self._lock = Lock(*lock)
        self._phases = state["phases"]
        self._presence = Presence(*state["presence"].tolist())

    def _settings(self) -> dict[str, Any]:
        band = np.zeros(2) if self._band is None else self._band.copy()
        dt = 0.0 if self._dt is True else self._dt
        return {
            "kind": "frequency",
            "orders": self._orders.values.copy(),
            "unit": self._unit_name,
            "dt": dt,
            "band": band,
        }

    @classmethod
    def resume(cls, saved: Snapshot, constraint: Constraint | None = None) -> FrequencyTracker:
        """Return a tracker that stands where a snapshot was taken.

        Parameters
        ----------
        saved : dict, str or path
            What `snapshot` returned, or the file that `save` wrote.
        constraint : optional
            A constraint as for `Tracker`, in place of the one that the snapshot holds. A
            proximal operator is not saved, so it must be given again.
        """

        def build(fields: Fields, **common: Any) -> FrequencyTracker:
            unit = cast(Unit, fields.text("unit", ".+"))
            dt = fields.sample_time()
            tracker = cls(frequency=0, orders=fields.array("orders"), unit=unit, dt=dt, **common)
            band = fields.array("band", (2,))
            tracker._band = band if band.any() else None
            tracker._presence = Presence(float(fields.array("turning", (5,))[0]))
            return tracker

        return cls._resumed(saved, "frequency", build, constraint)

    def system(
        self,
        constraint_at: ConstraintAt | None = None,
        lost_at: Callable[[int], bool] | None = None,
        *,
        measured: Literal["frequency", "phase"] = "frequency",
        inputs: str = "w",
        outputs: str = "z",
        name: str = "algorithm",
    ) -> control.NonlinearIOSystem:
        """As `Tracker.system`, with one more input unless it adapts.

        Parameters
        ----------
        constraint_at, lost_at, inputs, outputs, name
            As for `Tracker.system`.
        measured : {"frequency", "phase"}
            The name and the meaning of that input. ``frequency`` leads from the present step to the
            next, and ``phase`` is the angle at the present step. With ``same_sample=True``, the
            frequency is that from the last step to the present one.

        Returns
        -------
        control.NonlinearIOSystem
            It runs a copy, and leaves this tracker as it is.
        """
        checks.choice("measured", measured, ("frequency", "phase"))
        further: dict[str, list[str]] = {measured: [measured]} if self._band is None else {}
        return self._system(further, constraint_at, lost_at, True, (inputs, outputs, name))

    def _regressor_from(self, further: dict[str, Array]) -> Array:
        if "phase" in further:
            # The last step guessed this angle from the speed before; correct both.
            before = self._shaft._replace(angle=self._shaft.angle - self._shaft.speed)
            self._shaft, turn = before.after(None, further["phase"][0], self._scale, False)
            self._phases = self._phases_at(self._shaft.angle, turn - before.speed)
        return self._orders.regressor(self._phases)

    def _step_system(self, gradient: Array | None, further: dict[str, Array]) -> None:
        readings = {name: values[0] for name, values in further.items()}
        # The present angle is that of the z which a step returns only if that is applied at once.
        phase = readings.get("phase") if self._channel.same_sample else None
        self.step(gradient, readings.get("frequency"), phase)

    def __repr__(self) -> str:
        return (
            f"<FrequencyTracker of orders {', '.join(f'{o:g}' for o in self._orders.values)} at "
            f"{self.frequency:.6g} {self._unit_name}, step {self.steps}, "
            f"z of shape {self._at.v.shape}>"
        )
