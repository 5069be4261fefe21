import json
import os
import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.io

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, FileFormatError, InternalModelPlant
from imsynth._io import design_file

from ..helpers import POINTS, ROOT, closed_loop_radius

DATA = ROOT / "tests" / "data"


@pytest.fixture
def path(design, tmp_path):
    design.save(tmp_path / "design.json")
    return tmp_path / "design.json"


def test_a_design_loads_to_the_same_bits(any_design, tmp_path):
    any_design.save(tmp_path / "first.json")
    loaded = imsynth.load(tmp_path / "first.json")
    for name in "ABCD":
        assert (
            getattr(loaded.open_loop, name).tobytes()
            == getattr(any_design.open_loop, name).tobytes()
        )
    assert (loaded.rate, str(loaded)) == (any_design.rate, str(any_design))
    loaded.save(str(tmp_path / "second.json"))
    assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()


def test_a_static_channel_and_a_fitted_model_are_saved(tmp_path):
    model = ExosystemModel.from_data(np.sin(0.3 * np.arange(99)))
    plant = InternalModelPlant(model, 1, channel=control.tf(2, 1, 0.1))
    ConvexSynthesizer(1, 10).synthesize(plant).save(tmp_path / "design.json")
    loaded = imsynth.load(tmp_path / "design.json").plant
    assert (loaded.exosystem.fit, loaded.degree, loaded.dt) == (model.fit, 1, 0.1)
    assert loaded.channel.D.item() == 2


@pytest.mark.parametrize(
    ("name", "rate", "order"),
    [("periodic", 0.93862, 12), ("channel", 0.92396, 8), ("quadratic", 0.80389, 6)],
)
def test_version_1_files_keep_opening(name, rate, order):
    design = imsynth.load(DATA / f"v1-{name}.json")
    assert (round(design.rate, 5), design.order) == (rate, order)


def test_a_version_1_tracker_keeps_resuming():
    design = imsynth.load(DATA / "v1-periodic.json")
    resumed, replayed = (
        imsynth.Tracker.resume(design, DATA / "v1-tracker.npz"),
        design.tracker([1, 2]),
    )
    for k in range(8):
        replayed.step([k, -k])
    np.testing.assert_allclose(resumed.state, replayed.state, atol=1e-13)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encoding_line_endings_and_layout_do_not_matter(path, design, encoding):
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True)
    path.write_bytes(text.replace(".0,", ",").replace("\n", "\r\n").encode(encoding))
    assert imsynth.load(path).rate == design.rate


def edited(path, resign=False, **changes):
    document = json.loads(path.read_text(), parse_int=float) | changes
    if resign:
        del document["sha256"]
        document["sha256"] = design_file._checksum(document)
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": 0.99}, "altered"),
        ({"solver": "mosek"}, "altered"),
        ({"rate": 0.9, "resign": True}, "does not verify"),
        ({"L": 11.0, "resign": True}, "does not verify"),
        ({"rate": "fast", "resign": True}, "malformed: rate must be"),
        ({"plant": {}, "resign": True}, "is missing"),
        ({"certificate": {"kind": "lmi", "X": None, "coefficients": None}}, "does not verify"),
        ({"algorithm": {"A": [[1, 2]], "B": [], "C": [], "D": []}}, "must have shape"),
        ({"version": 6}, "version 6 is newer"),
        ({"version": None}, "unknown"),
        ({"format": "other"}, "not an imsynth design"),
    ],
)
def test_altered_files(path, changes, message):
    with pytest.raises(FileFormatError, match=message):
        imsynth.load(edited(path, **changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "truncated"),
        (lambda content: b"", "empty"),
        (lambda content: b"\x80\x04\x95" + content, "not valid JSON"),
        (lambda content: b"[" * 100_000, "not valid JSON"),
        (lambda content: b"[1]", "not an imsynth design"),
    ],
)
def test_damaged_files(path, damage, message):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(FileFormatError, match=f"design.json: .*{message}"):
        imsynth.load(path)


def test_an_oversized_file_is_not_read(path):
    os.truncate(path, 2**29)
    with pytest.raises(FileFormatError, match="too large: 512 MiB"):
        imsynth.load(path)


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file(path, design, monkeypatch, step):
    def fail(*args):
        raise OSError("disk full")

    before = path.read_bytes()
    monkeypatch.setattr(os, step, fail)
    for write in (design.save, design.export_mat, design.tracker(0).save):
        with pytest.raises(OSError, match="disk full"):
            write(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_design_that_was_changed_is_not_saved(path, design):
    design.algorithm.B[0] *= 2
    with pytest.raises(imsynth.ImsynthError, match="no longer verifies"):
        design.save(path)
    assert imsynth.load(path).certificate.verify()


def test_matlab_export(any_design, tmp_path):
    any_design.export_mat(tmp_path / "design.mat")
    saved = scipy.io.loadmat(tmp_path / "design.mat")
    G = control.ss(*(saved[name] for name in "ABCD"), True)
    np.testing.assert_array_equal(G(POINTS), any_design.algorithm(POINTS))
    assert saved["rate"].item() == any_design.rate
    assert saved["Ts"].item() == (-1 if any_design.plant.dt is True else 0.5)


def through_javascript(path):
    """JSON.stringify writes -0.0 as 0 and 1.0 as 1, and JSON.parse refuses NaN."""

    def number(text):
        return int(float(text)) if float(text).is_integer() else float(text)

    document = json.loads(path.read_text(), parse_float=number, parse_constant=pytest.fail)
    path.write_text(json.dumps(document))
    return path


def test_a_design_and_its_snapshot_survive_javascript(any_design, tmp_path):
    any_design.save(tmp_path / "design.json")
    loaded = imsynth.load(through_javascript(tmp_path / "design.json"))
    np.testing.assert_array_equal(loaded.algorithm.A, any_design.algorithm.A)
    assert imsynth.Tracker.resume(loaded, any_design.tracker(3.0).snapshot()).z == 3


def writers(design):
    return design.save, design.export_mat, design.tracker(0).save


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_permissions_are_respected_and_never_widened(path, design, monkeypatch):
    modes, before = [], path.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    path.chmod(0o444)
    for write in writers(design):
        with pytest.raises(PermissionError, match="read-only"):
            write(path)
    assert path.read_bytes() == before
    path.chmod(0o640)
    for write in writers(design):
        write(path)
    assert (modes, path.stat().st_mode & 0o777) == ([0o600] * 3, 0o640)


@pytest.mark.parametrize("name", ["new/", "design.json/", "new/."])
def test_a_path_that_names_a_folder_is_refused(path, design, name):
    for write in writers(design):
        with pytest.raises(IsADirectoryError, match="add a file name"):
            write(f"{path.parent}/{name}")
    assert list(path.parent.iterdir()) == [path]


def test_a_snapshot_with_any_byte_damaged_is_refused_or_unharmed(tmp_path):
    G, path = imsynth.nesterov(1, 10), tmp_path / "state.npz"
    tracker = imsynth.Tracker(G, [1.0, 2.0])
    tracker.step([3, 4])
    tracker.save(path)
    content, refused = path.read_bytes(), 0
    for i in range(len(content)):
        path.write_bytes(content[:i] + bytes([content[i] ^ (1 << i % 8)]) + content[i + 1 :])
        try:
            resumed = imsynth.Tracker.resume(G, path)
        except FileFormatError:
            refused += 1
        else:
            assert (resumed.steps, resumed.state.tolist()) == (1, tracker.state.tolist())
    assert refused > len(content) / 2


@pytest.mark.parametrize("field", ["version", "algorithm", "steps", "z", "state"])
@pytest.mark.parametrize("value", [None, "text", -1.5, np.nan, [], np.ones((2, 3))], ids=repr)
def test_a_snapshot_with_a_bad_field(design, field, value):
    with pytest.raises(FileFormatError):
        imsynth.Tracker.resume(design, {**design.tracker([1, 2]).snapshot(), field: value})


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_reads_the_export(any_design, tmp_path):
    any_design.export_mat(tmp_path / "design.mat")
    script = (
        "d = load('design.mat'); G = d.open_loop;"
        "printf('%s %.17g %.17g', d.variation, d.rate, max(abs(eig(G.A + d.L * G.B * G.C))))"
    )
    command = ["octave", "--no-gui", "--norc", "--quiet", "--eval", script]
    variation, rate, radius = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert (variation, float(rate)) == (any_design.variation, any_design.rate)
    assert float(radius) == pytest.approx(closed_loop_radius(any_design.open_loop, 20), abs=1e-6)
