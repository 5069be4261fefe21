"""The model of how the optimization problem moves in time."""

from __future__ import annotations

import functools
import html
import math
from collections import Counter
from collections.abc import Sequence

import control
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import (
    common_period,
    describe,
    describe_period,
    is_real,
    pole_count,
    roots_of_unity,
    timed_by,
    to_angles,
    upper_poles,
)
from .._base.checks import Array, SampleTime, Unit
from .._base.conversion import checked
from .._base.progress import watched
from .._base.systems import System
from .._records.record import Names, Reading
from .._records.tones import RecordFit, fit_record
from .modes import joined, mode_angles, system_modes


class ExosystemModel:
    """The autonomous system theta[k+1] = S theta[k] that moves the objective.

    Parameters
    ----------
    S : array_like, StateSpace or TransferFunction
        A real square matrix with all its eigenvalues on the unit circle, or a system whose
        state matrix is one. A continuous-time system is sampled at `dt`. Jordan blocks model
        ramps and trends.
    dt : float or True
        The sample time. True leaves it unspecified, or takes that of a discrete system.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Attributes
    ----------
    dt : float or True
    fit : RecordFit or None
        What `from_data` found and left unexplained.

    See Also
    --------
    ExosystemModel.from_frequencies : A sum of sinusoids.
    ExosystemModel.from_period : Every signal of a given period.
    ExosystemModel.polynomial : A constant, a ramp or a higher polynomial.
    ExosystemModel.from_data : The trend and the tones that a record holds.
    MotionSpectrum : A motion with amplitudes and widths, for a design of least error.

    References
    ----------
    B. Francis and W. Wonham, "The internal model principle of control theory", Automatica 12(5),
    1976.

    Examples
    --------
    >>> from imsynth import ExosystemModel
    >>> ExosystemModel([[0, -1], [1, 0]])
    ExosystemModel(angles=[pi/2], period=4, dt=True)
    >>> ExosystemModel.polynomial(1) + ExosystemModel.from_frequencies([0.3])
    ExosystemModel(angles=[0 (x2), 0.3], period=None, dt=True)
    """

    @watched("finding the modes")
    def __init__(
        self, S: ArrayLike | System, dt: SampleTime = True, *, progress: bool = True
    ) -> None:
        dt = checks.sample_time(dt)
        if isinstance(S, control.InputOutputSystem):
            matrix, angles, dt = system_modes(checked("S", S), dt)
            self._set(jordan_form(angles) if matrix is None else matrix, angles, dt)
            return
        S = np.atleast_2d(checks.real_array("S", S, finite=False))
        if S.ndim != 2 or S.shape[0] != S.shape[1] or S.size == 0:
            raise ValueError(f"S must be a non-empty square matrix, got shape {S.shape}")
        checks.integer("the size of S", len(S), limit=checks.MAX_HARMONICS)
        self._set(S, mode_angles(checks.real_array("S", S)), dt)

    def _set(
        self, S: Array, angles: Sequence[float], dt: SampleTime, fit: RecordFit | None = None
    ) -> None:
        self.S = S.copy()
        self.S.flags.writeable = False
        self.angles = tuple(sorted(angles))
        self.dt = checks.sample_time(dt)
        self.fit = fit

    # A model from `from_period` holds only its length, and builds these two on request.
    _cycle = 0

    @functools.cached_property
    def S(self) -> Array:
        """The state matrix, read-only."""
        checks.dense_period("S", self._cycle, "use trajectory(), which needs none")
        S = np.roll(np.eye(self._cycle), 1, axis=1)
        S.flags.writeable = False
        return S

    @functools.cached_property
    def angles(self) -> tuple[float, ...]:
        """The modes in rad/sample, in [0, pi], each repeated as its largest Jordan block."""
        return tuple(roots_of_unity(self._cycle))

    @classmethod
    def from_frequencies(
        cls, frequencies: ArrayLike, unit: Unit = "rad/sample", dt: SampleTime = True
    ) -> ExosystemModel:
        """Model a sum of sinusoids.

        Parameters
        ----------
        frequencies : array_like
            From 0, which is a constant, up to the Nyquist frequency. A repeated one counts once.
        unit : {"rad/sample", "rad/s", "Hz"}
            That of the frequencies.
        dt : float or True
            The sample time in seconds, which the last two units need.

        Returns
        -------
        ExosystemModel
            It has a pair of poles for each tone, and one pole at 0 or at the Nyquist frequency.

        See Also
        --------
        ExosystemModel.from_period : Every signal of a given period.
        ExosystemModel.polynomial : A constant, a ramp or a higher polynomial.
        ExosystemModel.from_data : The trend and the tones that a record holds.

        Examples
        --------
        >>> from imsynth import ExosystemModel
        >>> ExosystemModel.from_frequencies([0, 50], unit="Hz", dt=1e-3).period
        20
        """
        dt = timed_by(unit, checks.sample_time(dt))
        return exosystem_of_angles(
            list(dict.fromkeys(to_angles(frequencies, unit, dt))), dt, kind=cls
        )

    @classmethod
    def from_period(cls, period: int, dt: SampleTime = True) -> ExosystemModel:
        """Model every signal that repeats after `period` samples.

        The state lists the next `period` values of the signal.

        Parameters
        ----------
        period : int
            The length of the period, in samples.
        dt : float or True
            The sample time. True leaves it unspecified.

        Returns
        -------
        ExosystemModel
            A design for it is a repetitive controller.

        See Also
        --------
        ExosystemModel.from_frequencies : A sum of sinusoids.
        ExosystemModel.polynomial : A constant, a ramp or a higher polynomial.
        ExosystemModel.from_data : The trend and the tones that a record holds.
        """
        model = cls.__new__(cls)
        model._cycle = checks.integer("period", period, 1, checks.MAX_PERIOD)
        model.dt = checks.sample_time(dt)
        model.fit = None
        return model

    @classmethod
    def polynomial(cls, degree: int, dt: SampleTime = True) -> ExosystemModel:
        """Model a polynomial in time.

        Parameters
        ----------
        degree : int
            0 is a constant, 1 a ramp and 2 a parabola.
        dt : float or True
            The sample time. True leaves it unspecified.

        Returns
        -------
        ExosystemModel
            It has ``degree + 1`` poles at 1.

        See Also
        --------
        ExosystemModel.from_frequencies : A sum of sinusoids.
        ExosystemModel.from_period : Every signal of a given period.
        ExosystemModel.from_data : The trend and the tones that a record holds.
        """
        degree = checks.integer("degree", degree, limit=checks.MAX_DEGREE)
        return exosystem_of_angles([0.0] * (degree + 1), dt, kind=cls)

    @classmethod
    @watched("fitting tones")
    def from_data(
        cls,
        record: ArrayLike | None = None,
        dt: SampleTime = True,
        *,
        tones: int | None = None,
        trend: int | None = None,
        time: Names = "auto",
        columns: Names = None,
        screen: bool = True,
        samples: ArrayLike | None = None,
        progress: bool = True,
    ) -> ExosystemModel:
        """Find the constant, the trend and the tones in a record.

        Parameters
        ----------
        record : array_like, or a table of pandas, xarray, polars or Arrow
            One row for each time, on an even grid. Columns share their frequencies. NaN, a masked
            entry and a missing row are gaps. Times are read from an index or a column.
        dt : float or True
            The model's sample time. A record's own times do not set it.
        tones : int, optional
            The number of tones. By default, all that stand out from the noise around them.
        trend : int, optional
            The degree of the trend, 0 for none. By default, the highest significant one up to 2.
        time, columns, screen
            How to read a record, as for `MotionSpectrum.from_data`.
        samples : optional
            Another name for `record`.
        progress : bool
            Whether to show progress once the work has taken two seconds.

        Returns
        -------
        ExosystemModel
            Its `fit` reports the amplitudes, and what was set aside or left unexplained.
            Estimated frequencies have no exact period, so give `InternalModelPlant` a degree,
            usually 1.

        See Also
        --------
        ExosystemModel.from_frequencies : The model of tones that you know.
        MotionSpectrum.from_data : The record's whole spectrum, for a design of least error.

        Examples
        --------
        >>> import numpy as np
        >>> from imsynth import ExosystemModel
        >>> k = np.arange(200)
        >>> noise = 0.1 * np.random.default_rng(0).normal(size=200)
        >>> model = ExosystemModel.from_data(3 + np.sin(0.4 * k) + noise)
        >>> np.round(model.angles, 3)
        array([0. , 0.4])
        """
        dt = checks.sample_time(dt)
        given = [each for each in (record, samples) if each is not None]
        if len(given) != 1:
            raise TypeError("from_data needs one record, as record= or as samples=")
        fit = fit_record(given[0], dt, tones, trend, Reading(time, columns, screen))
        return exosystem_of_angles([0.0] * (fit.trend + 1) + list(fit.frequencies), dt, fit, cls)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of S, each moved onto the mode that it belongs to."""
        if self._cycle > checks.MAX_HARMONICS:
            return np.exp(2j * np.pi * np.arange(self._cycle) / self._cycle)
        modes = np.array(upper_poles(set(self.angles)))
        modes = np.append(modes, modes.conj())
        computed = np.linalg.eigvals(self.S)
        return modes[np.abs(computed[:, None] - modes).argmin(axis=1)]

    @property
    def period(self) -> int | None:
        """The number of samples after which every trajectory repeats, or None."""
        if self._cycle:
            return self._cycle
        bounded = len(set(self.angles)) == len(self.angles)
        return common_period(self.angles) if bounded else None

    @property
    def system(self) -> control.StateSpace:
        """The exosystem, with its state as the outputs ``theta[i]``.

        It has no inputs. python-control cannot hold one state without any, so a model of one
        state has the input ``unused``, which does nothing.
        """
        p = len(self.S)
        B = np.zeros((p, int(p == 1)))
        system = control.StateSpace(
            self.S,
            B,
            np.eye(p),
            B,
            self.dt,
            name="exosystem",
            inputs=["unused"] if p == 1 else 0,
            outputs=[f"theta[{i}]" for i in range(p)],
            remove_useless_states=False,
        )
        # python-control's own display raises NameError on a matrix with no columns.
        vars(system)["_repr_html_"] = lambda: f"<pre>{html.escape(str(system))}</pre>"
        return system

    def trajectory(self, theta0: ArrayLike, steps: int) -> Array:
        """Return theta[0], ..., theta[steps - 1], with time on the last axis.

        Parameters
        ----------
        theta0 : array_like
            The first state, with an entry for each row of S.
        steps : int
            The number of samples, the first included.

        Returns
        -------
        ndarray
            One row for each state of the exosystem.

        Examples
        --------
        >>> from imsynth import ExosystemModel
        >>> ExosystemModel.polynomial(1).trajectory([5, 2], 4)[0]
        array([ 5.,  7.,  9., 11.])
        """
        theta = checks.real_vector("theta0", theta0)
        if len(theta) != (size := self._cycle or len(self.S)):
            raise ValueError(f"theta0 must have {size} entries, got {len(theta)}")
        path = np.empty((len(theta), checks.integer("steps", steps, 1)))
        for k in range(steps):
            path[:, k] = theta
            theta = np.roll(theta, -1) if self._cycle else self.S @ theta
        return path

    def __add__(self, other: ExosystemModel) -> ExosystemModel:
        """The model of both motions at once; its state stacks the two states."""
        if not isinstance(other, ExosystemModel):
            return NotImplemented
        dt = checks.common_sample_time(**{"one model": self.dt, "the other": other.dt})
        size = sum(model._cycle or len(model.S) for model in (self, other))
        checks.integer("the size of S", size, limit=checks.MAX_HARMONICS)
        angles = joined(self.angles, other.angles)
        return known_exosystem(
            scipy.linalg.block_diag(self.S, other.S), angles, dt, kind=type(self)
        )

    def __repr__(self) -> str:
        angles = describe_period(self._cycle) if self._cycle else describe(self.angles)
        return f"ExosystemModel(angles=[{angles}], period={self.period}, dt={self.dt})"


def cycle_of(exosystem: ExosystemModel) -> int:
    """The period of a model from `from_period`, whose modes are all its harmonics; else 0."""
    return exosystem._cycle


def known_exosystem(
    S: Array,
    angles: Sequence[float],
    dt: SampleTime,
    fit: RecordFit | None = None,
    kind: type[ExosystemModel] = ExosystemModel,
) -> ExosystemModel:
    """A model whose modes are known exactly, and need not be computed from S."""
    model = kind.__new__(kind)
    model._set(S, angles, dt, fit)
    return model


def exosystem_of_angles(
    angles: Sequence[float],
    dt: SampleTime,
    fit: RecordFit | None = None,
    kind: type[ExosystemModel] = ExosystemModel,
) -> ExosystemModel:
    """The model in real Jordan form, with one block for each distinct angle."""
    return known_exosystem(jordan_form(angles), angles, dt, fit, kind)


def jordan_form(angles: Sequence[float]) -> Array:
    """The real Jordan form of these modes."""
    checks.integer("the number of modes", pole_count(angles), limit=checks.MAX_HARMONICS)
    return scipy.linalg.block_diag(*(_jordan_block(*mode) for mode in Counter(angles).items()))


def _jordan_block(angle: float, size: int) -> Array:
    cos = math.cos(angle)
    sin = math.sin(angle)
    mode = np.array([[cos]] if is_real(angle) else [[cos, -sin], [sin, cos]])
    return np.kron(np.eye(size), mode) + np.eye(size * len(mode), k=len(mode))
