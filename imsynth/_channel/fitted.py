"""The models that stand for measured responses, and whether the data allow them."""

import numpy as np

from .._base.channel_set import Measured
from .._base.errors import GuaranteeWarning, warn
from .._base.evaluation import Evaluator, largest_gains
from .._base.systems import Matrices
from .identification import identified
from .origin import SIGN_CONVENTION, Origin


def member_models(origin: Origin) -> list[Matrices]:
    """The models that the user gave. If there are none, one is fitted to each measured member."""
    if origin.models:
        return origin.models
    count = len(origin.measured) // len(origin.responses)
    models = []
    for index, member in enumerate(origin.measured):
        name = f"measured response {index // count}"
        try:
            models.append(identified(name, member, _integrates(origin.controller, member)))
        except ValueError as error:
            advice = "Give the controller= that stabilizes it, or check the sign of its phase"
            if origin.controller:
                advice = f"That is its loop under the controller. {SIGN_CONVENTION}"
            raise ValueError(f"{error}. {advice}") from None
        _warn_if_rising(name, member)
    return models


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
