"""How summaries word a rate, what it covers, and how the loop behaves in real use."""

import math

import numpy as np

from .._base.angles import angle_per, with_unit
from .._base.systems import Matrices
from .._certificate.certificate import Certificate
from .._certificate.copies import Polyphase
from .._certificate.matrix import MatrixCertificate
from .._certificate.robust import RobustCertificate
from .._certificate.statement import anti_windup, constraints, listed, robustness, tracked
from .._certificate.statement import coverage as coverage
from .._certificate.statement import format_rate as format_rate
from .._channel.channel_wording import channel_rows, has_plant, plant_guarantee, proved_delays
from .._loop.loop import Loop, Result
from .._loop.loop_response import LoopResponse, StepInfo, growth
from .._loop.margins import Margins
from .._model.plant import InternalModelPlant, channel_of, describe_harmonics, holds_whole_period
from .._proof.repetitive_proof import as_repetitive

# The rows that a user acts on, with which a design's summary starts.
FIRST_BY_RATE = ("guarantee", "rate", "tracking", "peak sensitivity", "margins", "noise gain")
FIRST_BY_ERROR = (
    "guarantee",
    "expected error",
    "expected move",
    "rate",
    "peak sensitivity",
    "margins",
)


def steps_per_decade(rate: float) -> float:
    """The number of steps in which the error's bound falls tenfold."""
    return -1 / math.log10(rate) if rate < 1 else math.inf


def weighing_rows(loop: Loop, is_by_error: bool = False) -> list[tuple[str, str]]:
    """How a matrix controller's variables are weighed against each other."""
    if loop.size == 1:
        return []
    if not loop.scaling.scales_any:
        return [("weights", "the outputs count alike, in your units, and so do the inputs")]
    inputs, outputs = map(listed, loop.scaling)
    text = (
        f"the units differ, so the outputs are divided by {outputs} and the inputs by {inputs}. "
        "The peak sensitivity, the noise gain and the step response are those of the scaled loop"
    )
    if is_by_error:
        text += (
            ", and so are the error that was minimized and the move that max_move caps. The "
            "expected error and move are in your units, so the largest numbers dominate them"
        )
    return [("weights", text)]


def exactness(certificate: Certificate, plant: InternalModelPlant) -> str:
    """When the error goes to zero rather than to a floor, by the harmonics that are certified."""
    others = "any other motion leaves an error, and can be amplified"
    has_all = bool(as_repetitive(certificate)) or certificate.angles == plant.angles
    if has_all and holds_whole_period(plant) and plant.order == plant.exosystem.period:
        motion = "is constant" if plant.order == 1 else f"repeats exactly every {plant.order} steps"
        return f"exact if the problem {motion}; {others}"
    if frequencies := tracked(certificate):
        return f"exact if the optimizer moves only at {frequencies}; {others}"
    return f"exact only for an optimizer that rests at 0; {others}"


def guarantee_rows(certificate: Certificate, plant: InternalModelPlant) -> list[tuple[str, str]]:
    """What is proved. Behind a plant, the row on the guarantee is in that plant's terms."""
    channel = channel_of(plant)
    mu = certificate.mu
    L = certificate.L
    variation: str = certificate.variation
    if has_plant(channel):
        guarantee = plant_guarantee(channel, mu, L)
        variation += f": the rate holds for {coverage(certificate)}"
    else:
        loop = "with no delay or dynamics" if channel.is_direct else proved_delays(channel)
        guarantee = (
            f"for mu = {mu:g} and L = {L:g}, {loop}, the rate holds for {coverage(certificate)}"
        )
    rate = certificate.rate
    return [
        ("guarantee", guarantee),
        ("rate", f"{format_rate(rate)}, or {steps_per_decade(rate):.1f} steps per decade"),
        ("tracking", exactness(certificate, plant)),
        ("variation", variation),
        *(set_rows(certificate) or [("constraints", constraints(certificate))]),
    ]


def problem_rows(
    mu: float, L: float, plant: InternalModelPlant, loop: Loop
) -> list[tuple[str, str]]:
    """The rows that state a problem."""
    rows = [("curvature", f"mu = {mu:g}, L = {L:g}")]
    if plant.order:
        poles = "1 pole" if plant.order == 1 else f"{plant.order} poles"
        harmonics = with_unit(describe_harmonics(plant, plant.dt), plant.dt)
        rows.append(("harmonics", f"{harmonics} ({poles})"))
    channel = channel_of(plant)
    rows += channel_rows(channel, plant.dt, loop.is_matrix)
    return [row for row in rows if not (row[0] == "channel" and channel.is_direct)]


def set_rows(certificate: Certificate) -> list[tuple[str, str]]:
    """What a certificate for a set of channels, or for a matrix controller, covers."""
    if not isinstance(certificate, RobustCertificate | MatrixCertificate):
        return []
    rows = [("robustness", robustness(certificate)), ("constraints", constraints(certificate))]
    if isinstance(certificate, MatrixCertificate):
        rows.append(("anti-windup", anti_windup(certificate)))
    return rows


def error_rows(
    error: float | None, curvatures: tuple[float, float] | None, plant: InternalModelPlant
) -> list[tuple[str, str]]:
    """The row on the expected error, for a design that has one."""
    if error is None or curvatures is None:
        return []
    low, high = curvatures
    where = f"curvature {low:g}" if low == high else f"the worst curvature from {low:g} to {high:g}"
    if not channel_of(plant).is_exact:
        where += " and the worst member of the set"
    return [("expected error", f"{error:.4g} rms at {where}, if the spectrum is right")]


def move_rows(move: float | None) -> list[tuple[str, str]]:
    """The row on the expected move, for a design that has one."""
    if move is None:
        return []
    if move == math.inf:
        return [("expected move", "unbounded, as the motion's own change in a step is")]
    return [("expected move", f"{move:.4g} rms change of z in a step, in the worst such case")]


def real_use_rows(
    result: Result, response: LoopResponse, margins: Margins, step: StepInfo
) -> list[tuple[str, str]]:
    """The rows on how the loop treats what its model leaves out."""
    if not response.is_stable:
        return [("noise gain", "inf: the loop is unstable"), ("peak sensitivity", "inf")]
    peak = response.peak
    angle = round(peak.angle * response.period, 6) / response.period
    dt = result.plant.dt
    where = with_unit(f"{angle if dt is True else angle / angle_per('Hz', dt):.3g}", dt)
    loop = Loop.of(result)
    is_scalar = loop.size == 1
    rival = f" (gradient descent{_descent(result)})" if is_scalar else ""
    return [
        ("noise gain", f"{response.noise_gain:.3g}"),
        (
            "peak sensitivity",
            f"{peak.size:.3g} at {where} and curvature {peak.curvature:.3g}{rival}",
        ),
        (
            "margins",
            _margins(margins) + "; for all the loops at once, from the disk" * (not is_scalar),
        ),
        ("step response", _step(step)),
        ("controller poles", own_poles(loop.polyphase)),
    ]


def _margins(margins: Margins) -> str:
    gains = f"up to {margins.gain:.3g} times"
    if math.isfinite(margins.gain_reduction):
        gains = f"from {1 / margins.gain_reduction:.3g} to {margins.gain:.3g} times"
    return (
        f"gain {gains}, phase {margins.phase:.3g} degrees, delay {margins.delay:.3g} steps of the "
        f"sampled loop, disk {margins.disk:.3g}"
    )


def _step(step: StepInfo) -> str:
    settling = "does not settle within 2%"
    if math.isfinite(step.settling):
        settling = f"settling time {step.settling:.0f} steps to within 2%"
    return f"peak error {step.peak:.3g} times the step, overshoot {step.overshoot:.0%}, {settling}"


def _descent(result: Result) -> str:
    """The peak sensitivity of the step 2 / (L + mu), in the result's own loop.

    Behind a channel the step is divided by the channel's gain at frequency 0.
    """
    mu = result.mu
    L = result.L
    channel = channel_of(result.plant)
    if channel.is_direct:
        return f": {L / mu + 1:.3g}"
    if not channel.has_steady_gain:
        return " cannot work in this loop"
    gain = channel.steady_gain
    peak = math.inf
    # That step times L is above 1, which no delay can take.
    if not channel.is_pure_delay:
        step = 2 / (L + mu) / (gain if 0 < abs(gain) < math.inf else 1)
        descent = Matrices.strictly_proper(np.eye(1), np.array(-step), np.ones(1))
        peak = LoopResponse(descent, channel, mu, L).peak.size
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
