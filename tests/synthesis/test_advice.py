"""The refusal of a set that is too wide advises only what can work."""

import control
import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer

from ..helpers import COUPLED, WALKS

LAG = control.ss(0.5, 1, 0.5, 0, True)


def designed(L, **options):
    return ConvexSynthesizer(1, L).minimize_error(WALKS, max_order=2, max_move=np.inf, **options)


def refusal(L, **options):
    with pytest.raises(imsynth.InfeasibleError, match="too wide at 0") as caught:
        designed(L, **options)
    return str(caught.value)


TURNED = [COUPLED * np.array([[1, -sign], [sign, 1]]) for sign in (1, -1)]


@pytest.mark.parametrize(
    "options",
    [{"channel": [LAG, 0.2 * LAG]}, {"channel": TURNED, "structure": "matrix"}],
    ids=["scalar", "matrix"],
)
def test_a_lower_ratio_is_advised_where_it_gives_a_design(options):
    assert "lower L/mu" in refusal(20, **options)
    assert designed(1.1, **options).certificate.verify()


@pytest.mark.parametrize("structure", ["scalar", "matrix"])
def test_it_is_not_advised_for_gains_of_both_signs(structure):
    assert "lower L/mu" not in refusal(2, channel=[LAG, -0.5 * LAG], structure=structure)


@pytest.mark.parametrize("units", [[1, 1], [1, 1e9]])
def test_a_matrix_controller_is_advised_where_it_gives_a_design(units):
    channel = COUPLED * np.diag(units)
    assert 'structure="matrix"' in refusal(2, channel=channel)
    assert designed(2, channel=channel, structure="matrix").certificate.verify()


@pytest.mark.parametrize(
    "options",
    [
        {"channel": TURNED},
        {"channel": COUPLED, "uncertainty": 0.1},
        {"channel": COUPLED * np.ones((2, 2)), "integrator": True},
        {"channel": [LAG, 0.2 * LAG]},
    ],
    ids=["too wide for it too", "uncertainty", "singular", "scalar"],
)
def test_it_is_not_advised_where_it_has_nothing_to_offer(options):
    assert 'structure="matrix"' not in refusal(20, **options)
