"""Measured responses that are not those of a stable, causal loop, and good ones that look so."""

import control
import numpy as np
import pytest

from imsynth import Channel, GuaranteeWarning, InternalModelPlant

from .machines import measured, on_even_grid

S = control.tf("s")
Z = control.tf([1, 0], 1, 1)
LAG = (1 / (3 * S + 1)).sample(1)
INERTIA = (0.2 / S).sample(1)
UNSTABLE = 0.2 / (Z - 1.1)
MIXING = np.array([[1, 0.3], [-0.2, 1]])


def gain(value):
    return control.tf(value, 1, 1)


def square(first, second):
    return control.append(control.ss(first), control.ss(second)) * MIXING


def data_of(plant, noise=0.02, **grid):
    return measured(plant, noise, **{"count": 150, **grid})


def conjugated(data):
    return control.frd(data.frdata.conj(), data.omega, dt=data.dt)


def loop_radius(plant, controller):
    return np.abs(control.ss(plant).feedback(controller).poles()).max()


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(
    ("plant", "controller"), [(LAG, None), (INERTIA, gain(0.5)), (square(LAG, LAG), None)]
)
def test_a_conjugated_response_is_refused(plant, controller, noise):
    with pytest.raises(ValueError, match=r"unstable or not causal.* not conjugated"):
        Channel(conjugated(data_of(plant, noise)), controller=controller)


def test_a_conjugated_continuous_response_is_refused_with_a_delay_for_each_entry():
    data = control.frd(square(1 / (3 * S + 1), 1 / (5 * S + 1)), np.geomspace(0.01, 10, 150))
    with pytest.raises(ValueError, match="not conjugated"):
        Channel(conjugated(data), 1, [[0, 1.5], [2, 0.5]], add_hold=True)


@pytest.mark.parametrize("plant", [INERTIA, UNSTABLE])
def test_a_controller_of_the_wrong_sign_is_refused(plant):
    assert loop_radius(plant, gain(2)) < 1 < loop_radius(plant, gain(-2))
    Channel(data_of(plant), controller=gain(2))
    with pytest.raises(ValueError, match=r"under the controller is unstable.* wrong sign"):
        Channel(data_of(plant), controller=gain(-2))


def test_under_a_controller_each_delay_is_checked():
    assert loop_radius(INERTIA, gain(4)) < 1 < loop_radius(INERTIA / Z**2, gain(4))
    with pytest.raises(ValueError, match="too much gain for the delay"):
        Channel(data_of(INERTIA), delay=(0, 2), controller=gain(4))


@pytest.mark.parametrize(
    "build",
    [
        lambda members: Channel(members, delay=(0, 2)),
        lambda members: Channel(members, delay=(0, 1), same_sample=True),
        lambda members: Channel(members, controller=gain(0.1)),
        lambda members: InternalModelPlant([[1]], channel=members),
    ],
)
def test_a_response_beside_a_model_is_checked_too(build):
    with pytest.raises(ValueError, match=r"response 1 .*is unstable"):
        build([LAG, data_of(LAG), data_of(UNSTABLE)])


def test_one_unstable_entry_is_enough_whatever_the_units():
    plant = control.append(control.ss(1e4 * LAG), control.ss(UNSTABLE))
    with pytest.raises(ValueError, match="is unstable"):
        Channel(data_of(plant))


def test_data_with_feedthrough_cannot_act_in_the_same_sample():
    data = data_of(LAG + 0.3)
    Channel(data, delay=1, same_sample=True)
    with pytest.raises((ValueError, GuaranteeWarning), match=r"same_sample=True .* no feedthrough"):
        Channel(data, same_sample=True)


def test_a_continuous_response_with_no_hold_is_doubted_but_not_refused():
    data = control.frd(1 / (3 * S + 1), np.linspace(0.01, np.pi, 200))
    with pytest.warns(GuaranteeWarning, match=r"taken to be stable.* need add_hold=True"):
        Channel(data, 1, add_hold=False)


def test_a_dead_time_too_long_to_fit_is_doubted_once():
    data = on_even_grid(LAG, 0.02, 400)
    data.frdata[...] *= np.exp(-120j * data.omega)
    with pytest.warns(GuaranteeWarning, match="long dead time.* delay=") as caught:
        InternalModelPlant([[1]], channel=[LAG, data], delay=(0, 1))
    assert len(caught) == 1


def test_a_mains_hum_in_a_few_bins_is_no_unstable_pole():
    data = on_even_grid(LAG, 0.01, 400)
    points = np.exp(1j * data.omega)
    data.frdata[...] += (1e-3 / (Z**2 - 2.002 * np.cos(1) * Z + 1.001**2))(points)
    assert Channel(data).members[0].dcgain() == pytest.approx(1, rel=0.02)
