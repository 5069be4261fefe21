"""From the arguments of `Channel` to the channel in the loop."""

import math
from collections.abc import Sequence

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import timed_by
from .._base.channel_set import Measured, repeated
from .._base.checks import Array, SampleTime
from .._base.choices import Unit
from .._base.conversion import checked
from .._base.errors import GuaranteeWarning, warn
from .._base.systems import Matrices, System
from .fitted import member_models
from .given import WeightLike, channel_from, relative_weight, sorted_members, with_timebase
from .loop_channel import LoopChannel
from .measured import measured_response, warn_if_partial
from .members import Members
from .origin import SIGN_CONVENTION, Origin, Plant
from .signals import Member, in_one_order
from .stability import SLOWEST_POLE, realization, refuse_if_only_slow

_LEAST_POINTS = 8
# A wider range of delays could not be resolved by the delays that the weight is fitted to.
_WIDEST_RANGE = 50
# A delay below the first number is likely in seconds, if it would then be the second in steps.
_TOO_SHORT = 0.1
_NOTICEABLE = 0.5


def built_channel(
    plants: Member | Sequence[Member],
    dt: SampleTime | None,
    delay: ArrayLike,
    controller: System | None,
    uncertainty: WeightLike | None,
    unit: Unit,
    add_hold: bool | None,
    same_sample: bool,
) -> tuple[LoopChannel, SampleTime]:
    """Check the arguments, sample the plants, close the loop, and fit what is needed."""
    if plants is None:
        raise TypeError("plants must be a system, a measured response or a list of them, got None")
    systems, responses = sorted_members("plant", plants)
    checks.choice("unit", unit, ("rad/sample", "rad/s", "Hz"))
    relative, weight_dt = relative_weight(uncertainty)
    given = None if controller is None else checked("controller", controller)
    systems, responses, given, signals = in_one_order(systems, responses, given)
    times = {
        "the call": dt,
        "the controller": (given and given.dt) or None,
        "the uncertainty": weight_dt,
    }
    times |= {f"plant {i}": each.dt or None for i, each in enumerate([*systems, *responses])}
    dt = timed_by(unit, checks.common_sample_time(**times))
    # As in control.c2d, a plant with no timebase is continuous, if there is a time to sample it at.
    systems = [with_timebase("a plant", system, dt is not True) for system in systems]
    models = [_plant(system, dt) for system in systems]
    measured = [_response(response, dt, unit, add_hold) for response in responses]
    size = [*systems, *responses][0].ninputs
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
    if models and entry_delays is None and not (gains or origin.has_fractions or same_sample):
        low, high = map(round, origin.delays)
        return channel_from(systems, measured, (low, high), relative).named(signals), dt
    count = len(origin.listed_delays(origin.has_fractions)) * (len(models) + len(measured))
    checks.integer("the number of plants times their delays", count, limit=checks.MAX_MEMBERS)
    if gains:
        _require_stable_loops(origin)
    members = member_models(origin)
    if loop := origin.existing_loop:
        between = [model for row in origin.between for model in row]
        relative = loop.weight(Members([*members, *between], origin.measured if models else ()))
        for angles, values in [*origin.measured, *origin.unlisted]:
            loop.checked_errors(values, np.exp(1j * angles))
    as_systems = [control.StateSpace(*each, True, remove_useless_states=False) for each in members]
    common = (origin.common_delay, origin.common_delay)
    return channel_from(as_systems, origin.measured, common, relative, origin).named(signals), dt


def _plant(system: System, dt: SampleTime) -> Plant:
    is_continuous = bool(system.isctime(strict=True))
    if is_continuous and dt is True:
        raise ValueError("a continuous plant needs a sample time: pass dt= in its unit of time")
    matrices = realization("the plant", system, float(dt))
    limit = checks.MAX_CHANNEL_ORDER if system.issiso() else checks.MAX_SQUARE_ORDER
    checks.integer("the plant's order", len(matrices.A), limit=limit)
    return Plant(matrices, is_continuous)


def _response(
    response: control.FrequencyResponseData, dt: SampleTime, unit: Unit, add_hold: bool | None
) -> Measured:
    if add_hold is not None and checks.flag("add_hold", add_hold) and response.dt:
        raise ValueError("add_hold=True is for a continuous response, but this one has a dt")
    measured = measured_response(response, dt, None if unit == "rad/s" else unit, bool(add_hold))
    in_band = measured.angles <= math.pi
    if len(np.unique(measured.angles[in_band])) < _LEAST_POINTS or not measured.values.any():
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
    controller = with_timebase("the controller", controller)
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
