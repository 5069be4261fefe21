"""A system with rounded coefficients: as a `Chain` of sections, or if square as a `Dense`."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from ..._base.angles import is_real, upper_poles
from ..._base.checks import Array
from ..._base.grids import Intervals, fitted
from ..._base.systems import Evaluator, Matrices, balanced, rest_state, rest_states, square_factor
from ..._proof.storage import input_normal_basis

Rounding = Callable[[float], float]

# A state that the closed loop does not excite is given this fraction of the others' size.
_FLOOR = 1e-4

# A harmonic this near to a pole of the channel is supplied by the channel.
_SAME_POLE = 1e-6
_EPS = float(np.finfo(float).eps)


class Section(NamedTuple):
    """A pair of poles, or with a `coupling` of 0, one real pole.

    Attributes
    ----------
    sign : 1 for poles in the right half plane, and -1 for the left.
    coupling : the distance of a pair's poles from `sign`.
    damping : 1 less the product of the poles' moduli.
    through, passing : the section's output, from its input and from each of its states.
    """

    sign: float
    coupling: float
    damping: float
    through: float
    passing: tuple[float, ...]

    @classmethod
    def of(cls, pole: complex, radius: float, rounded: Rounding, undamped: bool) -> "Section":
        """The zeros of the section's output mirror the points at `radius`, at its poles' angles."""
        sign = 1.0 if pole.real >= 0 else -1.0
        modulus = 1.0 if undamped else abs(pole)
        if not pole.imag:
            damping = rounded(1 - modulus)
            passing = rounded(1 - radius + radius * damping)
            return cls(sign, 0.0, damping, rounded(-sign * radius), (passing,))
        coupling = rounded(abs(1 - sign * pole))
        damping = rounded((1 - modulus) * (1 + modulus))
        zero = sign * radius * pole / abs(pole)
        # Divide the mirrored polynomial by the section's own, in powers of sign * z - 1.
        linear = damping + coupling**2
        first = 2 * (radius**2 - zero.real) - radius**2 * linear
        second = abs(1 - zero) ** 2 - (radius * coupling) ** 2 - first * linear
        passing_on = rounded(sign * first), rounded(sign * second / coupling)
        return cls(sign, coupling, damping, rounded(radius**2), passing_on)

    @property
    def A(self) -> Array:
        """The state matrix. The input enters the first state."""
        k = self.coupling
        damping = self.damping
        rows = [[1, -k], [k, 1 - damping - k * k]] if k else [[1 - damping]]
        return self.sign * np.array(rows)

    @property
    def angle(self) -> float:
        """The angle of the poles of a section that has no damping."""
        angle = 2 * math.asin(self.coupling / 2)
        return angle if self.sign > 0 else math.pi - angle

    def responses(self, points: Array) -> list[Array]:
        """The transfer function from the input to each state."""
        offsets = self.sign * points - 1
        if not self.coupling:
            return [self.sign / (offsets + self.damping)]
        shifted = offsets + self.damping + self.coupling**2
        factor = self.sign / (offsets * shifted + self.coupling**2)
        return [shifted * factor, self.coupling * factor]


class Chain(NamedTuple):
    """The output is `taps` times the states, plus `direct` times the input.

    The first section gets `gain` times the input. The pairs come before the real poles.

    A step costs time in proportion to the order. Each section passes its input on through a factor
    (1 - conj(a) z) / (z - p), where p is its pole. With a = p this is an all-pass filter, and the
    states are an orthonormal basis, however close the poles are. The point a lies as far inside the
    unit circle as the feedback moves p, and no nearer to the circle than p or its mirror image. The
    states are then nearly orthonormal in the closed loop, and need no large coefficients.

    A pole is held as its distance from 1, or from -1, so slow poles keep their digits. A pair is
    two shears, whose determinant is 1 - damping. With no damping it is on the unit circle exactly,
    whatever its coupling is rounded to.

    References
    ----------
    P. Heuberger, T. de Hoog, P. Van den Hof and B. Wahlberg, "Orthonormal basis functions in time
    and frequency domain: Hambo transform theory", SIAM Journal on Control and Optimization 42(4),
    2003.
    """

    sections: tuple[Section, ...]
    taps: Array
    gain: float = 1.0
    direct: float = 0.0

    @property
    def order(self) -> int:
        return len(self.taps)

    @property
    def constants(self) -> int:
        """The number of its coefficients in the C code's tables."""
        return sum(8 if section.coupling else 5 for section in self.sections)

    def rounded(self, rounding: Rounding) -> "Chain":
        """With each coefficient rounded by itself."""
        sections = tuple(
            Section(
                sign, rounding(k), rounding(damping), rounding(through), (*map(rounding, rest),)
            )
            for sign, k, damping, through, rest in self.sections
        )
        taps = np.array([*map(rounding, self.taps)])
        return Chain(sections, taps, rounding(self.gain), rounding(self.direct))

    def matrices(self) -> Matrices:
        """The same recursion as a state-space system, in double precision."""
        A = np.zeros((self.order, self.order))
        B = np.zeros((self.order, 1))
        # The next section's input, from the states and from the chain's input.
        from_states = np.zeros(self.order)
        from_input = self.gain
        start = 0
        for section in self.sections:
            stop = start + len(section.passing)
            A[start] = from_states
            B[start] = from_input
            A[start:stop, start:stop] = section.A
            from_states = section.through * from_states
            from_states[start:stop] = section.passing
            from_input *= section.through
            start = stop
        # Reversed, A is block upper triangular, and its eigenvalues are then found exactly.
        taps = self.taps[None, ::-1].copy()
        return Matrices(A[::-1, ::-1].copy(), B[::-1].copy(), taps, np.array([[self.direct]]))

    def operations(self, compensated: bool) -> tuple[int, int]:
        """The multiplications and the additions of one step."""
        pairs = sum(bool(section.coupling) for section in self.sections)
        singles = len(self.sections) - pairs
        if compensated:
            return 12 * pairs + 6 * singles, 17 * pairs + 7 * singles
        return 10 * pairs + 5 * singles, 8 * pairs + 4 * singles


def state_responses(sections: Sequence[Section], points: Array) -> Array:
    """The transfer function from the first section's input to each state, as columns."""
    columns = []
    passed = np.ones(len(points), complex)
    for section in sections:
        own = section.responses(points)
        columns += [passed * response for response in own]
        passed = passed * (section.through + np.dot(section.passing, own))
    return np.array(columns).reshape(-1, len(points)).T


class Dense(NamedTuple):
    """`change` is A - I, and upper Hessenberg. Each variable has `model_order` leading states."""

    change: Array
    B: Array
    C: Array
    D: Array
    model_order: int = 0

    @classmethod
    def of(cls, system: Matrices, rounded: Rounding, model_order: int = 0) -> "Dense":
        """Round a system whose A is upper Hessenberg but for rounding errors."""
        A, B, C, D = system
        each = np.vectorize(rounded, otypes=[float])
        eye = np.eye(len(A))
        # After this, adding the identity rounds nothing.
        change = (each(np.triu(A, -1) - eye) + eye) - eye
        return cls(change, each(B), each(C), each(D), model_order)

    @property
    def order(self) -> int:
        return len(self.change)

    @property
    def rows(self) -> list[float]:
        """Each row of B, and then that of `change` from the entry before the diagonal on."""
        padded = np.pad(self.change, ((0, 0), (1, 0)))
        return [float(x) for i, row in enumerate(padded) for x in (*self.B[i], *row[i:])]

    def matrices(self) -> Matrices:
        return Matrices(self.change + np.eye(self.order), self.B, self.C, self.D)

    @property
    def constants(self) -> int:
        """The number of its coefficients in the C code. Each is used once in a step."""
        return len(self.rows) + self.C.size + self.D.size * bool(self.D.any())


def dense_algorithm(
    algorithm: Matrices,
    channel: Matrices,
    curvature: float,
    angles: Sequence[float],
    rounded: Rounding,
) -> tuple[Dense, tuple[float, ...], Array | None]:
    """The algorithm, its harmonics after rounding, and its first state if it has no integrator.

    The internal model comes first among the states, in a form whose poles stay on the unit circle
    whatever it is rounded to. The other states are about uncorrelated in the closed loop, and in
    real Schur form.
    """
    order, size = algorithm.B.shape
    loop = algorithm.behind(channel)
    closed = loop.closed(curvature)
    S, seen, _ = _internal_model(angles, size, float)
    # In the steady state on each harmonic, the gradient is 0 and the algorithm runs by itself.
    modes = np.zeros((order, 0))
    if angles:
        modes = scipy.linalg.solve_sylvester(closed, -S, curvature * loop.B @ seen)[:order]
    driven = Matrices(closed, loop.B, loop.C, loop.D)
    spread = square_factor(input_normal_basis(driven, _FLOOR)[:order])
    count = len(S)
    others = spread @ np.linalg.qr(np.linalg.solve(spread, modes), mode="complete")[0][:, count:]
    rest = np.linalg.solve(np.hstack([modes, others]), algorithm.A @ others)[count:]
    basis = np.hstack([modes, others @ scipy.linalg.schur(rest)[1] if len(rest) else others])
    A, B, C, D = _in_basis(algorithm, basis)
    S, seen, moved = _internal_model(angles, size, rounded)
    A[:, :count] = np.pad(S, ((0, order - count), (0, 0)))
    C[:, :count] = seen
    dense = Dense.of(Matrices(A, B, C, D), rounded, count // size)
    start = None
    if 0.0 not in angles:
        start = np.vectorize(rounded)(np.linalg.solve(basis, rest_states(algorithm))).ravel()
    return dense, tuple(moved[angle] for angle in angles), start


def dense_channel(channel: Matrices, recovery: Array, rounded: Rounding) -> tuple[Dense, Array]:
    """The nominal model, and a gain on its state, rounded in the model's new coordinates."""
    if not len(channel.A):
        return Dense.of(channel, rounded), recovery
    size = len(channel.D)
    both = balanced(channel._replace(C=np.vstack([channel.C, recovery])))
    A, B, C, D = _in_basis(both, scipy.linalg.schur(both.A)[1])
    return Dense.of(Matrices(A, B, C[:size], D), rounded), np.vectorize(rounded)(C[size:])


def _in_basis(system: Matrices, basis: Array) -> Matrices:
    A, B, C, D = system
    return Matrices(np.linalg.solve(basis, A @ basis), np.linalg.solve(basis, B), C @ basis, D)


def _internal_model(
    angles: Sequence[float], size: int, rounded: Rounding
) -> tuple[Array, Array, dict[float, float]]:
    """Its matrices A and C, with the integrator first, and where rounding took each angle."""
    blocks = []
    moved = {}
    for angle, count in sorted(Counter(angles).items()):
        block = np.array([[math.cos(angle)]])
        moved[angle] = angle
        if not is_real(angle):
            # Two shears have the determinant 1. One is a power of 2, so their product is exact.
            product = 1 - (1 - rounded(4 * math.sin(angle / 2) ** 2))
            shear = 2.0 ** math.frexp(2 * math.sin(angle / 2))[1]
            block = np.array([[1, -product / shear], [shear, 1 - product]])
            moved[angle] = 2 * math.asin(math.sqrt(product) / 2)
        blocks.append(np.kron(np.eye(count), block) + np.eye(count * len(block), k=len(block)))
    S = scipy.linalg.block_diag(np.zeros((0, 0)), *blocks)
    seen = np.hstack([np.zeros((1, 0)), *(np.eye(1, len(block)) for block in blocks)])
    return np.kron(np.eye(size), S), np.kron(np.eye(size), seen), moved


class Realization(NamedTuple):
    """A rounded algorithm.

    Attributes
    ----------
    chain : the algorithm.
    angles : the internal model's frequencies after rounding, in the order given.
    start : the state whose output is 1 and that moves as `Tracker` does; None if an
        integrator holds it. For a matrix controller it has such a state for each output.
    """

    chain: Chain | Dense
    angles: tuple[float, ...]
    start: Array | None


def realized_algorithm(
    algorithm: Matrices,
    channel: Matrices,
    curvature: float,
    angles: Sequence[float],
    rounded: Rounding,
) -> Realization:
    """The algorithm, fitted where the loop with this channel and curvature depends on it.

    The poles are rounded first. The taps are then fitted by least squares round the unit circle, so
    they make up for that rounding. No polynomial is formed, and no zero is computed.
    """
    closed = algorithm.behind(channel).closed(curvature)
    closed_poles = np.linalg.eigvals(closed)
    # An integrator comes last, so that a large mean of z lies in its state and in no other.
    own = sorted(_own_harmonics(angles, np.linalg.eigvals(channel.A)), reverse=True)
    model = upper_poles(own)
    poles = _other_poles(np.linalg.eigvals(algorithm.A), model) + model
    radii = _radii(poles, closed_poles)
    first = len(poles) - len(model)
    sections = [
        Section.of(pole, radius, rounded, undamped=index >= first)
        for index, (pole, radius) in enumerate(zip(poles, radii, strict=True))
    ]
    shifted = dict(zip(own, sections[first:], strict=True))
    sections.sort(key=lambda section: not section.coupling)

    intervals = _with_turns(Intervals.resolving(closed_poles), len(closed))
    points = np.exp(1j * intervals.angles)
    response, sensitivity = _closed_loop(algorithm, channel, closed, curvature, points)
    # An error of the algorithm reaches the loop through the square of the sensitivity.
    weights = np.sqrt(intervals.weights) * sensitivity
    basis = state_responses(sections, points) * sensitivity[:, None]
    chain = _with_taps(sections, fitted(basis.T, response, weights, _EPS), 0.0 in own, rounded)
    start = None
    if 0.0 not in own:
        start = np.array([*map(rounded, _start(chain, algorithm, points, weights * sensitivity))])
    moved = tuple(shifted[angle].angle if angle in shifted else angle for angle in angles)
    return Realization(chain, moved, start)


def realized_channel(dynamics: Matrices, rounded: Rounding) -> Chain:
    """A stable channel, on the orthonormal basis of its own poles."""
    direct = rounded(dynamics.D.item())
    if not len(dynamics.A):
        return Chain((), np.zeros(0), direct=direct)
    evaluator = Evaluator(dynamics)
    poles = _other_poles(np.linalg.eigvals(dynamics.A), [])
    sections = [Section.of(pole, abs(pole), rounded, undamped=False) for pole in poles]
    sections.sort(key=lambda section: not section.coupling)
    intervals = _with_turns(Intervals.resolving(evaluator.poles), len(dynamics.A))
    points = np.exp(1j * intervals.angles)
    basis = state_responses(sections, points)
    taps = fitted(basis.T, evaluator(points) - dynamics.D.item(), np.sqrt(intervals.weights), _EPS)
    return _with_taps(sections, taps, False, rounded)._replace(direct=direct)


def _with_turns(intervals: Intervals, order: int) -> Intervals:
    """Poles at the origin need no narrow intervals, but each turns the response once more."""
    return Intervals(np.union1d(intervals.edges, np.linspace(0, math.pi, order + 2)))


def _own_harmonics(angles: Sequence[float], channel_poles: Array) -> list[float]:
    counts = Counter(angles)
    for angle in counts:
        counts[angle] -= int(np.sum(np.abs(channel_poles - np.exp(1j * angle)) < _SAME_POLE))
    return list(counts.elements())


def _other_poles(eigenvalues: Array, model: list[complex]) -> list[complex]:
    """The eigenvalues that are not the internal model's, with one for each conjugate pair."""
    wanted = np.array([*model, *(pole.conjugate() for pole in model if pole.imag)])
    _, taken = scipy.optimize.linear_sum_assignment(np.abs(wanted[:, None] - eigenvalues))
    left = Counter(np.delete(eigenvalues, taken).astype(complex).tolist())
    poles = []
    for pole in left.elements():
        # Rounding can split a repeated real pole into a pair, of which the model took one.
        if not pole.imag or pole.conjugate() not in left:
            poles.append(complex(pole.real))
        elif pole.imag > 0:
            poles.append(pole)
    return poles


def _radii(poles: list[complex], closed_poles: Array) -> Array:
    """The radius of each section's mirrored zeros: as far in as the feedback moves its pole.

    In the closed loop, the states are then close to an orthonormal basis on its poles.
    """
    upper = np.array(poles)
    both = np.append(upper, upper[upper.imag != 0].conj())
    distances = np.abs(both[:, None] - closed_poles)
    moves = distances[scipy.optimize.linear_sum_assignment(distances)][: len(poles)]
    moduli = np.abs(upper)
    return np.minimum(moduli / np.maximum(moduli, 1) ** 2, np.maximum(1 - moves, 0))


def _closed_loop(
    algorithm: Matrices, channel: Matrices, closed: Array, curvature: float, points: Array
) -> tuple[Array, Array]:
    """G S and S, which are finite even at the algorithm's poles."""
    loop = algorithm.behind(channel)
    past_channel = np.pad(algorithm.B, ((0, len(channel.A)), (0, 0)))
    inputs = np.hstack([past_channel, curvature * loop.B])
    values = Evaluator(Matrices(closed, inputs, loop.C, np.array([[0.0, 1.0]]))).matrices(points)
    return values[:, 0, 0], values[:, 0, 1]


def _with_taps(sections: list[Section], taps: Array, integrates: bool, rounded: Rounding) -> Chain:
    """An integrator gets the tap 1, so that its state holds z0 exactly."""
    gain = rounded(taps[-1] if integrates else np.abs(taps).max()) or 1.0
    taps = np.array([rounded(tap / gain) for tap in taps])
    if integrates:
        taps[-1] = 1
    return Chain(tuple(sections), taps, gain)


def _start(chain: Chain, algorithm: Matrices, points: Array, weights: Array) -> Array:
    """The chain's state that has the same free response as the algorithm's `rest_state`."""
    A, _, C, _ = chain.matrices()
    outputs = Evaluator(Matrices(A.T, C.T, np.eye(len(A)), np.zeros((len(A), 1))))
    target = Evaluator(algorithm._replace(B=rest_state(algorithm)[:, None]))(points)
    return fitted(outputs.matrices(points)[:, ::-1, 0].T, target, weights, _EPS)
