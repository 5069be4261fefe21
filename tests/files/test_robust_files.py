"""A design for a set of channels survives its file."""

import functools
import json
import pickle

import control
import numpy as np
import pytest
import scipy.io

import imsynth
from benchmarks.uncertain_problems import coupled, resonance
from imsynth import ConvexSynthesizer, InternalModelPlant

from ..helpers import POINTS, ROOT

ANGLES = np.linspace(0.01, 3, 40)
SETS = {
    "gains": {"channel": [control.ss([], [], [], gain, True) for gain in (0.9, 1.1)]},
    "delays": {"delay": (1, 2), "channel": resonance(1, 0.3)},
    "weight": {"uncertainty": control.tf([0.3, -0.2], [1, 0], True)},
    "square": {"channel": coupled(np.random.default_rng(0), 2), "uncertainty": 0.05},
    "measured": {
        "channel": [
            resonance(1, 0.3),
            control.frd(resonance(1.1, 0.3)(np.exp(1j * ANGLES)), ANGLES),
        ]
    },
}


@functools.cache
def robust(name):
    plant = InternalModelPlant.from_harmonics([0, 0.05], **SETS[name])
    return ConvexSynthesizer(1, 2, constrained=name != "gains").synthesize(plant)


@pytest.mark.parametrize("name", SETS)
def test_the_set_and_its_proof_come_back(name, tmp_path):
    design = robust(name)
    design.save(tmp_path / "first.json")
    for copy in (imsynth.load(tmp_path / "first.json"), pickle.loads(pickle.dumps(design))):
        assert copy.certificate.verify()
        assert str(copy) == str(design)
        np.testing.assert_array_equal(
            copy.plant.members[-1](POINTS), design.plant.members[-1](POINTS)
        )
        copy.save(tmp_path / "second.json")
        assert (tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()


def test_only_a_set_needs_version_3(design, tmp_path):
    for each, version in ((design, 2), (robust("gains"), 3)):
        each.save(tmp_path / "design.json")
        assert json.loads((tmp_path / "design.json").read_text())["version"] == version


def test_a_version_3_file_keeps_opening():
    design = imsynth.load(ROOT / "tests/data/v3-set.json")
    assert "delay=(0, 1), 1 model, 1 measured response, relative" in repr(design.plant)
    assert design.tracker(2.0, (-1, 1)).z == 1


def test_a_widened_set_does_not_load(tmp_path):
    robust("gains").save(tmp_path / "design.json")
    document = json.loads((tmp_path / "design.json").read_text())
    document["plant"]["channels"]["models"][1]["D"] = [[1.5]]
    (tmp_path / "design.json").write_text(json.dumps(document))
    with pytest.raises(imsynth.FileFormatError, match="cover model 1"):
        imsynth.load(tmp_path / "design.json")


def test_a_proof_for_the_nominal_channel_does_not_pass_for_the_set(design, tmp_path):
    design.save(tmp_path / "exact.json")
    robust("gains").save(tmp_path / "design.json")
    document = json.loads((tmp_path / "design.json").read_text())
    document["certificate"] = json.loads((tmp_path / "exact.json").read_text())["certificate"]
    (tmp_path / "design.json").write_text(json.dumps(document))
    with pytest.raises(imsynth.FileFormatError, match="kind of a certificate for a set"):
        imsynth.load(tmp_path / "design.json")


def test_matlab_gets_the_ball(tmp_path):
    design = robust("delays")
    design.export_mat(tmp_path / "design.mat")
    weight = scipy.io.loadmat(tmp_path / "design.mat")["weight"][0, 0]
    system = control.ss(*(weight[name] for name in "ABCD"), True)
    np.testing.assert_allclose(system(POINTS), design.certificate.weight(POINTS))


def test_a_widened_range_of_delays_does_not_load(tmp_path):
    robust("delays").save(tmp_path / "design.json")
    document = json.loads((tmp_path / "design.json").read_text())
    document["plant"]["channels"]["extra_delay"] = 5
    (tmp_path / "design.json").write_text(json.dumps(document))
    with pytest.raises(imsynth.FileFormatError, match="every delay of its range"):
        imsynth.load(tmp_path / "design.json")
