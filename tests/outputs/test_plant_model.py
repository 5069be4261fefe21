"""How the plant of a `FeedbackOptimizer` is read."""

import control
import numpy as np
import pandas as pd
import pytest

import imsynth
from imsynth._outputs.plant_model import PlantModel

LAG = control.tf(0.5, [1, -0.5], 0.1)
MASS = control.ss([[0, 1], [-3, -0.7]], [[0], [1.3]], np.eye(2), 0)


@pytest.mark.parametrize(
    ("plant", "size", "gain"),
    [
        (2, 1, [[2]]),
        ([1, 2, 3], 1, [[1], [2], [3]]),
        ([1, 2, 3], 3, [[1, 2, 3]]),
        (control.ss([], [], [], [[1, 2]]), 2, [[1, 2]]),
        (control.tf(3, 1, 0), 1, [[3]]),
        (control.tf([[[1]], [[1, 0]]], [[[1, -0.5, 0, 0]], [[1, 0.25]]], True), 1, [[2], [0.8]]),
        (control.ss(np.diag([0.5, 1]), [[1], [1]], [[1, 0]], 3, True), 1, [[5]]),
    ],
)
def test_the_steady_gain(plant, size, gain):
    np.testing.assert_allclose(PlantModel.of(plant, size).gain, gain)


@pytest.mark.parametrize("dt", [1e-3, 0.3])
def test_a_velocity_has_no_steady_gain_and_an_output_in_a_large_unit_keeps_its_own(dt):
    plant = np.diag([1e-20, 1]) * MASS.sample(dt)
    np.testing.assert_allclose(PlantModel.of(plant, 1).gain, [[1.3e-20 / 3], [0]], atol=0)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (np.ones((2, 3)), r"each of z's 2 entries.* shape \(2, 3\)"),
        (np.ones(3), r"shape \(1, 3\)"),
        (LAG, r"each of z's 2 entries.* shape \(1, 1\)"),
        (np.ones((2, 2, 2)), "must be a matrix"),
        (np.ones((0, 2)), "must be a matrix with entries"),
        ([[1, np.nan]], "must be finite"),
        (imsynth.Channel(LAG), "not a StateSpace or a TransferFunction"),
        (control.frd(LAG, [1, 2]), "got FrequencyResponseData"),
        (MASS, "must be discrete-time, got dt=0"),
        (control.ss(0.5, 1, 1, 0, None), "must be discrete-time, got dt=None"),
        (control.tf(1, [1, -1], True), "must be stable, but has a pole of modulus 1,"),
        (control.tf(1, [1, 0, 1.21], True), "pole of modulus 1.1"),
        (control.tf(1, [1, 1e-9 - 1], True), "stable but too slow"),
        (control.ss(np.diag([0.5, 2]), [[1], [1]], [[1, 0]], 0, True), "unstable mode"),
    ],
)
def test_a_plant_that_does_not_fit_is_refused_by_name(plant, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PlantModel.of(plant, 2)


def test_a_later_change_to_the_users_plant_changes_nothing():
    matrix, system = np.ones((1, 1)), control.ss(LAG)
    models = PlantModel.of(matrix, 1), PlantModel.of(system, 1)
    matrix[:] = system.D[:] = 7
    assert [model.matrices.D.item() for model in models] == [1, 0]


def test_a_table_gives_its_names_and_a_series_is_paired_by_them():
    model = PlantModel.of(pd.DataFrame([[1.0], [2.0]], ["north", "south"], ["q"]), 1)
    assert (model.inputs, model.outputs) == (["q"], ["north", "south"])
    assert model.output_vector("y", pd.Series({"south": 5, "north": 4})).tolist() == [4, 5]
    with pytest.raises(ValueError, match="neither by name nor by position"):
        model.output_vector("y", pd.Series({"south": 5, "east": 4}))
    plain = PlantModel.of(pd.DataFrame([[1.0], [2.0]]), 1)
    assert (plain.inputs, plain.outputs) == (["z[0]"], ["y[0]", "y[1]"])
