"""A log with gaps keeps the rows that can be trusted, and says so if those are few."""

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal

from imsynth import Channel, RecordWarning, motion_from_log

K = np.arange(2000)
RANDOM = np.random.default_rng(0)
MOTION = np.sin(0.1 * K) + 0.02 * RANDOM.normal(size=2000)
SMOOTH = 30 + 10 * np.sin(0.02 * K)
NOISY = SMOOTH + 0.2 * RANDOM.normal(size=2000) * (K > 0)
STEPS = np.repeat(10 * RANDOM.normal(size=8), 250)
SWITCHING = np.repeat(RANDOM.choice([-5.0, 5.0], 400), 5)
BURSTS = K % 40 // 3 == 7
SCATTERED = RANDOM.random(2000) < 0.02


def lag(constant):
    pole = np.exp(-1 / constant)
    return control.tf(1 - pole, [1, -pole], 1)


def response(constant, z):
    pole = np.exp(-1 / constant)
    return z[0] + scipy.signal.lfilter([0, 1 - pole], [1, -pole], z - z[0])


def recovered(constant, z, lost, motion=MOTION, **options):
    table = pd.DataFrame({"time": K, "z": z, "w": response(constant, z) - motion})[~lost]
    columns = {"z": "z", "gradient": "w"}
    return motion_from_log(
        table, table, 1, channel=Channel(lag(constant), **options), columns=columns
    )


def worst_error(found, motion=MOTION):
    return np.nanmax(np.abs(found - motion), initial=0) / motion.std()


@pytest.mark.parametrize("same_sample", [False, True])
@pytest.mark.parametrize("constant", [1, 35, 300])
@pytest.mark.parametrize("lost", [BURSTS, SCATTERED], ids=["bursts", "scattered"])
def test_a_smooth_z_costs_hardly_more_than_the_lost_rows(constant, lost, same_sample):
    found = recovered(constant, SMOOTH, lost, same_sample=same_sample)
    assert np.isnan(found[lost]).all()
    assert np.isnan(found[~lost]).mean() < 0.01
    assert worst_error(found) < 0.02


@pytest.mark.parametrize("constant", [35, 300])
@pytest.mark.parametrize("z", [NOISY, STEPS], ids=["noisy", "steps"])
@pytest.mark.parametrize("lost", [BURSTS, SCATTERED], ids=["bursts", "scattered"])
def test_a_slow_plant_keeps_most_rows(constant, z, lost):
    found = recovered(constant, z, lost)
    assert np.isnan(found[~lost]).mean() < 0.1
    assert worst_error(found) < 0.1


@pytest.mark.parametrize("constant", [1, 35])
@pytest.mark.parametrize("row", [1000, 1001, 1002, 1003])
def test_the_only_jump_of_z_lies_in_a_gap(constant, row):
    found = recovered(constant, 20.0 * (row <= K), (K >= 1000) & (K < 1003))
    assert worst_error(found) < 0.1
    assert not np.isnan(found[:1000]).any()
    assert not np.isnan(found[1010 + 4 * constant :]).any()


@pytest.mark.parametrize(
    ("constant", "z", "lost"),
    [(35, SWITCHING, BURSTS), (300, SMOOTH, K // 150 == 5), (35, 5 * NOISY, K % 10 % 9 > 0)],
    ids=["switching", "a long gap", "a slow logger"],
)
def test_a_z_that_cannot_be_bridged_is_reported(constant, z, lost):
    with pytest.warns(RecordWarning, match="of the motion is NaN.*missing from z") as said:
        found = recovered(constant, z, lost)
    assert str(said[0].message).startswith(f"{np.isnan(found).mean():.0%}")
    assert worst_error(found) < 0.15


def test_a_drift_does_not_excuse_errors_that_are_large_beside_its_steps():
    motion = K + MOTION
    found = recovered(1, 10 * SWITCHING, SCATTERED, motion)
    assert np.nanmax(np.abs(found - motion)) < 1


def test_the_errors_are_not_taken_for_motion():
    with pytest.warns(RecordWarning, match="NaN"):
        found = recovered(5, SWITCHING, SCATTERED, 1e-3 * MOTION)
    assert worst_error(found, 1e-3 * MOTION) < 0.15


def test_gaps_in_only_one_of_the_two():
    error = response(35, SMOOTH) - MOTION
    lost = BURSTS | (K > 1996)
    found = motion_from_log(np.where(lost, np.nan, SMOOTH), error, 1, channel=lag(35))
    np.testing.assert_allclose(found, MOTION, atol=0.01)
    error = np.where(K % 2, np.nan, response(35, SWITCHING) - MOTION)
    found = motion_from_log(SWITCHING, error, 1, channel=lag(35))
    np.testing.assert_allclose(found, np.where(K % 2, np.nan, MOTION))


def test_a_log_whose_first_z_is_lost_starts_at_rest_on_the_next():
    z = np.where(K, SMOOTH, SMOOTH[1])
    found = motion_from_log(np.where(K, z, np.nan), response(300, z) - MOTION, 1, channel=lag(300))
    np.testing.assert_allclose(found, MOTION)


def test_a_z_of_zero_needs_no_member_though_it_has_gaps():
    z = np.where(BURSTS, np.nan, 0)
    found = motion_from_log(z, -MOTION, 1, channel=Channel([lag(3), lag(4)]))
    np.testing.assert_allclose(found, MOTION)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("rough", [0, 1])
def test_a_gap_reaches_only_the_outputs_that_its_input_moves(rough, unit):
    """The first input moves both outputs, with opposite signs. The second moves only its own."""
    plant = control.combine_tf([[lag(20), 0 * lag(20)], [-unit * lag(20), unit * lag(30)]])
    z = np.column_stack([SWITCHING if rough == column else SMOOTH for column in (0, 1)])
    first = response(20, z[:, 0])
    error = np.column_stack([first - MOTION, unit * (response(30, z[:, 1]) - first - MOTION)])
    z[BURSTS] = np.nan
    with pytest.warns(RecordWarning, match="in column"):
        found = motion_from_log(z, error, 1, channel=plant) / [1, unit]
    assert (np.isnan(found).mean(axis=0) > 0.5).tolist() == [rough == 0, True]
    assert np.isnan(found[:, 0]).any() == (rough == 0)
    assert worst_error(found, MOTION[:, None]) < 0.15


def test_a_lost_gradient_reaches_only_the_variables_that_the_hessian_couples():
    hessian = np.array([[3.0, 1, 0], [1, 2, 0], [0, 0, 1]])
    motion = MOTION[:, None] * [1, 2, 3]
    gradient = -motion @ hessian
    gradient[5, 0] = motion[5, :2] = np.nan
    np.testing.assert_allclose(motion_from_log(np.zeros((2000, 3)), gradient, hessian), motion)


@pytest.mark.parametrize("same_sample", [False, True])
def test_lost_rows_behind_dead_times_and_a_controller(same_sample):
    """The Wood-Berry column, under proportional control."""
    gains = np.array([[12.8, -18.9], [6.6, -19.4]])
    constants = np.array([[16.7, 21], [10.9, 14.4]])
    delays = np.array([[1, 3], [7, 3]])
    feedback = np.diag([0.15, -0.04])
    poles = np.exp(-1 / constants)

    def errors(z):
        states = np.zeros((2, 2))
        inputs = np.zeros((len(z), 2))  # A negative index meets the zeros that are still there.
        for k, command in enumerate(z):
            error = states.sum(axis=1) - np.sin([0.1 * k, 0.04 * k])
            inputs[k] = command - feedback @ error
            states = poles * states + gains * (1 - poles) * inputs[k - delays, [0, 1]]
            yield error

    z = 0.3 * np.sin(K[:, None] * [0.02, 0.03])
    gradient, undriven = (np.array(list(errors(each))) for each in (z, 0 * z))
    z[BURSTS] = gradient[BURSTS] = np.nan
    plant = control.tf(gains[..., None], np.stack([constants, np.ones((2, 2))], axis=-1))
    controller = control.ss([], [], [], feedback, 1)
    channel = Channel(plant, 1, delays, controller, same_sample=same_sample)
    found = motion_from_log(z, gradient, 1, channel=channel)
    assert np.isnan(found).mean() < BURSTS.mean() + 0.01
    assert np.nanmax(np.abs(found + undriven) / undriven.std(axis=0)) < 0.05
