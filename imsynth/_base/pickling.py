"""Pickle dataclasses that hold python-control systems, which cannot be pickled themselves."""

import dataclasses
from typing import Any, NamedTuple

import control

from .checks import SampleTime
from .systems import Matrices


class _PackedSystem(NamedTuple):
    matrices: Matrices
    dt: SampleTime
    name: str
    source: str
    target: str


def reduced(instance: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns: the fields alone, with each system as its matrices."""
    values = [getattr(instance, field.name) for field in dataclasses.fields(instance)]
    return _rebuilt, (type(instance), [_packed(value) for value in values])


def _packed(value: object) -> object:
    if not isinstance(value, control.StateSpace):
        return value
    labels = value.input_labels[0], value.output_labels[0]
    signals = labels if value.issiso() else [label.removesuffix("[0]") for label in labels]
    return _PackedSystem(Matrices.of(value), value.dt, value.name, *signals)


def _rebuilt(kind: type, values: list[object]) -> object:
    return kind(*(v.matrices.system(*v[1:]) if isinstance(v, _PackedSystem) else v for v in values))
