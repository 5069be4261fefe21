"""Matrix controllers of least error."""

import functools
import json
import pickle

import control
import numpy as np
import pytest

import imsynth
import imsynth.lmi
from benchmarks import campaign
from benchmarks.matrix_problems import matrix_problem
from imsynth import Channel, ConvexSynthesizer, InternalModelPlant, MotionSpectrum, tracking_error
from imsynth._loop.loop_response import Noise
from imsynth._search import matrix_forms, matrix_objective, matrix_search
from imsynth._search.driver import Judge
from imsynth._search.error_problem import MatrixProblem
from imsynth._search.goal import Options
from imsynth._search.newton import Stage
from notebooks.plants import crossed_tanks, demand_record, floor_record, heated_floor
from notebooks.rivals import lqg, pi

from ..helpers import COUPLED, WALKS, matrix_design

SYNTHESIZER = ConvexSynthesizer(0.8, 1.25)
WALK = MotionSpectrum(control.ss(np.eye(2), [[1, 0], [0.8, 0.3]], np.eye(2), 0, True))
z = control.tf("z")


def least(motion=WALK, **options):
    defaults = {"channel": COUPLED, "structure": "matrix", "max_move": np.inf}
    return SYNTHESIZER.minimize_error(motion, **{**defaults, **options})


def test_random_walks_behind_a_delay_leave_their_last_two_steps():
    """The plant and the controller each take a step, and nothing newer can be known."""
    design = least(curvature=1.025, max_sensitivity=np.inf)
    assert design.expected_error == pytest.approx(np.sqrt(2 * (1 + 0.64 + 0.09) / 2), rel=2e-3)
    assert (design.algorithm.ninputs, design.algorithm.noutputs) == (2, 2)


@pytest.mark.parametrize("at", ["sensor", "optimizer"])
@pytest.mark.parametrize("kind", [matrix_forms.Youla, matrix_forms.Fraction])
def test_the_objectives_gradient_matches_differences(kind, at):
    cost, x = objective_at(kind, at)
    gradient, _, _ = cost.derivatives(x)
    for step in 1e-6 * np.random.default_rng(0).normal(size=(3, len(x))):
        change = cost.value(x + step) - cost.value(x - step)
        assert change == pytest.approx(2 * gradient @ step, rel=1e-5)


def test_the_hessian_is_exact_where_the_cost_is_convex():
    cost, x = objective_at(matrix_forms.Youla, "sensor", is_convex=True, cap=100.0)
    _, up, rest = cost.derivatives(x)
    step = np.append(1e-6 * np.random.default_rng(0).normal(size=len(x) - 1), 0)
    change = cost.derivatives(x + step)[0] - cost.derivatives(x - step)[0]
    assert change[:-1] == pytest.approx((2 * (up + rest) @ step)[:-1], abs=1e-3 * abs(change).max())


def objective_at(kind, at, **changes):
    options = Options(None, Noise(0.2, 0.1, at), None, 1.2, None, "auto", 0.3, "matrix", "recovery")
    plant = InternalModelPlant.from_harmonics([0, 0.2], (0, 1), COUPLED)
    stated = MatrixProblem(0.8, 1.25, WALK, plant, options, by_rate=None)
    setting = matrix_search.MatrixSearch(stated.condition)._setting(
        Judge(stated.goal, 0.8, 1.25, "general")
    )
    setting = matrix_search.dataclasses.replace(setting, **changes)
    basis = matrix_forms.Basis((0.95 + 0j, 0.95 * np.exp(0.2j), 0.3 + 0j), (0.0, 0.2))
    form = kind.least(basis, setting.channel.nominal)
    x = np.append(form.coefficients[form.is_free], -0.5)
    x += 0.01 * np.random.default_rng(1).normal(size=len(x))
    return matrix_objective.MatrixObjective(setting, form, Stage(0.03, 10, 30, 0.1)), x


def test_a_cap_on_the_move_that_does_not_bind_changes_nothing_without_an_integrator():
    """That search starts from a controller that does not move at all."""
    motion = MotionSpectrum(control.ss(0.95 * np.eye(2), [[1, 0], [0.8, 0.3]], np.eye(2), 0, True))
    free = least(motion, integrator=False)
    capped = least(
        motion, integrator=False, max_move=3 * free.expected_move, anti_windup="recovery"
    )
    assert capped.expected_error == pytest.approx(free.expected_error, rel=0.02)


@pytest.mark.slow
def test_recovery_costs_little_under_a_running_pi_controller():
    """That loop has zeros at 1, beside which a plain regulator puts its poles."""
    running = control.ss(np.eye(2), np.eye(2), 0.002 * np.eye(2), 0.2 * np.eye(2), 1)
    plant = control.ss(np.diag([0.9, 0.8]), [[0.2, 0.05], [-0.1, 0.4]], np.eye(2), 0, 1)
    motion = MotionSpectrum(control.ss(0.95 * np.eye(2), [[1, 0], [0.8, 0.3]], np.eye(2), 0, 1))
    channel = Channel(plant, controller=running)
    plain, recovering = (
        least(motion, channel=channel, rate=0.998, anti_windup=kind).expected_error
        for kind in ("optimizer", "recovery")
    )
    assert recovering < 1.1 * plain


LIMITS = {"max_move": 1.0, "max_sensitivity": 1.6, "rate": 0.93, "max_order": 6}


@pytest.mark.slow
@pytest.mark.parametrize("names", [*([name] for name in LIMITS), list(LIMITS)], ids="-".join)
def test_each_limit_is_met(names):
    design = least(**{name: LIMITS[name] for name in names})
    figures = design.expected_move, design.peak_sensitivity, design.rate, design.algorithm.nstates
    assert all(x <= LIMITS[name] for name, x in zip(LIMITS, figures, strict=True) if name in names)
    assert design.expected_error == pytest.approx(tracking_error(design, WALK), rel=1e-6)
    assert design.certificate.verify()


@pytest.mark.slow
@pytest.mark.parametrize("max_order", [None, 8])
def test_a_ramp_and_a_tone_are_tracked_exactly_in_every_direction(max_order):
    design = least(plant=InternalModelPlant.from_harmonics([0, 0, 0.3]), max_order=max_order)
    k = np.arange(int(8 * design.steps_per_decade))[:, None]
    record = k * [0.01, -0.02] + np.sin(0.3 * k + [0, 2])
    assert np.abs(imsynth.replay(design, record, curvature=1.2).errors[:, -10:]).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"delay": (0, 1)}, {"max_move": 0.5}, {"delay": 1, "rate": 0.9}]
)
def test_it_is_never_worse_than_the_scalar_design(options):
    tones = MotionSpectrum.from_tones([0.1, 0.5], [1, 0.5], 0.01)
    near = control.append(control.ss(0.5 / (z - 0.5)), control.ss(0.48 / (z - 0.5)))
    scalar, matrix = (
        least(tones, channel=near, structure=s, **options) for s in ("scalar", "matrix")
    )
    assert matrix.expected_error <= scalar.expected_error * (1 + 1e-6)


@pytest.mark.slow
def test_the_scalar_design_stands_in_if_it_wins(monkeypatch):
    def verify(certificate):
        """As if rounding defeated the proof of every controller but a scalar one, repeated."""
        B = certificate.algorithm.B
        return np.array_equal(B, np.kron(B[::2, :1], np.eye(2))) and certificate.flaw() is None

    monkeypatch.setattr(imsynth.MatrixCertificate, "verify", verify)
    lifted = least(channel=0.5 / (z - 0.5))
    assert (lifted.algorithm.ninputs, lifted.route) == (2, "the scalar design, in each variable")
    monkeypatch.setattr(imsynth.MatrixCertificate, "verify", lambda _: False)
    scalar = least(channel=0.5 / (z - 0.5))
    assert scalar.expected_error == pytest.approx(lifted.expected_error, rel=1e-6)
    assert "acts alike on every variable" in scalar.notes[0]


@pytest.mark.slow
def test_a_heated_floor_is_level_with_lqg_and_beats_pi_through_its_limits():
    record, floor = floor_record(), Channel(heated_floor(), 0.25)
    known = {"channel": floor, "sensor_noise": 0.05}
    design = least(record[:2880], max_move=0.25, anti_windup="recovery", **known)
    run = functools.partial(imsynth.replay, record=record, skip=2880, curvature=1, **known)
    ours, rival = run(design), run(lqg(floor.members[0], record[:2880], 0.02, 0.05, 100))
    assert ours.move < 1.05 * rival.move
    assert ours.error < 1.1 * rival.error
    limited = run(design, constraint=(-1.5, 1.5))
    assert limited.error < 0.8 * run(pi(2, 0.5, 4, 1.5, 0.25)).error


@pytest.mark.slow
def test_the_tanks_that_a_scalar_design_refuses_keep_their_rate_at_any_delay():
    tanks, record = Channel(crossed_tanks(), 10, (0, 1)), demand_record()
    known = {"channel": tanks, "sensor_noise": 0.02}
    with pytest.raises(imsynth.InfeasibleError, match='structure="matrix"'):
        least(record[:1500], structure="scalar", **known)
    design = least(record[:1500], max_move=0.09, **known)
    for delay in (0.1, 0.37, 0.9):
        loop = design.algorithm * Channel(crossed_tanks(), 10, delay).members[0]
        assert np.abs(control.feedback(loop, 1.25 * np.eye(2), 1).poles()).max() < design.rate
    rival = lqg(tanks.members[2], record[:1500], 0.1, 0.02)
    errors = [tracking_error(G, record, 0.8, 1.25, skip=1500, **known) for G in (design, rival)]
    assert errors[0] < errors[1]


def test_a_users_lqg_is_certified_and_takes_limits():
    G = lqg(COUPLED, np.diff(WALKS, axis=0), 1.0, 0.3, order=2)
    analysis = imsynth.analyze(G, 0.8, 1.25, channel=COUPLED)
    poles = control.feedback(G * COUPLED, 1.25 * np.eye(2), 1).poles()
    assert np.abs(poles).max() <= analysis.rate < 1
    assert analysis.tracker([2, 0], (-1, 1)).z.tolist() == [1, 0]


def test_a_transfer_matrix_of_integrators_is_analyzed_in_its_minimal_form():
    gains = -0.05 * np.linalg.inv(COUPLED.dcgain())
    G = control.tf(gains[..., None].tolist(), [[[1, -1]] * 2] * 2, True)
    analysis = imsynth.analyze(G, 0.8, 1.25, channel=COUPLED)
    assert (analysis.tracks, analysis.algorithm.nstates) == (True, 2)


def test_a_loop_that_is_stable_but_outside_the_condition_says_where():
    turning = control.ss(np.eye(2), -0.1 * np.array([[1, 20], [0, 1]]), np.eye(2), 0, True)
    analysis = imsynth.analyze(turning, 0.5, 2)
    assert analysis.rate == np.inf
    assert "fails most at" in analysis.notes[0]


@pytest.mark.parametrize("kind", ["optimizer", "recovery"])
def test_the_summary_names_the_anti_windup_and_an_analysis_keeps_it(kind):
    design = matrix_design(kind)
    for result in (design, imsynth.analyze(design), pickle.loads(pickle.dumps(design))):
        assert f'anti-windup "{kind}"' in " ".join(str(result).split())
        assert result.algorithm.output_labels == ["z[0]", "z[1]"]


def test_its_file_has_version_4_and_is_checked_again(tmp_path):
    path = tmp_path / "design.json"
    matrix_design("recovery").save(path)
    document = json.loads(path.read_text())
    assert document["version"] == 4
    document["certificate"]["recovery"][0][0] += 5
    path.write_text(json.dumps(document))
    with pytest.raises(imsynth.FileFormatError, match="does not verify"):
        imsynth.load(path)


def test_its_bode_plot_shows_singular_values():
    design = matrix_design()
    plot = imsynth.bode_plot(design, omega=[0.1, 1])
    drawn = [line.get_ydata()[0] for line in plot.lines[0, 0]]
    systems = design.algorithm, imsynth.sensitivity(design)
    due = np.ravel([np.linalg.svd(system(np.exp(0.1j)))[1] for system in systems])
    np.testing.assert_allclose(drawn, due)
    assert len(plot.legend[0, 0].get_texts()) == 2
    assert len(imsynth.pole_zero_plot(design).lines[0, 0][0].get_xdata()) == design.order


@pytest.mark.slow
def test_the_studies_take_the_structure():
    options = {"channel": COUPLED, "structure": "matrix"}
    effort = imsynth.effort_study(SYNTHESIZER, WALK, [0.5, 1.5], **options)
    assert effort.moves == pytest.approx([0.5, 1.5], rel=0.03)
    marks = effort.plot({"own": effort.designs[0].algorithm}).lines[0, 0]
    assert marks[1].get_ydata() == pytest.approx(effort.errors[:1])
    orders = imsynth.order_study(SYNTHESIZER, WALK, [2, 4], max_move=1.5, **options)
    assert orders.errors[1] < orders.errors[0]


ONE_WAY = control.append(control.ss((z + 1) / (z - 0.5) / z), control.ss(1 / (z - 0.5)))
NYQUIST = InternalModelPlant.from_harmonics([0, np.pi])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "full"}, "structure must be"),
        ({"structure": "scalar", "anti_windup": "recovery"}, 'needs structure="matrix"'),
        ({"channel": COUPLED[0, :]}, "must be square"),
        ({"channel": COUPLED * np.ones((2, 2))}, "singular at 0 .* integrator=False"),
        ({"channel": ONE_WAY, "plant": NYQUIST}, "singular at pi"),
        ({"channel": [COUPLED, -0.5 * COUPLED]}, "too wide at 0"),
        ({"channel": 1 / (z - 1.1)}, "needs a stable channel"),
        ({"uncertainty": 0.1}, "uncertainty="),
        ({"delay": 200}, "is 402, above the limit of 300"),
        ({"motion": WALKS[:, 0]}, "a column for each"),
        ({"motion": np.tile(WALKS[:100], 5), "channel": None}, "is 10, above the limit of 8"),
        ({"max_order": 1}, "counts all the states"),
        ({"rate": 0.7}, "pole of modulus 0.8"),
    ],
)
def test_what_cannot_be_designed_is_refused_with_the_reason(options, message):
    with pytest.raises((ValueError, imsynth.InfeasibleError), match=message):
        least(**options)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (imsynth.nyquist_plot, "nyquist_plot"),
        (imsynth.lmi.analysis_lmi, "analysis LMI"),
        (lambda design: design.lift(2), "lift"),
        (lambda design: design.controller, "controller"),
        (lambda design: imsynth.bode_plot(design, "K"), "K and H"),
    ],
)
def test_what_cannot_take_a_matrix_design_refuses_it_by_name(call, name):
    with pytest.raises(ValueError, match=f"{name} does not take a matrix controller"):
        call(matrix_design())


def test_a_resonant_or_ill_conditioned_plant_still_has_a_steady_gain():
    column = control.tf([[[87.8], [-86.4]], [[108.2], [-109.6]]], [[[75, 1]] * 2] * 2)
    assert "steady gain" not in str(Channel(column, 2, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 11, 60, 113, 125])
def test_random_problems_end_in_a_design_that_survives_the_attacks(seed):
    assert campaign.verdict(matrix_problem(seed), np.random.default_rng(seed)) == ("design", "")
