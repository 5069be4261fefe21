"""LQG, PI with anti-windup and primal-dual iterations, as rivals in notebooks and benchmarks."""

import control
import numpy as np
import scipy.linalg


def autoregression(record, order):
    """The state matrix and the innovations' covariance of a least-squares model of a record.

    The state lists the latest rows, the newest first.
    """
    rows = np.reshape(record, (len(record), -1))
    size = rows.shape[1]
    past = np.hstack([rows[order - lag : -lag] for lag in range(1, order + 1)])
    coefficients = np.linalg.lstsq(past, rows[order:])[0].T
    A = np.vstack([coefficients, np.eye((order - 1) * size, order * size)])
    # The regulator cannot move the disturbance, so all its modes must decay.
    A *= min(1, (1 - 1e-6) / np.abs(np.linalg.eigvals(A)).max())
    innovations = rows[order:] - past @ coefficients.T
    return A, innovations.T @ innovations / len(innovations)


def lqg(plant, record, move_weight, sensor_noise, order=24, same_sample=False):
    """The controller of the least error squared plus `move_weight` times the move squared.

    The sampled plant is taken as exact, and the record as the disturbance at its output. Like a
    design, the controller is written for positive feedback, and acts one step after it measures.
    With `same_sample` it acts at once, which needs a plant with no feedthrough.
    """
    plant = control.ss(plant)
    size = plant.ninputs
    eye = np.eye(size)
    S, innovations = autoregression(record, order)
    newest = np.eye(size, len(S))
    # The state is the plant's, the disturbance's and the last command. The input is the move.
    A = scipy.linalg.block_diag(plant.A, S, eye)
    A[: plant.nstates, -size:] = plant.B
    B = np.vstack([plant.B, 0 * newest.T, eye])
    C = np.hstack([plant.C, newest, plant.D])
    last = np.eye(size, len(A), len(A) - size)
    # A plant with no steady gain does not show a constant command, so that gets a faint weight.
    Q = C.T @ C + 1e-6 * move_weight * last.T @ last
    K, _, _ = control.dlqr(A, B, Q, move_weight * eye + plant.D.T @ plant.D, C.T @ plant.D)
    # Only the disturbance is unknown, so only its state is corrected.
    gain, P, _ = control.dlqe(S, newest.T, newest, innovations, sensor_noise**2 * eye)
    padding = ((plant.nstates, size), (0, 0))
    if same_sample:
        # The current estimator corrects the present state, where the predictor corrects the next.
        spread = newest @ P @ newest.T + sensor_noise**2 * eye
        M = np.pad(P @ newest.T @ np.linalg.inv(spread), padding)
        kept = np.eye(len(A)) - M @ C
        closed, command = A - B @ K, last - K
        return control.ss(closed @ kept, closed @ M, command @ kept, command @ M, plant.dt)
    L = np.pad(gain, padding)
    return control.ss(A - B @ K - L @ (C - plant.D @ K), L, last - K, 0, plant.dt)


def pi(proportional, integral, size=1, limit=np.inf, dt=True, decoupler=None, same_sample=False):
    """A PI controller for each of `size` loops, in positive feedback.

    Its integrator is reset by what the limit withholds, which is back-calculation anti-windup.
    The errors first pass the matrix `decoupler`, if there is one. It acts one step after it
    measures, or at once with `same_sample`.
    """

    def update(time, state, error, params):
        error = error if decoupler is None else decoupler @ error
        summed = state[:size] - integral * error
        wanted = summed - proportional * error
        command = np.clip(wanted, -limit, limit)
        share = min(1, integral / (proportional + integral))
        return np.append(summed + share * (command - wanted), command)

    def output(time, state, error, params):
        return (update(time, state, error, params) if same_sample else state)[size:]

    return control.nlsys(
        update, output, states=2 * size, inputs=size, outputs=size, dt=dt, name="PI"
    )


class PrimalDual:
    """Projected primal-dual iterations on measured outputs, for outputs <= upper or == upper.

    The step sizes and the limit may be columns, and z then has a row for each. The dual step is
    relative to the largest gain of H. With `dual_first`, z answers the new multipliers at once.
    """

    def __init__(self, z0, H, bounds, upper, primal, dual, dual_first=True, is_equality=False):
        self.z = np.array(z0, float) + 0 * (primal + dual)
        self.multipliers = np.zeros(len(H))
        self.H, self.bounds, self.upper, self.dual_first = H, bounds, upper, dual_first
        self.primal, self.dual = primal, dual / np.linalg.norm(H, 2) ** 2
        self.floor = -np.inf if is_equality else 0

    def step(self, gradient, outputs):
        new = np.maximum(self.multipliers + self.dual * (outputs - self.upper), self.floor)
        used = new if self.dual_first else self.multipliers
        self.z = np.clip(self.z - self.primal * (gradient + used @ self.H), *self.bounds)
        self.multipliers = new
