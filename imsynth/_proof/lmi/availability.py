"""Which solvers can solve here, and which one to use."""

import functools
import importlib
from collections.abc import Callable
from typing import TypeVar

from ..._base import checks
from ..._base.checks import SOLVERS, Solver
from ..._base.errors import SolverError

Value = TypeVar("Value")


def available_solvers() -> list[Solver]:
    """Return the solvers that can really solve here, the preferred one first.

    MOSEK is listed only with a licence.

    Returns
    -------
    list of str
        Each name is a value for ``solver=``.

    Examples
    --------
    >>> from imsynth import available_solvers
    >>> "cvxopt" in available_solvers()
    True
    """
    return [name for name in SOLVERS[1:] if _obstacle(name) is None]


def resolve_solver(name: Solver) -> Solver:
    """Return the solver to use. One that was asked for by name is never swapped."""
    if checks.choice("solver", name, SOLVERS) == "auto":
        name = "mosek" if _obstacle("mosek") is None else "cvxopt"
    if obstacle := _obstacle(name):
        raise SolverError(obstacle)
    return name


def with_solver(name: Solver, job: Callable[[Solver], Value]) -> Value:
    """Run a job on the solver to use. Under "auto", CVXOPT takes over if MOSEK fails."""
    solver = resolve_solver(name)
    try:
        return job(solver)
    except SolverError:
        if (name, solver) != ("auto", "mosek"):
            raise
    return job(resolve_solver("cvxopt"))


@functools.cache
def _obstacle(name: str) -> str | None:
    """Why a solver cannot be used, probed once."""
    missing = f"{name.upper()} is not installed: run 'pip install {name}', or use solver='auto'"
    try:
        package = importlib.import_module(name)
    except Exception as error:  # A broken install raises whatever its libraries do.
        return missing if isinstance(error, ModuleNotFoundError) else f"{missing} ({error})"
    # Any folder imports as an empty package, and MOSEK keeps its licence in one of its own name.
    if not hasattr(package, "Env" if name == "mosek" else "matrix"):
        return missing
    if name == "mosek":
        try:
            with package.Env() as environment:
                # PTS is the base system. An LMI also needs PTON, the nonlinear extension.
                environment.checkoutlicense(package.feature.pts)
                environment.checkoutlicense(package.feature.pton)
        except package.Error as error:
            return (
                f"MOSEK is installed but has no valid license for the features PTS and PTON "
                f"({error.errno}): install one, or use solver='auto' or 'cvxopt'"
            )
    return None
