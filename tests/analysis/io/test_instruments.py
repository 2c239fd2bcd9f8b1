"""Instrument formats, on files made here from the description of each layout."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

DATA = [[0.5, 0.25], [0.4, 0.35], [0.3, 0.45]]
ROWS = "0.1,0.5,0.25\n0.2,0.4,0.35\n0.3,0.3,0.45\n"
HEAD = "ProDataCSV\n\nRemarks:\n#Temperature: 25 C\nTime,3 time points over 0.3s,linear\n\nData:\n\n"
BLOCK = "Time,Wavelength\n,400,410,\n" + ROWS
COUNT = "\nCount\nTime,Wavelength\n,400,410,\n0.1,0,0\n0.2,0,0\n0.3,0,0\n"
PRODATA = f"{HEAD}Absorbance\n{BLOCK}{COUNT}\nHistory: \nUser : 1\n"


@pytest.mark.parametrize(
    "text",
    [
        PRODATA,
        PRODATA.replace(",", ";").replace(".", ","),
        PRODATA.replace(",", "\t"),
        "".join(line + "," * (4 - line.count(",")) + "\n" for line in PRODATA.splitlines()),
        f"{HEAD}Absorbance\n{BLOCK}",
        f"{HEAD}Absorbance\nWavelength,Time\n,0.1,0.2,0.3\n410,0.25,0.35,0.45\n400,0.5,0.4,0.3\n",
    ],
    ids=["as written", "german", "tabs", "padded", "first block only", "spectra"],
)
def test_prodata_gives_its_first_block_in_seconds(one, codes, text):
    dataset = one(text)
    assert_array_equal(dataset["data"], DATA)
    assert_array_equal(dataset["time"], [0.1, 0.2, 0.3])
    assert (dataset.format, dataset["time"].units, codes(dataset)) == ("prodata-csv", "s", set())


def test_a_copied_prodata_block_is_in_seconds_unless_told(one, codes):
    text = "Average of\n\t2018/a-2.csv\n25,3\n\n" + BLOCK
    assert (one(text)["time"].units, codes(one(text))) == ("s", {"time_unit"})
    assert one(text, time_unit="min")["time"][0] == 6


def test_prodata_repeats_and_properties_are_parts(parts):
    repeats = parts(f"{HEAD}Wavelength: 450\nAbsorbance\nTime,Repeat\n,0,1\n{ROWS}")
    assert [(d.part, d.part_kind, d["spectral"].item()) for d in repeats] == [
        ("repeat 0", "repeat", 450),
        ("repeat 1", "repeat", 450),
    ]
    assert_array_equal(np.hstack([d["data"] for d in repeats]), DATA)
    assert [d.part for d in parts(f"{HEAD}Voltage\n{BLOCK}\nAbsorbance\n{BLOCK}")] == [
        "Absorbance",
        "Voltage",
    ]


def test_prodata_cut_in_either_block_is_refused(refusal, one, codes):
    whole = len(f"{HEAD}Absorbance\n{BLOCK}")
    for end in [*range(12, whole - 5), *range(whole + 22, whole + len(COUNT) - 2)]:
        assert "line" in refusal(PRODATA[:end])
    assert codes(one(PRODATA[: whole - 2])) == {"cut_short"}


def test_a_prodata_block_that_lost_its_times_is_refused(refusal):
    assert "first column" in refusal(HEAD + "Time,Wavelength\n,400,410\n,0.5,0.25\n,0.4,0.35\n,0.3,0.45\n")


def test_words_among_prodata_rows_are_refused(refusal):
    assert "line 13" in refusal(PRODATA.replace("0.2,0.4", "oops\n0.2,0.4"))


STORE = (
    "ProDataStore\n\nRemarks:\n1\nnote\n0\nProperties:\n1\nAbsorbance\nDimensions:\n3\n"
    "Time -ovs\n3\n1,2,3\n\nWavelength -iter\n2\n410,400\n\nChannel\n2\n3,1\n\n\n"
    "0.25,0.35,0.45\n0.5,0.4,0.3\n\n1,2,3\n4,5,6\nHistory:\n0\n"
)


def test_a_store_gives_a_part_for_each_channel(parts):
    first, second = parts(STORE)
    assert (first.part, second.part, first.part_kind) == ("channel 3", "channel 1", "channel")
    assert_array_equal(first["data"], DATA)
    assert_array_equal(second["data"], [[4, 1], [5, 2], [6, 3]])


def test_a_store_cut_anywhere_is_refused(refusal):
    for end in range(12, STORE.index("History")):
        assert "line" in refusal(STORE[:end])


def register_file(spectra):
    def wide(text):
        return text.encode("utf-16-le")

    body = b"".join(wide(f"SAMPLES_CELL_{cell}") for cell, _, _ in spectra)
    for _, time_s, values in spectra:
        body += b"CHPUVObject" + wide("RelTime") + struct.pack("<6xd", time_s)
        body += wide("(AU)") + struct.pack(f"<4xIx{len(values)}d", len(values), *values)
        body += wide("(nm)") + struct.pack("<4xI2?16x2d", len(values), True, True, 400, 10)
    return (
        b"\x0232\x00\rREGISTER FILE".ljust(34, b"\x00")
        + struct.pack("<IH", 40 + len(body), 1)
        + body
        + bytes(8)
    )


def test_agilent_cuvettes_are_parts_with_the_files_own_wavelengths(parts, refusal):
    raw = register_file(
        [(cell, t + cell / 4, np.multiply(DATA[t], cell)) for t in range(3) for cell in (1, 2)]
    )
    first, second = parts(raw)
    assert (second.part, second.part_kind) == ("cell 2", "cuvette")
    assert_array_equal(first["data"], DATA)
    assert_array_equal(second["time"], [0.5, 1.5, 2.5])
    assert_array_equal(second["spectral"], [400, 410])
    assert "cut short" in refusal(raw[:-100])


def test_an_agilent_clock_that_starts_again_starts_a_new_part(parts):
    found = parts(register_file([(1, t, DATA[0]) for t in (1, 2, 3, 1, 2)]))
    assert [(d.part, d.sizes["time"]) for d in found] == [("cell 1, run 1", 3), ("cell 1, run 2", 2)]


def test_cary_scans_form_a_series_and_the_log_is_passed_over(one, codes):
    dataset = one(
        "Baseline 100%T,,1,,2,,\n"
        + "Wavelength (nm),Abs," * 3
        + "\n410,0.25,410.02,0.35,410,0.45,\n400,0.5,399.98,0.4,400,0.3,\n\n"
        + "1,\n1\nCollection Time: 1/2/2020\n<Current Wavelength> , 202.0\n\n2,\n2\nComments\n" * 40
    )
    assert_array_equal(dataset["data"], DATA)
    assert dataset["label"].values.tolist() == ["Baseline 100%T", "1", "2"]
    assert (dataset.format, codes(dataset)) == ("cary-csv", {"baseline_scan"})


def test_cary_scans_of_different_ranges_are_parts(parts):
    text = "a,,b,,\n" + "Wavelength (nm),Abs," * 2 + "\n410,1,420,3,\n400,2,410,4,\n,,400,5,\n"
    assert [d["data"].values.tolist() for d in parts(text)] == [[[2, 1]], [[5, 4, 3]]]


def test_biokine_traces_signals_and_records(one, parts, refusal):
    head = '"BIO-KINE ASCII FILE"\n"_UNITX"\t"ms"\n'
    trace = one(head + '"_DELTAX"\t0\n"_DATA"\n200\t0.5\n300\t0.4\n')
    assert (trace.format, trace["time"].values.tolist()) == ("bio-kine", [0.2, 0.3])
    several = head + '"_NBY"\t2\n"_UNITY1"\t"AU"\n"_UNITY2"\t"Volt"\n"_DATA"\n' + ROWS.replace(",", "\t")
    assert [(d.part, d["data"][0, 0]) for d in parts(several)] == [("AU", 0.5), ("Volt", 0.25)]
    records = "".join(f"{400 + 10 * j}\t{t}\t{DATA[t][j]}\n" for t in range(3) for j in range(2))
    assert_array_equal(one(head + '"_DATA"\n' + records)["data"], DATA)
    assert "cut short" in refusal(head)


@pytest.mark.parametrize(
    "text",
    [
        "a\n\n Time explicit\n Intervalnr 3\n -1 0 1\n 400 0.5 0.4 0.3\n 410 0.25 0.35 0.45\n",
        "a\nb\nTime explicit\nIntervalnr\t3\n\t-1\t0\t1\n400\t0.5\t0.4\t0.3\n410\t0.25\t0.35\t0.45\n",
        "1 2\n\nWavelength explicit\nintervalnr 2\n400 410\n-1 .5 .25\n0 .4 .35\n1 .3 .45\n"
        "Integrated fluorescence\n1 2\n",
    ],
    ids=["time explicit", "tabs", "wavelength explicit"],
)
def test_glotaran_in_both_layouts(one, refusal, text):
    dataset = one(text)
    assert_array_equal(dataset["data"], DATA)
    assert (dataset["time"].values.tolist(), dataset["time"].units) == ([-1, 0, 1], "unknown")
    assert "Intervalnr" in refusal(text[: text.index(".45") - 1].rstrip())
