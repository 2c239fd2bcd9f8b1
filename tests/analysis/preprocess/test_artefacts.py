import numpy as np
import pytest
from scipy.signal import lfilter

import stopflow
from benchmarks import designs

TIMES, WAVELENGTHS = np.linspace(0.01, 4, 300), np.linspace(300, 600, 80)
SPECTRA = np.array([designs.band(WAVELENGTHS, center, 90) for center in (370, 450, 530)])
ODD = designs.band(WAVELENGTHS, 330, 50)


def spoilt(spoil):
    random = np.random.default_rng(5)
    data = designs.chain_profiles([6, 1], TIMES) @ SPECTRA + 0.001 * random.standard_normal((300, 80))
    spoil(data, random)
    result = stopflow.analyze(designs.dataset(TIMES, WAVELENGTHS, data), {"steps": ["fit"]})
    assert (result["rank"]["m"], result["rank"]["s"], result["fit"]["model"]) == (3, 2, "A -> B -> C")
    assert [p["value"] for p in result["fit"]["parameters"].values()] == pytest.approx([6, 1], rel=0.02)
    return result


def add(part):
    return lambda data, random: np.add(data, part(random), out=data)


@pytest.mark.parametrize(
    ("code", "part"),
    [
        ("mixing_artefact", lambda _: 0.04 * np.outer(0.4 ** np.arange(300), ODD)),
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
