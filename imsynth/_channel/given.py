"""The user's `delay`, `channel` and `uncertainty`, as one channel that may stand for a set."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

import control
import numpy as np

from .._base import checks
from .._base.channel_set import ChannelSet, Measured, at_each_delay, responses_at_each_delay
from .._base.checks import SampleTime
from .._base.conversion import checked, discrete_siso
from .._base.errors import GuaranteeWarning, warn
from .._base.systems import Matrices, System
from .centre import fit_centre
from .fitted import member_models
from .loop_channel import LoopChannel
from .members import Members
from .origin import Origin, Plant
from .signals import Member
from .stability import SLOWEST_POLE, realization, refuse_if_only_slow

WeightLike: TypeAlias = float | System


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
