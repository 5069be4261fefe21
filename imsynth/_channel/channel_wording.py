"""How summaries word a channel, and what is assumed of it."""

import math

from .._base.angles import describe_range
from .._base.channel_set import ChannelSet, same_matrices
from .._base.checks import SampleTime, Seconds
from .._base.systems import Matrices
from .loop_channel import LoopChannel
from .measured import MOST_AT_AN_END
from .origin import Origin

_WHOLE = "that is whole and constant; a fraction of a step is not covered"
_AT_ONCE = "z is applied in the sample of its measurement, so the algorithm has feedthrough"
_ALIASED = (
    "included. Above the data, the response is taken to go on as they end. On a grid, the design "
    "also allows for a common error of 70% in that part, at any phase"
)
_NOT_ALIASED = (
    "release 0.4.0 left it out, so the guarantee does not cover the sampled plant until the "
    "Channel is built again"
)
_IN_THE_LOOP = (
    "that of the plant, inside the controller's loop. The weight was fitted to cover what it does "
    "to that loop"
)
_ON_THE_UNIT_CIRCLE = (
    "release 0.4.0 carried it through the controller's loop on the unit circle only. So for the "
    "uncertain plant there is stability and no rate, until the Channel is built again"
)


def channel_rows(
    channel: LoopChannel, dt: SampleTime, is_matrix: bool = False
) -> list[tuple[str, str]]:
    """The rows on the sample time, the plants, the delay and the channel.

    A matrix controller's proof has no weight, and no scalar nominal model.
    """
    origin = channel.origin
    unit = "s" if isinstance(dt, Seconds) else "in the model's unit of time"
    rows = [("sample time", "" if dt is True else f"{dt:g} {unit}")]
    if origin:
        rows += _origin_rows(origin, dt, is_matrix)
    if origin and origin.controller and channel.channels.relative:
        rows.append(("uncertainty", _IN_THE_LOOP if origin.uncertainty else _ON_THE_UNIT_CIRCLE))
    rows += [("delay", _delay(channel, is_matrix)), ("channel", _members(channel, is_matrix))]
    return [row for row in rows if row[1]]


def has_plant(channel: LoopChannel) -> bool:
    """Whether there is more to the channel than a delay and a relative uncertainty."""
    channels = channel.channels
    parts = [channels.shared, *channels.models[:: channels.extra_delay + 1]]
    is_unity = all(same_matrices(part, Matrices.gain(1.0)) for part in parts)
    return channel.origin is not None or not is_unity


def plant_guarantee(channel: LoopChannel, mu: float, L: float) -> str:
    """The loops whose stability the certificate proves. What rests on a grid is left out."""
    origin = channel.origin
    count = len(channel.channels.models) // (channel.channels.extra_delay + 1)
    if origin:
        count = len(origin.plants or origin.responses)
    plants = "the plant" if count == 1 else f"each of the {count} plants"
    if origin and not origin.plants:
        plants = f"the model{'s' * (count > 1)} fitted to the measured data"
    if origin and origin.controller:
        return (
            f"stable for {plants} under the existing controller, {proved_delays(channel)}, and for "
            f"{mu:g} to {L:g} times the gain of that closed loop"
        )
    text = f"stable for {mu:g} to {L:g} times the gain of {plants}, {proved_delays(channel)}"
    return text + ", and under the relative uncertainty" * bool(channel.channels.relative)


def proved_delays(channel: LoopChannel) -> str:
    """The delays at which the certificate has a model."""
    origin = channel.origin
    if origin and origin.entry_delays is not None:
        return "with the given delay in each entry"
    low, high = _delay_range(channel)
    if low == high:
        return f"with a delay of {_steps(low)}" if low else "with no added delay"
    if origin and origin.has_fractions and not origin.has_sampled:
        return (
            f"at {len(origin.listed_delays(True))} constant delays from {low:g} to {high:g} steps"
        )
    return f"at each constant, whole delay from {low:g} to {high:g} steps"


def _delay_range(channel: LoopChannel) -> tuple[float, float]:
    whole = channel.delay, channel.delay + channel.channels.extra_delay
    return channel.origin.delays if channel.origin else whole


def _steps(delay: float) -> str:
    return f"{delay:g} step{'s' * (delay != 1)}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count > 1)}" if count else ""


def _origin_rows(origin: Origin, dt: SampleTime, is_matrix: bool) -> list[tuple[str, str]]:
    continuous = sum(plant.is_continuous for plant in origin.plants)
    hold = ", with the hold added" if origin.continuous else ", taken to include the hold"
    parts = [
        continuous and _counted(continuous, "continuous model") + " behind a zero-order hold",
        _counted(len(origin.plants) - continuous, "discrete model"),
        origin.responses and _counted(len(origin.responses), "measured response") + hold,
    ]
    controller = origin.controller and (
        f"of order {len(origin.controller.A)}, in the loop; the plant's input is z - K y"
    )
    if controller and len(origin.models or origin.measured) > 1:
        controller += ". The members, and their mixtures, are closed loops and not plants"
    return [
        ("plants", "; ".join(str(part) for part in parts if part)),
        ("controller", controller or ""),
        ("timing", _AT_ONCE * origin.same_sample),
        ("assumed", "" if origin.plants else _assumed(origin, dt, is_matrix)),
        ("aliasing", (_ALIASED if origin.to_sample else _NOT_ALIASED) * origin.continuous),
    ]


def _assumed(origin: Origin, dt: SampleTime, is_matrix: bool) -> str:
    low = max(each.angles[0] for each in origin.open_loops)
    band = describe_range(low, origin.top_angle, dt)
    stable = "loop" if origin.controller else "plant"
    text = (
        f"the {stable} is stable. The data share the band {band}. Between their frequencies, and "
        "outside that band, it follows the model that was fitted to them"
    )
    if origin.top_angle < (1 - MOST_AT_AN_END) * math.pi and not is_matrix:
        text += ". Above the band it may also have any phase, and up to the gain at the band's end"
    return text


def _delay(channel: LoopChannel, is_matrix: bool) -> str:
    origin = channel.origin
    if origin and origin.entry_delays is not None:
        rows = (", ".join(f"{delay:g}" for delay in row) for row in origin.entry_delays)
        return f"[{'; '.join(rows)}] steps, one for each entry"
    low, high = _delay_range(channel)
    if low == high:
        return _steps(low) if low else ""
    text = f"any from {low:g} to {high:g} steps"
    if not (origin and (origin.between or origin.to_sample)):
        fractions = origin and origin.continuous
        return f"{text}, in the steps that the members have" if fractions else f"{text} {_WHOLE}"
    between = "its weight was fitted to cover those between"
    if is_matrix:
        between = "those between were checked on a grid"
    text += (
        f" that is constant, fractions included. The proof lists {len(origin.listed_delays(True))} "
        f"of them, and {between}"
    )
    return text + ". Only the continuous plants have the fractions" * origin.has_sampled


def _members(channel: LoopChannel, is_matrix: bool) -> str:
    if not channel.is_exact:
        parts = describe_set(channel.channels) or ["a range of delays"]
        if is_matrix:
            return ", ".join(parts)
        return f"uncertain: {', '.join(parts)}; its nominal model has order {len(channel.poles)}"
    known = "none" if channel.is_pure_delay else f"order {len(channel.poles)}"
    return f"{known}; assumed exact, so the guarantee covers no other dynamics or delay"


def describe_set(channels: ChannelSet) -> list[str]:
    """The parts of a set, apart from its delays, for a summary."""
    delays = channels.extra_delay + 1
    size = channels.size
    models = len(channels.models) // delays
    measured = len(channels.measured) // delays
    parts = []
    if models > 1 or measured or size > 1:
        shape = f" of size {size} by {size}" if size > 1 else ""
        parts.append(f"{models} model{'s' * (models > 1)}{shape}")
    elif not same_matrices(channels.shared, Matrices.gain(1.0)):
        parts.append(f"channel of order {len(channels.shared.A)}")
    if measured:
        parts.append(f"{measured} measured response{'s' * (measured > 1)}")
    if channels.relative:
        parts.append("relative uncertainty")
    return parts
