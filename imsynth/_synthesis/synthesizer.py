"""From mu, L and a plant to a certified design."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Literal

from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import (
    FORMULATIONS,
    SOLVERS,
    AntiWindup,
    Formulation,
    Place,
    Solver,
    Structure,
    Variation,
)
from .._base.errors import SolverError
from .._base.progress import watched
from .._base.systems import Matrices
from .._channel.building import WeightLike
from .._channel.channel import ChannelLike, DelayLike
from .._loop.loop_response import Noise
from .._model.multiplier import (
    MultiplierLike,
    ZamesFalbMultiplier,
    as_multiplier,
    check_variation,
    choose_multiplier,
    settled,
    warn_if_narrow,
)
from .._model.plant import (
    InternalModelPlant,
    PlantLike,
    as_plant,
    channel_of,
    check_measured_band,
    plant_behind,
)
from .._motion.score import Curvature, curvature_range
from .._motion.spectrum import MotionSpectrum, as_spectrum, in_plants_order
from .._proof.rates import slowed
from .._records.record import Names, Reading
from .._results.design import Design
from .._search.driver import Found, Judge, NothingFound
from .._search.error_problem import ErrorProblem, MatrixProblem, refusal
from .._search.goal import Options, full_plant, goal_for
from .._search.matrix_condition import warn_if_unlike
from .frontier import Frontier, fastest_under, without_idle_lags
from .request import Request
from .solvers import Value, resolve_solver, with_solver

# A search by error that starts from a design by rate gets one that takes e to this power times the
# least number of steps. The fastest design is at the edge of its condition, and could not move.
_SLOWER_START = 0.3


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
        channel: ChannelLike | None = None,
        progress: bool = True,
    ) -> Design:
        """Return a design whose certificate has been verified.

        Parameters
        ----------
        plant : InternalModelPlant or ExosystemModel
            An exosystem stands for the plant with all its harmonics.
        rate : float, optional
            Design for this rate rather than the best. A slower design is gentler on noise. For a
            constant or a period it is the Robust Accelerated Method of Van Scoy and Lessard, or a
            quieter one, unless `constrained`, the multiplier or the formulation rules that out.
        tol : float
            How far above the optimum the rate may be. Near rate 1 the bound tightens to
            ``100 * tol * (1 - rate)``.
        max_noise_gain : float, optional
            Return the fastest design found whose `noise_gain` is at most this.
        channel : Channel or control.LTI, optional
            What lies between the gradient and the algorithm, for a plant that has none.
        progress : bool
            Whether to show progress once the search has taken two seconds.

        Returns
        -------
        Design
            Its `algorithm` is the controller, and its `rate` is certified.

        Raises
        ------
        InfeasibleError
            If the rate or the noise gain cannot be reached. The message names the best.
        SolverError
            If the solver is missing or unlicensed, or the numerics break down.

        See Also
        --------
        minimize_error : Design for the least error, from a record or a spectrum.
        imsynth.lmi.to_design : Design from an LMI that you have changed.
        """
        if rate is not None and max_noise_gain is not None:
            raise ValueError("give rate or max_noise_gain, not both")
        rate = None if rate is None else checks.fraction("rate", rate)
        limit = (
            None if max_noise_gain is None else checks.positive("max_noise_gain", max_noise_gain)
        )

        def slower(frontier: Frontier) -> Design:
            if limit is not None:
                return fastest_under(limit, frontier.fastest(), frontier.quietest, tol)
            assert rate is not None
            return frontier.quietest(rate) if self.multiplier is None else frontier.at(rate)

        def choose(frontier: Frontier) -> Design:
            return frontier.with_descent(slower) if rate or limit else frontier.optimal()

        if channel is not None:
            plant = plant_behind(as_plant(plant), 0, channel, None, True)
            check_measured_band(plant)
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
        max_move: float | None = None,
        structure: Structure = "scalar",
        anti_windup: AntiWindup = "optimizer",
        at: Place | None = None,
        delay: DelayLike = 0,
        channel: ChannelLike | None = None,
        uncertainty: WeightLike | None = None,
        sensor_noise: float = 0.0,
        integrator: bool | Literal["auto"] = "auto",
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
            Columns that name the channel's signals are put in its order, which is the design's.
        plant : InternalModelPlant or ExosystemModel, optional
            The internal model, the delay and the channel. By default, a constant.
        curvature : float or (float, float), optional
            The curvatures at which the RMS error is minimized. By default it is the worst from mu
            to L. The certificate covers that whole range regardless.
        noise : float
            The RMS of white noise on the gradient, ahead of any channel.
        rate : float, optional
            The slowest rate allowed. By default a little error is given up for the loop to settle.
        max_sensitivity : float, optional
            A cap on `Design.peak_sensitivity`. By default it is 3, and is raised if the plant or
            another limit rules that out. Pass ``math.inf`` for no cap.
        max_order : int, optional
            The most states that the algorithm may have, those of the internal model included.
        max_move : float, optional
            A cap on `Design.expected_move`, the RMS change of a variable in one step.
            `effort_study` shows what each cap costs. ``math.inf`` is no cap, and gives no warning.
        structure : {"scalar", "matrix"}
            "scalar" gives every variable the same controller. "matrix" couples up to 8 of them, as
            a square channel does. It reads how the record's columns move together, and its
            certificate always covers constraints. `max_order` then counts all its states.
        anti_windup : {"optimizer", "recovery"}
            How a matrix controller meets a constraint. With "optimizer" it comes to rest on the
            constrained minimizer. "recovery" makes up sooner for what a limit has withheld, but
            where a limit stays active it rests elsewhere.
        at : {"sensor", "optimizer"}, optional
            Whether the motion is the disturbance at the channel's output, as `motion_from_log`
            gives it, or the optimizer itself. The move depends on that, and so does a matrix
            controller's error. By default it is taken at the sensor, unless the channel is a bare
            delay. The channel is then the plant at the geometric mean of `curvature`, and at other
            curvatures the plant's gain changes while the disturbance does not.
        delay, channel, uncertainty
            A `Channel`, or as for `InternalModelPlant`, in place of a plant that has them. Over a
            set the error and the peak sensitivity are the worst of its members.
        sensor_noise : float
            The RMS of white noise that is added after the channel.
        integrator : bool or "auto"
            Whether the algorithm has a pole at 1. "auto" leaves it out if the channel has no steady
            gain, as under a controller that integrates. A record is then taken not to drift.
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
            If no design was found that meets the limits. The message names each limit without
            which a search did find one. If a set of channels is too wide, it names the frequency.

        Warns
        -----
        SearchWarning
            If the search failed, and a simpler design that meets the limits is returned.
        EffortWarning
            If there is no `max_move`, and the command is mostly amplified noise, be it the sensor's
            or the record's own. A second search then finds what the suggested cap costs.

        See Also
        --------
        synthesize : Design for the best rate, from an exact model of the motion.

        Examples
        --------
        >>> from imsynth import ConvexSynthesizer, MotionSpectrum, gradient_descent, tracking_error
        >>> tone = MotionSpectrum.from_tones([0.3], amplitudes=[1], widths=[0.002])
        >>> design = ConvexSynthesizer(1, 10).minimize_error(tone)
        >>> design.expected_error < tracking_error(gradient_descent(1, 10), tone, 1, 10) / 5
        True
        """
        noises = Noise.of(noise, sensor_noise, at)
        options = Options(curvature, noises, rate, max_sensitivity, max_order, integrator, max_move)
        options = options._replace(structure=structure, anti_windup=anti_windup)
        options = options.checked(self.mu, self.L)
        dt = motion.dt if isinstance(motion, MotionSpectrum) else True
        plant = plant_behind(plant, delay, channel, uncertainty, dt)
        reading = Reading(time, columns, screen)
        return designs_by_error(self, motion, reading, plant, options)(options.max_move)

    def __repr__(self) -> str:
        return (
            f"ConvexSynthesizer(mu={self.mu:g}, L={self.L:g}, multiplier={self.multiplier!r}, "
            f"variation={self.variation!r}, solver={self.solver!r}, "
            f"formulation={self.formulation!r}{', constrained=True' * self.constrained})"
        )


def designs_by_error(
    synthesizer: ConvexSynthesizer,
    motion: MotionSpectrum | ArrayLike,
    reading: Reading,
    plant: InternalModelPlant,
    options: Options,
) -> Callable[[float | None], Design]:
    """Settle the defaults, and return the design as a function of the cap on the move."""
    mu = synthesizer.mu
    L = synthesizer.L
    multiplier = synthesizer.multiplier
    constrained = synthesizer.constrained
    if multiplier and multiplier.lags and multiplier.coefficients is not None:
        raise ValueError("minimize_error uses no lags, so it cannot keep fixed coefficients")
    variation = settled(multiplier, synthesizer.variation, plant, constrained)[1] or "general"
    options = options._replace(constrained=constrained)
    counted = curvature_range(options.curvature or (mu, L))
    options = options._replace(noise=options.noise.around(channel_of(plant), *counted))
    spectrum = as_spectrum(motion, reading)
    spectrum = in_plants_order(spectrum, channel_of(plant).signals.sides(options.noise.at))

    def posed(options: Options) -> ErrorProblem:
        if options.structure == "matrix":
            return MatrixProblem(mu, L, spectrum, plant, options, _by_rate)
        return ErrorProblem(goal_for(mu, L, spectrum, plant, options), mu, L, variation, _by_rate)

    def search(options: Options) -> Found:
        return posed(options).outcome(options.max_move or math.inf).found

    problem = posed(options)
    if options.structure == "scalar":
        warn_if_unlike(channel_of(plant), spectrum, options.noise.times(1 / mu))

    def design(max_move: float | None) -> Design:
        try:
            found, notes, _ = problem.under(max_move)
        except NothingFound:
            raise refusal(options._replace(max_move=max_move), search) from None
        return Design(
            found.certificate,
            full_plant(problem.goal),
            # No solver is called, so one that was named need not be there.
            resolve_solver("auto") if synthesizer.solver == "auto" else synthesizer.solver,
            synthesizer.formulation,
            found.error,
            counted,
            (*notes, *problem.goal.notes),
            found.route.value,
            found.move,
            solver_called=False,
        )

    return design


def on_frontier(
    synthesizer: ConvexSynthesizer,
    plant: PlantLike,
    job: Callable[[Frontier], Value],
    tol: float = 1e-5,
) -> Value:
    """Settle the defaults, search for the best rate, and let `job` take the designs it wants."""
    plant = as_plant(plant)
    if not plant.order:
        raise ValueError(
            "a design by rate needs harmonics, and this plant has none, since its channel has no "
            "steady gain; list the tones with InternalModelPlant.from_harmonics"
        )
    tol = checks.fraction("tol", tol)
    mu = synthesizer.mu
    L = synthesizer.L
    constrained = synthesizer.constrained
    given, variation = settled(synthesizer.multiplier, synthesizer.variation, plant, constrained)
    multiplier = choose_multiplier(given, variation, plant, L / mu)

    def run(solver: Solver) -> Value:
        request = Request(plant, mu, L, multiplier, variation, solver, tol, constrained)
        if given is None:
            chosen = without_idle_lags(request)
            if synthesizer.formulation == "pick":
                return job(chosen)
            # The paper's LMIs grow steeply with the longest lag, so offer only those that help.
            useful = ZamesFalbMultiplier(lags=chosen.fastest().multiplier.lags)
            request = dataclasses.replace(request, multiplier=useful)
        return job(Frontier(request, synthesizer.formulation))

    return with_solver(synthesizer.solver, run)


def _by_rate(judge: Judge) -> Matrices | None:
    """A design by rate for mu = 1, slow enough for a search to move it."""
    goal = judge.goal
    static = ZamesFalbMultiplier(0)
    constrained = goal.condition.constrained
    frontier = Frontier(
        Request(
            judge.plant, judge.mu, judge.L, static, judge.variation, "cvxopt", 1e-5, constrained
        )
    )
    fastest = frontier.fastest().rate
    rate = slowed(fastest, _SLOWER_START)
    if goal.rate:
        rate = goal.start_rate if fastest < goal.start_rate else goal.rate
    try:
        algorithm = Matrices.of(frontier.at(rate).algorithm)
    except SolverError:
        return None
    return algorithm._replace(B=algorithm.B * judge.mu)
