"""Every combination of `Channel`'s options: ``python -m benchmarks.combinations [SEED ...]``.

The status is nonzero after any outcome but a true design, a refusal by name or no feasible design.
"""

import argparse
import re
import time
import warnings
from collections import Counter

import numpy as np

import imsynth

from .combination_audit import flaw
from .combination_problems import COMBINATIONS, combination, seeds

TRUE = "design"
REFUSED = "refused by name"
INFEASIBLE = "infeasible"
# The combinations that may be refused, and the words that the message must then have.
REFUSALS = (
    ({"form": "discrete", "delay": "fraction"}, "part of a step needs a continuous plant"),
    ({"form": "measured", "delay": "fraction"}, "part of a step needs a continuous plant"),
    ({"design": "matrix", "uncertainty": True}, "matrix.*uncertainty|uncertainty.*matrix"),
)
# These warnings say that a design may be slower than the best, and nothing of the plant.
_HARMLESS = (imsynth.AccuracyWarning, imsynth.SearchWarning)


def refusals(options):
    """The patterns of the messages with which this combination may be refused."""
    return [words for where, words in REFUSALS if where.items() <= options._asdict().items()]


def _is_expected(warning, options):
    if options.form == "no timebase" and re.search("dt=None.*continuous", str(warning.message)):
        return True
    return issubclass(warning.category, _HARMLESS) or warning.category is DeprecationWarning


def verdict(case, rng):
    """How one combination ended, and any detail. No warning excuses a false claim."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design = case.design()
        except imsynth.InfeasibleError as error:
            return INFEASIBLE, str(error)
        except (ValueError, imsynth.ImsynthError) as error:
            is_named = any(re.search(words, str(error)) for words in refusals(case.options))
            return REFUSED if is_named else "wrongly refused", str(error)
        if found := flaw(case, design, rng):
            return found
    stray = [each for each in caught if not _is_expected(each, case.options)]
    return ("stray warning", str(stray[0].message)) if stray else (TRUE, "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", help="by default, one for each combination")
    counts = Counter()
    for seed in parser.parse_args().seeds or seeds(len(COMBINATIONS)):
        start = time.process_time()
        case = combination(seed)
        outcome, detail = verdict(case, np.random.default_rng(seed))
        counts[outcome] += 1
        seconds = time.process_time() - start
        print(f"seed {seed} ({case.options}), {seconds:.1f} s: {outcome}. {detail}", flush=True)
    for outcome, count in counts.most_common():
        print(f"{count:6}  {outcome}")
    return int(not counts.keys() <= {TRUE, REFUSED, INFEASIBLE})


if __name__ == "__main__":
    raise SystemExit(main())
