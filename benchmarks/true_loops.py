"""Sampled loops of continuous plants, in NumPy alone. They share no code with the package.

The unit of time is one step. A plant is a square list of lists of (numerator, denominator).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg


class System(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def size(self):
        return len(self.D)

    @property
    def radius(self):
        """The largest modulus of a pole."""
        return np.abs(np.linalg.eigvals(self.A)).max(initial=0)

    def at(self, points):
        """The transfer matrix at each of these points."""
        shifted = points[:, None, None] * np.eye(len(self.A)) - self.A
        return self.C @ np.linalg.solve(shifted, self.B[None]) + self.D

    def response(self, inputs):
        """The outputs from rest, for one row of inputs in each step."""
        state = np.zeros(len(self.A))
        outputs = []
        for u in inputs:
            outputs.append(self.C @ state + self.D @ u)
            state = self.A @ state + self.B @ u
        return np.array(outputs)


def static(matrix):
    matrix = np.atleast_2d(matrix)
    rows, columns = matrix.shape
    return System(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), matrix)


def realized(numerator, denominator):
    """The controllable canonical form of a proper transfer function."""
    order = len(denominator) - 1
    numerator = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
    tail = np.array(denominator[1:]) / denominator[0]
    A = np.eye(order, k=-1)
    A[:1] = -tail
    C = numerator[1:] - numerator[0] * tail
    return System(A, np.eye(order, 1), C[None], numerator[None, :1])


def lag(steps):
    return realized([1], [1] + [0] * steps)


def alike(system, size):
    """A scalar system on each of several signals. Any other is returned as it is."""
    if system.size > 1:
        return system
    return System(*(np.kron(matrix, np.eye(size)) for matrix in system))


def series(first, *others):
    """The signal passes through the systems in this order."""
    for second in others:
        A = scipy.linalg.block_diag(first.A, second.A)
        A[len(first.A) :, : len(first.A)] = second.B @ first.C
        B = np.vstack([first.B, second.B @ first.D])
        first = System(A, B, np.hstack([second.D @ first.C, second.C]), second.D @ first.D)
    return first


def parallel(*systems):
    A, B, C, D = zip(*systems, strict=True)
    return System(scipy.linalg.block_diag(*A), np.vstack(B), np.hstack(C), sum(D))


def feedback(plant, controller):
    """From z to y, where the plant's input is z - K y."""
    loop = series(plant, controller)
    of_z = np.linalg.inv(np.eye(plant.size) + loop.D)
    of_state = -of_z @ loop.C
    C = np.pad(plant.C, ((0, 0), (0, len(controller.A))))
    return System(loop.A + loop.B @ of_state, loop.B @ of_z, C + plant.D @ of_state, plant.D @ of_z)


def assembled(entries):
    """The square system with these scalar entries."""
    unit = np.eye(len(entries))
    return parallel(
        *(
            series(static(unit[j]), entry, static(unit[:, [i]]))
            for i, row in enumerate(entries)
            for j, entry in enumerate(row)
        )
    )


def held(entry, delay):
    """A scalar continuous system behind a zero-order hold and a delay.

    The output is read part of the way through a step, and then waits for a whole number of steps.
    """
    order = len(entry.A)
    generator = np.block([[entry.A, entry.B], [np.zeros((1, order + 1))]])
    steps = math.ceil(delay)
    A, B = np.hsplit(scipy.linalg.expm(generator)[:order], [order])
    reading = np.hstack([entry.C, entry.D]) @ scipy.linalg.expm((steps - delay) * generator)
    return series(System(A, B, *np.hsplit(reading, [order])), lag(steps))


def continuous(plant):
    return assembled([[realized(*entry) for entry in row] for row in plant])


def sampled(plant, delay):
    """The plant as the loop sees it. The delay is a number, or a matrix with one for each entry."""
    delays = np.broadcast_to(delay, (len(plant), len(plant)))
    return assembled(
        [
            [held(realized(*entry), delays[i, j]) for j, entry in enumerate(row)]
            for i, row in enumerate(plant)
        ]
    )
