"""Faults that show in the points of a measured response, before any model is fitted."""

import control
import numpy as np
import pytest

from imsynth import Channel, GuaranteeWarning, InternalModelPlant
from imsynth._channel.measured import measured_response

BINS = np.linspace(0, np.pi, 257)
POINTS = np.exp(1j * BINS)
LAG = control.tf(0.2, [1, -0.8], 1)


def read(values, angles=BINS, dt=1, **options):
    return measured_response(control.frd(values, angles, dt=dt), 1, **options)


def noisy(values, noise, seed=0):
    errors = np.random.default_rng(seed).normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return values * (1 + noise * errors)


def with_bin(index, factor, plant=LAG):
    values = plant(POINTS)
    values[..., index] *= factor
    return values


def test_an_offset_of_the_sensor_does_not_reach_the_model():
    u = np.tile(np.random.default_rng(0).normal(size=512), 2)
    y = control.forced_response(LAG, U=u).outputs + 3
    data = control.frd(np.fft.rfft(y[512:]) / np.fft.rfft(u[512:]), BINS, dt=1)
    with pytest.warns(GuaranteeWarning, match="bin at frequency 0 .* left out.* offset"):
        (member,) = Channel(data).members
    assert member.dcgain() == pytest.approx(1)
    with pytest.warns(GuaranteeWarning, match="bin at frequency 0"):
        plant = InternalModelPlant([[1]], channel=[LAG, data])
    assert abs(plant.weight.dcgain()) < 0.1


@pytest.mark.parametrize("factor", [-1, 0, 1.5, 100])
@pytest.mark.parametrize(("index", "name"), [(0, "frequency 0"), (-1, "the Nyquist frequency")])
def test_an_end_that_does_not_continue_its_neighbours_is_left_out(index, name, factor):
    with pytest.warns(GuaranteeWarning, match=f"bin at {name}"):
        angles, _ = read(noisy(with_bin(index, factor), 0.02))
    np.testing.assert_array_equal(angles, np.delete(BINS, index))


def test_one_entry_with_an_offset_is_enough_but_rounding_in_a_small_entry_is_not():
    values = LAG(POINTS) * np.array([[1, 1e-6], [0.3, 1]])[..., None]
    values[0, 1, 0] = 0
    assert len(read(values).angles) == len(BINS)
    values[1, 0, 0] = 2
    with pytest.warns(GuaranteeWarning, match="bin at frequency 0"):
        assert read(values).angles[0] > 0


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(0.002 / (POINTS - 0.998), id="a lag slower than the first bin"),
        pytest.param((POINTS - 1) / (POINTS - 0.5), id="no steady gain"),
        pytest.param(POINTS**-60, id="a long delay"),
        pytest.param(with_bin(0, 1.1, control.tf(0.002, [1, -0.998], 1)), id="a small error"),
        pytest.param(np.r_[1.1, 1 / (1 + 1e4j * BINS[1:])], id="the same, far above the next bin"),
        pytest.param(1 / ((POINTS - 1) ** 2 + 0.01 * (POINTS - 1) + 2e-4), id="a slow resonance"),
        pytest.param(np.r_[1.3, 1, 1, 1, noisy(np.ones(253), 0.3)], id="three bins agree by luck"),
        *[pytest.param(noisy(LAG(POINTS), 0.3, seed), id="noise") for seed in range(5)],
    ],
)
def test_good_ends_are_kept(values):
    assert len(read(values).angles) == len(BINS)


def test_the_ends_of_a_few_points_are_not_judged():
    assert len(read(LAG(POINTS[::128]), BINS[::128]).angles) == 3


def test_a_continuous_response_has_no_bin_at_the_nyquist_frequency():
    assert len(read(with_bin(-1, 3), dt=0, is_continuous=True).angles) == len(BINS)


def test_a_bin_that_is_not_finite_is_named():
    with pytest.raises(ValueError, match=r"NaN or infinity at frequency 1\.5708; leave out"):
        read(with_bin(128, np.nan))


@pytest.mark.parametrize("dt", [0, 1])
def test_magnitudes_are_refused(dt):
    data = control.frd(np.abs(LAG(POINTS)), BINS, dt=dt)
    with pytest.raises(ValueError, match="has no phase"):
        Channel(data, 1, add_hold=not dt)
    with pytest.raises(ValueError, match="has no phase"):
        InternalModelPlant([[1]], channel=[LAG, data])


def test_a_static_gain_and_a_continuous_inertia_are_real_by_right():
    assert read(np.full(len(BINS), 2.0)).values.max() == 2
    inertia = -(BINS[1:] ** -2)
    np.testing.assert_array_equal(read(inertia, BINS[1:], dt=0).values.ravel(), inertia)
    with pytest.raises(ValueError, match="has no phase"):
        read(inertia, BINS[1:])


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_random_phase_is_not_blamed_on_noise(noise):
    values = noisy(LAG(POINTS[1:-1]), noise) * np.ones((2, 2, 1))
    values[1, 0] *= np.exp(2j * np.pi * np.random.default_rng(1).random(255))
    with pytest.raises(ValueError, match=r"phase .* jumps.* noise is not the cause.* degrees"):
        read(values, BINS[1:-1])


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(noisy(LAG(POINTS), 3), id="noise that swamps gain and phase alike"),
        pytest.param(POINTS**-200, id="a phase that wraps at almost every bin"),
        pytest.param(np.exp(1j * noisy(np.ones(257), 0.2).imag), id="a little jitter"),
        pytest.param(np.exp(-20j * np.geomspace(0.01, 3, 14)), id="too few points to tell"),
    ],
)
def test_a_phase_that_is_only_rough_is_accepted(values):
    inner = values[1:-1]
    np.testing.assert_array_equal(read(inner, BINS[1 : len(inner) + 1]).values.ravel(), inner)


def in_decibels(plant):
    values = plant(POINTS[1:])
    return 20 * np.log10(np.abs(values)) * values / np.abs(values)


@pytest.mark.parametrize("scale", [0.1, 1])
def test_a_gain_in_decibels_is_doubted(scale):
    with pytest.warns(GuaranteeWarning, match="as negative dB do"):
        read(noisy(in_decibels(scale * LAG), 0.02), BINS[1:])


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(in_decibels(LAG) / 10, id="by too little"),
        pytest.param(in_decibels(LAG) * 100, id="too high"),
        pytest.param(30 * (POINTS[1:] - 1), id="as a differentiator's"),
        pytest.param(np.array([[in_decibels(LAG), LAG(POINTS[1:])]] * 2), id="in one column"),
    ],
)
def test_a_gain_may_rise(values):
    assert len(read(values[..., :-1], BINS[1:-1]).angles) == 255


def test_a_few_points_are_not_doubted():
    assert len(read(in_decibels(LAG)[:-1:16], BINS[1:-1:16]).angles) == 16


def test_a_phase_in_degrees_is_doubted_where_the_grid_resolves_it():
    angles = np.geomspace(1e-3, 3, 600)
    values = LAG(np.exp(1j * angles)) * np.ones((2, 2, 1))
    values[0, 1] = np.abs(values[0, 1]) * np.exp(1j * np.angle(values[0, 1], deg=True))
    with pytest.warns(GuaranteeWarning, match="turns far more.* in radians"):
        read(values, angles)


@pytest.mark.parametrize(
    ("count", "function"),
    [
        pytest.param(5000, lambda z: LAG(z) * z**-100, id="a dead time"),
        pytest.param(200, lambda z: LAG(z) * z**-300, id="a dead time that the grid loses"),
        pytest.param(5000, lambda z: ((1 - 0.8 * z) / (z - 0.8)) ** 4, id="unstable zeros"),
        pytest.param(5000, lambda z: (0.01 / (z - 0.99)) ** 24, id="many lags"),
    ],
)
def test_a_phase_may_turn_far(count, function):
    angles = np.geomspace(1e-3, 3, count)
    assert len(read(function(np.exp(1j * angles)), angles).angles) == count
