"""What a loop does to noise and to motion, on quadratics."""

from __future__ import annotations

import math

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import angle_per
from .._base.checks import Array, Unit
from .._base.grids import curvature_grid
from .._base.progress import watched
from .._model.plant import PlantLike
from .loop import Algorithm, Loop


@watched("noise gain")
def noise_gain(
    G: Algorithm,
    mu: float | None = None,
    L: float | None = None,
    plant: PlantLike | None = None,
    *,
    progress: bool = True,
) -> float:
    """The H2 gain from white noise on the gradient to z, at the worst curvature in [mu, L].

    It is infinite for an unstable loop. Over a set of channels it is the worst of the members.

    Parameters
    ----------
    G : Design, Analysis, StateSpace or TransferFunction
        The algorithm, in positive feedback.
    mu, L : float, optional
        The least and the greatest curvature. A design brings its own.
    plant : InternalModelPlant or Channel, optional
        Its delay and channel are in the loop. By default, the design's own are.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    float
        The RMS of z for a noise of RMS 1, in the unit of z over that of the gradient.

    See Also
    --------
    Design.noise_gain : The same figure, for a design in its own loop.
    noise_tradeoff : Designs that give up rate for a lower noise gain.
    tracking_error : The error that the noise and the motion leave together.

    Examples
    --------
    >>> from imsynth import gradient_descent, noise_gain
    >>> round(noise_gain(gradient_descent(1, 10), 1, 10), 3)
    0.316
    """
    loop = Loop.of(G, plant)
    return loop.response(*loop.curvatures(mu, L)).noise_gain


def sensitivity(
    G: Algorithm, curvature: float | None = None, plant: PlantLike | None = None
) -> control.StateSpace:
    """Return 1 / (1 - h G): the error ``z_opt - z`` on a quadratic of curvature h.

    It is zero at every pole of the internal model.

    Parameters
    ----------
    G : Design, Analysis, StateSpace or TransferFunction
        The algorithm, in positive feedback.
    curvature : float, optional
        The curvature h. For a design or an analysis it is mu by default.
    plant : InternalModelPlant or Channel, optional
        Its delay and channel are in the loop. By default, the design's own are. For a set of
        channels, the nominal one is taken.

    Returns
    -------
    StateSpace
        From the optimizer to the error. For a matrix controller both are those at the sensor, and
        it is inv(I - h C G).

    See Also
    --------
    steady_error : Its gain at given frequencies, at the worst curvature.
    Design.peak_sensitivity : Its peak over the frequencies and the curvatures.
    Design.loop_gain : The loop gain, for python-control's own functions.
    bode_plot : Plot it.

    Examples
    --------
    >>> from imsynth import gradient_descent, sensitivity
    >>> float(abs(sensitivity(gradient_descent(1, 3), 2)(1)))
    0.0
    """
    loop = Loop.of(G, plant)
    if curvature is None and loop.result is None:
        raise ValueError("a curvature is needed for a system that is not a design")
    h = (
        loop.curvatures(None, None)[0]
        if curvature is None
        else checks.positive("curvature", curvature)
    )
    return loop.at_sensor().sensitivity(h).system(loop.dt, "S", "z_opt", "error")


@watched("steady error")
def steady_error(
    G: Algorithm,
    frequencies: ArrayLike,
    mu: float | None = None,
    L: float | None = None,
    plant: PlantLike | None = None,
    *,
    unit: Unit = "rad/sample",
    progress: bool = True,
) -> Array:
    """The amplitude of the steady error when the optimizer is a unit sinusoid.

    It is the worst over quadratics of nine curvatures from mu to L. Over a set of channels it is
    the worst of the members.

    Parameters
    ----------
    G : Design, Analysis, StateSpace or TransferFunction
        The algorithm, in positive feedback.
    frequencies : array_like
        Those of the sinusoids, up to the Nyquist frequency.
    mu, L : float, optional
        The least and the greatest curvature. A design brings its own.
    plant : InternalModelPlant or Channel, optional
        Its delay and channel are in the loop. By default, the design's own are.
    unit : {"rad/sample", "rad/s", "Hz"}
        That of the frequencies. The last two need a loop that has a sample time.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    ndarray
        One amplitude for each frequency. They are infinite if the loop is unstable.

    See Also
    --------
    sensitivity : The system whose gain this is, at one curvature.
    mismatch_plot : Plot the error when the frequencies are not those of the model.
    tracking_error : The RMS error on a whole spectrum or record.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, InternalModelPlant, steady_error
    >>> design = ConvexSynthesizer(1, 10).synthesize(InternalModelPlant.from_harmonics([0.5]))
    >>> steady_error(design, [0.5, 0.51]).round(2)
    array([0.  , 0.11])
    """
    loop = Loop.of(G, plant)
    scale = angle_per(unit, loop.dt)
    angles = scale * np.abs(checks.real_vector("frequencies", frequencies))
    if angles.max() > math.pi * (1 + 1e-9):
        raise ValueError(
            f"the frequency {angles.max() / scale:g} {unit} is above the Nyquist frequency, "
            f"{math.pi / scale:g}, and would alias; check unit="
        )
    mu, L = loop.curvatures(mu, L)
    response = loop.response(mu, L)
    if not response.is_stable:
        return np.full(len(angles), np.inf)
    squares = response.error_gains(angles * response.period, curvature_grid(mu, L))
    return np.sqrt(squares.max(axis=(0, 1)))
