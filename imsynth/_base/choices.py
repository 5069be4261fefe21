"""The arguments that take one of a few words."""

from typing import Literal, get_args

Variation = Literal["general", "translation", "quadratic"]
Solver = Literal["auto", "mosek", "cvxopt"]
Formulation = Literal["pick", "kyp"]
Unit = Literal["rad/sample", "rad/s", "Hz"]
Place = Literal["sensor", "optimizer"]
Structure = Literal["scalar", "matrix"]
AntiWindup = Literal["optimizer", "recovery"]
Precision = Literal["float32", "float64"]

VARIATIONS: tuple[Variation, ...] = get_args(Variation)
SOLVERS: tuple[Solver, ...] = get_args(Solver)
FORMULATIONS: tuple[Formulation, ...] = get_args(Formulation)
PRECISIONS: tuple[Precision, ...] = get_args(Precision)
PLACES: tuple[Place, ...] = get_args(Place)
STRUCTURES: tuple[Structure, ...] = get_args(Structure)
ANTI_WINDUPS: tuple[AntiWindup, ...] = get_args(AntiWindup)
