"""The user's `delay`, `channel` and `uncertainty`, as one channel that may stand for a set."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import control
import numpy as np

from .._base import checks
from .._base.channel_set import ChannelSet, Measured, repeated, same_matrices
from .._base.checks import SampleTime
from .._base.conversion import checked, discrete_siso, realized
from .._base.progress import watched
from .._base.systems import Matrices, System, beside
from .centre import fit_centre
from .loop_channel import Channel
from .members import Members

Member: TypeAlias = System | control.FrequencyResponseData
ChannelLike: TypeAlias = System | Sequence[Member]
DelayLike: TypeAlias = int | Sequence[int]
WeightLike: TypeAlias = float | System


@watched("fitting the channels")
def given_channel(
    delay: DelayLike, channel: ChannelLike | None, uncertainty: WeightLike | None, dt: SampleTime
) -> tuple[Channel, SampleTime]:
    """The channel, and the sample time of the loop. A set gets its nominal model here."""
    shortest, longest = _delay_range(delay)
    systems, responses = _sorted_members(channel)
    times = {f"channel {i}": s.dt for i, s in enumerate(systems) if len(systems) > 1}
    if len(systems) == 1:
        times["the channel"] = systems[0].dt
    times |= {f"measured response {i}": r.dt for i, r in enumerate(responses) if r.dt}
    relative, weight_dt = _relative_weight(uncertainty)
    dt = checks.common_sample_time(**{"the exosystem": dt, **times, "the uncertainty": weight_dt})
    if len(systems) <= 1 and not responses and all(system.issiso() for system in systems):
        known, dt = Channel.given(shortest, systems[0] if systems else None, dt)
        if relative is None and shortest == longest:
            return known, dt
        shared = known.dynamics
        models = [Matrices.gain(1.0)]
        measured = []
    else:
        shared = Matrices.gain(1.0)
        models = [_model(system, dt) for system in systems]
        measured = [_measured(response, dt) for response in responses]
    extra = longest - shortest
    checks.integer(
        "the number of channels times the number of delays",
        (len(models) + len(measured)) * (extra + 1),
        limit=checks.MAX_MEMBERS,
    )
    lags = range(extra + 1)
    size = len(models[0].D)
    models = [m.after(repeated(Matrices.delay(lag), size)) for m in models for lag in lags]
    measured = [_delayed(response, lag) for response in measured for lag in lags]
    centre = fit_centre(Members(models, measured), models)
    channels = ChannelSet(shortest, shared, centre, tuple(models), tuple(measured), relative, extra)
    return Channel.nominal(channels), dt


def with_delay(channel: Channel, delay: int) -> Channel:
    """The same channel behind another delay. A range of delays keeps its width."""
    known = Channel.of(delay, None if channel.cover else channel.dynamics)
    if channel.cover is None:
        return known
    return Channel.nominal(dataclasses.replace(channel.cover.channels, delay=known.delay))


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


def _delay_range(delay: DelayLike) -> tuple[int, int]:
    if not (isinstance(delay, tuple | list) or np.ndim(delay)):
        steps = checks.integer("delay", delay, limit=checks.MAX_DELAY)
        return steps, steps
    ends = list(np.ravel(np.array(delay, object)))
    if len(ends) != 2 or isinstance(delay, range):
        raise ValueError(f"delay must be an integer or a pair (shortest, longest), got {delay!r}")
    if any(isinstance(end, float) and not end.is_integer() for end in ends):
        raise TypeError(
            f"the ends of delay must be integers, got {delay!r}; a range covers the fractions of "
            "a step within it, so round its ends outwards"
        )
    shortest, longest = (checks.integer("delay", end, limit=checks.MAX_DELAY) for end in ends)
    if shortest > longest:
        raise ValueError(f"delay must be (shortest, longest), got ({shortest}, {longest})")
    return shortest, longest


def _sorted_members(
    channel: ChannelLike | None,
) -> tuple[list[System], list[control.FrequencyResponseData]]:
    """The models and the measured responses, all square and of one size."""
    if channel is None:
        return [], []
    is_list = isinstance(channel, Sequence | np.ndarray) and not isinstance(channel, str)
    systems = []
    responses = []
    shapes = set()
    members: list[Any] = list(channel) if is_list else [channel]
    for index, member in enumerate(members):
        name = f"channel {index}" if is_list else "channel"
        if isinstance(member, control.FrequencyResponseData):
            responses.append(member)
        elif checked(name, member).isctime(strict=True):
            raise ValueError(f"{name} must be discrete-time, got dt=0; give it a dt or sample it")
        else:
            systems.append(member)
        if member.ninputs != member.noutputs:
            raise ValueError(
                f"{name} must be square, with one input and one output for each variable; got "
                f"{member.ninputs} inputs and {member.noutputs} outputs"
            )
        shapes.add(
            checks.integer(f"the size of {name}", member.ninputs, 1, checks.MAX_CHANNEL_SIZE)
        )
    if not systems:
        raise ValueError(
            "channel must hold at least one StateSpace or TransferFunction"
            + ": a measured response alone says nothing about the poles" * bool(responses)
        )
    if len(shapes) > 1:
        raise ValueError(f"the channels must all have one size, got the sizes {sorted(shapes)}")
    return systems, responses


def _model(system: System, dt: SampleTime) -> Matrices:
    """A member of a list, or a multivariable channel."""
    if system.issiso():
        model = Channel.given(0, system, dt)[0].dynamics
    elif isinstance(system, control.StateSpace):
        model = Matrices(*(np.array(m, float) for m in (system.A, system.B, system.C, system.D)))
    else:
        model = _entry_by_entry(system)
    checks.integer("the channel's order", len(model.A), limit=checks.MAX_SQUARE_ORDER)
    if not (model.D.any() or (model.B.any() and model.C.any())):
        raise ValueError("the channel is zero: no gradient would reach the algorithm")
    _require_stable(
        "a channel in a list, or a multivariable one,",
        model,
        "; for an unstable scalar channel, pass one model with uncertainty=",
    )
    return model


def _entry_by_entry(system: control.TransferFunction) -> Matrices:
    """A transfer matrix with states of its own for each entry, so that no pole is lost."""
    entries = map(realized, system.num_array.flat, system.den_array.flat)
    eye = np.eye(system.ninputs)
    ones = np.ones((1, system.ninputs))
    sum_rows = Matrices.static(np.kron(eye, ones))
    fan_out = Matrices.static(np.kron(ones.T, eye))
    return sum_rows.after(beside(*entries)).after(fan_out)


def _measured(response: control.FrequencyResponseData, dt: SampleTime) -> Measured:
    """As in python-control, its frequencies are in rad/s, and an unspecified dt counts as 1."""
    frequencies = checks.real_vector("a measured response's frequencies", response.omega)
    angles = frequencies * float(dt)
    values = np.moveaxis(np.array(response.frdata, complex), -1, 0)
    if not np.isfinite(values).all():
        raise ValueError("a measured response must be finite, but contains NaN or infinity")
    if angles.min() < 0 or angles.max() > math.pi * (1 + 1e-9):
        raise ValueError(
            f"a measured response must lie between 0 and the Nyquist frequency, "
            f"{math.pi / dt:.6g} rad/s for dt={dt}, but runs from {frequencies.min():.6g} to "
            f"{frequencies.max():.6g}; give the models their sample time, or cut the data"
        )
    order = np.argsort(angles, kind="stable")
    return Measured(np.minimum(angles[order], math.pi), values[order])


def _delayed(response: Measured, lag: int) -> Measured:
    turns = np.exp(-1j * lag * response.angles)
    return response._replace(values=response.values * turns[:, None, None])


def _relative_weight(uncertainty: WeightLike | None) -> tuple[Matrices | None, SampleTime]:
    """The weight, or None if there is no uncertainty, and its sample time."""
    if uncertainty is None:
        return None, True
    if not isinstance(uncertainty, control.InputOutputSystem):
        size = checks.not_negative("uncertainty", uncertainty)
        return Matrices.gain(size) if size else None, True
    system = discrete_siso("uncertainty", uncertainty, own_basis=True)
    weight = Matrices(*map(np.array, Matrices.of(system)))
    checks.integer("the order of uncertainty", len(weight.A), limit=checks.MAX_CHANNEL_ORDER)
    _require_stable("uncertainty", weight)
    is_zero = not (weight.D.any() or (weight.B.any() and weight.C.any()))
    return None if is_zero else weight, system.dt


def _require_stable(name: str, system: Matrices, advice: str = "") -> None:
    radius = np.abs(np.linalg.eigvals(system.A)).max(initial=0)
    if radius > 1 - 1e-7:
        raise ValueError(f"{name} must be stable, but has a pole of modulus {radius:.6g}{advice}")
