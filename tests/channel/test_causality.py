"""Measured responses that are not those of a stable, causal loop, and good ones that look so."""

import control
import numpy as np
import pytest

from imsynth import Channel, GuaranteeWarning, InternalModelPlant
from imsynth._base.channel_set import Measured
from imsynth._base.systems import Matrices
from imsynth._channel.causality import Verdict, _drifts, _is_unresolved, _unreflected, verdict
from imsynth._channel.identification import identified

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


@pytest.mark.parametrize("same_sample", [False, True])
@pytest.mark.parametrize(
    ("plant", "wrong"), [(LAG, -LAG), (square(LAG, LAG), square(LAG, -LAG))], ids=["one", "square"]
)
def test_the_wrong_sign_of_a_slow_integrator_is_doubted(plant, wrong, same_sample):
    slow_pi = control.ss((0.2 * Z - 0.199) / (Z - 1))
    whole = control.append(*[slow_pi] * plant.ninputs)
    assert loop_radius(plant, whole) < 1 < loop_radius(wrong, whole)
    options = {"controller": slow_pi, "same_sample": same_sample}
    Channel(data_of(plant, lowest=0.05), **options)
    with pytest.warns(GuaranteeWarning, match=r"slow unstable pole, below the data.* wrong sign"):
        Channel(data_of(wrong, lowest=0.05), **options)


@pytest.mark.parametrize(
    ("plant", "controller", "same_sample"),
    [
        pytest.param(UNSTABLE, 1.35 / (Z - 0.1), False, id="a negative gain of an unstable plant"),
        pytest.param(INERTIA, 7 * (Z - 0.999) / (Z - 1), True, id="a high gain, a step ahead"),
    ],
)
def test_the_sign_of_a_stable_loop_is_not_doubted(plant, controller, same_sample):
    assert loop_radius(plant, controller) < 1
    data = data_of(plant, 0, lowest=0.05)
    (member,) = Channel(data, controller=controller, same_sample=same_sample).members
    assert member(1j) == pytest.approx(control.feedback(plant, controller)(1j), rel=0.02)


def test_a_slow_oscillation_is_no_doubt_of_the_sign():
    controller = 1e-4 / (Z * (Z - 1) ** 2)
    assert loop_radius(gain(1), controller) > 1
    matrices = Matrices.of(control.ss(controller))
    assert not _drifts(np.eye(1), matrices, 0.05)
    assert _drifts(-np.eye(1), matrices, 0.05)


def test_a_notch_above_the_lowest_frequency_is_no_doubt_of_an_integrator():
    notch = ((S**2 + 0.004 * S + 0.01) / (S**2 + 0.1 * S + 0.01)).sample(1)
    (member,) = Channel(data_of(notch, 0, lowest=0.05)).members
    assert member.dcgain() == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("plant", [INERTIA, 0.2 / (Z - 1.001), square(INERTIA, 20 * LAG)])
def test_a_gain_that_still_rises_is_doubted(plant):
    with pytest.warns(GuaranteeWarning, match=r"still rises.* may integrate.* controller="):
        Channel(data_of(plant, lowest=0.03))


def test_a_model_that_rises_too_settles_the_doubt():
    slow = 0.2 / (Z - 0.999)
    data = data_of(slow, lowest=0.03)
    InternalModelPlant([[1]], channel=[slow, data])
    with pytest.warns(GuaranteeWarning, match="still rises"):
        InternalModelPlant([[1]], channel=[LAG, data])


def test_under_a_controller_a_rise_is_doubted_only_where_the_loop_gain_is_low():
    with pytest.warns(GuaranteeWarning, match="still rises"):
        Channel(data_of(INERTIA, lowest=0.03), controller=gain(0.01))
    lead = 2 * (Z - 0.999) / (Z - 0.9)
    mass = (0.02 / S**2).sample(1)
    assert loop_radius(mass, lead) < 1
    Channel(data_of(mass, lowest=0.03), controller=lead)


def test_a_nyquist_curve_that_passes_the_critical_point_between_two_frequencies_is_doubted():
    plant = INERTIA / Z**8
    assert 1 < loop_radius(plant, gain(0.94)) < 1.002
    with pytest.warns(GuaranteeWarning, match=r"so near -1.* too much gain"):
        Channel(on_even_grid(plant, 0, 70), controller=gain(0.94))


def test_noise_near_the_critical_point_or_a_resonance_far_from_it_is_no_such_doubt():
    plant = INERTIA / Z**2
    assert loop_radius(plant, gain(2.4)) < 1
    Channel(data_of(plant, 0.1, count=600), controller=gain(2.4))
    resonant = (S / (S**2 + 0.01 * S + 1)).sample(1)
    assert loop_radius(resonant, gain(0.3)) < 1
    Channel(on_even_grid(resonant, 0, 70), controller=gain(0.3))


@pytest.mark.parametrize(("count", "is_doubted"), [(1, False), (2, True)])
def test_a_doubt_of_the_nyquist_curve_needs_two_points_near_the_critical_one(count, is_doubted):
    values = np.zeros((40, 1, 1), complex)
    values[20 : 20 + count, 0, 0] = [-0.9 + 0.3j, -0.9 - 0.3j][:count]
    response = Measured(np.linspace(0.1, 3, 40), values)
    assert _is_unresolved(response, Matrices.gain(1.0)) == is_doubted


def rough_fit(plant, count, noise=0, window=1, seed=0):
    """Of an even grid, with relative noise that is correlated over a window of neighbours."""
    angles = np.linspace(0, np.pi, count + 2)[1:-1]
    errors = np.random.default_rng(seed).normal(size=(count + window - 1, 2)) @ [1, 1j]
    errors = np.convolve(errors, np.ones(window), "valid") / np.sqrt(2 * window)
    values = plant(np.exp(1j * angles)) * (1 + noise * errors)
    (fit,) = identified(Measured(angles, values[:, None, None]))
    return fit


def rough_verdict(*case):
    return verdict(rough_fit(*case))


def steep(lag):
    return (1 / (lag * S + 1) ** 4).sample(1)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param((LAG, 3, 0, 1, 2), id="three points"),
        pytest.param((LAG / Z**8, 100, 0.2, 1, 1), id="much noise"),
        pytest.param((LAG, 250, 0.4, 3, 1), id="correlated noise"),
        pytest.param((steep(10), 100, 0.2, 1, 1), id="errors in the stop band"),
        pytest.param((steep(10), 100, 0.4, 1, 2), id="unstable poles that fit a few points"),
        pytest.param((steep(10), 20, 0, 1, 2), id="a rival that beats only its own image"),
    ],
)
def test_rough_data_of_a_stable_plant_are_not_doubted(case):
    assert rough_verdict(*case) is Verdict.NOTHING


@pytest.mark.parametrize("case", [(steep(10), 20, 0.2, 1, 1), (steep(30), 60, 0.05, 1, 2)])
def test_a_steep_lag_whose_corner_is_below_the_data_is_not_refused(case):
    assert rough_verdict(*case) < Verdict.UNSTABLE


@pytest.mark.parametrize("case", [(Z * (LAG + 0.3), 12, 0.05, 1, 0), (UNSTABLE, 8, 0.2, 3, 2)])
def test_a_few_points_are_enough_for_a_doubt(case):
    assert rough_verdict(*case) is Verdict.LOOKS_UNSTABLE


def test_a_phase_that_turns_fast_does_not_pass_for_noise():
    assert rough_verdict(lambda z: LAG(z) * z**-120, 200) is Verdict.POOR_FIT


def test_an_unstable_rival_must_beat_its_mirror_image():
    ringing = (0.25 / (S**2 + 1e-3 * S + 0.25) / (10 * S + 1) ** 2).sample(1)
    assert rough_verdict(ringing, 50, 0.4, 1, 1) < Verdict.LOOKS_UNSTABLE


@pytest.mark.parametrize("angle", [0.3, 1, 2])
def test_a_pole_on_the_circle_is_kept_clear_of_it(angle):
    """A basis function with its pole on the circle would be zero."""
    fit = rough_fit(1 / (Z**2 - 2 * np.cos(angle) * Z + 1), 30)
    (pole,) = _unreflected(fit, [0.9 * np.exp(1j * angle)])
    assert 1e-9 < 1 - abs(pole) < 1e-7
