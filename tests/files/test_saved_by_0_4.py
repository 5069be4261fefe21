"""The files of release 0.4.0 in tests/data keep opening. They must never be written again."""

import control
import numpy as np
import pytest

import imsynth

from ..helpers import ROOT

DATA = ROOT / "tests" / "data"
LAG = control.tf(1, [2, 1])


def stepped(tracker, k, **told):
    """Step against a sine, with every ninth sample lost."""
    return tracker.step(None if k % 9 == 4 else 0.1 * (tracker.z - np.sin(0.3 * k)), **told)


def speed(k):
    return 0.2 + 0.002 * k


def new_schedule():
    moving = imsynth.FrequencyTracker(
        1, 2, 0.0, 0.2, [0, 1], delay=1, drift=1e-3, noise=0.05, constraint=(-0.02, 0.02)
    )
    return moving.scheduled(0.1, 0.5)


def test_a_design_keeps_its_channel_and_its_move():
    design = imsynth.load(DATA / "v3-channel.json")
    assert design.certificate.verify()
    assert design.channel.dt == 0.5
    held = control.c2d(LAG, 0.5)
    assert design.channel.members[0](np.exp(0.3j)) == pytest.approx(held(np.exp(0.3j)))
    assert 0.04 < design.expected_move <= 0.05


def test_a_matrix_design_keeps_its_certificate_and_its_recovery():
    design = imsynth.load(DATA / "v4-matrix.json")
    assert isinstance(design.certificate, imsynth.MatrixCertificate)
    assert design.certificate.verify()
    assert design.certificate.recovery.any()
    assert (design.algorithm.ninputs, design.order) == (2, 4)


def test_a_matrix_tracker_goes_on_as_the_one_that_was_saved():
    design = imsynth.load(DATA / "v4-matrix.json")
    replayed = design.tracker(np.zeros(2), (-0.02, 0.02))
    for k in range(40):
        stepped(replayed, k)
    resumed = imsynth.Tracker.resume(design, DATA / "v4-matrix.npz")
    for k in range(40, 60):
        assert stepped(resumed, k) == pytest.approx(stepped(replayed, k), abs=1e-9)


def test_a_schedule_goes_on_as_the_one_that_was_saved():
    replayed = new_schedule()
    for k in range(40):
        stepped(replayed, k, frequency=speed(k))
    resumed = imsynth.ScheduledTracker.resume(DATA / "v4-scheduled.npz")
    for k in range(40, 60):
        expected = stepped(replayed, k, frequency=speed(k))
        assert stepped(resumed, k, frequency=speed(k)) == pytest.approx(expected, abs=1e-6)
    assert (resumed.constraint, resumed.steps) == (replayed.constraint, 60)
    assert resumed.certificates[0.1].verify()
