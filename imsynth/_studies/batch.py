"""What the studies share: a job for each point, here or on an executor, and the designs it gave."""

import operator
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._base.checks import Array
from .._base.progress import progress_bar, working
from .._results.design import Design

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Designs for the values of one setting."""

    designs: tuple[Design, ...]

    def _each(self, figure: str) -> Array:
        return np.array(list(map(operator.attrgetter(figure), self.designs)))


def run_batch(
    job: Callable[[Any], Value],
    points: Sequence[Any],
    executor: Executor | None,
    progress: bool,
    label: str,
) -> list[Value | Exception]:
    """Return each point's result, or the exception that it raised, in the points' order.

    A point that is already an exception is passed through.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r:.60}")
    results = list(points)
    todo = [i for i, point in enumerate(points) if not isinstance(point, Exception)]
    with working(label, shown=False), progress_bar(label, progress, total=len(todo)) as bar:
        if executor is None:
            for i in todo:
                results[i] = caught(job, points[i])
                bar.update()
            return results
        futures = {}
        try:
            for i in todo:
                results[i] = caught(executor.submit, job, points[i])
                if not isinstance(results[i], Exception):
                    futures[results[i]] = i
            for future in as_completed(futures):
                results[futures[future]] = caught(future.result)
                bar.update()
        finally:
            for future in futures:
                future.cancel()
    return results


def caught(function: Callable[..., Value], *arguments: Any) -> Value | Exception:
    """Call a function, and return the exception if it raises one."""
    try:
        return function(*arguments)
    except Exception as error:
        return error


def sorted_out(
    values: Sequence[Any], results: Sequence[Value | Exception]
) -> tuple[tuple[Value, ...], dict[Any, str]]:
    """The results that exist, and the message of each failure by its value.

    If all failed, the first error is raised.
    """
    done = tuple(result for result in results if not isinstance(result, Exception))
    pairs = zip(values, results, strict=True)
    errors = {value: result for value, result in pairs if isinstance(result, Exception)}
    if not done:
        raise errors[values[0]]
    return done, {value: f"{type(error).__name__}: {error}" for value, error in errors.items()}
