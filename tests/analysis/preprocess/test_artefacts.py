import numpy as np
import pytest
from scipy.signal import lfilter

import stopflow
from benchmarks import designs

TIMES, WAVELENGTHS = np.linspace(0.01, 4, 300), np.linspace(300, 600, 80)
SPECTRA = np.array([designs.band(WAVELENGTHS, center, 90) for center in (370, 450, 530)])
ODD = designs.band(WAVELENGTHS, 330, 50)


def spoilt(spoil, **recipe):
    random = np.random.default_rng(5)
    data = designs.chain_profiles([6, 1], TIMES) @ SPECTRA + 0.001 * random.standard_normal((300, 80))
    spoil(data, random)
    result = stopflow.analyze(designs.dataset(TIMES, WAVELENGTHS, data), {"steps": ["fit"], **recipe})
    assert (result["rank"]["m"], result["rank"]["s"], result["fit"]["model"]) == (3, 2, "A -> B -> C")
    assert [p["value"] for p in result["fit"]["parameters"].values()] == pytest.approx([6, 1], rel=0.02)
    return result


def add(part):
    return lambda data, random: np.add(data, part(random), out=data)


@pytest.mark.parametrize(
    ("code", "part"),
    [
        ("flicker", lambda random: 0.01 * np.outer(random.standard_normal(300), 1 + ODD)),
        ("baseline_drift", lambda _: 0.003 * np.outer(TIMES, np.ones(80))),
        ("disturbance", lambda _: 0.03 * np.outer(np.arange(300) == 150, ODD)),
        ("bad_channel", lambda _: 0.05 * np.outer(np.sin(5 * TIMES), np.arange(80) == 40)),
    ],
)
def test_an_artefact_is_detected_named_and_not_counted(code, part):
    rank = spoilt(add(part))["rank"]
    assert rank["detected"] > 3
    assert rank["set_aside"][0]["code"] == code


def test_a_mixing_artefact_is_named_and_not_fitted_even_where_the_first_points_are_kept():
    artefact = add(lambda _: 0.04 * np.outer(0.4 ** np.arange(300), ODD))
    assert spoilt(artefact, time_range=[0, 4])["rank"]["set_aside"][0]["code"] == "mixing_artefact"
    assert spoilt(artefact)["experiments"][0]["values"][0] > TIMES[1]


def test_noise_that_is_correlated_in_time_is_not_chemistry_and_widens_the_intervals():
    result = spoilt(
        add(lambda random: lfilter([0.002], [1, -0.9], random.standard_normal((300, 80)), axis=0))
    )
    assert result["fit"]["parameters"]["k1"]["widened"] > 2
    assert {"correlated_residuals", "misfit"} & {warning["code"] for warning in result["warnings"]}


def put(where, value):
    return lambda data, random: data.__setitem__(where(random), value)


@pytest.mark.parametrize(
    ("code", "spoil"),
    [
        ("dead_channels", put(lambda _: np.s_[:, :5], 0.0)),
        ("saturated_channels", put(lambda _: np.s_[:, :5], 4.0)),
        ("saturated_points", lambda data, _: np.minimum(data, 0.8, out=data)),
        ("empty_channels", put(lambda _: np.s_[:, 7], np.nan)),
        ("empty_rows", put(lambda _: np.s_[20], np.nan)),
        ("empty_rows", put(lambda _: np.s_[280:], 0.0)),
        ("missing_points", put(lambda random: random.random((300, 80)) < 0.05, np.nan)),
        ("missing_points", put(lambda _: np.s_[3, 3], np.inf)),
        ("spikes", add(lambda random: 2 * (random.random((300, 80)) < 0.003) * random.random((300, 80)))),
        ("stray_spectra", put(lambda _: np.s_[100:102], -1.0)),
    ],
)
def test_bad_points_are_set_aside_with_a_reason(code, spoil):
    assert code in [warning["code"] for warning in spoilt(spoil)["warnings"]]


def test_clean_data_draws_no_warning():
    assert spoilt(lambda *_: None)["warnings"] == []


@pytest.mark.parametrize("wander", [0.003, 0.01, 0.03])
def test_one_wandering_channel_does_not_delete_a_weak_step(wander):
    random = np.random.default_rng(6)
    spectra = np.array([SPECTRA[0], SPECTRA[1], SPECTRA[1] + 0.005 * SPECTRA[2]])
    data = designs.chain_profiles([6, 1], TIMES) @ spectra + 1e-4 * random.standard_normal((300, 80))
    data[:, 60] += wander * np.sin(3 * TIMES)
    result = stopflow.analyze(designs.dataset(TIMES, WAVELENGTHS, data), {"steps": ["fit"]})
    assert (result["rank"]["m"], result["fit"]["model"]) == (3, "A -> B -> C")
    assert [p["value"] for p in result["fit"]["parameters"].values()] == pytest.approx([6, 1], rel=0.02)
    messages = {warning["code"]: warning["message"] for warning in result["warnings"]}
    assert f"{WAVELENGTHS[60]:.5g} nm" in messages["bad_channels"]


def test_a_scarce_intermediate_is_not_a_mixing_artefact():
    times = np.linspace(0.002, 2, 200)
    data = designs.chain_profiles([3, 35], times) @ SPECTRA
    data += np.random.default_rng(7).normal(0, 0.002, data.shape)
    rank = stopflow.analyze(designs.dataset(times, WAVELENGTHS, data), {"steps": ["rank"]})["rank"]
    assert (rank["m"], rank["set_aside"]) == (3, [])
