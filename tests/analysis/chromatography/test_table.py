"""Chromatograms from files: a table of injections, and netCDF."""

import numpy as np
import openpyxl
import pytest

import stopflow
from analysis.io.options import DEFAULTS
from analysis.io.reading import read_bytes
from analysis.service.exporting import exported
from analysis.service.inspection import describe_file
from stopflow.chromatograms import enzyme_study

ENZYME = {
    "mechanism": "E + S <-> ES; ES -> E + P",
    "silent": ["E", "ES"],
    "derived": {"Km": "(k1r + k2) / k1"},
}


def write_injection(path, retention, channels, data):
    header = "Time (s)," + ",".join(f"{channel:g}" for channel in channels)
    np.savetxt(path, np.c_[retention, data], "%.7g", ",", header=header, comments="")


@pytest.fixture
def folder(tmp_path):
    """Three small injections."""
    random = np.random.default_rng(0)
    for name in "abc":
        write_injection(
            tmp_path / f"{name}.csv", np.arange(30.0), np.arange(220, 300, 10), random.normal(size=(30, 8))
        )
    return tmp_path


def table(folder, text):
    (folder / "injections.csv").write_text(text, encoding="utf-8")
    return folder / "injections.csv"


def test_a_table_of_files_on_different_grids_gives_km(tmp_path):
    (tmp_path / "runs").mkdir()
    lines, random = ["file;mass file;time (min);E (nM);S (\u00b5M);vial"], np.random.default_rng(0)
    for substrate, data in zip((10, 100), enzyme_study([10, 100], mass_noise=0.05), strict=True):
        for k, injection in enumerate(data["data"]):
            # Each injection's clock starts a little differently.
            clock = np.arange(50) + 10 + random.uniform(-0.3, 0.3)
            for detector in ("dad", "mass"):
                block = injection.isel(spectral=data["detector"].values == detector)
                path = tmp_path / "runs" / f"{substrate}-{k}-{detector}.csv"
                write_injection(path, clock, block["spectral"].values, block.values)
            minutes = f"{float(injection['time']) / 60:.6f}".replace(".", ",")
            lines.append(
                f"runs\\{substrate}-{k}-dad.csv;runs/{substrate}-{k}-mass.csv;{minutes};30;{substrate};{len(lines)}"
            )
    result = stopflow.analyze(
        table(tmp_path, "\n".join([lines[0], *lines[:0:-1]]) + "\n"), {"kinetics": ENZYME}
    )
    assert [each["initial"] for each in result["experiments"]] == [
        {"E": 0.03, "S": 100},
        {"E": 0.03, "S": 10},
    ]
    assert result["detector"] == ["dad"] * 51 + ["mass"] * 52
    assert {"retention_regridded", "clipped_noise", "columns_ignored"} <= {
        w["code"] for w in result["warnings"]
    }
    assert result["fit"]["parameters"]["Km"]["value"] == pytest.approx(4.29 / 0.58, rel=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "file,time (h),temperature (C)\nb.csv,1.5,25\na.csv,0.5,25\n",
        "Hydrolysis, second try\n\nFILE;TIME (H);TEMPERATURE (C)\nb.csv;1.5;25\na.csv;0.5;25\n",
        "\ufeff# Tuesday\r\nTime [h]\tT (K)\tFile name\r\n0,5\t298,15\ta.csv\r\n\r\n1,5\t298,15\tb.csv\r\n",
        '"File","Reaction time (min)","Temp","Notes"\n"a.csv",30,25,"first, cloudy"\n"b.csv",90,25,',
    ],
)
def test_a_table_is_read_however_it_was_saved(folder, text):
    found = stopflow.read(table(folder, text))
    assert found["time"].values.tolist() == [1800, 5400]
    assert '"temperature_c": 25.0' in found.attrs["conditions"]
    assert np.array_equal(found["data"][1], stopflow.read(folder / "b.csv")["data"])


def test_concentrations_come_in_the_recipe_s_unit_or_are_refused(folder):
    path = table(folder, "file,time (s),[A] (MM),B (umol/L)\na.csv,1,2,500\nb.csv,2,2,500\n")
    result = stopflow.analyze(path, {"steps": ["rank"], "concentration_unit": "mM"})
    assert result["experiments"][0]["initial"] == {"A": 2, "B": 0.5}
    with pytest.raises(ValueError, match=r"'A \(mg/L\)' is not in M"):
        stopflow.read(table(folder, "file,time (s),A (mg/L)\na.csv,1,2\n"))


def test_a_workbook_can_be_the_table(folder):
    book = openpyxl.Workbook()
    for row in (
        ["file", "time (s)", "experiment"],
        ["a.csv", 1, "cold"],
        ["b.csv", 2, "warm"],
        ["c.csv", 3, "cold"],
    ):
        book.active.append(row)
    book.save(folder / "list.xlsx")
    parts = stopflow.read_all(folder / "list.xlsx")
    assert {part.attrs["part"]: part["time"].values.tolist() for part in parts} == {
        "cold": [1, 3],
        "warm": [2],
    }


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("gone.csv,3", r"line 4: .*gone\.csv: no such file"),
        ("narrow.csv,3", r"line 4: narrow\.csv: its spectral channels \(7 from 220 to 280\)"),
        ("late.csv,3", r"line 4: late\.csv: its retention times \(100 to 129\)"),
        ("a.csv,3", "already listed on line 2"),
        ("c.csv,soon", "line 4: the time cannot be read: 'soon'"),
        (",3", "line 4: a file must be named"),
        ("injections.csv,3", "line 4"),
    ],
)
def test_a_fault_in_the_table_is_named(folder, row, cause):
    data = np.random.default_rng(1).normal(size=(30, 8))
    write_injection(folder / "narrow.csv", np.arange(30.0), np.arange(220, 290, 10), data[:, :7])
    write_injection(folder / "late.csv", np.arange(100.0, 130), np.arange(220, 300, 10), data)
    with pytest.raises(ValueError, match=cause):
        stopflow.read(table(folder, f"file,time (s)\na.csv,1\nb.csv,2\n{row}\n"))


def test_an_uploaded_table_cannot_name_a_file(folder, monkeypatch):
    monkeypatch.chdir(folder)
    with pytest.raises(ValueError, match="injections"):
        read_bytes(f"file,time (s)\na.csv,1\n{folder / 'b.csv'},2\n".encode(), "injections.csv", DEFAULTS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data.isel(spectral=slice(40)), "S = 20 uM: its spectral channels"),
        (
            lambda data: data.assign_coords(retention=data["retention"] + 100),
            "S = 20 uM: its retention times",
        ),
        (lambda data: data.isel(retention=0), r"S = 20 uM must have data\(time, retention, spectral\)"),
    ],
)
def test_a_dataset_on_other_axes_is_named(change, cause):
    first, second = enzyme_study([10, 20])
    with pytest.raises(ValueError, match=cause):
        stopflow.analyze([first, change(second)])


def test_netcdf_is_exported_inspected_and_analysed(tmp_path):
    data = enzyme_study([20], mass_noise=0.05)[0]
    (tmp_path / "run.nc").write_bytes(exported(data, "nc"))
    assert describe_file(tmp_path / "run.nc", DEFAULTS)["shape"] == [10, 50, 103]
    from_file, direct = (stopflow.analyze(each, {"kinetics": ENZYME}) for each in (tmp_path / "run.nc", data))
    assert from_file["detector"] == direct["detector"]
    assert from_file["fit"]["parameters"]["Km"] == direct["fit"]["parameters"]["Km"]
