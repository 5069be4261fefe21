"""The manual's pictures: ``python -m benchmarks figure`` writes docs/figures."""

import contextlib
import re
import tempfile
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit
from statsmodels.datasets import elnino

import imsynth

from . import textbook

SEEN = 240
DOCS = Path(__file__).resolve().parent.parent / "docs"


def draw_paper():
    """The README's design, on the paper's logistic cost."""
    exosystem = imsynth.ExosystemModel.from_frequencies([0, np.pi / 3])
    design = imsynth.ConvexSynthesizer(1, 10, 1, formulation="kyp").synthesize(exosystem)
    algorithms = {"design": design, "gradient descent": imsynth.gradient_descent(1, 10)}

    def gradient(z, k):
        return z - np.cos(np.pi * k / 3) + 6 * expit(6 * z)

    figure, (left, right) = plt.subplots(
        1, 2, figsize=(8.5, 3), layout="constrained", width_ratios=(2, 3)
    )
    imsynth.pole_zero_plot(design, ax=left, title="Poles, and the rate (dashed)")
    left.get_legend().remove()
    for name, G in algorithms.items():
        norms = imsynth.tracking_response(G, gradient, 0, 600).gradient_norms
        right.semilogy(np.arange(0, 600, 6), norms.reshape(-1, 6).max(axis=1), label=name)
    right.set(xlabel="Step k", ylabel="Largest gradient in a period")
    right.set_title("On the paper's logistic cost")
    right.grid(alpha=0.3)
    right.legend()
    figure.savefig(DOCS / "figures" / "paper.png", dpi=100)


def draw_tracking():
    record = elnino.load_pandas().data.iloc[:, 1:].to_numpy().ravel()
    spectrum = imsynth.MotionSpectrum.from_data(record[:SEEN])
    step = min(np.linspace(0.02, 0.198, 90), key=lambda a: textbook.momentum_error(record, SEEN, a))
    algorithms = {
        "tuned gradient descent": control.tf(-step, [1, -1], True),
        "imsynth": imsynth.ConvexSynthesizer(1, 10).minimize_error(spectrum),
    }
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 3.3), layout="constrained", width_ratios=(3, 2)
    )
    months = np.arange(552, 624)
    left.plot(1950 + months / 12, record[months], "k.", markersize=4, label="optimizer")
    for name, G in algorithms.items():
        run = imsynth.tracking_response(G, lambda z, k: z - record[k], record[0], len(record))
        left.plot(1950 + months / 12, run.iterates[months], label=name)
    left.set(xlabel="Year", ylabel="Sea temperature [°C]", ylim=(19, 31.5))
    left.set_title("Designed on 1950 to 1969, at the curvature 1")
    left.legend(ncols=3, fontsize="small", loc="upper center")
    spectrum.plot(algorithms, curvature=1, ax=right, title="Where the error lies")
    right.set_ylim(top=1e7)
    right.legend(fontsize="x-small", loc="upper center")
    figure.savefig(DOCS / "figures" / "tracking.png", dpi=110)


def draw_loop():
    figure, ax = plt.subplots(figsize=(7.2, 2.3), layout="constrained")
    ax.set(xlim=(0, 10), ylim=(0.1, 3.3), aspect="equal")
    ax.axis("off")
    blocks = {
        (2.6, 1.9): "controller $G$\nwith internal model",
        (7.2, 1.9): "gradient of the cost\n" + r"$\nabla f(z, \theta)$",
        (4.9, 0.65): "channel $C$\ndelay, plant, sensor",
    }
    for (x, y), text in blocks.items():
        ax.add_patch(plt.Rectangle((x - 1.3, y - 0.45), 2.6, 0.9, fc="#eaf2fa", ec="k"))
        ax.text(x, y, text, ha="center", va="center")
    paths = [
        [(3.9, 1.9), (5.9, 1.9)],
        [(8.5, 1.9), (9.5, 1.9), (9.5, 0.65), (6.2, 0.65)],
        [(3.6, 0.65), (0.4, 0.65), (0.4, 1.9), (1.3, 1.9)],
        [(7.2, 3.1), (7.2, 2.35)],
    ]
    for path in paths:
        ax.plot(*np.transpose(path[:-1]), "k", lw=1)
        arrow = {"arrowstyle": "-|>", "color": "k", "lw": 1, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", path[-1], path[-2], arrowprops=arrow)
    ax.text(4.9, 2.02, "$z$", ha="center")
    ax.text(9.0, 2.02, "$w$", ha="center")
    ax.text(2.0, 0.77, "measured gradient", ha="center")
    ax.text(7.05, 2.8, r"motion, or disturbance $\theta$", ha="right")
    figure.savefig(DOCS / "figures" / "loop.png", dpi=100)


def draw_examples(text):
    """Run a page's examples, and save the last figure of each that a picture follows."""
    names = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for code, path in re.findall(r"```python\n(.*?)```\s*(?:!\[[^]]*\]\((.*?)\))?", text, re.S):
            exec(code, names)
            if path:
                plt.gcf().savefig(DOCS / path, dpi=90)
            plt.close("all")


def main():
    draw_loop()
    draw_paper()
    draw_tracking()
    for page in sorted(DOCS.glob("*.md")):
        text = page.read_text("utf-8")
        if re.search(r"```\s*!\[", text):
            draw_examples(text)
