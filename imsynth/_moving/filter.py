"""One filter for an optimizer that is linear in known regressors. Its front ends supply those."""

from __future__ import annotations

import abc
import copy
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg.blas
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn
from .._base.saving import read_system, system_fields
from .._base.systems import Matrices
from .._channel.cover import Cover
from .._channel.saved import NEWEST_SNAPSHOT, channel_fields, read_channel, snapshot_version
from .._model.constraint import Constraint
from .._model.multiplier import static_multiplier_rate
from .._tracking.divergence import GrowthWatch
from .._tracking.online import NamedStateTracker
from .._tracking.snapshot import Fields, Snapshot
from .covariance import KNOWN, UNCERTAIN, ChannelState, Correction, Covariance, Predictor

# Beyond a relative distance of 1 a member's phase can be off by 90 degrees, and no gain is small
# enough. The disk drives and the transmission diverged from about this distance on.
_MOST_SPREAD = 0.75
# Regressors are analysed in blocks of this length, and a frequency counts with this fraction of
# power.
_BLOCK = 256
_LEAST_POWER = 0.02

_SNAPSHOT_VERSION = 3
# What stands for infinity in a system's state, and stood for it in snapshots of version 2.
_INFINITE = 1e300
_SINCE_VERSION_3 = ("excitation", "presence")
# The first P stands for coefficients this many times the noise or the drift, so it is no prior.
_DIFFUSE = 1e5


class Spread:
    """The members' largest distance from the nominal model, over its gain, at each frequency."""

    def __init__(self, cover: Cover) -> None:
        self._angles = cover.members.grid(1.0, cover.poles)
        self._values = cover.widths(self._angles)
        self._recent: list[Array] = []
        self._has_warned = False

    def check(self, angles: Array, scale: float = 1.0, unit: str = "rad/sample") -> None:
        """Warn, once, about frequencies in rad/sample. `scale` is the angle of one `unit`."""
        if self._has_warned or not len(angles):
            return
        folded = np.abs((angles + math.pi) % (2 * math.pi) - math.pi)
        values = np.interp(folded, self._angles, self._values)
        if values.max() > _MOST_SPREAD:
            self._has_warned = True
            warn(
                f"at {folded[values.argmax()] / scale:.4g} {unit}, the channels differ from their "
                f"nominal model by {values.max():.0%} of its gain, so the tracker may diverge if "
                "it stays there; leave that frequency out, or narrow the set",
                GuaranteeWarning,
            )

    def watch(self, regressor: Array) -> None:
        """The same for regressors, whose frequencies are found from the last few of them."""
        self._recent = [*self._recent, regressor]
        if len(self._recent) < _BLOCK:
            return
        block = np.array(self._recent) * np.hanning(_BLOCK)[:, None]
        self._recent = []
        powers = np.abs(np.fft.rfft(block, axis=0)) ** 2
        strong = np.any(powers > _LEAST_POWER * powers.sum(axis=0), axis=1)
        self.check(2 * math.pi * np.fft.rfftfreq(_BLOCK)[strong])


class Plan(NamedTuple):
    """A step that is worked out but not yet taken.

    The coefficients gain the outer product of the two vectors in `change`, which is None for a lost
    sample. `share` is the part of the second that they account for.
    """

    P: Covariance
    change: tuple[Array, Array] | None
    share: float
    behind: ChannelState | None
    passing: Array | None
    watch: GrowthWatch | None


class FilterTracker(NamedStateTracker):
    """z = regressor @ coefficients, with the coefficients corrected by each gradient."""

    _behind: ChannelState | None
    _spread: Spread | None = None
    _channel_text = ""

    def _start(
        self, mu: float, L: float, regressor: Array, shares: Array, drift: float, noise: float
    ) -> None:
        """Begin from the coefficients `shares` times z0."""
        self._mu, self._L = self._curvatures = checks.curvatures(mu, L)
        self._drift = checks.not_negative("drift", drift)
        self._noise = checks.not_negative("noise", noise)
        self._q = static_multiplier_rate(self._L / self._mu, 1)
        # With this r, a coefficient's steady gain is drift / noise, the best at every curvature.
        noise_in_z = self._noise / math.sqrt(self._mu * self._L)
        size = float(np.linalg.norm(regressor)) or 1.0
        self._unit = _DIFFUSE * max(self._drift, noise_in_z / size) or 1.0
        self._Q = (self._drift / self._unit) ** 2
        self._r = (noise_in_z / self._unit) ** 2
        self._regressor = regressor
        self._coefficients = np.outer(shares, self._at.v)
        self._P = Covariance(np.eye(len(regressor)), 1.0)
        self._behind = None
        if self._channel.same_sample or not self._channel.is_direct:
            self._use_channel(self._channel.weight)

    def _use_channel(self, weight: Matrices | None) -> None:
        """Start the filter for the channel. A set of channels has a `weight`."""
        delay = self._channel.relative_degree
        if weight:
            self._predictor = Predictor(self._channel.channels.path(weight), UNCERTAIN, delay)
            self._spread = Spread(self._channel.cover)
        else:
            self._predictor = Predictor(self._nominal, KNOWN, delay)
        P, self._behind = self._predictor.first(self._regressor, self._at.v.size)
        self._P = P._replace(root_bound=math.inf) if weight else P
        fields = {**channel_fields(self._channel), "weight": weight and system_fields(weight)}
        self._channel_text = json.dumps(fields)

    @property
    def coefficients(self) -> Array:
        """A copy of the estimate, with one leading axis for the regressors."""
        return self._coefficients.reshape(-1, *self._at.v.shape).copy()

    @property
    def error_bound(self) -> float:
        """This, times the norm of the first error of `coefficients`, bounds the norm of z - z*.

        It holds for every objective of the class, if the optimizer is the regressors times constant
        coefficients and the gradient is exact. A known channel must have started at rest. It stops
        near 1e-11, to allow for rounding. With `adapt` it covers any frequency in the band, and is
        loose. It is infinite over a set of channels, once another z has been applied, once too
        many samples have been lost behind a channel, and once the loop is found to diverge. With
        ``same_sample=True`` the channel starts with `z0`, a sample before the first step.
        """
        return self._of_coefficients.bound(self._regressor)

    @property
    def _of_coefficients(self) -> Covariance:
        return self._P.marginal(len(self._regressor))

    def _scales(self) -> Array:
        """The size of each regressor."""
        return np.ones(len(self._regressor))

    def _correction(self, gradient: Array | None) -> tuple[Correction, ChannelState | None]:
        """What a flat gradient changes. The gain is for gradients over m."""
        P = self._P
        regressor = self._regressor
        scales = self._scales()
        r = self._of_coefficients.safe_r(regressor, self._r, scales)
        if behind := self._behind:
            return self._predictor.corrected(P, behind, regressor, scales, gradient, r, self._q)
        if gradient is None:
            return Correction(P), None
        gain = P.gain(regressor, r)
        informed = P.informed(regressor, r, self._q)
        return Correction(informed, -gain, gradient, float(gain @ regressor)), None

    def _planned(
        self, gradient: ArrayLike | None, applied: ArrayLike | None, curvature: float | None
    ) -> Plan:
        """All that the gradient will change. Nothing changes yet."""
        w, passing, is_overruled, watch, diverges = self._conditioned(gradient, applied, curvature)
        with np.errstate(all="ignore"):
            (P, gain, innovation, share), behind = self._correction(w)
        if is_overruled or diverges:
            # If overruled, the gradient's unknown part scales with the error of the applied z.
            P = P._replace(root_bound=math.inf)
        if gain is None or innovation is None:
            return Plan(P, None, share, behind, passing, watch)
        change = gain[: len(self._regressor)] / self._middle(), innovation
        return Plan(P, change, share, behind, passing, watch)

    def _advance(self, plan: Plan, regressor: Array, Q: float, moved: float = 0.0) -> None:
        """Take a step. All that can fail comes before the first change."""
        with np.errstate(all="ignore"):
            v = regressor @ self._coefficients
            if plan.change is not None:
                gain, innovation = plan.change
                v += (regressor @ gain) * innovation
            if not (np.isfinite(v).all() and math.isfinite(regressor @ regressor)):
                raise ValueError(
                    "the step would overflow: the gradient or the regressor is too large"
                )
        P = plan.P.aged(Q, self._r, self._scales(), moved)
        self._move_to(v, plan.passing, plan.watch)
        if plan.change is not None:
            scipy.linalg.blas.dger(1.0, innovation, gain, a=self._coefficients.T, overwrite_a=True)
        self._P = P
        self._behind = plan.behind
        self._regressor = regressor

    # Saving, and the form for python-control

    def _state(self) -> dict[str, Array]:
        state = {
            "coefficients": self.coefficients,
            "factor": self._P.factor.copy(),
            "reach": np.array(self._P.root_bound),
        }
        if self._behind is not None:
            parts = {**self._behind._asdict(), "passing": self._passing}
            state |= {name: np.array(part) for name, part in parts.items()}
        return state

    def _set_state(self, state: Mapping[str, Array]) -> None:
        self._coefficients = np.array(state["coefficients"], order="C").reshape(
            self._coefficients.shape
        )
        root_bound = float(state["reach"])
        self._P = Covariance(state["factor"], root_bound if root_bound < _INFINITE else math.inf)
        if self._behind is not None:
            self._behind = ChannelState(*(state[name] for name in ChannelState._fields))
            self._set_passing(state["passing"])

    @abc.abstractmethod
    def _settings(self) -> dict[str, Any]:
        """What `resume` needs to build the tracker again."""

    def snapshot(self) -> dict[str, Any]:
        """Return all that `resume` needs to continue to the bit.

        Returns
        -------
        dict
            Arrays, numbers and text, as docs/file-format.md lists them.
        """
        common = {"mu": self._mu, "L": self._L, "drift": self._drift, "noise": self._noise}
        scaled = {
            "scaled": np.array([self._unit, self._Q, self._r]),
            "regressor": self._regressor.copy(),
        }
        return {
            "version": snapshot_version(self._channel, _SNAPSHOT_VERSION),
            **self._settings(),
            **common,
            **scaled,
            **({"channel": self._channel_text} if self._channel_text else {}),
            **self._state(),
            **self._position_fields(),
        }

    @classmethod
    def _resumed(
        cls, saved: Snapshot, kind: str, build: Callable[..., Self], constraint: Constraint | None
    ) -> Self:
        """`build` takes the fields, and the arguments that both front ends have."""
        fields = Fields(saved, NEWEST_SNAPSHOT, kind)
        common = {name: float(fields.array(name, ())) for name in ("mu", "L", "drift", "noise")}
        with fields.taking("z"):
            tracker = build(fields, z0=np.zeros_like(fields.array("z")), **common)
        if "channel" in fields or "estimate" in fields:
            with fields.taking("channel"):
                tracker._resume_channel(fields.text("channel", ".+"))
        state = tracker._state()
        for name, now in state.items():
            if name == "doubt":
                state[name] = fields.optional(name, now)
            elif fields.version > 2 or name not in _SINCE_VERSION_3:
                state[name] = fields.array(name, now.shape, may_be_infinite=name == "reach")
        tracker._set_state(state)
        tracker._unit, tracker._Q, tracker._r = fields.array("scaled", (3,)).tolist()
        tracker._regressor = fields.array("regressor", tracker._regressor.shape)
        tracker._resume_position(fields, constraint)
        return tracker

    def _resume_channel(self, text: str) -> None:
        try:
            fields = json.loads(text)
            self._channel = read_channel(fields)
            weight = fields["weight"] and read_system("the weight", fields["weight"])
        except (KeyError, IndexError) as error:
            raise ValueError(f"the channel lacks {error}") from error
        self._nominal = self._channel.matrices.in_c_order()
        self._watch = GrowthWatch(len(self._nominal.A))
        self._use_channel(weight)

    def copy(self) -> Self:
        """Return a tracker that steps by itself from here. It shares only the constraint."""
        own = super().copy()
        own._spread = copy.copy(self._spread)
        return own

    @property
    def system_state(self) -> Array:
        """The initial state with which `system` continues from here."""
        # python-control's arithmetic would turn an infinite `root_bound` into NaN.
        return np.minimum(super().system_state, _INFINITE)

    def _load(self, state: Array, further: dict[str, Array]) -> Array:
        self._unpack(state)
        return self._meet(self._regressor_from(further))

    def _meet(self, regressor: Array) -> Array:
        """Take the present regressor, and return v."""
        self._regressor = regressor
        return (regressor @ self._coefficients).reshape(self._at.v.shape)

    @abc.abstractmethod
    def _regressor_from(self, further: dict[str, Array]) -> Array:
        """The present regressor, from the further inputs of `system`."""
