"""The models that stand for measured responses, and whether the data allow them."""

import numpy as np

from .._base.channel_set import Measured
from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn
from .._base.systems import Evaluator, Matrices, from_entries, largest_gains
from .causality import Verdict, verdict
from .faulty_points import DATA_CONVENTION
from .identification import identified, roughness
from .origin import SIGN_CONVENTION, Origin
from .sampling import closed_loop

# An integrator doubles the gain in an octave. A lag reaches this at 1.3 times its corner frequency.
_RISING = 1.7
# A loop whose sensitivity is below the first has its crossover higher up. One whose sensitivity is
# above the second is near the critical point.
_LOW_SENSITIVITY = 0.7
_HIGH_SENSITIVITY = 2.0
# Noise moves the Nyquist curve by less than this many times its RMS from one point to the next.
_NOISES = 4.0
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
    advice = f"{_causes(origin)}. {DATA_CONVENTION}"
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
        if found is Verdict.UNSTABLE:
            raise ValueError(
                f"{name} is unstable or not causal: no stable model fits its data. {advice}"
            )
        if doubt := _DOUBTS.get(found) or _hidden_pole(origin, index, models[-1]):
            doubts.setdefault(name, f"{doubt}. {advice}")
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


def _hidden_pole(origin: Origin, index: int, model: Matrices) -> str:
    """What speaks for an unstable pole of this member, below its frequencies or between two."""
    member = origin.measured[index]
    lowest = member.angles[member.angles > 0][0]
    if origin.controller:
        if _is_unresolved(origin.open_loops[index], origin.controller):
            return (
                "its Nyquist curve comes so near -1 that the data do not show on which side it "
                "passes. Measure more finely there"
            )
        points = np.exp([lowest, 1j * lowest])
        loops = Evaluator(model).matrices(points) / points[:, None, None] ** origin.is_advanced
        gains = Evaluator(origin.controller).matrices(points)
        sensitivities = np.eye(len(model.D)) - loops @ gains
        plant = np.linalg.lstsq(sensitivities[0].real, loops[0].real)[0]
        if _drifts(plant, origin.controller, lowest):
            return "the sign of the plant's gain gives it a slow unstable pole, below the data"
        # Where the loop gain is high, the slow poles lie near the zeros, whatever the slope.
        if largest_gains(sensitivities)[1] < _LOW_SENSITIVITY:
            return ""
    # A model of the user's that rises too says where the rise ends.
    if _rises(model, member) and not any(_rises(each, member) for each in origin.models):
        return (
            "its gain still rises at its lowest frequency, so it may integrate or have a slow "
            "unstable pole. Measure at lower frequencies"
        )
    return ""


def _is_unresolved(plant: Measured, controller: Matrices) -> bool:
    """Whether the Nyquist curve is near -1 at two neighbours, and moves by more than that gap."""
    angles, values = plant
    gains = Evaluator(controller).matrices(np.exp(1j * np.maximum(angles, 1e-9)))
    differences = np.eye(len(controller.D)) + values @ gains
    is_near = np.abs(np.linalg.eigvals(differences)).min(axis=1) < 1 / _HIGH_SENSITIVITY
    determinants = np.linalg.det(differences)
    gaps = np.minimum(np.abs(determinants[:-1]), np.abs(determinants[1:]))
    by_noise = _NOISES * roughness(determinants)[1:]
    is_leap = np.abs(np.diff(determinants)) > np.maximum(gaps, by_noise)
    return bool(np.any(is_near[:-1] & is_near[1:] & is_leap))


def _drifts(plant: Array, controller: Matrices, lowest: float) -> bool:
    """Whether the loop has an unstable pole below `lowest`, if the `plant` keeps its gain there.

    That gain is taken at z = exp(lowest), where it is real and has a sign. Under integral action
    this is the test of the sign of the steady gain. A pole that mainly oscillates depends on a lag
    that the gain does not have, and is not counted.
    """
    offsets = np.linalg.eigvals(closed_loop(Matrices.static(plant), controller).A) - 1
    grows = offsets.real > np.abs(offsets.imag) + 1e-9
    return bool(np.any(grows & (np.abs(offsets) < np.expm1(lowest))))


def _rises(model: Matrices, member: Measured) -> bool:
    """Whether an entry is large at the lowest frequency, and rises as an integrator's gain does."""
    points = np.exp(1j * member.angles[0] * np.array([1, 2]))
    lowest, above = np.abs(Evaluator(model).matrices(points))
    usual = np.median(np.abs(member.values), axis=0)
    return bool(np.any(lowest > np.maximum(_RISING * above, usual)))


def _integrates(controller: Matrices | None, loop: Measured) -> bool:
    """Whether the controller's steady gain is so high in every direction that the loop has none."""
    if controller is None:
        return False
    steady = Evaluator(controller).matrices(np.exp([1e-10j]))
    return bool(np.linalg.svd(steady, compute_uv=False).min() * np.abs(loop.values).max() > 1e4)
