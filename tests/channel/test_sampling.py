"""Continuous plants, part of a step of delay, and a controller that is already running."""

import pickle

import control
import numpy as np
import pytest

import imsynth
from imsynth import Channel, ConvexSynthesizer, InternalModelPlant
from notebooks.plants import quadruple_tank, speed_controller, two_mass_drive

from .machines import LOADS, drive, late_by_substeps, radius, response

LAG = control.tf(1, [1, 1])
PLANTS = {
    "resonance": control.tf(1, [1, 0.2, 1]),
    "feedthrough": control.tf([1, 2], [1, 1]),
    "square": quadruple_tank(),
}


@pytest.mark.parametrize("eighths", [0, 3, 8, 21])
@pytest.mark.parametrize("name", PLANTS)
def test_a_delay_is_that_of_a_finer_sampling(name, eighths):
    (member,) = Channel(PLANTS[name], 0.7, eighths / 8).members
    assert member.dt == 0.7
    expected = late_by_substeps(PLANTS[name], 0.7, eighths, 8)
    np.testing.assert_allclose(response(member), response(expected), rtol=1e-8)


def test_the_existing_loop_is_closed_around_the_delay():
    for load, member in zip(LOADS, drive().members, strict=True):
        late = late_by_substeps(two_mass_drive(load), 1e-3, 3, 2)
        expected = control.feedback(late, control.ss(speed_controller()))
        np.testing.assert_allclose(response(member), response(expected), rtol=1e-7)


@pytest.mark.parametrize("gains", [2.0, np.array([[2, 0.3], [-0.1, 1]])], ids=["scalar", "square"])
def test_a_square_plant_takes_a_scalar_or_a_square_controller(gains):
    controller = control.ss([], [], [], gains, 10)
    (member,) = Channel(quadruple_tank(), controller=controller).members
    expected = control.feedback(quadruple_tank().sample(10), np.dot(gains, np.eye(2)))
    np.testing.assert_allclose(response(member), response(expected), rtol=1e-8)


def test_an_unstable_plant_needs_a_controller_that_stabilizes_it():
    plants = [control.tf(1, [1, -pole]) for pole in (1, 3)]
    with pytest.raises(ValueError, match=r"must be stable.*controller="):
        Channel(plants, 0.01)
    with pytest.raises(ValueError, match=r"does not stabilize plant 1.*z - K y"):
        Channel(plants, controller=control.tf(2, 1, 0.01))
    stable = Channel(plants, controller=control.tf(10, 1, 0.01))
    assert [member.dcgain() for member in stable.members] == pytest.approx([1 / 9, 1 / 7])


def test_a_loop_that_is_unstable_only_between_the_members_is_refused():
    # This resonance turns four times in a step, so the members at quarter steps all look alike.
    plant = control.tf(630, [1, 0.5, (8 * np.pi) ** 2])
    gain = control.tf(0.9, 1, 1)
    for delay in (0, 0.25, 0.5):
        Channel(plant, delay=delay, controller=gain)
    with pytest.raises(ValueError, match=r"does not stabilize plant 0: at a delay of 0\.0"):
        Channel(plant, delay=(0, 0.5), controller=gain)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", [1.0, 3.0, 3.3, 7.0])
def test_a_range_of_delays_covers_every_fraction(frequency):
    plant = control.tf(frequency**2, [1, 0.2 * frequency, frequency**2])
    channel = Channel(plant, 1, (0, 1))
    design = ConvexSynthesizer(0.9, 1.1).synthesize(InternalModelPlant([[1]]), channel=channel)
    for late in range(14):
        member = late_by_substeps(plant, 1, late, 13)
        assert max(radius(design.algorithm, member, h) for h in (0.9, 1.1)) <= design.rate
    assert "fractions included" in " ".join(str(design).split())


def test_the_uncertainty_is_that_of_the_plant_and_not_of_its_loop():
    gain = control.tf(2, 1, 0.3)
    channel = Channel(LAG, controller=gain, uncertainty=0.2)
    plant = InternalModelPlant([[1]], channel=channel)
    P = response(LAG.sample(0.3))
    for turn in np.exp(2j * np.pi * np.arange(12) / 12):
        perturbed = P * (1 + 0.2 * turn)
        distance = np.abs(perturbed / (1 + 2 * perturbed) - response(plant.channel))
        assert np.all(distance <= np.abs(response(plant.weight)))
    with pytest.raises(ValueError, match="every plant within the uncertainty"):
        Channel(LAG, controller=gain, uncertainty=2)


def test_the_released_arguments_mean_the_same_channel():
    sensors = [control.tf(1 - pole, [1, -pole], True) for pole in (0.3, 0.5)]
    released = InternalModelPlant([[1]], delay=(1, 2), channel=sensors, uncertainty=0.05)
    design = ConvexSynthesizer(1, 2).synthesize(released)
    assert design.channel == Channel(sensors, delay=(1, 2), uncertainty=0.05)


def test_a_channel_is_a_value():
    channel = Channel(LAG, 0.1, 0.5)
    assert {channel, Channel(LAG, 0.1, 0.5), pickle.loads(pickle.dumps(channel))} == {channel}
    assert channel != Channel(LAG, 0.1, 0.6)
    assert channel != Channel(LAG, 0.2, 0.5)


def test_the_summary_says_what_was_given():
    summary = " ".join(str(drive()).split())
    for words in ("3 continuous models", "1.5 steps", "z - K y", "steady gain none"):
        assert words in summary


def test_a_delay_in_seconds_over_the_sample_time_is_whole():
    assert Channel(LAG.sample(0.1), delay=0.3 / 0.1) == Channel(LAG.sample(0.1), delay=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plants": LAG}, "needs a sample time"),
        ({"plants": []}, "at least one"),
        ({"plants": LAG.sample(0.1), "delay": 0.5}, "part of a step needs a continuous plant"),
        ({"plants": LAG.sample(0.1), "dt": 0.2}, "0.2"),
        ({"plants": LAG, "dt": 0.1, "delay": -1}, "delay must be"),
        ({"plants": LAG, "dt": 0.1, "delay": (2, 1)}, "delay must be"),
        ({"plants": LAG, "dt": 0.1, "delay": (0, 60)}, "range of delays"),
        ({"plants": LAG, "dt": 0.1, "controller": LAG}, "controller must be discrete-time"),
        ({"plants": LAG, "dt": 0.1, "controller": quadruple_tank().sample(0.1)}, "1 by 1"),
        ({"plants": LAG, "dt": 0.1, "unit": "rpm"}, "unit"),
        ({"plants": quadruple_tank()[0, :], "dt": 1}, "square"),
        ({"plants": control.tf([1, 2], [1, 1]), "controller": control.tf(-1, 1, 1)}, "algebraic"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Channel(**arguments)


def test_a_channel_holds_its_own_delay():
    with pytest.raises(ValueError, match="to the Channel itself"):
        InternalModelPlant([[1]], delay=1, channel=Channel(LAG, 0.1))


def test_a_continuous_plant_alone_points_to_the_channel():
    with pytest.raises(ValueError, match=r"Channel\(plant, dt\)"):
        imsynth.analyze(imsynth.gradient_descent(1, 2), 1, 2, channel=LAG)


@pytest.mark.parametrize("controller", [None, control.tf([0.2, -0.1], [1, -1], 0.7)])
@pytest.mark.parametrize("delay", [0, 0.3, 1, 2.5])
def test_the_members_are_the_users_plant_whenever_the_command_is_applied(delay, controller):
    (later,) = Channel(LAG, 0.7, delay, controller).members
    (at_once,) = Channel(LAG, 0.7, delay, controller, same_sample=True).members
    np.testing.assert_allclose(response(at_once), response(later), rtol=1e-8)


def test_a_plant_with_feedthrough_needs_a_delay_to_be_driven_in_the_same_sample():
    with pytest.raises(ValueError, match=r"same_sample=True needs.*no feedthrough, or a delay"):
        Channel(PLANTS["feedthrough"], 0.7, same_sample=True)
    assert not Channel(PLANTS["feedthrough"], 0.7, 0.3, same_sample=True).members[0].D.any()
