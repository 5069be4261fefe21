"""The two trackers of a `FeedbackOptimizer`: one chooses z, and one predicts the disturbance."""

from typing import Any, TypeAlias

import numpy as np

from .._base.checks import Array
from .._loop.loop import Algorithm
from .._model.constraint import Constraint
from .._moving.self_tuning_tracker import SelfTuningTracker, restart_self_tuning
from .._tracking.online import setup_of
from .._tracking.tracker import Tracker, restart

PlainTracker: TypeAlias = Tracker | SelfTuningTracker

# The default predictor's mu and L. Its curvature is 1 if the model is exact. The range leaves room
# for a wrong gain. One with no room has 2% less violation on the feeder of benchmarks/outputs.py.
_PREDICTOR_CURVATURES = (0.7, 1.4)


def checked_tracker(role: str, tracker: object) -> PlainTracker:
    """A tracker that is told nothing but the gradient, and gets that at once."""
    if not isinstance(tracker, Tracker | SelfTuningTracker):
        raise TypeError(
            f"{role} must be a SelfTuningTracker, or a Tracker such as design.tracker(z0); got "
            f"{type(tracker).__name__}"
        )
    if not setup_of(tracker).channel.is_direct:
        raise ValueError(
            f"{role} was made for a delay or a channel, but the loop takes the plant's dynamics "
            "out of what it sees. Make it for none, and put any delay into plant"
        )
    return tracker


def checked_predictor(given: object, tracker: PlainTracker, outputs: int) -> PlainTracker:
    """The user's predictor, or the default one for None."""
    if given is None:
        return SelfTuningTracker(*_PREDICTOR_CURVATURES, np.zeros(outputs))
    predictor = checked_tracker("predictor", given)
    if predictor is tracker:
        raise ValueError("predictor must be another object than tracker")
    if np.size(predictor.z) != outputs:
        raise ValueError(
            f"predictor needs an entry for each of the plant's {outputs} outputs, but its z has "
            f"{np.size(predictor.z)}"
        )
    mu, L = setup_of(predictor).curvatures or (1, 1)
    if not mu <= 1 <= L:
        low, high = _PREDICTOR_CURVATURES
        raise ValueError(
            f"predictor runs at the curvature 1, but was made for mu = {mu:g} and L = {L:g}; "
            f"make it for {low} to {high}"
        )
    return predictor


def start_on(predictor: PlainTracker, disturbance: Array) -> None:
    """Put a predictor that has not yet taken a step at rest on this disturbance."""
    if isinstance(predictor, Tracker):
        restart(predictor, disturbance)
    else:
        restart_self_tuning(predictor, disturbance)


def resumed(
    saved: dict[str, Any], argument: str, design: Algorithm | None, constraint: Constraint | None
) -> PlainTracker:
    """One of the loop's two trackers. `argument` is the name of its design, for a message."""
    is_self_tuning = "algorithm" not in saved
    if is_self_tuning and design is not None:
        raise ValueError(f"the snapshot holds a SelfTuningTracker, so leave out {argument}=")
    if is_self_tuning:
        return SelfTuningTracker.resume(saved, constraint)
    if design is None:
        raise ValueError(f"the snapshot holds a design's tracker; pass that design as {argument}=")
    return Tracker.resume(design, saved, constraint)
