"""Noise gain against rate."""

from __future__ import annotations

from dataclasses import dataclass

import control
import numpy as np

from .._base import checks
from .._base.canvas import AxesLike
from .._base.checks import Array
from .._base.progress import watched
from .._certificate.statement import format_rate
from .._model.multiplier import warn_if_narrow
from .._model.plant import PlantLike
from .._plots.curves import Look, tradeoff_plot
from .._proof.rates import slowed
from .._results.design import Design
from .._synthesis.frontier import Frontier
from .._synthesis.synthesizer import ConvexSynthesizer, on_frontier
from .batch import Study


@dataclass(frozen=True, eq=False, repr=False)
class NoiseTradeoff(Study):
    """The result of `noise_tradeoff`.

    Attributes
    ----------
    designs : tuple of Design
        Verified designs, from the fastest on.
    """

    @property
    def rates(self) -> Array:
        """The rate of each design."""
        return self._each("rate")

    @property
    def noise_gains(self) -> Array:
        """The noise gain of each design."""
        return self._each("noise_gain")

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the rate against the noise gain.

        Parameters
        ----------
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.
        """
        return tradeoff_plot(self.noise_gains, self.rates, Look(ax, label, title, style))

    def __repr__(self) -> str:
        first, last = self.designs[0], self.designs[-1]
        return (
            f"<NoiseTradeoff of {len(self.designs)} designs: gain {first.noise_gain:.3g} at rate "
            f"{format_rate(first.rate)} to {last.noise_gain:.3g} at {format_rate(last.rate)}>"
        )


@watched("noise trade-off")
def noise_tradeoff(
    synthesizer: ConvexSynthesizer, plant: PlantLike, points: int = 16, *, progress: bool = True
) -> NoiseTradeoff:
    """Design at rates from the best to one that takes ten times as many steps.

    Parameters
    ----------
    synthesizer : ConvexSynthesizer
        The curvatures and the other settings that all the designs share.
    plant : InternalModelPlant or ExosystemModel
        As for `ConvexSynthesizer.synthesize`.
    points : int
        The number of designs, from 2 to 1,000. Their rates lie closest together near the best,
        where the noise gain falls most steeply.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    NoiseTradeoff
        The designs, from the fastest to the quietest.

    See Also
    --------
    ConvexSynthesizer.synthesize : One such design, for a given `rate` or `max_noise_gain`.
    rate_sweep : The best rate against one parameter of the problem.
    effort_study : The error against the RMS change of the command.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, ExosystemModel, noise_tradeoff
    >>> curve = noise_tradeoff(ConvexSynthesizer(1, 10), ExosystemModel.from_period(4), 3)
    >>> bool(curve.noise_gains[0] > 2 * curve.noise_gains[-1])
    True
    """
    points = checks.integer("points", points, 2, 1000)
    # The gain falls most steeply just behind the fastest design, so the points crowd there.
    steps = np.log(10) * np.linspace(0, 1, points)[1:] ** 2

    def designs(frontier: Frontier) -> tuple[Design, ...]:
        fastest = frontier.optimal()
        warn_if_narrow(synthesizer.variation, fastest.multiplier.lags, fastest.certificate.period)
        return fastest, *(frontier.quietest(slowed(fastest.rate, step)) for step in steps)

    return NoiseTradeoff(on_frontier(synthesizer, plant, designs))
