import numpy as np
import pytest
import xarray as xr

import stopflow
from benchmarks import designs


def series(wavelengths, data):
    return xr.Dataset({"data": (("step", "spectral"), data)}, {"spectral": wavelengths})


def titration(wavelengths, count, edge=0.0):
    """A host that binds a titrant, which may also absorb strongly at short wavelengths."""
    added = np.linspace(0.1, 2, count)
    bound = added / (0.4 + added)
    host, complex_, titrant = (designs.band(wavelengths, nm, 50) for nm in (420, 350, 290))
    titrant += edge * np.exp(-(wavelengths - wavelengths[0]) / 9)
    return np.column_stack([1 - bound, bound, added]) @ (0.4 * np.array([host, complex_, titrant]))


def test_no_peak_is_found_in_the_noise_at_the_end_of_the_range():
    wavelengths, left = np.linspace(300, 1000, 141), np.linspace(1, 0, 40)
    bands = np.array([0.05 * designs.band(wavelengths, nm, 80) for nm in (400, 600)])
    sd = 3e-4 + 0.2 / (1 + np.exp((900 - wavelengths) / 10))
    data = np.column_stack([left, 1 - left]) @ bands + sd * np.random.default_rng(0).standard_normal(
        (40, 141)
    )
    result = stopflow.analyze(series(wavelengths, data))
    spectra = [component["spectrum"] for component in result["resolution"]["components"]]
    assert sorted(np.array(result["spectral"])[np.argmax(spectra, axis=1)]) == pytest.approx(
        [400, 600], abs=10
    )
    assert 820 < max(result["spectral"]) < 900


def test_stray_light_beside_an_opaque_edge_adds_no_absorber():
    wavelengths = np.arange(200.0, 500)
    seen = -np.log10(10 ** -titration(wavelengths, 12, edge=150) + 2e-4)
    seen += 3e-4 * 10 ** (0.8 * seen) * np.random.default_rng(1).standard_normal(seen.shape)
    result = stopflow.analyze(series(wavelengths, np.minimum(seen, 4)), {"steps": ["rank"]})
    assert result["rank"]["m"] == 3
    assert 225 < min(result["spectral"]) < 250


@pytest.mark.parametrize("seed", range(3))
def test_the_errors_of_a_few_spectra_are_not_counted_as_absorbers(seed):
    wavelengths, random = np.arange(250.0, 500), np.random.default_rng(seed)
    slow = np.cos(np.outer(np.arange(5), np.linspace(0, np.pi, 250)))
    data = (
        titration(wavelengths, 10)
        + random.normal(0, 5e-4, (10, 5)) @ slow
        + random.normal(0, 1e-4, (10, 250))
    )
    rank = stopflow.analyze(series(wavelengths, data), {"steps": ["rank"]})["rank"]
    assert rank["m"] == 3 < rank["detected"] - 2


def test_five_true_absorbers_in_eight_clean_spectra_are_all_counted():
    wavelengths = np.arange(250.0, 600)
    spectra = np.array([designs.band(wavelengths, nm, 60) for nm in np.linspace(280, 560, 5)])
    data = designs.chain_profiles([27, 9, 3, 1], np.geomspace(0.01, 3, 8)) @ spectra
    data += np.random.default_rng(0).normal(0, 5e-4, data.shape)
    assert stopflow.analyze(series(wavelengths, data), {"steps": ["rank"]})["rank"]["m"] == 5
