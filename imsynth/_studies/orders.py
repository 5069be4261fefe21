"""The error of a design against its order."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Literal

import control
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import AxesLike
from .._base.checks import AntiWindup, Array, Place, Structure
from .._base.progress import working
from .._channel.building import WeightLike
from .._channel.channel import ChannelLike, DelayLike
from .._model.plant import PlantLike, plant_behind
from .._motion.score import Curvature
from .._motion.spectrum import MotionSpectrum, as_spectrum
from .._plots.curves import Look, order_plot
from .._records.record import Names, Reading
from .._results.design import Design
from .._synthesis.synthesizer import ConvexSynthesizer
from .batch import Study, run_batch, sorted_out


@dataclass(frozen=True, eq=False, repr=False)
class OrderStudy(Study):
    """The result of `order_study`.

    Attributes
    ----------
    designs : tuple of Design
        One for each limit on the order that gave a design, from the lowest.
    failures : dict
        The error message of each limit that gave none.
    """

    failures: dict[int, str]

    @property
    def orders(self) -> Array:
        """The order of each design. It is below its limit if more states would not help."""
        return self._each("order")

    @property
    def errors(self) -> Array:
        """The `expected_error` of each design."""
        return self._each("expected_error")

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the expected error against the order.

        Parameters
        ----------
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.
        """
        return order_plot(self.orders, self.errors, Look(ax, label, title, style))

    def __repr__(self) -> str:
        pairs = zip(self.orders, self.errors, strict=True)
        errors = ", ".join(f"{error:.3g} at order {order}" for order, error in pairs)
        failed = f"; none at {list(self.failures)}" if self.failures else ""
        return f"<OrderStudy: error {errors}{failed}>"


def order_study(
    synthesizer: ConvexSynthesizer,
    motion: MotionSpectrum | ArrayLike,
    orders: Iterable[int] = (1, 2, 4, 8, 16, 32),
    plant: PlantLike | None = None,
    *,
    curvature: Curvature | None = None,
    noise: float = 0.0,
    rate: float | None = None,
    max_sensitivity: float | None = None,
    max_move: float | None = None,
    structure: Structure = "scalar",
    anti_windup: AntiWindup = "optimizer",
    at: Place | None = None,
    delay: DelayLike = 0,
    channel: ChannelLike | None = None,
    uncertainty: WeightLike | None = None,
    sensor_noise: float = 0.0,
    integrator: bool | Literal["auto"] = "auto",
    time: Names = "auto",
    columns: Names = None,
    screen: bool = True,
    executor: Executor | None = None,
    progress: bool = True,
) -> OrderStudy:
    """Design for the least error at several values of `max_order`.

    Parameters
    ----------
    synthesizer : ConvexSynthesizer
        The curvatures and the other settings that all the designs share.
    motion, plant, curvature, noise, rate, max_sensitivity, delay, channel, uncertainty
        As for `ConvexSynthesizer.minimize_error`.
    max_move, structure, anti_windup, at, sensor_noise, integrator
        The same.
    orders : iterable of int
        The values of `max_order`. For a matrix controller they count all its states, so give
        multiples of its size.
    time, columns, screen
        How to read a record, as for `MotionSpectrum.from_data`.
    executor, progress
        As for `rate_sweep`.

    Returns
    -------
    OrderStudy
        Its errors are those under the spectrum. Score its designs with `tracking_error` on samples
        that they have not seen, where a low order often does as well as a high one.

    See Also
    --------
    effort_study : The error against the RMS change of the command.
    degree_study : The error floor against the degree of the internal model.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, MotionSpectrum, order_study
    >>> tone = MotionSpectrum.from_tones([0.3], amplitudes=[1], widths=[0.002])
    >>> study = order_study(ConvexSynthesizer(1, 10), tone, [1, 3], progress=False)
    >>> bool(study.errors[1] < study.errors[0] / 3)
    True
    """
    limits = sorted({checks.integer("each of orders", order, 1) for order in orders})
    if not limits:
        raise ValueError("orders must hold at least one order")
    with working("fitting the spectrum and the channels", progress):
        spectrum = as_spectrum(motion, Reading(time, columns, screen))
        plant = plant_behind(plant, delay, channel, uncertainty, spectrum.dt)
    design = functools.partial(
        synthesizer.minimize_error,
        *(spectrum, plant, curvature, noise, rate, max_sensitivity),
        sensor_noise=sensor_noise,
        integrator=integrator,
        max_move=max_move,
        at=at,
        structure=structure,
        anti_windup=anti_windup,
    )
    results = run_batch(functools.partial(_of_order, design), limits, executor, progress, "order")
    return OrderStudy(*sorted_out(limits, results))


def _of_order(design: Callable[..., Design], order: int) -> Design:
    return design(max_order=order, progress=False)
