"""Slower designs against the published methods of Van Scoy and Lessard."""

import numpy as np
import pytest

import imsynth
from benchmarks.quiet import accelerated_gain, momentum_gain
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

CONSTANT = ExosystemModel.from_period(1)


def test_the_published_figure():
    assert accelerated_gain(1, 10, 0.9) == pytest.approx(0.188, abs=5e-4)
    design = ConvexSynthesizer(1, 10).synthesize(CONSTANT, rate=0.9)
    assert design.noise_gain == pytest.approx(0.188, abs=5e-4)
    assert (design.order, design.variation, design.certificate.verify()) == (2, "general", True)


@pytest.mark.parametrize("kappa", [1.001, 1.5, 10, 1000])
@pytest.mark.parametrize("times_the_steps", [1.01, 2, 30])
@pytest.mark.parametrize(
    ("period", "delay", "options"),
    [
        (1, 0, {}),
        (1, 0, {"multiplier": 1}),
        (1, 0, {"variation": "translation"}),
        (1, 0, {"variation": "quadratic"}),
        (4, 3, {}),
        (4, 0, {"multiplier": 4, "variation": "translation"}),
        (4, 0, {"variation": "quadratic"}),
        (86_400, 2, {}),
    ],
)
def test_no_noisier_than_the_robust_accelerated_method(
    kappa, times_the_steps, period, delay, options
):
    """Its rate is not strict, so ours is compared with it at a rate that is faster by `tol`."""
    copy_rate = (1 - kappa**-0.5) ** (1 / times_the_steps)
    rate = copy_rate ** (1 / period)
    plant = InternalModelPlant(ExosystemModel.from_period(period), delay=delay)
    design = ConvexSynthesizer(2, 2 * kappa, **options).synthesize(plant, rate)
    assert (design.rate, design.certificate.verify()) == (rate, True)
    faster = rate - min(1e-5, 1e-3 * (1 - rate))
    assert design.noise_gain <= accelerated_gain(2, 2 * kappa, faster**period)


@pytest.mark.parametrize("period", [1, 6])
@pytest.mark.parametrize("copy_rate", [0.75, 0.9, 0.99])
def test_no_slower_under_a_limit_on_the_noise(period, copy_rate):
    limit = accelerated_gain(1, 10, copy_rate)
    model = ExosystemModel.from_period(period)
    design = ConvexSynthesizer(1, 10).synthesize(model, max_noise_gain=limit)
    assert design.noise_gain <= limit
    assert design.rate <= copy_rate ** (1 / period) + 1e-5


def test_at_a_small_condition_number_it_is_much_quieter():
    design = ConvexSynthesizer(1, 1.5).synthesize(CONSTANT, rate=0.98)
    assert design.noise_gain < 0.6 * accelerated_gain(1, 1.5, 0.98)


@pytest.mark.parametrize("rate", [0.55, 0.9])
def test_on_quadratics_it_is_the_robust_heavy_ball(rate):
    design = ConvexSynthesizer(1, 10, variation="quadratic").synthesize(CONSTANT, rate)
    expected = momentum_gain(1, 10, (1 - rate) ** 2, rate**2, 0)
    assert design.noise_gain == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "plant"),
    [
        ({"constrained": True}, CONSTANT),
        ({"multiplier": 0}, CONSTANT),
        ({"constrained": True}, ExosystemModel.from_period(3)),
        ({"multiplier": imsynth.ZamesFalbMultiplier(lags=[2])}, CONSTANT),
        ({"multiplier": imsynth.ZamesFalbMultiplier(coefficients=[1, -0.1])}, CONSTANT),
        ({"formulation": "kyp", "multiplier": 1}, CONSTANT),
        ({}, InternalModelPlant(CONSTANT, delay=1)),
        ({}, InternalModelPlant.from_harmonics([0, 1])),
    ],
)
def test_it_stays_away_where_it_was_ruled_out(options, plant):
    design = ConvexSynthesizer(1, 10, **options).synthesize(plant, rate=0.98)
    assert "momentum" not in design.route


def test_a_constrained_design_is_gradient_descent():
    design = ConvexSynthesizer(1, 10, constrained=True).synthesize(CONSTANT, rate=0.9)
    assert design.tracker(0.0, constraint=(-1, 1)).step(1.0) == pytest.approx(-0.1, rel=1e-3)


def test_the_rate_holds_on_a_cost_that_is_not_quadratic():
    design = ConvexSynthesizer(1, 10).synthesize(CONSTANT, rate=0.9)

    def gradient(z, k):
        return z + 9 * np.clip(z, -1, 0.01)

    run = imsynth.tracking_response(design, gradient, 5.0, 200, lambda k: 0.0)
    assert np.all(run.errors <= 50 * 0.9 ** np.arange(len(run.errors)))


def test_it_is_saved_and_exported(tmp_path):
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(3), rate=0.97)
    design.save(tmp_path / "quiet.json")
    assert np.array_equal(imsynth.load(tmp_path / "quiet.json").algorithm.A, design.algorithm.A)
    assert design.export_c(tmp_path).rate == pytest.approx(0.97, abs=1e-3)
    assert (design.controller * design.plant.H)(2j) == pytest.approx(design.algorithm(2j))
