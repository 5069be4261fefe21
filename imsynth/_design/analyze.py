"""The best certified rate of a given algorithm."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import Counter

import numpy as np

from .._base import checks
from .._base.angles import describe_frequency
from .._base.checks import Array
from .._base.choices import FORMULATIONS, Formulation, Solver, Variation
from .._base.errors import DivergenceWarning, SolverError, warn
from .._base.fidelity import minimal
from .._base.progress import watched
from .._base.systems import Matrices
from .._certificate.certificate import Certificate
from .._certificate.phase import EndPoles
from .._certificate.robust import is_constrained
from .._channel.given import ChannelLike
from .._loop.loop import Algorithm, Loop
from .._model.multiplier import (
    MultiplierLike,
    ZamesFalbMultiplier,
    as_multiplier,
    reported_coefficients,
)
from .._model.plant import PlantLike, channel_of, require_dense
from .._model.variation import check_variation, choose_multiplier, settled, warn_if_narrow
from .._proof import rates as search
from .._proof.best_rate import lmi_rate, multiplier_rate, quadratic_rate
from .._proof.claim import Claim, claim_for, multiplier_of
from .._proof.lmi.availability import resolve_solver, with_solver
from .._proof.lmi_bisection import compare
from .._proof.matrix_proof import MatrixLoop, certifiable
from .._proof.robust_proof import Prover, RobustLoop, set_prover
from .results.analysis import Analysis
from .results.design import Design

# Above this order, a second attempt over a set would take too long.
_MOST_FOR_EACH_MEMBER = 200


@watched("analysis")
def analyze(
    G: Algorithm,
    mu: float | None = None,
    L: float | None = None,
    plant: PlantLike | None = None,
    multiplier: MultiplierLike | None = None,
    variation: Variation | None = None,
    *,
    channel: ChannelLike | None = None,
    solver: Solver = "auto",
    formulation: Formulation = "pick",
    tol: float = 1e-5,
    constrained: bool | None = None,
    progress: bool = True,
) -> Analysis:
    """Certify the rate of an algorithm, and check that it has a plant's internal model.

    Parameters
    ----------
    G : StateSpace, TransferFunction or Design
        A strictly proper algorithm in positive feedback: gradient descent is -step / (z - 1). A
        square one, such as an LQG, gets a `MatrixCertificate`, which always covers constraints.
        Behind a `Channel` with ``same_sample=True`` it may have feedthrough, as a PI controller
        has, and is wired to the plant as it is given.
    mu, L : float, optional
        The least and the greatest curvature. A design brings its own.
    plant : InternalModelPlant or ExosystemModel, optional
        The motion to track, and any delay or channel in the loop, or a set of them. By default the
        problem is static, or is the design's own.
    channel : Channel or control.LTI, optional
        What lies in the loop, in place of a design's own channel.
    multiplier, variation, solver, tol, progress
        As for `ConvexSynthesizer`. A design given alone brings its own lags and variation.
    formulation : {"pick", "kyp"}
        "kyp" searches with the paper's analysis LMI. The default searches in the frequency
        domain, which is equivalent and much faster.
    constrained : bool, optional
        Whether the rate must also hold under a constraint. A design for a set of channels that is
        given alone brings its own choice; otherwise the default is False.

    Returns
    -------
    Analysis
        Its rate is infinite if none was proved, and its `notes` then say why.

    See Also
    --------
    ConvexSynthesizer.synthesize : Design an algorithm for the best rate.
    tracking_error : The RMS error that an algorithm leaves on a given motion.

    References
    ----------
    L. Lessard, B. Recht and A. Packard, "Analysis and design of optimization algorithms via
    integral quadratic constraints", SIAM Journal on Optimization 26(1), 2016.

    Examples
    --------
    >>> from imsynth import ExosystemModel, analyze, gradient_descent, triple_momentum
    >>> round(analyze(triple_momentum(1, 10), 1, 10).rate, 4)
    0.6838
    >>> analyze(gradient_descent(1, 10), 1, 10, ExosystemModel.from_period(2)).missing
    (3.141592653589793,)
    """
    loop = Loop.of(G, plant, channel)
    mu, L = loop.curvatures(mu, L)
    require_dense(loop.plant, "analyze")
    checks.integer("the algorithm's order", loop.algorithm.nstates, 1, checks.MAX_ALGORITHM_ORDER)
    tol = checks.fraction("tol", tol)
    checks.choice("formulation", formulation, FORMULATIONS)
    if loop.is_matrix:
        lags = multiplier and as_multiplier(multiplier)
        if formulation == "kyp" or (lags and lags.lags):
            raise ValueError(
                "a matrix controller is certified by the circle criterion, so leave multiplier and "
                "formulation out"
            )
        check_variation(variation, None)
        return _of_matrix(loop, mu, L, tol)
    is_alone = plant is None and channel is None and multiplier is None and variation is None
    if constrained is None:
        constrained = is_alone and bool(loop.result and is_constrained(loop.result.certificate))
    if isinstance(G, Design) and is_alone and not constrained:
        multiplier = ZamesFalbMultiplier(lags=G.multiplier.lags)
        variation = G.variation
    multiplier = as_multiplier(multiplier)
    check_variation(variation, multiplier, checks.flag("constrained", constrained))
    multiplier, variation = settled(multiplier, variation, loop.plant, constrained)
    resolve_solver(solver)
    prover = set_prover(channel_of(loop.plant), mu, L, constrained)
    if prover and formulation == "kyp":
        raise ValueError("formulation='kyp' covers no set of channels; leave formulation out")
    loop, poles, notes = _without_slow_hidden_modes(loop, mu, L)
    plant = loop.plant
    chosen = multiplier is None
    multiplier = choose_multiplier(multiplier, variation, plant, L / mu, min(poles.radius, 1))
    checks.dense_period("analyze", multiplier.length, "use a shorter lag")
    missing = tuple(loop.missing(mu, plant.angles))
    algorithm = Matrices.of(loop.wired).system(loop.dt, loop.name, "w", "z")
    unrated = Analysis(algorithm, mu, L, plant, None, missing, notes)
    is_stable = poles.radius < 1 - 1e-11
    if prover:
        in_ball = _over_a_set(unrated, prover, variation, tol) if is_stable else unrated
        if not in_ball.certificate and (by_members := _for_each_member(unrated, tol)):
            return by_members
        if is_stable:
            return in_ball
    if not is_stable:
        return dataclasses.replace(unrated, notes=(*notes, _why_unstable(loop, mu, L, poles)))

    by_frequency = functools.partial(multiplier_rate, poles, multiplier, tol=tol)
    if variation == "quadratic":
        found = quadratic_rate(poles, tol)
    elif formulation == "pick":
        found = with_solver(solver, by_frequency)
    else:
        # The analysis LMI grows steeply with the longest lag, so offer only those that help.
        if chosen:
            weights = (with_solver(solver, by_frequency) or (1.0, np.zeros(0)))[1]
            multiplier = ZamesFalbMultiplier(lags=itertools.compress(multiplier.lags, weights))
        by_lmi = functools.partial(lmi_rate, loop.matrices, mu, L, poles, multiplier, tol=tol)
        found = with_solver(solver, by_lmi)
        compare(
            found[0] if found else 1.0, lambda: (with_solver(solver, by_frequency) or [1.0])[0], tol
        )
    if found is None:
        note = "the loop is stable at mu and at L, but no rate is proved for the class"
        return dataclasses.replace(unrated, notes=(*notes, note))
    certificate = _certify(unrated, *found, multiplier, variation, tol)
    warn_if_narrow(variation, multiplier_of(certificate).lags, certificate.period)
    return dataclasses.replace(unrated, certificate=certificate)


def _of_matrix(loop: Loop, mu: float, L: float, tol: float) -> Analysis:
    """A design keeps its own anti-windup. Any other controller gets that of the nominal model.

    The plant's own units for z are tried only if no rate is proved in the user's.
    """
    channel = channel_of(loop.plant)
    scalings = [loop.scaling]
    if loop.scaling.scales_inputs and not loop.matrix_certificate:
        scalings.insert(0, loop.scaling._replace(inputs=np.ones(loop.size)))
    squares = [certifiable(channel.scaled(each), loop.size) for each in scalings]
    loop, poles, notes = _without_slow_hidden_modes(loop, mu, L)
    missing = tuple(loop.missing(mu, loop.plant.angles))
    algorithm = Matrices.of(loop.wired).system(loop.dt, loop.name, "w", "z")
    unrated = Analysis(algorithm, mu, L, loop.plant, None, missing, notes)
    if poles.radius >= 1 - 1e-11:
        return dataclasses.replace(unrated, notes=(*notes, _why_unstable(loop, mu, L, poles)))
    if (own := loop.matrix_certificate) and (own.recovery.any() or loop.rate):
        nominal, recovery = Matrices.of(own.channel), own.recovery
    else:
        nominal = squares[-1].users_nominal
        recovery = np.zeros(nominal.C.shape)
    for square in squares:
        prover = MatrixLoop(_claim(unrated, 1.0, None, np.ones(1)), square, nominal, recovery)
        if (optimum := prover.best_rate(tol)) is not None:
            break
    if optimum is None:
        where = describe_frequency(prover.worst_angle(), loop.dt)
        note = (
            "the nominal loop is stable at mu and at L, but no rate is proved for the class and "
            f"the set of channels; the condition fails most at {where}"
        )
        return dataclasses.replace(unrated, notes=(*notes, note))
    if (certificate := prover.certified(optimum, tol)) is None:
        raise _defeated(optimum)
    return dataclasses.replace(unrated, certificate=certificate)


def _for_each_member(unrated: Analysis, tol: float) -> Analysis | None:
    """A matrix controller's certificate needs no ball, so it can hold where the set is too wide."""
    channel = channel_of(unrated.plant)
    if channel.channels.size > 1 or unrated.algorithm.nstates > _MOST_FOR_EACH_MEMBER:
        return None
    try:
        square = certifiable(channel, 1)
    except ValueError:
        return None
    nominal = square.nominal
    claim = _claim(unrated, 1.0, None, np.ones(1))
    prover = MatrixLoop(claim, square, nominal, np.zeros(nominal.C.shape))
    optimum = prover.best_rate(tol)
    certificate = None if optimum is None else prover.certified(optimum, tol)
    return dataclasses.replace(unrated, certificate=certificate) if certificate else None


def _over_a_set(
    unrated: Analysis, prover: Prover, variation: Variation | None, tol: float
) -> Analysis:
    """The analysis with its robust certificate, or with a note on where the condition fails."""
    loop = RobustLoop(prover, Matrices.of(Loop.of(unrated).algorithm))
    if (found := loop.best_rate(tol)) is None:
        where = describe_frequency(loop.worst_angle(), unrated.plant.dt)
        note = (
            "the nominal loop is stable at mu and at L, but no rate is proved for the set of "
            f"channels; the condition fails most at {where}"
        )
        return dataclasses.replace(unrated, notes=(*unrated.notes, note))
    ball, optimum = found
    claim = _claim(unrated, 1.0, variation, np.ones(1))
    if (certificate := loop.certified(claim, ball, optimum, tol)) is None:
        raise _defeated(optimum)
    return dataclasses.replace(unrated, certificate=certificate)


def _claim(unrated: Analysis, rate: float, variation: Variation | None, taps: Array) -> Claim:
    """The claim of a rate, and of those harmonics that the algorithm has."""
    plant = unrated.plant
    algorithm = Loop.of(unrated).algorithm
    claim = claim_for(algorithm, plant, unrated.mu, unrated.L, rate, variation, taps)
    present = Counter(plant.angles) - Counter(unrated.missing)
    return dataclasses.replace(claim, angles=tuple(present.elements()))


def _defeated(optimum: float) -> SolverError:
    return SolverError(
        f"the rate {optimum:.12g} looks feasible, but rounding defeats its certificate; "
        "give G in a better conditioned state-space form"
    )


def _certify(
    unrated: Analysis,
    optimum: float,
    weights: Array,
    multiplier: ZamesFalbMultiplier,
    variation: Variation | None,
    tol: float,
) -> Certificate:
    """Prove the least rate above the optimum that rounding allows."""

    def prove(rate: float, gap: float) -> Certificate | None:
        taps = reported_coefficients(multiplier, weights, optimum, rate)
        return _claim(unrated, rate, variation, taps).prove(taps, gap)

    attempts = search.rates_above(optimum, search.widening_gaps(optimum, tol))
    if (certificate := search.first_proved(attempts, prove)) is None:
        raise _defeated(optimum)
    search.check_accuracy(certificate.rate, optimum, tol)
    return certificate


def _without_slow_hidden_modes(
    loop: Loop, mu: float, L: float
) -> tuple[Loop, EndPoles, tuple[str, ...]]:
    """Keep the user's matrices, unless a mode that never shows in z would set the rate."""
    poles = EndPoles.of(loop.matrices, mu, L)
    given = loop.wired
    reduced = minimal(Matrices.of(given))
    if 0 < len(reduced.A) < given.nstates:
        smaller = dataclasses.replace(loop, source=reduced.system(given.dt, given.name, "w", "z"))
        faster = EndPoles.of(smaller.matrices, mu, L)
        if faster.radius < poles.radius - 1e-4 * max(1 - poles.radius, 1e-6):
            note = (
                f"hidden modes of modulus up to {poles.radius:.6g} were removed: the rate is "
                f"that of analysis.algorithm, of order {len(reduced.A)}"
            )
            return smaller, faster, (note,)
    return loop, poles, ()


def _why_unstable(loop: Loop, mu: float, L: float, poles: EndPoles) -> str:
    if EndPoles.of(loop.matrices, -mu, -L).radius < 1:
        hint = (
            "G is unstable in this loop but -G is stable: it seems to be written for the opposite "
            "feedback sign. The loop is positive, z = G w, so gradient descent is -step/(z - 1). "
            "Pass -G"
        )
        warn(hint, DivergenceWarning)
        return hint
    curvature = f"mu={mu:g}" if np.abs(poles.at_mu).max() == poles.radius else f"L={L:g}"
    return f"the loop has a pole of modulus {poles.radius:.6g} at the curvature {curvature}"
