"""What a summary claims, checked on the true loops. It reads a design's public interface only."""

import itertools
import math

import numpy as np

from imsynth import RobustCertificate

from .true_loops import System, alike, feedback, lag, parallel, realized, series, static

# The eigenvalues of a loop with nearly repeated poles are no more accurate than this.
_ROUNDING = 1e-6
# A figure of merit is found on a grid of frequencies and curvatures, here and in the package.
_GRID_ERROR = 0.02
# They are the midpoints of equal intervals, so that a mean over them is an integral.
_POINTS = np.exp(1j * math.pi * (np.arange(1200) + 0.5) / 1200)
_MOST_SPEEDS = 4


def _system(algorithm, size):
    return alike(System(algorithm.A, algorithm.B, algorithm.C, algorithm.D), size)


def _orthogonal(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.choice([-1, 1], size)


def _hessians(case, rng):
    hessians = [h * np.eye(case.size) for h in np.geomspace(case.mu, case.L, 4)]
    turns = [_orthogonal(rng, case.size) for _ in range(2 * (case.size > 1))]
    return hessians + [turn * [case.mu, case.L] @ turn.T for turn in turns]


def slowest_pole(algorithm, channel, hessians):
    """The modulus of the slowest pole, with the Hessian between z and the channel."""
    return max(feedback(series(channel, algorithm), static(-H)).radius for H in hessians)


def _deltas(circle, size, rng):
    """Systems whose gain is 1 all round this circle, and whose poles lie inside it."""
    scalars = [("1", static(1.0))]
    scalars += [(f"a delay of {n}", series(lag(n), static(circle**n))) for n in (1, 2, 5)]
    scalars += [
        (f"an all-pass with a pole at {a * circle:.3g}", realized([-a, circle], [1, -a * circle]))
        for a in (-0.6, 0.6, 0.95)
    ]
    for name, scalar in scalars:
        yield name, scalar
        yield f"minus {name}", series(scalar, static(-1.0))
        if size > 1:
            yield f"{name}, turned", series(alike(scalar, size), static(_orthogonal(rng, size)))


def _named(index, delay):
    return f"plant {index} at the delay {np.round(delay, 3).tolist()}"


def _covered(case, rate, rng):
    """Each channel that the summary covers: its name, the channel, and the bound on its poles."""
    members = []
    for (index, plant), delay in itertools.product(enumerate(case.plants), case.delays(True)):
        members.append(case.truth(plant, delay))
        yield _named(index, delay), members[-1], rate
    for _ in range(4 * (len(members) > 1)):
        chosen = rng.choice(len(members), min(len(members), 3), replace=False)
        shares = rng.dirichlet(np.ones(len(chosen)))
        parts = (
            series(members[index], static(share * np.eye(case.size)))
            for index, share in zip(chosen, shares, strict=True)
        )
        yield "a mixture", parallel(*parts), rate
    if case.weight is None:
        return
    delays = case.delays(True)
    delays = delays if len(delays) <= 3 else [delays[0], rng.choice(delays[1:-1]), delays[-1]]
    for (index, plant), delay in itertools.product(enumerate(case.plants), delays):
        where = _named(index, delay)
        for circle in sorted({rate, 1.0}):
            for name, delta in _deltas(circle, case.size, rng):
                yield f"{where}, where Delta is {name}", case.truth(plant, delay, delta), circle


def _rate_flaw(case, algorithm, rate, rng):
    """A summary claims no rate for a measured response, but only that the loop is stable."""
    hessians = _hessians(case, rng)
    for name, channel, bound in _covered(case, 1.0 if case.options.is_measured else rate, rng):
        pole = slowest_pole(algorithm, channel, hessians)
        if pole >= min(bound + _ROUNDING, 1):
            fault = "unstable" if pole >= 1 else "slower than certified"
            return fault, f"the rate is {rate:.6f}, but a pole lies at {pole:.6f} behind {name}"
    return None


def _ball_flaw(case, certificate):
    """The weight must cover every delay of a range, whether or not the design is hurt by one."""
    if not isinstance(certificate, RobustCertificate):
        return None
    centres = certificate.channel(_POINTS)[:, None, None] * np.eye(case.size)
    radii = np.abs(certificate.weight(_POINTS))
    # A strictly proper algorithm that acts in the same sample sees the channel a step sooner.
    advance = _POINTS[:, None, None] ** (
        case.options.same_sample and not certificate.algorithm.D.any()
    )
    for (index, plant), delay in itertools.product(enumerate(case.plants), case.delays(True)):
        values = advance * case.truth(plant, delay).at(_POINTS)
        share = np.max(np.linalg.norm(values - centres, 2, axis=(1, 2)) / radii)
        if share > 1 + _GRID_ERROR:
            return (
                "outside the ball",
                f"{_named(index, delay)} lies at {share:.3g} times the weight",
            )
    return None


def _step_flaw(case, tracker, algorithm, rng):
    """`step` returns the z of this sample with `same_sample`, and otherwise that of the next."""
    gradients = rng.normal(size=(9, case.size))
    expected = algorithm.response(gradients)
    expected = expected[:-1] if case.options.same_sample else expected[1:]
    gap = np.abs([tracker.step(each) for each in gradients[:-1]] - expected).max()
    if gap > _ROUNDING * np.abs(expected).max():
        return "the tracker is not the algorithm", f"its z is off by {gap:.3g}"
    return None


def _figures(case, algorithm, channels):
    """The worst error, peak sensitivity and inverse disk margin over these channels."""
    gains = algorithm.at(_POINTS)
    motion = alike(case.motion, case.size).at(_POINTS)
    unit = np.eye(case.size)
    figures = []
    for values in (channel.at(_POINTS) for channel in channels):
        for curvature in np.geomspace(case.mu, case.L, 3 + round(4 * math.log(case.L / case.mu))):
            sides = np.linalg.inv(unit - curvature * np.array([values @ gains, gains @ values]))
            error = math.sqrt(case.size * np.mean(np.abs(sides[0] @ motion) ** 2))
            peaks = np.linalg.norm([sides, sides - unit / 2], 2, axis=(-2, -1))
            figures.append([error, *peaks.max(axis=(1, 2))])
    return np.max(figures, axis=0)


def _figure_flaw(case, design, algorithm):
    """The figures are the worst of the members, which include the ends and the whole steps."""
    channels = [case.truth(*each) for each in itertools.product(case.plants, case.delays(False))]
    margins = design.margins
    error, peak, inverse_disk = _figures(case, algorithm, channels)
    claims = {
        "expected error": (design.expected_error or math.inf, error),
        "peak sensitivity": (design.peak_sensitivity, peak),
    }
    if case.size == 1:
        claims["inverse of the disk margin"] = 1 / margins.disk, inverse_disk
    for name, (claimed, true) in claims.items():
        if true > claimed * (1 + _GRID_ERROR):
            return "false figure", f"the {name} is {true:.4g}, and not {claimed:.4g}"
    inside = 1 - _GRID_ERROR
    curvatures = case.L * min(margins.gain, 1e3) ** inside
    curvatures = curvatures, case.mu / min(margins.gain_reduction, 1e3) ** inside
    late = alike(lag(int(min(inside * margins.delay, 20))), case.size)
    unit = np.eye(case.size)
    for channel in channels:
        if slowest_pole(algorithm, channel, [h * unit for h in curvatures]) >= 1:
            return "false figure", f"the loop is unstable within the gain margins of {margins}"
        if slowest_pole(algorithm, series(channel, late), [case.mu * unit, case.L * unit]) >= 1:
            return "false figure", f"the loop is unstable within the delay margin of {margins}"
    return None


def _schedule_flaw(case, schedule, rng):
    certificates = schedule.certificates
    for speed in rng.permutation(list(certificates))[:_MOST_SPEEDS]:
        if not certificates[speed].verify():
            return "false certificate", f"at the speed {speed:.4g}"
        algorithm = _system(schedule.frozen(speed), case.size)
        if found := _rate_flaw(case, algorithm, certificates[speed].rate, rng):
            return found[0], f"at the speed {speed:.4g}, {found[1]}"
    # A faded order is first held, which `frozen` leaves out.
    if schedule.fades:
        return None
    return _step_flaw(case, schedule, _system(schedule.frozen(), case.size), rng)


def flaw(case, design, rng):
    """The first claim that is false of the true plants, as its kind and the details, or None."""
    if case.options.design == "schedule":
        return _schedule_flaw(case, design, rng)
    if not design.certificate.verify():
        return "false certificate", repr(design)
    algorithm = _system(design.algorithm, case.size)
    found = _rate_flaw(case, algorithm, design.rate, rng)
    found = found or _ball_flaw(case, design.certificate)
    found = found or _step_flaw(case, design.tracker(np.zeros(case.size)), algorithm, rng)
    # The figures of a measured response are those of the model that was fitted to it.
    if found or case.options.is_measured:
        return found
    return _figure_flaw(case, design, algorithm)
