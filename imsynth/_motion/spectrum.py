"""The spectrum of the optimizer's motion, and its plot."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import control
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import angle_per, is_real, pole_count, timed_by, to_angles, upper_poles
from .._base.canvas import (
    GUIDE,
    AxesLike,
    FrequencyAxis,
    Labels,
    Several,
    axes,
    below,
    finish,
    labelled,
    literal,
    lowest_angle,
)
from .._base.checks import Array, SampleTime, Unit
from .._base.conversion import checked, in_unit, realized
from .._base.grids import Intervals
from .._base.progress import watched
from .._base.systems import Evaluator, Matrices, System, beside, from_roots
from .._channel.signals import Sides, Signals, column_order, order_by_name
from .._loop.loop import Algorithm, Loop
from .._loop.loop_response import Noise
from .._model.exosystem import ExosystemModel, jordan_form
from .._model.plant import InternalModelPlant, PlantLike, channel_of
from .._records.autoregression import Autoregression, fit_autoregression
from .._records.record import Names, Reading, Spacing, read_record
from .._records.screening import warn_of, without_outliers
from .motion import Motion, Shaping, Source, sampled_filters
from .score import Curvature, Score

_LEAST_SAMPLES = 16
_MOST_POLES = 1000


class _Filtered(NamedTuple):
    """A filter with several outputs: the mean of their spectra, and its columns."""

    mean: Motion
    shapings: tuple[Shaping, ...]


class MotionSpectrum:
    """How much the optimizer moves at each frequency, for `ConvexSynthesizer.minimize_error`.

    Parameters
    ----------
    system : StateSpace or TransferFunction
        The shaping filter from unit white noise to the optimizer. Its poles lie in the closed unit
        disc, so a random walk is 1 / (z - 1). Several inputs are independent noises. A
        continuous-time filter, driven by noise of unit intensity, is sampled at `dt`. Several
        outputs, one for each variable, give a matrix spectrum. A scalar design takes their mean.
        Outputs with names are paired with the plant's by name, as a record's columns are.
    dt : float or True
        The sample time. True leaves it unspecified, or takes that of a discrete system.

    Attributes
    ----------
    dt : float or True
    set_aside : tuple of str
        The spikes and sentinels that `from_data` left out.
    read_as : str
        Which of a table's columns `from_data` read as the time and as signals.

    See Also
    --------
    MotionSpectrum.from_data : The spectrum of a record.
    MotionSpectrum.from_tones : The spectrum of tones of given amplitudes and widths.
    ExosystemModel : A motion of exactly known frequencies, for a design by rate.

    Examples
    --------
    >>> import control
    >>> from imsynth import MotionSpectrum
    >>> walk = MotionSpectrum(control.tf(0.01, [1, -1], True))
    >>> walk + MotionSpectrum.from_tones([0.3], amplitudes=[2], widths=[0.01])
    <MotionSpectrum of order 3, dt=True>
    """

    # The motions, the filters and the records that it is the sum of.
    _terms: tuple[Motion | _Filtered | Array, ...]
    # The names of each term's variables, where it has any.
    _names: tuple[tuple[str, ...], ...]

    def __init__(self, system: System, dt: SampleTime = True) -> None:
        filters, dt = _filters(checked("the shaping filter", system), checks.sample_time(dt))
        size = system.noutputs
        entries = [entry for each in filters for entry in _rows(each, 1 / math.sqrt(size))]
        self._set(Motion(tuple(map(Source.filtered, entries))), dt, entries)
        if size > 1:
            self._terms = (_Filtered(self._motion, tuple(_shaping(each) for each in filters)),)
            self._names = (Signals.of([system]).outputs,)

    def _set(
        self,
        motion: Motion,
        dt: SampleTime,
        filters: list[Matrices] | None = None,
        set_aside: Sequence[str] = (),
    ) -> None:
        checks.integer(
            "the order of the spectrum",
            len(motion.damped) + pole_count(motion.undamped),
            limit=_MOST_POLES,
        )
        self._motion = motion
        self._terms = (motion,)
        self._names = ((),)
        self._filters = filters
        self._variants: dict[tuple[bool, bool], Motion] = {(True, False): motion}
        self.dt = dt
        self.set_aside = tuple(set_aside)
        self.read_as = ""
        self._spacing = Spacing()

    @classmethod
    @watched("fitting a spectrum")
    def from_data(
        cls,
        record: ArrayLike,
        dt: SampleTime = True,
        *,
        time: Names = "auto",
        columns: Names = None,
        screen: bool = True,
        progress: bool = True,
    ) -> MotionSpectrum:
        """Estimate the spectrum of a record of the optimizer.

        Parameters
        ----------
        record : array_like, or a table of pandas, xarray, polars or Arrow
            One row for each time. NaN, a masked entry and a missing row are gaps.
        dt : float or True
            The spectrum's sample time. A record's own times do not set it.
        time : name, list of names or None
            The column that holds the time, or several that form it together, such as a date and a
            time of day. None takes the rows in the order given. The columns of an array are named
            by their numbers. By default the clock is guessed, and `read_as` shows the guess.
        columns : name or list of names, optional
            The signals. By default they are all the other columns of numbers.
        screen : bool
            Whether to treat codes for missing values, and gross spikes, as gaps.
        progress : bool
            Whether to show progress once the work has taken two seconds.

        Returns
        -------
        MotionSpectrum
            For several columns it is the mean of their spectra, in their own units. A matrix
            controller is designed and scored on their matrix spectrum.

        See Also
        --------
        motion_from_log : Make the record from the log of a running loop.
        ExosystemModel.from_data : Find the tones in a record, for a design by rate.

        Examples
        --------
        >>> import numpy as np
        >>> from imsynth import MotionSpectrum
        >>> walk = np.cumsum(np.random.default_rng(0).normal(size=2000))
        >>> round(float(MotionSpectrum.from_data(walk).density(np.pi / 3)), 1)
        1.0
        """
        dt = checks.sample_time(dt)
        read = read_record(record, _LEAST_SAMPLES, dt, Reading(time, columns, screen))
        values, notes = without_outliers(read.values, gross=True) if screen else (read.values, [])
        spectrum = cls.__new__(cls)
        spectrum._set(_estimated(values, drifts=True), dt, None, notes)
        spectrum._terms = (np.array(values),)
        spectrum._names = (read.names,)
        spectrum.read_as = read.read_as
        spectrum._spacing = read.spacing
        return spectrum

    @classmethod
    def from_tones(
        cls,
        frequencies: ArrayLike,
        amplitudes: ArrayLike,
        widths: ArrayLike,
        unit: Unit = "rad/sample",
        dt: SampleTime = True,
    ) -> MotionSpectrum:
        """Tones whose frequencies are known only to within a width.

        Parameters
        ----------
        frequencies : array_like
            The centre of each tone. Frequency 0 is a level that wanders.
        amplitudes : array_like
            A tone of amplitude a has the mean square a**2 / 2, or a**2 at 0 and at Nyquist.
        widths : array_like
            The full width of each peak at half its power, in the same unit. A tolerance of
            plus or minus d is a width of 2 d. A tone of width 0 gets an internal-model pole.
        unit : {"rad/sample", "rad/s", "Hz"}
            That of the frequencies and the widths.
        dt : float or True
            The sample time in seconds, which the last two units need.

        Returns
        -------
        MotionSpectrum
            The sum of the tones, which are taken to be independent.

        See Also
        --------
        ExosystemModel.from_frequencies : Tones of exactly known frequencies, for a design by rate.

        Examples
        --------
        >>> from imsynth import MotionSpectrum
        >>> MotionSpectrum.from_tones([50, 150], [1, 0.2], widths=0.2, unit="Hz", dt=1e-3)
        <MotionSpectrum of order 4, dt=0.001>
        """
        dt = timed_by(unit, checks.sample_time(dt))
        angles = to_angles(frequencies, unit, dt)
        sizes, spreads = (
            _for_each(*pair, len(angles))
            for pair in (("amplitudes", amplitudes), ("widths", widths))
        )
        sources = []
        lines = []
        for angle, size, width in zip(angles, sizes, spreads * angle_per(unit, dt), strict=True):
            variance = float(size**2 / (1 if is_real(angle) else 2))
            if variance and width < 1e-10:
                lines.append((angle, variance))
            elif variance:
                sources.append(Source.tone(angle, variance, width))
        spectrum = cls.__new__(cls)
        spectrum._set(Motion(tuple(sources), tuple(lines)), dt)
        return spectrum

    @property
    def system(self) -> control.StateSpace:
        """The shaping filter, with an input ``noise[i]`` for each independent part.

        A tone of width 0 is an undamped mode that no noise drives. For several variables it is the
        filter of their mean spectrum.
        """
        parts = self._parts()
        A = scipy.linalg.block_diag(
            *(part.A for part in parts), *(jordan_form([a]) for a, _ in self._motion.lines)
        )
        B = scipy.linalg.block_diag(*(part.B for part in parts))
        lines = [np.eye(1, pole_count([angle])) for angle, _ in self._motion.lines]
        return control.StateSpace(
            A,
            np.pad(B, ((0, len(A) - len(B)), (0, 0))),
            np.hstack([*(part.C for part in parts), *lines]),
            np.hstack([part.D for part in parts]),
            self.dt,
            name="motion",
            inputs=[f"noise[{i}]" for i in range(len(parts))],
            outputs="z_opt",
            remove_useless_states=False,
        )

    def _parts(self) -> list[Matrices]:
        own = (from_roots(s.zeros, s.poles, s.gain) for s in self._motion.sources)
        return self._filters or list(own) or [Matrices.gain(0.0)]

    def density(self, frequencies: ArrayLike) -> Array:
        """The power spectral density. Its mean round the unit circle is the mean square.

        Parameters
        ----------
        frequencies : array_like
            Where to evaluate it, in rad/sample whatever the sample time.

        Returns
        -------
        ndarray
            It has the shape of `frequencies`, and is infinite at an undamped pole.
        """
        angles = checks.real_array("frequencies", frequencies)
        with np.errstate(all="ignore"):
            values = self._motion.density(angles.ravel())
        return np.where(np.isnan(values), np.inf, values).reshape(angles.shape)

    @watched("plotting")
    def plot(
        self,
        algorithms: Several[Algorithm] | None = None,
        *,
        mu: float | None = None,
        L: float | None = None,
        curvature: Curvature | None = None,
        noise: float = 0.0,
        sensor_noise: float = 0.0,
        plant: PlantLike | None = None,
        unit: Unit = "rad/sample",
        ax: AxesLike | None = None,
        label: Labels = None,
        title: str | None = None,
        progress: bool = True,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the spectrum, and the spectrum of the error that each algorithm leaves.

        Parameters
        ----------
        algorithms : Design, Analysis or StateSpace, or a list or dict of them, optional
            Each error is drawn at the curvature where its RMS is worst, which the legend names.
            Bare systems take mu, L and the plant from the first design, unless those are given.
        mu, L, curvature, noise, sensor_noise, plant
            As for `tracking_error`.
        unit : {"rad/sample", "rad/s", "Hz"}
            That of the frequency axis. The density is the same in any, as `density` gives it.
        ax, label, title, **style
            As for `convergence_plot`.
        progress : bool
            Whether to show progress once the work has taken two seconds.
        """
        entries = [] if algorithms is None else labelled(algorithms, label)
        loops = Loop.together([G for G, _ in entries], mu, L, plant)
        may_drift = all(channel_of(loop.plant).has_steady_gain for loop, _ in loops)
        sizes = [size_for(self, loop) for loop, _ in loops]
        as_matrix = max(sizes, default=1) > 1
        motion = motion_of(self, may_drift, as_matrix)
        noises = Noise.of(noise, sensor_noise, None)
        scores = [
            Score(loop, *bounds, curvature, noises, self.dt, size)
            for (loop, bounds), size in zip(loops, sizes, strict=True)
        ]
        axis = FrequencyAxis.of(unit, [self.dt, *(score.loop.dt for score in scores)])
        poles = [motion.damped, *(score.poles for score in scores)]
        angles = plotted_angles(np.concatenate(poles), motion.undamped)
        curves = []
        for score, (_, name) in zip(scores, entries, strict=True):
            ordered = in_plants_order(self, score.loop.sides(noises.at))
            error, worst, power = score.spectrum(motion_of(ordered, may_drift, as_matrix), angles)
            result = f"rms {error:.3g} at curvature {worst:.3g}"
            if math.isnan(worst):
                result = "unstable"
            elif lacking := score.lacking(motion):
                result = f"no rms: it lacks a pole at {lacking[0] / axis.scale:.3g} {unit}"
            curves.append((f"{name or score.loop.name}, {result}", power))
        caption = label if algorithms is None and isinstance(label, str) else "motion"
        lines = [angle for angle, _ in motion.lines]
        return spectra_plot(
            angles, (caption, motion.density(angles)), curves, lines, axis, ax, title, style
        )

    def _variant(self, may_drift: bool, as_matrix: bool) -> Motion:
        if (key := (may_drift, as_matrix)) not in self._variants:
            motions = (_motion_of_term(term, *key) for term in self._terms)
            self._variants[key] = functools.reduce(Motion.plus, motions)
        return self._variants[key]

    def __add__(self, other: MotionSpectrum) -> MotionSpectrum:
        """The spectrum of both motions at once, if they are independent."""
        if not isinstance(other, MotionSpectrum):
            return NotImplemented
        dt = checks.common_sample_time(**{"one spectrum": self.dt, "the other": other.dt})
        own = {f"those of term {i} of the sum": names for i, names in enumerate(self._names)}
        orders = [order_by_name("the added columns", names, own) for names in other._names]
        other = _reordered(other, orders)
        total = type(self).__new__(type(self))
        total._set(self._motion.plus(other._motion), dt, None, self.set_aside + other.set_aside)
        total._terms = self._terms + other._terms
        total._names = self._names + other._names
        return total

    def __repr__(self) -> str:
        motion = self._motion
        order = len(motion.damped) + pole_count([*motion.undamped, *(a for a, _ in motion.lines)])
        notes = "".join(f"; set aside: {note}" for note in self.set_aside)
        columns = f"; {self.read_as}" if self.read_as else ""
        return f"<MotionSpectrum of order {order}, dt={self.dt}{columns}{notes}>"


def _estimated(values: Array, drifts: bool) -> Motion:
    return _autoregressive(fit_autoregression(values, int(drifts)), drifts)


def _autoregressive(model: Autoregression, drifts: bool) -> Motion:
    polynomial, deviation = model
    poles = np.roots(polynomial).astype(complex)
    # Burg's polynomial is stable, but rounding can put a root of a pure tone's just outside.
    poles /= np.maximum(1, np.abs(poles) / (1 - 1e-7))
    return Motion((Source.of(deviation, [], poles, [0.0] * drifts),) if deviation else ())


def spectrum_of(model: Autoregression) -> MotionSpectrum:
    """The spectrum of a motion whose increments follow this model."""
    spectrum = MotionSpectrum.__new__(MotionSpectrum)
    spectrum._set(_autoregressive(model, drifts=True), True)
    return spectrum


def _motion_of_term(term: Motion | _Filtered | Array, may_drift: bool, as_matrix: bool) -> Motion:
    if isinstance(term, Motion):
        return term
    if isinstance(term, _Filtered):
        return Motion((), (), term.shapings) if as_matrix else term.mean
    if as_matrix and term.shape[1] > 1 and np.nanstd(term, axis=0).any():
        return Motion((), (), (Shaping.fitted(term, may_drift),))
    return _estimated(term, may_drift)


def motion_of(spectrum: MotionSpectrum, may_drift: bool = True, as_matrix: bool = False) -> Motion:
    """The spectrum as plain numbers. Unless it `may_drift`, a record is fitted about its mean.

    `as_matrix` keeps how the variables move together.
    """
    return spectrum._variant(may_drift, as_matrix)


def in_plants_order(spectrum: MotionSpectrum, sides: Sides) -> MotionSpectrum:
    """The spectrum, with each term's variables in the order of the plant that names them."""
    orders = [column_order("the motion", names, sides) for names in spectrum._names]
    return _reordered(spectrum, orders)


def _reordered(spectrum: MotionSpectrum, orders: Sequence[list[int]]) -> MotionSpectrum:
    """With each term's variables in its order. Their mean spectrum stays as it is."""
    if all(order == sorted(order) for order in orders):
        return spectrum
    new = copy.copy(spectrum)
    new._terms = tuple(map(_term_in_order, spectrum._terms, orders))
    pairs = zip(spectrum._names, orders, strict=True)
    new._names = tuple(tuple(names[i] for i in order) for names, order in pairs)
    new._variants = {(True, False): spectrum._motion}
    return new


def _term_in_order(
    term: Motion | _Filtered | Array, order: list[int]
) -> Motion | _Filtered | Array:
    if isinstance(term, Motion) or not order:
        return term
    if isinstance(term, _Filtered):
        return term._replace(shapings=tuple(each.reordered(order) for each in term.shapings))
    return term[:, order]


def spacing_of(spectrum: MotionSpectrum) -> Spacing:
    """That of the record which it was estimated from."""
    return spectrum._spacing


def variable_count(spectrum: MotionSpectrum, default: int) -> int:
    """The number of variables that the spectrum tells apart, or else the `default`."""
    counts = {term.shape[1] for term in spectrum._terms if isinstance(term, np.ndarray)}
    for term in spectrum._terms:
        if isinstance(term, _Filtered):
            counts |= {each.response(np.array([1j + 1])).shape[1] for each in term.shapings}
    if len(counts) > 1:
        raise ValueError(f"the parts of the spectrum are for {sorted(counts)} variables")
    return counts.pop() if counts else default


def size_for(spectrum: MotionSpectrum, loop: Loop) -> int:
    """The size of the matrix spectrum on which a loop is scored, or 1 for the mean spectrum.

    A scalar loop has the same error on both. Behind a square channel, a scalar controller is
    scored on the matrix spectrum only if the user has given its filter.
    """
    channels = channel_of(loop.plant).channels
    is_stated = any(isinstance(term, _Filtered) for term in spectrum._terms)
    return max(loop.size, channels.size if is_stated and not channels.relative else 1)


def _rows(system: Matrices, gain: float = 1.0) -> list[Matrices]:
    """A filter for each output that the noise reaches."""
    A, B, C, D = system
    rows = (Matrices(A, B, gain * C[[i]], gain * D[[i]]) for i in range(len(C)))
    return [row for row in rows if len(C) == 1 or _is_reached(row)]


def _is_reached(row: Matrices) -> bool:
    return bool(Evaluator(row)(1.5 * np.exp(1j * np.arange(3))).any())


def _shaping(system: Matrices) -> Shaping:
    entries = Motion(tuple(map(Source.filtered, _rows(system))))
    return Shaping(Evaluator(system).matrices, entries.damped, tuple(entries.undamped))


def as_spectrum(motion: MotionSpectrum | ArrayLike, reading: Reading) -> MotionSpectrum:
    """A spectrum as it is, or that of a record."""
    refuse_models(motion)
    if isinstance(motion, MotionSpectrum):
        reading.refuse()
        return motion
    spectrum = MotionSpectrum.from_data(motion, **reading._asdict())
    warn_of(spectrum.set_aside, "the spectrum's estimate")
    return spectrum


def refuse_models(motion: object) -> None:
    """Say what to do with the two things that are easily given in place of a motion."""
    if isinstance(motion, control.InputOutputSystem):
        raise TypeError(
            "motion must be a spectrum or a record; for a filter, pass MotionSpectrum(system)"
        )
    if isinstance(motion, ExosystemModel | InternalModelPlant):
        raise TypeError(
            "motion must be a spectrum or a record, since an exosystem has no amplitudes; use "
            "MotionSpectrum.from_tones, and pass the internal model as plant="
        )


def _for_each(name: str, values: ArrayLike, count: int) -> Array:
    array = checks.real_vector(name, values)
    if len(array) not in (1, count):
        raise ValueError(f"{name} must have one entry, or one for each of {count} frequencies")
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, got {array.min():g}")
    return np.broadcast_to(array, count)


def _filters(system: System, dt: SampleTime) -> tuple[list[Matrices], SampleTime]:
    """A discrete filter for each independent noise, and the sample time."""
    checks.integer("the shaping filter's outputs", system.noutputs, 1, checks.MAX_MATRIX_SIZE)
    continuous = system.isctime(strict=True)
    if continuous and dt is True:
        raise ValueError(
            "a continuous-time shaping filter needs a sample time: pass dt= in seconds"
        )
    if not continuous:
        dt = checks.common_sample_time(**{"the system": system.dt, "the call": dt})
    filters = []
    for i in range(system.ninputs):
        if isinstance(system, control.StateSpace):
            each = Matrices(system.A, system.B[:, [i]], system.C, system.D[:, [i]])
            unit = 1.0
        else:
            # In samples, the roots of a continuous filter are of order 1.
            unit = float(dt) if continuous else 1.0
            column = zip(system.num_array[:, i], system.den_array[:, i], strict=True)
            rows = [realized("the shaping filter", *in_unit(*f, unit), _MOST_POLES) for f in column]
            each = beside(*rows).after(Matrices.static(np.ones((len(rows), 1))))
        checks.integer("the order of the spectrum", len(each.A), limit=_MOST_POLES)
        if (each.B.any() and each.C.any()) or each.D.any():
            filters += (
                sampled_filters(each._replace(B=each.B / math.sqrt(unit)), dt / unit)
                if continuous
                else [each]
            )
    return filters, dt


def plotted_angles(poles: Array, undamped: Sequence[float]) -> Array:
    """Angles that resolve every peak, from below the slowest feature to Nyquist."""
    lowest = lowest_angle(poles, undamped)
    fine = Intervals.resolving(np.append(poles, upper_poles(undamped)), narrowest=lowest / 100)
    angles = np.union1d(fine.split().angles, np.geomspace(lowest, 3.14, 400))
    return angles[angles >= lowest]


def spectra_plot(
    angles: Array,
    motion: tuple[str, Array],
    errors: Sequence[tuple[str, Array]],
    lines: Sequence[float],
    frequency: FrequencyAxis,
    ax: AxesLike | None,
    title: str | None,
    style: Mapping[str, object],
) -> control.ControlPlot:
    """Labelled spectra on logarithmic axes, with pure tones as dotted lines."""
    axis = axes(ax, (7.5, 4.8))
    frequencies = angles / frequency.scale
    axis.set_xscale("log")
    axis.set_yscale("log", nonpositive="mask")
    grey = {"color": "0.55", "lw": 2, **({} if errors else style)}
    drawn = axis.plot(frequencies, motion[1], label=literal(motion[0]), **grey)
    for name, power in errors:
        drawn += axis.plot(frequencies, power, label=literal(name), **{"lw": 1, **style})
    for angle in lines:
        axis.axvline(angle / frequency.scale, **GUIDE)
    # A notch at an internal-model pole has no bottom.
    if errors and motion[1].all() and axis.get_ylim()[0] < (floor := 1e-3 * motion[1].min()):
        axis.set_ylim(floor, 5 * np.nanmax([motion[1], *(power for _, power in errors)]))
    axis.set_xlim(frequencies[0], math.pi / frequency.scale)
    legend = below(2) if ax is None else {}
    return finish(axis, drawn, frequency.label, "Power spectral density", title, **legend)
