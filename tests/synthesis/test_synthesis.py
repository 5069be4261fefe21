import control
import numpy as np
import pytest
from numpy import pi

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant, ZamesFalbMultiplier

from ..helpers import POINTS, fastest, logistic, motion

PAPER = ExosystemModel.from_frequencies([0, pi / 3])
BOTH = pytest.mark.parametrize("formulation", ["pick", "kyp"])


@BOTH
def test_the_papers_example(formulation):
    design = ConvexSynthesizer(1, 10, ZamesFalbMultiplier(1), formulation=formulation).synthesize(
        PAPER
    )
    assert (round(design.rate, 4), design.order, design.variation) == (0.9671, 6, "general")
    np.testing.assert_allclose(design.algorithm(POINTS), -2 / 11 / (POINTS**6 - 1), rtol=1e-3)
    np.testing.assert_allclose(design.controller(POINTS), -2 / 11 / POINTS**5, rtol=1e-3)
    norms = imsynth.tracking_response(design, logistic, 0.0, 800).gradient_norms
    assert np.all(norms <= 2 * norms[:6].max() * design.rate ** np.arange(800))
    assert norms[-6:].max() < 1e-10


@pytest.mark.slow
def test_the_papers_lmis_reach_the_default_rate_too():
    assert round(ConvexSynthesizer(1, 10, formulation="kyp").synthesize(PAPER).rate, 4) == 0.9386


def test_the_default_is_triple_momentum_in_z_to_the_period():
    design = ConvexSynthesizer(1, 10).synthesize(PAPER)
    assert (round(design.rate, 4), design.multiplier.lags) == (0.9386, (6,))
    np.testing.assert_allclose(design.algorithm(POINTS), imsynth.triple_momentum(1, 10)(POINTS**6))


@BOTH
def test_the_static_case_gives_the_known_methods(formulation):
    z, rho, rtol = POINTS, 1 - 10**-0.5, {"pick": 1e-12, "kyp": 1e-3}[formulation]
    alpha, beta, gamma = (1 + rho) / 10, rho**2 / (2 - rho), rho**2 / (1 + rho) / (2 - rho)
    expected = [-2 / 11 / (z - 1), -alpha * ((1 + gamma) * z - gamma) / (z - 1) / (z - beta)]
    for length, values in enumerate(expected):
        G = fastest([0], 10, length, formulation=formulation).algorithm
        np.testing.assert_allclose(G(z), values, rtol=rtol)
        assert G.nstates == length + 1


@pytest.mark.parametrize("angles", [[0, 0.5, 2], [1, pi], [0, 0, 0.01]], ids=str)
def test_the_static_multiplier_has_a_closed_form(angles):
    design = fastest(angles, 30, 0)
    poles, z = design.plant.harmonics, POINTS[:, None]
    rho = (29 / 31) ** (1 / len(poles))
    expected = -31 / 60 * (np.prod((z - rho**2 * poles) / (z - poles), axis=1) - 1)
    np.testing.assert_allclose(design.algorithm(POINTS), expected, rtol=1e-9)


@pytest.mark.parametrize(("length", "delay"), [(2, 0), (5, 0), (9, 0), (5, 3)])
def test_the_periodic_shortcut_agrees_with_the_general_route(length, delay):
    angles = 2 * pi * np.arange(3) / 5
    shortcut, general = (fastest(a, 10, length, delay) for a in (angles, angles * (1 + 1e-8)))
    assert general.plant.exosystem.period is None
    assert shortcut.rate == pytest.approx(general.rate, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("coefficients", [[1, -0.5], [2, -0.6, -0.8], [1, -0.95], [3]], ids=str)
def test_a_fixed_multiplier_in_both_formulations(coefficients):
    psi = ZamesFalbMultiplier(coefficients=coefficients)
    pick, kyp = (fastest([0, 0.5], 10, psi, formulation=name) for name in ("pick", "kyp"))
    assert pick.rate == pytest.approx(kyp.rate, abs=3e-5)
    for design in (pick, kyp):
        assert design.multiplier.coefficients.tolist() == coefficients
        assert sum(c / design.rate**j for j, c in enumerate(coefficients)) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e6])
@pytest.mark.parametrize(("formulation", "delay"), [("pick", 0), ("pick", 12), ("kyp", 0)])
def test_units_do_not_matter(unit, formulation, delay):
    plant = InternalModelPlant.from_harmonics([0, 0.5], delay)
    plain, scaled = (
        ConvexSynthesizer(u, 10 * u, 1, "translation", formulation=formulation).synthesize(plant)
        for u in (1, unit)
    )
    assert scaled.rate == pytest.approx(plain.rate, abs=1e-7)
    np.testing.assert_allclose(unit * scaled.algorithm(POINTS), plain.algorithm(POINTS), rtol=1e-4)


def test_results_are_plain_named_systems(any_design):
    d = any_design
    for system in (d.algorithm, d.controller, d.open_loop, d.multiplier.system, d.plant.H):
        assert type(system) is control.StateSpace
        assert system.dt == d.plant.exosystem.dt
    assert (d.algorithm.input_labels, d.algorithm.output_labels) == (["w"], ["z"])
    np.testing.assert_allclose((d.controller * d.plant.H)(POINTS), d.algorithm(POINTS), rtol=1e-8)
    assert d.lower_bound < d.rate


def test_every_kind_of_design_tracks(any_design):
    target, bend = motion(any_design.plant), 0 if any_design.variation == "quadratic" else 15

    def gradient(z, k):
        return 5 * (z - target(k)) + bend * np.tanh(z - target(k))

    steps = round(15 * any_design.steps_per_decade)
    errors = imsynth.tracking_response(any_design, gradient, 0.0, steps, target).errors
    assert errors[-10:].max() < 1e-10


@pytest.mark.slow
@BOTH
def test_a_requested_rate_is_met_or_the_best_is_named(formulation):
    synthesizer = ConvexSynthesizer(1, 10, 1, "translation", formulation=formulation)
    plant = InternalModelPlant.from_harmonics([0, 0.1])
    assert synthesizer.synthesize(plant, rate=0.95).rate == 0.95
    with pytest.raises(imsynth.InfeasibleError, match=r"best is 0\.8845") as caught:
        synthesizer.synthesize(plant, rate=0.88)
    assert synthesizer.synthesize(plant, rate=caught.value.best_rate).certificate.verify()


def test_backing_off_the_static_problem_shortens_the_step():
    G = ConvexSynthesizer(1, 10, 0).synthesize([[1]], rate=0.95).algorithm
    np.testing.assert_allclose(G(POINTS), -0.05 / (POINTS - 1), rtol=1e-2)


@pytest.mark.parametrize(("kappa", "period"), [(1e6, 1), (1e6, 24), (1e8, 3)])
def test_rates_near_one_keep_their_meaning(kappa, period):
    design = ConvexSynthesizer(1, kappa, 0).synthesize(ExosystemModel.from_period(period))
    assert 1 - design.rate == pytest.approx(2 / kappa / period, rel=1e-3)
    assert f"{design.rate:.9f}"[:8] in str(design)


def test_a_tighter_tolerance_is_honoured():
    design = ConvexSynthesizer(1, 10).synthesize([[1]], tol=1e-8)
    assert 0 < design.rate - (1 - 10**-0.5) <= 1e-8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, 10), "less than L"),
        ((0, 1), "mu must be positive"),
        ((np.nan, 1), "mu must be finite"),
        ((1, np.inf), "L must be finite"),
        ((1, 10, None, "any"), "variation must be"),
        ((1, 10, None, None, "sedumi"), "solver must be"),
        ((1, 10, None, None, "auto", "lmi"), "formulation must be"),
        ((1, 10, 1, "quadratic"), "no Zames-Falb lags"),
    ],
)
def test_bad_synthesizers(arguments, message):
    with pytest.raises(ValueError, match=message):
        ConvexSynthesizer(*arguments)


@pytest.mark.parametrize(
    "options", [{"rate": 1}, {"tol": 0}, {"max_noise_gain": -1}, {"rate": 0.9, "max_noise_gain": 1}]
)
def test_bad_requests(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ConvexSynthesizer(1, 10).synthesize(PAPER, **options)
