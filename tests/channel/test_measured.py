"""Measured responses with no model beside them."""

import control
import numpy as np
import pytest

from imsynth import Channel, GuaranteeWarning, InternalModelPlant, tracking_error
from notebooks.plants import speed_controller, transmissions, two_mass_drive

from .machines import (
    ANGLES,
    SYNTHESIZER,
    drive,
    late_by_substeps,
    measured,
    radius,
    response,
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
