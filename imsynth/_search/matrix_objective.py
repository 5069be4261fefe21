"""The logarithm of a matrix controller's worst error, with its limits as added costs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.grids import squared
from .._base.systems import Evaluator, adjoint
from . import tuning
from .matrix_costs import (
    Bounded,
    Loops,
    NodeModel,
    Penalty,
    sensitivity_bounds,
    sensitivity_levels,
    squares_model,
)
from .matrix_forms import Chart, Youla
from .matrix_nodes import Nodes, Setting
from .newton import Stage, WorstCase


class Slopes(NamedTuple):
    """At each point, the cost's slope in E, and its mean curvature there."""

    points: Array
    slopes: Array
    curvatures: Array


class _Sampled:
    """A form's basis on some nodes, which takes a `NodeModel` to the unknowns."""

    def __init__(self, form: Youla, nodes: Nodes) -> None:
        self.nodes = nodes
        self.functions = form.basis.at(nodes.points)
        self.nominal = Evaluator(form.nominal).matrices(nodes.points)
        self.is_free = form.is_free.ravel()

    def chart(self, form: Youla) -> Chart:
        return form.chart(self.functions, self.nominal)

    def gradients(self, slopes: Array) -> Array:
        summed = (self.functions.T @ slopes).real
        return summed.reshape(*slopes.shape[:-2], -1)[..., self.is_free]

    def hessian(self, model: NodeModel, kept: Array | slice = slice(None)) -> Array:
        functions = self.functions[kept]
        count = functions.shape[1]
        entries = model.modulus.shape[-1]
        first, second = np.triu_indices(count)
        blocks = np.zeros((len(first), entries**2))
        for left, local in ((functions.conj(), model.modulus), (functions, model.square)):
            if local is not None:
                pairs = (left[:, first] * functions[:, second]).T
                flat = local.reshape(len(local), -1)
                blocks += (
                    pairs.real.copy() @ flat.real.copy() - pairs.imag.copy() @ flat.imag.copy()
                )
        blocks = 2 * blocks.reshape(-1, entries, entries)
        whole = np.empty((count, entries, count, entries))
        whole[second, :, first] = np.swapaxes(blocks, 1, 2)
        whole[first, :, second] = blocks
        return whole.reshape(count * entries, -1)[np.ix_(self.is_free, self.is_free)]


class MatrixObjective:
    """The unknowns are a form's free coefficients, and then the logarithm of the scale times q**2.

    The condition is held on one circle for the models, and on the unit circle for measured data.
    """

    def __init__(self, setting: Setting, form: Youla, stage: Stage) -> None:
        self.setting = setting
        self.form = form
        self.stage = stage
        poles = form.poles()
        order = len(form.coefficients) * setting.size
        self._grid = setting.grid(poles, order)
        self._squares = _Sampled(form, self._grid.squares)
        self._peak = self._grid.peak and _Sampled(form, self._grid.peak)
        self._conditions = [_Sampled(form, nodes) for nodes in self._grid.conditions]
        self._recoveries = [setting.recovery_at(nodes.points) for nodes in self._grid.conditions]
        self._shapes = [lambda u: (u, 1.0, 0.0), stage.move_penalty]
        self.slopes: list[Slopes] = []

    def _loops(self, circle: _Sampled, chart: Chart) -> Loops:
        return Loops.of(chart.Q, circle.nominal, circle.nodes.members, circle.nodes.gains)

    def _penalty(self, circle: _Sampled) -> Penalty:
        weights = self.stage.penalty * np.sqrt(circle.nodes.weights)
        if circle is self._peak:
            room = min(math.log(self.setting.cap), 1)
            return Penalty(weights, room * self.stage.softness, True)
        return Penalty(weights, self.stage.softness, False)

    def _condition(
        self, circle: _Sampled, R: Array, Q: Array, level: float
    ) -> tuple[Bounded, Array]:
        """The condition's matrices for the scale `level` / q**2, and their change with its log."""
        members = circle.nodes.members
        mismatch = members - circle.nominal
        eye = np.eye(self.setting.size)
        root = self.setting.goal.q / math.sqrt(level)
        T = root * (R @ Q) @ members
        psi = R + (R @ Q) @ mismatch
        passed = T @ adjoint(T)
        Z = (level + self.setting.reserve) * eye + passed - psi - adjoint(psi)
        before = np.broadcast_to(R, Z.shape)
        linear = root * members @ adjoint(T) - mismatch
        return Bounded(Z, before, linear, root * members), level * eye - passed

    def mean_squares(self, form: Youla) -> list[Array]:
        """In each case, the squared error, and then the squared move over its aim."""
        loops = self._loops(self._squares, self._squares.chart(form))
        return [term.of(loops) for term in self._grid.terms]

    def _guards(self, form: Youla) -> Iterator[tuple[_Sampled, Array, Array, Array]]:
        """Small costs that keep the gain finite, and free poles off the circle.

        Each is the nodes, a residual, and the factors around E in its change.
        """
        circle = self._conditions[0]
        chart = circle.chart(form)
        size = self.setting.size
        eye = np.broadcast_to(np.eye(size, dtype=complex), chart.Q.shape)
        roots = np.sqrt(circle.nodes.weights / size)[:, None, None]
        of_gain = math.sqrt(tuning.MATRIX_GAIN_COST) * self.setting.key_gain * roots
        yield circle, of_gain * chart.Q, *chart.pulled(of_gain * eye, eye)
        if chart.left is not None:
            inverse = math.sqrt(tuning.MATRIX_POLE_COST) * roots * chart.left
            yield circle, inverse, -inverse, np.hstack([eye, circle.nominal]) @ chart.left

    def value(self, x: Array, below: float = math.inf) -> float:
        form = self.form.with_unknowns(x[:-1])
        pairs = zip(self.mean_squares(form), self._shapes, strict=False)
        value = sum(shape(self.stage.worst(values)[0])[0] for values, shape in pairs)
        value += sum(float(squared(residuals).sum()) for _, residuals, *_ in self._guards(form))
        for circle, R in zip(self._conditions, self._recoveries, strict=True):
            if not value < below:
                return math.inf
            bounded, _ = self._condition(circle, R, circle.chart(form).Q, math.exp(x[-1]))
            value += self._penalty(circle).of(bounded.Z)
        if self._peak and value < below:
            loops = self._loops(self._peak, self._peak.chart(form))
            levels = sensitivity_levels(loops, self._peak.nodes.members, self.setting.cap)
            value += self._penalty(self._peak).of(levels)
        return value if value < below else math.inf

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """The gradient, the Gauss-Newton Hessian, and the downward part of the logarithms'."""
        form = self.form.with_unknowns(x[:-1])
        gradient = np.zeros(len(x))
        up, rest = np.zeros((2, len(x), len(x)))
        own = np.s_[:-1, :-1]
        self.slopes = []
        units = form.entry_units(self.setting.key_gain)

        def add(circle: _Sampled, model: NodeModel, kept: Array | slice = slice(None)) -> None:
            gradient[:-1] += circle.gradients(model.slope)
            up[own] += circle.hessian(model, kept)
            curvatures = np.zeros(len(model.slope))
            curvatures[kept] = np.mean(np.diagonal(model.modulus, 0, 1, 2).real * units**2, axis=1)
            self.slopes.append(Slopes(circle.nodes.points, model.slope * units, curvatures))

        model, worsts = self._squares_model(form)
        add(self._squares, model)
        for circle, residuals, before, after in self._guards(form):
            (slope,), modulus = squares_model(
                residuals[None], before[None], after[None], np.ones(1)
            )
            add(circle, NodeModel(slope, modulus))
        for worst in worsts:
            gradients = self._squares.gradients(worst.slopes)
            rising, falling = worst.hessians(gradients, self.stage.sharpness)
            up[own] += rising
            rest[own] += falling
        for circle, R in zip(self._conditions, self._recoveries, strict=True):
            chart = circle.chart(form)
            bounded, change = self._condition(circle, R, chart.Q, math.exp(x[-1]))
            model, kept, once, twice, mixed = self._penalty(circle).model(bounded, chart, change)
            add(circle, model, kept)
            gradient[-1] += once
            up[-1, -1] += twice + abs(once) + 1e-6
            up[-1, :-1] += circle.gradients(mixed)
        up[:-1, -1] = up[-1, :-1]
        if self._peak:
            chart = self._peak.chart(form)
            loops = self._loops(self._peak, chart)
            for bounded in sensitivity_bounds(loops, self._peak.nodes.members, self.setting.cap):
                add(self._peak, *self._penalty(self._peak).model(bounded, chart)[:2])
        # A state that has just been added moves nothing yet.
        up.flat[:: len(x) + 1] += 1e-30
        return gradient, up, rest

    def _squares_model(self, form: Youla) -> tuple[NodeModel, list[WorstCase]]:
        """The error and the move."""
        chart = self._squares.chart(form)
        loops = self._loops(self._squares, chart)
        slope: Array | float = 0.0
        modulus: Array | float = 0.0
        worsts = []
        for term, shape in zip(self._grid.terms, self._shapes, strict=False):
            values = term.of(loops)
            logarithm, shares = self.stage.worst(values)
            _, once, twice = shape(logarithm)
            slopes, own = term.model(loops, chart, once * shares / values)
            slopes /= values[:, None, None]
            slope = slope + once * np.tensordot(shares, slopes, 1)
            modulus = modulus + own
            worsts.append(WorstCase(slopes, shares, once, twice))
        return NodeModel(np.asarray(slope), np.asarray(modulus)), worsts

    def excess(self, x: Array, group: int) -> Array:
        """By case and angle, the excess over the condition on one group of its nodes."""
        circle = self._conditions[group]
        Q = circle.chart(self.form.with_unknowns(x[:-1])).Q
        bounded, _ = self._condition(circle, self._recoveries[group], Q, math.exp(x[-1]))
        return np.linalg.eigvalsh(bounded.Z)[..., -1] - self.setting.reserve / 2

    def levels(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """The angles, and by case and angle the excess over the models' condition, then the cap."""
        form = self.form.with_unknowns(x[:-1])
        yield np.angle(self._conditions[0].nodes.points), self.excess(x, 0)
        if self._peak:
            loops = self._loops(self._peak, self._peak.chart(form))
            Z = sensitivity_levels(loops, self._peak.nodes.members, self.setting.goal.cap)
            yield np.angle(self._peak.nodes.points), np.linalg.eigvalsh(Z)[..., -1]

    def is_safe(self, x: Array, y: Array) -> bool:
        """Whether the poles of Q stay where the nodes resolve them."""
        if not abs(y[-1] - x[-1]) < 2:
            return False
        poles = self.form.with_unknowns(y[:-1]).poles()
        edges = self._grid.edges
        intervals = np.clip(np.searchsorted(edges, np.abs(np.angle(poles))), 1, len(edges) - 1)
        depths = self.setting.radius - np.abs(poles)
        return bool(
            np.all(
                depths > tuning.MATRIX_LEAST_DEPTH * np.abs(poles) * np.diff(edges)[intervals - 1]
            )
        )
