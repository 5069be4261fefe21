"""A long period stays N copies of one small algorithm, from the exosystem to the tracker."""

import dataclasses
import json
import pickle
import tracemalloc

import control
import numpy as np
import pytest

import imsynth
from benchmarks import audit
from imsynth import (
    ConvexSynthesizer,
    ExosystemModel,
    InternalModelPlant,
    Tracker,
    ZamesFalbMultiplier,
)

from ..helpers import POINTS, ROOT

KINDS = {
    "default": ({}, 1 - 10**-0.5),
    "static": ({"multiplier": 0}, 9 / 11),
    "translation": ({"variation": "translation"}, 1 - 10**-0.5),
    "quadratic": ({"variation": "quadratic"}, (10**0.5 - 1) / (10**0.5 + 1)),
}


def periodic(period, delay=0, kind="default", **options):
    plant = InternalModelPlant(ExosystemModel.from_period(period), delay=delay)
    return ConvexSynthesizer(2, 20, **KINDS[kind][0]).synthesize(plant, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("period", "delay"), [(1440, 0), (86_400, 3), (10**6, 1)])
def test_from_end_to_end_in_little_memory(period, delay, kind, tmp_path):
    periodic(40, delay, kind)
    tracemalloc.start()
    design = periodic(period, delay, kind)
    design.save(tmp_path / "design.json")
    copies = imsynth.load(tmp_path / "design.json"), pickle.loads(pickle.dumps(design))
    assert {(str(each), each.certificate.verify()) for each in copies} == {(str(design), True)}
    assert design._repr_html_()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 1e6 + 60 * period, (tmp_path / "design.json").stat().st_size < 2000) == (
        True,
        True,
    )
    assert design.rate**period == pytest.approx(KINDS[kind][1], rel=1e-3)
    assert design.noise_gain == pytest.approx(
        imsynth.noise_gain(design.certificate.copy.algorithm, 2, 20)
    )
    assert imsynth.steady_error(design, 14 * np.pi / period) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("delay", [0, 2, 39])
@pytest.mark.parametrize("rate", [None, 0.999])
def test_the_dense_form_is_proved_by_the_dense_check(kind, delay, rate):
    design = periodic(40, delay, kind, rate=rate)
    dense = dataclasses.replace(design.certificate)
    assert type(dense) in (imsynth.LMICertificate, imsynth.QuadraticCertificate)
    assert isinstance(design.certificate, type(dense))
    assert dense.verify()
    copy = design.certificate.copy.algorithm
    np.testing.assert_allclose(design.open_loop(POINTS), copy(POINTS**40))
    assert audit.survives_attack(design, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 3])
def test_the_closed_form_proof_of_a_large_ring_holds(delay):
    assert dataclasses.replace(periodic(210, delay).certificate).verify()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::imsynth.AccuracyWarning")
@pytest.mark.parametrize("kind", ["default", "static", "quadratic"])
@pytest.mark.parametrize(("kappa", "tol"), [(100, 1e-9), (4e5, 1e-5), (1e6, 1e-9)])
def test_a_thin_margin_leaves_room_for_the_dense_proof(kind, kappa, tol):
    plant = InternalModelPlant(ExosystemModel.from_period(33), delay=2)
    design = ConvexSynthesizer(1, kappa, **KINDS[kind][0]).synthesize(plant, tol=tol)
    assert dataclasses.replace(design.certificate).verify()


def test_tampering_with_a_ring():
    for name, value in (("rate", 0.99), ("L", 21.0), ("delay", 50), ("period", 7), ("cycle", 60)):
        certificate = periodic(50).certificate
        vars(certificate)[name] = value
        assert not certificate.verify(), name
    for part in (lambda d: d.algorithm, lambda d: d.certificate.copy.algorithm):
        design = periodic(50)
        part(design).B[0] *= 1.01
        assert not design.certificate.verify()


@pytest.mark.slow
def test_a_day_in_minutes_tracks_and_resumes():
    design, rng = periodic(1440, 2), np.random.default_rng(0)
    day, slopes = rng.normal(size=1440), rng.choice([2, 20], 1440)
    run = imsynth.tracking_response(
        design, lambda z, k: slopes[k % 1440] * (z - day[k % 1440]), 0, 20 * 1440
    )
    assert np.abs(run.iterates[-1440:] - day).max() < 10 * design.rate ** (19 * 1440)
    tracker = periodic(10**5, kind="static").tracker([1.0, 3.0], (0, 2))
    tracker.step([1, 1])
    resumed = Tracker.resume(periodic(10**5, kind="static"), tracker.snapshot())
    np.testing.assert_array_equal(resumed.state, tracker.state)
    with pytest.raises(ValueError, match="different algorithm"):
        Tracker.resume(periodic(10**5, 1, "static"), tracker.snapshot())


@pytest.mark.slow
def test_every_way_to_state_it():
    synthesizer, tone = (
        ConvexSynthesizer(2, 20),
        ExosystemModel.from_frequencies([1 / 86400], "Hz", 1),
    )
    lagged = ConvexSynthesizer(2, 20, ZamesFalbMultiplier(lags=[86400]))
    with pytest.warns(imsynth.ImsynthWarning, match="no effect"):
        whole = InternalModelPlant(ExosystemModel.from_period(86400), degree=2)
    rates = {
        s.synthesize(plant).rate
        for s, plant in ((synthesizer, tone), (synthesizer, whole), (lagged, whole))
    }
    assert rates == {periodic(86400).rate}
    assert synthesizer.synthesize(InternalModelPlant(tone, degree=2)).order == 5
    assert periodic(86400, max_noise_gain=0.1).noise_gain <= 0.1


@pytest.mark.parametrize(
    ("ask", "instead"),
    [
        (lambda d: d.algorithm, "tracker"),
        (lambda d: d.controller, "tracker"),
        (lambda d: d.certificate.X, "copy"),
        (lambda d: d.lift(1), "tracker"),
        (lambda d: d.multiplier.system, "coefficients"),
        (lambda d: d.plant.H, "degree"),
        (lambda d: d.plant.exosystem.S, "trajectory"),
        (lambda d: imsynth.bode_plot(d), "tracker"),
        (lambda d: imsynth.analyze(d, 2, 20), "degree"),
        (lambda d: ConvexSynthesizer(1, 10).minimize_error(np.ones(20), d.plant), "degree"),
        (
            lambda d: ConvexSynthesizer(
                1, 10, ZamesFalbMultiplier(coefficients=[1, -0.1])
            ).synthesize(d.plant),
            "degree",
        ),
    ],
)
def test_dense_matrices_past_the_limit_say_what_to_use(ask, instead):
    with pytest.raises(ValueError, match=f"limit of 1500.*{instead}"):
        ask(periodic(1501))


def test_saved_rings_keep_opening(tmp_path):
    data = ROOT / "tests" / "data"
    ring, old = (imsynth.load(data / name) for name in ("v2-ring.json", "v1-period-33.json"))
    assert (ring.order, ring.plant.delay, round(ring.rate**86400, 3)) == (172_800, 2, 0.684)
    for design in (old, periodic(33, kind="static")):
        assert Tracker.resume(design, data / "v1-period-33.npz").steps == 1
    (tmp_path / "edited.json").write_text(
        json.dumps(json.loads((data / "v2-ring.json").read_text()) | {"rate": 0.9999})
    )
    with pytest.raises(imsynth.FileFormatError, match="slower than the claim"):
        imsynth.load(tmp_path / "edited.json")


@pytest.mark.parametrize("kept", [True, False])
def test_a_long_lag_is_used_only_if_it_gains_one_percent(kept):
    plant = InternalModelPlant(
        ExosystemModel.from_period(24), channel=control.tf(1, [1, -0.3], True)
    )
    L = 10 if kept else 1.1
    default, static, lagged = (
        ConvexSynthesizer(1, L, m).synthesize(plant)
        for m in (None, 0, ZamesFalbMultiplier(lags=[24]))
    )
    assert (static.steps_per_decade > 1.01 * lagged.steps_per_decade) == kept
    assert default.order == (lagged if kept else static).order


@pytest.mark.slow
def test_a_low_degree_pays_for_its_period_only_where_that_gains_much():
    plant = InternalModelPlant(ExosystemModel.from_frequencies([2 * np.pi / 150]), degree=8)
    assert [ConvexSynthesizer(1, L).synthesize(plant).order for L in (10, 100)] == [17, 167]
