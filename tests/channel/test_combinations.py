"""A sample of the cross product of `Channel`'s options. The campaign runs all of it."""

import dataclasses
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal

from benchmarks import campaign, true_loops
from benchmarks.combination_audit import flaw
from benchmarks.combination_problems import COMBINATIONS, combination, seeds
from benchmarks.combinations import REFUSED, TRUE, refusals

EVERY_PAIR = (80, 115, 212, 359, 478, 533, 659, 681, 948, 983, 1314, 1366, 1530, 1544, 1589, 1851)
EVERY_PAIR += (1924, 1990)
# Each of these goes wrong if the package leaves out what its name says.
DELICATE = {
    "aliasing, by error": 4034,
    "aliasing, by rate": 10752,
    "the fractions of five measured responses": 208162,
    "the fractions in the weight": 2080,
    "the uncertainty inside a loop, on the circle of the rate": 2296,
    "the same for a square plant": 568,
    "sampling a plant with no timebase": 904,
    "a gain above 1 at the Nyquist frequency, in the delay margin": 234,
    "the same for a matrix controller": 244,
}
NOT_POSSIBLE = (12, 480, 1376)
POINTS = np.exp(1j * np.linspace(0.1, 3, 7))


def options_of(seed):
    return COMBINATIONS[seed % len(COMBINATIONS)]


def pairs(combinations):
    return {pair for each in combinations for pair in itertools.combinations(enumerate(each), 2)}


def outcome(seed):
    return campaign.verdict(combination(seed), np.random.default_rng(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", EVERY_PAIR, ids=lambda seed: str(options_of(seed)))
def test_the_summary_is_true_of_the_continuous_plant(seed):
    assert outcome(seed) == (TRUE, "")


@pytest.mark.slow
@pytest.mark.parametrize("seed", DELICATE.values(), ids=DELICATE)
def test_the_summary_is_true_where_two_options_meet(seed):
    assert outcome(seed) == (TRUE, "")


@pytest.mark.parametrize("seed", NOT_POSSIBLE, ids=lambda seed: str(options_of(seed)))
def test_what_cannot_be_made_true_is_refused_by_name(seed):
    assert outcome(seed)[0] == REFUSED


def test_the_sample_has_a_design_for_every_pair_of_options_that_can_have_one():
    designed = [options_of(seed) for seed in (*EVERY_PAIR, *DELICATE.values())]
    assert pairs(designed) == pairs(each for each in COMBINATIONS if not refusals(each))
    assert pairs([*designed, *map(options_of, NOT_POSSIBLE)]) == pairs(COMBINATIONS)


def test_the_campaign_has_every_combination_and_a_short_one_has_every_pair():
    assert set(map(options_of, seeds(len(COMBINATIONS)))) == set(COMBINATIONS)
    assert pairs(map(options_of, seeds(200))) == pairs(COMBINATIONS)


@pytest.mark.parametrize("delay", [0, 0.3, 1, 2.75])
def test_the_true_sampling_of_a_lag_has_its_closed_form(delay):
    pole = np.exp(-0.5)
    early = np.exp(-0.5 * (1 - delay % 1))
    expected = ((1 - early) * POINTS + early - pole) / (POINTS - pole) / POINTS ** (1 + delay // 1)
    assert true_loops.sampled([[([1], [2, 1])]], delay).at(POINTS)[:, 0, 0] == pytest.approx(
        expected
    )


def test_the_true_sampling_agrees_with_a_fine_simulation():
    plant = [[([1], [1, 0.2, 1]), ([0.3, 1], [2, 1])], [([1], [1, 0]), ([-1, 1], [1, 1, -0.1])]]
    parts = 20
    late = np.array([[7, 30], [0, 41]])
    inputs = np.random.default_rng(0).normal(size=(12, 2))
    held = np.repeat(inputs, parts, axis=0)
    times = np.arange(len(held)) / parts
    outputs = np.zeros_like(inputs)
    for i, j in np.ndindex(2, 2):
        arriving = np.pad(held[:, j], (late[i, j], 0))[: len(held)]
        outputs[:, i] += scipy.signal.lsim(plant[i][j], arriving, times, interp=False)[1][::parts]
    assert true_loops.sampled(plant, late / parts).response(inputs) == pytest.approx(outputs)


def test_the_true_feedback_has_its_closed_form():
    rng = np.random.default_rng(0)
    plant, controller = (true_loops.System(*rng.normal(size=(4, 2, 2))) for _ in range(2))
    P = plant.at(POINTS)
    expected = np.linalg.solve(np.eye(2) + P @ controller.at(POINTS), P)
    assert true_loops.feedback(plant, controller).at(POINTS) == pytest.approx(expected)


@pytest.fixture(scope="module")
def audited():
    """A design by error for one continuous, scalar plant with uncertainty."""
    case = combination(2250)
    return case, case.design()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: {"delay": case.delay + 3}, "behind plant 0"),
        (lambda case: {"weight": true_loops.static(0.99)}, "where Delta is"),
        (lambda case: {"options": case.options._replace(same_sample=True)}, "the weight"),
    ],
)
def test_the_audit_notices_another_plant_than_the_one_that_was_stated(audited, change, words):
    case, design = audited
    other = dataclasses.replace(case, **change(case))
    assert words in flaw(other, design, np.random.default_rng(0))[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda design: {"rate": design.rate / 2}, "a pole lies"),
        (lambda design: {"expected_error": design.expected_error / 2}, "expected error"),
        (lambda design: {"peak_sensitivity": design.peak_sensitivity / 2}, "peak sensitivity"),
        (lambda design: {"margins": dataclasses.replace(design.margins, disk=2)}, "disk margin"),
        (lambda design: {"margins": dataclasses.replace(design.margins, gain=99)}, "gain margins"),
        (lambda design: {"margins": dataclasses.replace(design.margins, delay=99)}, "delay margin"),
        (lambda design: {"tracker": lambda z0: design.tracker(z0 + 1)}, "its z is off"),
    ],
)
def test_the_audit_notices_a_claim_that_is_too_good(audited, change, words):
    case, design = audited
    names = "algorithm certificate rate expected_error peak_sensitivity margins tracker"
    claims = {name: getattr(design, name) for name in names.split()}
    assert flaw(case, SimpleNamespace(**claims), np.random.default_rng(0)) is None
    forged = SimpleNamespace(**claims | change(design))
    assert words in flaw(case, forged, np.random.default_rng(0))[1]
