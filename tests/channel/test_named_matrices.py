"""A matrix of delays and a Hessian are paired by the names of their rows and columns."""

import control
import numpy as np
import pandas as pd
import pytest

from imsynth import motion_from_log

from .named import COLUMNS, GAINS, INPUTS, LOG, OUTPUTS, ROWS, TANK, K

DELAYS = pd.DataFrame([[0, 1, 2], [3, 0, 1], [2, 2, 1]], OUTPUTS, INPUTS)
HESSIAN = GAINS @ GAINS.T
Z = np.sin(0.1 * K[:, None] * [1, 2, 3])


@pytest.mark.parametrize("names", [INPUTS, OUTPUTS])
@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.iloc[ROWS, COLUMNS],
        lambda table: table.iloc[ROWS, ROWS].reset_index(drop=True),
        lambda table: table.iloc[ROWS, ROWS].set_axis(range(3), axis=1),
    ],
    ids=["both axes", "columns", "rows"],
)
def test_a_hessian_takes_the_plants_order(names, form):
    gradient = control.forced_response(TANK, K, (Z @ HESSIAN).T).outputs.T - LOG @ HESSIAN
    hessian = form(pd.DataFrame(HESSIAN, names, names))
    np.testing.assert_allclose(motion_from_log(Z, gradient, hessian, channel=TANK), LOG)


@pytest.mark.parametrize("table", ["z", "gradient"])
def test_with_no_plant_a_hessian_takes_the_order_of_the_log(table):
    log = {"z": Z, "gradient": (Z - LOG) @ HESSIAN}
    log[table] = pd.DataFrame(log[table], columns=INPUTS)
    hessian = pd.DataFrame(HESSIAN, INPUTS, INPUTS).iloc[ROWS, ROWS]
    np.testing.assert_allclose(motion_from_log(**log, curvature=hessian), LOG)
