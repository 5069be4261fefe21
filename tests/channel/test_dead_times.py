"""A dead time for each entry of a square plant.

The columns are those of Wood and Berry (1973), and of the Shell control problem (Prett and
Morari, 1987). Each entry has a gain, a time constant and a dead time, in minutes.
"""

import control
import numpy as np

from imsynth import Channel

from .machines import response

WOOD_BERRY = np.array([[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]])
SHELL = np.array(
    [
        [(4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27)],
        [(5.39, 50, 18), (5.72, 60, 14), (6.9, 40, 15)],
        [(4.38, 33, 20), (4.42, 44, 22), (7.2, 19, 0)],
    ]
)


def sampled_column(entries, dt):
    """The modified z-transform of each lag, in closed form."""

    def entry(gain, lag, dead):
        whole, part = divmod(dead / dt, 1)
        pole, partial = np.exp(-dt / lag * np.array([1, 1 - part]))
        numerator = [gain * (1 - partial), gain * (partial - pole)][: 1 + bool(part)]
        return control.tf(numerator, [1, -pole, *np.zeros(int(whole) + bool(part))], dt)

    return control.combine_tf([[entry(*each) for each in row] for row in entries])


def test_a_transfer_matrix_has_one_delay_line_for_each_input():
    column = sampled_column(SHELL, 0.5)
    (member,) = Channel(column).members
    assert member.nstates == 9 + 54 + 56 + 54
    np.testing.assert_allclose(response(member), response(column), rtol=1e-9)


def test_a_pole_at_the_origin_is_no_dead_time_if_the_entry_would_not_be_proper_without_it():
    plant = control.tf([[[1, 0.5], [1]], [[0], [2, 1]]], [[[1, 0], [1, 0, 0]], [[1], [1, 0, 0]]], 1)
    np.testing.assert_allclose(response(Channel(plant).members[0]), response(plant), atol=1e-12)
