import picos
import pytest

from imsynth._synthesis import solvers


@pytest.fixture
def new_machine():
    """The solvers are looked for afresh, as in a new process."""
    solvers._obstacle.cache_clear()
    yield
    solvers._obstacle.cache_clear()


@pytest.fixture
def seeming_licence(new_machine, monkeypatch):
    """MOSEK grants a licence when it is asked for one, whatever it then does in a solve."""
    monkeypatch.setattr(pytest.importorskip("mosek").Env, "checkoutlicense", lambda *_: None)


@pytest.fixture
def stall_after(monkeypatch):
    """A function that makes every solve stop after so many iterations."""
    solve = picos.Problem.solve

    def limit(count):
        def stalling(problem, **options):
            return solve(problem, **options | {"max_iterations": count})

        monkeypatch.setattr(picos.Problem, "solve", stalling)

    return limit
