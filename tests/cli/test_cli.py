import json
import os
import subprocess
import sys

import pytest

import imsynth
from imsynth._cli.commands import main

from ..helpers import ROOT

DESIGN = "design --mu 1 --L 10"


def run(capsys, command, *more):
    try:
        status = main([*command.split(), *map(str, more)])
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


@pytest.mark.slow
def test_the_summary():
    command = [sys.executable, "-m", "imsynth", *f"{DESIGN} --period 6".split()]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for part in ("0.9386", "steps per decade", "order", "general", "lower bound", "guarantee"):
        assert part in text


def test_the_sample_time_is_in_seconds(capsys):
    assert "0, 25, 50 Hz" in run(capsys, f"{DESIGN} --period 4 --dt 0.01")[1]


def test_json_is_the_saved_form_and_verify_checks_it(capsys, tmp_path):
    path = tmp_path / "a design.json"
    status, out, _ = run(capsys, f"{DESIGN} --frequency 0.1 --degree 2 --json --output", path)
    assert (status, out) == (0, path.read_text())
    assert json.loads(out)["rate"] == pytest.approx((9 / 11) ** 0.2, abs=1e-5)
    assert "verified" in run(capsys, "verify", path)[1]
    path.write_text(out.replace('"L": 10.0', '"L": 20.0'))
    status, _, err = run(capsys, "verify", path)
    assert (status, "does not verify" in err) == (1, True)


@pytest.mark.parametrize(
    ("flags", "rate"),
    [
        ("--period 1 --delay 2 --length 2", 0.880989),
        ("--polynomial 1 --length 1 --variation translation", 0.826905),
        ("--frequency 0 --frequency 25 --unit Hz --dt 0.01 --variation quadratic", 0.848975),
        ("--period 2 --rate 0.95", 0.95),
    ],
)
def test_flags(capsys, flags, rate):
    assert json.loads(run(capsys, f"{DESIGN} {flags} --json")[1])["rate"] == pytest.approx(
        rate, abs=2e-5
    )


def test_a_noise_limit_and_a_warning(capsys, tmp_path):
    flags = "--frequency 0.5 --degree 1 --length 1 --max-noise-gain 0.5 --output"
    status, _, err = run(capsys, f"{DESIGN} {flags}", tmp_path / "d.json")
    assert (status, err.count("\n"), err.startswith("imsynth: warning")) == (0, 1, True)
    assert imsynth.load(tmp_path / "d.json").noise_gain <= 0.5


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        (DESIGN, "--period"),
        ("design --mu 10 --L 1 --period 6", "less than L"),
        ("design --mu nan --L 1 --period 6", "finite"),
        ("design --mu one --L 1 --period 6", "invalid float"),
        (f"{DESIGN} --frequency 1.0472", "--degree 2. They are close to period 6"),
        (f"{DESIGN} --period 6 --frequency 1", "not allowed"),
        (f"{DESIGN} --period 1000000000", "limit"),
        (f"{DESIGN} --period 6 --rate 0.5", "the best is 0.9386"),
        (f"{DESIGN} --period 6 --output missing/folder.json", "missing/folder.json"),
        ("verify missing.json", "missing.json"),
    ],
)
def test_bad_arguments_give_one_line(capsys, command, message):
    status, out, err = run(capsys, command)
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err


def test_the_demo_tracks(capsys):
    descent, paper, default = map(float, run(capsys, "demo")[1].split()[-3:])
    assert default < paper < 1e-10 < 1 < descent


@pytest.mark.slow
def test_a_console_that_cannot_print_the_name(tmp_path):
    command = [sys.executable, "-m", "imsynth", *f"{DESIGN} --period 2 --output 設計.json".split()]
    console = {**os.environ, "PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(ROOT)}
    out = subprocess.check_output(command, cwd=tmp_path, env=console)
    assert rb"Saved to \u8a2d\u8a08.json" in out
    assert imsynth.load(tmp_path / "設計.json").order == 4


@pytest.mark.slow
def test_a_reader_that_stops_early_causes_no_error():
    command = [sys.executable, "-m", "imsynth", "design", "--mu", "1", "--L", "10", "--period", "3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
