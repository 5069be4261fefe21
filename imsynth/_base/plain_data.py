"""Systems and numbers as plain lists, and back with their shapes checked."""

from typing import Any

from . import checks
from .checks import Array
from .systems import Matrices


def system_fields(system: Matrices) -> dict[str, Any]:
    """Each matrix as a list of rows."""
    return {name: matrix.tolist() for name, matrix in system._asdict().items()}


def read_system(name: str, fields: dict[str, Any], size: int = 1) -> Matrices:
    """A system with `size` inputs and as many outputs."""
    n = checks.integer(f"the order of {name}", len(fields["A"]), limit=checks.MAX_ALGORITHM_ORDER)
    shapes = {"A": (n, n), "B": (n, size), "C": (size, n), "D": (size, size)}
    return Matrices(*(read_matrix(f"{key} of {name}", fields[key], shapes[key]) for key in shapes))


def read_matrix(name: str, rows: Any, shape: tuple[int, ...]) -> Array:
    """A real array of this shape. JSON loses the shape of one that is empty."""
    matrix = checks.real_array(name, rows)
    if matrix.shape != shape and (matrix.size or min(shape)):
        raise ValueError(f"{name} must have shape {shape}, got {matrix.shape}")
    return matrix.reshape(shape)


def read_integer(name: str, value: Any) -> int:
    """An integer, which may have been read as a float."""
    number = checks.real(name, value)
    return checks.integer(name, int(number) if number.is_integer() else number)
