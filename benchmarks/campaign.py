"""The long reliability campaign: ``python -m benchmarks.campaign [--problems N]``.

The status is nonzero after any false certificate, hang or raw exception, or if fewer than 99% of
the problems end in a design. A combination of `Channel`'s options may also be refused by name.
"""

import argparse
import math
import multiprocessing
import os
import signal
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import imsynth

from . import audit, combinations, uncertain_audit
from .combination_problems import COMBINATIONS, Combination, combination, seeds
from .log_problems import LOCAL, LOG_FAMILIES, LogProblem, log_flaw, log_problem
from .matrix_problems import MATRIX_FAMILIES, MatrixProblem, matrix_flaw, matrix_problem
from .problems import (
    ERROR_FAMILIES,
    FAMILIES,
    FIELD_FAMILIES,
    error_problem,
    field_problem,
    problem,
)
from .uncertain_problems import SET_FAMILIES, SetProblem, set_problem

GOOD = ("design", "design, with an accuracy warning")
CLEAR = "clear error"
TIME_LIMIT = 120
# A schedule over five plants and a range of delays has hundreds of proofs, and takes minutes.
COMBINATION_TIME_LIMIT = 600
KINDS = {
    "hard": (problem, FAMILIES),
    "field": (field_problem, FIELD_FAMILIES),
    "error": (error_problem, ERROR_FAMILIES),
    "set": (set_problem, SET_FAMILIES),
    "matrix": (matrix_problem, MATRIX_FAMILIES),
    "log": (log_problem, LOG_FAMILIES),
    "combination": (combination, COMBINATIONS),
}


class Hang(BaseException):
    pass


def verdict(case, rng):
    """How one problem ended, and any detail."""
    if isinstance(case, Combination):
        return combinations.verdict(case, rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="control")
        warnings.simplefilter("ignore", imsynth.EffortWarning)
        try:
            if isinstance(case, LogProblem):
                return log_flaw(case) or GOOD[0], ""
            design = case.design()
        except imsynth.ImsynthError as error:
            return "refused" if isinstance(case, LogProblem) else CLEAR, repr(error)
    if stray := [w for w in caught if not issubclass(w.category, imsynth.AccuracyWarning)]:
        return "stray warning", str(stray[0].message)
    if isinstance(case, MatrixProblem):
        flaw = design.certificate.flaw() or matrix_flaw(design, case, rng)
        return (flaw, repr(design)) if flaw else (GOOD[bool(caught)], "")
    if isinstance(case, SetProblem):
        measured = case.family == "measured responses"
        flaw = design.certificate.flaw() or uncertain_audit.flaw(
            design, case.truths, case.relative, rng, measured
        )
        return (flaw, repr(design)) if flaw else (GOOD[bool(caught)], "")
    if case.expected_order not in (None, case.plant.order) or not case.right_modes:
        return "wrong harmonics", repr(case.plant)
    if case.for_error and not audit.meets_goal(design, **case.for_error):
        return "goal not met", repr(design)
    if not (caught or case.for_error or audit.bounds_hold(design)):
        return "outside the bounds", repr(design)
    small = design.variation != "quadratic" and len(design.certificate.X) <= 30
    if not design.certificate.verify() or (small and not audit.exact_lmi_holds(design)):
        return "false certificate", repr(design)
    if not audit.survives_attack(design, rng):
        return "slower than certified", repr(design)
    covered = design.variation != "quadratic" and not design.multiplier.lags
    if covered and not audit.survives_constrained_attack(design, rng):
        return "slower than certified under a constraint", repr(design)
    return GOOD[bool(caught)], str(caught[0].message) if caught else ""


def run_one(job):
    kind, seed = job

    def interrupt(*_):
        raise Hang

    signal.signal(signal.SIGALRM, interrupt)
    signal.alarm(COMBINATION_TIME_LIMIT if kind == "combination" else TIME_LIMIT)
    start = time.perf_counter()
    try:
        outcome = verdict(KINDS[kind][0](seed), np.random.default_rng(seed))
    except Hang:
        outcome = "hang", ""
    except Exception as error:
        outcome = "raw exception", repr(error)
    signal.alarm(0)
    return *outcome, time.perf_counter() - start


def drift(steps):
    """The peak error in the first and the last tenth of a long run, once it has settled."""
    # The tone is 1/4096 of a turn times an odd number, so the target itself does not drift.
    period, turns = 4096, 67
    exosystem = imsynth.ExosystemModel.from_frequencies([2 * math.pi * turns / period])
    plant = imsynth.InternalModelPlant(exosystem, degree=3)
    tracker = imsynth.ConvexSynthesizer(1, 10, variation="translation").synthesize(plant).tracker(0)
    phases = 2 * math.pi * (turns * np.arange(period) % period) / period
    targets, errors, z = (np.cos(phases) ** 3 + 1).tolist(), np.empty(steps), tracker.z
    for k in range(steps):
        errors[k] = error = z - targets[k % period]
        z = tracker.step(error + 9 * math.tanh(error))
    return np.abs(errors[2000 : steps // 10]).max(), np.abs(errors[-steps // 10 :]).max()


def moving_run(steps):
    """The largest share of `error_bound` that is used, and the last error, over a rough life.

    Again and again the shaft stands, reverses, runs where its orders alias, and loses its sensor.
    """
    tracker, angle, used = imsynth.FrequencyTracker(1, 10, 0.0, 0, [0, 1, 2, 3]), 0.0, 0.0
    for k in range(steps):
        part, within = divmod(k % 50_000 / 10_000, 1)
        speed = (0, 0.5 - within, 2 * math.pi / 3, 0.3, 0.2 + 0.5 * within)[int(part)]
        error = float(tracker.z) - 0.5 - math.cos(angle + 0.4) - 0.3 * math.sin(3 * angle)
        used = max(used, abs(error) / (tracker.error_bound * math.hypot(0.5, 1, 0.3)))
        angle = math.remainder(angle + speed, 2 * math.pi)
        tracker.step(None if part == 3 else (1, 10)[k // 37 % 2] * error, phase=angle)
    return used, abs(error)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2400, help="hard ones")
    parser.add_argument("--field", type=int, default=800, help="in the forms that users bring")
    parser.add_argument("--error", type=int, default=600, help="for the least error")
    parser.add_argument("--sets", type=int, default=400, help="with uncertain channels")
    parser.add_argument("--matrix", type=int, default=150, help="for matrix controllers")
    parser.add_argument("--logs", type=int, default=100, help="under ever looser limits")
    parser.add_argument(
        "--combinations", type=int, default=len(COMBINATIONS), help="of Channel's options"
    )
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--drift-steps", type=int, default=10**7)
    args = parser.parse_args()
    os.environ.update(OPENBLAS_NUM_THREADS="1", TQDM_DISABLE="1")
    sizes = {"hard": args.problems, "field": args.field, "error": args.error, "set": args.sets}
    sizes |= {"matrix": args.matrix, "log": args.logs}
    jobs = [(kind, args.first_seed + i) for kind, size in sizes.items() for i in range(size)]
    jobs += [("combination", seed) for seed in seeds(args.combinations, args.first_seed)]
    counts, by_kind, slowest = Counter(), Counter(), 0.0
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rough_run = pool.submit(moving_run, args.drift_steps)
        long_run = pool.submit(drift, args.drift_steps)
        for (kind, seed), (outcome, detail, seconds) in zip(
            jobs, pool.map(run_one, jobs), strict=True
        ):
            family = KINDS[kind][1][seed % len(KINDS[kind][1])]
            counts[outcome] += 1
            by_kind[family if kind in ("field", "set", "matrix", "log") else kind, outcome] += 1
            slowest = max(slowest, seconds)
            if outcome not in (*GOOD, combinations.REFUSED):
                print(f"{kind} seed {seed} ({family}): {outcome}: {detail}", flush=True)
    print()
    for (kind, outcome), count in sorted(by_kind.items()):
        print(f"{count:6}  {kind}: {outcome}")
    print(f"slowest problem, with its audit: {slowest:.1f} s")
    early, late = long_run.result()
    print(f"peak error over {args.drift_steps:,} steps: {early:.1e} early, {late:.1e} late")
    used, last = rough_run.result()
    print(f"with a moving frequency: {used:.2f} of the bound at most, and {last:.1e} at the end")
    designs = sum(counts[outcome] for outcome in GOOD)
    posed = len(jobs) - counts[combinations.REFUSED]
    excused = counts[CLEAR] + counts[LOCAL] + counts[combinations.INFEASIBLE]
    sound = designs + excused == posed and late <= 2 * early and used <= 1
    return 0 if sound and designs >= 0.99 * posed else 1


if __name__ == "__main__":
    raise SystemExit(main())
