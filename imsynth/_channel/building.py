"""The one parser, from the user's plants, delay and controller to the channel in the loop."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import timed_by
from .._base.channel_set import (
    ChannelSet,
    Measured,
    at_each_delay,
    repeated,
    responses_at_each_delay,
)
from .._base.checks import Array, SampleTime, Unit
from .._base.conversion import checked, discrete_siso
from .._base.errors import GuaranteeWarning, warn
from .._base.systems import Matrices, System
from .causality import member_models
from .loop_channel import LoopChannel
from .measured import measured_response, warn_if_partial
from .origin import SIGN_CONVENTION, Origin, Plant
from .sampling import SLOWEST_POLE, realization, refuse_if_only_slow
from .set_fitting import Members, fit_centre
from .signals import Member, in_one_order

_LEAST_POINTS = 8
# A wider range of delays could not be resolved by the delays that the weight is fitted to.
_WIDEST_RANGE = 50
# A delay below the first number is likely in seconds, if it would then be the second in steps.
_TOO_SHORT = 0.1
_NOTICEABLE = 0.5

WeightLike: TypeAlias = float | System


def built_channel(
    plants: Member | Sequence[Member] | None,
    dt: SampleTime | None,
    delay: ArrayLike,
    controller: System | None = None,
    uncertainty: WeightLike | None = None,
    unit: Unit = "rad/s",
    add_hold: bool | None = False,
    same_sample: bool = False,
    is_shorthand: bool = False,
) -> tuple[LoopChannel, SampleTime]:
    """Check the arguments, sample the plants, close the loop, and fit what is needed.

    The shorthand is the argument ``channel=`` without a `Channel`. It samples and fits no plant.
    """
    noun, caller = ("channel", "the exosystem") if is_shorthand else ("plant", "the call")
    systems, responses = _sorted_members(noun, plants)
    if is_shorthand:
        _require_discrete_models(systems, responses)
    checks.choice("unit", unit, ("rad/sample", "rad/s", "Hz"))
    relative, weight_dt = _relative_weight(uncertainty)
    given = None if controller is None else checked("controller", controller)
    systems, responses, given, signals = in_one_order(systems, responses, given)
    members = [*systems, *responses]
    times = {caller: dt, "the controller": (given and given.dt) or None}
    for index, member in enumerate(members):
        times[f"{noun} {index}" if len(members) > 1 else f"the {noun}"] = member.dt or None
    dt = timed_by(unit, checks.common_sample_time(**times, **{"the uncertainty": weight_dt}))
    # As in control.c2d, a plant with no timebase is continuous, if there is a time to sample it at.
    may_sample = dt is not True and not is_shorthand
    systems = [_with_timebase(f"a {noun}", system, may_sample) for system in systems]
    # The shorthand's models are converted below, so it needs them here only to check its responses.
    needed = systems if responses or not is_shorthand else []
    models = [_plant(f"the {noun}", system, dt) for system in needed]
    measured = [_response(each, dt, unit, add_hold, is_shorthand) for each in responses]
    size = members[0].ninputs if members else 1
    gains = given and _controller(given, size)
    delays, entry_delays = _delays(signals.in_order("delay", delay), size)
    origin = Origin(
        tuple(models),
        tuple(measured),
        bool(add_hold and measured),
        delays,
        gains,
        checks.flag("same_sample", same_sample),
        gains and relative,
        entry_delays=entry_delays,
    )
    _require_fitting_delays(origin)
    _warn_if_in_seconds(origin.stated_delays.max(), dt)
    _warn_of_gaps(origin, dt, unit)
    is_fitted = bool(responses) and not systems
    needs_origin = gains or origin.has_fractions or same_sample or entry_delays is not None
    if not (is_fitted or needs_origin):
        low, high = map(round, origin.delays)
        _require_few(max(len(members), 1) * (high - low + 1), noun)
        if measured:
            member_models(origin)  # This checks the responses.
        return _channel_from(systems, measured, (low, high), relative).named(signals), dt

    _require_few(len(origin.listed_delays(origin.has_fractions)) * len(members), noun)
    if gains:
        _require_stable_loops(origin)
    listed = member_models(origin)
    if loop := origin.existing_loop:
        between = [model for row in origin.between for model in row]
        relative = loop.weight(Members([*listed, *between], origin.measured if models else ()))
        for angles, values in [*origin.measured, *origin.unlisted]:
            loop.checked_errors(values, np.exp(1j * angles))
    as_systems = [each.unnamed() for each in listed]
    common = (origin.common_delay, origin.common_delay)
    return _channel_from(as_systems, origin.measured, common, relative, origin).named(signals), dt


def _require_few(count: int, noun: str) -> None:
    checks.integer(f"the number of {noun}s times their delays", count, limit=checks.MAX_MEMBERS)


def _plant(name: str, system: System, dt: SampleTime) -> Plant:
    is_continuous = bool(system.isctime(strict=True))
    if is_continuous and dt is True:
        raise ValueError("a continuous plant needs a sample time: pass dt= in its unit of time")
    matrices = realization(name, system, float(dt))
    limit = checks.MAX_CHANNEL_ORDER if system.issiso() else checks.MAX_SQUARE_ORDER
    checks.integer(f"{name}'s order", len(matrices.A), limit=limit)
    return Plant(matrices, is_continuous)


def _response(
    response: control.FrequencyResponseData,
    dt: SampleTime,
    unit: Unit,
    add_hold: bool | None,
    is_shorthand: bool,
) -> Measured:
    if add_hold is not None and checks.flag("add_hold", add_hold) and response.dt:
        raise ValueError("add_hold=True is for a continuous response, but this one has a dt")
    measured = measured_response(response, dt, None if unit == "rad/s" else unit, bool(add_hold))
    in_band = measured.angles <= math.pi
    is_scant = len(np.unique(measured.angles[in_band])) < _LEAST_POINTS or not measured.values.any()
    if is_scant and not is_shorthand:
        raise ValueError(
            f"a measured response needs at least {_LEAST_POINTS} frequencies up to the Nyquist "
            "frequency, and a gain"
        )
    if add_hold is None and not response.dt:
        warn(
            f"a measured response has dt={response.dt}, so it may be that of the continuous plant. "
            "It was read as measured in the sampled loop. Pass add_hold=False to confirm that, or "
            "add_hold=True to sample it behind a hold",
            GuaranteeWarning,
        )
    return measured


def _warn_of_gaps(origin: Origin, dt: SampleTime, unit: Unit) -> None:
    warn_if_partial([each.sampled(0) for each in origin.to_sample] or origin.responses, dt, unit)
    for index, response in enumerate(origin.to_sample):
        response.warn_if_level(f"measured response {index}")


def _controller(controller: System, size: int) -> Matrices:
    controller = _with_timebase("the controller", controller)
    matrices = realization("the controller", controller)
    if controller.isctime(strict=True) and len(matrices.A):
        raise ValueError(
            "the controller must be discrete-time, as it runs on the machine; convert it as the "
            "machine does, such as by control.c2d(controller, dt, 'tustin')"
        )
    if controller.issiso():
        return repeated(matrices, size)
    if (controller.noutputs, controller.ninputs) != (size, size):
        raise ValueError(
            f"the controller must be scalar, or {size} by {size} as the plant is; got "
            f"{controller.noutputs} outputs and {controller.ninputs} inputs"
        )
    return matrices


def _delays(delay: ArrayLike, size: int) -> tuple[tuple[float, float], Array | None]:
    """The ends of the range, and the delay of each entry if those differ."""
    steps = checks.real_array("delay", delay)
    is_range = steps.shape == (2,) and steps[0] <= steps[1] and not isinstance(delay, range)
    if not (is_range or steps.shape in ((), (1,), (size, size))) or steps.min() < 0:
        raise ValueError(
            f"delay must be a number of steps, (shortest, longest), or a {size} by {size} matrix "
            f"with one number for each entry of the plant, got {delay!r}"
        )
    checks.integer("delay", math.ceil(steps.max()), limit=checks.MAX_DELAY)
    # A delay in seconds over the sample time is whole only to rounding.
    steps = np.where(np.abs(steps - steps.round()) < 1e-9, steps.round(), steps)
    low, high = float(steps.min()), float(steps.max())
    return ((low, low), steps) if steps.ndim == 2 and low < high else ((low, high), None)


def _warn_if_in_seconds(delay: float, dt: SampleTime) -> None:
    steps = delay / dt
    if delay < _TOO_SHORT and steps >= _NOTICEABLE:
        warn(
            f"delay is counted in steps, and {delay:g} of a step is next to none. If it is in "
            f"seconds, divide it by dt={dt}, which gives {steps:.4g} steps",
            GuaranteeWarning,
        )


def _require_fitting_delays(origin: Origin) -> None:
    low, high = origin.delays
    if np.any(origin.stated_delays % 1) and origin.has_sampled:
        raise ValueError(
            "a delay of part of a step needs a continuous plant, since the samples do not say what "
            "happens between them. Give the continuous model, or whole steps of delay. Divide a "
            "delay in seconds by the sample time"
        )
    if origin.has_fractions:
        checks.integer("the range of delays", math.ceil(high - low), limit=_WIDEST_RANGE)


def _require_stable_loops(origin: Origin) -> None:
    for index, plant in enumerate(origin.plants):
        for delay in (*origin.listed_delays(plant.is_continuous), *origin.fine_delays(plant)):
            radius = np.abs(np.linalg.eigvals(origin.model(plant, delay).A)).max(initial=0)
            refuse_if_only_slow(f"the loop of the controller and plant {index}", radius)
            if radius > SLOWEST_POLE:
                late = f"at a delay of {delay:.3g} steps"
                if origin.entry_delays is not None:
                    late = "with its dead times"
                raise ValueError(
                    f"the controller does not stabilize plant {index}: {late}, that loop is "
                    f"unstable, with a pole of modulus {radius:.6g}. {SIGN_CONVENTION}"
                )


def _require_discrete_models(
    systems: list[System], responses: list[control.FrequencyResponseData]
) -> None:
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


def _channel_from(
    systems: Sequence[System],
    measured: Sequence[Measured],
    delays: tuple[int, int],
    relative: Matrices | None,
    origin: Origin | None = None,
) -> LoopChannel:
    """The channel of discrete systems and measured responses that have been checked."""
    shortest, longest = delays
    extra = longest - shortest
    if len(systems) <= 1 and not measured and all(system.issiso() for system in systems):
        known = LoopChannel.given(shortest, systems[0] if systems else None)
        if relative is None and not extra:
            return dataclasses.replace(known, origin=origin)
        shared = known.dynamics
        models = [Matrices.gain(1.0)]
    else:
        shared = Matrices.gain(1.0)
        models = [_model(system) for system in systems]
    late_models = at_each_delay(models, extra)
    late_responses = responses_at_each_delay(measured, extra)
    is_fitted = origin is not None and not origin.plants
    centre = fit_centre(Members(late_models, () if is_fitted else late_responses), late_models)
    channels = ChannelSet(shortest, shared, centre, late_models, late_responses, relative, extra)
    return LoopChannel.nominal(channels, origin)


def _sorted_members(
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


def _with_timebase(name: str, system: System, is_continuous: bool = False) -> System:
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


def _relative_weight(uncertainty: WeightLike | None) -> tuple[Matrices | None, SampleTime]:
    """The weight, or None if there is no uncertainty, and its sample time."""
    if uncertainty is None:
        return None, True
    if not isinstance(uncertainty, control.InputOutputSystem):
        size = checks.not_negative("uncertainty", uncertainty)
        return Matrices.gain(size) if size else None, True
    uncertainty = _with_timebase("the uncertainty", checked("uncertainty", uncertainty))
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
