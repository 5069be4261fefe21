"""A channel, a set of them and its certificate as plain lists and dicts, and back."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.channel_set import Ball, ChannelSet, Measured
from .._base.checks import Array
from .._base.plain_data import read_integer, read_matrix, read_system, system_fields
from .._certificate.robust import MemberProof, RobustCertificate
from .._channel.loop_channel import Channel
from .._proof.claim import Claim


def channel_fields(channel: Channel) -> dict[str, Any]:
    """The delay, and the dynamics or the set."""
    if channel.cover:
        return {"delay": channel.delay, "channels": _set_fields(channel.cover.channels)}
    dynamics = None if channel.is_pure_delay else system_fields(channel.dynamics)
    return {"delay": channel.delay, "channel": dynamics}


def read_channel(fields: dict[str, Any]) -> Channel:
    """The channel as it was saved."""
    delay = read_integer("delay", fields["delay"])
    if "channels" in fields:
        return Channel.nominal(_read_set(fields["channels"], delay))
    return Channel.of(delay, fields["channel"] and read_system("the channel", fields["channel"]))


def _set_fields(channels: ChannelSet) -> dict[str, Any]:
    """All of a set but its shortest delay, which is the plant's."""
    return {
        "shared": system_fields(channels.shared),
        "centre": system_fields(channels.centre),
        "models": [system_fields(model) for model in channels.models],
        "measured": [
            {"angles": angles.tolist(), "real": values.real.tolist(), "imag": values.imag.tolist()}
            for angles, values in channels.measured
        ],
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


def robust_proof(certificate: RobustCertificate) -> dict[str, Any]:
    """What a robust certificate adds to its claim and its set."""
    return {
        "radius": certificate.ball.radius,
        "weight": system_fields(certificate.ball.weight),
        "share": certificate.ball.share,
        "scale": certificate.scale,
        "constrained": certificate.constrained,
        **_storage_fields(certificate.X, certificate.transform),
        "members": [_storage_fields(*proof) for proof in certificate.member_proofs],
    }


def read_robust(claim: Claim, channels: ChannelSet, proof: dict[str, Any]) -> RobustCertificate:
    """The certificate, not yet verified."""
    ball = Ball(
        checks.fraction("radius", proof["radius"]),
        read_system("the weight", proof["weight"]),
        checks.positive("share", proof["share"]),
    )
    X, transform = _storage(proof)
    return claim.with_proof(
        RobustCertificate,
        channels=channels,
        ball=ball,
        scale=checks.real("scale", proof["scale"]),
        constrained=checks.flag("constrained", proof["constrained"]),
        X=X,
        transform=transform,
        member_proofs=tuple(map(_storage, proof["members"])),
    )


def _storage_fields(X: Array, transform: Array | None) -> dict[str, Any]:
    return {"X": X.tolist(), "transform": None if transform is None else transform.tolist()}


def _storage(fields: dict[str, Any]) -> MemberProof:
    shape = (len(fields["X"]),) * 2
    rows = fields["transform"]
    transform = None if rows is None else read_matrix("transform", rows, shape)
    return MemberProof(np.array(read_matrix("X", fields["X"], shape)), transform)
