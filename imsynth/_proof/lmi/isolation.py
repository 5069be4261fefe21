"""Keep our solves and the caller's global settings from touching each other."""

import contextlib
import threading
from collections.abc import Iterator

# PICOS passes options to CVXOPT through a global, so two threads must not solve at once.
_LOCK = threading.RLock()


@contextlib.contextmanager
def isolated(solver: str = "cvxopt") -> Iterator[None]:
    """Let PICOS see its own defaults and one solver, and put back all that it changes."""
    import cvxopt.solvers
    import picos

    ours = {
        "SOLVER_WHITELIST": [solver],
        "SOLVER_BLACKLIST": [],
        "NONFREE_SOLVERS": True,
        "LICENSE_WARNINGS": False,
        "RETURN_SOLUTION": True,
        "RELATIVE_HERMITIANNESS_TOLERANCE": 1e-10,
    }
    with _LOCK:
        settings = {name: getattr(picos.settings, name) for name in ours}
        options = dict(cvxopt.solvers.options)
        try:
            vars(picos.settings).update(ours)
            yield
        finally:
            vars(picos.settings).update(settings)
            cvxopt.solvers.options.clear()
            cvxopt.solvers.options.update(options)
