"""Choosing a reader: by content, by the option `format`, and among installed plug-ins."""

import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import stopflow
from analysis.io import reading
from analysis.io.writing import to_bytes
from analysis.schema.dataset import notices_of
from stopflow.io import Reader, formats, make_dataset

TABLE = "Time (s),400,410\n0,1,2\n1,3,4\n2,5,6\n"
# A line of its notes makes this table pass for a Bio-Kine file.
MISLEADING = "Measured beside the Bio-Kine\n" + TABLE
PLUGINS = """
import io, zipfile
import numpy as np
from stopflow.io import Reader, make_dataset

def read_acme(file):
    title, *lines = file.text.splitlines()
    if not lines:
        raise ValueError("it ends after its title")
    time, *cells = np.loadtxt(lines, unpack=True)
    unit = "ms" if "ms" in title else None
    return [make_dataset(cell, time=time, time_unit=unit, part=name) for name, cell in zip(("left", "right"), cells)]

def read_packed(file):
    with zipfile.ZipFile(io.BytesIO(file.raw)) as archive:
        return make_dataset(np.frombuffer(archive.read("signal.bin")), time=[0, 1])

acme = Reader("acme", lambda file: file.text.startswith("ACME"), read_acme)
packed = Reader("packed", lambda file: b"signal.bin" in file.raw, read_packed)
bad_sniff = Reader("bad-sniff", lambda file: 1 / 0, read_acme)
bad_read = Reader("bad-read", lambda file: file.name == "crash.txt", lambda file: {}["key"])
bad_return = Reader("bad-return", lambda file: file.name == "crash.txt", lambda file: [1, 2])
same_name = Reader("table", lambda file: True, read_acme)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package with these entry points as pip would, for this process and those that it starts."""

    def with_entries(**entries):
        site = tmp_path / "site"
        about = site / "acme_readers-1.0.dist-info"
        about.mkdir(parents=True)
        (about / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-readers\nVersion: 1.0\n")
        lines = [f"{name} = {target}" for name, target in entries.items()]
        (about / "entry_points.txt").write_text("\n".join(["[stopflow.readers]", *lines]))
        (site / "acme_readers.py").write_text(PLUGINS)
        (site / "acme_exits.py").write_text("raise SystemExit('no licence')")
        monkeypatch.syspath_prepend(site)
        reading._plugins.cache_clear()

    yield with_entries
    reading._plugins.cache_clear()
    sys.modules.pop("acme_readers", None)


@pytest.fixture
def write(tmp_path):
    def file(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return file


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def acme_decay():
    """With a rate of 12.5 per second."""
    time_ms = np.linspace(2, 500, 250)
    signal = 0.1 + 0.4 * np.exp(-time_ms / 80) + np.random.default_rng(0).normal(0, 0.001, 250)
    return "ACME ms\n" + "".join(f"{time} {value}\n" for time, value in zip(time_ms, signal, strict=True))


def command(*words):
    return subprocess.run(
        [sys.executable, "-m", "stopflow", *map(str, words)], capture_output=True, text=True, check=False
    )


def test_a_named_format_overrules_the_guess(write):
    file = write("shot.csv", MISLEADING)
    with pytest.raises(ValueError, match="_DATA"):
        stopflow.read(file)
    dataset = stopflow.read(file, format="table")
    assert (dataset.format, dataset["data"].values.tolist()) == ("table", [[1, 2], [3, 4], [5, 6]])
    assert stopflow.read_all(file, format="table")[0].identical(dataset)


def test_the_format_of_a_zip_is_that_of_its_files_and_a_workbook_s_that_of_its_sheets(parts, one):
    both = parts(zipped({"1.csv": MISLEADING, "2.csv": MISLEADING}), format="table")
    assert [(part.part, part.format) for part in both] == [("1.csv", "table"), ("2.csv", "table")]
    book = to_bytes(one(TABLE), "xlsx")
    assert one(book, format="table").identical(one(book, format="xlsx"))
    assert one(book, format="xlsx").identical(one(book))


@pytest.mark.parametrize(
    "format", sorted(set(formats()) - {"table", "agilent-csv", "cary-csv", "injection-table"})
)
def test_a_file_that_is_not_in_the_named_format_is_refused_as_such(refusal, format):
    for content in (TABLE, ",,\n,,\n"):
        assert f"does not look like a file of the format {format}" in refusal(content, format=format)


def test_an_unknown_format_lists_the_choices(write):
    with pytest.raises(ValueError, match=r"'csv' is not one of .*agilent-csv, .*table, xlsx"):
        stopflow.read(write("shot.csv", TABLE), format="csv")


def test_an_upload_cannot_be_made_a_table_of_injections(write, refusal):
    chromatogram = write("a.csv", "Time (s),220,230\n" + "".join(f"{n},1,{n}\n" for n in range(9)))
    listing = f"file,time (min)\n{chromatogram},1\n"
    assert stopflow.read(write("list.csv", listing), format="injection-table")["data"].shape == (1, 9, 2)
    for content in (listing, zipped({"list.csv": listing})):
        assert "only be opened by its own path" in refusal(content, format="injection-table")


def test_the_commands_take_a_format(write, tmp_path):
    file = write("shot.csv", MISLEADING.replace("Time (s)", "Time"))
    found = json.loads(command("inspect", file, "--format", "table", "--json").stdout)
    assert (found["format"], found["shape"]) == ("table", [3, 2])
    assert {"time_unit": "caution"}.items() <= {w["code"]: w["level"] for w in found["warnings"]}.items()
    command("export", file, "--input-format", "table", "--format", "nc", "--to", tmp_path / "out.bin")
    assert stopflow.read(tmp_path / "out.bin").format == "netcdf"
    refused = command("analyze", tmp_path, "--format", "csv")
    assert (refused.returncode, refused.stderr.count("is not one of")) == (2, 1)


def test_an_import_keeps_its_format(client, write):
    table = acme_decay().replace("ACME ms", "Bio-Kine\nTime(ms) Abs")
    run = client.import_file(write("shot.txt", table), {"kinetics": {"mechanism": "A -> B"}}, format="table")
    assert run.result()["fit"]["parameters"]["k1"]["value"] == pytest.approx(12.5, rel=0.01)
    assert run.data().format == "table"
    with pytest.raises(stopflow.ServiceError, match="not one of the formats"):
        client.import_file(write("shot.txt", table), format="csv")


def test_a_plug_in_reads_its_files_and_the_options_apply_to_them(install, write, codes):
    install(acme="acme_readers:acme")
    assert "acme" in formats()
    file = write("shot.txt", "ACME\r\n10 1 5\r\n20 2 6\r\n".encode("utf-16"))
    dataset = stopflow.read(file, part="right", time_unit="ms")
    assert (dataset.format, dataset.source, codes(dataset)) == ("acme", "shot.txt", set())
    assert (dataset["time"].values.tolist(), dataset["data"].values.tolist()) == ([0.01, 0.02], [[5], [6]])
    assert codes(stopflow.read(file)) == {"time_unit", "several_parts"}
    assert stopflow.read(write("untitled.txt", "ms\n10 1\n20 2\n"), format="acme").format == "acme"
    with pytest.raises(ValueError, match=r"short\.txt: .*'acme'.* it ends after its title"):
        stopflow.read(write("short.txt", "ACME\n"))


def test_a_plug_in_that_asks_for_text_leaves_binary_files_alone(install, one, codes):
    install(acme="acme_readers:acme")
    dataset = one(to_bytes(make_dataset([1, 2], time=[0, 1]), "nc"))
    assert (dataset.format, codes(dataset)) == ("netcdf", set())


@pytest.mark.parametrize("named", [False, True])
def test_a_plug_in_may_read_a_zip_whole_or_the_files_in_one(install, one, named):
    install(acme="acme_readers:acme", packed="acme_readers:packed")
    whole = one(zipped({"signal.bin": np.array([3.0, 4.0]).tobytes()}), format="packed" if named else None)
    assert (whole.format, whole["data"].values.tolist()) == ("packed", [[3], [4]])
    assert one(zipped({"1.txt": acme_decay()}), format="acme" if named else None).format == "acme"


def test_the_service_s_worker_reads_through_a_plug_in(install, write, request):
    install(acme="acme_readers:acme")
    client = request.getfixturevalue("client")
    run = client.import_file(write("shot.txt", acme_decay()), {"kinetics": {"mechanism": "A -> B"}})
    assert run.result()["fit"]["parameters"]["k1"]["value"] == pytest.approx(12.5, rel=0.01)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("acme_missing:reader", "could not be loaded (ModuleNotFoundError"),
        ("acme_exits:reader", "could not be loaded (SystemExit: no licence)"),
        ("acme_readers:read_acme", "is not a stopflow.io.Reader"),
        ("acme_readers:same_name", "another reader has the name 'table'"),
        ("acme_readers:bad_sniff", "failed while it looked at shot.dat (ZeroDivisionError"),
    ],
)
def test_a_broken_plug_in_is_named_and_other_files_are_still_read(install, one, refusal, target, cause):
    install(broken=target, works="acme_readers:acme")
    dataset = one(TABLE)
    (notice,) = notices_of(dataset)
    assert (dataset.format, notice.code, notice.level) == ("table", "reader_failed", "note")
    assert "'broken' of the package acme-readers" in notice.message
    assert cause in notice.message
    assert notice.message in refusal(b"\x00\x01\x02")
    assert one(acme_decay()).format == "acme"


@pytest.mark.parametrize(
    ("name", "cause"), [("bad_read", "KeyError"), ("bad_return", "must return a Dataset")]
)
def test_a_plug_in_that_fails_on_its_own_file_is_named(install, write, name, cause):
    install(broken=f"acme_readers:{name}")
    with pytest.raises(ValueError, match=f"'broken' of the package acme-readers failed .*crash.txt.*{cause}"):
        stopflow.read(write("crash.txt", TABLE))


@pytest.mark.parametrize(
    ("name", "read", "cause"), [("My Format", print, "lower-case"), ("mine", None, "function")]
)
def test_a_reader_is_checked_when_it_is_made(name, read, cause):
    with pytest.raises(ValueError, match=cause):
        Reader(name, print, read)
