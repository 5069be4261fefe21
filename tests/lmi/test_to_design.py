"""From a solved LMI to a design."""

import dataclasses

import control
import numpy as np
import picos
import pytest
from scipy.special import expit

import imsynth
from imsynth import ExosystemModel, InternalModelPlant, ZamesFalbMultiplier, lmi

PERIODIC = ExosystemModel.from_period(3)
TONE = InternalModelPlant.from_harmonics([0, 0.5])
FREE = ZamesFalbMultiplier(lags=[3])
FIXED = ZamesFalbMultiplier(coefficients=[2, 0, 0, -1])
BUILDERS = [lmi.synthesis_lmi, lmi.interpolation_lmi]


def designed(problem, *args):
    return lmi.to_design(problem, lmi.solve(problem), *args)


@pytest.mark.parametrize(
    ("build", "multiplier", "rate"),
    [
        *((build, FREE, 0.882) for build in BUILDERS),
        *((build, FIXED, 0.92) for build in [*BUILDERS, lmi.fixed_multiplier_lmi]),
        *((build, None, 0.936) for build in [*BUILDERS, lmi.fixed_multiplier_lmi]),
    ],
)
def test_each_builder_gives_a_design_that_tracks_at_its_rate(build, multiplier, rate, tmp_path):
    design = designed(build(PERIODIC, 2, 20, rate, multiplier))
    assert (design.rate, design.mu, design.L, design.variation) == (rate, 2, 20, "general")
    assert (design.certificate.verify(), design.solver_called) == (True, True)
    assert design.solver in imsynth.available_solvers()
    if multiplier is FIXED:
        assert np.array_equal(design.multiplier.coefficients, FIXED.coefficients)

    def gradient(z, k):
        return 2 * (z - np.cos(2 * np.pi * k / 3) + 6 * expit(6 * z))

    tracker, sizes = design.tracker(0.0), []
    for k in range(150):
        sizes.append(abs(gradient(tracker.z, k)))
        tracker.step(gradient(tracker.z, k))
    assert np.all(sizes <= 200 * rate ** np.arange(150))
    design.save(tmp_path / "design.json")
    assert imsynth.load(tmp_path / "design.json").route == design.route
    assert (design.controller * design.plant.H)(2j) == pytest.approx(design.algorithm(2j))


@pytest.mark.parametrize("build", BUILDERS)
def test_a_constraint_on_the_weights_shows_in_the_multiplier(build):
    problem = build(PERIODIC, 1, 10, 0.92, FREE)
    problem.problem.add_constraint(problem.unknowns["weights"] == 0.5)
    assert designed(problem).multiplier.coefficients == pytest.approx([1, 0, 0, -0.5 * 0.92**3])


@pytest.mark.parametrize("build", BUILDERS)
def test_the_whole_weight_on_one_lag(build):
    problem = build(PERIODIC, 1, 10, 0.92, FREE)
    problem.problem.set_objective("max", problem.unknowns["weights"])
    assert designed(problem).multiplier.coefficients[3] == pytest.approx(-(0.92**3))


@pytest.mark.parametrize("build", BUILDERS)
def test_lags_that_are_ruled_out_cost_no_states_and_no_guarantee(build):
    problem = build(PERIODIC, 1, 10, 0.92, 4)
    for index in (0, 1, 3):
        problem.problem.add_constraint(problem.unknowns["weights"][index] <= 1e-7)
    design = designed(problem)
    assert (design.multiplier.lags, design.order, design.variation) == ((3,), 6, "general")


@pytest.mark.parametrize("build", BUILDERS)
def test_a_tiny_weight_that_the_rate_needs_is_kept(build):
    """The static multiplier's best rate is 9 / 11, and this weight just improves on it."""
    kappa, weight = 10, 8e-6
    rate = 9 / 11
    rate -= 0.4 * weight * kappa * rate**2 * (1 - rate) ** 2 / 2
    problem = build(ExosystemModel.from_period(1), 1, kappa, rate, 1)
    problem.problem.add_constraint(problem.unknowns["weights"] == weight)
    assert designed(problem).multiplier.lags == (1,)


@pytest.mark.parametrize("build", [lmi.synthesis_lmi, lmi.fixed_multiplier_lmi])
def test_the_algorithm_follows_the_solutions_y(build):
    gains = []
    for direction in ("min", "max"):
        problem = build(ExosystemModel.from_period(1), 1, 10, 0.9)
        problem.problem.set_objective(direction, picos.trace(problem.unknowns["Y"]))
        gains.append(-designed(problem).algorithm(2).real)
    # Gradient descent has the rate 0.9 for the steps from (1 - 0.9) / mu to (1 + 0.9) / L.
    assert 0.1 < min(gains) < max(gains) - 0.02 < max(gains) < 0.19


@pytest.mark.parametrize(
    "channel",
    [
        imsynth.Channel(control.tf(1, 1, 0.5), dt=0.5, delay=2),
        imsynth.Channel(control.tf([-1, 1.5], [1, -0.5, 0], 0.5), dt=0.5),
        imsynth.Channel(control.tf(1, [1, 1]), dt=0.5, same_sample=True),
    ],
)
def test_the_interpolation_lmi_takes_a_channel(channel):
    plant = InternalModelPlant.from_harmonics([0, 0.5], channel=channel)
    rate = imsynth.ConvexSynthesizer(1, 3).synthesize(plant).rate ** 0.9
    design = designed(lmi.interpolation_lmi(plant, 1, 3, rate))
    assert design.algorithm.dt == 0.5
    assert imsynth.analyze(design.algorithm, 1, 3, plant).rate <= rate + 1e-5


def test_lags_that_narrow_the_guarantee_are_announced():
    problem = lmi.synthesis_lmi(TONE, 1, 10, 0.91, 1)
    with pytest.warns(imsynth.GuaranteeWarning, match="only translations"):
        assert designed(problem).variation == "translation"
    assert designed(problem, "translation").variation == "translation"
    with pytest.raises(ValueError, match="not sound for variation='general'"):
        designed(problem, "general")
    with pytest.raises(ValueError, match="variation"):
        designed(problem, "quadratic")


@pytest.mark.parametrize("variation", ["general", "translation"])
def test_the_class_that_was_asked_for_is_the_one_certified(variation):
    design = designed(lmi.synthesis_lmi(TONE, 1, 10, 0.95), variation)
    assert (design.variation, design.certificate.verify()) == (variation, True)


def test_what_is_no_solution_is_refused_by_name():
    problem = lmi.synthesis_lmi(TONE, 1, 10, 0.95)
    with pytest.raises(imsynth.InfeasibleError, match=r"at the rate 0\.5"):
        designed(lmi.synthesis_lmi(TONE, 1, 10, 0.5))
    with pytest.raises(imsynth.SolverError, match="it stalled"):
        lmi.to_design(problem, lmi.Outcome(lmi.Status.NOT_SOLVED, detail="it stalled"))
    with pytest.raises(TypeError, match=r"use imsynth\.analyze"):
        designed(lmi.analysis_lmi(imsynth.gradient_descent(1, 10), 1, 10, 0.9))
    with pytest.raises(TypeError, match=r"what lmi\.solve returned"):
        lmi.to_design(problem, problem.problem.solve(solver="cvxopt"))
    with pytest.raises(ValueError, match="another problem"):
        lmi.to_design(problem, lmi.solve(lmi.synthesis_lmi(TONE, 1, 10, 0.95, 1)))


@pytest.mark.parametrize("build", BUILDERS)
def test_a_forged_solution_gives_no_design(build):
    outcome = lmi.solve(build(TONE, 1, 10, 0.95, 1))
    with pytest.raises(imsynth.SolverError, match="no certificate"):
        lmi.to_design(build(TONE, 1, 10, 0.8, 1), dataclasses.replace(outcome, margin=1))
