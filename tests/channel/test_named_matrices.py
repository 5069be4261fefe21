"""A matrix of delays and a Hessian are paired by the names of their rows and columns."""

import control
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from imsynth import Channel, motion_from_log

from ..helpers import POINTS
from .named import COLUMNS, GAINS, INPUTS, LOG, OUTPUTS, ROWS, TANK, K, shuffled

DELAYS = pd.DataFrame([[0, 1, 2], [3, 0, 1], [2, 2, 1]], OUTPUTS, INPUTS)
HESSIAN = GAINS @ GAINS.T
Z = np.sin(0.1 * K[:, None] * [1, 2, 3])


@pytest.mark.parametrize(
    "delay",
    [
        DELAYS.to_numpy(),
        DELAYS.iloc[ROWS, COLUMNS],
        xr.DataArray(DELAYS.iloc[ROWS, COLUMNS]),
        pl.DataFrame(DELAYS.iloc[:, COLUMNS].to_dict("list")),
    ],
    ids=["array", "pandas", "xarray", "polars"],
)
def test_each_delay_meets_its_own_entry_of_every_member(delay):
    due = TANK(POINTS) * POINTS ** -DELAYS.to_numpy()[..., None]
    for member in Channel([TANK, shuffled(TANK)], delay=delay).members:
        np.testing.assert_allclose(member(POINTS), due, atol=1e-9)


@pytest.mark.parametrize(
    "delay", [DELAYS.T, DELAYS.T.reset_index(drop=True), DELAYS.T.set_axis(range(3), axis=1)]
)
def test_delays_with_a_row_for_each_input_are_refused(delay):
    with pytest.raises(ValueError, match=r"a row for each output.*transpose"):
        Channel(TANK, delay=delay)


def test_inputs_may_have_the_names_of_the_outputs():
    plant = control.ss(TANK, inputs=OUTPUTS)
    delay = DELAYS.set_axis(OUTPUTS, axis=1).iloc[ROWS, COLUMNS]
    assert Channel(plant, delay=delay) == Channel(plant, delay=DELAYS.to_numpy())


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
