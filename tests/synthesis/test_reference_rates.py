"""Rates computed elsewhere, all for mu = 1."""

import numpy as np
import pytest
from numpy import pi

from ..helpers import UNSTABLE_CHANNEL, fastest

# From an independent implementation of the interpolation LMI, accurate to about 1e-6:
# angles, L, multiplier length, delay, rate.
INDEPENDENT = [
    ([0], 10, 0, 0, 0.8181818),
    ([0], 10, 1, 0, 0.6837722),
    ([0], 1e4, 1, 0, 0.99),
    (np.arange(4) * pi / 3, 10, 1, 0, 0.967108),
    (np.arange(4) * pi / 3, 10, 6, 0, 0.9386101),
    (np.arange(7) * pi / 6, 10, 1, 0, 0.9834165),
    ([1], 10, 1, 0, 0.8978403),
    ([2], 10, 8, 0, 0.8562058),
    ([pi], 10, 2, 0, 0.7466055),
    ([0, 0.01], 10, 1, 0, 0.8828367),
    ([0, 0.1], 10, 1, 0, 0.8845582),
    ([0, 0.5], 10, 2, 0, 0.9066759),
    ([0, 0.5], 10, 8, 0, 0.8985645),
    ([0, pi / 3], 10, 1, 0, 0.9257823),
    ([0, 3], 10, 2, 0, 0.8933035),
    ([0, 0.2], 1000, 1, 0, 0.9976243),
    ([0, 0.2], 1.5, 1, 0, 0.5705833),
    (np.arange(3) * 0.05, 10, 1, 0, 0.9292517),
    (np.arange(4) * 0.05, 10, 1, 0, 0.9495568),
    (np.arange(4) * 0.001, 10, 1, 0, 0.9484768),
    (np.arange(25) * 0.05, 10, 2, 0, 0.9949516),
    ([0, 0], 10, 1, 0, 0.8269052),
    ([0, 0, 0], 10, 1, 0, 0.8828187),
    ([0], 10, 2, 1, 0.8269052),
    ([0], 10, 2, 2, 0.880989),
    ([0, 0.3], 10, 2, 2, 0.972247),
]


@pytest.mark.slow
@pytest.mark.parametrize(("angles", "L", "length", "delay", "rate"), INDEPENDENT)
def test_default_formulation(angles, L, length, delay, rate):
    assert -1e-6 < fastest(angles, L, length, delay).rate - rate < 1.1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("angles", "L", "length", "rate"),
    [(a, L, n, rate) for a, L, n, delay, rate in INDEPENDENT if not delay and len(a) + n < 6],
)
def test_papers_formulation(angles, L, length, rate):
    assert -1e-6 < fastest(angles, L, length, formulation="kyp").rate - rate < 3e-5


@pytest.mark.parametrize(
    ("L", "delay", "channel", "published"),
    [
        (10, 1, None, 0.82694),
        (10, 2, None, 0.88108),
        (10, 0, UNSTABLE_CHANNEL, 0.85957),
        (200, 1, None, 0.96405),
        (200, 2, None, 0.97601),
        (200, 0, UNSTABLE_CHANNEL, 0.99837),
    ],
)
def test_scherer_ebenbauer_holicki(L, delay, channel, published):
    """The data of Fig. 7 in their CDC 2023 tutorial, which they bisected to 1e-4."""
    assert published - 2.5e-4 <= fastest([0], L, 2, delay, channel).rate <= published
