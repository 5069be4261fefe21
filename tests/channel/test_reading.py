"""Arguments that could be read in two ways, and modes that only look unstable."""

import control
import numpy as np
import pytest

from imsynth import Channel, ConvexSynthesizer, GuaranteeWarning, InternalModelPlant

from .machines import response

LAG = control.tf(1, [1, 0.5])
TIMELESS = control.tf(1, [1, 0.5], None)


@pytest.mark.parametrize("plant", [TIMELESS, control.ss(-0.5, 1, 1, 0, None)], ids=["tf", "ss"])
def test_a_plant_with_no_timebase_is_sampled_as_python_control_samples_it(plant):
    with pytest.warns(GuaranteeWarning, match="dt=None.*read as continuous"):
        (member,) = Channel(plant, 0.1).members
    np.testing.assert_allclose(response(member), response(control.c2d(plant, 0.1)))
    assert plant.dt is None


@pytest.mark.parametrize(
    "build",
    [
        lambda: Channel(TIMELESS),
        lambda: Channel(LAG, 0.1, controller=TIMELESS),
        lambda: Channel(LAG, 0.1, uncertainty=0.1 * TIMELESS),
        lambda: InternalModelPlant([[1]], channel=TIMELESS),
    ],
    ids=["no sample time", "controller", "uncertainty", "channel"],
)
def test_a_system_with_no_timebase_that_cannot_be_sampled_is_flagged_as_discrete(build):
    with pytest.warns(GuaranteeWarning, match="dt=None.*read as discrete"):
        build()


@pytest.mark.parametrize("gain", [control.tf(2, 1, None), control.ss([], [], [], 2, None)])
def test_a_static_gain_needs_no_timebase(gain):
    assert Channel(LAG, 0.1, controller=gain).members[0].dcgain() == pytest.approx(0.4)


def test_a_response_with_no_timebase_is_flagged():
    omega = np.geomspace(0.01, 3.1, 50)
    with pytest.warns(GuaranteeWarning, match="dt=None.*add_hold"):
        Channel(control.frd(LAG.sample(1)(np.exp(1j * omega)), omega, dt=None), 1)


@pytest.mark.parametrize("delay", [0.005, (0.002, 0.005)])
def test_a_delay_that_is_plainly_in_seconds_is_flagged(delay):
    with pytest.warns(GuaranteeWarning, match="in seconds.*gives 5 steps"):
        Channel(LAG, 1e-3, delay)
    with pytest.raises(ValueError, match="delay in seconds"):
        Channel(LAG.sample(1e-3), delay=delay)


@pytest.mark.parametrize(("dt", "delay"), [(1e-3, 0.3), (1e-3, 0), (1, 0.05)])
def test_a_computing_time_is_not_taken_for_seconds(dt, delay):
    assert Channel(LAG, dt, delay).dt == dt


MOTOR = control.ss([[0, 1], [0, -5]], [[0], [5]], [[0, 1]], 0)
SPEED = control.c2d(control.tf(5, [1, 5]), 0.01)
PI = control.tf([1, -0.98], [1, -1], 0.01)


@pytest.mark.parametrize("motor", [MOTOR, MOTOR.sample(0.01)], ids=["continuous", "discrete"])
@pytest.mark.parametrize("controller", [None, PI])
@pytest.mark.parametrize("size", [1, 2])
def test_an_unseen_position_is_no_part_of_a_speed_loop(motor, controller, size):
    (member,) = Channel(control.append(*[motor] * size), 0.01, controller=controller).members
    expected = control.feedback(SPEED, controller or 0)
    np.testing.assert_allclose(response(member[0, 0]), response(expected), rtol=1e-8)


def test_integrators_that_stand_twice_in_a_transfer_matrix_are_not_unstable():
    s = control.tf("s")
    gains = np.array([[1, 0.3], [0.2, 1]])
    plant = control.combine_tf([[gain / s for gain in row] for row in gains])
    controller = control.combine_tf([[gain * PI for gain in row] for row in 10 * gains.T])
    (member,) = Channel(plant, controller=controller).members
    expected = control.feedback(
        control.ss(np.zeros((2, 2)), gains, np.eye(2), 0).sample(0.01),
        control.append(control.ss(PI), control.ss(PI)) * (10 * gains.T),
    )
    np.testing.assert_allclose(response(member), response(expected), rtol=1e-7)


@pytest.mark.parametrize("controller", [None, PI])
@pytest.mark.parametrize("is_sampled", [False, True])
def test_a_hidden_mode_that_grows_is_refused_as_hidden(controller, is_sampled):
    plant = control.ss([[0.1, 1], [0, -5]], [[0], [5]], [[0, 1]], 0)
    with pytest.raises(ValueError, match=r"unobservable.*minreal"):
        Channel(plant.sample(0.01) if is_sampled else plant, 0.01, controller=controller)


def test_an_integrator_that_the_controller_cancels_is_still_unstable():
    with pytest.raises(ValueError, match="does not stabilize"):
        Channel(control.tf(1, [1, 0]), controller=control.tf([1, -1], [1, 0], 0.01))


def test_a_stable_pole_near_one_is_called_slow_and_not_unstable():
    slow = control.ss(1 - 2e-8, 2e-8, 1, 0, 5e-5)
    with pytest.raises(ValueError, match=r"too slow: it has a time constant of 4e\+07 steps"):
        Channel(control.tf(1, [0.01, 1]), controller=control.ss(1, 5e-5, 1e-3, 1, 5e-5))
    with pytest.raises(ValueError, match="too slow"):
        Channel([slow, 2 * slow])
    with pytest.raises(ValueError, match="too slow"):
        ConvexSynthesizer(1, 2).minimize_error(
            np.sin(np.arange(300)), channel=slow, structure="matrix"
        )
