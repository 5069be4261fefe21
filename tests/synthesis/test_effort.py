"""The move of a design by error: its value, its cap, its warning and its study."""

import functools
import math
import re

import control
import numpy as np
import pytest
import scipy.signal

import imsynth
from imsynth import Channel, ConvexSynthesizer, EffortWarning, MotionSpectrum, effort_study, replay
from notebooks.plants import floor_record, heated_floor
from notebooks.rivals import lqg

SYNTHESIZER = ConvexSynthesizer(0.8, 1.25)
SHAPE = control.tf([0.1, 0], np.poly([0.97, 0.5]), True)
MOTION = MotionSpectrum(SHAPE)
SLOW = control.tf(0.01, np.poly([0.9, 0.9]), True)
FASTER = control.tf(0.0144, np.poly([0.88, 0.88]), True)
COUPLED = control.ss(np.diag([0.85, 0.9]), np.diag([0.15, 0.1]), [[1, 0.15], [-0.1, 1]], 0, True)
NOISE = 0.02


@functools.cache
def capped(cap):
    return SYNTHESIZER.minimize_error(MOTION, channel=SLOW, sensor_noise=NOISE, max_move=cap)


def move_by_norms(design, channel, at, ahead=0.0, behind=0.0):
    """The worst move, from python-control's H2 norms of the closed loop."""
    change = control.ss(control.tf([1, -1], [1, 0], True))
    G = design.algorithm
    moves = []
    for h in np.geomspace(0.8, 1.25, 9):
        from_sensor = change * control.feedback(G, h * channel, sign=1)
        from_motion = from_sensor * (h * channel if at == "optimizer" else 1)
        parts = [from_motion * SHAPE, ahead * from_sensor * channel, behind * from_sensor]
        moves.append(math.hypot(*(control.norm(part) for part in parts)))
    return max(moves)


@pytest.mark.parametrize("at", ["sensor", "optimizer"])
def test_the_expected_move_is_the_norm_of_the_closed_loop(at):
    design = SYNTHESIZER.minimize_error(
        MOTION, noise=0.1, channel=SLOW, sensor_noise=NOISE, max_move=0.5, at=at, max_order=4
    )
    assert design.expected_move == pytest.approx(move_by_norms(design, SLOW, at, 0.1, NOISE), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"delay": (0, 1)}, {"max_move": 0.2}])
def test_the_move_is_right_behind_a_filter_with_a_deep_stop_band(options):
    lowpass = control.tf(*scipy.signal.butter(6, 0.3), True)
    options = {"max_move": math.inf, **options}
    design = SYNTHESIZER.minimize_error(MOTION, channel=lowpass, sensor_noise=1e-4, **options)
    members = [lowpass / control.tf("z") ** delay for delay in options.get("delay", [0])]
    moves = [move_by_norms(design, member, "sensor", 0, 1e-4) for member in members]
    assert design.expected_move == pytest.approx(max(moves), 1e-4)


def test_a_pure_tone_is_followed_so_its_move_is_its_own():
    tone = MotionSpectrum.from_tones([0.3], [2], [0])
    move = 2 * math.sin(0.15) * math.sqrt(2)
    assert SYNTHESIZER.minimize_error(tone).expected_move == pytest.approx(move, 1e-6)
    with pytest.raises(imsynth.InfeasibleError, match=r"takes a move of 0\.4227"):
        SYNTHESIZER.minimize_error(tone, max_move=move / 2)


@pytest.mark.slow
def test_a_tighter_cap_binds_and_costs_error():
    designs = [capped(cap) for cap in (0.1, 0.3, 1.0)]
    for cap, design in zip((0.1, 0.3, 1.0), designs, strict=True):
        assert 0.97 * cap < move_by_norms(design, SLOW, "sensor", 0, NOISE) < 1.0001 * cap
        assert design.certificate.verify()
    assert np.all(np.diff([design.expected_error for design in designs]) < 0)


def test_a_cap_that_is_met_costs_nothing():
    free = capped(math.inf)
    assert np.array_equal(capped(1.01 * free.expected_move).algorithm.B, free.algorithm.B)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"channel": SLOW, "rate": 0.97},
        {"channel": SLOW, "max_order": 3},
        {"channel": SLOW, "max_sensitivity": 1.3},
        {"channel": [SLOW, FASTER]},
        {"channel": SLOW, "delay": (0, 1), "max_order": 4},
        {"channel": SLOW, "uncertainty": 0.1},
        {"channel": COUPLED},
    ],
)
def test_the_cap_combines_with_every_other_limit(options):
    design = SYNTHESIZER.minimize_error(MOTION, sensor_noise=NOISE, max_move=0.15, **options)
    assert 0.9 * 0.15 < design.expected_move <= 0.15
    assert design.rate <= options.get("rate", 1)
    assert design.order <= options.get("max_order", 100)
    assert design.peak_sensitivity <= options.get("max_sensitivity", 3)
    noise = np.random.default_rng(0).normal(size=(2, 6000))
    record = np.transpose([control.forced_response(SHAPE, U=row).outputs for row in noise])
    run = replay(design, record, sensor_noise=NOISE, skip=500, curvature=1.25)
    # With a relative uncertainty the cap is for the worst Delta, and the run has none.
    assert (0.75 if "uncertainty" in options else 0.9) < run.move / design.expected_move < 1.05


def test_a_noisy_command_warns_and_the_suggested_cap_works():
    with pytest.warns(EffortWarning, match="max_move=") as caught:
        free = SYNTHESIZER.minimize_error(MOTION, channel=SLOW, sensor_noise=NOISE)
    suggested = float(str(caught[0].message).split("for example max_move=")[1].split(",")[0])
    assert capped(suggested).expected_move < 0.55 * free.expected_move
    assert capped(suggested).expected_error < 2 * free.expected_error


def noisy(motion, noise):
    return motion + noise * np.random.default_rng(2).normal(size=motion.shape)


@pytest.mark.slow
def test_a_free_order_is_no_worse_where_a_pole_of_the_spectrum_lies_on_the_circle_of_the_search():
    log = noisy(floor_record(20)[:, 0], 0.05)
    options = {"channel": Channel(heated_floor()[0, 0], 0.25), "max_move": 0.22}
    low, free = (SYNTHESIZER.minimize_error(log, max_order=n, **options) for n in (8, None))
    assert free.expected_error < low.expected_error


@pytest.mark.parametrize("name", ["heater", "heaters", "slow tone"])
def test_the_noise_of_a_log_warns_and_the_advice_is_true(name):
    clean, options = floor_record(20)[:, :2], {"max_order": 8}
    if name == "heaters":
        options |= {"channel": Channel(heated_floor()[:2, :2], 0.25), "structure": "matrix"}
    elif name == "heater":
        clean, options["channel"] = clean[:, 0], Channel(heated_floor()[0, 0], 0.25)
    else:
        clean, options["channel"] = np.sin(0.01 * np.arange(2000)), control.tf(0.05, [1, -0.95], 1)
    log = noisy(clean, 0.05)
    with pytest.warns(EffortWarning) as caught:
        free = SYNTHESIZER.minimize_error(log, **options)
    said = re.search(r"max_move=(\S+), which .* from (\S+) to (\S+),", str(caught[0].message))
    cap, before, after = map(float, said.groups())
    advised = SYNTHESIZER.minimize_error(log, max_move=cap, **options)
    assert [before, after] == pytest.approx([free.expected_error, advised.expected_error], 0.02)
    loud, calm = (replay(each, log, curvature=0.8, skip=200) for each in (free, advised))
    assert calm.move < loud.move / 5
    assert calm.error / loud.error == pytest.approx(after / before, 0.15)
    assert after < 1.2 * before


def test_a_cap_that_gives_no_design_is_not_suggested():
    with pytest.warns(EffortWarning) as caught:
        SYNTHESIZER.minimize_error(MOTION, channel=SLOW, sensor_noise=0.2, rate=0.8, max_order=4)
    assert "for example" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("record", "pole"),
    [
        (noisy(np.sin(0.15 * np.arange(2000)), 0.2), 0.7),
        (noisy(np.sin(0.02 * np.arange(2000)) + 0.1 * np.sin(2.5 * np.arange(2000)), 1e-3), 0.9),
        (np.cumsum(noisy(np.zeros(2000), 1)), 0.65),
    ],
    ids=["a noisy tone", "a fast tone", "a random walk"],
)
def test_a_command_that_follows_the_motion_gives_no_warning(record, pole, recwarn):
    SYNTHESIZER.minimize_error(record, channel=control.tf(1 - pole, [1, -pole], 1), max_order=6)
    assert not recwarn


def test_the_summary_and_the_file_hold_the_move(tmp_path):
    design = capped(0.3)
    assert f"{design.expected_move:.4g} rms" in str(design)
    design.save(tmp_path / "design.json")
    assert imsynth.load(tmp_path / "design.json").expected_move == design.expected_move


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_move": 0}, "max_move must be"),
        ({"max_move": math.nan}, "max_move must be"),
        ({"at": "plant"}, "at must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        SYNTHESIZER.minimize_error(MOTION, **options)


def test_a_motion_whose_move_is_unbounded_takes_no_cap():
    ramp = MotionSpectrum(control.tf(0.01, [1, -2, 1], True))
    assert SYNTHESIZER.minimize_error(ramp).expected_move == math.inf
    with pytest.raises(ValueError, match="without bound"):
        SYNTHESIZER.minimize_error(ramp, max_move=1)
    with pytest.raises(ValueError, match="without bound"):
        effort_study(SYNTHESIZER, ramp)


@functools.cache
def study():
    return effort_study(SYNTHESIZER, MOTION, [1.0, 0.1, 0.3], channel=SLOW, sensor_noise=NOISE)


def test_a_study_is_as_good_as_single_designs():
    assert study().caps == (0.1, 0.3, 1.0)
    assert np.all(study().moves <= study().caps)
    assert study().errors == pytest.approx([capped(c).expected_error for c in study().caps], 0.02)


@pytest.mark.slow
def test_a_study_chooses_its_caps_from_the_free_design():
    found = effort_study(SYNTHESIZER, MOTION, channel=SLOW, sensor_noise=NOISE, max_order=3)
    assert found.moves[-1] / found.moves[0] == pytest.approx(32, 0.05)
    assert np.all(np.diff(found.errors) < 0)


def test_a_study_keeps_the_caps_that_work():
    tone = MotionSpectrum.from_tones([0.3], [2], [0])
    found = effort_study(SYNTHESIZER, tone, [0.1, 1.0])
    assert found.caps == (1.0,)
    assert "none at [0.1]" in repr(found)


@pytest.mark.slow
def test_the_plot_scores_other_controllers_as_it_does_its_own():
    pi = control.tf([-2, 1.9], [1, -1], True)
    others = {"own": study().designs[1], "PI": pi, "pair": (0.2, 0.5), "wrong sign": -pi}
    _, own, marked, pair, wrong = study().plot(others).lines[0, 0]
    assert own.get_xydata()[0] == pytest.approx([study().moves[1], study().errors[1]])
    assert pair.get_xydata().tolist() == [[0.2, 0.5]]
    assert "unstable" in wrong.get_label()
    noise = np.random.default_rng(0).normal(size=20_000)
    record = control.forced_response(SHAPE, U=noise).outputs
    runs = [replay(pi, record, SLOW, None, NOISE, curvature=h) for h in (0.8, 1.25)]
    worst = np.max([(run.move, run.error) for run in runs], axis=0)
    assert marked.get_xydata()[0] == pytest.approx(worst, 0.05)


@pytest.mark.parametrize(("moves", "error"), [([], ValueError), ([-1], ValueError), (1, TypeError)])
def test_a_study_names_bad_moves(moves, error):
    with pytest.raises(error, match="moves"):
        effort_study(SYNTHESIZER, MOTION, moves)


def test_an_order_study_takes_the_cap():
    found = imsynth.order_study(SYNTHESIZER, MOTION, [2, 3], channel=SLOW, max_move=0.2)
    assert [design.expected_move for design in found.designs] == pytest.approx([0.2, 0.2], 0.03)


@pytest.mark.slow
def test_a_heated_room_is_level_with_lqg_at_the_same_move():
    record = floor_record(30)[:, 0]
    seen = len(record) // 2
    room = Channel(heated_floor()[0, 0], 0.25)
    run = functools.partial(replay, record=record, channel=room, sensor_noise=0.05, skip=seen)
    design = SYNTHESIZER.minimize_error(
        record[:seen], channel=room, sensor_noise=0.05, max_move=0.25
    )
    own = run(design, curvature=0.8)
    assert 0.7 < own.move / 0.25 < 1.2
    rivals = [
        run(lqg(room.members[0], record[:seen], weight, 0.05, 110), curvature=0.8)
        for weight in (0.01, 0.03, 0.1)
    ]
    moves, errors = np.transpose([(rival.move, rival.error) for rival in reversed(rivals)])
    assert moves[0] < own.move < moves[-1]
    assert own.error < 1.1 * np.interp(own.move, moves, errors)


@pytest.mark.slow
def test_acting_in_the_same_sample_leaves_less_error_in_a_heated_room_at_the_same_move():
    record = floor_record(30)[:, 0]
    seen = len(record) // 2
    room = heated_floor()[0, 0]
    measured = record + 0.05 * np.random.default_rng(0).normal(size=len(record))

    def error_and_move(same_sample):
        channel = Channel(room, 0.25, same_sample=same_sample)
        design = SYNTHESIZER.minimize_error(
            record[:seen], channel=channel, sensor_noise=0.05, max_move=0.25
        )
        plant = room.sample(0.25)
        to_command = -control.feedback(design.algorithm, plant, sign=1)
        commands = control.forced_response(to_command, U=measured).outputs
        errors = control.forced_response(plant, U=commands).outputs - record
        return np.linalg.norm([errors[seen:], np.diff(commands)[seen - 1 :]], axis=1)

    error_share, move_share = error_and_move(True) / error_and_move(False)
    assert move_share < 1.02
    assert error_share < 0.85
