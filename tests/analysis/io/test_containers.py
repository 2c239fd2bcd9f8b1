"""MATLAB files, workbooks, netCDF, archives and folders."""

import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

from analysis.io import limits
from analysis.io.options import ReadOptions
from analysis.io.reading import read, read_all
from analysis.io.series import in_numbered_order, join_spectra
from analysis.io.writing import to_bytes
from analysis.schema.errors import InputError

TIMES = np.array([0.0, 1, 2, 4, 8])
BANDS = np.array([400.0, 410, 420])
DATA = np.exp(-np.outer(TIMES, [0.1, 0.2, 0.3])) / 2
FRAMED = np.block([[np.zeros((1, 1)), BANDS], [TIMES[:, None], DATA]])


def mat(variables, **options):
    saved = io.BytesIO()
    scipy.io.savemat(saved, variables, **options)
    return saved.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def archive(files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as out:
        for name, content in files.items():
            out.writestr(name, content)
    return saved.getvalue()


def spectrum(value):
    return f"Wavelength (nm),Absorbance (AU),Std.Dev.\n400,{value},0.5\n410,0,0.5\n".encode("utf-16")


@pytest.mark.parametrize(
    "raw",
    [
        mat({"A": DATA, "t": TIMES, "wl": BANDS}),
        mat({"A": DATA.T, "time": TIMES, "lambda": BANDS, "note": "text"}, do_compression=True),
        mat({"A": DATA, "p": TIMES, "q": BANDS}, format="4"),
        mat({"run": {"A": DATA, "t": TIMES, "wavelength": BANDS}, "t": TIMES * 2}),
        mat({"A2": DATA, "t1": TIMES * 2, "t2": TIMES, "wl": BANDS}),
        mat({"x": np.c_[BANDS, DATA.T], "t": TIMES}),
        mat({"x": FRAMED}),
        mat({"x": FRAMED.T}),
    ],
    ids=[
        "named",
        "transposed",
        "version 4",
        "structure",
        "numbered",
        "first column",
        "framed",
        "framed across",
    ],
)
def test_matlab_axes_are_found(one, refusal, raw):
    dataset = one(raw)
    assert_array_equal(dataset["data"], DATA)
    assert_array_equal(dataset["time"], TIMES)
    assert_array_equal(dataset["spectral"], BANDS)
    assert "cut short" in refusal(raw[:-9])


def test_matlab_7_3_is_read(one, tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["A"], file["t"], file["wl"] = DATA.T, TIMES[None], BANDS[None]
    head = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    assert_array_equal(one(head + (tmp_path / "a.mat").read_bytes()[128:])["data"], DATA)


def test_a_matlab_trace_and_a_bare_matrix(one, codes):
    for trace in (mat({"t": TIMES, "y": DATA[:, 0]}), mat({"x": np.c_[TIMES, DATA[:, 0]]})):
        assert_array_equal(one(trace)["data"], DATA[:, :1])
        assert_array_equal(one(trace)["time"], TIMES)
    bare = mat({"x": DATA[::-1]})
    assert (one(bare)["data"].shape, "orientation" in codes(one(bare))) == ((5, 3), True)
    assert one(bare, orientation="time-columns")["data"].shape == (3, 5)


def test_a_square_matlab_matrix_needs_the_option(one, refusal):
    raw = mat({"A": DATA[:3], "t": TIMES[:3], "wl": BANDS})
    assert "--orientation" in refusal(raw)
    assert_array_equal(one(raw, orientation="time-columns")["data"], DATA[:3].T)


def test_worksheets_are_parts_chosen_by_name_or_number(tmp_path, codes):
    table = [["Time (s)", 400, "410"], [0, 0.5, None], [1, "0,4", 0.35]]
    path = tmp_path / "book.csv"
    path.write_bytes(
        workbook(Notes=[["by A. B."]], Cold=table, Warm=[[], *([None, *row] for row in table[:2])])
    )
    assert [(d.part, d.part_kind, d.source) for d in read_all(path)] == [
        ("Cold", "sheet", "book.csv"),
        ("Warm", "sheet", "book.csv"),
    ]
    assert_array_equal(read(path)["data"], [[0.5, np.nan], [0.4, 0.35]])
    assert codes(read(path)) == {"several_parts"}
    for part in ("warm", "2", 2):
        chosen = read(path, ReadOptions(part=part))
        assert (chosen.part, codes(chosen)) == ("Warm", set())
    with pytest.raises(InputError, match="1: Cold; 2: Warm"):
        read(path, ReadOptions(part=0))


def test_a_fault_in_the_main_worksheet_is_not_passed_over(refusal, one, codes):
    good, bad = [["t", 400], [0, 1], [1, 2]], [["t", 400], [0, 1], [1, "x"], [2, 1]]
    assert "sheet 'A', line 3" in refusal(workbook(A=bad, B=good))
    assert "part_skipped" in codes(one(workbook(A=good, B=bad)))
    assert "cut short" in refusal(workbook(A=good)[:-40])


def test_lines_pasted_into_one_column_of_a_worksheet_are_split(one):
    assert_array_equal(one(workbook(A=[["t,400"], ["0,0.5"], ["1,0.25"]]))["data"], [[0.5], [0.25]])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_another_programs_netcdf_is_brought_to_the_contract(one, refusal, engine):
    coords = {"wavelength": BANDS[::-1], "t": ("t", TIMES, {"units": "minutes since 2020-01-01"})}
    foreign = xr.Dataset({"absorbance": (("wavelength", "t"), DATA.T[::-1])}, coords, {"cell_cm": 0.2})
    raw = bytes(foreign.to_netcdf(engine=engine))
    dataset = one(raw)
    assert_array_equal(dataset["data"], DATA)
    assert_array_equal(dataset["time"], TIMES * 60)
    assert dataset.cell_cm == 0.2
    assert "cut short" in refusal(raw[:-30])


def test_a_sealed_run_goes_to_its_own_reader_but_an_export_of_it_does_not(one, refusal):
    run = xr.Dataset({"data": (("time", "spectral"), DATA)}, {"time": TIMES}, {"stopflow_format": 1})
    assert "not a Stopflow run file" in refusal(bytes(run.to_netcdf(engine="h5netcdf")))
    assert one(to_bytes(run, "nc")).format == "netcdf"


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_cannot_reach_another_file(refusal, tmp_path, way):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["data"] = DATA
    with h5py.File(tmp_path / "a.nc", "w") as file:
        if way == "link":
            file["data"] = h5py.ExternalLink(other, "data")
        elif way == "storage":
            file.create_dataset("data", (2, 2), "f8", external=[(other, 0, 32)])
        else:
            layout = h5py.VirtualLayout(DATA.shape, "f8")
            layout[:] = h5py.VirtualSource(other, "data", DATA.shape)
            file.create_virtual_dataset("data", layout)
    assert "another file" in refusal((tmp_path / "a.nc").read_bytes())


def test_a_damaged_hdf5_heap_is_refused_before_hdf5_can_hang_on_it(one, refusal):
    raw = to_bytes(one("t,400\n0,1\n1,2\n"), "nc")
    first = raw.index(b"GCOL") + 16
    assert "damaged" in refusal(raw[:first] + bytes(16) + raw[first + 16 :])


def test_small_files_that_claim_to_be_huge_are_refused(refusal, tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("data", (10**6, 10**6), "f8", chunks=(100, 100))
    assert "unpacks to more than 512 MiB" in refusal((tmp_path / "a.nc").read_bytes())
    packed = zlib.compress(struct.pack("<2I", 14, 2**31))
    assert "unpacks to more" in refusal(mat({})[:128] + struct.pack("<2I", 15, len(packed)) + packed)
    assert "too large" in refusal("0," * 200_000 + "1\n" + "1,2\n" * 200_000)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_UNPACKED_BYTES", "MAX_CELLS", "MAX_FILES"])
def test_archives_and_workbooks_past_a_limit_are_refused(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    assert "too large" in refusal(archive({"1.csv": spectrum(1), "2.csv": spectrum(2)}))
    assert "too large" in refusal(workbook(A=[[0, 1], [1, 2]]))


def test_a_workbook_that_understates_its_size_is_refused(refusal):
    raw = bytearray(archive({"[Content_Types].xml": "x" * 1000, "xl/workbook.xml": ""}))
    entry = raw.index(b"PK\x01\x02")
    struct.pack_into("<I", raw, entry + 16, zlib.crc32(b"x" * 11))
    struct.pack_into("<I", raw, entry + 24, 10)
    assert "not of the size that it declares" in refusal(bytes(raw))


def test_a_folder_or_a_zip_of_spectra_is_one_series(tmp_path, one, refusal):
    files = {"s10.csv": spectrum(3), "s9.csv": spectrum(2), "s1.csv": spectrum(1), "LICENSE": b"MIT"}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    for dataset in (read(tmp_path), one(archive({**files, "__MACOSX/._s1.csv": bytes(9)}))):
        assert_array_equal(dataset["data"][:, 0], [1, 2, 3])
        assert_array_equal(dataset["variance"], np.full((3, 2), 0.25))
    assert "s5.csv: the file is empty" in refusal(archive({**files, "s5.csv": b""}))


def test_only_like_spectra_are_joined(one, codes):
    first, second, tenth = (one(spectrum(n)).assign_attrs(source=f"{n}.csv") for n in (1, 2, 10))
    assert "file_order" in codes(join_spectra([first, tenth, second]))
    for other, cause in [("nm,A\n500,1\n510,2\n", "wavelengths"), ("0,1\n1,2\n", "not a single spectrum")]:
        with pytest.raises(InputError, match=cause):
            join_spectra([first, one(other)])


@pytest.mark.parametrize(
    "stems", [["0.25", "0.5", "2", "10"], ["2.1", "2.9", "2.10"], ["a", "a2", "a10", "b"]]
)
def test_files_are_ordered_by_the_numbers_in_their_names(stems):
    files = [f"{stem}.csv" for stem in stems]
    assert in_numbered_order(files[::-1]) == files
