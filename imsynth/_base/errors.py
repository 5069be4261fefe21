"""Exceptions and warnings."""

import inspect
import os
import warnings
from typing import Any


class ImsynthError(Exception):
    """Base class of every failure that is not an invalid argument."""


class InfeasibleError(ImsynthError):
    """No algorithm meets the request.

    Parameters
    ----------
    message : str
        What could not be met.
    best_rate : float, optional
        The best rate that can be certified, or None if the request was not a rate. It is kept as
        the attribute `best_rate`.
    """

    def __init__(self, message: str, best_rate: float | None = None) -> None:
        super().__init__(message)
        self.best_rate = best_rate


class SolverError(ImsynthError):
    """A solver is missing or unlicensed, or the numerics broke down. It is not infeasibility."""


class DivergenceError(ImsynthError):
    """A simulation overflowed.

    Parameters
    ----------
    message : str
        The step at which it overflowed, and what to check.
    response : TrackingResponse, optional
        The steps before that one. It is kept as the attribute `response`.
    """

    def __init__(self, message: str, response: object = None) -> None:
        super().__init__(message)
        self.response: Any = response


class FileFormatError(ImsynthError, ValueError):
    """A file does not hold an intact design that this release can read."""


class ImsynthWarning(UserWarning):
    """Base class of every warning."""


class GuaranteeWarning(ImsynthWarning):
    """The guarantee may cover less than was meant: fewer objectives, or not the user's plant."""


class AccuracyWarning(ImsynthWarning):
    """Rounding costs accuracy: a rate is over `tol` from the optimum, or C code leaves an error."""


class SearchWarning(ImsynthWarning):
    """The search for the least error failed, and a simpler design stands in. It is certified."""


class EffortWarning(ImsynthWarning):
    """A design's command is mostly amplified noise. `max_move` makes it quieter."""


class RecordWarning(ImsynthWarning):
    """Part of a record was set aside, or the way in which it was read is in doubt."""


class ConstraintWarning(ImsynthWarning):
    """Bounds may have been meant in another way, or limits on outputs cannot be met."""


class DivergenceWarning(ImsynthWarning):
    """A loop grows exponentially, or a system would in the loop as written."""


def warn(message: str, category: type[ImsynthWarning]) -> None:
    """Issue a warning that points at the first caller outside the package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
