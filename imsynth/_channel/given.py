"""The user's `delay`, `channel` and `uncertainty`, as one channel that may stand for a set."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

import control
import numpy as np

from .._base import checks
from .._base.channel_set import (
    ChannelSet,
    Measured,
    at_each_delay,
    responses_at_each_delay,
    same_matrices,
)
from .._base.checks import SampleTime
from .._base.conversion import checked, discrete_siso
from .._base.errors import GuaranteeWarning, warn
from .._base.progress import watched
from .._base.systems import Matrices, System
from .centre import fit_centre
from .fitted import member_models
from .loop_channel import LoopChannel
from .measured import measured_response, warn_if_partial
from .members import Members
from .origin import Origin, Plant
from .signals import Member, paired
from .stability import SLOWEST_POLE, realization, refuse_if_only_slow


class StatedChannel:
    """What the package reads of a public `Channel`: its form in the loop, and its sample time."""

    def __init__(self, channel: LoopChannel, dt: SampleTime) -> None:
        self._path = channel, dt


ChannelLike: TypeAlias = StatedChannel | System | Sequence[Member]
DelayLike: TypeAlias = int | Sequence[int]
WeightLike: TypeAlias = float | System


@watched("fitting the channels")
def given_channel(
    delay: DelayLike, channel: ChannelLike | None, uncertainty: WeightLike | None, dt: SampleTime
) -> tuple[LoopChannel, SampleTime]:
    """The channel, and the sample time of the loop. A set gets its nominal model here."""
    if isinstance(channel, StatedChannel):
        if uncertainty is not None or not np.array_equal(delay, 0):
            raise ValueError("with a Channel, give delay and uncertainty to the Channel itself")
        known, own_dt = channel._path
        return known, checks.common_sample_time(**{"the loop": dt, "the Channel": own_dt})
    shortest, longest = _delay_range(delay)
    systems, responses = sorted_members("channel", channel)
    _require_models(systems, responses)
    systems = [with_timebase("a channel", system) for system in systems]
    systems, responses, _, signals = paired(systems, responses, None)
    times = {f"channel {i}": s.dt for i, s in enumerate(systems) if len(systems) > 1}
    if len(systems) == 1:
        times["the channel"] = systems[0].dt
    times |= {f"measured response {i}": r.dt for i, r in enumerate(responses) if r.dt}
    relative, weight_dt = relative_weight(uncertainty)
    dt = checks.common_sample_time(**{"the exosystem": dt, **times, "the uncertainty": weight_dt})
    measured = [measured_response(response, dt) for response in responses]
    warn_if_partial(measured, dt)
    return channel_from(systems, measured, (shortest, longest), relative).named(signals), dt


def stated(channel: ChannelLike, dt: SampleTime) -> StatedChannel:
    """Any channel as one that has been built, so that it can be passed on at no further cost."""
    return StatedChannel(*given_channel(0, channel, None, dt))


def channel_from(
    systems: Sequence[System],
    measured: Sequence[Measured],
    delays: tuple[int, int],
    relative: Matrices | None,
    origin: Origin | None = None,
) -> LoopChannel:
    """The channel of discrete systems and measured responses that have been checked."""
    shortest, longest = delays
    extra = longest - shortest
    checks.integer(
        "the number of channels times the number of delays",
        (len(systems) + len(measured) or 1) * (extra + 1),
        limit=checks.MAX_MEMBERS,
    )
    if len(systems) <= 1 and not measured and all(system.issiso() for system in systems):
        known = LoopChannel.given(shortest, systems[0] if systems else None)
        if relative is None and not extra:
            return dataclasses.replace(known, origin=origin)
        shared = known.dynamics
        models = [Matrices.gain(1.0)]
    else:
        shared = Matrices.gain(1.0)
        models = [_model(system) for system in systems]
    if measured and origin is None:
        # This checks the responses. Those that come with an origin have been checked.
        plants = tuple(Plant(model, is_continuous=False) for model in models)
        member_models(Origin(plants, tuple(measured), False, (0, 0), None))
    late_models = at_each_delay(models, extra)
    late_responses = responses_at_each_delay(measured, extra)
    is_fitted = origin is not None and not origin.plants
    centre = fit_centre(Members(late_models, () if is_fitted else late_responses), late_models)
    channels = ChannelSet(shortest, shared, centre, late_models, late_responses, relative, extra)
    return LoopChannel.nominal(channels, origin)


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
    given = np.array(delay, object)
    ends = list(given.ravel())
    if len(ends) != 2 or isinstance(delay, range):
        raise ValueError(
            f"delay must be an integer or a pair (shortest, longest), got {delay!r}"
            + ". Give a delay for each entry to Channel(plant, dt, delay)" * (given.ndim == 2)
        )
    if any(isinstance(end, float) and not end.is_integer() for end in ends):
        raise TypeError(
            f"the ends of delay must be integers, got {delay!r}. For the whole steps around it, "
            "round its ends outwards. That does not cover a fraction of a step: for those, give "
            "the continuous plant to Channel(plant, dt, delay)"
        )
    shortest, longest = (checks.integer("delay", end, limit=checks.MAX_DELAY) for end in ends)
    if shortest > longest:
        raise ValueError(f"delay must be (shortest, longest), got ({shortest}, {longest})")
    return shortest, longest


def sorted_members(
    argument: str, channel: System | Sequence[Member] | None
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
        name = f"{argument} {index}" if is_list else argument
        if isinstance(member, control.FrequencyResponseData):
            responses.append(member)
        else:
            systems.append(checked(name, member))
        if member.ninputs != member.noutputs:
            raise ValueError(
                f"{name} must be square, with one input and one output for each variable; got "
                f"{member.ninputs} inputs and {member.noutputs} outputs"
            )
        shapes.add(
            checks.integer(f"the size of {name}", member.ninputs, 1, checks.MAX_CHANNEL_SIZE)
        )
    if not shapes:
        raise ValueError(f"{argument} must hold at least one StateSpace or TransferFunction")
    if len(shapes) > 1:
        raise ValueError(f"the channels must all have one size, got the sizes {sorted(shapes)}")
    return systems, responses


def with_timebase(name: str, system: System, is_continuous: bool = False) -> System:
    """Say how a system with dt=None is read. A static gain is the same in either time."""
    is_static = (
        not system.nstates
        if isinstance(system, control.StateSpace)
        else all(len(denominator) == 1 for denominator in system.den_array.flat)
    )
    if system.dt is not None or is_static:
        return system
    warn(
        f"{name} has dt=None, which does not say whether it is continuous or discrete. It was read "
        f"as {'continuous' if is_continuous else 'discrete'}. Give it dt=0 if it is continuous, "
        "and else its sample time",
        GuaranteeWarning,
    )
    if is_continuous:
        system = copy.copy(system)
        system.dt = 0
    return system


def _require_models(systems: list[System], responses: list[control.FrequencyResponseData]) -> None:
    """Only a `Channel` samples a plant, or fits a model to measured responses."""
    if any(system.isctime(strict=True) for system in systems):
        raise ValueError(
            "a channel must be discrete-time, got dt=0; sample it with Channel(plant, dt)"
        )
    if responses and not systems:
        raise ValueError(
            "channel must hold at least one StateSpace or TransferFunction: a measured response "
            "alone says nothing about the poles. Pass channel=Channel(responses) to fit a model"
        )


def _model(system: System) -> Matrices:
    """A member of a list, or a multivariable channel."""
    if system.issiso():
        model = LoopChannel.given(0, system).dynamics
    else:
        model = realization("the channel", system)
    checks.integer("the channel's order", len(model.A), limit=checks.MAX_SQUARE_ORDER)
    if not (model.D.any() or (model.B.any() and model.C.any())):
        raise ValueError("the channel is zero: no gradient would reach the algorithm")
    _require_stable(
        "a channel in a list, or a multivariable one,",
        model,
        "; give Channel the controller= that stabilizes it, or for a scalar channel pass one "
        "discrete model with uncertainty=",
    )
    return model


def relative_weight(uncertainty: WeightLike | None) -> tuple[Matrices | None, SampleTime]:
    """The weight, or None if there is no uncertainty, and its sample time."""
    if uncertainty is None:
        return None, True
    if not isinstance(uncertainty, control.InputOutputSystem):
        size = checks.not_negative("uncertainty", uncertainty)
        return Matrices.gain(size) if size else None, True
    uncertainty = with_timebase("the uncertainty", checked("uncertainty", uncertainty))
    system = discrete_siso(
        "uncertainty", uncertainty, own_basis=True, limit=checks.MAX_CHANNEL_ORDER
    )
    weight = Matrices(*map(np.array, Matrices.of(system)))
    checks.integer("the order of uncertainty", len(weight.A), limit=checks.MAX_CHANNEL_ORDER)
    _require_stable("uncertainty", weight)
    is_zero = not (weight.D.any() or (weight.B.any() and weight.C.any()))
    return None if is_zero else weight, system.dt


def _require_stable(name: str, system: Matrices, advice: str = "") -> None:
    radius = np.abs(np.linalg.eigvals(system.A)).max(initial=0)
    refuse_if_only_slow(name, radius)
    if radius > SLOWEST_POLE:
        raise ValueError(f"{name} must be stable, but has a pole of modulus {radius:.6g}{advice}")
