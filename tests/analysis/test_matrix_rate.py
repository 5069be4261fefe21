"""The rate of a matrix controller's certificate is near the best that can be proved."""

import pytest

import imsynth
from benchmarks import schedule
from benchmarks.machines import LOADS, behind
from imsynth._base.systems import Matrices
from imsynth._loop.loop import Loop
from imsynth._proof.matrix_proof import MatrixProver
from imsynth._proof.prover import Claim


@pytest.mark.slow
def test_a_peak_between_the_nodes_does_not_cost_the_rate():
    """Near the drive's antiresonance, the condition has a peak that a plain grid steps over."""
    drive = behind(LOADS)
    tracker = schedule.tracker_for(schedule.sweep(steps=8000, runs=3), drive).scheduled(4, 20)
    speed = max(tracker.certificates, key=lambda speed: tracker.certificates[speed].rate)
    analysis = imsynth.analyze(tracker.frozen(speed), 0.9, 1.1, channel=drive)
    for certificate in (tracker.certificates[speed], analysis.certificate):
        nominal, room = Matrices.of(certificate.channel), 1 - certificate.rate
        loop = MatrixProver(
            Claim.of(certificate), Loop.of(analysis).square, nominal, certificate.recovery
        )
        # A storage function comes from a Riccati equation, which has no grid.
        assert loop.prove(1 - 1.15 * room, 0.01 * room) is None
        assert loop.prove(1 - 0.95 * room, 0.01 * room)
