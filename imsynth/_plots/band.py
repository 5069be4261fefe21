"""The band that a loop's sensitivity covers, over its curvatures and the members of its set."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._loop.loop import Loop
from .._loop.loop_response import LoopResponse
from .._model.plant import channel_of


class Band(NamedTuple):
    """The least and the greatest sensitivity at each angle, and a line for the legend."""

    angles: Array
    lower: Array
    upper: Array
    caption: str

    @classmethod
    def of(cls, loop: Loop, low: float, high: float, angles: Array, refine: bool) -> "Band":
        """With `refine`, angles are added that resolve every peak. An unstable loop has none."""
        result = loop.result
        is_proved = bool(result and loop.rate and result.mu <= low and high <= result.L)
        response = loop.response(low, high, is_proved)
        spans = [f"curvature {low:g} to {high:g}"] * (low < high)
        spans += ["all members"] * (not channel_of(loop.plant).is_exact)
        extent = ", ".join(spans)
        if not response.is_stable:
            nothing = np.zeros(0)
            return cls(nothing, nothing, nothing, f"no band: {extent}; " * bool(spans) + "unstable")
        if refine:
            angles = np.union1d(angles, np.clip(_peaks(response), angles[0], math.pi))
        # The response of a repetitive controller is that of one copy, between 0 and pi.
        own = np.abs(np.angle(np.exp(1j * response.period * angles)))
        # The norm of 1 - h G is convex in h, so the sensitivity is least at an end of the range.
        ends = np.concatenate([*response.model_sensitivities(own, 1.0, np.array([low, high]))])
        lower = np.linalg.svd(ends, compute_uv=False).min(axis=(0, 2))
        caption = f"band: {extent}; " * bool(spans) + f"peak {response.peak.size:.3g}"
        return cls(angles, lower, response.largest(own), caption)

    def draw(self, ax: Any, scale: float, colour: str) -> None:
        """Shade it, with a dot on its top. `scale` is the angle of the axis's unit of frequency."""
        if not len(self.angles):
            return
        frequencies = self.angles / scale
        edges = np.maximum([self.lower, self.upper], 1e-300)
        lower, upper = edges if ax.get_yscale() == "log" else 20 * np.log10(edges)
        # A notch has no bottom, so the band must not set the lower limit of the view.
        view = ax.dataLim.frozen()
        ax.fill_between(frequencies, lower, upper, color=colour, alpha=0.25, linewidth=0)
        ax.dataLim.set(view)
        # Of equal peaks the summary names the lowest in frequency.
        top = np.argmax(self.upper >= (1 - 1e-9) * self.upper.max())
        ax.plot(frequencies[top], upper[top], "o", color=colour, markersize=4)


def _peaks(response: LoopResponse) -> Array:
    """Angles that resolve the loop at each end of the range, and that of its peak."""
    turns = 2 * math.pi * np.arange(response.period // 2 + 1)[:, None]
    fine = response.fine_angles()
    return np.append(np.hstack([turns - fine, turns + fine]) / response.period, response.peak.angle)
