"""Plants, trackers and a simulation for the tests of `FeedbackOptimizer`."""

import functools

import control
import numpy as np
import scipy.linalg

from imsynth import ConvexSynthesizer, InternalModelPlant, SelfTuningTracker

TONE = 0.1


@functools.cache
def design(mu=1, L=10):
    plant = InternalModelPlant.from_harmonics([0, TONE])
    return ConvexSynthesizer(mu, L, constrained=True).synthesize(plant)


def tracker(kind, z0, constraint=None, mu=1, L=10):
    if kind == "design":
        return design(mu, L).tracker(z0, constraint)
    return SelfTuningTracker(mu, L, z0, max_order=10, memory=200, constraint=constraint)


def predictor(kind, outputs):
    return tracker(kind, np.zeros(outputs), None, 0.7, 1.4)


def resonant(seed, feedthrough=0.0):
    """Three lightly damped modes, two inputs and four outputs. The steady gain has the norm 1."""
    rng = np.random.default_rng(seed)
    modes = zip(rng.uniform(0.8, 2, 3), rng.uniform(0.05, 0.3, 3), strict=True)
    A = scipy.linalg.block_diag(*([[0, w], [-w, -2 * zeta * w]] for w, zeta in modes))
    B, C, D = (rng.normal(size=shape) for shape in ((6, 2), (4, 6), (4, 2)))
    plant = control.ss(A, B, C, feedthrough * D).sample(1)
    return plant * (1 / np.linalg.norm(plant.dcgain(), 2))


def tone(k):
    return np.array([0.3, -0.2, 0.1, 0.4]) + np.sin(TONE * k + np.arange(4))


class Run:
    """A true plant, which starts at rest on z0, under the inputs' cost |z|**2 / 2."""

    def __init__(self, plant, z0, disturbance=tone):
        if not isinstance(plant, control.StateSpace):
            plant = control.ss([], [], [], plant, True)
        self.plant, self.disturbance, self.k = plant, disturbance, 0
        self.state = np.linalg.solve(np.eye(plant.nstates) - plant.A, plant.B @ np.ravel(z0))

    def outputs(self, z):
        A, B, C, D = control.ssdata(self.plant)
        outputs = C @ self.state + D @ np.ravel(z) + self.disturbance(self.k)
        self.state, self.k = A @ self.state + B @ np.ravel(z), self.k + 1
        return outputs

    def inputs(self, loop, steps, lost=lambda k: False):
        """The z of each step."""
        path = []
        for _ in range(steps):
            path.append(z := loop.z)
            is_lost, outputs = lost(self.k), self.outputs(z)
            loop.step(z, None if is_lost else outputs)
        return np.array(path)
