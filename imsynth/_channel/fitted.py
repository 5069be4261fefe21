"""The models that stand for measured responses, and whether the data allow them."""

import numpy as np

from .._base.channel_set import Measured
from .._base.errors import GuaranteeWarning, warn
from .._base.evaluation import Evaluator, largest_gains
from .._base.systems import Matrices, from_entries
from .causality import Verdict, verdict
from .faulty_points import DATA_CONVENTION
from .identification import identified
from .origin import SIGN_CONVENTION, Origin

_DOUBTS = {
    Verdict.POOR_FIT: "no stable model comes as close to its data as their noise allows. If they "
    "hold a long dead time, take it out and give it as delay=",
    Verdict.LOOKS_UNSTABLE: "an unstable model explains its data more simply",
}


def member_models(origin: Origin) -> list[Matrices]:
    """The models that the user gave. If there are none, one is fitted to each measured member.

    In either case, data that are not those of a stable loop are refused, or doubted once.
    """
    count = len(origin.listed_delays(origin.continuous))
    models = []
    doubts: dict[str, str] = {}
    for index, member in enumerate(origin.measured):
        name = f"measured response {index // count}"
        if origin.controller:
            name = f"the loop of {name} under the controller"
        # More delay can make only a closed loop unstable.
        is_checked = origin.controller or not index % count
        if origin.models and not is_checked:
            continue
        fits = identified(member, _integrates(origin.controller, member))
        models.append(from_entries([fit.model for fit in fits]))
        if not is_checked:
            continue
        found = max(map(verdict, fits))
        advice = f"{_causes(origin)}. {DATA_CONVENTION}"
        if found is Verdict.UNSTABLE:
            raise ValueError(
                f"{name} is unstable or not causal: no stable model fits its data. {advice}"
            )
        if doubt := _DOUBTS.get(found):
            doubts.setdefault(name, f"{doubt}. {advice}")
        elif not origin.models:
            _warn_if_rising(name, member)
    for name, doubt in doubts.items():
        warn(f"{name} was taken to be stable, but {doubt}", GuaranteeWarning)
    return origin.models or models


def _causes(origin: Origin) -> str:
    causes = "If the plant is not stable, give Channel the controller= that stabilizes it"
    if origin.controller:
        causes = (
            "The controller may have the wrong sign, or too much gain for the delay. "
            + SIGN_CONVENTION
        )
    if origin.is_advanced:
        causes += (
            ". With same_sample=True the plant must have no feedthrough, or a delay such as the "
            "computing time"
        )
    return causes


def _integrates(controller: Matrices | None, loop: Measured) -> bool:
    """Whether the controller's steady gain is so high in every direction that the loop has none."""
    if controller is None:
        return False
    steady = Evaluator(controller).matrices(np.exp([1e-10j]))
    return bool(np.linalg.svd(steady, compute_uv=False).min() * np.abs(loop.values).max() > 1e4)


def _warn_if_rising(name: str, response: Measured) -> None:
    """An integrator doubles the gain in the lowest octave of the data."""
    angles, values = response
    gains = largest_gains(values)
    if gains[0] > max(1.7 * np.interp(2 * angles[0], angles, gains), gains.max() / 2):
        warn(
            f"the gain of {name} still rises at its lowest frequency, so the plant may integrate. "
            "It was taken to be stable. If it is not, give its controller=",
            GuaranteeWarning,
        )
