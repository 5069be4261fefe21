"""Exported designs on a Cortex-M4 in QEMU, beside a dense state-space update: ``make cortex``.

It needs arm-none-eabi-gcc with newlib, and qemu-system-arm.
"""

import subprocess
import tempfile
from pathlib import Path

import control
import numpy as np
from statsmodels.datasets import co2

import imsynth

from ..machines import LOADS, behind
from ..report import table
from ..schedule import sweep, tracker_for

HERE = Path(__file__).parent
GCC = "arm-none-eabi-gcc -std=c99 -O2 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
LINK = "--specs=rdimon.specs -Wl,--section-start=.vectors=0"
QEMU = "qemu-system-arm -M mps2-an386 -display none -semihosting -icount shift=0"
DENSE_HEADER = """
typedef float servo_real;
typedef struct {{ float x[{order}]; }} servo_state;
void servo_init(servo_state *state, const float *z0);
int servo_step(servo_state *state, const float *gradient, float *z);
"""
DENSE = """
#include "servo.h"
static const float A[{order}][{order}] = {A}, B[{order}] = {B}, C[{order}] = {C};
void servo_init(servo_state *state, const float *z0) {{ (void)state; (void)z0; }}
int servo_step(servo_state *state, const float *gradient, float *z)
{{
    float next[{order}], output = 0;
    for (int i = 0; i < {order}; ++i) {{
        float sum = B[i] * *gradient;
        for (int j = 0; j < {order}; ++j) sum += A[i][j] * state->x[j];
        next[i] = sum;
    }}
    for (int i = 0; i < {order}; ++i) output += C[i] * (state->x[i] = next[i]);
    *z = output;
    return 0;
}}
"""
LMS_HEADER = """
#define SERVO_LOWEST 4.0f
#define SERVO_HIGHEST 20.0f
typedef float servo_real;
typedef struct {{ float angle, weights[6], filtered[6], filters[6][{order}]; }} servo_state;
void servo_init(servo_state *state, const float *z0);
int servo_step(servo_state *state, const float *gradient, float frequency, float *z);
"""
# Three orders from one sine and cosine, each filtered by the plant's model in transposed form.
LMS = """
#include <math.h>
#include "servo.h"
static const float top[{order}] = {top}, bottom[{order}] = {bottom};
void servo_init(servo_state *state, const float *z0) {{ (void)state; (void)z0; }}
int servo_step(servo_state *state, const float *gradient, float frequency, float *z)
{{
    float regressors[6], output = 0;
    state->angle += 0.00628319f * frequency;
    if (state->angle > 3.14159265f) state->angle -= 6.28318531f;
    regressors[0] = cosf(state->angle);
    regressors[1] = sinf(state->angle);
    for (int i = 2; i < 6; i += 2) {{
        regressors[i] = regressors[i - 2] * regressors[0] - regressors[i - 1] * regressors[1];
        regressors[i + 1] = regressors[i - 1] * regressors[0] + regressors[i - 2] * regressors[1];
    }}
    for (int i = 0; i < 6; ++i) {{
        float *x = state->filters[i], passed = x[0];
        state->weights[i] -= 0.003f * *gradient * state->filtered[i];
        output += state->weights[i] * regressors[i];
        for (int j = 0; j < {order} - 1; ++j)
            x[j] = x[j + 1] + top[j] * regressors[i] - bottom[j] * passed;
        x[{order} - 1] = top[{order} - 1] * regressors[i] - bottom[{order} - 1] * passed;
        state->filtered[i] = passed;
    }}
    *z = output;
    return 0;
}}
"""


def call(folder, command, *files):
    words = [*command.split(), *map(str, files)]
    return subprocess.run(
        words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True, timeout=600
    ).stdout


def on_board(folder, program):
    """Build a program with the controller, run it, and return what it printed."""
    call(
        folder,
        f"{GCC} {LINK} -DSERVO_SELF_TEST -I. -o image.elf servo.o",
        HERE / "startup.c",
        program,
        "-lm",
    )
    return call(folder, f"{QEMU} -kernel image.elf")


def cost(folder):
    """The bytes of code and constants, and the instructions a step."""
    call(folder, f"{GCC} -Wall -Wextra -Werror -pedantic -c servo.c")
    flash = int(call(folder, "arm-none-eabi-size servo.o").splitlines()[1].split()[0])
    return flash, int(on_board(folder, HERE / "count.c"))


def write_dense(design, folder):
    G = design.algorithm
    texts = {
        name: str(np.float32(matrix).tolist()).translate(str.maketrans("[]", "{}"))
        for name, matrix in {"A": G.A, "B": G.B.ravel(), "C": G.C.ravel()}.items()
    }
    (folder / "servo.h").write_text(DENSE_HEADER.format(order=G.nstates))
    (folder / "servo.c").write_text(DENSE.format(order=G.nstates, **texts))


def write_lms(model, folder):
    top, bottom = (np.ravel(each) for each in control.tfdata(control.tf(model)))
    top = np.pad(top, (len(bottom) - len(top), 0))
    lists = {"top": top[1:], "bottom": bottom[1:]}
    texts = {name: "{" + ", ".join(f"{x:.9e}f" for x in each) + "}" for name, each in lists.items()}
    (folder / "servo.h").write_text(LMS_HEADER.format(order=len(bottom) - 1))
    (folder / "servo.c").write_text(LMS.format(order=len(bottom) - 1, **texts))


def schedules():
    drive = behind(LOADS)
    tracker = tracker_for(sweep(runs=1), drive)
    rows = []
    for top in (7, 20):
        scheduled = tracker.scheduled(4, top)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            scheduled.export_c(folder)
            rows.append((f"scheduled, with {len(scheduled.speeds)} speeds", *cost(folder)))
            print(on_board(folder, "servo_test.c"), end="")
            write_lms(drive.members[1], folder)
            rival = ("filtered-x LMS", *cost(folder))
    shown = [(name, f"{flash:,}", count) for name, flash, count in (*rows, rival)]
    table("A schedule on a Cortex-M4", ("tracker", "flash", "instructions"), shown)


def main():
    record = co2.load_pandas().data.co2.to_numpy()[:1100]
    synthesizer = imsynth.ConvexSynthesizer(1, 10, constrained=True)
    small = synthesizer.minimize_error(record, max_order=16)
    period = imsynth.InternalModelPlant(imsynth.ExosystemModel.from_period(420), delay=2)
    cases = {
        "CO₂, `max_order=16`": (small, None),
        "the same, with bounds": (small, (300, 400)),
        "CO₂, full order": (synthesizer.minimize_error(record), None),
        "period 420, delay 2": (synthesizer.synthesize(period), None),
    }
    rows = []
    for name, (design, bounds) in cases.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            report = design.export_c(folder, constraint=bounds)
            flash, instructions = cost(folder)
            print(on_board(folder, "servo_test.c"), end="")
            write_dense(design, folder)
            dense_flash, dense = cost(folder)
        ratio = f"{dense / instructions:.1f}"
        sizes = (flash, report.state_bytes, instructions, dense_flash, dense)
        rows.append((name, design.order, *(f"{size:,}" for size in sizes), ratio))
    header = (
        "design",
        "order",
        "flash",
        "RAM",
        "instructions",
        "dense: flash",
        "dense: instructions",
        "times fewer",
    )
    table("On a Cortex-M4", header, rows)
    schedules()
