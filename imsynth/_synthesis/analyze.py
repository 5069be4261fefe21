"""The best certified rate of a given algorithm."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import FORMULATIONS, Array, Formulation, Solver, Variation
from .._base.errors import DivergenceWarning, SolverError, warn
from .._base.fidelity import minimal
from .._base.progress import watched
from .._base.systems import Matrices
from .._certificate.certificate import open_loop_of
from .._certificate.quadratic import EndPoles
from .._certificate.robust import is_constrained
from .._channel.channel import ChannelLike
from .._channel.square import SquareChannel
from .._loop.loop import Algorithm, Loop
from .._model.multiplier import (
    MultiplierLike,
    ZamesFalbMultiplier,
    as_multiplier,
    check_variation,
    choose_multiplier,
    settled,
    warn_if_narrow,
)
from .._model.plant import PlantLike, channel_of, require_dense
from .._proof.exact_proof import ExactProver, RateAndWeights
from .._proof.matrix_proof import MatrixProver, certifiable
from .._proof.prover import Claim, Prover, claim_for, multiplier_of
from .._proof.rates import check_accuracy
from .._proof.robust_proof import RobustProver, robust_criterion
from .._results.design import Design
from .._results.result import Analysis
from .paper_lmis import analysis_problem, bisect_lmi, check_size, compare, pruned_by_lmi
from .solvers import margin_problem, maximize, resolve_solver, weighted_sum, with_solver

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
    criterion = robust_criterion(channel_of(loop.plant), mu, L, constrained)
    if criterion and formulation == "kyp":
        raise ValueError("formulation='kyp' covers no set of channels; leave formulation out")

    case = _Unproved.of(loop, mu, L)
    is_default = multiplier is None
    slowest = min(case.poles.radius, 1)
    multiplier = choose_multiplier(multiplier, variation, loop.plant, L / mu, slowest)
    checks.dense_period("analyze", multiplier.length, "use a shorter lag")
    claim = case.claim(variation)
    if criterion:
        analysis = case.rated([RobustProver(claim, criterion)], tol)
        return analysis if analysis.certificate else _by_each_member(case, tol) or analysis

    def behind_exact_channel(solver: Solver) -> Analysis:
        weights = functools.partial(_best_weights, solver)
        prover = ExactProver(claim, case.poles, multiplier, weights, may_narrow=variation is None)
        if formulation == "kyp" and variation != "quadratic" and case.is_stable:
            prover = _LMIProver(prover, solver, is_default, tol)
        return case.rated([prover], tol)

    analysis = with_solver(solver, behind_exact_channel)
    if certificate := analysis.certificate:
        warn_if_narrow(variation, multiplier_of(certificate).lags, certificate.period)
    return analysis


def _best_weights(solver: Solver, rows: Array) -> tuple[float, Array]:
    block, unknowns = weighted_sum(list(rows.T[:, :, None]))
    outcome = maximize(margin_problem([block], unknowns), solver)
    return outcome.margin, outcome.weights


class _LMIProver(ExactProver):
    """It searches with the paper's analysis LMI, and warns if that stops short of the optimum."""

    def __init__(self, usual: ExactProver, solver: Solver, may_drop_lags: bool, tol: float) -> None:
        super().__init__(**vars(usual))
        self._solver = solver
        if may_drop_lags:
            # The LMI grows steeply with the longest lag, so offer only those that help.
            found = usual.search(tol)
            useful = itertools.compress(usual.multiplier.lags, found[1]) if found else ()
            self.multiplier = ZamesFalbMultiplier(lags=useful)

    def search(self, tol: float) -> RateAndWeights:
        mu = self.claim.mu
        loop = open_loop_of(self.claim)
        check_size(len(loop.A) + self.multiplier.length)
        in_units_of_mu = loop._replace(B=mu * loop.B)
        build = functools.partial(analysis_problem, in_units_of_mu, 1, self.claim.L / mu)
        lower = self.floor(tol)
        found = bisect_lmi(build, self.multiplier, (lower, lower), self._solver, tol)
        if found and self.multiplier.coefficients is None:
            found = pruned_by_lmi(build, self.multiplier.lags, *found, self._solver, tol)

        def by_frequency() -> float:
            reference = ExactProver.search(self, tol)
            return reference[0] if reference else 1.0

        compare(found[0] if found else 1.0, by_frequency, tol)
        return found


class _Unproved(NamedTuple):
    """A loop with its closed-loop poles, and its analysis as far as that needs no proof."""

    loop: Loop
    poles: EndPoles
    unrated: Analysis

    @classmethod
    def of(cls, loop: Loop, mu: float, L: float) -> _Unproved:
        loop, poles, notes = _without_slow_hidden_modes(loop, mu, L)
        missing = tuple(loop.missing(mu, loop.plant.angles))
        algorithm = Matrices.of(loop.wired).system(loop.dt, loop.name, "w", "z")
        return cls(loop, poles, Analysis(algorithm, mu, L, loop.plant, None, missing, notes))

    @property
    def is_stable(self) -> bool:
        return self.poles.radius < 1 - 1e-11

    def claim(self, variation: Variation | None = None) -> Claim:
        """The claim of some rate, and of those harmonics that the algorithm has."""
        unrated = self.unrated
        algorithm = Loop.of(unrated).algorithm
        claim = claim_for(algorithm, unrated.plant, unrated.mu, unrated.L, 1.0, variation)
        present = Counter(unrated.plant.angles) - Counter(unrated.missing)
        return dataclasses.replace(claim, angles=tuple(present.elements()))

    def rated(self, provers: Iterable[Prover], tol: float) -> Analysis:
        """With the certificate of the first prover that finds a rate, or else with a note."""
        unrated = self.unrated
        if not self.is_stable:
            return self._noting(_why_unstable(self.loop, unrated.mu, unrated.L, self.poles))
        for prover in provers:
            if optimum := prover.optimum(tol):
                break
        else:
            return self._noting(prover.why_no_rate(self.loop.dt))
        if (certificate := optimum.certificate()) is None:
            raise SolverError(
                f"the rate {optimum.rate:.12g} looks feasible, but rounding defeats its "
                "certificate; give G in a better conditioned state-space form"
            )
        # Over a set the weight and the scales are only fitted, so no optimum is known.
        if isinstance(prover, ExactProver):
            check_accuracy(certificate.rate, optimum.rate, tol)
        return dataclasses.replace(unrated, certificate=certificate)

    def _noting(self, note: str) -> Analysis:
        return dataclasses.replace(self.unrated, notes=(*self.unrated.notes, note))


def _of_matrix(loop: Loop, mu: float, L: float, tol: float) -> Analysis:
    """A design keeps its own anti-windup. Any other controller gets that of the nominal model.

    The plant's own units for z are tried only if no rate is proved in the user's.
    """
    channel = channel_of(loop.plant)
    scalings = [loop.scaling]
    if loop.scaling.scales_inputs and not loop.matrix_certificate:
        scalings.insert(0, loop.scaling._replace(inputs=np.ones(loop.size)))
    squares = [certifiable(channel.scaled(each), loop.size) for each in scalings]
    case = _Unproved.of(loop, mu, L)
    own = case.loop.matrix_certificate

    def prover(square: SquareChannel) -> Prover:
        if own and (own.recovery.any() or case.loop.rate):
            return MatrixProver(case.claim(), square, Matrices.of(own.channel), own.recovery)
        return MatrixProver(case.claim(), square, squares[-1].users_nominal)

    return case.rated(map(prover, squares), tol)


def _by_each_member(case: _Unproved, tol: float) -> Analysis | None:
    """A matrix controller's certificate needs no weight, so it can hold where a set is too wide."""
    channel = channel_of(case.loop.plant)
    if channel.channels.size > 1 or case.unrated.algorithm.nstates > _MOST_FOR_EACH_MEMBER:
        return None
    try:
        square = certifiable(channel, 1)
    except ValueError:
        return None
    certificate = MatrixProver(case.claim(), square, square.nominal).certified(tol)
    return dataclasses.replace(case.unrated, certificate=certificate) if certificate else None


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
