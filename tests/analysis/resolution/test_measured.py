import numpy as np
import pytest
import scipy.io

import stopflow
from stopflow.resolution import mcr_als
from tests.analysis.resolution.designs import factors


def test_the_chromatograms_resolve_into_their_four_components(real_data):
    path = real_data / "lc-dad" / "als2004dataset.MAT"
    assert len(mcr_als(stopflow.read(path, part="m1"), unimodal=["profiles"])["components"]) == 4
    stacked = stopflow.read(path, part="MATRIX")
    runs = [stacked.isel(step=slice(start, start + 51)) for start in range(0, 204, 51)]
    found = mcr_als(runs, unimodal=["profiles"], bands=False)
    spectra, published = factors(found)[1], scipy.io.loadmat(path)["spure"].T
    cosines = (spectra / np.linalg.norm(spectra, axis=0)).T @ (published / np.linalg.norm(published, axis=0))
    assert sorted(cosines.argmax(axis=0)) == [0, 1, 2, 3]
    assert cosines.max(axis=0).min() > 0.99
    assert found["reduced_chi2"] == pytest.approx(1, abs=0.05)


def test_azobenzene_fractions_match_their_authors(real_data):
    folder = real_data / "azobenzene"
    data = stopflow.read(folder / "Azobenzene_340nm_processed.dat")
    fractions = np.loadtxt(folder / "Fractions_Azobenzene_340nm_processed.csv", delimiter=",", skiprows=1)[
        :, 1:
    ]
    first, last = data["data"].values[[0, -1]]
    profiles, _ = factors(mcr_als(data, known_spectra={"first": first, "last": last}))
    # The last spectrum is the photostationary state, which still holds a little of the reactant.
    np.testing.assert_allclose(profiles @ fractions[[0, -1]], fractions, atol=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "agilent-kd/test_data2.KD",
        "bromine/run1_17C.TXT",
        "glotaran/psi_fluorescence_data.ascii",
        "prodata-shots/average-sample-10s-1.csv",
        "two-step-reaction/METING9.MAT",
    ],
)
def test_messy_files_resolve_and_own_up_to_their_ambiguity(real_data, name):
    found = mcr_als(real_data / name)
    assert found["stopped"] == "converged"
    # The Agilent file is counted as six absorbers, which is too many for their ambiguity to be worked out.
    ambiguous = None if name.startswith("agilent-kd") else False
    assert found["unique"] is ambiguous or len(found["components"]) == 1
    assert all(np.isfinite(factor).all() for factor in factors(found))
