"""The columns of a record and of a log are put in the order of the plant that names them."""

import control
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from imsynth import Channel, MotionSpectrum, RecordWarning, motion_from_log, tracking_error

from .named import (
    COLUMNS,
    GAINS,
    INPUTS,
    LOG,
    OUTPUTS,
    ROWS,
    TABLE,
    TANK,
    K,
    assert_same,
    design_for,
    named,
    tank_design,
)

HESSIAN = GAINS @ GAINS.T
Z = np.sin(0.1 * K[:, None] * [1, 2, 3])
GRADIENT = control.forced_response(TANK, K, (Z @ HESSIAN).T).outputs.T - LOG @ HESSIAN


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        xr.DataArray,
        lambda table: pl.DataFrame(table.to_dict("list")),
        lambda table: {np.str_(name): column for name, column in table.items()},
        lambda table: pd.DataFrame(GRADIENT, columns=[2, 0, 1]),
    ],
)
def test_each_kind_of_table_names_its_columns(form):
    gradient = pd.DataFrame(GRADIENT, columns=OUTPUTS).iloc[:, ROWS]
    np.testing.assert_allclose(motion_from_log(Z, form(gradient), HESSIAN, channel=TANK), LOG)


def test_a_design_reads_the_columns_by_name():
    assert_same(design_for(TABLE).algorithm, tank_design().algorithm)


def test_a_record_of_the_optimizer_has_the_names_of_the_inputs():
    """Here they are those of the outputs too, in another order."""
    plant = named(TANK, OUTPUTS, list(TABLE))
    design = design_for(TABLE, plant, at="optimizer")
    due = tracking_error(design, MotionSpectrum.from_data(LOG), at="optimizer")
    assert design.expected_error == pytest.approx(due)


def test_the_plot_of_a_spectrum_pairs_it_with_the_design():
    first, second = (
        MotionSpectrum.from_data(each).plot(tank_design()).figure.axes[0].lines[-1].get_ydata()
        for each in (LOG, TABLE)
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize(
    ("of_z", "of_gradient"),
    [(INPUTS, OUTPUTS), (INPUTS, INPUTS), (OUTPUTS, OUTPUTS), (INPUTS, None), (None, OUTPUTS)],
)
def test_the_tables_of_a_log_take_the_plants_order(of_z, of_gradient):
    z = pd.DataFrame(Z, columns=of_z).iloc[:, COLUMNS] if of_z else Z
    gradient = (
        pd.DataFrame(GRADIENT, columns=of_gradient).iloc[:, ROWS] if of_gradient else GRADIENT
    )
    np.testing.assert_allclose(motion_from_log(z, gradient, HESSIAN, channel=TANK), LOG)


def test_listed_columns_take_the_plants_order():
    table = pd.DataFrame(np.hstack([Z, GRADIENT, GRADIENT]), columns=[*INPUTS, *OUTPUTS, *"abc"])

    def motion(z, gradient):
        columns = {"z": z, "gradient": gradient}
        return motion_from_log(table, table, HESSIAN, channel=Channel(TANK), columns=columns)

    np.testing.assert_allclose(motion(INPUTS[::-1], list(TABLE)), LOG)
    np.testing.assert_allclose(motion(INPUTS, list("abc")), LOG)
    with pytest.warns(RecordWarning, match="'valve' with 'c'"):
        motion(INPUTS[::-1], list("cba"))


@pytest.mark.parametrize("names", [["level", "T", "flow"], ["Temp [C]", "Level [m]", "q"]])
def test_names_that_match_in_part_are_quoted(names):
    with pytest.warns(RecordWarning, match=r"columns of gradient.*'temp'"):
        motion_from_log(Z, pd.DataFrame(GRADIENT, columns=names), 1, channel=TANK)


def test_a_name_in_the_place_of_another_is_refused():
    names = ["temp", "T", "flow"]
    with pytest.raises(ValueError, match=r"columns of the motion.*neither by name nor"):
        design_for(pd.DataFrame(LOG, columns=names))
    with pytest.raises(ValueError, match="neither by name nor"):
        design_for(pd.DataFrame(LOG, columns=["temp", "temp", "flow"]))
