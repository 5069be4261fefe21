"""A `FeedbackOptimizer` goes on to the bit from a copy or a file."""

import pickle

import control
import numpy as np
import pandas as pd
import pyproximal
import pytest
from scipy.optimize import LinearConstraint

import imsynth
from imsynth import FeedbackOptimizer

from . import rig
from .rig import Run, resonant

LIMITS = (None, [0.2, 0.5, None, None])
OWN = [LinearConstraint([1, 1], -30), (-50, 50)]


def designs_of(kind, predictor):
    designs = {"design": rig.design()} if kind == "design" else {}
    return designs | ({"predictor_design": rig.design(0.7, 1.4)} if predictor == "design" else {})


@pytest.mark.parametrize("kind", ["design", "self-tuning"])
@pytest.mark.parametrize("predictor", ["design", None])
@pytest.mark.parametrize("steps", [0, 2, 40])
@pytest.mark.parametrize(
    ("is_static", "constraint", "limits"),
    [(False, None, LIMITS), (True, OWN, LIMITS), (False, None, None)],
)
def test_it_resumes_to_the_bit(kind, predictor, steps, is_static, constraint, limits, tmp_path):
    plant = np.asfortranarray(resonant(0).dcgain()) if is_static else resonant(0, 1)
    tracker, own = rig.tracker(kind, [1, 2], constraint), predictor and rig.predictor(predictor, 4)
    loop = FeedbackOptimizer(tracker, plant, limits, np.tanh, own)
    run, path = Run(plant, loop.z), tmp_path / "loop.npz"
    run.inputs(loop, steps, lost=lambda k: k % 13 < 2)
    loop.save(path)
    resumed = FeedbackOptimizer.resume(path, output_gradient=np.tanh, **designs_of(kind, predictor))
    loops = [loop, resumed, loop.copy(), pickle.loads(pickle.dumps(loop))]
    assert {each.steps for each in loops} == {steps}
    for _ in range(30):
        assert len({each.z.tobytes() for each in loops}) == 1
        z = loop.z
        outputs = run.outputs(z)
        for each in loops:
            each.step(z, outputs)


def test_the_names_and_the_sample_time_are_kept():
    plant = control.ss(0.5, 1, [[1], [2]], 0, 0.1, inputs="Öl", outputs=["a", "b"])
    loop = FeedbackOptimizer.resume(
        FeedbackOptimizer(rig.tracker("self-tuning", 0.0), plant, (None, 1)).snapshot()
    )
    assert loop.step(0, pd.Series({"b": 5, "a": 0})) == pytest.approx(-1)
    saved = loop.snapshot()
    assert (saved["dt"], saved["inputs"].tolist()) == (0.1, ["Öl"])


def test_what_a_file_cannot_hold_is_asked_for():
    prox = pyproximal.L1(1.0)
    loop = FeedbackOptimizer(
        rig.tracker("design", 0.0, prox), 1, None, np.tanh, rig.predictor("design", 1)
    )
    needed = {"output_gradient": np.tanh, "constraint": prox, **designs_of("design", "design")}
    for name in needed:
        with pytest.raises(ValueError, match=f" as {name}="):
            FeedbackOptimizer.resume(loop.snapshot(), **{**needed, name: None})
    assert FeedbackOptimizer.resume(loop.snapshot(), **needed).step(9, 9) == loop.step(9, 9)
    plain = FeedbackOptimizer(rig.tracker("self-tuning", 0.0), 1)
    with pytest.raises(ValueError, match="leave out design="):
        FeedbackOptimizer.resume(plain.snapshot(), design=rig.design())


def test_a_damaged_snapshot_is_a_format_error():
    saved = FeedbackOptimizer(rig.tracker("self-tuning", [0, 0]), resonant(0), LIMITS).snapshot()
    for field in saved:
        with pytest.raises(imsynth.FileFormatError):
            FeedbackOptimizer.resume({**saved, field: np.nan})
        with pytest.raises(imsynth.FileFormatError):
            FeedbackOptimizer.resume({name: saved[name] for name in saved if name != field})
    for field in ("plant", "inputs", "outputs", "state"):
        with pytest.raises(imsynth.FileFormatError):
            FeedbackOptimizer.resume({**saved, field: saved[field][1:]})


def test_a_snapshot_given_to_another_class_names_its_own():
    loop = FeedbackOptimizer(rig.tracker("self-tuning", 0.0), 1)
    with pytest.raises(imsynth.FileFormatError, match=r"with FeedbackOptimizer\.resume"):
        imsynth.SelfTuningTracker.resume(loop.snapshot())
    with pytest.raises(imsynth.FileFormatError, match=r"with SelfTuningTracker\.resume"):
        FeedbackOptimizer.resume(loop.tracker.snapshot())
