import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from analysis.io.writing import csv_bytes, format_for, to_bytes
from analysis.schema.errors import InputError

DATA = np.array([[0.1 + 0.2, np.nan], [1 / 3, -2e-9]])


@pytest.fixture
def shot():
    grid = ("time", "spectral")
    return xr.Dataset(
        {
            "data": (grid, DATA),
            "variance": (grid, DATA**2),
            "point_time": (grid, [[0.4, 0.6], [1.4, 1.6]], {"units": "s"}),
            "averaged": ("time", [1, 4]),
            "window": ("time", [0.0, 0.3], {"units": "s"}),
        },
        {
            "time": ("time", [0.5, 1.5], {"units": "s"}),
            "spectral": ("spectral", [400.0, 410.5], {"units": "nm"}),
        },
        {"operator": "Zoë", "temperature_c": 25.5, "shots": 3},
    )


def test_netcdf_keeps_every_variable_and_attribute(one, shot):
    xr.testing.assert_identical(
        one(to_bytes(shot, "nc")), shot.assign_attrs(source="shot.dat", format="netcdf")
    )


def test_variables_that_describe_the_channels_stay_with_them(one, shot):
    backwards = shot.assign(zero_variance=("spectral", [1.0, 2.0])).isel(spectral=[1, 0])
    assert_array_equal(one(to_bytes(backwards, "nc"))["zero_variance"], [1, 2])


def test_a_time_unit_given_later_converts_every_time(one, codes, shot):
    shot["time"].attrs["units"] = "unknown"
    dataset = one(to_bytes(one(to_bytes(shot, "nc")), "nc"), time_unit="min")
    assert (dataset["time"][0], dataset["point_time"][0, 0], dataset["window"][1]) == (30, 24, 18)
    assert not codes(dataset)


def test_chromatograms_go_to_netcdf_only(one, shot):
    cube = shot[["data"]].assign(data=shot["data"].expand_dims(retention=[1.0, 2.0, 3.0], axis=1))
    assert one(to_bytes(cube, "nc"))["data"].dims == ("time", "retention", "spectral")
    with pytest.raises(InputError, match="three dimensions"):
        to_bytes(cube, "csv")


@pytest.mark.parametrize(("format", "skip"), [("kintek", 1), ("glotaran", 5)])
def test_text_exports_are_plain_numbers_to_another_reader(shot, format, skip):
    assert_array_equal(np.loadtxt(io.BytesIO(to_bytes(shot, format)), skiprows=skip), np.c_[[0.5, 1.5], DATA])


@pytest.mark.parametrize("format", ["csv", "xlsx", "nc"])
def test_names_and_volumes_read_back(one, format):
    titration = one("Name,400,410,,Volume (uL)\nhost,1,2,,0\nhost + guest,3,4,,2.5\n")
    xr.testing.assert_equal(one(to_bytes(titration, format)), titration)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\n=1"])
def test_text_is_never_a_formula(shot, text):
    written = csv_bytes([[text, -1.5]]).decode("utf-8-sig")
    assert next(csv.reader(io.StringIO(written)))[1] == "-1.5"
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written), delimiter=separator) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells if cell != "-1.5")
    book = openpyxl.load_workbook(
        io.BytesIO(to_bytes(shot.assign_coords(label=("time", [text, "b"])), "xlsx"))
    )
    assert book.active["E2"].data_type == "s"


def test_csv_has_the_mark_that_excel_needs():
    row = ["µM", None, float("nan"), np.float64(0.1), np.int64(-3)]
    assert csv_bytes([row]) == b"\xef\xbb\xbf\xc2\xb5M,,,0.1,-3\r\n"


def test_the_extension_names_the_format(shot):
    assert [format_for(Path(name)) for name in ("a.CSV", "a.nc", "a.ascii", "a.txt")] == [
        "csv",
        "nc",
        "glotaran",
        "kintek",
    ]
    with pytest.raises(InputError, match="--format"):
        format_for(Path("a.pdf"))
    with pytest.raises(InputError, match="--format"):
        to_bytes(shot, "pdf")
