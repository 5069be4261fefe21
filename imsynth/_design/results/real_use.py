"""What a summary says of an algorithm in real use: noise, sensitivity, margins and own poles."""

import math

import numpy as np

from ..._base.systems import Matrices
from ..._certificate.polyphase import Polyphase
from ..._loop.loop import Loop, Result, response_behind
from ..._loop.loop_response import LoopResponse, growth
from ..._loop.margins import Margins
from ..._loop.step import StepInfo
from ..._model.plant import channel_of


def response_for(result: Result) -> LoopResponse:
    """The response of a result's loop, which is known to be stable if it has a certificate."""
    return Loop.of(result).response(result.mu, result.L, stable=result.certificate is not None)


def real_use_rows(
    result: Result, response: LoopResponse, margins: Margins, step: StepInfo
) -> list[tuple[str, str]]:
    """The rows on how the loop treats what its model leaves out."""
    if not response.is_stable:
        return [("noise gain", "inf: the loop is unstable"), ("peak sensitivity", "inf")]
    peak = response.peak
    angle = round(peak.angle * response.period, 6) / response.period
    return [
        ("noise gain", f"{response.noise_gain:.3g}"),
        (
            "peak sensitivity",
            f"{peak.size:.3g} at {angle:.3g} rad/sample and curvature {peak.curvature:.3g} "
            f"(gradient descent{_descent(result)})",
        ),
        ("margins", _margins(margins)),
        ("step response", _step(step)),
        ("controller poles", own_poles(Loop.of(result).polyphase)),
    ]


def _margins(margins: Margins) -> str:
    gains = f"up to {margins.gain:.3g} times"
    if math.isfinite(margins.gain_reduction):
        gains = f"from {1 / margins.gain_reduction:.3g} to {margins.gain:.3g} times"
    return (
        f"gain {gains}, phase {margins.phase:.3g} degrees, delay {margins.delay:.3g} steps, "
        f"disk {margins.disk:.3g}"
    )


def _step(step: StepInfo) -> str:
    settling = "does not settle within 2%"
    if math.isfinite(step.settling):
        settling = f"settling time {step.settling:.0f} steps to within 2%"
    return f"overshoot {step.overshoot:.0%}, {settling}"


def _descent(result: Result) -> str:
    """The peak sensitivity of the step 2 / (L + mu), in the result's own loop.

    Behind a channel the step is divided by the channel's gain at frequency 0.
    """
    mu = result.mu
    L = result.L
    channel = channel_of(result.plant)
    if channel.is_direct:
        return f": {L / mu + 1:.3g}"
    gain = channel.steady_gain
    peak = math.inf
    # That step times L is above 1, which no delay can take.
    if not channel.is_pure_delay:
        step = 2 / (L + mu) / (gain if 0 < abs(gain) < math.inf else 1)
        descent = Matrices.strictly_proper(np.eye(1), np.array(-step), np.ones(1))
        peak = response_behind(descent, channel, mu, L).peak.size
    return " in this loop: " + (f"{peak:.3g}" if math.isfinite(peak) else "unstable")


def own_poles(algorithm: Polyphase) -> str:
    """Whether the algorithm is stable in open loop."""
    modulus = growth(algorithm.copy)
    if modulus < 1 - 1e-9:
        return "stable: no pole lies outside the unit circle, or on it"
    if modulus <= 1 + 1e-9:
        return "marginally stable: no pole lies outside the unit circle"
    return (
        f"unstable, with a pole of modulus {modulus ** (1 / algorithm.period):.6g}: "
        "it diverges if the gradient is lost or z is clipped"
    )
