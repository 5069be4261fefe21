"""The time and memory of a whole certified design, at kappa = 10 with CVXOPT."""

import functools
import subprocess
import sys

import numpy as np

from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

from .baseline import bisection
from .report import peak_bytes, table, timed

ELEVEN = [0, 0.4, 0.9, 1.5, 2.1, 2.7]
PEAK_MEMORY = """
import re, imsynth
imsynth.ConvexSynthesizer(1, 10, {1}).synthesize(imsynth.ExosystemModel.from_period({0}))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def design(angles, formulation="pick"):
    synthesizer = ConvexSynthesizer(1, 10, 2, "translation", "cvxopt", formulation)
    return synthesizer.synthesize(InternalModelPlant.from_harmonics(angles))


def spread(n):
    """n harmonics with no period. They stop at 1.5 rad/sample, so that lags help."""
    return np.linspace(0, 1.5, n // 2 + 1)


def periodic(period, length):
    result = ConvexSynthesizer(1, 10, length).synthesize(ExosystemModel.from_period(period))
    assert result.certificate.verify()
    return result


def resident_memory(period, length):
    if sys.platform != "linux":
        return "n/a"
    command = [sys.executable, "-c", PEAK_MEMORY.format(period, length)]
    return f"{int(subprocess.check_output(command)) / 1024:.0f} MB"


def main():
    design([0, 0.5])
    poles = InternalModelPlant.from_harmonics(ELEVEN).harmonics
    base, rate = timed(lambda: bisection(poles, 1, 10, 2), 1)
    rows = [("baseline, 11 harmonics (rate only)", f"{rate:.6f}", f"{base:.3g}", "1", "")]

    def add(name, job, repeats, memory=""):
        seconds, result = timed(job, repeats)
        rows.append((name, f"{result.rate:.6f}", f"{seconds:.3g}", f"{base / seconds:.1f}", memory))

    add('11 harmonics, `formulation="kyp"`', lambda: design(ELEVEN, "kyp"), 1)
    add("11 harmonics", lambda: design(ELEVEN), 9)
    add("101 harmonics", lambda: design(spread(101)), 3)
    for length, name in ((2, "length 2"), (None, "default multiplier")):
        for period in (96, 288, 365):
            job = functools.partial(periodic, period, length)
            add(f"period {period}, {name}", job, 1, resident_memory(period, length))
    table("Design", ("problem", "rate", "seconds", "times faster", "peak memory"), rows)

    sizes = [21, 51, 101, 201]
    jobs = [functools.partial(design, spread(n)) for n in sizes]
    seconds, memory = [timed(job, 3)[0] for job in jobs], [peak_bytes(job) for job in jobs]
    slopes = [np.polyfit(np.log(sizes), np.log(values), 1)[0] for values in (seconds, memory)]
    rows = [
        ("seconds", *(f"{s:.3g}" for s in seconds), f"{slopes[0]:.2f}"),
        ("MB allocated", *(f"{m / 1e6:.3g}" for m in memory), f"{slopes[1]:.2f}"),
    ]
    table("Growth", ("harmonics", *sizes, "fitted power"), rows)
