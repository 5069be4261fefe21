"""The response of a continuous plant: its aliasing, and the fractions of a delay."""

import json
import math

import control
import numpy as np
import pytest

import imsynth
from imsynth import Channel, ConvexSynthesizer, GuaranteeWarning, InternalModelPlant

from ..helpers import ROOT
from .machines import late_by_substeps, radius, response
from .test_existing_loop import words

S = control.tf("s")
LAG = 1 / (3 * S + 1)
WALK = np.cumsum(np.random.default_rng(0).normal(size=1000))


def resonance(frequency, damping):
    return frequency**2 / (S**2 + 2 * damping * frequency * S + frequency**2)


def data(plant, top=math.pi, count=150):
    return control.frd(plant, np.geomspace(0.005, top, count))


def slowest_pole(design, member):
    return max(radius(design.algorithm, control.ss(member), h) for h in (design.mu, design.L))


@pytest.mark.parametrize("quarters", [0, 1, 6])
@pytest.mark.parametrize("plant", [LAG, LAG * resonance(5, 0.1)], ids=["lag", "fast resonance"])
def test_data_above_the_nyquist_frequency_give_the_sampled_plant(plant, quarters):
    (member,) = Channel(data(plant, 60, 1000), 1, quarters / 4, add_hold=True).members
    expected = late_by_substeps(plant, 1, quarters, 4)
    np.testing.assert_allclose(response(member), response(expected), rtol=0.02)


def test_a_dead_time_in_the_data_is_extrapolated_with_them():
    omega = np.geomspace(0.005, math.pi, 200)
    late = control.frd(LAG(1j * omega) * np.exp(-1.25j * omega), omega)
    (member,) = Channel(late, 1, add_hold=True).members
    expected = late_by_substeps(LAG, 1, 5, 4)
    np.testing.assert_allclose(response(member), response(expected), rtol=0.02)


@pytest.mark.parametrize("plant", [LAG, 1 / (S + 1), resonance(2.2, 0.05)])
def test_data_up_to_the_nyquist_frequency_give_a_stable_loop(plant):
    channel = Channel(data(plant, count=400), 1, add_hold=True)
    design = ConvexSynthesizer(1, 10).synthesize(InternalModelPlant([[1]]), channel=channel)
    assert slowest_pole(design, plant.sample(1)) < 1


@pytest.mark.parametrize("structure", ["scalar", "matrix"])
def test_a_design_allows_for_other_aliasing(structure):
    channel = Channel(data(LAG), 1, add_hold=True)
    options = {"max_order": 4, "max_move": math.inf, "max_sensitivity": math.inf}
    design = ConvexSynthesizer(1, 30).minimize_error(
        WALK, channel=channel, structure=structure, **options
    )
    angles = np.linspace(0.05, math.pi, 200)
    points = np.exp(1j * angles)
    chords = np.abs(points - 1)
    # This is the sum of the aliased terms' gains. The lag's own are 5% above the extrapolated ones.
    aliasing = (1 / chords - chords / angles**2) / 3
    gains = design.L * design.algorithm(points)
    assert slowest_pole(design, LAG.sample(1)) < 1
    assert np.all(np.abs(1 / gains - LAG.sample(1)(points)) > 0.65 * aliasing)


@pytest.mark.parametrize("plant", [1 / (0.2 * S + 1), LAG * resonance(5, 0.05), (S + 2) * LAG])
def test_data_that_end_before_the_gain_falls_are_flagged(plant):
    with pytest.warns(GuaranteeWarning, match="aliases from above the Nyquist frequency"):
        Channel(data(plant), 1, add_hold=True)


def test_a_floor_of_noise_far_below_the_gain_is_not_flagged():
    floored = data(resonance(0.1, 0.7), count=300)
    floored.frdata += 2e-3 * (np.random.default_rng(0).normal(size=(300, 2)) @ [1, 1j])
    assert "aliasing included" in words(Channel(floored, 1, add_hold=True))


def test_a_saved_design_keeps_its_aliasing(tmp_path):
    channel = Channel(data(LAG, 10), 1, 0.5, add_hold=True)
    design = ConvexSynthesizer(1, 2).synthesize(InternalModelPlant([[1]]), channel=channel)
    design.save(tmp_path / "design.json")
    assert json.loads((tmp_path / "design.json").read_text())["version"] == 5
    assert imsynth.load(tmp_path / "design.json").channel == channel


def test_a_file_of_release_0_4_says_that_it_has_no_aliasing(tmp_path):
    design = imsynth.load(ROOT / "tests/data/v3-added-hold.json")
    assert "the guarantee does not cover the sampled plant" in words(design)
    design.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == 3
    assert imsynth.load(tmp_path / "again.json").channel == design.channel


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["scalar", "matrix"])
def test_a_range_covers_its_fractions_when_the_members_are_whole_steps_apart(structure):
    plants = [(1 + 0.002 * i) * resonance(1, 0.1) for i in range(5)]
    omega = np.linspace(0.005, math.pi, 150)
    channel = Channel([control.frd(plant, omega) for plant in plants], 1, (0, 2), add_hold=True)
    assert len(channel.members) == 15
    design = ConvexSynthesizer(0.95, 1.05).minimize_error(
        WALK, channel=channel, max_order=6, max_move=math.inf, structure=structure
    )
    for quarters in range(9):
        assert slowest_pole(design, late_by_substeps(plants[0], 1, quarters, 4)) < 1
    assert "fractions included" in words(design)
