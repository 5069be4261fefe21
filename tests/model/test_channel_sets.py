"""A set of channels: what is accepted, and that the fitted ball covers it."""

import control
import numpy as np
import pytest

import imsynth
from benchmarks.uncertain_problems import coupled, resonance
from imsynth import InternalModelPlant
from notebooks.plants import transmissions

from ..helpers import UNSTABLE_CHANNEL

ANGLES = np.linspace(1e-4, np.pi, 5000)
CIRCLE = np.exp(1j * ANGLES)
LAG = control.tf(0.5, [1, -0.5], True)
SQUARE = coupled(np.random.default_rng(0), 3)
MEASURED = control.frd(LAG(CIRCLE[::50]), ANGLES[::50])


def static(**options):
    return InternalModelPlant([[1]], **options)


def distances(plant, channel):
    values = np.moveaxis(channel(CIRCLE, squeeze=False), -1, 0)
    nominal = plant.channel(CIRCLE) / CIRCLE**plant.delay
    return np.linalg.norm(values - nominal[:, None, None] * np.eye(channel.ninputs), 2, (1, 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "channels", [transmissions(), [SQUARE], [LAG, 1.2 * LAG], [resonance(1, 0.01), LAG]]
)
def test_the_weight_covers_each_member_and_is_not_far_above(channels):
    plant = static(channel=channels)
    farthest = np.max([distances(plant, channel) for channel in channels], axis=0)
    shares = farthest / np.abs(plant.weight(CIRCLE))
    assert plant.channel.issiso()
    assert shares.max() < 1
    assert np.median(shares) > 0.8


def test_two_delays_are_centred_on_their_mean():
    """The smallest disc around 1 and 1/z has the radius sin(angle / 2)."""
    plant = static(delay=(0, 1))
    np.testing.assert_allclose(plant.channel(CIRCLE), (1 + 1 / CIRCLE) / 2, atol=1e-3)
    np.testing.assert_allclose(np.abs(plant.weight(CIRCLE)), np.sin(ANGLES / 2), atol=0.03)


def test_members_list_each_model_at_each_delay():
    plant = static(delay=(1, 2), channel=[LAG, 2 * LAG])
    expected = [gain * LAG(2.0) / 2**lag for gain in (1, 2) for lag in (1, 2)]
    assert [member(2.0) for member in plant.members] == pytest.approx(expected)
    assert "delay=(1, 2), 2 models" in repr(plant)


def test_a_given_weight_is_kept_as_it_is():
    plant = static(channel=UNSTABLE_CHANNEL, uncertainty=0.2 * LAG)
    assert plant.weight(2.0) == pytest.approx(0.2 * LAG(2.0) * UNSTABLE_CHANNEL(2.0))


@pytest.mark.parametrize("options", [{"delay": (2, 2)}, {"channel": [LAG]}, {"uncertainty": 0}])
def test_a_set_of_one_is_an_exact_channel(options):
    assert static(**options).weight is None


def test_a_transfer_matrix_keeps_every_entry():
    matrix = control.tf([[[1], [0.1]], [[0], [2]]], [[[1, -0.5], [1, 0.2]], [[1], [1, 0]]], True)
    np.testing.assert_allclose(static(channel=matrix).members[0](1.5j), matrix(1.5j), atol=1e-12)


def test_measured_frequencies_are_in_radians_a_second():
    other = 1.3 * resonance(1, 0.1)
    model = control.ss(LAG, dt=0.01)
    plant = static(channel=[model, control.frd(other(CIRCLE[::10]), 100 * ANGLES[::10])])
    assert np.all(distances(plant, other)[::10] < np.abs(plant.weight(CIRCLE[::10])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": (2, 1)}, "shortest, longest"),
        ({"delay": (0, 1, 2)}, "a pair"),
        ({"delay": range(2)}, "a pair"),
        ({"delay": (0, 1.5)}, "round its ends outwards"),
        ({"delay": (-1, 1)}, "delay"),
        ({"delay": (0, 400)}, "limit"),
        ({"channel": []}, "at least one"),
        ({"channel": [MEASURED]}, "says nothing about the poles"),
        ({"channel": MEASURED}, "says nothing about the poles"),
        ({"channel": [LAG, "lag"]}, "channel 1"),
        ({"channel": [LAG, SQUARE]}, "one size"),
        ({"channel": SQUARE[:, :2]}, "square"),
        ({"channel": [LAG, control.tf(1, [1, 1])]}, "must be discrete-time.*Channel"),
        ({"channel": [control.ss(LAG, dt=1), control.ss(LAG, dt=2)]}, "channel 1"),
        ({"channel": [LAG, UNSTABLE_CHANNEL]}, "pass one discrete model with uncertainty="),
        ({"channel": [LAG, 0 * LAG]}, "zero"),
        ({"channel": [LAG, control.frd([1, np.nan], [1, 2])]}, "finite"),
        ({"channel": [LAG, control.frd([1, 1], [1, 20])]}, "Nyquist"),
        ({"uncertainty": -0.1}, "uncertainty"),
        ({"uncertainty": np.nan}, "uncertainty"),
        ({"uncertainty": UNSTABLE_CHANNEL}, "uncertainty must be stable"),
        ({"uncertainty": SQUARE}, "uncertainty"),
    ],
)
def test_bad_sets_are_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        static(**options)


TIMED = control.tf(0.5, [1, -0.5], 1e-3)


def measured(hertz, factor=2 * np.pi, dt=1e-3):
    hertz = np.asarray(hertz, float)
    return control.frd(1.1 * LAG(np.exp(2e-3j * np.pi * hertz)), factor * hertz, dt=dt)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "message"),
    [
        (measured(np.arange(1, 500), factor=1), "no data from 79.42 to 500 cycles.*in hertz"),
        (measured(np.arange(1, 401)), "no data from 400 to 500 cycles.*dynamics there$"),
        (measured(np.arange(100, 501)), "no data from 0 to 100 cycles"),
        (measured([*range(1, 81), 499]), "no data from 80 to 499 cycles"),
    ],
)
def test_a_band_with_no_data_is_named(response, message):
    with pytest.warns(imsynth.GuaranteeWarning, match=message):
        static(channel=[TIMED, response])


@pytest.mark.parametrize("dt", [1e-3, True, 0])
def test_a_logarithmic_grid_in_radians_a_second_is_enough(dt):
    plant = static(channel=[TIMED, measured(np.geomspace(0.5, 480, 25), dt=dt)])
    assert abs(plant.weight(1.0)) == pytest.approx(0.05, abs=0.01)


def test_a_response_with_no_sample_time_is_not_guessed_at():
    response = control.frd(LAG(CIRCLE[::50]), ANGLES[::50], dt=True)
    with pytest.raises(ValueError, match=r"rad/sample or in rad/s.*dt=0\.001"):
        static(channel=[TIMED, response])
    response = control.frd(LAG(CIRCLE[::50]), ANGLES[::50] / 10, dt=True)
    with pytest.warns(imsynth.GuaranteeWarning, match="read as rad/s"):
        static(channel=[control.ss(LAG, dt=10), response])


@pytest.mark.parametrize("hertz", [2, 490])
def test_a_harmonic_outside_the_data_is_named(hertz):
    channel = [TIMED, measured(np.linspace(5, 480, 50))]
    InternalModelPlant.from_harmonics([0, 5, 480], channel=channel, unit="Hz", dt=1e-3)
    exosystem = imsynth.ExosystemModel.from_frequencies([hertz], "Hz", 1e-3)
    line = imsynth.MotionSpectrum.from_tones([hertz], 1, 0, "Hz", 1e-3)
    for call in (
        lambda: InternalModelPlant.from_harmonics([hertz], channel=channel, unit="Hz", dt=1e-3),
        lambda: InternalModelPlant(exosystem, 1, channel=channel),
        lambda: imsynth.ConvexSynthesizer(1, 2).minimize_error(line, channel=channel, max_order=3),
    ):
        # The tests turn warnings into errors, which spares the design.
        with pytest.raises(imsynth.GuaranteeWarning, match=rf"\b{hertz} Hz.*from 5 to 480 Hz"):
            call()


def test_a_process_that_is_given_as_the_plant_is_sent_to_channel():
    synthesizer = imsynth.ConvexSynthesizer(1, 2)
    tank = control.tf(0.5, [1, -1], True)
    for process in (tank, control.ss(tank)):
        with pytest.warns(imsynth.GuaranteeWarning, match="channel="):
            synthesizer.synthesize(process)
    for process in (LAG, control.tf(1, [1, 1]), MEASURED, [LAG, LAG]):
        with pytest.raises((TypeError, ValueError), match="channel="):
            synthesizer.minimize_error(np.sin(ANGLES), plant=process)
    assert synthesizer.synthesize(imsynth.ExosystemModel.from_period(2).system).plant.order == 2
