import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant, rate_sweep

SYNTHESIZER = ConvexSynthesizer(1, 10, 2, "translation")
TONE = InternalModelPlant.from_harmonics([0, 0.5])


@pytest.mark.parametrize(
    ("parameter", "values", "plant", "rates"),
    [
        ("frequency", [0.5, 3], None, [0.9066759, 0.8933035]),
        ("frequency", [np.pi], lambda w: InternalModelPlant.from_harmonics([w]), [0.7466055]),
        ("kappa", [10, 1e4], None, [0.6837722, 0.99]),
        ("degree", [0, 1], ExosystemModel.from_frequencies([0.5]), [0.6837722, 0.9066759]),
        ("length", [2, 8], TONE, [0.9066759, 0.8985645]),
        ("delay", [1, 2], None, [0.8269052, 0.880989]),
    ],
)
def test_each_parameter(parameter, values, plant, rates):
    sweep = rate_sweep(SYNTHESIZER, parameter, values, plant, progress=False)
    assert sweep.rates == pytest.approx(rates, abs=1.1e-5)


def check_on(executor):
    sweep = rate_sweep(SYNTHESIZER, "frequency", [0.5, 4, 3], executor=executor, progress=False)
    np.testing.assert_allclose(sweep.rates, [0.9066759, np.nan, 0.8933035], atol=1.1e-5)
    assert "Nyquist" in sweep.failures[4]
    general = ConvexSynthesizer(1, 10, variation="general")
    sweep = rate_sweep(general, "length", [1, 0], TONE, executor=executor, progress=False)
    assert "not sound" in sweep.failures[1]
    assert sweep.variations == (None, "general")


def test_failed_points_in_series_and_on_threads():
    check_on(None)
    with ThreadPoolExecutor(2) as executor:
        check_on(executor)


@pytest.mark.slow
def test_on_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        check_on(executor)


@pytest.mark.slow
def test_on_a_dask_cluster():
    cluster = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        check_on(client.get_executor())


def test_it_shows_progress_and_warns_once(capsys):
    with pytest.warns(imsynth.GuaranteeWarning) as caught:
        rate_sweep(ConvexSynthesizer(1, 10, 1), "frequency", [0.1, 0.2])
    assert [warning.category for warning in caught].count(imsynth.GuaranteeWarning) == 1
    assert "0/2" in capsys.readouterr().err


def test_a_sweep_in_which_nothing_works_raises():
    with pytest.raises(ValueError, match="Pass a degree"):
        rate_sweep(SYNTHESIZER, "kappa", [2, 3], TONE.exosystem, progress=False)
