"""A plant with names for its signals. It has three, so that a new order is not its own inverse."""

import functools

import control
import numpy as np
import pandas as pd

from imsynth import Channel, ConvexSynthesizer

from ..helpers import POINTS

INPUTS = ["valve", "heater", "fan"]
OUTPUTS = ["level", "temp", "flow"]
ROWS = [1, 2, 0]
COLUMNS = [2, 0, 1]
GAINS = np.array([[1, 0.3, 0.1], [-0.2, 0.8, 0.3], [0.1, -0.3, 1.2]])
POLES = np.diag([0.5, 0.6, 0.3])
TANK = control.ss(POLES, np.eye(3) - POLES, GAINS, 0, 1, inputs=INPUTS, outputs=OUTPUTS)
K = np.arange(300)
LOG = np.cumsum(np.random.default_rng(0).normal(size=(300, 3)) @ GAINS * [1, 2, 0.5], axis=0)
TABLE = pd.DataFrame(LOG, columns=OUTPUTS).iloc[:, ROWS]
INTEGRAL = control.ss(np.eye(3), -0.1 * np.eye(3), np.linalg.inv(GAINS), 0, 1)


def named(system, inputs=3, outputs=3):
    """With these names, or with none."""
    return control.ss(*control.ssdata(system), system.dt, inputs=inputs, outputs=outputs)


def shuffled(system, inputs=INPUTS, outputs=OUTPUTS):
    """The same system by name, with its signals in other orders."""
    A, B, C, D = control.ssdata(system)
    moved = control.ss(A, B[:, COLUMNS], C[ROWS], D[np.ix_(ROWS, COLUMNS)], system.dt)
    return named(moved, [inputs[i] for i in COLUMNS], [outputs[i] for i in ROWS])


def assert_same(first, second):
    np.testing.assert_allclose(first(POINTS), second(POINTS), atol=1e-9)


def design_for(motion, channel=TANK, **options):
    options |= {"structure": "matrix", "max_order": 3, "max_move": np.inf}
    return ConvexSynthesizer(0.9, 1.1).minimize_error(motion, channel=channel, **options)


@functools.cache
def tank_design():
    return design_for(LOG, Channel(TANK))
