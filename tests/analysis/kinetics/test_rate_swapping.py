from string import ascii_uppercase

import numpy as np
import pytest
from scipy.linalg import expm

import stopflow
from benchmarks import designs

WAVELENGTHS = np.linspace(300, 700, 32)


def chain_data(rates):
    times = np.geomspace(0.1 / max(rates), 5 / min(rates), 120)
    matrix = np.diag(rates, 1) - np.diag([*rates, 0])
    profiles = np.array([expm(matrix * time)[0] for time in times])
    spectra = np.array([designs.band(WAVELENGTHS, nm, 60) for nm in np.linspace(320, 680, len(rates) + 1)])
    noise = np.random.default_rng(1).normal(0, 0.001, (120, 32))
    return designs.dataset(times, WAVELENGTHS, profiles @ spectra + noise), spectra


@pytest.mark.parametrize("order", [range(8), [1, 0, 2, 4, 3, 5, 7, 6]])
def test_a_long_chain_comes_out_in_the_right_order(order):
    rates = 1000 / 2.2 ** np.array(order)
    mechanism = " -> ".join(ascii_uppercase[:9])
    result = stopflow.analyze(chain_data(rates)[0], {"steps": ["fit"], "kinetics": {"mechanism": mechanism}})
    assert [each["value"] for each in result["fit"]["parameters"].values()] == pytest.approx(rates, rel=0.1)


@pytest.mark.parametrize("rates", [(12, 1.5), (1.5, 12)])
def test_steps_written_out_of_order_give_the_same_rates_and_spectra(rates):
    data, spectra = chain_data(rates)
    fit = stopflow.analyze(data, {"steps": ["fit"], "kinetics": {"mechanism": "B -> C; A -> B"}})["fit"]
    assert [fit["parameters"][name]["value"] for name in ("k2", "k1")] == pytest.approx(rates, rel=0.01)
    found = {species["name"]: species["spectrum"] for species in fit["species"]}
    assert np.array([found[name] for name in "ABC"]) == pytest.approx(spectra, abs=0.02)
