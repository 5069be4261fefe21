"""The online form of a linear algorithm, and which certificates let it take a constraint."""

from __future__ import annotations

import copy
import functools
import hashlib
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.channel_set import same_matrices
from .._base.checks import Array, SampleTime
from .._base.errors import DivergenceWarning, FileFormatError, GuaranteeWarning, warn
from .._base.systems import Matrices, rest_states
from .._certificate.matrix import MatrixCertificate
from .._certificate.robust import RobustCertificate
from .._channel.saved import NEWEST_SNAPSHOT
from .._loop.loop import Algorithm, Loop, Result, is_result
from .._model.constraint import Constraint, Prox
from .._model.plant import channel_of
from .._proof.prover import multiplier_of
from .._proof.repetitive_proof import defining_arrays
from .online import OnlineTracker, setup_of
from .snapshot import Fields, Snapshot
from .step_times import ConstraintAt

_CHUNK = 2**13
# Rounding scatters a repeated pole on the unit circle by up to this much.
_MARGINAL = 1e-4

_ANALYZE = "analyze(G, mu, L, plant, constrained=True)"
_REMEDY = (
    f"Design with ConvexSynthesizer(mu, L, constrained=True), or certify this one by {_ANALYZE}"
)


class Tracker(OnlineTracker):
    """Run an algorithm in your own loop, one gradient a step.

    Parameters
    ----------
    G : Design, Analysis, StateSpace or TransferFunction
        The algorithm. With a delay or a channel, give `step` the gradient as it arrives.
    z0 : array_like
        The first iterate, of any shape; for a matrix controller, an entry for each output. The
        tracker starts at rest: it stays on `z0` while the gradient is zero. An algorithm with no
        pole at 1 cannot rest, and only starts there.
    constraint : pair, Bounds, LinearConstraint, list, function or object, optional
        The bounds (lower, upper), each a number, an array or None. Or a `scipy.optimize.Bounds`, a
        `scipy.optimize.LinearConstraint` on the flattened z, or a list of those and bounds. Or the
        proximal operator of any convex term, as a function ``prox(v, step)`` or an object with such
        a ``.prox``. The first iterate is then the prox of `z0`. G must have a certificate with no
        lags, or be a design with a `descent`, which then takes over for good.

    See Also
    --------
    Design.tracker : The same, as a method of the design.
    FrequencyTracker : Track the harmonics of a frequency that moves.
    ScheduledTracker : Track harmonics of a measured speed with a table of gains, which C can run.
    RegressorTracker : Track a combination of any known signals.
    SelfTuningTracker : Track a motion that nobody knows, by learning it.

    References
    ----------
    R. Hanus, M. Kinnaert and J.-L. Henrotte, "Conditioning technique, a general anti-windup and
    bumpless transfer method", Automatica 23(6), 1987.

    Examples
    --------
    >>> from imsynth import Tracker, analyze, gradient_descent
    >>> tracker = Tracker(gradient_descent(1, 3), [0.0, 0.0])
    >>> tracker.step(2 * (tracker.z - [1, 5]))
    array([1., 5.])
    >>> limited = Tracker(analyze(gradient_descent(1, 3), 1, 3), [0.0, 0.0], constraint=(-2, 2))
    >>> limited.step(2 * (limited.z - [1, 5]))
    array([1., 2.])
    """

    def __init__(self, G: Algorithm, z0: ArrayLike, constraint: Constraint | None = None) -> None:
        loop = Loop.of(G)
        self._size = size = loop.size
        nominal, self._recovery = _anti_windup(loop)
        start = self._begin(z0, channel_of(loop.plant), loop.dt, nominal)
        if size > 1 and start.size != size:
            raise ValueError(
                f"the controller is {size} by {size}, so z0 needs {size} entries; got {start.size}"
            )
        self._lost = 0
        self._take_algorithm(loop, start.reshape(size, -1))
        self.constraint = constraint

    def _take_algorithm(self, loop: Loop, points: Array) -> None:
        """Put it at rest on these points. All slots share them, or each has its own."""
        self._result = result = loop.result
        self._curvatures = None if result is None else (result.mu, result.L)
        self._name = loop.name
        self._fingerprint = _fingerprint(loop)
        self._uncovered = why_uncovered(loop)
        self._prox_caveat = prox_caveat(loop)
        # An algorithm in z**N is N copies of a small one, of which only one moves in a step.
        base, self._period, self._lead = loop.polyphase
        self._update = np.hstack([base.A, base.B])
        self._output = base.C.copy() if self._size > 1 else base.C[0].copy()
        # Each slot holds a copy's state above the rows of its gradient. A step fills the spare slot
        # and only then counts, so an error or an interrupt leaves the tracker as it was.
        self._order = order = len(base.A)
        self._buffer = np.zeros((self._period + 1, order + self._size, points.shape[-1]))
        self._rest = rest_states(base)
        self._buffer[:, :order] = self._rest @ points

    def _drop_momentum(self) -> None:
        """Go on from here with the design's descent, if it has one. No copy's output changes."""
        if self._result and descent_of(self._result):
            outputs = self._output[None] @ self._buffer[:, : self._order]
            self._take_algorithm(Loop.of(under_constraint(self._result)), outputs)

    def _require_constraints(self) -> None:
        self._drop_momentum()
        if self._uncovered:
            raise ValueError(self._uncovered)

    def _prox(self, constraint: Constraint | None) -> Prox | None:
        prox = super()._prox(constraint)
        if prox and prox.kind != "bounds" and self._prox_caveat:
            warn(self._prox_caveat, GuaranteeWarning)
        return prox

    @property
    def state(self) -> Array:
        """A copy of the algorithm's state. That of a scalar one has z's shape after its order."""
        slots = (self.steps - np.arange(self._period)) % (self._period + 1)
        shape = self._at.v.shape if self._size == 1 else ()
        return self._buffer[slots, : self._order].reshape(-1, *shape)

    def _set_state(self, state: Array) -> None:
        slots = (self.steps - np.arange(self._period)) % (self._period + 1)
        self._buffer[slots, : self._order] = state.reshape(self._period, self._order, -1)

    def _slot(self, age: int) -> Array:
        return self._buffer[(self.steps - age) % (self._period + 1)]

    def _point(self, ahead: int, passing: Array | None) -> Array:
        """The algorithm's output, now or once the spare slot counts."""
        slot = self._slot(self._period - 1 - self._lead - ahead)
        own = (self._output @ slot[: self._order]).reshape(self._at.v.shape)
        return own if self._recovery is None else own + self._recovered(passing)

    def _recovered(self, passing: Array | None) -> Array | float:
        """What model recovery adds to the output. `passing` is -m times the model's state."""
        if self._recovery is None or passing is None:
            return 0.0
        return (self._recovery @ passing).reshape(self._at.v.shape) / -self._middle()

    def _excess(self, applied: Array | None, curvature: float) -> Array:
        if self._recovery is None:
            return super()._excess(applied, curvature)
        own = self._at.v - self._recovered(self._at.passing)
        if applied is None:
            return self._middle() * (own - self._at.z)
        return curvature * (own - applied)

    def step(
        self,
        gradient: ArrayLike | None,
        *,
        applied: ArrayLike | None = None,
        curvature: float | None = None,
    ) -> Array:
        """Take the plain gradient at `z`, and return the next `z`.

        Bad input, or a prox that fails, raises and changes nothing. Behind a `Channel` with
        ``same_sample=True``, apply the returned z at once. `z0` is then the command before the
        first step, and `applied` is what was in force since the last step.

        Parameters
        ----------
        gradient : array_like or None
            None is a lost sample, over which the internal model coasts. No certificate covers that.
        applied : array_like, optional
            The point that was applied at this step, if it was not `z`. The tracker then follows the
            loop, and can take over from it at any step.
        curvature : float, optional
            With `applied`, the objective's curvature if you know it, between mu and L. The nearer
            it is to the truth, the smaller the transient. By default it is (mu + L) / 2.

        Warns
        -----
        DivergenceWarning
            Once, if the gradient has grown exponentially to 10,000 times any earlier size. Also if
            samples have been lost for so long that an unstable pole has grown tenfold.
        """
        w, passing, _, watch, _ = self._conditioned(gradient, applied, curvature)
        lost = self._lost + 1 if w is None else 0
        if lost and lost == self._longest_outage:
            warn(
                f"{lost} samples in a row are lost, and this controller has an unstable pole, so "
                "its state has grown tenfold; hand over to another until the gradient is back",
                DivergenceWarning,
            )
        source = self._slot(self._period - 1)
        target = self._slot(-1)
        source[self._order :] = 0 if w is None else w.reshape(self._size, -1)
        for start in range(0, source.shape[1], _CHUNK):
            columns = slice(start, start + _CHUNK)
            np.matmul(self._update, source[:, columns], out=target[: self._order, columns])
        self._move_to(self._point(1, passing), passing, watch)
        self._lost = lost
        return self.z

    @functools.cached_property
    def _longest_outage(self) -> float:
        """The steps in which the most unstable pole grows tenfold."""
        radius = np.abs(np.linalg.eigvals(self._update[:, : self._order])).max()
        if radius < 1 + _MARGINAL:
            return math.inf
        return math.ceil(self._period * math.log(10) / math.log(radius))

    def snapshot(self) -> dict[str, Any]:
        """Return all that `resume` needs to continue to the bit.

        Returns
        -------
        dict
            Arrays, numbers and text, as docs/file-format.md lists them.
        """
        fields = {
            "version": 1,
            "algorithm": self._fingerprint,
            "steps": self.steps,
            "z": self.z,
            "state": self.state,
        }
        if self._at.prox or self._passing.any():
            added = {"version": 2, "pull": self._middle(), "channel": self._passing.copy()}
            fields |= {**added, **self._position_fields()}
        return fields

    @classmethod
    def resume(cls, G: Algorithm, saved: Snapshot, constraint: Constraint | None = None) -> Tracker:
        """Return a tracker that stands where a snapshot was taken.

        Parameters
        ----------
        G : Design, Analysis, StateSpace or TransferFunction
            The algorithm of the tracker that was saved. Any other is refused.
        saved : dict, str or path
            What `snapshot` returned, or the file that `save` wrote.
        constraint : optional
            A constraint as for `Tracker`, in place of the one that the snapshot holds. A
            proximal operator is not saved, so it must be given again.

        Examples
        --------
        >>> from imsynth import Tracker, nesterov
        >>> G = nesterov(1, 10)
        >>> first = Tracker(G, 1.0)
        >>> _ = first.step(0.3)
        >>> second = Tracker.resume(G, first.snapshot())
        >>> bool(first.step(0.1) == second.step(0.1))
        True
        """
        fields = Fields(saved, NEWEST_SNAPSHOT)
        if 2 < fields.version < NEWEST_SNAPSHOT:
            raise FileFormatError(f"no Tracker writes a snapshot of version {fields.version}")
        tracker = cls(G, fields.array("z"))
        known = fields.text("algorithm", "[0-9a-f]{64}")
        if (descent := descent_of(G)) and known == _fingerprint(Loop.of(descent)):
            return cls.resume(descent, saved, constraint)
        channel = setup_of(tracker).channel
        # Release 0.1.0 took the dense matrices as they were, with the signs of their zeros.
        may_be_old = tracker._period <= checks.MAX_HARMONICS and not channel.same_sample
        if known != tracker._fingerprint and not (
            may_be_old and known == _digest(Matrices.of(Loop.of(G).algorithm))
        ):
            raise ValueError("the snapshot was taken with a different algorithm")
        # The state comes before the constraint, which may hand it over to the descent.
        tracker._at = tracker._at._replace(steps=fields.whole("steps"))
        tracker._set_state(fields.array("state", tracker.state.shape))
        if fields.version == 1:
            tracker.constraint = constraint
        else:
            if tracker._result is None or fields.array("pull", ()) != tracker._middle():
                raise ValueError("the snapshot was taken with a different mu or L; pass its design")
            tracker._resume_position(fields, constraint)
            passing = fields.array("channel", tracker._passing.shape)
            tracker._at = tracker._at._replace(passing=passing)
        return tracker

    @property
    def system_state(self) -> Array:
        """The initial state with which `system` continues from here."""
        return np.append(self.state, self._passing)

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
        """The tracker with its constraint, for `control.interconnect`.

        Start it from `system_state`. Behind a `Channel` with ``same_sample=True`` the system has
        feedthrough.

        Parameters
        ----------
        constraint_at : callable, optional
            ``constraint_at(k)`` returns the constraint at step k, which is the time k * dt. By
            default the tracker's own constraint holds throughout. If the design has a `descent`,
            this tracker changes to it now, so read `system_state` afterwards.
        lost_at : callable, optional
            ``lost_at(k)`` says whether the gradient of step k is lost.
        dt : float or True
            The sample time, for a tracker that has none. True takes that of the loop.
        inputs, outputs : str
            The base names of the flattened signals, which are ``w[i]`` and ``z[i]`` by default.
        name : str
            The name of the system.

        Returns
        -------
        control.NonlinearIOSystem
            It runs a copy, and leaves this tracker as it is.

        See Also
        --------
        imsynth.lift : The algorithm as a linear system, with no constraint.

        Examples
        --------
        >>> import control
        >>> import numpy as np
        >>> from imsynth import Tracker, analyze, gradient_descent
        >>> tracker = Tracker(analyze(gradient_descent(1, 3), 1, 3), 0.0, constraint=(-2, 2))
        >>> system, start = tracker.system(), tracker.system_state
        >>> control.input_output_response(system, np.arange(3), -3, start).y.tolist()
        [[0.0, 1.5, 2.0]]
        """
        if constraint_at is not None:
            # A call that is refused must not have cost the tracker its momentum.
            checks.common_sample_time(**{"the algorithm": self._dt, "the call": dt})
            self._drop_momentum()
        return self._system({}, constraint_at, lost_at, dt, (inputs, outputs, name))

    def copy(self) -> Self:
        """Return a tracker that steps by itself from here. It shares only the constraint."""
        own = copy.copy(self)
        own._buffer = self._buffer.copy()
        return own

    def _load(self, state: Array, further: dict[str, Array]) -> Array:
        split = len(state) - self._passing.size
        self._set_state(state[:split])
        self._set_passing(state[split:])
        return self._point(0, self._at.passing)

    def _step_system(self, gradient: Array | None, further: dict[str, Array]) -> None:
        self.step(gradient)

    def __repr__(self) -> str:
        shape = self._at.v.shape
        order = self._period * self._order
        limited = ", constrained" * bool(self._at.prox)
        return f"<Tracker of order {order} at step {self.steps}, z of shape {shape}{limited}>"


def for_constraint(source: Algorithm | OnlineTracker) -> Algorithm | OnlineTracker:
    """What a simulation runs under a constraint. A tracker of the user's is left as it is."""
    if isinstance(source, Tracker):
        own = source.copy()
        own._drop_momentum()
        return own
    return under_constraint(source) if is_result(source) else source


def restart(tracker: Tracker, z0: Array) -> None:
    """Move a tracker that has not yet taken a step to another first iterate."""
    tracker._buffer[:, : tracker._order] = tracker._rest @ z0.reshape(tracker._size, -1)
    tracker._at = tracker._placed(tracker.steps, z0, tracker._at.prox)


def without_guard(tracker: Tracker) -> Tracker:
    """A copy that takes a constraint, even if no certificate covers it. It is for simulations."""
    own = tracker.copy()
    own._uncovered = setup_of(own).channel.why_no_constraint()
    return own


def _anti_windup(loop: Loop) -> tuple[Matrices | None, Array | None]:
    """A matrix controller's model of the channel, and its gain of model recovery if it has one."""
    if certificate := loop.matrix_certificate:
        recovery = np.ascontiguousarray(certificate.recovery)
        return Matrices.of(certificate.channel), recovery if recovery.any() else None
    if loop.size == 1:
        return None, None
    is_stable = loop.square.slowest < 1
    return loop.square.users_nominal if is_stable else loop.nominal, None


def _fingerprint(loop: Loop) -> str:
    """It ignores the sign of a zero, which a design's file can lose."""
    arrays = list(defining_arrays(loop.polyphase))
    if certificate := loop.matrix_certificate:
        arrays += [*Matrices.of(certificate.channel), certificate.recovery]
    if channel_of(loop.plant).same_sample:
        # The same matrices are another controller if they act a step sooner.
        arrays.append(np.ones(1))
    return _digest(array + 0.0 for array in arrays)


def _digest(matrices: Iterable[Array]) -> str:
    return hashlib.sha256(b"".join(np.ascontiguousarray(m).tobytes() for m in matrices)).hexdigest()


def descent_of(source: object) -> Result | None:
    """The gradient descent that comes with a momentum method, for use under a constraint."""
    return getattr(source, "descent", None)


def under_constraint(result: Result) -> Result:
    """What runs under a constraint: the result itself, or with a warning, its descent."""
    if descent := descent_of(result):
        warn(
            "this design's momentum is not certified under a constraint, so design.descent runs in "
            "its place, which is gradient descent for the same request. Design with "
            "constrained=True to get such a design at once",
            GuaranteeWarning,
        )
    return descent or result


def prox_caveat(loop: Loop) -> str | None:
    """What a constraint other than bounds must meet, if the certificate is for a scaled z."""
    if not (loop.matrix_certificate and loop.scaling.scales_inputs):
        return None
    return (
        f"the certificate is for z divided by the units {loop.scaling.inputs.tolist()}. It covers "
        "this constraint only if it treats each variable separately, or is a prox in those units"
    )


def why_uncovered(loop: Loop) -> str | None:
    """Why the loop cannot take a constraint, and what to do; None if it can.

    A design for a set of channels may be run behind any channel, since it is made for a wrong one.
    """
    result = loop.result
    channel = channel_of(loop.plant)
    if result is None:
        return (
            "a constraint needs mu, L and a certificate, which a bare system lacks; "
            f"pass {_ANALYZE} in its place"
        )
    if reason := channel.why_no_constraint():
        return reason
    certificate = result.certificate
    if certificate is None:
        return f"a constraint needs a certified rate, and this analysis has none. {_REMEDY}"
    if isinstance(certificate, MatrixCertificate):
        return None
    if isinstance(certificate, RobustCertificate):
        if certificate.constrained:
            return None
        return f"this certificate for a set of channels does not cover a constraint. {_REMEDY}"
    if certificate.variation == "quadratic":
        return f"a certificate for variation='quadratic' does not cover a constraint. {_REMEDY}"
    if lags := multiplier_of(certificate).lags:
        return f"a certificate with lags, here {list(lags)}, does not cover a constraint. {_REMEDY}"
    is_own = same_matrices(channel.matrices, channel_of(result.plant).matrices)
    if not (channel.is_exact and is_own and loop.keeps_timing):
        return (
            "a constraint needs a certificate for the loop that is run, but this one is for "
            f"another delay or channel; pass {_ANALYZE} in its place"
        )
    return None
