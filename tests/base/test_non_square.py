"""A system with more outputs than inputs, or fewer, is realized and reduced as a square one is."""

import control
import numpy as np
import pytest

from imsynth._channel.sampling import realization

POINT = np.exp(0.4j)
each_shape = pytest.mark.parametrize("shape", [(1, 3), (3, 1), (2, 4), (3, 2)])


@each_shape
def test_each_entry_of_a_transfer_matrix_keeps_its_place_and_its_dead_time(shape):
    rng = np.random.default_rng(0)
    gains, poles, delays = rng.normal(size=shape), rng.random(shape), rng.integers(4, size=shape)
    rows = zip(poles, delays, strict=True)
    bottoms = [[[1, -p] + [0] * d for p, d in zip(*row, strict=True)] for row in rows]
    found = realization("it", control.tf(gains[..., None].tolist(), bottoms, True))
    np.testing.assert_allclose(
        control.ss(*found, True)(POINT), gains / (POINT - poles) / POINT**delays
    )


@each_shape
def test_a_hidden_integrator_is_dropped(shape):
    rng = np.random.default_rng(0)
    B, C = rng.normal(size=(3, shape[1])), rng.normal(size=(shape[0], 3)) * [1, 1, 0]
    plant = control.ss(np.diag([0.5, -0.2, 1]), B, C, np.ones(shape), True)
    found = realization("it", plant)
    assert len(found.A) == 2
    np.testing.assert_allclose(control.ss(*found, True)(POINT), plant(POINT))
