"""Other laboratories' files against the constants that their authors give."""

import numpy as np
import pytest

from analysis.io.reading import read
from benchmarks.equilibria import analyse
from tests.budgets import assert_adds_up

HOST_GUEST = {
    "model": "complexes",
    "species": {"HG": {"H": 1, "G": 1}},
    "stocks": [
        {"contains": {"H": 4.7e-5}, "volume": "stock_1_volume"},
        {"contains": {"H": 4.7e-5, "G": 0.0407}, "volume": "stock_2_volume"},
    ],
}


@pytest.mark.parametrize("model", ["hill", "adair", "mwc", "adair-tr"])
def test_severinghaus_s_curve(real_data, model):
    result = analyse(read(real_data / "hemoglobin/severinghaus1966.csv"), {"model": model})
    assert result["fit"]["parameters"]["P50"]["value"] == pytest.approx(26.6, abs=0.3)
    assert "time_unit" not in {warning["code"] for warning in result["warnings"]}
    if model == "adair":
        assert not result["fit"]["parameters"]["a3"]["determined"]


def test_host_and_guest(real_data):
    dataset = read(real_data / "host-guest/titration.csv")
    plain = analyse(dataset, HOST_GUEST | {"weighted": False})["fit"]["parameters"]["log_beta_HG"]
    assert 10 ** plain["value"] == pytest.approx(3803.86, rel=1e-4)
    weighted = analyse(dataset, HOST_GUEST)["fit"]["parameters"]["log_beta_HG"]
    assert weighted["low"] < np.log10(3803.86) < weighted["high"]


def test_a_good_real_titration_is_sound_and_its_errors_agree(real_data):
    recipe = HOST_GUEST | {"derived": {"K": "10^log_beta_HG"}}
    result = analyse(read(real_data / "host-guest/titration.csv"), recipe)
    assert result["verdict"]["grade"] == "sound"
    assert {warning["level"] for warning in result["warnings"]} <= {"note"}
    assert_adds_up(result["fit"])
    log_k, k = result["fit"]["parameters"].values()
    assert (k["low"], k["high"]) == pytest.approx((10 ** log_k["low"], 10 ** log_k["high"]))


def test_schiff_base(real_data):
    dataset, known, totals = (
        read(real_data / f"schiff-base/{name}.csv")
        for name in ("absorbance", "mol_ext_coefficients", "concentrations")
    )
    spectra = {
        name: known["data"].swap_dims(step="label").sel(label=name).dropna("spectral")
        for name in ("INH", "PL")
    }
    recipe = {
        "species": {"SB": {"INH": 1, "PL": 1}},
        "totals": {"INH": totals["time"].values.tolist(), "PL": totals["data"].values.ravel().tolist()},
        "spectra": {name: np.column_stack([s["spectral"], s]).tolist() for name, s in spectra.items()},
    }
    result = analyse(dataset, recipe | {"wavelengths": [306, 387]})
    entry = result["fit"]["parameters"]["log_beta_SB"]
    assert entry["value"] == pytest.approx(5.1153, abs=1e-4)
    assert entry["standard_error"] == pytest.approx(0.0828, rel=0.1)
    assert len(result["fit"]["species"][2]["spectrum"]) == len(result["spectral"])
    # Ten samples are ten pieces of evidence, however many channels repeat their errors.
    entry = analyse(dataset, recipe)["fit"]["parameters"]["log_beta_SB"]
    assert entry["low"] < 5.1153 < entry["high"]
