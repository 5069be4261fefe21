"""The time and the error of designs by error, against those of release 0.4.0, in one run.

Each release runs in a process of its own, and they take turns. It needs the git history.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .report import table

ROOT = Path(__file__).parents[1]
RELEASE = "7904ca2"
PROBLEMS = {"alone": {}, "`delay=(0, 1)`": {"delay": (0, 1)}, "`max_order=16`": {"max_order": 16}}
WORKER = """
import json, sys, time, warnings
import numpy as np
import imsynth

warnings.simplefilter("ignore")
design = imsynth.ConvexSynthesizer(1, 10).minimize_error
design(np.sin(np.arange(200)) + np.random.default_rng(0).normal(size=200), progress=False)
for line in sys.stdin:
    record, seen, options = json.loads(line)
    start = time.perf_counter()
    found = design(np.array(record[:seen]), **options, progress=False)
    seconds = time.perf_counter() - start
    unseen = imsynth.tracking_error(found, np.array(record), skip=seen, progress=False)
    print(json.dumps([seconds, found.expected_error, unseen]), flush=True)
"""


def extract(commit, folder):
    """Put the package, as it was at a commit, into a folder."""
    archive = subprocess.check_output(["git", "archive", commit, "imsynth"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)


@contextlib.contextmanager
def designer(folder):
    """A function from a job to its seconds and errors, with the package that is in `folder`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, **pipes) as worker:

        def run(*job):
            print(json.dumps(job), file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        yield run


def compare(records):
    with tempfile.TemporaryDirectory() as folder:
        extract(RELEASE, folder)
        rows = []
        with designer(folder) as before, designer(ROOT) as now:
            for name, options in PROBLEMS.items():
                jobs = [(record.tolist(), seen, options) for record, seen in records.values()]
                old, new = np.moveaxis([(before(*job), now(*job)) for job in jobs], 1, 0)
                ratios = new / old
                time, error, unseen = np.exp(np.log(ratios).mean(axis=0))
                seconds = f"{new[:, 0].min():.1f} to {new[:, 0].max():.1f}"
                errors = (f"{each:.3f}" for each in (error, ratios[:, 1].max(), unseen))
                rows.append((name, seconds, f"{time:.2f}", f"{ratios[:, 0].max():.2f}", *errors))
    header = ["problem", "seconds", "time", "at most", "expected error", "at most", "unseen error"]
    table("Designs by error, as shares of release 0.4.0", header, rows)


def main():
    from notebooks.feeder import Feeder

    from .records import records

    compare(records(Feeder()))
