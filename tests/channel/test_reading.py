"""Arguments that could be read in two ways, and modes that only look unstable."""

import control
import numpy as np
import pytest

from imsynth import Channel, GuaranteeWarning, InternalModelPlant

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
