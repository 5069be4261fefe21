import os
import sys
import threading
import time
from pathlib import Path

import control
import pytest

import imsynth
from imsynth import ConvexSynthesizer, MotionSpectrum

SYNTHESIZER, G = ConvexSynthesizer(1, 10), imsynth.nesterov(1, 10)
WALK = MotionSpectrum(control.tf(1, [1, -1], True))
CALLS = {
    "synthesis": lambda **options: SYNTHESIZER.synthesize([[1]], **options),
    "analysis": lambda **options: imsynth.analyze(G, 1, 10, **options),
    "least error": lambda **options: SYNTHESIZER.minimize_error(WALK, **options),
}


@pytest.mark.slow
@pytest.mark.parametrize("label", CALLS)
def test_only_a_slow_call_shows_progress(label, capsys, monkeypatch):
    wait = threading.Event.wait

    def stretch_waits(factor):
        def stretched(event, seconds=None):
            return wait(event, seconds and factor * seconds)

        monkeypatch.setattr(threading.Event, "wait", stretched)

    stretch_waits(1e3)
    threads = set(threading.enumerate())
    CALLS[label]()
    assert (capsys.readouterr(), set(threading.enumerate()) <= threads) == (("", ""), True)

    shown = []

    def verify(certificate):
        """Last until the stage has been drawn."""
        for _ in range(6000):
            shown.append(capsys.readouterr().err)
            if "step" in "".join(shown):
                break
            time.sleep(0.01)
        return certificate.flaw() is None

    stretch_waits(1e-3)
    CALLS[label](progress=False)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(imsynth.Certificate, "verify", verify)
    CALLS[label]()
    assert f"{label}, " in "".join(shown)
    assert "verifying" not in "".join(shown)


@pytest.mark.slow
def test_no_progress_stays_in_an_executed_notebook(monkeypatch):
    nbclient, nbformat = (pytest.importorskip(name) for name in ("nbclient", "nbformat"))
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    code = """
import time, imsynth
imsynth.tracking_response(imsynth.nesterov(1, 10), lambda z, k: time.sleep(1.1) or z, 1.0, 3)
imsynth.rate_sweep(imsynth.ConvexSynthesizer(1, 10), "kappa", [2, 3], [[1]]);
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    outputs = nbclient.execute(notebook).cells[0].outputs
    assert len(outputs) >= 2
    assert all(output.get("data") == {} for output in outputs)
