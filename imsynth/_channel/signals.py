"""The names of a plant's signals, by which its members, a controller and a log are paired.

The order is that of the first member. "Signals with names" in docs/records.md has the rules.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Place
from .._base.errors import GuaranteeWarning, ImsynthWarning, RecordWarning, warn
from .._base.systems import System
from .._records.roles import axis_labels

Member: TypeAlias = System | control.FrequencyResponseData
Labels: TypeAlias = tuple[str, ...]
# Lists of names that something may be paired with, each under the words for it in a message.
Sides: TypeAlias = Mapping[str, Sequence[str]]
Indexed = TypeVar("Indexed", bound=control.LTI)

# What python-control calls the signals of a system, and pandas the columns of an array.
_MADE_UP = re.compile(r"[uy]\[\d+\]|\d+")
_WORD = re.compile(r"[^\W\d_]+|\d+")


class Signals(NamedTuple):
    """The names that the user gave. There are none where python-control made them up."""

    inputs: Labels = ()
    outputs: Labels = ()

    @classmethod
    def of(cls, members: Sequence[control.InputOutputSystem]) -> "Signals":
        """For each side, those of the first member that names it."""
        inputs = next(filter(None, (_given(each.input_labels) for each in members)), ())
        outputs = next(filter(None, (_given(each.output_labels) for each in members)), ())
        return cls(inputs, outputs)

    @classmethod
    def of_controller(cls, controller: control.InputOutputSystem) -> "Signals":
        """Those of the plant that it is meant for. Every design has ``w[i]`` and ``z[i]``."""
        reads, sets = cls.of([controller])
        numbers = range(controller.ninputs or 0)
        generic = [tuple(f"{letter}[{i}]" for i in numbers) for letter in "wz"]
        return cls() if [reads, sets] == generic else cls(sets, reads)

    def sides(self, at: Place | None, wired_to: "Signals | None" = None) -> Sides:
        """The names that a motion's columns may have, from the likeliest.

        They are the outputs, or `at` the optimizer the inputs. A controller that is `wired_to`
        this plant may have names of its own for them.
        """
        own = wired_to or Signals()
        outputs = {"the plant's outputs": self.outputs, "the controller's inputs": own.outputs}
        inputs = {"the plant's inputs": self.inputs, "the controller's outputs": own.inputs}
        return inputs | outputs if at == "optimizer" else outputs | inputs

    def in_order(self, what: str, matrix: ArrayLike) -> ArrayLike:
        """A matrix with a row for each output and a column for each input, which it may name."""
        rows, columns = axis_labels(matrix)
        only_inputs = set(self.inputs) - set(self.outputs)
        only_outputs = set(self.outputs) - set(self.inputs)
        if only_inputs.intersection(rows) or only_outputs.intersection(columns):
            raise ValueError(
                f"{what} needs a row for each output and a column for each input, but its rows "
                f"are {list(rows)} and its columns {list(columns)}; transpose it"
            )
        return _taken(
            matrix,
            order_by_name(f"the rows of {what}", rows, {"the plant's outputs": self.outputs}),
            order_by_name(f"the columns of {what}", columns, {"the plant's inputs": self.inputs}),
        )

    def closing(self, what: str, controller: Indexed) -> Indexed:
        """The controller, with its signals in the order of the plant's."""
        return _indexed(controller, *self._orders(what, Signals.of_controller(controller)))

    def require_order(self, what: str, wired_to: "Signals", is_scalar: bool = False) -> None:
        """Refuse a controller that cannot be reordered, and is `wired_to` another order.

        A scalar one needs only that each output still drives the same input.
        """
        sets, reads = self._orders(what, wired_to)
        is_moved = sets != sorted(sets) or reads != sorted(reads)
        if is_moved and not (is_scalar and sets == reads):
            raise ValueError(
                f"{what} reads {list(wired_to.outputs)} and sets {list(wired_to.inputs)}, but the "
                f"plant has the outputs {list(self.outputs)} and the inputs {list(self.inputs)}. "
                "Put the plant in that order by indexing it, as in plant[outputs, inputs]"
            )

    def _orders(self, what: str, wired_to: "Signals") -> tuple[list[int], list[int]]:
        """The order of a controller's outputs, and that of its inputs."""
        inputs = {"the plant's inputs": self.inputs}
        outputs = {"the plant's outputs": self.outputs}
        return (
            order_by_name(f"the outputs of {what}", wired_to.inputs, inputs),
            order_by_name(f"the inputs of {what}", wired_to.outputs, outputs),
        )


def in_one_order(
    systems: Sequence[System],
    responses: Sequence[control.FrequencyResponseData],
    controller: System | None,
) -> tuple[list[System], list[control.FrequencyResponseData], System | None, Signals]:
    """The plants and the controller with their signals in one order, and the plants' names."""
    members: list[Member] = []
    for member in (*systems, *responses):
        members.append(_like(members, member))
    signals = Signals.of(members)
    if controller is not None:
        controller = signals.closing("the controller", controller)
    return members[: len(systems)], members[len(systems) :], controller, signals


def column_order(what: str, names: Sequence[str], sides: Sides) -> list[int]:
    """For each variable, its place among the `names` of a motion's columns."""
    return order_by_name(f"the columns of {what}", names, sides, RecordWarning)


def symmetric_in_order(what: str, matrix: ArrayLike, sides: Sides) -> ArrayLike:
    """A symmetric matrix in the order of these names. One axis may name the other too."""
    rows, columns = map(_given, axis_labels(matrix))
    return _taken(
        matrix,
        order_by_name(f"the rows of {what}", rows or columns, sides),
        order_by_name(f"the columns of {what}", columns or rows, sides),
    )


def order_by_name(
    what: str,
    labels: Sequence[str],
    candidates: Sides,
    category: type[ImsynthWarning] = GuaranteeWarning,
) -> list[int]:
    """The order that puts the `labels` in that of the first candidate with which they share one.

    Names that differ keep their places. There is a warning or an error if that is in doubt.
    """
    names = _given(labels)
    places = list(range(len(labels)))
    usable = [key for key, each in candidates.items() if len(_given(each)) == len(names) > 1]
    if not usable:
        return places
    whose = min(usable, key=lambda key: set(names).isdisjoint(candidates[key]))
    wanted = tuple(candidates[whose])
    if sorted(names) == sorted(wanted) and len(set(names)) == len(names):
        return [names.index(name) for name in wanted]
    unlike = f"{what} are {list(names)}, but {whose} are {list(wanted)}"
    advice = "Give them the same names, in any order"
    pairs = list(zip(names, wanted, strict=True))
    if any(name != due and name in wanted for name, due in pairs):
        raise ValueError(f"{unlike}, so they pair neither by name nor by position. {advice}")
    seems_moved = any(
        not _resembles(name, [due]) and _resembles(name, wanted) for name, due in pairs
    )
    if seems_moved or not set(names).isdisjoint(wanted):
        warn(f"{unlike}. They were paired by position. {advice}", category)
    return places


def _resembles(name: str, others: Sequence[str]) -> bool:
    """Whether it differs from one of them only by case or by added words, as "Temp [C]" may."""
    own, *theirs = (set(_WORD.findall(each.casefold())) for each in (name, *others))
    return any(own <= words or words <= own for words in theirs)


def _like(earlier: Sequence[Member], member: Indexed) -> Indexed:
    """A member of a list, in the order of those before it."""
    if member.issiso() or not any(Signals.of([member])):
        return member
    outputs = {f"those of member {i}": each.output_labels for i, each in enumerate(earlier)}
    inputs = {f"those of member {i}": each.input_labels for i, each in enumerate(earlier)}
    rows = order_by_name(f"the outputs of member {len(earlier)}", member.output_labels, outputs)
    columns = order_by_name(f"the inputs of member {len(earlier)}", member.input_labels, inputs)
    return _indexed(member, rows, columns)


def _indexed(system: Indexed, rows: list[int], columns: list[int]) -> Indexed:
    """With its outputs and inputs in these orders. An empty order keeps the one that it has."""
    if rows == sorted(rows) and columns == sorted(columns):
        return system
    reordered = system[rows or slice(None), columns or slice(None)]
    reordered.name = system.name
    return reordered


def _taken(matrix: ArrayLike, rows: list[int], columns: list[int]) -> ArrayLike:
    """The same for a matrix."""
    if rows == sorted(rows) and columns == sorted(columns):
        return matrix
    return np.asarray(matrix)[rows or slice(None)][:, columns or slice(None)]


def _given(labels: Sequence[str]) -> Labels:
    return () if all(map(_MADE_UP.fullmatch, labels)) else tuple(labels)
