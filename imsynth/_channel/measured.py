"""Measured frequency responses: their unit, and the frequencies that they leave uncovered."""

import math
from collections.abc import Sequence

import control
import numpy as np

from .._base import checks
from .._base.angles import angle_per, describe_frequency, describe_range
from .._base.channel_set import Measured
from .._base.checks import SampleTime, Unit
from .._base.errors import GuaranteeWarning, warn
from .faulty_points import require_phase, warn_if_misread, without_bad_end

# The data may leave this share of the band from 0 to the Nyquist frequency out, at either end.
MOST_AT_AN_END = 0.1
# Between two frequencies they may leave more, since a logarithmic grid ends in wide steps.
_MOST_BETWEEN = 1 / 3
_ROUNDING = 1e-9


def measured_response(
    response: control.FrequencyResponseData,
    dt: SampleTime,
    unit: Unit | None = None,
    is_continuous: bool = False,
) -> Measured:
    """By default its frequencies are in rad/s, and an unspecified dt counts as 1.

    The response of a continuous plant may go on above the Nyquist frequency.
    """
    frequencies = checks.real_vector("a measured response's frequencies", response.omega)
    scale = angle_per(unit, dt) if unit else float(dt)
    angles = frequencies * scale
    values = np.moveaxis(np.array(response.frdata, complex), -1, 0)
    if not np.isfinite(values).all():
        first = frequencies[np.isfinite(values).all(axis=(1, 2)).argmin()]
        raise ValueError(
            "a measured response must be finite, but contains NaN or infinity at frequency "
            f"{first:.6g}; leave out that bin"
        )
    if (
        not unit
        and response.dt is True
        and dt != 1
        and frequencies.max() <= math.pi * (1 + _ROUNDING)
    ):
        _settle_unit(float(angles.max()), dt)
    if angles.min() < 0:
        raise ValueError(
            "a measured response must lie between 0 and the Nyquist frequency, but starts at "
            f"{frequencies.min():.6g} {unit or 'rad/s'}; leave out the negative frequencies"
        )
    is_above = angles > math.pi * (1 + _ROUNDING)
    if is_above.any() and not is_continuous:
        raise ValueError(
            f"a measured response must lie between 0 and the Nyquist frequency, "
            f"{math.pi / scale:.6g} {unit or 'rad/s'} for dt={dt}, but runs from "
            f"{frequencies.min():.6g} to {frequencies.max():.6g}; check the unit, give the models "
            "their sample time, or cut the data"
            + ". Channel takes the response of a continuous plant with add_hold=True"
            * (response.dt == 0)
        )
    order = np.argsort(angles, kind="stable")
    angles = np.where(is_above, angles, np.minimum(angles, math.pi))
    measured = Measured(angles[order], values[order])
    measured = without_bad_end(measured, 0.0, "frequency 0", "an offset of a signal")
    if not is_continuous:
        cause = "little but noise, or an alias"
        measured = without_bad_end(measured, math.pi, "the Nyquist frequency", cause)
    require_phase(measured.values, is_continuous or response.dt == 0)
    warn_if_misread(measured)
    return measured


def _settle_unit(highest: float, dt: SampleTime) -> None:
    """Data with no sample time may be in rad/sample. In rad/s they would end at `highest`."""
    doubt = (
        f"a measured response has dt=True, but the loop has dt={dt}, so its frequencies may be in "
        f"rad/sample or in rad/s. Give them in rad/s, as control.frd(values, omega, dt={dt})"
    )
    if not 1 - MOST_AT_AN_END <= highest / math.pi <= 1 + _ROUNDING:
        raise ValueError(doubt)
    warn(f"{doubt}. They were read as rad/s", GuaranteeWarning)


def warn_if_partial(responses: Sequence[Measured], dt: SampleTime, unit: Unit = "rad/s") -> None:
    """Warn about the first response that says nothing of a wide band."""
    for index, (angles, _) in enumerate(responses):
        edges = np.concatenate([[0], angles, [math.pi]])
        allowed = np.pad(np.full(len(angles) - 1, _MOST_BETWEEN), 1, constant_values=MOST_AT_AN_END)
        excess = np.diff(edges) / math.pi - allowed
        if excess.max() > _ROUNDING:
            widest = int(excess.argmax())
            gap = describe_range(edges[widest], edges[widest + 1], dt)
            may_be_hertz = unit == "rad/s" and float(angles[-1]) <= 0.5 + _ROUNDING
            warn(
                f"measured response {index} has no data {gap}, so the guarantee does not cover the "
                "plant in that band. Measure up to the Nyquist frequency, or list a model that has "
                "the plant's dynamics there"
                + ". If its frequencies are in hertz, multiply them by 2 pi, or give "
                'Channel unit="Hz"' * may_be_hertz,
                GuaranteeWarning,
            )
            return


def warn_if_unmeasured(
    responses: Sequence[Measured], harmonics: Sequence[float], dt: SampleTime
) -> None:
    """Warn about a harmonic beyond the data. No measurement reaches 0, so that is let pass."""
    for angles, _ in responses:
        low, high = angles[0] - _ROUNDING, angles[-1] + _ROUNDING
        if outside := [angle for angle in harmonics if angle and not low <= angle <= high]:
            warn(
                f"the harmonic at {describe_frequency(outside[0], dt)} lies outside the measured "
                f"band, which runs {describe_range(angles[0], angles[-1], dt)}. The loop has an "
                "infinite gain there, and is unstable if the plant's phase is not the model's",
                GuaranteeWarning,
            )
            return
