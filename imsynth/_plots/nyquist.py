"""The Nyquist plot, with the circle criterion's disc and the uncertainty of the channel."""

import math

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle

from .._base.checks import Array
from .._base.evaluation import Evaluator
from .._base.progress import watched
from .._base.quadrature import Panels
from .._base.systems import Matrices
from .._certificate.phase import EndPoles
from .._loop.loop import Algorithm, Loop
from .._model.plant import PlantLike, channel_of
from .canvas import GUIDE, AxesLike, Labels, Several, axes, below, finish, labelled, literal

# The view reaches this many times 1 / mu from the origin.
_VIEW = 1.6
# Neighbouring discs are drawn this share of the view apart, which makes them look like a band.
_DISC_SPACING = 0.004


@watched("plotting")
def nyquist_plot(
    G: Several[Algorithm],
    mu: float | None = None,
    L: float | None = None,
    *,
    plant: PlantLike | None = None,
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = "Nyquist plot",
    progress: bool = True,
    **style: object,
) -> control.ControlPlot:
    """Plot the open loop G C for positive frequencies, with the circle criterion's disc.

    The feedback is positive, so the critical point for the curvature h is +1/h. The disc has the
    diameter from 1/L to 1/mu. A curve that stays out of it meets the circle criterion; a design
    with lags, or one for quadratics, may enter it. For a set of channels the curve is the nominal
    one, and a disc of radius ``|W G|`` is shaded around each of its points.

    Parameters
    ----------
    G : Design, Analysis or StateSpace, or a list or dict of them
        Bare systems take mu, L and the plant from the first design, unless those are given.
    mu, L, plant
        As for `tracking_error`.
    ax, label, title, **style
        As for `convergence_plot`.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    control.ControlPlot
        Its view is of the disc's neighbourhood. The curves go on beyond it.
    """
    entries = labelled(G, label)
    loops = Loop.together([each for each, _ in entries], mu, L, plant)
    classes = [loop.curvatures(*bounds) for loop, bounds in loops]
    reach = _VIEW / min(low for low, _ in classes)
    ax = axes(ax, (6.0, 6.0))
    lines = []
    for (loop, _), (low, high), (_, name) in zip(loops, classes, entries, strict=True):
        values, radii = _curve(loop, low, high)
        # The curve goes to infinity at each pole on the unit circle, and is not joined across it.
        shown = np.where(np.abs(values) < 20 * reach, values, np.nan * (1 + 1j))
        options = {"linewidth": 1.0, **style}
        lines += ax.plot(shown.real, shown.imag, label=literal(name or loop.name), **options)
        if radii.any():
            _shade(ax, values, radii, reach, lines[-1].get_color())
    for low, high in dict.fromkeys(classes):
        centre = (1 / low + 1 / high) / 2
        radius = (1 / low - 1 / high) / 2
        caption = f"disc for mu={low:g}, L={high:g}"
        ax.add_patch(Circle((centre, 0), radius, fc="C3", ec="C3", alpha=0.35, label=caption))
    ax.axhline(0, **GUIDE)
    ax.axvline(0, **GUIDE)
    ax.set(xlim=(-0.8 * reach, 1.2 * reach), ylim=(-reach, reach), aspect="equal")
    return finish(ax, lines, "Real", "Imaginary", title, **below(3, gap=0.1))


def _curve(loop: Loop, mu: float, L: float) -> tuple[Array, Array]:
    """The nominal loop and the radius of its uncertainty, at angles that resolve both."""
    channel = channel_of(loop.plant)
    algorithm = Evaluator(Matrices.of(loop.algorithm))
    nominal = Evaluator(channel.matrices)
    weight = Evaluator(Matrices.of(W) if (W := loop.plant.weight) else Matrices.gain(0.0))
    closed = EndPoles.of(loop.matrices, mu, L)
    poles = [closed.at_mu, closed.at_L, algorithm.poles, nominal.poles, weight.poles]
    panels = Panels.resolving(np.concatenate(poles), narrowest=1e-7).split().split().split()
    points = np.exp(1j * np.append(panels.angles, math.pi - 1e-9))
    with np.errstate(all="ignore"):
        values = algorithm(points)
    return values * nominal(points), np.abs(values * weight(points))


def _shade(ax: Axes, values: Array, radii: Array, reach: float, colour: str) -> None:
    """Opaque discs in a pale colour, so that their overlaps do not darken."""
    visible = np.flatnonzero(np.abs(values) - radii < 2 * reach)
    cells = np.column_stack([values.real, values.imag, radii])[visible] / (_DISC_SPACING * reach)
    kept = visible[np.unique(cells.round(), axis=0, return_index=True)[1]]
    discs = [Circle((values[i].real, values[i].imag), radii[i]) for i in kept]
    pale = tuple(0.75 + 0.25 * part for part in to_rgb(colour))
    ax.add_collection(PatchCollection(discs, facecolor=pale, linewidth=0, zorder=0), autolim=False)
    ax.fill([], [], color=pale, label="uncertainty")
