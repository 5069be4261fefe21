"""The time and memory of a whole certified design, at kappa = 10 with CVXOPT."""

import functools

import numpy as np
import scipy.signal
from vega_datasets import local_data

from imsynth import ConvexSynthesizer, InternalModelPlant, MotionSpectrum

from .baseline import bisection
from .periods import period_rows
from .records import weather
from .report import peak_bytes, table, timed

ELEVEN = [0, 0.4, 0.9, 1.5, 2.1, 2.7]


def design(angles, formulation="pick"):
    synthesizer = ConvexSynthesizer(1, 10, 2, "translation", "cvxopt", formulation)
    return synthesizer.synthesize(InternalModelPlant.from_harmonics(angles))


def spread(n):
    """n harmonics with no period. They stop at 1.5 rad/sample, so that lags help."""
    return np.linspace(0, 1.5, n // 2 + 1)


def record(samples, echo):
    """Six tones in noise, with an echo that only a model of that order can predict."""
    rng = np.random.default_rng(0)
    steps = scipy.signal.lfilter([1], [1, *np.zeros(echo - 1), -0.8], rng.normal(size=samples))
    tones = np.sin(np.outer(np.arange(samples), rng.uniform(0.02, 1, 6)))
    return np.cumsum(steps) + tones @ rng.uniform(1, 9, 6)


def least_error(samples):
    return ConvexSynthesizer(1, 10).minimize_error(samples, progress=False)


def fitting_rows():
    records = {size: record(size, 390) for size in (10**4, 10**5, 10**6)}
    seconds = [
        timed(functools.partial(MotionSpectrum.from_data, x), 3)[0] for x in records.values()
    ]
    for size, now, before in zip(records, seconds, [np.nan, *seconds], strict=False):
        yield f"{size:,}", f"{now:.3g}", f"{now / before:.1f}".replace("nan", "")


def main():
    design([0, 0.5])
    poles = InternalModelPlant.from_harmonics(ELEVEN).harmonics
    base, rate = timed(lambda: bisection(poles, 1, 10, 2), 1)
    rows = [("baseline, 11 harmonics (rate only)", f"{rate:.6f}", f"{base:.3g}", "1")]

    def add(name, job, repeats, same_problem=False):
        seconds, result = timed(job, repeats)
        ratio = f"{base / seconds:.1f}" if same_problem else ""
        rows.append((name, f"{result.rate:.6f}", f"{seconds:.3g}", ratio))
        return seconds

    add('11 harmonics, `formulation="kyp"`', lambda: design(ELEVEN, "kyp"), 1, same_problem=True)
    eleven = add("11 harmonics", lambda: design(ELEVEN), 9, same_problem=True)
    add("101 harmonics", lambda: design(spread(101)), 3)
    cases = {
        "Seattle, 13 days": local_data.seattle_temps().temp[:312],
        "solar irradiance, a year": weather().ghi.to_numpy(),
        "an echo": record(4000, 390),
    }
    for name, samples in cases.items():
        job = functools.partial(least_error, samples)
        add(f"least error, {name} (order {job().order})", job, 3)
    table("Design", ("problem", "rate", "seconds", "times faster"), rows)

    header = ("period", "delay", "seconds", "times 11 harmonics", "peak memory")
    table("Long periods", header, period_rows(eleven))

    table("Fitting a spectrum", ("samples", "seconds", "times the row above"), fitting_rows())

    sizes = [21, 51, 101, 201]
    jobs = [functools.partial(design, spread(n)) for n in sizes]
    seconds, memory = [timed(job, 3)[0] for job in jobs], [peak_bytes(job) for job in jobs]
    slopes = [np.polyfit(np.log(sizes), np.log(values), 1)[0] for values in (seconds, memory)]
    rows = [
        ("seconds", *(f"{s:.3g}" for s in seconds), f"{slopes[0]:.2f}"),
        ("MB allocated", *(f"{m / 1e6:.3g}" for m in memory), f"{slopes[1]:.2f}"),
    ]
    table("Growth", ("harmonics", *sizes, "fitted power"), rows)
