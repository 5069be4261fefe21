"""A channel as plain lists and dicts and back, and the version of a file that can hold it."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.channel_set import ChannelSet, Measured, repeated
from .._base.saving import read_integer, read_matrix, read_system, system_fields
from .._base.systems import Evaluator
from .loop_channel import LoopChannel
from .origin import Origin, Plant
from .signals import Signals

NEWEST_SNAPSHOT = 5


def channel_fields(channel: LoopChannel) -> dict[str, Any]:
    """The delay, the dynamics or the set, and what they were made from."""
    origin = {"origin": _origin_fields(channel.origin)} if channel.origin else {}
    if any(channel.signals):
        origin["signals"] = {kind: list(names) for kind, names in channel.signals._asdict().items()}
    if not channel.is_exact:
        return {"delay": channel.delay, "channels": _set_fields(channel.channels), **origin}
    dynamics = None if channel.is_pure_delay else system_fields(channel.dynamics)
    return {"delay": channel.delay, "channel": dynamics, **origin}


def read_channel(fields: dict[str, Any]) -> LoopChannel:
    """The channel as it was saved."""
    delay = read_integer("delay", fields["delay"])
    origin = _read_origin(fields["origin"]) if "origin" in fields else None
    if "channels" in fields:
        channel = LoopChannel.nominal(_read_set(fields["channels"], delay), origin)
    else:
        dynamics = fields["channel"] and read_system("the channel", fields["channel"])
        channel = dataclasses.replace(LoopChannel.of(delay, dynamics), origin=origin)
    if origin and not _gives(origin, channel.channels):
        raise ValueError("the plants, the delay and the controller do not give the saved members")
    return channel.named(_read_signals(fields.get("signals", {}), channel.channels.size))


def _read_signals(fields: dict[str, Any], size: int) -> Signals:
    signals = Signals(*(tuple(fields.get(kind, ())) for kind in Signals._fields))
    for names in filter(None, signals):
        if len(names) != size or not all(isinstance(name, str) for name in names):
            raise ValueError(f"the plant must have {size} names of each kind, got {list(names)}")
    return signals


def _gives(origin: Origin, channels: ChannelSet) -> bool:
    """Whether the members that are certified are those of the plants that the summary names."""
    counts = (len(origin.models or origin.measured), len(origin.measured), origin.common_delay)
    if counts != (len(channels.models), len(channels.measured), channels.delay):
        return False
    pairs = [
        (due.values, saved.values)
        for due, saved in zip(origin.measured, channels.measured, strict=True)
    ]
    # These points keep clear of a pole on the unit circle.
    points = 1.001 * np.exp(1j * np.geomspace(1e-3, 3, 60))
    for due, model in zip(origin.models, channels.models, strict=False):
        saved = repeated(channels.shared, channels.size).after(model)
        pairs.append((Evaluator(due).matrices(points), Evaluator(saved).matrices(points)))
    return all(np.allclose(a, b, rtol=1e-3, atol=1e-6 * np.abs(a).max()) for a, b in pairs)


def _origin_fields(origin: Origin) -> dict[str, Any]:
    return {
        "plants": [{**system_fields(m), "continuous": kind} for m, kind in origin.plants],
        "responses": list(map(_response_fields, origin.responses)),
        "add_hold": origin.continuous,
        "delays": list(origin.delays),
        "controller": origin.controller and system_fields(origin.controller),
        **({} if origin.entry_delays is None else {"entry_delays": origin.entry_delays.tolist()}),
        **({"aliasing": True} if origin.to_sample else {}),
        **({"same_sample": True} if origin.same_sample else {}),
        **({"uncertainty": system_fields(origin.uncertainty)} if origin.uncertainty else {}),
    }


def _read_origin(fields: dict[str, Any]) -> Origin:
    plants, responses = fields["plants"], fields["responses"]
    size = len(plants[0]["D"] if plants else responses[0]["real"][0])
    low, high = (checks.not_negative("a delay", end) for end in fields["delays"])
    entry_delays = None
    if "entry_delays" in fields:
        entry_delays = read_matrix("entry_delays", fields["entry_delays"], (size, size))
        if not low == high == entry_delays.min():
            raise ValueError("both delays must be the least of the entry_delays")
    longest = max(low, high) if entry_delays is None else entry_delays.max()
    checks.integer("the delay", math.ceil(longest), limit=checks.MAX_DELAY)
    return Origin(
        tuple(Plant(read_system("a plant", p, size), bool(p["continuous"])) for p in plants),
        tuple(_measured(response, size) for response in responses),
        checks.flag("add_hold", fields["add_hold"]),
        (low, high),
        fields["controller"] and read_system("the controller", fields["controller"], size),
        checks.flag("same_sample", fields.get("same_sample", False)),
        read_system("the uncertainty", fields["uncertainty"]) if "uncertainty" in fields else None,
        not checks.flag("aliasing", fields.get("aliasing", False)),
        entry_delays,
    )


def _response_fields(response: Measured) -> dict[str, Any]:
    angles, values = response
    return {"angles": angles.tolist(), "real": values.real.tolist(), "imag": values.imag.tolist()}


def _set_fields(channels: ChannelSet) -> dict[str, Any]:
    """All of a set but its shortest delay, which is the plant's."""
    return {
        "shared": system_fields(channels.shared),
        "centre": system_fields(channels.centre),
        "models": [system_fields(model) for model in channels.models],
        "measured": list(map(_response_fields, channels.measured)),
        "relative": channels.relative and system_fields(channels.relative),
        "extra_delay": channels.extra_delay,
    }


def _read_set(fields: dict[str, Any], delay: int) -> ChannelSet:
    """The set as it was saved. Nothing is fitted again."""
    count = len(fields["models"]) + len(fields["measured"])
    checks.integer("the number of channels", count, 1, checks.MAX_MEMBERS)
    size = len(fields["models"][0]["D"])
    checks.integer("the size of a channel", size, 1, checks.MAX_CHANNEL_SIZE)
    return ChannelSet(
        checks.integer("delay", delay, limit=checks.MAX_DELAY),
        read_system("the shared channel", fields["shared"]),
        read_system("the centre", fields["centre"]),
        tuple(read_system("a model", model, size) for model in fields["models"]),
        tuple(_measured(response, size) for response in fields["measured"]),
        fields["relative"] and read_system("the uncertainty", fields["relative"]),
        read_integer("extra_delay", fields["extra_delay"]),
    )


def _measured(fields: dict[str, Any], size: int) -> Measured:
    angles = checks.real_vector("a measured response's angles", fields["angles"])
    shape = (len(angles), size, size)
    real, imag = (read_matrix("a response", fields[part], shape) for part in ("real", "imag"))
    return Measured(angles, real + 1j * imag)


def needs_newest_version(channel: LoopChannel) -> bool:
    """Whether a design's file or a snapshot must have a version that release 0.4.0 refuses."""
    origin = channel.origin
    if origin is None:
        return False
    has_entry_delays = origin.entry_delays is not None
    return bool(origin.same_sample or origin.to_sample or origin.uncertainty or has_entry_delays)


def snapshot_version(channel: LoopChannel, usual: int) -> int:
    """The version of a snapshot that holds this channel."""
    return NEWEST_SNAPSHOT if needs_newest_version(channel) else usual
