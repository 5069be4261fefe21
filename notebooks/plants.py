"""Two published plants and two made-up ones, for the notebooks, the benchmarks and the tests.

References
----------
I. D. Landau, D. Rey, A. Karimi, A. Voda and A. Franco, "A flexible transmission system as a
benchmark for robust digital control", European Journal of Control 1(2), 1995.

K. H. Johansson, "The quadruple-tank process: a multivariable laboratory process with an adjustable
zero", IEEE Transactions on Control Systems Technology 8(3), 2000.
"""

import control
import numpy as np
from vega_datasets import local_data

# The numerator and the denominator with no load, half load and full load, sampled at 20 Hz.
_TRANSMISSIONS = (
    ([0.28261, 0.50666], [1, -1.41833, 1.58939, -1.31608, 0.88642]),
    ([0.10276, 0.18123], [1, -1.99185, 2.20265, -1.84083, 0.89413]),
    ([0.06408, 0.10407], [1, -2.09679, 2.31962, -1.93353, 0.87129]),
)
# The conductance from each room of the heated floor to the outside, in kW/K.
_TO_OUTSIDE = (0.22, 0.15, 0.18, 0.26)


def transmissions(dt=True):
    """The flexible transmission at its three loads, from the first pulley's angle to the last's."""
    return [control.tf(numerator, denominator, dt) for numerator, denominator in _TRANSMISSIONS]


def quadruple_tank(valves=(0.7, 0.6), pumps=(3.33, 3.35), levels=(12.4, 12.7, 1.8, 1.4)):
    """The levels of the two lower tanks against the pumps' voltages, in continuous time.

    It is linearized at the `levels`, in cm, which are by default those of minimum phase. Each valve
    gives the share of its pump's flow that goes to a lower tank, and `pumps` are in cubic
    centimetres a second for each volt.
    """
    areas = np.array([28, 32, 28, 32])
    outlets = np.array([0.071, 0.057, 0.071, 0.057])
    rates = outlets / areas * np.sqrt(981 / (2 * np.array(levels)))
    A = np.diag(-rates) + np.diag(rates[2:] * areas[2:] / areas[:2], 2)
    first, second = valves
    shares = np.array([[first, 0], [0, second], [0, 1 - second], [1 - first, 0]])
    return control.ss(A, shares * pumps / areas[:, None], 0.5 * np.eye(2, 4), 0)


def crossed_tanks(valves=(0.43, 0.34)):
    """The same where most of each pump's flow goes to the other side. It is not minimum phase."""
    return quadruple_tank(valves, (3.14, 3.29), (12.6, 13.0, 4.8, 4.9))


def demand_record(steps=3000, seed=0):
    """What the pumps must add to the two levels, every 10 s. It is made up.

    The demand drifts, and has a cycle of 25 minutes and one of 10.
    """
    minutes = np.arange(steps) / 6
    drift = np.cumsum(0.02 * np.random.default_rng(seed).normal(size=(steps, 2)), axis=0)
    slow = np.outer(np.sin(2 * np.pi * minutes / 25), [0.9, 0.6])
    return drift + slow + np.outer(np.sin(2 * np.pi * minutes / 10), [0.1, 0.2])


def two_mass_drive(load=1.0):
    """A motor that turns a load through a flexible shaft, from torque to motor speed, in seconds.

    Its values are made up. `load` scales the load's inertia. The torque arrives 1.5 samples late.
    """
    motor_inertia, load_inertia = 0.002, 0.004 * load
    stiffness, damping = 150, 0.03
    # The states are the motor's speed, the load's speed and the shaft's twist.
    shaft_torque = np.array([damping, -damping, stiffness])
    A = [-shaft_torque / motor_inertia, shaft_torque / load_inertia, [1, -1, 0]]
    return control.ss(A, [[1 / motor_inertia], [0], [0]], [[1, 0, 0]], 0)


def speed_log(loop, steps=8000, seed=0):
    """The speed error that a sampled `loop` leaves under torque ripple at 8, 16 and 32 Hz.

    The ripple's phase wanders a little, and the sensor adds noise of 0.002 rad/s.
    """
    rng = np.random.default_rng(seed)
    time = loop.dt * np.arange(steps + 1000)
    angle = 2 * np.pi * 8 * time + np.cumsum(1e-3 * rng.normal(size=len(time)))
    ripple = 0.3 * np.sin(angle) + 0.2 * np.sin(2 * angle + 1) + 0.1 * np.sin(4 * angle + 2)
    error = np.asarray(control.forced_response(loop, time, ripple).outputs)
    return error[1000:] + 0.002 * rng.normal(size=steps)


def speed_controller():
    """The PI controller of that drive. It runs at 1 kHz, in negative feedback."""
    return control.tf([0.3, -0.297], [1, -1], 0.001)


def heated_floor():
    """Four rooms in a row, from the heaters' powers in kW to the air temperatures, in hours.

    Its values are made up. Each heater can move by 2.5 kW either way.
    """
    heater_rates = np.diag(1 / np.array([0.4, 0.5, 0.6, 0.8]))
    heaters = control.ss(-heater_rates, heater_rates, np.eye(4), 0)
    return _rooms() * heaters


def _rooms():
    """From the heat that enters each room's air to its temperature. The walls store heat."""
    air_capacity, wall_capacity, wall_conductance = 0.6, 8, 0.8
    through_doors = 0.25 * np.diff(np.eye(4)) @ np.diff(np.eye(4)).T
    exchange = wall_conductance * np.kron([[-1, 1], [1, -1]], np.eye(4))
    exchange[:4, :4] -= through_doors + np.diag(_TO_OUTSIDE)
    capacities = np.repeat([air_capacity, wall_capacity], 4)[:, None]
    return control.ss(exchange / capacities, np.eye(8, 4) / air_capacity, np.eye(4, 8), 0)


def floor_record(days=60, seed=0):
    """What the heaters must add to each room's temperature, every quarter of an hour.

    The air outside is Seattle's in the winter of 2010 (NOAA). The sun and the people are made up.
    """
    rng = np.random.default_rng(seed)
    hours = np.arange(0, 24 * days, 0.25)
    fahrenheit = local_data.seattle_temps().temp.to_numpy()
    outside = np.interp(hours, np.arange(len(fahrenheit)), fahrenheit) / 1.8
    clearness = np.interp(hours / 6, np.arange(4 * days + 1), rng.uniform(0.1, 1, 4 * days + 1))
    facing = np.cos(np.pi / 12 * np.subtract.outer(hours, [10, 12, 13, 15]))
    sun = np.clip(facing - 0.4, 0, None) * np.outer(clearness, [3, 1, 2, 3.5])
    is_open = (hours % 24 > 8.5) & (hours % 24 < 17.5) & (hours % 168 < 120)
    people = rng.uniform(0.2, 1, (12 * days, 4))[(hours // 2).astype(int)] * is_open[:, None]
    heat = np.outer(outside, _TO_OUTSIDE) + sun + people
    return control.forced_response(_rooms().sample(0.25), U=(heat.mean(axis=0) - heat).T).outputs.T
