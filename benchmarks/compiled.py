"""An exported design, compiled and loaded into Python. The tests use it too."""

import ctypes
import os
import shutil
import subprocess

import numpy as np

COMPILER = shutil.which(os.environ.get("CC", "cc"))
STRICT = [
    "-Wall",
    "-Wextra",
    "-Werror",
    "-pedantic",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Wshadow",
]
# The loop on a quadratic runs in C, so that millions of steps take a moment. The record repeats.
_LOOP = """
#include "servo.h"
unsigned long state_bytes(void) { return sizeof(servo_state); }
#ifdef SERVO_LOWEST
/* Behind a plant whose rows are [A B; C 0]. A row of `inputs` has a reading, ripple and noise. */
void sweep(servo_state *state, const double *plant, long order, const double *inputs, long rows,
           long steps, double *errors, int is_angle)
{
    servo_real z = 0, measured;
    double x[64] = {0}, next[64];
    for (long k = 0; k < steps; ++k) {
        const double *now = inputs + 3 * (k % rows);
        x[order] = z - now[1];
        for (long i = 0; i <= order; ++i) {
            next[i] = 0;
            for (long j = 0; j <= order; ++j) next[i] += plant[i * (order + 1) + j] * x[j];
        }
        for (long i = 0; i < order; ++i) x[i] = next[i];
        errors[k % rows] = next[order];
        measured = (servo_real)(next[order] + now[2]);
        (is_angle ? servo_step_angle : servo_step)(state, &measured, (servo_real)now[0], &z);
    }
}
#else
void replay(servo_state *state, const double *record, long rows, double h, long steps, double *path)
{
    servo_real z[SERVO_SIZE], gradient[SERVO_SIZE];
    servo_output(state, z);
    for (long k = 0; k < steps; ++k) {
        path[k % rows] = z[0];
        gradient[0] = (servo_real)(h * (z[0] - record[k % rows]));
        servo_step(state, gradient, z);
    }
}
#endif
"""


class Compiled:
    """The C controller, with the interface of a tracker. `extra` is more C, such as a prox."""

    def __init__(self, report, z0, extra="", flags=("-O2",)):
        folder = report.files[0].parent
        (folder / "loop.c").write_text(_LOOP + extra)
        # The flags are for the controller alone: linking with -ffast-math changes the process.
        for arguments in ([*flags, "-c", "servo.c"], ["-O2", "-shared", "servo.o", "loop.c"]):
            output = ["-o", "servo.so"] * ("-shared" in arguments)
            command = [COMPILER, "-std=c99", "-fPIC", *arguments, *output]
            subprocess.run(command, cwd=folder, check=True)
        self.library = ctypes.CDLL(str(folder / "servo.so"))
        self.dtype = np.dtype(report.dtype)
        self.state = ctypes.create_string_buffer(self.library.state_bytes())
        self.z = np.zeros(np.size(z0), self.dtype)
        self.restart(z0)

    def pointer(self, values):
        return None if values is None else np.array(values, self.dtype, ndmin=1).ctypes

    def restart(self, z0):
        self.library.servo_init(self.state, self.pointer(z0))
        self.library.servo_output(self.state, self.z.ctypes)

    def step(self, gradient, applied=None, curvature=None, frequency=None, phase=None):
        """It returns the status, and leaves the next iterate in `z`."""
        real = np.ctypeslib.as_ctypes_type(self.dtype)
        inputs = [self.pointer(gradient), *(real(x) for x in (frequency, phase) if x is not None)]
        if applied is not None:
            inputs += [self.pointer(applied), real(curvature)]
        name = ("servo_step" if applied is None else "servo_follow") + "_angle" * (
            phase is not None
        )
        return self.library[name](self.state, *inputs, self.z.ctypes)

    def set_bounds(self, lower, upper):
        status = self.library.servo_set_bounds(self.state, self.pointer(lower), self.pointer(upper))
        self.library.servo_output(self.state, self.z.ctypes)
        return status

    def replay(self, record, curvature, passes=1):
        """z over the last pass through the record, from rest on its first row."""
        record = np.ascontiguousarray(record, float)
        path = np.empty(len(record))
        self.restart(record[0])
        rows, steps = ctypes.c_long(len(record)), ctypes.c_long(passes * len(record))
        self.library.replay(
            self.state, record.ctypes, rows, ctypes.c_double(curvature), steps, path.ctypes
        )
        return path

    def sweep(self, plant, readings, ripple, noise, passes=1, is_angle=False):
        """A schedule's error behind a plant, over the last of some passes through these signals."""
        whole = np.block([[plant.A, plant.B], [plant.C, plant.D]]).copy(order="C")
        inputs, errors = np.column_stack([readings, ripple, noise]), np.empty(len(ripple))
        self.restart(0)
        order, rows, steps = map(ctypes.c_long, (plant.nstates, len(ripple), passes * len(ripple)))
        self.library.sweep(
            self.state,
            whole.ctypes,
            order,
            inputs.ctypes,
            rows,
            steps,
            errors.ctypes,
            int(is_angle),
        )
        return errors
