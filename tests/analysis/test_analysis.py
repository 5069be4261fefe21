import control
import numpy as np
import pytest
from numpy import pi

import imsynth
from imsynth import ExosystemModel, InternalModelPlant, ZamesFalbMultiplier, analyze

from ..helpers import closed_loop_radius, fastest

z = control.tf([1, 0], 1, True)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"formulation": "kyp"}])
@pytest.mark.parametrize(
    ("method", "L", "rate"),
    [
        (imsynth.gradient_descent, 10, 9 / 11),
        (imsynth.triple_momentum, 10, 1 - 10**-0.5),
        # These three are AutoLyap 0.2.1's.
        (imsynth.nesterov, 10, 0.75182),
        (imsynth.heavy_ball, 10, 0.86041),
        (imsynth.heavy_ball, 25, np.inf),
    ],
)
def test_classical_methods(method, L, rate, options):
    analysis = analyze(method(3, 3 * L), 3, 3 * L, **options)
    assert analysis.rate == pytest.approx(rate, abs=1.5e-5)
    assert analysis.tracks
    assert analysis.certificate.verify() if rate < 1 else analysis.certificate is None


def test_a_design_gets_its_own_rate_back(any_design):
    d = any_design
    analysis = analyze(d.algorithm, d.mu, d.L, d.plant, variation=d.variation)
    assert analysis.rate == pytest.approx(d.rate, abs=1e-5)
    assert analysis.tracks
    assert analysis.certificate.verify()


def test_a_fixed_multiplier():
    design = fastest([0, 0.5], 10, ZamesFalbMultiplier(coefficients=[1, -0.5]))
    analysis = analyze(design, 1, 10, multiplier=design.multiplier.system, variation="translation")
    assert analysis.rate == pytest.approx(design.rate, abs=2e-5)


def test_missing_harmonics_are_named():
    analysis = analyze(fastest([0, pi / 3], 10, 0).algorithm, 1, 10, ExosystemModel.from_period(6))
    assert not analysis.tracks
    assert analysis.missing == pytest.approx((2 * pi / 3, pi))
    assert "lacks 2pi/3, pi" in repr(analysis)
    assert analysis.certificate.verify()
    assert analyze(imsynth.nesterov(1, 10), 1, 10, ExosystemModel.polynomial(1)).missing == (0,)


def test_a_pole_that_is_cancelled_is_not_an_internal_model():
    hidden = control.ss([[1, 0], [0, -1]], [[-0.1], [0]], [[1, 1]], 0, True)
    assert analyze(hidden, 1, 10, ExosystemModel.from_period(2)).missing == (pi,)


def test_variation_follows_the_rules_of_synthesis():
    design = fastest([0, pi / 3], 10, 1)
    assert analyze(design, 1, 10).rate == pytest.approx(design.rate, abs=1e-5)
    assert analyze(design.algorithm, 1, 10, design.plant).rate == np.inf
    with pytest.warns(imsynth.GuaranteeWarning):
        assert analyze(design, 1, 10, multiplier=1).variation == "translation"
    with pytest.raises(ValueError, match="period, 6"):
        analyze(design, 1, 10, multiplier=1, variation="general")


@pytest.mark.parametrize("mode", [0.2, 0.99, 1.0, 1.5])
@pytest.mark.parametrize(("b", "c"), [(0, 1), (1, 0)])
def test_a_non_minimal_realization(mode, b, c):
    padded = imsynth.triple_momentum(1, 10) + control.ss(mode, b, c, 0, True)
    padded = control.similarity_transform(padded, np.random.default_rng(1).normal(size=(3, 3)))
    analysis = analyze(padded, 1, 10)
    assert analysis.rate == pytest.approx(1 - 10**-0.5, abs=1e-5)
    assert ("hidden modes" in str(analysis)) == (mode > analysis.rate)


def test_the_product_of_controller_and_model(design):
    analysis = analyze(design.controller * design.plant.H, 1, 10, design.plant)
    assert analysis.tracks
    assert analysis.rate == pytest.approx(design.rate, abs=1e-5)


def test_the_opposite_sign_gets_a_hint():
    with pytest.warns(imsynth.DivergenceWarning, match="opposite feedback sign"):
        analysis = analyze(0.1 / (z - 1), 1, 10)
    assert analysis.rate == np.inf
    assert "Pass -G" in repr(analysis)
    assert "at the curvature L=10" in repr(analyze(-0.5 / (z - 1), 1, 10))


def test_a_deadbeat_end_and_a_delay():
    assert analyze(-0.1 / (z - 1), 1, 10).rate == pytest.approx(0.9, abs=1e-5)
    late = InternalModelPlant.from_harmonics([0], delay=1)
    assert analyze(imsynth.gradient_descent(1, 10), 1, 10, late).rate == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_quadratic_analysis_matches_the_root_locus(seed):
    rng = np.random.default_rng(seed)
    pair = rng.uniform(0.5, 0.9) * np.exp(np.array([1j, -1j]) * rng.uniform(1, 3))
    G = control.zpk([*pair * 0.9], [1, *pair], -rng.uniform(0.05, 0.12), True)
    worst = max(closed_loop_radius(control.ss(G), h) for h in np.linspace(1, 10, 200))
    assert analyze(G, 1, 10, variation="quadratic").rate == pytest.approx(worst, abs=3e-5)
    assert analyze(G, 1, 10).rate >= worst


@pytest.mark.parametrize(
    ("G", "message"),
    [
        (-z / (z - 1), "strictly proper"),
        (control.tf(-1, [1, 0]), "discrete-time"),
        (control.drss(2, 2, 3), "one input"),
        (control.ss(1, 0, 1, 0, True), "is zero"),
        (control.ss(np.nan, 1, 1, 0, True), "NaN"),
        (control.tf(-0.1, [1, -1], 0.2), "clash"),
    ],
)
def test_bad_algorithms(G, message):
    with pytest.raises(ValueError, match=message):
        analyze(G, 1, 10, ExosystemModel.from_period(2, dt=0.1))


def test_an_unstable_loop_does_not_track():
    analysis = imsynth.analyze(control.tf(-1, [1, -1], True), 1, 10)
    assert (analysis.tracks, analysis.missing) == (False, ())
