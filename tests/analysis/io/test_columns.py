import openpyxl
import pytest

from analysis.io.columns import read_columns
from analysis.schema.errors import InputError

WANTED = {"channel": ["channel"], "wavelength": ["wavelength_nm", "wavelength"]}
EXPECTED = {"channel": [6.5, 10.0], "wavelength": [279.5, 1287.0]}


@pytest.fixture
def columns(tmp_path):
    def read(text, **options):
        (tmp_path / "peaks.csv").write_bytes(text.encode())
        return {key: v.tolist() for key, v in read_columns(tmp_path / "peaks.csv", WANTED, **options).items()}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "glass,channel,wavelength_nm\nholmium,6.5,279.5\nholmium,10,1287\n",
        "3 May\n\nWavelength (nm);Note;CHANNEL;\n279,5;weak;6,5;\n;;;\n1287;;10;\n\nMeasured by A. B.\n",
        "# channel  wavelength [nm]\n6.5  279.5\n# one left out\n10  1287\n",
        "channel\twavelength\n-\tnm\n6.5\t279.5\n10\t1,287.0\nMean\t8.25\t783\n",
        "channel,wavelength\n,nm\n6.5,279.5\n10,1287\nSource: Cochran, 1977\n",
        'peak,channel,"wavelength\n(nm)"\n#1,"6,5","279,5"\n#2,10,1287\n',
        "6.5,279.5\n10,1287",
    ],
)
def test_columns_are_found_however_the_table_was_saved(columns, text):
    assert columns(text) == EXPECTED


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("holmium,,300", "channel is missing"),
        ("holmium,7", "wavelength is missing"),
        ("holmium,,", "channel is missing"),
        ("holmium,NaN,300", "channel is missing"),
        ("holmium,7,3OO", "'3OO' is not a number"),
        ("holmium,7,5,300", "4 cells"),
    ],
)
@pytest.mark.parametrize("after", ["", "holmium,10,400\n"])
def test_a_bad_row_is_refused_by_its_line(columns, row, cause, after):
    with pytest.raises(InputError, match=f"peaks.csv, line 3: .*{cause}"):
        columns(f"glass,channel,wavelength\nholmium,6.5,279.5\n{row}\n{after}")


@pytest.mark.parametrize("text", ["nm,diode\n279.5,6.5\n", "1,6.5,279.5\n2,10,1287\n", "only words\n"])
def test_columns_that_cannot_be_told_apart_are_refused(columns, text):
    with pytest.raises(InputError, match="no header names all the columns"):
        columns(text)


def test_a_comma_that_could_group_thousands_needs_the_option(columns):
    text = "channel\twavelength\n6.5\t279.5\n10\t1,287\n"
    with pytest.raises(InputError, match=r"line 3.*thousands"):
        columns(text)
    assert columns(text, decimal="point") == EXPECTED


def test_the_table_is_found_on_any_worksheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet()
    for row in ([], [None, "Channel", "Wavelength (nm)"], [None, 6.5, "279,5"], [None, 10, 1287]):
        sheet.append(row)
    book.save(tmp_path / "peaks.xlsx")
    assert {key: v.tolist() for key, v in read_columns(tmp_path / "peaks.xlsx", WANTED).items()} == EXPECTED
