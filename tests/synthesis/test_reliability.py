import itertools
import sys
import tracemalloc

import control
import numpy as np
import pytest

from benchmarks import audit, campaign
from benchmarks.problems import field_problem, problem
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant, ZamesFalbMultiplier

from ..helpers import fastest

# These sit at the edge of double precision: huge kappa, long lags, long delays, double poles.
HARD_SEEDS = [28, 142, 204, 215, 230, 454, 598, 639, 662, 1664, 1901]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(5000, 5064), *HARD_SEEDS])
def test_hard_problems_end_in_an_audited_design(seed):
    assert campaign.verdict(problem(seed), np.random.default_rng(seed)) == ("design", "")


def test_no_attack_is_slower_than_the_certificate(any_design):
    assert audit.survives_attack(any_design, np.random.default_rng(0))


def test_the_audit_catches_an_overstated_claim():
    design = fastest([0, np.pi / 3], 10, 1)
    design.certificate.__dict__["variation"] = "general"
    assert not audit.survives_attack(design, np.random.default_rng(0))
    design.certificate.__dict__["rate"] -= 1e-4
    assert not audit.exact_lmi_holds(design)


def test_a_year_of_days():
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(365))
    assert design.rate**365 == pytest.approx(1 - 10**-0.5, rel=1e-3)


def test_two_hundred_harmonics():
    design = fastest(np.linspace(0, 1.5, 101), 10, 2)
    assert design.lower_bound < design.rate < (9 / 11) ** (1 / 201) - 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: ExosystemModel.from_period(10**9),
        lambda: ExosystemModel.polynomial(10**9),
        lambda: InternalModelPlant(
            ExosystemModel.from_frequencies(np.sqrt([2, 3, 5, 6, 7, 0.1])), 50
        ),
        lambda: InternalModelPlant(
            ExosystemModel.from_period(86400), channel=control.tf(2, 1, True)
        ),
        lambda: InternalModelPlant([[1]], degree=10**9),
        lambda: InternalModelPlant([[1]], delay=10**9),
        lambda: InternalModelPlant.from_harmonics(np.linspace(0.1, 3, 1000)),
        lambda: ZamesFalbMultiplier(10**9),
        lambda: ZamesFalbMultiplier(lags=[10**9]),
        lambda: ZamesFalbMultiplier(lags=itertools.count(1)),
        lambda: ConvexSynthesizer(1, 1e30),
    ],
)
def test_limits_refuse_before_allocating(make):
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit"):
        make()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("calls", [10, 300, 3000, 10_000, 20_000])
def test_ctrl_c_leaves_the_objects_usable(calls):
    synthesizer = ConvexSynthesizer(1, 10, 2, "translation")
    plant = InternalModelPlant.from_harmonics([0, 0.5])
    expected, counter = synthesizer.synthesize(plant).rate, itertools.count()

    def interrupt(frame, event, argument):
        in_generator = frame.f_code.co_flags & 0x20
        if next(counter) >= calls and not in_generator:
            raise KeyboardInterrupt

    previous = sys.gettrace()
    sys.settrace(interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            synthesizer.synthesize(plant)
    finally:
        sys.settrace(previous)
    assert synthesizer.synthesize(plant).rate == expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5000, 5024))
def test_field_problems_end_in_an_audited_design(seed):
    assert campaign.verdict(field_problem(seed), np.random.default_rng(seed))[0] in campaign.GOOD
