import codecs

import pytest

from analysis.io.text import decode, read_text
from analysis.schema.errors import InputError

TEXT = "Zeit (µs)\tAbs\n1\t2\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "a.txt") == TEXT


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "line 3: binary"),
        (b"1,2\n" * 20_000 + bytes(50), "line 20001: binary"),
        (TEXT.encode("utf-16")[:-3], "line 2: .* cut short"),
        (codecs.BOM_UTF8 + b" \r\n", "empty"),
    ],
    ids=["picture", "zero-filled", "half a character", "blank"],
)
def test_what_is_not_text_is_refused(raw, cause):
    with pytest.raises(InputError, match=f"a.txt.*{cause}"):
        decode(raw, "a.txt")


def test_a_path_that_cannot_be_read_says_why(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "large").write_text("x" * 11)
    for name, cause in [
        ("absent", "no such file"),
        ("", "folder"),
        ("empty", "is empty"),
        ("large", "too large"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, max_bytes=10)
