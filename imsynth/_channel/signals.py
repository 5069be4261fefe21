"""The names of a plant's signals, by which a controller and a log are paired with it."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import control

from .._base.systems import System

Member: TypeAlias = System | control.FrequencyResponseData


class Signals(NamedTuple):
    """The names that the user gave. There are none where python-control made them up."""

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


def paired(
    systems: Sequence[System],
    responses: Sequence[control.FrequencyResponseData],
    controller: System | None,
) -> tuple[list[System], list[control.FrequencyResponseData], System | None, Signals]:
    """The plants and the controller with their signals in one order, and the plants' names."""
    members: list[Member] = [*systems, *responses]
    inputs = next(filter(None, (_given(each.input_labels, "u") for each in members)), ())
    outputs = next(filter(None, (_given(each.output_labels, "y") for each in members)), ())
    return list(systems), list(responses), controller, Signals(inputs, outputs)


def _given(labels: Sequence[str], letter: str) -> tuple[str, ...]:
    is_default = all(label == f"{letter}[{index}]" for index, label in enumerate(labels))
    return () if is_default else tuple(labels)
