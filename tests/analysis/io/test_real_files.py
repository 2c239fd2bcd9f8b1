"""Other laboratories' files, against their stated shapes and against plain NumPy and SciPy."""

import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from analysis.io.reading import read, read_all
from analysis.io.writing import FORMATS, to_bytes

# The first axis with its unit, and the shape of each part.
SHAPES = {
    "prodata-shots/*.csv": ("time", "s", [(1000, 256)]),
    "prodata-averaged/*.csv": ("time", "s", [(1000, 256)]),
    "prodata-averaged/*.txt": ("time", "unknown", [(1000, 1)]),
    "prodata-store/SK*": ("time", "s", [(500, 11)] * 2),
    "prodata-store/Kin*": ("time", "s", [(4000, 1)] * 2),
    "biokine/blank.bka": ("step", "", [(1, 136)]),
    "biokine/csa.bka": ("step", "", [(1, 136)] * 3),
    "agilent-kd/test*": ("time", "s", [(96, 911)]),
    "agilent-kd/multi*": ("time", "s", [(119, 911)] * 3),
    "agilent-spectra": ("step", "", [(10, 911)]),
    "bromine/*": ("time", "unknown", [(36, 911)]),
    "two-step-reaction/*": ("time", "s", [(271, 401)]),
    "glotaran/*.ascii": ("time", "unknown", [(923, 49)]),
    "azobenzene/*.dat": ("step", "", [(121, 799)]),
    "cary/*": ("step", "", [(14, 601)]),
    "host-guest/*.csv": ("step", "", [(17, 301)]),
    "schiff-base/absorbance.csv": ("step", "", [(10, 621)]),
    "hemoglobin/prahl*": ("step", "", [(2, 376)]),
    "hemoglobin/zijlstra*": ("step", "", [(1, 185)]),
    "hemoglobin/O2*": ("time", "unknown", [(907, 1)]),
    "lc-dad/*": ("step", "", [(51, 96), (204, 96), (4, 96), (204, 4), (51, 4), (4, 4)]),
}


@pytest.mark.parametrize("pattern", SHAPES)
def test_a_real_file_has_its_stated_shape_and_survives_export(real_data, one, pattern):
    axis, unit, shapes = SHAPES[pattern]
    paths = list(real_data.glob(pattern))
    assert paths
    for path in paths:
        datasets = read_all(path)
        assert [dataset["data"].shape for dataset in datasets] == shapes
        assert datasets[0][axis].units == unit
    # A corner is enough for the slow formats; the property tests cover the rest.
    corner = datasets[0].isel({axis: slice(12)})
    for format in FORMATS:
        back = one(to_bytes(corner, format))
        xr.testing.assert_equal(back["data"].reset_coords(drop=True), corner["data"].reset_coords(drop=True))
        assert (back[axis].units, back["spectral"].units) == (unit, corner["spectral"].units)


@pytest.mark.parametrize(
    ("pattern", "how", "cut"),
    [
        ("prodata-shots/*1.csv", {"delimiter": ",", "skiprows": 26, "max_rows": 1000}, lambda a: a[:, 1:]),
        ("bromine/*", {"skiprows": 6, "encoding": "utf-16"}, lambda a: a[:, 1:]),
        ("glotaran/*.ascii", {"skiprows": 5}, lambda a: a[:, 1:].T),
        ("azobenzene/*.dat", {"skiprows": 1}, lambda a: a[:, 2:].T),
        ("host-guest/*.csv", {"delimiter": ",", "skiprows": 1, "usecols": range(1, 302)}, np.fliplr),
        (
            "cary/*",
            {"delimiter": ",", "skiprows": 2, "max_rows": 601, "usecols": range(1, 28, 2)},
            lambda a: a[::-1].T,
        ),
    ],
)
def test_real_values_agree_with_numpy(real_data, pattern, how, cut):
    (path,) = real_data.glob(pattern)
    assert_array_equal(read(path)["data"], cut(np.loadtxt(path, **{"encoding": "latin-1", **how})))


def test_real_traces_keep_every_row(real_data):
    paths = list(real_data.glob("iron-thiocyanate/*/*.txt"))
    assert len(paths) == 28
    for path in paths:
        dataset = read(path)
        expected = np.loadtxt(path.read_text().replace(",", ".").splitlines())
        assert_array_equal(np.c_[dataset["time"], dataset["data"]], expected)


def test_real_matlab_agrees_with_scipy(real_data):
    path = real_data / "two-step-reaction" / "METING9.MAT"
    dataset, expected = read(path), scipy.io.loadmat(path)
    assert_array_equal(np.c_[dataset["spectral"], dataset["data"].T], expected["x9b"])
    assert_array_equal(dataset["time"], expected["RelTime"][0])
    path = real_data / "lc-dad" / "als2004dataset.MAT"
    assert_array_equal(read(path)["data"], scipy.io.loadmat(path)["m1"])


def test_real_agilent_values_lie_at_the_documented_offsets(real_data):
    path = real_data / "agilent-kd" / "multi_cuvette_test_data.KD"
    raw, last = path.read_bytes(), read_all(path)[-1]
    assert_array_equal(
        last["data"][-1], np.frombuffer(raw, "<f8", 911, raw.rfind("(AU)".encode("utf-16-le")) + 17)
    )
    assert_array_equal(last["spectral"], np.arange(190, 1101))


def test_real_side_columns_and_deviations_are_kept(real_data):
    assert read(real_data / "host-guest" / "titration.csv")["stock_2_volume"][-1] == 1000
    assert_allclose(read(real_data / "schiff-base" / "absorbance.csv")["variance"][:, -1], 0.003**2)


def test_the_unrecorded_end_of_a_stopped_trace_is_missing(real_data):
    dataset = read(real_data / "prodata-store" / "SK0000.dsa")
    assert dataset["data"].isnull().sum() == dataset["data"].sel(spectral=338)[-13:].isnull().sum() == 13
