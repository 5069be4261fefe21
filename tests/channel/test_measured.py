"""Measured responses with no model beside them."""

import itertools

import control
import numpy as np
import pytest

from imsynth import Channel, GuaranteeWarning, InfeasibleError, InternalModelPlant, tracking_error
from imsynth._channel.measured import measured_response
from notebooks.plants import speed_controller, transmissions, two_mass_drive

from .machines import (
    ANGLES,
    SYNTHESIZER,
    drive,
    late_by_substeps,
    measured,
    on_even_grid,
    radius,
    response,
    servo,
    speed_log,
)

LAG = control.tf(1, [0.5, 1])
SAMPLED = LAG.sample(0.1)


@pytest.mark.parametrize(("noise", "count"), [(0.0, 200), (0.05, 600), (0.1, 5000)])
def test_the_fit_is_nearer_the_plant_than_the_data_and_keeps_no_pole_for_noise(noise, count):
    plant = transmissions(0.05)[1]
    (member,) = Channel(measured(plant, noise, count=count)).members
    np.testing.assert_allclose(response(member), response(plant), rtol=max(noise, 0.01))
    assert np.abs(member.poles()).max() < np.abs(plant.poles()).max() + 0.003


def test_an_entry_is_fitted_closely_beside_one_in_other_units():
    plant = control.append(control.ss(1e4 * SAMPLED), control.ss(transmissions(0.1)[1]))
    (member,) = Channel(measured(plant, count=100)).members
    np.testing.assert_allclose(response(member)[1, 1], response(plant)[1, 1], rtol=0.02)


def test_a_long_dead_time_in_the_data_is_fitted():
    data = on_even_grid(SAMPLED, 0.02, 400)
    data.frdata[...] *= np.exp(-45j * 0.1 * data.omega)
    (member,) = Channel(data).members
    expected = response(SAMPLED) * np.exp(-45j * ANGLES)
    np.testing.assert_allclose(response(member), expected, rtol=0.03)


def test_hertz_and_rad_per_second_read_the_same():
    data = measured(SAMPLED)
    in_hertz = control.frd(data.frdata, data.omega / (2 * np.pi), dt=0.1)
    (member,) = Channel(in_hertz, unit="Hz").members
    np.testing.assert_allclose(response(member), response(SAMPLED), rtol=1e-6)
    with pytest.warns(GuaranteeWarning, match='unit="Hz"'):
        Channel(in_hertz)


def test_a_continuous_response_gets_the_hold_only_when_asked():
    plant = control.tf(1, [1, 1, 1])
    data = control.frd(plant, np.geomspace(0.01, 31, 300))
    with pytest.warns(GuaranteeWarning, match="add_hold"):
        Channel(data, 0.1)
    (member,) = Channel(data, 0.1, 0.5, add_hold=True).members
    expected = late_by_substeps(plant, 0.1, 1, 2)
    np.testing.assert_allclose(response(member)[:2], response(expected)[:2], rtol=0.02)
    with pytest.raises(ValueError, match="part of a step"):
        Channel(data, 0.1, 0.5, add_hold=False)


def test_only_a_continuous_response_may_pass_the_nyquist_frequency():
    data = control.frd(LAG, np.geomspace(0.01, 100, 50))
    angles, _ = measured_response(data, 0.1, is_continuous=True)
    np.testing.assert_allclose(angles, 0.1 * data.omega)
    with pytest.raises(ValueError, match=r"Nyquist.*add_hold=True"):
        measured_response(data, 0.1)
    with pytest.raises(ValueError, match=r"cut the data$"):
        measured_response(control.frd(data.frdata, data.omega, dt=0.1), 0.1)
    with pytest.raises(ValueError, match="negative frequencies"):
        measured_response(control.frd(data.frdata, data.omega - 1), 0.1, is_continuous=True)


def test_an_integrating_plant_is_fitted_under_its_controller():
    data = measured(late_by_substeps(two_mass_drive(), 1e-3, 3, 2), 0.01)
    (member,) = Channel(data, controller=speed_controller()).members
    np.testing.assert_allclose(response(member), response(drive().members[1]), rtol=0.03)
    with pytest.raises(ValueError, match=r"is unstable.*z - K y"):
        Channel(data, controller=-speed_controller())


def test_data_of_an_unstable_plant_are_refused():
    with pytest.raises(ValueError, match=r"response 0 is unstable.*controller="):
        Channel(measured(control.tf(0.2, [1, -1.1], 0.1), 0.01))


@pytest.mark.parametrize("hertz", [0.2, 2])
def test_data_that_head_for_no_steady_gain_get_no_integrator(hertz):
    data = measured(drive().members[1], 0.02, lowest=2e-3 * np.pi * hertz)
    assert "steady gain" in str(Channel(data))
    assert "steady gain" not in str(Channel(measured(transmissions(0.05)[1], 0.02, lowest=0.1)))


def test_above_the_band_the_weight_allows_any_phase():
    with pytest.warns(GuaranteeWarning, match="no data"):
        channel = Channel(measured(SAMPLED, highest=1.0))
    assert "Above the band" in " ".join(str(channel).split())
    plant = InternalModelPlant([[1]], channel=channel)
    needed = np.abs(SAMPLED(np.exp(1j))) + np.abs(response(plant.channel))
    assert np.all((np.abs(response(plant.weight)) > 0.99 * needed)[ANGLES > 1])


def test_below_the_band_the_weight_keeps_the_noise():
    channel = Channel(measured(SAMPLED, 0.05, lowest=0.01))
    assert abs(InternalModelPlant([[1]], channel=channel).weight.dcgain()) > 0.05


def test_data_in_hertz_that_end_early_are_not_doubted_for_their_unit():
    data = measured(SAMPLED, highest=0.4)
    with pytest.warns(GuaranteeWarning, match="dynamics there$"):
        Channel(control.frd(data.frdata, data.omega / (2 * np.pi), dt=0.1), unit="Hz")


def test_an_even_grid_keeps_its_few_points_at_low_frequencies_and_on_a_resonance():
    plant = servo().members[0]
    (member,) = Channel(on_even_grid(plant, 0.01)).members
    points = np.exp(2j * np.pi * plant.dt * np.array([0.5, 1, 3, 10, 58, 59, 60]))
    np.testing.assert_allclose(member(points), plant(points), rtol=0.05)


def test_the_noise_where_the_gain_is_high_does_not_widen_the_set_where_it_is_low():
    channel = Channel(on_even_grid(servo().members[0], 0.02))
    plant = InternalModelPlant.from_harmonics([20], unit="Hz", dt=channel.dt, channel=channel)
    points = np.exp(2j * np.pi * channel.dt * np.array([10, 20, 30]))
    assert np.abs(plant.weight(points) / plant.channel(points)).max() < 0.15


@pytest.mark.parametrize("coupling", [np.eye(1), np.array([[1, 0.3], [-0.2, 1]])])
def test_a_controller_that_integrates_leaves_no_steady_gain_whatever_the_band(coupling):
    plant = control.append(*[control.ss(SAMPLED)] * len(coupling)) * coupling
    slow_pi = control.tf([1, -0.99], [1, -1], 0.1)
    channel = Channel(measured(plant, 0.01, lowest=0.03), controller=slow_pi)
    assert "steady gain" in str(channel)
    assert np.abs(channel.members[0].dcgain()).max() < 1e-6
    assert "steady gain" not in str(Channel(measured(plant, 0.01), controller=control.tf(1, 1)))


def with_poor_first_points(error, power=0.3):
    """The error alternates in sign, and falls with a power of the frequency."""
    data = on_even_grid(SAMPLED, 0.03, 4000)
    data.frdata[...] *= 1 - error * np.resize([1, -1], 4000) / np.arange(1, 4001) ** power
    return InternalModelPlant([[1]], channel=Channel(data))


def test_the_weight_stays_tight_where_poor_first_points_nearly_rule_out_an_integrator():
    gaps = []
    for error, power in itertools.product([0.8, 0.85, 0.9], [0.3, 0.6]):
        plant = with_poor_first_points(error, power)
        gaps.append(abs(plant.weight.dcgain() / plant.channel.dcgain()) - error)
    assert abs(np.mean(gaps)) < 0.035


def test_data_that_scatter_too_much_are_named_as_the_cause():
    with pytest.raises(InfeasibleError, match=r"too wide at 0 .* 1\.\d+ times.*scatter"):
        SYNTHESIZER.synthesize(with_poor_first_points(1.5))


def test_too_few_points_are_refused():
    with pytest.raises(ValueError, match="at least 8 frequencies"):
        Channel(measured(SAMPLED, count=5))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_noisy_responses_alone_give_a_design_that_works_on_the_plants(noise):
    data = [measured(member, noise, seed) for seed, member in enumerate(drive().members)]
    log = speed_log()
    limits = {"max_order": 8, "max_move": np.inf}
    design = SYNTHESIZER.minimize_error(log[:3000], channel=Channel(data), **limits)
    assert all(radius(design.algorithm, member) < 1 for member in drive().members)
    assert tracking_error(design, log, channel=drive(), skip=3000) < 0.12 * log.std()
    assert tracking_error(design, log, skip=3000) < 0.12 * log.std()
