"""The models that stand for measured responses, if the data are stable and causal."""

import copy
import enum
import math
from collections.abc import Sequence

import numpy as np

from .._base.cascade import cascade
from .._base.channel_set import Measured
from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn
from .._base.systems import Evaluator, Matrices, from_entries, largest_gains
from .identification import ResponseFit, identified, roughness
from .measured import DATA_CONVENTION
from .origin import SIGN_CONVENTION, Origin
from .sampling import closed_loop

# The numbers below trade missed faults against doubts of good data.
# `python -m benchmarks responses` counts both.

# A rival has this many points for each state, or it would fit the noise.
_POINTS_A_STATE = 6
# A pole this far out stands for an output that comes a step before its input.
_ADVANCE = 1e9 + 0j
# Its unstable poles must lower the criterion by this much.
_EVIDENCE = 10.0
# They must move the fit by this fraction of the gain at the second number of points, which the few
# bins of a mains hum do not. A gain below the third fraction of the peak counts as that fraction.
_VISIBLE = 0.15
_FEWEST_POINTS = 8
_STOP_BAND = 3e-3
# The data are refused if those poles also divide the mean square error by the first number, and
# there are the second number of points. On fewer, a steep lag can pass for unstable.
_FAR_BETTER = 2.0
_POINTS_TO_REFUSE = 30
# A fit misses a point by more than the visible fraction plus this many times the noise. It is poor
# if it misses the second fraction of the points.
_NOISES = 3.0
_POOR = 0.15
# A window or zero padding correlates the noise over up to this many neighbours. That is allowed
# for in data that have the second number of points for each of them.
_CORRELATED = 4
_POINTS_A_STRIDE = 60


class Verdict(enum.IntEnum):
    """What the data say against a stable model, from the least to the most."""

    NOTHING = 0
    POOR_FIT = 1
    LOOKS_UNSTABLE = 2
    UNSTABLE = 3


def verdict(fit: ResponseFit) -> Verdict:
    """What the data of one entry say against its stable model.

    On a finite band a stable model of high order can mimic almost any data. So the stable fit
    competes with a rival whose poles may lie anywhere, and Schwarz's criterion decides between
    them.
    """
    if len(fit.points) < _FEWEST_POINTS:
        return Verdict.NOTHING
    visible = _VISIBLE * (fit.gains + _STOP_BAND * fit.gains.max())
    # The noise is that of the gain alone here, since a wrong phase can pass for noise.
    allowed = visible + _NOISES * math.sqrt(2) * _most_noise(np.abs(fit.values))
    is_poor = np.mean(np.abs(fit.errors(fit.poles)) > allowed) > _POOR
    wary = copy.copy(fit)
    wary.weights = 1 / np.hypot(_most_noise(fit.values), fit.floor)
    rival = _rival(wary)
    if not _is_needed(wary, rival, visible):
        return Verdict.POOR_FIT if is_poor else Verdict.NOTHING
    # Continuous data are not real at the Nyquist frequency, and poles beyond -1 mimic that.
    is_plain = any(abs(pole) > 1 and (pole.real > 0 or pole.imag > 0.1) for pole in rival)
    is_far_better = wary.misfit(fit.poles) > _FAR_BETTER * max(wary.misfit(rival), 1)
    is_sure = is_plain and is_far_better and len(fit.points) >= _POINTS_TO_REFUSE
    return Verdict.UNSTABLE if is_sure else Verdict.LOOKS_UNSTABLE


def _most_noise(values: Array) -> Array:
    """An estimate of the noise that errs on the high side."""
    stride = min(max(len(values) // _POINTS_A_STRIDE, 1), _CORRELATED)
    return np.maximum(roughness(values), roughness(values, stride))


def _rival(fit: ResponseFit) -> list[complex]:
    """The best poles, stable or not."""
    tried: list[Sequence[complex]] = []
    for poles in fit.converged:
        if _POINTS_A_STATE * len(cascade(poles)[1]) <= len(fit.points):
            tried += [_unreflected(fit, poles), [*poles, _ADVANCE]]
    return fit.pruned(min(tried, key=fit.criterion))


def _unreflected(fit: ResponseFit, poles: Sequence[complex]) -> list[complex]:
    """One more step of vector fitting, which leaves unstable poles where they fall.

    A mirror image weighs the points as its pole does, so the stable steps lead up to this one.
    """
    moved = fit.moved(poles)
    # A pole on the circle is its own image, so it is moved just inside.
    moved[np.abs(np.abs(moved) - 1) < 1e-9] *= 1 - 1e-8
    return list(moved[moved.imag >= 0])


def _is_needed(fit: ResponseFit, rival: Sequence[complex], visible: Array) -> bool:
    """Whether the data need the unstable poles of the rival.

    It must also beat its own mirror image, which may have a narrower resonance than the fit may.
    """
    mirrored = [1 / pole.conjugate() if abs(pole) > 1 else pole for pole in rival]
    evidence = min(fit.criterion(fit.poles), fit.criterion(mirrored)) - fit.criterion(rival)
    errors = fit.errors(rival)
    by_reflection = np.abs(fit.errors(mirrored) - errors) > visible
    by_removal = np.abs(fit.errors([pole for pole in rival if abs(pole) < 1]) - errors) > visible
    return bool(evidence > _EVIDENCE and by_reflection.any() and by_removal.sum() >= _FEWEST_POINTS)


# An integrator doubles the gain in an octave. A lag reaches this at 1.3 times its corner frequency.
_RISING = 1.7
# A loop whose sensitivity is below the first has its crossover higher up. One whose sensitivity is
# above the second is near the critical point.
_LOW_SENSITIVITY = 0.7
_HIGH_SENSITIVITY = 2.0
# Noise moves the Nyquist curve by less than this many times its RMS from one point to the next.
_NOISY_STEP = 4.0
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
    by_noise = _NOISY_STEP * roughness(determinants)[1:]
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
