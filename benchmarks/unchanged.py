"""Whether a refactoring has changed any result, on a sample of the campaign's problems.

    python -m benchmarks.unchanged save COMMIT before.json
    python -m benchmarks.unchanged save HEAD after.json
    python -m benchmarks.unchanged compare before.json after.json

Each design is saved, summarized, analyzed again, replayed, simulated and exported as C. Files and
signals are compared to the bit. It needs the git history.
"""

import argparse
import hashlib
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import imsynth

from .campaign import KINDS
from .combination_problems import seeds
from .releases import ROOT, extract

SAMPLE = {"hard": 64, "field": 24, "error": 60, "set": 30, "matrix": 10, "log": 16}
JOBS = [(kind, seed) for kind, count in SAMPLE.items() for seed in range(count)]
JOBS += [("combination", seed) for seed in seeds(32)]
# A second analysis of a larger design would take most of the run's time.
MOST_ANALYZED = 40
# The share by which a refactoring may raise an error.
SLACK = 0.02


def digest(*parts):
    data = (each if isinstance(each, bytes) else np.asarray(each).tobytes() for each in parts)
    return hashlib.sha256(b"".join(data)).hexdigest()[:12]


def saved(design, folder):
    design.save(folder / "design.json")
    return {"file": digest((folder / "design.json").read_bytes())}


def figures(design, _):
    names = ("rate", "expected_error", "expected_move", "noise_gain", "peak_sensitivity")
    found = {name: getattr(design, name) for name in (*names, "step_peak", "settling_steps")}
    return {**found, "margins": repr(design.margins), "summary": digest(str(design).encode())}


def analyzed(design, _):
    return {"analysis": imsynth.analyze(design).rate} if design.order <= MOST_ANALYZED else {}


def size_of(design):
    if isinstance(design, imsynth.ScheduledTracker):
        return np.size(design.z)
    return max(design.algorithm.ninputs, design.channel.members[0].ninputs)


def replayed(design, _):
    record = np.random.default_rng(0).normal(size=(60, size_of(design))).cumsum(axis=0)
    run = imsynth.replay(design, record, curvature=design.L, noise=0.01 * design.mu, screen=False)
    error = imsynth.tracking_error(design, record, screen=False)
    return {"replay": digest(run.errors, run.commands), "tracking_error": error}


def simulated(design, _):
    """A run of the tracker on a gradient that is not linear, with samples lost in both ways."""
    is_schedule = isinstance(design, imsynth.ScheduledTracker)
    tracker = design if is_schedule else design.tracker(np.ones(size_of(design)))
    scale = 1 if is_schedule else design.mu

    def gradient(z, k):
        return None if k == 7 else scale * (z + 0.01 * np.tanh(z) - math.sin(0.1 * k))

    run = imsynth.tracking_response(tracker, gradient, None, 40, lost_at=lambda k: k == 11)
    record = np.sin(np.outer(np.arange(40), 1 + np.arange(size_of(design))) / 10)
    error = imsynth.tracking_error(tracker, record, noise=0.01 * scale, screen=False)
    return {"simulation": digest(run.iterates, run.gradient_norms), "tracker's error": error}


def exported(design, folder):
    files = design.export_c(folder / "c", size=size_of(design), dtype="float64").files
    # The first lines name the release, and hold a checksum of the text with that name.
    lines = (line for file in files for line in file.read_bytes().splitlines())
    return {"C": digest(*(line for line in lines if b"imsynth" not in line))}


def results(job):
    """All that one problem gives. An error counts as a result, by its message."""
    kind, seed = job
    warnings.simplefilter("ignore")
    case = KINDS[kind][0](seed)
    start = time.process_time()
    try:
        design = case.design()
    except (ValueError, imsynth.ImsynthError) as error:
        return {"refusal": repr(error)}
    found = {"seconds": time.process_time() - start}
    is_schedule = isinstance(design, imsynth.ScheduledTracker)
    steps = () if is_schedule else (saved, figures, analyzed, replayed)
    with tempfile.TemporaryDirectory() as folder:
        for step in (*steps, simulated, exported):
            try:
                found |= step(design, Path(folder))
            except (ValueError, imsynth.ImsynthError) as error:
                found[step.__name__] = repr(error)
    return found


def save(commit, path, kinds):
    """Run the sample in a process that imports the package as it was at that commit."""
    with tempfile.TemporaryDirectory() as folder:
        extract(commit, folder)
        settings = {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1", "TQDM_DISABLE": "1"}
        command = [sys.executable, "-m", "benchmarks.unchanged", "run", path.resolve(), *kinds]
        subprocess.run(command, cwd=folder, env=os.environ | settings, check=True)


def run(path, kinds):
    jobs = [job for job in JOBS if job[0] in (kinds or KINDS)]
    with ProcessPoolExecutor() as pool:
        found = zip(jobs, pool.map(results, jobs), strict=True)
        path.write_text(json.dumps({f"{kind} {seed}": each for (kind, seed), each in found}))


def compare(before, after):
    """Print what differs. The status is nonzero if a design was lost, or an error rose too far."""
    old, new = (json.loads(path.read_text()) for path in (before, after))
    changed, seconds, failed = Counter(), defaultdict(lambda: np.zeros(2)), False
    for job in (job for job in old if job in new):
        was, now = old[job], new[job]
        seconds[job.split()[0]] += was.get("seconds", 0), now.get("seconds", 0)
        for name in sorted((was.keys() | now.keys()) - {"seconds"}):
            if repr(was.get(name)) != repr(now.get(name)):
                changed[name] += 1
                print(f"{job}, {name}: {was.get(name)} -> {now.get(name)}")
        allowed = (1 + SLACK) * (was.get("expected_error") or math.inf)
        failed |= (now.get("expected_error") or 0) > allowed
        failed |= "refusal" in now and "refusal" not in was
    print(f"{len(old.keys() & new.keys())} problems; changed: {dict(changed) or 'nothing'}")
    for kind, (earlier, later) in seconds.items():
        print(f"{kind}: {earlier:.0f} s of design before, and {later / earlier:.2f} of that now")
    return int(failed)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    for command in (save, run):
        sub = commands.add_parser(command.__name__)
        if command is save:
            sub.add_argument("commit")
        sub.add_argument("path", type=Path)
        sub.add_argument("kinds", nargs="*", help=f"of {', '.join(KINDS)}; by default all")
        sub.set_defaults(command=command)
    sub = commands.add_parser("compare")
    sub.add_argument("before", type=Path)
    sub.add_argument("after", type=Path)
    sub.set_defaults(command=compare)
    arguments = vars(parser.parse_args())
    return arguments.pop("command")(**arguments)


if __name__ == "__main__":
    raise SystemExit(main())
