"""`FeedbackOptimizer` against feedback optimization and primal-dual iterations, tuned in hindsight.

A rival runs all the settings of its grid at once, with a row of z for each.
"""

import functools
import time
import warnings

import control
import cvxopt
import numpy as np
import scipy.linalg
import scipy.optimize

import imsynth
from imsynth import ConvexSynthesizer, FeedbackOptimizer, InternalModelPlant, SelfTuningTracker
from notebooks.feeder import DAY, Feeder
from notebooks.rivals import PrimalDual

from .report import table, timed

FREE = (-np.inf, np.inf)


class Gradient:
    """Textbook feedback optimization: gradient descent on the outputs as they are measured."""

    def __init__(self, H, output_gradient, sizes):
        self.z = np.zeros((len(sizes), H.shape[1]))
        self.H, self.output_gradient, self.sizes = H, output_gradient, sizes[:, None]

    def step(self, gradient, outputs):
        self.z = self.z - self.sizes * (gradient + self.output_gradient(outputs) @ self.H)


def grid(*axes):
    return [each.reshape(-1, 1) for each in np.meshgrid(*axes, indexing="ij")]


def descent(mu, L, z0, constraint=None):
    analysis = imsynth.analyze(imsynth.gradient_descent(mu, L), mu, L, constrained=True)
    return imsynth.Tracker(analysis, z0, constraint)


def no_prediction(outputs):
    """It expects the disturbance that it has just measured."""
    return imsynth.Tracker(imsynth.gradient_descent(0.5, 1.5), np.zeros(outputs))


def run(loop, plant, disturbance, gradient=lambda z: z):
    """z and the outputs, with time first. A run that diverges ends in NaN."""
    A, B, C, D = control.ssdata(plant)
    state = np.zeros(len(A))
    inputs = np.full((len(disturbance), *np.shape(loop.z)), np.nan)
    outputs = np.full((*inputs.shape[:-1], len(C)), np.nan)
    for k, d in enumerate(disturbance):
        inputs[k] = z = loop.z
        outputs[k] = state @ C.T + z @ D.T + d
        if not np.any(np.abs(z).max(axis=-1) < 1e9):
            break
        state = state @ A.T + z @ B.T
        loop.step(gradient(z), outputs[k])
    return inputs, outputs


def static(H):
    return control.ss([], [], [], H, True)


def rms(values):
    """Over time and the entries, for each run."""
    return np.sqrt(np.mean(values**2, axis=(0, -1)))


# The feeder

VOLTAGE, RATING, SKIP = 1.04, 0.44, 14 * DAY
COSTS = (1.0, 1.25)


def feeder_score(feeder, loop):
    """The mean violation at the highest voltage, and the mean cost."""
    violation = cost = 0
    for k in range(len(feeder.d)):
        z = loop.z
        voltages = feeder.voltages(z, k)
        loop.step(z, voltages)
        if k >= SKIP:
            violation = violation + np.maximum(voltages.max(axis=-1) - VOLTAGE, 0)
            cost = cost + np.sum(z**2, axis=-1)
    return np.array([violation, cost]) / (len(feeder.d) - SKIP)


def least_cost(feeder):
    """That of an oracle, which knows each step's loads and solves the AC problem."""
    total = 0
    for k in range(SKIP, len(feeder.d)):
        if feeder.voltages(np.zeros(8), k).max() > VOLTAGE:
            room = {"type": "ineq", "fun": lambda z, k=k: 100 * (VOLTAGE - feeder.voltages(z, k))}
            options = {"bounds": [(-RATING, RATING)] * 8, "constraints": room, "tol": 1e-12}
            total += scipy.optimize.minimize(lambda z: z @ z, np.zeros(8), **options).fun
    return total / (len(feeder.d) - SKIP)


def at_costs(scores, least):
    """The violation in 1e-6 pu at each of the costs, from runs with rising margins."""
    violations, costs = scores
    return np.interp(least * np.array(COSTS), costs, 1e6 * violations, np.inf, np.inf)


def feeder_projection(feeder, H, least, predictor=lambda: None):
    scores = []
    for margin in np.linspace(-4e-4, 1.6e-3, 6):
        tracker = SelfTuningTracker(0.9, 1.1, np.zeros(8), constraint=(-RATING, RATING))
        loop = FeedbackOptimizer(tracker, H, (None, VOLTAGE - margin), predictor=predictor())
        scores.append(feeder_score(feeder, loop))
    return at_costs(np.transpose(scores), least)


def feeder_primal_dual(feeder, H, least, dual_first):
    """The least violations over all steps, and over those that are stable whichever limits bind."""
    margins = np.linspace(-2e-3, 2.8e-3, 13)
    primal, dual, margin = grid(np.linspace(0.3, 1.95, 12), np.geomspace(1, 20, 24), margins)
    bounds = (-RATING, RATING)
    rival = PrimalDual(np.zeros(8), H, bounds, VOLTAGE - margin, primal, dual, dual_first)
    scores = feeder_score(feeder, rival).reshape(2, -1, len(margins))
    found = np.array([at_costs(each, least) for each in scores.transpose(1, 0, 2)])
    # This is Jury's condition on the mode of the largest gain, for the dual update first.
    is_safe = (primal * dual < 2 * (2 - primal))[:: len(margins), 0]
    return found.min(axis=0), found[is_safe].min(axis=0)


def feeder_rows(feeder):
    least = least_cost(feeder)

    def violations(H):
        at_once, _ = feeder_primal_dual(feeder, H, least, dual_first=False)
        boldest, safe = feeder_primal_dual(feeder, H, least, dual_first=True)
        return {
            "primal-dual, both updates at once": at_once,
            "primal-dual, dual first, with steps that are always stable": safe,
            "primal-dual, dual first, with any steps": boldest,
            "projection, no prediction": feeder_projection(
                feeder, H, least, lambda: no_prediction(14)
            ),
            "`FeedbackOptimizer`": feeder_projection(feeder, H, least),
        }

    errors = np.random.default_rng(0).uniform(0.7, 1.3, (3, 8))
    wrong = [violations(feeder.X * error) for error in errors]
    for name, right in violations(feeder.X).items():
        yield name, *(f"{x:.0f}" for x in (*right, np.mean([each[name][-1] for each in wrong])))


# Resonant plants

STEPS = np.arange(3000)


def resonant(seed, share):
    """A plant whose steady gain has the norm 1, and a tone at a share of its first resonance."""
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(0.25, 0.9, 3)
    modes = zip(frequencies, rng.uniform(0.05, 0.3, 3), strict=True)
    A = scipy.linalg.block_diag(*([[0, w], [-w, -2 * zeta * w]] for w, zeta in modes))
    plant = control.ss(A, rng.normal(size=(6, 2)), rng.normal(size=(4, 6)), 0).sample(1)
    plant = plant * (1 / np.linalg.norm(plant.dcgain(), 2))
    angles = share * frequencies.min() * STEPS[:, None] + rng.uniform(0, 2 * np.pi, 4)
    return plant, rng.normal(size=4) * np.sin(angles) + rng.normal(0, 0.3, 4)


def one_sided(y):
    return 9 * np.maximum(y, 0)


def resonant_rows():
    def cost(loop, plant, d):
        z, y = (each[len(d) // 2 :] for each in run(loop, plant, d))
        return np.mean(np.sum(z**2, axis=-1) + np.sum(one_sided(y) ** 2, axis=-1) / 9, axis=0)

    trackers = {"self-tuning": SelfTuningTracker, "gradient descent": descent}
    for eighths in (1, 3, 6):
        shares = {name: [] for name in trackers}
        for seed in range(16):
            model, d = resonant(seed, eighths / 8)
            plant = model * (0.9, 1.1)[seed % 2]
            rival = Gradient(model.dcgain(), one_sided, np.geomspace(1e-3, 0.5, 60))
            best = np.nanmin(cost(rival, plant, d))
            for name, tracker in trackers.items():
                loop = FeedbackOptimizer(tracker(1, 10, np.zeros(2)), model, None, one_sided)
                shares[name].append(cost(loop, plant, d) / best)
        spans = (f"{np.mean(s):.2f} ({min(s):.2f} to {max(s):.2f})" for s in shares.values())
        yield f"{eighths}/8", *spans, np.isnan(list(shares.values())).sum()


def wrong_model_rows():
    """Two outputs have an upper limit of 0, and z has no bounds, so that a divergence shows."""

    def violation(loop, plant, d):
        outputs = run(loop, plant, d)[1][len(d) // 2 :, ..., :2]
        return np.maximum(outputs, 0).mean(axis=(0, -1))

    def slow():
        return imsynth.Tracker(imsynth.gradient_descent(1, 99), np.zeros(4))

    cases = {
        "exact": (1, False, None),
        "plant 30% weaker": (0.7, False, None),
        "plant 10% weaker": (0.9, False, None),
        "plant 10% stronger": (1.1, False, None),
        "plant 30% stronger": (1.3, False, None),
        "plant 30% stronger, no prediction": (1.3, False, lambda: no_prediction(4)),
        "steady gain only": (1, True, None),
        "steady gain only, predictor with the step 0.02": (1, True, slow),
    }
    for name, (gain, is_static, predictor) in cases.items():
        shares = []
        for seed in range(16):
            model, d = resonant(seed, 1 / 8)
            tracker = SelfTuningTracker(0.9, 1.1, np.zeros(2))
            given = model.dcgain() if is_static else model
            loop = FeedbackOptimizer(
                tracker, given, (None, [0, 0, None, None]), None, predictor and predictor()
            )
            shares.append(violation(loop, gain * model, d) / np.maximum(d[1500:, :2], 0).mean())
        # A run that leaves ten times the violation of doing nothing is on its way to NaN.
        stable = [share for share in shares if share < 10]
        spans = (f"{pick(stable):.2f}" if stable else "" for pick in (np.median, max))
        yield name, *spans, len(shares) - len(stable)


# Equalities, and a dispatch


def equality_rows():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    hessian, G = turn * np.linspace(1, 10, 6) @ turn.T, rng.normal(size=(3, 6))
    right = rng.normal(size=3) + rng.normal(size=3) * np.sin(0.1 * STEPS[:, None] + np.arange(3))
    conditions = np.block([[hessian, G.T], [G, np.zeros((3, 3))]])
    best = np.linalg.solve(conditions, np.hstack([np.ones((len(STEPS), 6)), right]).T)[:6].T
    plant = InternalModelPlant.from_harmonics([0, 0.1])
    design = ConvexSynthesizer(1, 10, constrained=True).synthesize(plant)
    known = ConvexSynthesizer(0.7, 1.4).synthesize(plant).tracker(np.zeros(3))
    steps = grid(np.geomspace(0.01, 0.2, 30), np.geomspace(0.1, 300, 60))
    z0 = np.zeros(6)
    loops = {
        "primal-dual, dual first": PrimalDual(z0, G, FREE, 0, *steps, is_equality=True),
        "projected gradient, no prediction": FeedbackOptimizer(
            descent(1, 10, z0), G, (0, 0), predictor=no_prediction(3)
        ),
        "self-tuning tracker and predictor": FeedbackOptimizer(
            SelfTuningTracker(1, 10, z0), G, (0, 0)
        ),
        "a design for the tone, default predictor": FeedbackOptimizer(
            design.tracker(z0), G, (0, 0)
        ),
        "designs for both": FeedbackOptimizer(design.tracker(z0), G, (0, 0), predictor=known),
    }
    for name, loop in loops.items():
        z = run(loop, static(G), -right, lambda z: z @ hessian - 1)[0].reshape(len(STEPS), -1, 6)
        errors = np.linalg.norm(z - best[:, None], axis=-1)[-500:]
        yield name, f"{np.nanmin(errors.max(axis=0)):.2g}"


def dispatch_rows(feeder):
    """Five made-up generators meet the feeder's net load plus a base load, in kW."""
    slopes, prices = np.array([1, 1.5, 2, 3, 4]), np.array([0, 10, 20, 40, 60])
    bounds = (0, np.array([100, 80, 80, 60, 60]))
    load = feeder.net_load - feeder.net_load.min() + 20
    levels = np.linspace(0, 400, 40001)
    powers = np.clip((levels[:, None] - prices) / slopes, *bounds)
    best = np.array([np.interp(load, powers.sum(axis=1), each) for each in powers.T]).T
    poles = np.exp(-1 / np.array([1.5, 1, 1, 0.5, 0.5]))
    lagging = control.ss(np.diag(poles), np.diag(1 - poles), poles, 1 - poles, True)
    H, z0 = np.ones((1, 5)), np.zeros(5)
    steps = grid(np.geomspace(0.02, 0.6, 25), np.geomspace(0.1, 60, 40))
    methods = {
        "primal-dual, dual first": lambda _: PrimalDual(z0, H, bounds, 0, *steps, is_equality=True),
        "projected gradient, no prediction": lambda plant: FeedbackOptimizer(
            descent(1, 4, z0, bounds), plant, (0, 0), predictor=no_prediction(1)
        ),
        "`FeedbackOptimizer`": lambda plant: FeedbackOptimizer(
            SelfTuningTracker(1, 4, z0, constraint=bounds), plant, (0, 0)
        ),
    }
    for name, method in methods.items():
        cells = []
        for plant in (static(H), lagging):
            z, y = run(method(plant), plant, -load[:, None], lambda z: slopes * z + prices)
            errors = z.reshape(len(load), -1, 5) - best[:, None]
            imbalances = np.atleast_1d(rms(y[SKIP:]))
            tuned = np.nanargmin(imbalances)
            cells += [f"{imbalances[tuned]:.1f}", f"{rms(errors[SKIP:])[tuned]:.1f}"]
        yield name, *cells


# The example of Jakob and Iannelli (arXiv:2606.14471), with the numbers of their repository

DT = 0.05
ACADEMIC = control.ss(
    [[-1, -4, -1, 3], [1, -4, -1, -3], [-1, 4, -1, -9], [0, 0, 0, -4]],
    [[0, 1], [1, 0], [0, 0], [1, 0]],
    [[1, -1, 0, -4], [1, 0, 2, 0]],
    0,
).sample(DT)


def academic_rows():
    """The inputs are u and the disturbance. The cost is 5 (u**2 + |y|**2)."""
    plant, times = ACADEMIC[:, 0], DT * np.arange(4000)
    H, entry = ACADEMIC.dcgain().T.reshape(2, 2, 1)
    curvature = 10 + 10 * (H.T @ H).item()

    def disturbance(w):
        return control.forced_response(ACADEMIC[:, 1], times, w + 0 * times).outputs.T

    def tracker(constraint=None):
        return SelfTuningTracker(0.9 * curvature, 1.1 * curvature, [0.0], constraint=constraint)

    def pair():
        rival = Gradient(H, lambda y: 10 * y, np.geomspace(1e-4, 1, 200) / curvature)
        return rival, FeedbackOptimizer(tracker(), plant, output_gradient=lambda y: 10 * y)

    def settling(loop, plant, d, best, gradient):
        is_off = ~(np.abs(run(loop, plant, d, gradient)[0][..., 0] / best - 1) < 0.02)
        return f"{DT * np.min(len(d) - is_off[::-1].argmax(axis=0)):.1f}"

    best = -100 * (H.T @ entry).item() / curvature
    step = disturbance(10)
    yield (
        "step: time until u is within 2%",
        *(settling(loop, plant, step, best, lambda u: 10 * u) for loop in pair()),
    )
    for frequency in (0.3, 1, 3):
        d = disturbance(10 * np.sin(frequency * times))
        runs = (run(loop, plant, d, lambda u: 10 * u) for loop in pair())
        costs = (5 * (rms(u[2000:]) ** 2 + 2 * rms(y[2000:]) ** 2) for u, y in runs)
        yield f"sine of {frequency} rad/s: mean cost", *(f"{np.nanmin(c):.1f}" for c in costs)

    # Their constraint u = y[1] is a third output, with both its limits at 0.
    mix = np.array([[1, 0], [0, 1], [0, -1]])
    A, B, C, _ = control.ssdata(plant)
    wide = control.ss(A, B, mix @ C, np.array([[0], [0], [1]]), DT)
    gains, d = wide.dcgain().reshape(3, 1), disturbance(5) @ mix.T
    limits = ([None, None, 0],) * 2
    loop = FeedbackOptimizer(tracker((0.2, 1)), wide, limits, lambda y: 10 * y * [1, 1, 0])
    steps = grid(np.geomspace(1e-3, 1, 40) / curvature, np.geomspace(1e-2, 100, 40))
    rival = PrimalDual([0.2], gains[2:], (0.2, 1), 0, *steps, is_equality=True)
    step_on_equality = rival.step
    rival.step = lambda w, y: step_on_equality(w + 10 * y[:, :2] @ H, y[:, 2:])
    best = -d[-1, 2] / gains[2, 0]
    yield (
        "step with u = y₂ and 0.2 ≤ u ≤ 1: the same time",
        *(settling(each, wide, d, best, lambda u: 10 * u) for each in (rival, loop)),
    )


# The cost of a step


def speed_rows():
    """100 inputs within ±1, and 200 outputs with both limits."""
    rng = np.random.default_rng(0)
    H, phases = rng.normal(size=(200, 100)) / 10, rng.uniform(0, 2 * np.pi, 200)
    G = cvxopt.matrix(np.vstack([H, -H, np.eye(100), -np.eye(100)]))
    for size in (0.9, 1.02, 1.1, 1.25, 1.6, 3):
        tracker = SelfTuningTracker(0.9, 1.1, np.zeros(100), constraint=(-1, 1))
        loop, seconds = FeedbackOptimizer(tracker, H, (-1, 1)), []
        for k in range(100):
            z, d = loop.z, size * np.sin(0.1 * k + phases)
            outputs = H @ z + d
            start = time.perf_counter()
            loop.step(z, outputs)
            seconds.append(time.perf_counter() - start)
        room = cvxopt.matrix(np.concatenate([1 - d, 1 + d, np.ones(200)]))
        problem = cvxopt.matrix(np.eye(100)), cvxopt.matrix(np.zeros(100)), G, room
        solve = functools.partial(cvxopt.solvers.qp, *problem, options={"show_progress": False})
        expected = np.abs(H @ loop.z + loop.predictor.z)
        is_met = expected.max() < 1 + 1e-6
        binding = np.sum(expected > 1 - 1e-6) if is_met else "they cannot be met"
        ratio = f"{np.median(seconds) / timed(solve)[0]:.2f}" if is_met else ""
        yield binding, f"{1e3 * np.median(seconds):.1f}", f"{1e3 * max(seconds):.0f}", ratio


@np.errstate(all="ignore")
def main():
    warnings.simplefilter("ignore", imsynth.ImsynthWarning)
    feeder = Feeder()
    costs = [f"at {cost:g} times the least cost" for cost in COSTS]
    table("The feeder", ("method", *costs, "the same, with wrong columns"), feeder_rows(feeder))
    header = ("tone", "self-tuning", "gradient descent", "divergences")
    table("A one-sided cost behind resonant plants", header, resonant_rows())
    header = ("model", "median", "worst", "divergences")
    table("Limits behind resonant plants", header, wrong_model_rows())
    table("Three equalities", ("method", "error"), equality_rows())
    header = ("method", "imbalance", "dispatch error", "with lags: imbalance", "dispatch error")
    table("A dispatch", header, dispatch_rows(feeder))
    table("Jakob and Iannelli", ("case", "textbook", "`FeedbackOptimizer`"), academic_rows())
    header = ("limits that bind", "median step, ms", "slowest, ms", "over one QP in CVXOPT")
    table("A step for 100 inputs and 200 outputs", header, speed_rows())
