"""The ``imsynth`` command."""

import argparse
import functools
import math
import operator
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NoReturn, TextIO

import scipy.special

from .._base.angles import timed_by
from .._base.checks import FORMULATIONS, PRECISIONS, SOLVERS, VARIATIONS
from .._base.errors import ImsynthError, ImsynthWarning
from .._io.design_file import dumps
from .._loop.classical_methods import gradient_descent
from .._model.exosystem import ExosystemModel
from .._model.multiplier import ZamesFalbMultiplier
from .._model.plant import InternalModelPlant
from .._results.design import fields_of, load
from .._studies.simulation import tracking_response
from .._synthesis.synthesizer import ConvexSynthesizer
from .._version import __version__

# Messages give their advice in terms of the Python interface.
_FLAGS = {
    r"InternalModelPlant\(exosystem, degree=(\d+)\)": r"--degree \1",
    r"a model from from_period": "--period",
    r"ExosystemModel\.from_frequencies\(\[(.*?)\]\)": r"--frequency \1",
    r"ExosystemModel\.from_period\((\d+)\)": r"--period \1",
    r"\b(degree|dt|unit)=(?= |$)": r"--\1",
    r"\b(variation|solver|formulation)='(\w+)'": r"--\1 \2",
    r'dtype="(\w+)"': r"--dtype \1",
    r"\bsize=(\d+)": r"--size \1",
    "constrained=True": "--constrained",
    "multiplier out": "--length out",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"imsynth: error: {message} (see '{self.prog} --help')\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="imsynth", description="Certified algorithms that track an optimizer.")
    parser.add_argument("--version", action="version", version=f"imsynth {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    design = commands.add_parser("design", help="design an algorithm", allow_abbrev=False)
    design.set_defaults(run=_design)
    add = design.add_argument_group("problem").add_argument
    add("--mu", type=float, required=True, help="least curvature")
    add("--L", type=float, required=True, help="greatest curvature")
    add("--delay", type=int, default=0, help="steps by which the gradient arrives late")
    add("--variation", choices=VARIATIONS, help="class of objectives (default: general)")
    motion = design.add_argument_group("motion")
    add = motion.add_argument
    add_one = motion.add_mutually_exclusive_group().add_argument
    add_one("--period", type=int, help="track every signal of this period, in samples")
    add_one("--frequency", type=float, action="append", help="track this tone; may be repeated")
    add("--polynomial", type=int, metavar="DEGREE", help="track a trend too: 1 is a ramp")
    add("--degree", type=int, help="keep the harmonics up to this degree (default: all)")
    add("--unit", default="rad/sample", help="of --frequency: rad/sample (default), rad/s or Hz")
    add("--dt", type=float, default=True, help="sample time in seconds")
    add = design.add_argument_group("design").add_argument
    add("--constrained", action="store_true", help="make a design that takes constraints")
    add("--length", type=int, help="multiplier length (default: chosen for --variation)")
    add("--rate", type=float, help="design for this rate rather than the best")
    add("--max-noise-gain", type=float, help="the fastest design found under this noise gain")
    add("--tol", type=float, default=1e-5, help="tolerance on the rate (default: 1e-5)")
    add("--solver", choices=SOLVERS, default="auto")
    add("--formulation", choices=FORMULATIONS, default="pick")
    add = design.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the saved form instead of a summary")
    add("--output", metavar="FILE", help="save the design")

    verify = commands.add_parser("verify", help="check the certificate of a saved design")
    verify.add_argument("file", metavar="FILE")
    verify.set_defaults(run=lambda args: f"{load(args.file)}\nThe certificate is verified.")
    export = commands.add_parser("export", help="write a saved design as C", allow_abbrev=False)
    export.set_defaults(run=_export)
    add = export.add_argument
    add("file", metavar="FILE")
    add("folder", metavar="FOLDER", nargs="?", help="where to write (default: here)")
    add("--output", metavar="FOLDER", help="the same, as a flag")
    add("--name", default="servo", help="the prefix of files and functions (default: servo)")
    add("--size", type=int, default=1, help="the number of variables (default: 1)")
    add("--dtype", choices=PRECISIONS, default="float32")
    add("--lower", type=float, help="a lower bound on z, which can be changed at run time")
    add("--upper", type=float, help="an upper bound, likewise")
    add("--prox", action="store_true", help="call a prox that you supply")
    example = commands.add_parser("demo", help="design for the paper's example and run it")
    example.set_defaults(run=lambda _: demo())
    return parser


def _design(args: argparse.Namespace) -> str:
    synthesizer = ConvexSynthesizer(
        args.mu,
        args.L,
        args.length,
        args.variation,
        args.solver,
        args.formulation,
        constrained=args.constrained,
    )
    dt = timed_by("Hz", args.dt)
    models = []
    if args.period is not None:
        models.append(ExosystemModel.from_period(args.period, dt))
    if args.frequency:
        models.append(ExosystemModel.from_frequencies(args.frequency, args.unit, dt))
    if args.polynomial is not None:
        models.append(ExosystemModel.polynomial(args.polynomial, dt))
    if not models:
        raise ValueError("say how the problem moves: give --period, --frequency or --polynomial")
    plant = InternalModelPlant(functools.reduce(operator.add, models), args.degree, args.delay)
    design = synthesizer.synthesize(plant, args.rate, args.tol, args.max_noise_gain)
    if args.output is not None:
        design.save(args.output)
    if args.json:
        return dumps(fields_of(design)).rstrip()
    lines = [str(design)]
    if args.rate is not None or args.max_noise_gain is not None:
        lines.append(f"The noise gain is {design.noise_gain:.4g}.")
    return "\n".join(lines if args.output is None else [*lines, f"Saved to {args.output}"])


def _export(args: argparse.Namespace) -> str:
    bounds = None if args.lower is None and args.upper is None else (args.lower, args.upper)
    if bounds and args.prox:
        raise ValueError("give bounds or --prox, not both")
    if args.folder and args.output:
        raise ValueError("give the folder once, with or without --output")
    folder = args.folder or args.output or "."
    constraint: Literal["prox"] | None = "prox" if args.prox else None
    design = load(args.file)
    return str(design.export_c(folder, args.name, args.size, args.dtype, bounds or constraint))


def _print(text: str, stream: TextIO) -> None:
    """Print, with escapes for what the console cannot show, as in a file's name."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _report(kind: str, problem: object) -> None:
    message = " ".join(str(problem).split())
    for python, flag in _FLAGS.items():
        message = re.sub(python, flag, message)
    _print(f"imsynth: {kind}: {message}", sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 2 for bad arguments, and 1 for any other failure."""
    args = _parser().parse_args(argv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("always", ImsynthWarning)
        try:
            _print(args.run(args), sys.stdout)
        except BrokenPipeError:
            # The reader has all that it wants, as `head` does. Python flushes once more on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ImsynthError, OSError, ValueError, TypeError) as error:
            _report("error", error)
            return 1 if isinstance(error, ImsynthError | OSError) else 2
        except KeyboardInterrupt:
            return 130
    for warning in caught:
        _report("warning", warning.message)
    return 0


def _gradient(z: Any, k: int) -> Any:
    """Of (z - theta)**2 / 2 + log(1 + exp(6 z)), whose curvature lies between 1 and 10."""
    return z - math.cos(math.pi * k / 3) + 6 * scipy.special.expit(6 * z)


def demo() -> str:
    """Return the design's summary and a table of three algorithms' gradient norms."""
    exosystem = ExosystemModel.from_frequencies([0, math.pi / 3])
    paper = ConvexSynthesizer(1, 10, ZamesFalbMultiplier(1)).synthesize(exosystem)
    default = ConvexSynthesizer(1, 10).synthesize(exosystem)
    algorithms = {
        "gradient descent": gradient_descent(1, 10),
        f"paper's ({paper.rate:.4f})": paper,
        f"default ({default.rate:.4f})": default,
    }
    runs = [tracking_response(G, _gradient, 0.0, 726).gradient_norms for G in algorithms.values()]
    lines = [
        f"{paper}\n",
        "Largest gradient over a period, on (z - cos(pi k/3))^2 / 2 + log(1 + exp(6 z)):\n",
        "  step" + "".join(f"{name:>20}" for name in algorithms),
    ]
    for k in range(0, 721, 90):
        lines.append(f"{k:>6}" + "".join(f"{norms[k : k + 6].max():>20.1e}" for norms in runs))
    return "\n".join(lines)
