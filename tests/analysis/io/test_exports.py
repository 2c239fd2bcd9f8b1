"""The right column at its own times, from made-up files in the layouts of loggers and plate readers."""

import io
import json
import struct
import zipfile

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from analysis.io.inputs import datasets_of
from analysis.io.options import ReadOptions
from analysis.io.reading import read
from analysis.io.registry import File

TIMES = [0, 30, 60, 90, 120, 150]
FIRST = [0.91, 0.72, 0.58, 0.47, 0.41, 0.36]
SECOND = [0.12, 0.25, 0.33, 0.38, 0.42, 0.44]


def rows(template):
    """A line for each time. `t` is in seconds, `c` the same on a stopwatch, and `n` counts from 1."""
    return "".join(
        template.format(t=t, m=t / 60, c=f"{t // 60:02}:{t % 60:02}", n=n, a=a, b=b) + "\n"
        for n, (t, a, b) in enumerate(zip(TIMES, FIRST, SECOND, strict=True), 1)
    )


def across(values):
    return ",".join(map(str, values))


def analysed(text, **options):
    return datasets_of(File("run.txt", text.encode()), ReadOptions(**options))


ONE_TRACE = {
    "temperature first": "Time (s),T° 340,A1\n" + rows("{t},30.{n},{a}"),
    "slope and block": "Time [min],A: O2 slope neg. [pmol/s],A: O2 concentration [µM]\n"
    + rows("{m},{b},{a}"),
    "unit columns": "Date;Time;SensorID;delta t;Unit;Value;Unit;Phase\n"
    + rows("01-Feb-2020;10:{c};100200;{m};min;{a};%a.s.;{b}"),
    "tagged": "Date [A Ch.1 Main]\tTime [A Ch.1 Main]\t dt (s) [A Ch.1 Main]\tOxygen (hPa) [A Ch.1 Main]\tx\n"
    + rows("01-02-2020\t10:{c}.000\t{t}\t{a}\t{b}"),
    "oxygen named by its unit": "delta_t,Time_Unit,Value,O2_Unit,Amplitude\n" + rows("{m},min,{a},uM,{b}"),
    "epoch beside a calendar": "Date & Time,Time stamp code,O2\n"
    + rows("5/11/2017 9:{c} AM,357736000{n},{a}"),
    "unit ends the name": "step,kinetic_sec,absorbance_value\n" + rows("{n},{t},{a}"),
    "a colon in the header": "Latest: Time (s),Latest: Oxygen (mg/L)\n" + rows("{t},{a}"),
    "slash before the time": "Date&Time\tTemp.1\tOx.1\n" + rows("08/02/2021/12:{c}\t{b}\t{a}"),
    "a counter": "Time (s),Ticks,Probe\n" + rows("{t},{n}0,{a}"),
    "detector voltage": "Time (s),Voltage,Absorbance\n" + rows("{t},{b},{a}"),
    "time of day": "Time,Abs\n" + rows("2:{c} PM,{a}"),
    "dates": "Timestamp,Abs\n" + rows("2020-02-01T10:{c},{a}"),
    "minutes and seconds": "Time (mm:ss),Abs\n" + rows("{c},{a}"),
    "stated interval": "Kinetic interval,00:00:30\nReading,A1\n" + rows("{n},{a}"),
    "jasco": "TITLE\t\nXUNITS\tSEC\nYUNITS\tABSORBANCE\nXYDATA\n" + rows("{t}\t{a}"),
    "hitachi": "Start (s)\tEnd (s)\tSlope\n0\t60\t-0.1\n\nData Points\ns\tAbs\n" + rows("{t}\t{a}"),
    "scope": "Horizontal Units,S\nLabel,\nTIME,CH1\n" + rows("{t},{a}"),
    "scope beside settings": "Record Length,6,,0,0.91\n" + rows(",,,{t},{a}").split("\n", 1)[1],
    "scope that counts": "X,CH1,Start,Increment\nSequence,Volt,-30,30\n" + rows("{n},{a}"),
    "remark among rows": "Time (s),Abs\n" + rows("{t},{a}").replace("90,", "stirrer on\n90,"),
    "padded": "Time,A1\n" + rows("0:{c},{a}") + "0:00:00,\n0:00:00,\n",
    "jcamp": "##TITLE=a\n##XUNITS=SECONDS\n##YFACTOR=0.01\n##FIRSTX=0\n##LASTX=150\n##NPOINTS=6\n"
    "##XYDATA=(X++(Y..Y))\n0I1j9j4\n60E8j1on\n150C6\n##END=\n",
}


@pytest.mark.parametrize("text", ONE_TRACE.values(), ids=ONE_TRACE)
def test_the_signal_is_found_with_its_times(text):
    (trace,) = analysed(text)
    assert_allclose(trace["time"], TIMES)
    assert trace["time"].units == "s"
    assert_allclose(trace["data"][:, 0], FIRST)


TWO_WELLS = {
    "columns and results": "Time\tTemperature(°C)\tA1\tB1\n"
    + rows("00:{c}\t25\t{a}\t{b}")
    + "\n\t\tA1\tB1\n\t\t5\t2\n",
    "lag times last": "Time,A1,B1\n"
    + rows("0:{c},{a},{b}")
    + "\nLag\n,1,2,3\nA,0:01:00,0:00:10,0:00:40\nB,?????,?????,?????\n",
    "settings far above": ",,,,O2 [% a.s.],100\n\n\nDate,Time/Min.,A1,B1\n" + rows("1.2.20,{m},{a},{b}"),
    "unread rows": f"Time [s],{across(TIMES)}\nTemp. [°C],25,25,25,25,25,25\nA1,{across(FIRST)}\n"
    f"A2,,,,,,\nB1,{across(SECOND)}\n",
    "unread columns": ",,,A1,,B1\n" + rows("{t}s,30.2 °C,,{a},,{b}"),
    "settings to the left": ",Unit:,AU,,Time,A1,B1\n,Path:,1 cm" + rows(",,,,0:{c},{a},{b}")[2:],
    "gen5 grids": rows("Kinetic read {n} (0:{c})\n,1,2,3\nA,{a},,,Read 1:340\nB,{b},,,Read 1:340\n"),
    "layout first": "Layout\n,1,2\nA,1,2\nB,3,4\nC,5,6\n\n340\nTime,T° 340,A1,B1\n"
    + rows("0:{c},25,{a},{b}"),
    "timed grids": "Plate:\tP\t1.3\tPlateFormat\tKinetic\tFluorescence\t6\t150\t30\t1\t2\t4\n"
    "Time(hh:mm:ss)\tTemperature(°C)\t1\t2\n" + rows("{c}\t25\t{a}\t\n\t\t{b}\t\n") + "~End\n",
    "captioned grids": rows("Cycle {n} ({t} s)\n,1,2,3\nA,{a},,\nB,{b},,\n"),
    "a row for each well": f"Cycle Nr.,1,2,3,4,5,6\nTime [s],{across(TIMES)}\nTemp. [°C],25,25,25,25,25,25\n"
    f"A1,{across(FIRST)}\nB1,{across(SECOND)}\n",
    "times in the header": f"Well,{across(f'{t}s' for t in TIMES)}\nA1,{across(FIRST)}\nB1,{across(SECOND)}\n",
    "a block of times": "Reading,A1,B1\n"
    + rows("{n},{a},{b}")
    + "\nReading,Times [s],Times [s]\n"
    + rows("{n},{t},{t}"),
    "long": "Well,Time (s),Wavelength (nm),Abs\n" + rows("A01,{t},340,{a}\nB01,{t},340,{b}"),
    "titled tables": "A1\nTime (s),Abs\n" + rows("{t},{a}") + "\nB1\nTime (s),Abs\n" + rows("{t},{b}"),
    "names above": ",A1,B1\nTime (s),Abs,Abs\n" + rows("{t},{a},{b}"),
}


@pytest.mark.parametrize("text", TWO_WELLS.values(), ids=TWO_WELLS)
def test_every_well_is_a_trace(text):
    wells = analysed(text)
    assert [well.part[:2] for well in wells] == ["A1", "B1"]
    assert_allclose([well["time"] for well in wells], [TIMES, TIMES])
    assert_allclose([well["data"][:, 0] for well in wells], [FIRST, SECOND])


def test_what_the_file_states_is_kept_and_any_column_can_be_chosen():
    text = "Wavelength: 650.0 nm\nTime (s),Temp (C),Oxygen (mg/L),Phase\n" + rows("{t},25.{n},{a},{b}")
    (trace,) = analysed(text)
    assert (trace.part, trace.quantity, trace["data"].units) == ("Oxygen (mg/L)", "oxygen", "mg/L")
    assert (trace["spectral"].item(), json.loads(trace.conditions)) == (650, {"temperature_c": 25.35})
    assert_array_equal(analysed(text, part="phase")[0]["data"][:, 0], SECOND)
    assert_array_equal(analysed("t,400,410\n" + rows("{t},{a},{b}"), part="410")[0]["data"][:, 0], SECOND)
    with pytest.raises(ValueError, match=r"other columns are Temp \(C\); Phase"):
        analysed(text, part="pH")


def test_a_map_of_the_plate_marks_its_blanks():
    text = "Layout\n,1,2,3\nA,SPL1,,\nB,BLK,,\n\nTime,A1,B1\n" + rows("0:{c},{a},{b}")
    assert [well.attrs.get("role") for well in analysed(text)] == [None, "blank"]


def test_only_like_quantities_are_taken_together(codes):
    (trace,) = analysed("Time (s),Absorbance,Fluorescence\n" + rows("{t},{a},{b}"))
    assert (trace.part, codes(trace)) == ("Absorbance", {"several_parts"})
    block = "{}\nTime,Repeat\n,0,1\n" + rows("{t},{a},{b}")
    shots = analysed("ProDataCSV\nData:\n" + block.format("Voltage") + block.format("Absorbance"))
    assert [(shot.signal, shot.part_kind) for shot in shots] == [("Absorbance", "repeat")] * 2


def test_numbered_columns_and_unnamed_replicates_are_no_wavelengths():
    assert [trace.part for trace in analysed("Time (s),1,2\n" + rows("{t},{a},{b}"))] == ["1", "2"]
    assert len(analysed(rows("{t},{a},{a}1"))) == 2
    assert analysed(rows("{t},{a},{b}"))[0].sizes["spectral"] == 2


def test_a_clock_passes_midnight_and_a_date_the_end_of_a_month(one):
    assert_array_equal(one("Time,A\n23:59:30,1\n00:00:00,2\n00:00:45,3\n")["time"], [0, 30, 75])
    for days in (["01/02/2021", "02/02/2021"], ["02/01/2021", "02/02/2021"], ["2/28/21", "3/1/21"]):
        assert_array_equal(
            one(f"Date,Time,A\n{days[0]},9:00:00,1\n{days[1]},9:00:10,2\n")["time"], [0, 86410]
        )


def test_two_fields_of_a_clock_are_a_guess_that_can_be_undone(one, codes):
    text = "Time,A\n0:00,1\n1:30,2\n"
    assert (one(text)["time"][1], codes(one(text))) == (90, {"time_unit"})
    assert one(text, time_unit="h")["time"][1] == 5400


def test_numbered_readings_take_their_interval_from_the_option():
    text = rows("Iteration: {n}\n\t{a}\t1\t1\n\t{b}\t1\t1\n")
    assert "such as 30s" in analysed(text)[0].warnings
    assert_allclose(analysed(text, time_unit="30s")[0]["time"], TIMES)


def test_repeated_unsorted_and_restarted_times(one, parts, codes):
    twice = one("Time (s),A\n" + rows("{t},{a}\n{t},{b}"))
    assert (twice.sizes["time"], codes(twice)) == (12, {"repeated_times"})
    lines = rows("{t},{a}").splitlines(True)
    shuffled = one("Time (s),A\n" + "".join(lines[i] for i in (3, 0, 5, 1, 2, 4)))
    assert (shuffled["data"][:, 0].values.tolist(), codes(shuffled)) == (FIRST, {"unsorted_times"})
    runs = parts("Time (s),A\n" + rows("{t},{a}") + rows("{t},{b}"))
    assert [run["data"][:, 0].values.tolist() for run in runs] == [FIRST, SECOND]


@pytest.mark.parametrize("template", ["{t} 400 {a}\n{t} 410 {b}", "400 {t} {a}\n410 {t} {b}"])
def test_records_need_no_header(one, template):
    assert_array_equal(one(rows(template))["data"].T, [FIRST, SECOND])


def test_an_unreadable_table_blocks_no_other(parts, codes):
    bad = "Time (s),Abs\n" + rows("{t},{a}").replace("0.58", "x")
    (found,) = parts(bad + "\nTime (min),Abs\n" + rows("{m},{b}"))
    assert (found["data"][:, 0].values.tolist(), codes(found)) == (SECOND, {"first_part_skipped"})


def cary(seconds, stopwatch):
    names = [f"s{n}" for n in range(len(seconds))]
    text = ",,".join(names) + ",,\n" + "Wavelength (nm),Abs," * len(names) + "\n"
    text += "".join(f"{nm},0.5," * len(names) + "\n" for nm in (420, 410, 400))
    for name, t in zip(names, seconds, strict=True):
        text += f"\n{name},\n{name}\nCollection Time: 2/1/2020 10:{t // 60:02}:{t % 60:02} AM\n"
        text += f"[Time] ,{t / 60}\n" * stopwatch
    return text


def test_a_log_gives_the_times_of_scans_unless_they_look_like_a_titration(one):
    by_hand = [0, 45, 150, 177, 300]
    assert_allclose(one(cary(by_hand, stopwatch=True))["time"], by_hand)
    assert_allclose(one(cary(TIMES, stopwatch=False))["time"], TIMES)
    assert "--time-unit" in one(cary(by_hand, stopwatch=False)).warnings
    assert_allclose(one(cary(by_hand, stopwatch=False), time_unit="s")["time"], by_hand)


def test_spectra_take_their_times_from_headers_or_names(one, tmp_path):
    stamps = "nm,2020-02-01 10:00:00,2020-02-01 10:00:30\n400,1,2\n410,3,4\n"
    assert_array_equal(one(stamps)["time"], [0, 30])
    for name, value in [("dye_2min", 3), ("dye_30s", 2), ("dye_0s", 1)]:
        (tmp_path / f"{name}.txt").write_text(f"XAxis mode: Wavelengths\n400\t{value}\n2000\t0\n")
    series = read(tmp_path)
    assert (series["time"].values.tolist(), series["data"][:, 0].values.tolist()) == ([0, 30, 120], [1, 2, 3])


def ods(table):
    saved = io.BytesIO()
    names = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table")
    )
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        body = f'<office:spreadsheet><table:table table:name="A">{table}</table:table></office:spreadsheet>'
        archive.writestr("content.xml", f"<office:document-content {names}>{body}</office:document-content>")
    return saved.getvalue()


def test_an_ods_workbook_is_read_unless_it_repeats_past_the_limit(one, refusal):
    cell = '<table:table-cell office:value-type="float" office:value="{}"{}/>'
    table = "".join(
        f"<table:table-row>{cell.format(t, '')}{cell.format(a, '')}</table:table-row>"
        for t, a in zip(TIMES, FIRST, strict=True)
    )
    assert (one(ods(table)).format, one(ods(table))["data"][:, 0].values.tolist()) == ("ods", FIRST)
    wide = cell.format(1, ' table:number-columns-repeated="1000"')
    huge = f'<table:table-row table:number-rows-repeated="100000">{wide}</table:table-row>'
    assert "too large" in refusal(ods(huge))


def test_an_spc_series_has_its_times_and_wavelengths(one, refusal):
    # Flags for several spectra in order, floats, 2 points from 400 to 410 nm, absorbance, minutes.
    raw = struct.pack("<BBBbIddIBBB", 0x14, 0x4B, 0, -128, 2, 400, 410, 6, 3, 2, 5).ljust(512, b"\0")
    for n, (t, a, b) in enumerate(zip(TIMES, FIRST, SECOND, strict=True)):
        raw += struct.pack("<BbHf24x2f", 0, -128, n, t / 60, a, b)
    series = one(raw)
    assert (series.quantity, series["spectral"].values.tolist()) == ("absorbance", [400, 410])
    assert_allclose(series["time"], TIMES)
    assert_allclose(series["data"].T, [FIRST, SECOND], rtol=1e-6)
    assert "cut short" in refusal(raw[:-5])


def test_jcamp_counts_repeat_a_value_or_a_difference(one, refusal):
    head = "##TITLE=a\n##XUNITS=NANOMETERS\n##FIRSTX=400\n##LASTX=450\n##NPOINTS=6\n##XYDATA=(X++(Y..Y))\n"
    assert_array_equal(one(head + "400A0UKU\n##END=\n")["data"], [[10, 10, 10, 12, 14, 16]])
    assert "declares 6 points" in refusal(head + "400A0U\n")


def test_a_known_binary_is_named_with_what_to_export(refusal):
    assert "Spreadsheet Ascii" in refusal(b"\x11Varian UV-VIS-NIR" + bytes(99))


def test_labels_far_above_the_numbers_give_the_wavelengths(one):
    head = "Labels,1 450.00 nm(Set 4),2 460.00 nm(Set 4)\n"
    head += "Start,0,0\nStop,150,150\nStep,30,30\nXAxis,Time,Time\nYAxis,Volts,Volts\n\n"
    dataset = one(head + rows("{t},{a},{b}"))
    assert_array_equal(dataset["spectral"], [450, 460])
    assert_array_equal(dataset["data"].T, [FIRST, SECOND])


def test_a_row_of_concentrations_names_the_traces(parts):
    found = parts("Initial [S] (uM),250,500\nTime (s),P,P\n" + rows("{t},{a},{b}"))
    assert [trace.part for trace in found] == ["250 uM S", "500 uM S"]


def test_a_bare_plate_has_its_temperature_set_aside_and_a_flat_well_left_out(codes):
    first, second = analysed(rows("{t},36.9,0.04,{a},{b}"), time_unit="s")
    assert_array_equal([first["data"][:, 0], second["data"][:, 0]], [FIRST, SECOND])
    assert codes(first) == {"header_guessed"}
    assert codes(analysed("Time (s),A1,A2\n" + rows("{t},0.04,{a}"))[0]) == {"flat_traces"}


def test_a_file_with_no_signal_or_no_times_says_so(codes, refusal):
    assert codes(analysed("Time (s),A: O2 flux,Temp\n" + rows("{t},{a},25"))[0]) == {"no_signal_column"}
    assert "Add a column of times" in refusal("Prompt,Decay\n0,1\n0,2\n0,2\n7,9\n0,5\n0,3\n0,1\n")


def test_each_channel_of_a_logger_has_its_own_clock():
    header = "\t".join(f"{name} [A Ch.{n} Main]" for n in (1, 2) for name in ("dt (s)", "Oxygen (hPa)"))
    first, second = analysed(header + "\n" + rows("{t}\t{a}\t{n}\t{b}") + "\t\t7\t0.45\n")
    assert (first["time"].values.tolist(), second["time"].values.tolist()) == (TIMES, [1, 2, 3, 4, 5, 6, 7])


def test_a_name_over_several_columns_makes_them_replicates(parts):
    found = parts("Time (s),wt,,mutant,\n0,10,11,20,21\n1,8,9,17,19\n2,7,7,15,16\n")
    assert [trace.part for trace in found] == ["wt #1", "wt #2", "mutant #1", "mutant #2"]


def test_a_title_in_two_words_names_every_channel_and_a_phase_is_no_temperature():
    channels = analysed(
        ",Oxygen,Data,,\nTime (s),Ch 1,Ch 2,Ch 3,Phase (deg)\n" + rows("{t},{a},{b},{a}1,29.{n}")
    )
    assert [(each.part, "conditions" in each.attrs) for each in channels] == [
        (f"Oxygen Ch {n}", False) for n in (1, 2, 3)
    ]


def test_readings_in_another_unit_are_another_part(codes):
    (trace,) = analysed("Time (s),Oxygen,Oxygen Unit\n-9,98,%a.s.\n-5,97,%a.s.\n" + rows("{t},{a},mg/L"))
    assert (trace["data"].units, trace["data"][:, 0].values.tolist()) == ("mg/L", FIRST)
    assert codes(trace) == {"several_parts"}
