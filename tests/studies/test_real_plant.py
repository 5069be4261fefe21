"""At the sensor, the curvature is the plant's gain, and the disturbance does not depend on it."""

import functools
import math

import control
import numpy as np
import pytest

from imsynth import (
    Channel,
    ConvexSynthesizer,
    InfeasibleError,
    MotionSpectrum,
    effort_study,
    replay,
    tracking_error,
)
from imsynth._base.grids import Intervals
from imsynth._loop.loop_response import Noise
from imsynth._search.error_problem import MatrixProblem
from imsynth._search.goal import Options, goal_for
from imsynth._search.matrix_costs import Loops
from imsynth._search.matrix_nodes import Setting
from imsynth._search.scalar_objective import ErrorCost

ROOM = control.ss(0.8, 0.2, 1, 0, True)
COUPLED = control.ss(np.diag([0.8, 0.6]), np.diag([0.2, 0.4]), [[1, 0.3], [-0.2, 1]], 0, True)
PLANTS = {"scalar": ROOM, "matrix": COUPLED}
SHAPE = control.tf([0.1, 0], np.poly([0.9, 0.5]), True)
MOTION = MotionSpectrum(SHAPE)
NOISE = 0.05
STEP = 0.9 * (np.arange(400) > 4)


def drawn(rows, columns, seed=0):
    noise = np.random.default_rng(seed).normal(size=(columns, rows))
    noise[:, 0] = 0
    return np.transpose([control.forced_response(SHAPE, U=row).outputs for row in noise])


@functools.cache
def design_for(structure, unit=1.0):
    """The gradient is `unit` times the sensor's reading, and the plant's gain is 0.8 to 1.25."""
    return ConvexSynthesizer(0.8 * unit, 1.25 * unit, constrained=True).minimize_error(
        MOTION,
        channel=PLANTS[structure],
        sensor_noise=NOISE * unit,
        max_move=0.1,
        max_order=4,
        structure=structure,
    )


def by_hand(tracker, plant, gain, record, unit=1.0, noise=0.0):
    """The errors and the commands of the plant y = gain * C z + d, for d = -record."""
    state = np.zeros(plant.nstates)
    added = noise * np.random.default_rng(7).normal(size=record.shape)
    errors, commands = [], []
    for row, sensor_noise in zip(record, added, strict=True):
        errors.append(gain * plant.C @ state - row)
        commands.append(tracker.z)
        state = plant.A @ state + plant.B @ tracker.z
        tracker.step(unit * (errors[-1] + sensor_noise))
    return np.array(errors), np.array(commands)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("unit", [1.0, 300.0])
@pytest.mark.parametrize("structure", PLANTS)
def test_a_replay_under_limits_is_the_run_of_the_real_plant(structure, unit):
    design, plant = design_for(structure, unit), PLANTS[structure]
    record = drawn(200, plant.ninputs)
    start = design.tracker(np.zeros(plant.ninputs), (-0.3, 0.3))
    worst = 0
    for gain in (0.8, 1.25):
        errors, commands = by_hand(start.copy(), plant, gain, record, unit)
        run = replay(design, record, constraint=(-0.3, 0.3), curvature=gain * unit)
        assert run.saturation > 0
        assert run.errors == pytest.approx(errors.T, abs=1e-9)
        assert run.commands == pytest.approx(commands.T, abs=1e-9)
        worst = max(worst, rms(errors))
    assert tracking_error(start, record, at="sensor") == pytest.approx(worst)


def test_a_weak_plant_stays_short_at_its_limit():
    options = {"constraint": (-1, 1), "skip": 300, "screen": False}
    run = replay(design_for("scalar"), STEP, **options)
    assert (run.error, run.curvature, run.saturation) == pytest.approx((0.1, 0.8, 1))
    pi = control.tf([-1, 0.8], [1, -1], True)
    for plant in (ROOM, Channel(control.tf(1, 1, True), delay=1)):
        assert replay(0.3 * pi, STEP, plant, curvature=0.8, **options).error == pytest.approx(0.1)


def test_each_plant_starts_at_rest_on_its_own_command():
    pi = control.tf([-1, 0.8], [1, -1], True)
    for controller in (design_for("scalar"), pi):
        run = replay(controller, np.full(20, 2.0), ROOM, curvature=0.8)
        assert run.commands == pytest.approx(2.5)


@pytest.mark.parametrize("structure", PLANTS)
def test_the_expected_figures_are_those_of_the_real_plant(structure):
    design, plant = design_for(structure), PLANTS[structure]
    record = drawn(20_000, plant.ninputs)
    runs = [
        by_hand(design.tracker(np.zeros(plant.ninputs)), plant, gain, record, noise=NOISE)
        for gain in (0.8, 1.25)
    ]
    move = max(rms(np.diff(commands, axis=0)) for _, commands in runs)
    assert design.expected_move == pytest.approx(move, rel=0.02)
    assert design.expected_error == pytest.approx(max(rms(errors) for errors, _ in runs), rel=0.02)
    assert 0.097 < design.expected_move <= 0.1
    scaled = design_for(structure, 300.0)
    assert scaled.expected_move == pytest.approx(design.expected_move, rel=1e-3)
    assert scaled.expected_error == pytest.approx(design.expected_error, rel=1e-3)


@pytest.mark.parametrize("structure", PLANTS)
def test_the_noise_of_a_sensor_does_not_depend_on_the_plants_gain(structure):
    design, plant = design_for(structure, 300.0), PLANTS[structure]
    eye = np.eye(plant.ninputs)
    loops = [control.feedback(h * plant * design.algorithm, eye, sign=1) for h in (240, 375)]
    expected = NOISE * max(map(control.norm, loops)) / math.sqrt(len(eye))
    found = tracking_error(design, np.zeros((10, len(eye))), sensor_noise=300 * NOISE)
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "least_gain"),
    [
        ({"channel": ROOM}, 0.5 * abs(ROOM(np.exp(0.3j)))),
        ({"channel": ROOM, "structure": "matrix"}, 0.5 * abs(ROOM(np.exp(0.3j)))),
        ({"channel": ROOM, "curvature": 3}, abs(ROOM(np.exp(0.3j)))),
        ({"channel": ROOM, "at": "optimizer"}, 1),
        ({"delay": 1, "at": "sensor"}, 0.5),
        ({"delay": 1}, 1),
        ({"at": "sensor"}, 1),
    ],
)
def test_a_pure_tone_takes_the_move_that_the_weakest_plant_needs(options, least_gain):
    tone = MotionSpectrum.from_tones([0.3], [2], [0])
    move = 2 * math.sin(0.15) * math.sqrt(2) / least_gain
    options = {"max_move": math.inf, "max_sensitivity": math.inf, **options}
    design = ConvexSynthesizer(2, 8).minimize_error(tone, **options)
    assert design.expected_move == pytest.approx(move, rel=1e-5)


def test_a_cap_below_that_move_is_refused_with_it():
    tone = MotionSpectrum.from_tones([0.3], [2], [0])
    with pytest.raises(InfeasibleError, match=r"takes a move of 0\.8453"):
        ConvexSynthesizer(2, 8).minimize_error(tone, delay=1, at="sensor", max_move=0.5)


def test_a_design_for_one_curvature_takes_its_record_to_be_logged_there():
    design = ConvexSynthesizer(1, 10).minimize_error(
        MOTION, channel=ROOM, curvature=4, max_order=2, max_move=math.inf
    )
    record = drawn(100, 1)
    _, commands = by_hand(design.tracker(np.zeros(1)), ROOM, 1, record, unit=4)
    assert replay(design, record, curvature=4).commands == pytest.approx(commands.T, abs=1e-9)


def test_a_study_scores_a_design_for_one_curvature_as_its_own():
    synthesizer = ConvexSynthesizer(0.8, 1.25)
    options = {"channel": ROOM, "sensor_noise": NOISE, "max_order": 2}
    other = synthesizer.minimize_error(MOTION, curvature=0.8, max_move=0.1, **options)
    plot = effort_study(synthesizer, MOTION, [0.1], **options).plot(
        {"design": other, "bare": other.algorithm}
    )
    _, as_design, as_system = plot.lines[0, 0]
    assert as_design.get_xydata() == pytest.approx(as_system.get_xydata())


def test_the_searches_see_the_same_error_and_move():
    """A search that misjudges the move is run again, which would hide a wrong formula."""
    motion = MOTION + MotionSpectrum.from_tones([0.3], [0.2], [0])
    design = ConvexSynthesizer(1, 4).minimize_error(
        motion, channel=ROOM, sensor_noise=0.2, max_move=1, max_order=4
    )
    options = Options(noise=Noise(0, 0.2, "sensor", nominal=2), max_move=1, structure="matrix")
    matrix = MatrixProblem(1, 4, motion, design.plant, options, by_rate=None)
    figures = pytest.approx([design.expected_error, design.expected_move], rel=1e-3)

    intervals = Intervals(np.linspace(0, math.pi, 200))
    cost = ErrorCost(goal_for(1, 4, motion, design.plant, options), intervals)
    loop = design.open_loop(np.exp(1j * intervals.angles))
    assert [math.exp(cost.log_error(loop) / 2), cost.move_of(loop)] == figures

    setting = Setting(matrix.goal, matrix.condition.square, np.zeros((1, 1)), 1, math.inf, 1, 0)
    grid = setting.grid(control.feedback(design.open_loop, sign=1).poles(), 20)
    points, _, members, gains = grid.squares
    G, C = (each(points)[:, None, None] for each in (2.5 * design.algorithm, ROOM))
    loops = Loops.of(-G / (1 - C * G), C, members, gains)
    assert [math.sqrt(term.of(loops).max()) for term in grid.terms] == figures
