"""Checks of a design whose bounds and objectives share no code with the package."""

import mpmath
import numpy as np

import imsynth


def bounds_hold(design):
    """The rate lies above the quadratic optimum and, without delay, below the static one."""
    kappa, n = design.L / design.mu, design.plant.order
    lower = ((np.sqrt(kappa) - 1) / (np.sqrt(kappa) + 1)) ** (1 / n)
    upper = lower if design.variation == "quadratic" else ((kappa - 1) / (kappa + 1)) ** (1 / n)
    if design.plant.delay or design.plant.channel is not None:
        return lower <= design.rate < 1
    return lower <= design.rate <= upper + min(1e-5, 0.1 * (1 - upper))


def meets_goal(
    design, motion, curvature=None, noise=0, rate=1, max_sensitivity=None, max_order=np.inf
):
    """The limits hold, and the expected error and move are those of plain sums over frequency."""
    G, shaping = design.open_loop, motion.system
    curvatures = np.geomspace(design.mu, design.L, 17)
    poles = [np.linalg.eigvals(G.A + h * G.B @ G.C) for h in curvatures[::4]]
    poles = np.concatenate([*poles, [p for p in shaping.poles() if abs(p) < 1 - 1e-7]])
    spreads = np.outer(1 - np.abs(poles), np.sinh(np.linspace(-7, 7, 41)))
    edges = np.append(np.abs(np.angle(poles))[:, None] + spreads, np.linspace(0, np.pi, 500))
    edges = np.unique(np.clip(edges, 0, np.pi).round(6))[:: 1 + len(poles) // 150]
    # The command can have most of its power in a channel's stop band, near the Nyquist frequency.
    edges = np.union1d(edges, np.pi - np.geomspace(1e-5, 1, 500))
    angles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / np.pi
    loop = G(np.exp(1j * angles))
    peak = np.abs(1 / (1 - curvatures[:, None] * loop)).max()
    counted = np.reshape(curvature or curvatures, (-1, 1))
    S = 1 / (1 - counted * loop)
    density = np.sum(np.abs(shaping(np.exp(1j * angles), squeeze=False)[0]) ** 2, axis=0)
    error = np.sqrt(np.max(np.abs(S) ** 2 * (density + np.abs(noise * loop) ** 2) @ widths))
    # Behind a plant, the disturbance keeps its size whatever the plant's gain.
    unit = counted if design.plant.channel is None else np.sqrt(counted.min() * counted.max())
    followed = np.abs(unit * design.algorithm(np.exp(1j * angles))) ** 2 * density
    changes = np.abs(S * 2 * np.sin(angles / 2)) ** 2 * (followed + np.abs(noise * loop) ** 2)
    move = np.sqrt(np.max(changes @ widths))
    # The sum leaves out the move of a pure tone, or of a drift that grows.
    undamped = [pole for pole in shaping.poles() if abs(pole) > 1 - 1e-7]
    is_whole = len(undamped) < 2
    cap = max_sensitivity or (np.inf if any("raised" in note for note in design.notes) else 3)
    agrees = abs(error - design.expected_error) <= 0.03 * error or not error
    return (
        design.rate <= rate
        and design.order <= max_order
        and peak <= design.peak_sensitivity * (1 + 1e-6) <= cap * 1.00001
        and agrees
        and 0.97 * move <= design.expected_move <= (1.03 * move if is_whole else np.inf)
    )


def exact_lmi_holds(design):
    """Rebuild the paper's analysis LMI from the returned matrices in 80-digit arithmetic."""
    certificate, G = design.certificate, design.open_loop
    with mpmath.workdps(80):
        exact = np.vectorize(mpmath.mpf, otypes=[object])
        A, B, C, X, taps = map(exact, (G.A, G.B, G.C, certificate.X, certificate.coefficients))
        mu, L, rho = map(mpmath.mpf, (design.mu, design.L, design.rate))
        length, n = len(taps) - 1, len(X)
        signals = exact(np.eye(n + 1))
        T = exact(np.eye(n) if certificate.transform is None else certificate.transform)
        past, x, q = signals[:length], signals[length:n], signals[n:]
        z = C @ x
        w = q + z * mu
        history = np.vstack([past, z * L - w])
        r = taps[None, ::-1] @ history
        after = np.vstack([history[1:], (A @ x + B @ w) / rho])
        X = T.T @ X @ T
        change = after.T @ X @ after + q.T @ r + r.T @ q
        change[:n, :n] -= X
        admissible = sum(tap / rho**j for j, tap in enumerate(taps)) >= 0 >= max([0, *taps[1:]])
        return admissible and _is_positive(X) and _is_positive(-change)


def _is_positive(matrix):
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[1:, 1:] - matrix[1:, :1] @ matrix[:1, 1:] / matrix[0, 0]
    return not len(matrix)


def attack(design, rng, steps, runs=24):
    """Run the loop on the nastiest objectives of its class, with the optimizer at 0.

    The gradients are piecewise linear, with slope mu or L between kinks at every scale. Where the
    class allows it, the slopes also switch in time. Returns the states, z and w, time first.
    """
    mu, L, G = design.mu, design.L, design.open_loop
    kinks = np.geomspace(1e-20, 1e4, 24)
    kinks = np.concatenate([[-np.inf], -kinks[::-1], [0], kinks, [np.inf]])[:, None]
    phases = 1
    if design.variation == "general":
        phases = design.plant.exosystem.period if design.multiplier.lags else 60
    slopes = rng.integers(0, 2, (phases, len(kinks) - 1, runs)).astype(float)
    slopes[:, :, : runs // 2] = np.where(kinks[1:] > 0, slopes[:, :1], slopes[:, 1:2])[
        ..., : runs // 2
    ]
    for run, period in enumerate((1, 2, 3, 4, 5, 6)):
        slopes[:, :, run] = (np.arange(phases) % period < period / 2)[:, None]
    slopes[:, :, 6] = 0
    if design.variation == "quadratic":
        slopes[:] = (np.geomspace(mu, L, runs) - mu) / (L - mu)
    x, path = np.zeros((G.nstates, runs)), []
    for _ in range(G.nstates + 2):
        x = (G.A + mu * G.B @ G.C) @ x + mu * G.B * rng.normal(size=runs)
    for k in range(steps):
        z = G.C[0] @ x
        pieces = np.clip(z, kinks[:-1], kinks[1:]) - np.clip(0, kinks[:-1], kinks[1:])
        w = mu * z + (L - mu) * (slopes[k % phases] * pieces).sum(axis=0)
        path.append((x, z, w))
        x = G.A @ x + G.B * w
    return tuple(map(np.array, zip(*path, strict=True)))


def survives_attack(design, rng):
    """No run is slower than the certificate.

    The certificate's storage, over rate**(2k), must never exceed its first value. Where twenty
    decades fit in 3,000 steps, the error over rate**k must also have stopped growing.
    """
    long = design.steps_per_decade <= 150
    steps = max(40, round(20 * design.steps_per_decade)) if long else 400
    states, z, w = attack(design, rng, steps)
    weights = design.rate ** -np.arange(steps, dtype=float)[:, None]
    errors, late = np.abs(z) * weights, 3 * steps // 4
    if design.variation == "quadratic":
        # The poles at mu and L are double, so the error there is k times a rate just below this.
        errors /= np.arange(1, steps + 1)[:, None]
    if long and np.any(errors[late:].max(axis=0) > 2 * errors[:late].max(axis=0)):
        return False
    certificate = design.certificate
    if design.variation == "quadratic":
        G, curvatures = design.open_loop, np.geomspace(design.mu, design.L, 25)
        return all(
            abs(np.linalg.eigvals(G.A + h * G.B @ G.C)).max() < design.rate for h in curvatures
        )
    length = len(certificate.coefficients) - 1
    p = np.pad((design.L * z - w) * weights, ((length, 0), (0, 0)))
    past = np.array([p[k : k + length] for k in range(steps)])
    full = np.concatenate([past, states * weights[:, None]], axis=1)
    if certificate.transform is not None:
        full = certificate.transform @ full
    storage = np.sum(full * (certificate.X @ full), axis=1)
    return bool(np.all(storage <= storage[0] * (1 + 1e-6)))


def survives_constrained_attack(design, rng, steps=300):
    """Under a box, a ball or an l1 term, the error stays within the certificate's own bound.

    The Hessian turns at each step, with eigenvalues mu and L. The optimizer is placed where the
    algorithm's output must go to 0, which keeps rounding out of the way.
    """
    mu, L, G, certificate = design.mu, design.L, design.open_loop, design.certificate
    centre, m = 2 * rng.normal(size=3), (mu + L) / 2
    prox = [
        lambda v, step: np.clip(v, centre - 1, centre + 1),
        lambda v, step: centre + (v - centre) / max(1, np.linalg.norm(v - centre)),
        lambda v, step: v - np.clip(v - centre, -m * step, m * step),
    ][rng.integers(3)]
    best, start = prox(np.zeros(3), 1 / m), 10 * rng.normal(size=3)

    def gradient(z, k):
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        return m * best + turn * rng.choice([mu, L], 3) @ turn.T @ (z - best)

    run = imsynth.tracking_response(design, gradient, start, steps, lambda k: best, constraint=prox)
    T = np.eye(G.nstates) if certificate.transform is None else certificate.transform
    rest = T[:, : design.order] @ design.tracker(1.0).state
    output = np.linalg.solve(T.T, G.C[0])
    gain = np.sqrt(rest @ certificate.X @ rest * (output @ np.linalg.solve(certificate.X, output)))
    bound = gain * (np.linalg.norm(start) * design.rate ** np.arange(steps) * (1 + 1e-6) + 1e-9)
    return bool(np.all(run.errors <= bound))
