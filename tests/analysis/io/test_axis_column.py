"""The column whose header names the axis is the axis, wherever it stands."""

import io

import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

AXIS, SIGNAL, OTHER = [4.0, 4.5, 6.0, 8.5], [0.6, 0.4, 0.45, 0.2], [0.1, 0.3, 0.25, 0.5]
INDEXES = {"from 0": [0, 1, 2, 3], "from 1": [1, 2, 3, 4], "quoted": ['"1"', '"2"', '"3"', '"4"']}
AXES = [("Time (ms)", "time", 1e-3), ("pH", "ph", 1), ("pO2 (mmHg)", "po2", 1)]


def table(header, *columns, separator=","):
    return header + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def check(dataset, axis="time", scale=1, signal=SIGNAL):
    assert_allclose(dataset[axis] / scale, AXIS)
    assert_array_equal(dataset["data"][:, 0], signal)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("corner", ["", '""', "#", "No.", "Unnamed: 0", "X"])
@pytest.mark.parametrize(("name", "axis", "scale"), AXES)
def test_row_numbers_are_neither_axis_nor_data(one, index, corner, name, axis, scale):
    check(one(table(f"{corner},{name},Abs", index, AXIS, SIGNAL)), axis, scale)
    check(one(table(f"{corner},Abs,{name}", index, SIGNAL, AXIS)), axis, scale)


@pytest.mark.parametrize("index", [[3, 7, 8, 20], [2, 0, 3, 1], list("abcd")])
def test_row_names_need_not_count(one, index):
    check(one(table(",Time (s),Abs", index, AXIS, SIGNAL)))


@pytest.mark.parametrize("index", [*INDEXES.values(), [3, 7, 8, 20], list("abcd")])
@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("signal", ["Abs", "450"])
@pytest.mark.parametrize(("name", "axis", "scale"), AXES)
def test_a_header_one_cell_short_stands_over_the_data(
    one, codes, index, separator, signal, name, axis, scale
):
    dataset = one(table(f'"{name}"{separator}"{signal}"', index, AXIS, SIGNAL, separator=separator))
    check(dataset, axis, scale)
    assert "header_guessed" in codes(dataset)


def test_whole_times_under_a_short_header_stay_times(parts):
    assert_array_equal(parts(table("Time (s),Abs", range(4), SIGNAL, OTHER))[0]["time"], range(4))


def test_a_unit_named_above_or_below_goes_to_the_axis(one):
    check(one(table("Time unit: ms\n,Time,Abs", range(4), AXIS, SIGNAL)), scale=1e-3)
    check(one(table(",Time,Abs\n,ms,AU", range(4), AXIS, SIGNAL)), scale=1e-3)


def test_each_signal_beside_an_index_is_a_part(parts):
    first, second = parts(table(",Time (s),Abs,Fluorescence", range(4), AXIS, SIGNAL, OTHER))
    check(first)
    check(second, signal=OTHER)


def test_tables_side_by_side_after_an_index_keep_their_own_times(parts):
    first, second = parts(table(",Time (s),A,Time (ms),B", range(4), AXIS, SIGNAL, AXIS, OTHER))
    check(first)
    check(second, scale=1e-3, signal=OTHER)


def test_records_and_spectra_may_follow_an_index(one):
    records = one(table(",time,wavelength,A", range(4), [0, 0, 2, 2], [400, 410] * 2, SIGNAL))
    assert_array_equal(records["data"], [SIGNAL[:2], SIGNAL[2:]])
    spectra = one(table(",Wavelength (nm),0 s,2 s", range(4), [400, 410, 420, 430], SIGNAL, OTHER))
    assert_array_equal(spectra["data"], [SIGNAL, OTHER])
    assert_array_equal(spectra["spectral"], [400, 410, 420, 430])


def test_a_worksheet_may_have_an_index(one):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [(None, "Time (s)", "Abs"), *zip(range(4), AXIS, SIGNAL, strict=True)]:
        book.active.append(row)
    book.save(saved)
    check(one(saved.getvalue()))


def test_the_axis_may_follow_the_data(one):
    check(one(table("Abs,Time (s)", SIGNAL, AXIS)))
    check(one(table("Abs,Time (s),Temperature", SIGNAL, AXIS, [25, 25.1, 25, 25.2])))
    check(one(table("400,410,Time (s)", SIGNAL, OTHER, AXIS)))
    check(one(table(",400,410,Time (s)", range(4), SIGNAL, OTHER, AXIS)))
    assert_array_equal(one(table("Abs,Wavelength (nm)", SIGNAL, [400, 410, 420, 430]))["data"], [SIGNAL])


def test_a_signal_that_mentions_an_axis_is_not_swapped_with_it(refusal):
    assert "no column of data" in refusal(table("x,Abs over time", AXIS, sorted(SIGNAL)))


@pytest.mark.parametrize("header", ["Time (s),Abs", "Time (s),450", "Wavelength (nm),T450", "pH,Abs"])
def test_percentages_are_refused_as_such(refusal, header):
    message = refusal(table(header, [400, 410, 420], ["60.03%", "57.06 %", "54%"]))
    assert "line 2" in message
    assert "'60.03%' is a percentage" in message


def test_a_fixed_ph_is_not_the_axis(one):
    check(one(table("pH,Time (s),Abs", [7] * 4, AXIS, SIGNAL)))
    check(one(table("Abs (pH 7),Time (s)", SIGNAL, AXIS)))
    check(one(table(",Abs (pH 7)", AXIS, SIGNAL)))


def test_unnamed_indexes_may_be_several_or_last(one):
    check(one(table(",,Time (s),Abs", [1, 1, 2, 2], range(4), AXIS, SIGNAL)))
    check(one(table("Abs,Time (s),", SIGNAL, AXIS, range(4))))


def test_times_beside_an_index_do_not_stand_in_for_an_empty_signal(refusal):
    assert "no column of data" in refusal(table(",Time (s),Abs", range(4), AXIS, [""] * 4))
