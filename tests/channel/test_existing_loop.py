"""A plant's uncertainty inside the loop of a controller that is already running."""

import json

import control
import numpy as np
import pytest

import imsynth
from imsynth import Channel, ConvexSynthesizer, InternalModelPlant

from ..helpers import ROOT
from .machines import late_by_substeps, measured, radius

NARROW = ConvexSynthesizer(0.95, 1.05)
UNSTABLE = control.tf(1, [1, -0.1])
GAIN = control.tf(0.3, 1, 1)


def words(result):
    return " ".join(str(result).split())


def slowest_pole(design, plant, halves, factor):
    loop = control.feedback(factor * late_by_substeps(plant, 1, halves, 2), GAIN)
    return max(radius(design.algorithm, loop, h) for h in (design.mu, design.L))


@pytest.mark.parametrize(
    ("plants", "delay", "halves"),
    [([UNSTABLE], 0, [0]), ([UNSTABLE, 1.05 * UNSTABLE], 0.5, [1]), ([UNSTABLE], (0, 0.5), [0, 1])],
    ids=["one", "two", "range"],
)
def test_the_rate_holds_at_the_ends_of_the_uncertainty(plants, delay, halves):
    channel = Channel(plants, 1, delay, GAIN, 0.4 / (1 + np.max(delay)))
    design = NARROW.synthesize(InternalModelPlant.from_harmonics([1.0], channel=channel))
    lagging = control.ss(0, 1, design.rate, 0, 1)
    for delta in (1, -1, lagging, -lagging):
        factor = 1 + 0.4 / (1 + np.max(delay)) * delta
        poles = [slowest_pole(design, plant, late, factor) for plant in plants for late in halves]
        assert max(poles) <= design.rate


def test_a_saved_design_keeps_the_plants_uncertainty(tmp_path):
    channel = Channel(UNSTABLE, 1, controller=GAIN, uncertainty=0.4)
    model = InternalModelPlant.from_harmonics([1.0], channel=channel)
    NARROW.synthesize(model).save(tmp_path / "design.json")
    assert json.loads((tmp_path / "design.json").read_text())["version"] == 5
    loaded = imsynth.load(tmp_path / "design.json")
    assert "inside the controller's loop" in words(loaded)
    again = NARROW.synthesize(loaded.plant)
    assert slowest_pole(again, UNSTABLE, 0, 0.6) <= again.rate


def test_a_file_of_release_0_4_claims_no_rate_for_the_uncertain_plant():
    design = imsynth.load(ROOT / "tests/data/v3-uncertain-loop.json")
    assert design.rate < slowest_pole(design, UNSTABLE, 0, 0.6) < 1
    assert "there is stability and no rate" in words(design)


def test_the_uncertainty_counts_at_the_delays_between_the_members():
    # This resonance turns four times in a step, so the members at quarter steps all look alike.
    plant = control.tf(630, [1, 0.5, (8 * np.pi) ** 2])
    gain = control.tf(0.05, 1, 1)
    for delay in (0, 0.25, 0.5):
        Channel(plant, 1, delay, gain, 12)
    with pytest.raises(ValueError, match="every plant within the uncertainty"):
        Channel(plant, 1, (0, 0.5), gain, 12)


def test_the_uncertainty_counts_at_each_measured_point():
    data = measured(control.tf(0.5, [1, -0.5], 1))
    Channel(data, 1, 0, GAIN, 2)
    data.frdata[0, 0, 550] = -2
    with pytest.raises(ValueError, match="every plant within the uncertainty"):
        Channel(data, 1, 0, GAIN, 2)


def test_the_summary_says_what_a_mixture_under_a_controller_is():
    assert "closed loops and not plants" in words(Channel([UNSTABLE, 1.1 * UNSTABLE], 1, 0, GAIN))
    assert "mixture" not in words(Channel(UNSTABLE, 1, 0, GAIN))
