import contextlib
import importlib.util
import sys
import types

import control
import cvxopt.solvers
import numpy as np
import picos
import pytest

import imsynth
from benchmarks import baseline
from imsynth import ConvexSynthesizer, InternalModelPlant, ZamesFalbMultiplier, lmi
from imsynth._base.systems import Matrices
from imsynth._synthesis import paper_lmis, solvers
from imsynth._synthesis.solvers import margin_problem

from ..helpers import fastest

PLANT = InternalModelPlant.from_harmonics([0, 0.5])
FIXED = ZamesFalbMultiplier(coefficients=[1, -0.5])
LICENSED = "mosek" in imsynth.available_solvers()


@pytest.mark.parametrize(
    ("build", "multiplier", "threshold"),
    [
        (lmi.interpolation_lmi, 2, 0.906676),
        (lmi.synthesis_lmi, 2, 0.906676),
        (lmi.interpolation_lmi, FIXED, 0.910393),
        (lmi.synthesis_lmi, FIXED, 0.910393),
        (lmi.fixed_multiplier_lmi, FIXED, 0.910393),
    ],
)
def test_the_synthesis_lmis_change_status_at_the_same_rate(build, multiplier, threshold):
    above, below = (
        lmi.solve(build(PLANT, 2, 20, threshold + d, multiplier)) for d in (2e-4, -2e-4)
    )
    assert (above.status, below.status) == (lmi.Status.FEASIBLE, lmi.Status.INFEASIBLE)


def test_theorem_2_as_printed_agrees():
    assert baseline.margin(PLANT.harmonics, 1, 10, 2, 0.9070) > 0
    assert baseline.margin(PLANT.harmonics, 1, 10, 2, 0.9063) < 0


def test_the_analysis_lmi_gives_a_certificates_x():
    G = imsynth.gradient_descent(1, 10)
    assert lmi.solve(lmi.analysis_lmi(G, 1, 10, 0.81)).status is lmi.Status.INFEASIBLE
    X = lmi.solve(lmi.analysis_lmi(G, 1, 10, 0.82)).values["X"].item()
    a, b = 9 / 11 / 0.82, -2 / 11 / 0.82
    assert (
        np.linalg.eigvalsh([[a * a * X - X, a * b * X + 9], [a * b * X + 9, b * b * X - 2]])[-1] < 0
    )


@pytest.mark.parametrize("formulation", ["pick", "kyp"])
def test_a_breakdown_is_not_infeasibility(monkeypatch, formulation):
    def fail(*args, **kwargs):
        raise ArithmeticError("singular KKT matrix")

    problem = lmi.interpolation_lmi(PLANT, 1, 10, 0.95, 1)
    assert lmi.solve(problem, "cvxopt").status is lmi.Status.FEASIBLE
    monkeypatch.setattr(cvxopt.solvers, "conelp", fail)
    assert lmi.solve(problem, "cvxopt").status is lmi.Status.NOT_SOLVED
    with pytest.raises(imsynth.SolverError, match="singular KKT"):
        fastest([0, 0.5], 10, 1, solver="cvxopt", formulation=formulation)


def test_running_out_of_iterations_is_not_infeasibility(stall_after):
    stall_after(1)
    outcome = lmi.solve(lmi.synthesis_lmi(PLANT, 1, 10, 0.9068, 2), "cvxopt")
    assert outcome.status is lmi.Status.NOT_SOLVED


@pytest.mark.slow
def test_ill_conditioned_lmis_say_so(monkeypatch):
    """In the paper's own coordinates, clustered poles defeat the solver."""
    companion = control.ss(
        control.tf(np.eye(1, 5)[0], np.poly(np.exp(0.05j * np.arange(-2, 3))).real, 1)
    )
    monkeypatch.setattr("imsynth._synthesis.kyp_route.model_of", lambda *_: Matrices.of(companion))
    with pytest.raises((imsynth.AccuracyWarning, imsynth.SolverError), match="ill conditioned"):
        fastest([0, 0.05, 0.1], 10, 1, solver="cvxopt", formulation="kyp")


def test_a_poor_rate_is_not_passed_off_as_the_optimum(monkeypatch):
    def stalls_early(build, multiplier, *_):
        return 0.95, np.zeros(len(multiplier.lags))

    monkeypatch.setattr("imsynth._synthesis.kyp_route.bisect_lmi", stalls_early)
    with pytest.warns(imsynth.AccuracyWarning, match=r"not the optimum, 0\.90667"):
        assert fastest([0, 0.5], 10, 2, formulation="kyp").certificate.verify()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"delay": 1}, "no delay"), ({"multiplier": 40}, "limit of 32")],
)
def test_what_the_papers_lmis_do_not_cover(options, message):
    with pytest.raises(ValueError, match=message):
        fastest([0, 1], **{"multiplier": 1, **options}, formulation="kyp")


@pytest.mark.skipif(
    LICENSED or not importlib.util.find_spec("mosek"), reason="needs unlicensed MOSEK"
)
def test_mosek_without_a_licence():
    assert imsynth.available_solvers() == ["cvxopt"]
    assert fastest([0, 0.5], 10, 1).solver == "cvxopt"
    with pytest.raises(imsynth.SolverError, match="MOSEK is installed but has no valid license"):
        ConvexSynthesizer(1, 10, solver="mosek").synthesize(PLANT)


@pytest.mark.skipif(
    LICENSED or not importlib.util.find_spec("mosek"), reason="needs unlicensed MOSEK"
)
def test_mosek_accepts_our_options_up_to_its_licence_check(seeming_licence):
    outcome = lmi.solve(lmi.synthesis_lmi(PLANT, 1, 10, 0.95, 1), "mosek")
    assert outcome.status is lmi.Status.NOT_SOLVED
    assert "licen" in outcome.detail.lower()


NEAR_REL = "msk_dpar_intpnt_co_tol_near_rel"


@pytest.mark.skipif(not importlib.util.find_spec("mosek"), reason="needs MOSEK, licensed or not")
@pytest.mark.parametrize("params", [{}, {NEAR_REL: 10}, {NEAR_REL.upper(): "1e5"}])
def test_the_allowance_has_the_factor_that_moseks_task_has(seeming_licence, monkeypatch, params):
    mosek, factors = importlib.import_module("mosek"), []

    def optimize(task):
        factors.append(task.getdouparam(mosek.dparam.intpnt_co_tol_near_rel))
        raise ArithmeticError("the test ends before the solve")

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    problem = lmi.interpolation_lmi(PLANT, 1, 10, 0.95, 1)
    problem.problem.options.mosek_params = params
    lmi.solve(problem, "mosek")
    assert set(factors) == {solvers._near_rel(problem)}


@pytest.mark.parametrize(
    ("margin", "params", "status"),
    [
        (-5e-5, {}, "not solved"),
        (-5e-4, {}, "infeasible"),
        (-5e-5, {NEAR_REL: 1}, "infeasible"),
        (-5e-4, {NEAR_REL: 1e5}, "not solved"),
    ],
)
def test_a_margin_within_moseks_near_tolerance_is_not_infeasibility(
    seeming_licence, monkeypatch, margin, params, status
):
    """A stand-in reports an optimum as MOSEK does, with no residual."""
    x = picos.RealVariable("x")
    problem = margin_problem([x + margin, margin - x], {"x": x})
    problem.problem.options.mosek_params = params

    def solve(self, **options):
        for variable in self.variables.values():
            variable.value = 0
        return types.SimpleNamespace(problemStatus="feasible", info={})

    monkeypatch.setattr(picos.Problem, "solve", solve)
    assert lmi.solve(problem, "mosek").status.value == status


@pytest.mark.mosek
@pytest.mark.skipif(not LICENSED, reason="no MOSEK licence")
def test_mosek_with_a_licence_tells_feasible_from_infeasible():
    problems = (lmi.interpolation_lmi(PLANT, 1, 10, rate, 1) for rate in (0.95, 0.8))
    assert [lmi.solve(each, "mosek").status.value for each in problems] == [
        "feasible",
        "infeasible",
    ]


def test_a_missing_solver(new_machine, monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(imsynth.SolverError, match="pip install mosek"):
        fastest([0], solver="mosek")


@pytest.mark.mosek
@pytest.mark.skipif(not LICENSED, reason="no MOSEK licence")
@pytest.mark.parametrize("formulation", ["pick", "kyp"])
def test_mosek_with_a_licence(formulation):
    design = fastest([0, 0.5], 10, 2, formulation=formulation)
    assert design.solver == "mosek"
    assert design.rate == pytest.approx(0.9066759, abs=5e-5)


@pytest.mark.parametrize(("L", "angle"), [(100, 0.02), (1000, 0.005), (10, 0.002)])
def test_an_ill_conditioned_analysis_lmi_gets_the_right_status(L, angle):
    design = fastest([0, angle], L, 1)
    statuses = [
        lmi.solve(lmi.analysis_lmi(design, 1, L, design.rate + change, 1)).status.value
        for change in (1e-3, 1e-4, -1e-3, -0.2)
    ]
    assert statuses == ["feasible", "feasible", "infeasible", "infeasible"]


def test_a_margin_within_the_solvers_error_is_not_infeasibility(monkeypatch):
    """In the loop's own coordinates X is huge, and CVXOPT stops short on a feasible problem."""
    designs = {L: fastest([0, angle], L, 1) for L, angle in ((100, 0.02), (1000, 0.005))}
    monkeypatch.setattr(paper_lmis, "input_normal_basis", lambda system, _: np.eye(len(system.A)))
    for L, design in designs.items():
        outcome = lmi.solve(lmi.analysis_lmi(design, 1, L, design.rate + 1e-4, 1))
        assert outcome.status is not lmi.Status.INFEASIBLE


def test_a_constraint_of_the_callers_can_make_it_infeasible():
    problem = lmi.interpolation_lmi(PLANT, 1, 10, 0.95, 1)
    problem.problem.add_constraint(problem.unknowns["weights"] >= 2)
    assert lmi.solve(problem).status is lmi.Status.INFEASIBLE


@pytest.mark.parametrize(
    "setting",
    [
        ("RETURN_SOLUTION", False),
        ("SOLVER_BLACKLIST", ["cvxopt"]),
        ("SOLVER_WHITELIST", ["glpk"]),
        ("RELATIVE_HERMITIANNESS_TOLERANCE", 0),
    ],
)
def test_global_settings_neither_matter_nor_change(monkeypatch, setting):
    expected = fastest([0, 0.5], 10, 2).rate
    monkeypatch.setattr(picos.settings, *setting)
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 2)
    before = dict(cvxopt.solvers.options)
    assert fastest([0, 0.5], 10, 2).rate == expected
    assert (cvxopt.solvers.options, getattr(picos.settings, setting[0])) == (before, setting[1])


@pytest.fixture
def fake_mosek(new_machine, monkeypatch):
    package = types.ModuleType("mosek")
    monkeypatch.setitem(sys.modules, "mosek", package)
    return package


def test_a_folder_named_mosek_is_not_the_solver(fake_mosek):
    assert imsynth.available_solvers() == ["cvxopt"]
    assert fastest([0, 0.5], 10, 1).solver == "cvxopt"


@pytest.mark.parametrize(("features", "listed"), [({"pts"}, False), ({"pts", "pton"}, True)])
def test_mosek_needs_its_nonlinear_extension(fake_mosek, features, listed):
    def checkoutlicense(feature):
        if feature not in features:
            raise OSError(1018, "no such feature")

    environment = types.SimpleNamespace(checkoutlicense=checkoutlicense)
    fake_mosek.Env, fake_mosek.Error = lambda: contextlib.nullcontext(environment), OSError
    fake_mosek.feature = types.SimpleNamespace(pts="pts", pton="pton")
    assert ("mosek" in imsynth.available_solvers()) == listed


@pytest.mark.slow
@pytest.mark.skipif(LICENSED, reason="needs MOSEK to fail")
@pytest.mark.parametrize("formulation", ["pick", "kyp"])
def test_auto_falls_back_when_mosek_fails_in_the_solve(seeming_licence, formulation):
    design = fastest([0, 0.5], 10, 2, formulation=formulation)
    assert (design.solver, design.rate) == ("cvxopt", pytest.approx(0.9066759, abs=2e-5))
    analysis = imsynth.analyze(imsynth.nesterov(1, 10), 1, 10, None, 1, formulation=formulation)
    assert analysis.rate == pytest.approx(0.75182, abs=2e-5)
    assert lmi.solve(lmi.synthesis_lmi(PLANT, 1, 10, 0.95, 1)).status is lmi.Status.FEASIBLE
    with pytest.raises(imsynth.SolverError, match="MOSEK"):
        fastest([0, 0.5], 10, 2, formulation=formulation, solver="mosek")


@pytest.mark.slow
def test_kyp_with_a_multiplier_does_not_need_the_default_formulation(monkeypatch):
    def broken(*args):
        raise imsynth.SolverError("the default formulation is down")

    monkeypatch.setattr("imsynth._synthesis.pick.PickCondition.__init__", broken)
    monkeypatch.setattr("imsynth._proof.exact_proof.FrequencyCondition.__init__", broken)
    design = fastest([0, 0.5], 10, 2, formulation="kyp")
    assert design.rate == pytest.approx(0.9066759, abs=2e-5)
    static = fastest([0], 10, 3, formulation="kyp")
    assert (static.multiplier.lags, round(static.rate, 4)) == ((1,), 0.6838)
    for L, rate in ((10, 0.86041), (25, np.inf)):
        analysis = imsynth.analyze(imsynth.heavy_ball(1, L), 1, L, None, 1, formulation="kyp")
        assert analysis.rate == pytest.approx(rate, abs=2e-5)
    with pytest.raises(imsynth.InfeasibleError):
        ConvexSynthesizer(1, 10, 2, "translation", formulation="kyp").synthesize(PLANT, rate=0.9)
