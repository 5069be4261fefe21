"""The values of a state-space system, against a closed form."""

import numpy as np
import pytest
import scipy.linalg

from imsynth._base.systems import Evaluator, Matrices

POINTS = np.exp(1j * np.linspace(0, 3, 9))


@pytest.mark.parametrize("decades", [0, 3])
@pytest.mark.parametrize("gain", [1e-20, 1, 1e20])
def test_rounding_errors_in_delay_lines_do_not_spoil_their_response(gain, decades):
    rng = np.random.default_rng(0)
    for _ in range(30):
        lengths = rng.integers(2, 7, 2)
        lines = [Matrices.delay(length) for length in lengths]
        noises = [1e-16 * rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.3) for n in lengths]
        A = scipy.linalg.block_diag(*(line.A for line in lines)) + scipy.linalg.block_diag(*noises)
        B = np.vstack([line.B for line in lines])
        C = np.hstack([line.C for line in lines])
        units = 10 ** rng.uniform(-decades, decades, len(A))
        scaled = A * units / units[:, None], gain * B / units[:, None], C * units
        values = Evaluator(Matrices.strictly_proper(*scaled))(POINTS) / gain
        np.testing.assert_allclose(values, sum(POINTS**-n for n in lengths), atol=1e-9)
