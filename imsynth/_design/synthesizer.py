"""From mu, L and a plant to a certified design."""

import dataclasses
from collections.abc import Callable

from numpy.typing import ArrayLike

from .._base import checks
from .._base.choices import FORMULATIONS, SOLVERS, Formulation, Solver, Variation
from .._base.progress import watched
from .._channel.given import ChannelLike, DelayLike, WeightLike
from .._loop.score import Curvature, curvature_range
from .._model.multiplier import MultiplierLike, ZamesFalbMultiplier, as_multiplier
from .._model.plant import PlantLike, as_plant, plant_behind
from .._model.variation import check_variation, choose_multiplier, settled, warn_if_narrow
from .._proof.lmi.availability import Value, resolve_solver, with_solver
from .._records.record import Names, Reading
from .by_error.goal import goal_for, holding_all
from .by_error.routes import least_error
from .by_error.spectrum import MotionSpectrum
from .by_rate.frontier import Frontier, without_idle_lags
from .by_rate.quiet import fastest_under
from .by_rate.request import Request
from .results.design import Design


class ConvexSynthesizer:
    """Design certified algorithms for mu-strongly convex, L-smooth objectives.

    Parameters
    ----------
    mu, L : float
        The least and the greatest curvature, with 0 < mu < L.
    multiplier : ZamesFalbMultiplier, optional
        By default it is chosen for `variation`. Given alone, it is used as it is, and a
        `GuaranteeWarning` says so if the lags that end up in use do not cover "general".
    variation : {"general", "translation", "quadratic"}, optional
        The class of objectives f(z, theta) that the rate covers. The narrower it is, the faster the
        design. "general" lets the shape depend on theta in any way. If the exosystem has a period,
        the curvature must then repeat with that period, or the loop can diverge; with
        `constrained`, it may change at any step. "translation" lets only the optimizer move.
        "quadratic" is for a fixed Hessian.
    solver : {"auto", "mosek", "cvxopt"}
        "auto" takes MOSEK if it is licensed, and CVXOPT otherwise.
    formulation : {"pick", "kyp"}
        The small interpolation LMI, or the paper's own LMIs, which are far slower.
    constrained : bool
        Whether every design must take constraints, as in ``design.tracker(z0, constraint)``. Such a
        design's multiplier has no memory, and over a set of channels it keeps a wider
        margin.

    Notes
    -----
    A design for a set of channels uses the circle criterion, and covers the class "general" even
    if only "quadratic" was asked for.

    References
    ----------
    B. Van Scoy and G. Bianchin, "Convex synthesis of first-order methods for time-varying smooth
    strongly convex optimization", 2026.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, ExosystemModel
    >>> design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(6))
    >>> round(design.rate, 4), design.variation, design.certificate.verify()
    (0.9386, 'general', True)
    """

    def __init__(
        self,
        mu: float,
        L: float,
        multiplier: MultiplierLike | None = None,
        variation: Variation | None = None,
        solver: Solver = "auto",
        formulation: Formulation = "pick",
        *,
        constrained: bool = False,
    ) -> None:
        self.mu, self.L = checks.curvatures(mu, L)
        self.multiplier = as_multiplier(multiplier)
        self.constrained = checks.flag("constrained", constrained)
        check_variation(variation, self.multiplier, self.constrained)
        self.variation = variation
        self.solver = checks.choice("solver", solver, SOLVERS)
        self.formulation = checks.choice("formulation", formulation, FORMULATIONS)

    @watched("synthesis")
    def synthesize(
        self,
        plant: PlantLike,
        rate: float | None = None,
        tol: float = 1e-5,
        max_noise_gain: float | None = None,
        *,
        progress: bool = True,
    ) -> Design:
        """Return a design whose certificate has been verified.

        Parameters
        ----------
        plant : InternalModelPlant or ExosystemModel
            An exosystem stands for the plant with all its harmonics.
        rate : float, optional
            Design for this rate rather than the best. A slower design is gentler on noise.
        tol : float
            How far above the optimum the rate may be. Near rate 1 the bound tightens to
            ``100 * tol * (1 - rate)``.
        max_noise_gain : float, optional
            Return the fastest design found whose `noise_gain` is at most this.
        progress : bool
            Whether to show progress once the search has taken two seconds.

        Returns
        -------
        Design

        Raises
        ------
        InfeasibleError
            If the rate or the noise gain cannot be reached. The message names the best.
        SolverError
            If the solver is missing or unlicensed, or the numerics break down.
        """
        if rate is not None and max_noise_gain is not None:
            raise ValueError("give rate or max_noise_gain, not both")
        rate = None if rate is None else checks.fraction("rate", rate)
        limit = (
            None if max_noise_gain is None else checks.positive("max_noise_gain", max_noise_gain)
        )

        def choose(frontier: Frontier) -> Design:
            if rate is not None:
                return frontier.quietest(rate) if self.multiplier is None else frontier.at(rate)
            if limit is not None:
                return fastest_under(limit, frontier.fastest(), frontier.quietest, tol)
            return frontier.optimal()

        design = on_frontier(self, plant, choose, tol)
        warn_if_narrow(self.variation, design.multiplier.lags, design.certificate.period)
        return design

    @watched("least error")
    def minimize_error(
        self,
        motion: MotionSpectrum | ArrayLike,
        plant: PlantLike | None = None,
        curvature: Curvature | None = None,
        noise: float = 0.0,
        rate: float | None = None,
        max_sensitivity: float | None = None,
        *,
        max_order: int | None = None,
        delay: DelayLike = 0,
        channel: ChannelLike | None = None,
        uncertainty: WeightLike | None = None,
        time: Names = "auto",
        columns: Names = None,
        screen: bool = True,
        progress: bool = True,
    ) -> Design:
        """Return the design of least RMS error found, with a verified rate for the whole class.

        Its certificate is the circle criterion, so the curvature may change at any step. With
        ``variation="quadratic"`` it is for a fixed Hessian. It needs no solver.

        Parameters
        ----------
        motion : MotionSpectrum or array_like
            The spectrum of the optimizer, or a record of it for `MotionSpectrum.from_data`.
        plant : InternalModelPlant or ExosystemModel, optional
            The internal model, the delay and the channel. By default, a constant.
        curvature : float or (float, float), optional
            The curvatures at which the RMS error is minimized. By default it is the worst from mu
            to L. The certificate covers that whole range regardless.
        noise : float
            The RMS of white noise on the gradient, ahead of any channel.
        rate : float, optional
            The slowest rate allowed.
        max_sensitivity : float, optional
            A cap on `Design.peak_sensitivity`. By default it is 3, and is raised if the plant or
            another limit rules that out. Pass ``math.inf`` for no cap.
        max_order : int, optional
            The most states that the algorithm may have, those of the internal model included.
        delay, channel, uncertainty
            As for `InternalModelPlant`, in place of a plant that has them. Over a set of channels
            the error and the peak sensitivity are the worst of its members.
        time, columns, screen
            How to read a record, as for `MotionSpectrum.from_data`.
        progress : bool
            Whether to show progress once the search has taken two seconds.

        Returns
        -------
        Design
            Behind a channel, its `expected_error` is that of the motion as it was given. So a
            record from `motion_from_log` gives the error that the sensor sees.

        Raises
        ------
        InfeasibleError
            If no design was found that meets the limits, or if a set of channels is too wide. The
            message then names the frequency.

        Warns
        -----
        SearchWarning
            If the search failed, and a simpler design that meets the limits is returned.

        Examples
        --------
        >>> from imsynth import ConvexSynthesizer, MotionSpectrum, gradient_descent, tracking_error
        >>> tone = MotionSpectrum.from_tones([0.3], amplitudes=[1], widths=[0.002])
        >>> design = ConvexSynthesizer(1, 10).minimize_error(tone)
        >>> design.expected_error < tracking_error(gradient_descent(1, 10), tone, 1, 10) / 5
        True
        """
        if self.multiplier and self.multiplier.lags and self.multiplier.coefficients is not None:
            raise ValueError("minimize_error uses no lags, so it cannot keep fixed coefficients")
        plant = plant_behind(
            plant,
            delay,
            channel,
            uncertainty,
            motion.dt if isinstance(motion, MotionSpectrum) else True,
        )
        _, variation = settled(self.multiplier, self.variation, plant, self.constrained)
        limits = (rate, max_sensitivity, self.constrained, max_order)
        reading = Reading(time, columns, screen)
        goal = goal_for(self.mu, self.L, motion, plant, curvature, noise, *limits, reading)
        solver = resolve_solver(self.solver)
        certificate, error, notes = least_error(goal, self.mu, self.L, variation or "general")
        ends = (self.mu, self.L) if curvature is None else curvature_range(curvature)
        if goal.read_as:
            notes = (*notes, f"the record was read with {goal.read_as}")
        return Design(certificate, holding_all(goal), solver, self.formulation, error, ends, notes)

    def __repr__(self) -> str:
        return (
            f"ConvexSynthesizer(mu={self.mu:g}, L={self.L:g}, multiplier={self.multiplier!r}, "
            f"variation={self.variation!r}, solver={self.solver!r}, "
            f"formulation={self.formulation!r}{', constrained=True' * self.constrained})"
        )


def on_frontier(
    synthesizer: ConvexSynthesizer,
    plant: PlantLike,
    job: Callable[[Frontier], Value],
    tol: float = 1e-5,
) -> Value:
    """Settle the defaults, search for the best rate, and let `job` take the designs it wants."""
    plant = as_plant(plant)
    tol = checks.fraction("tol", tol)
    mu = synthesizer.mu
    L = synthesizer.L
    constrained = synthesizer.constrained
    given, variation = settled(synthesizer.multiplier, synthesizer.variation, plant, constrained)
    multiplier = choose_multiplier(given, variation, plant, L / mu)

    def run(solver: Solver) -> Value:
        request = Request(
            plant, mu, L, multiplier, variation == "quadratic", solver, tol, constrained
        )
        if given is None:
            chosen = without_idle_lags(request, variation)
            if synthesizer.formulation == "pick":
                return job(chosen)
            # The paper's LMIs grow steeply with the longest lag, so offer only those that help.
            useful = ZamesFalbMultiplier(lags=chosen.fastest().multiplier.lags)
            request = dataclasses.replace(request, multiplier=useful)
        return job(Frontier(request, variation, synthesizer.formulation))

    return with_solver(synthesizer.solver, run)
