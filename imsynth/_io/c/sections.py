"""A filter as a chain of first- and second-order sections, with a tap on every state.

A step costs time in proportion to the order. Each section passes its input on through a factor
(1 - conj(a) z) / (z - p), where p is its pole. With a = p this is an all-pass filter, and the
states are an orthonormal basis, however close the poles are. The point a lies as far inside the
unit circle as the feedback moves p, and no nearer to the circle than p or its mirror image. The
states are then nearly orthonormal in the closed loop, and need no large coefficients.

A pole is held as its distance from 1, or from -1, so slow poles keep their digits. A pair is two
shears, whose determinant is 1 - damping. With no damping it is on the unit circle exactly, whatever
its coupling is rounded to.

References
----------
P. Heuberger, T. de Hoog, P. Van den Hof and B. Wahlberg, "Orthonormal basis functions in time and
frequency domain: Hambo transform theory", SIAM Journal on Control and Optimization 42(4), 2003.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.systems import Matrices

Rounding = Callable[[float], float]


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
