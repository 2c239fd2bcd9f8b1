"""From a path to bytes, and from bytes to lines of text, whichever program saved them."""

import codecs
import re
import stat
from pathlib import Path

from analysis.io import limits
from analysis.schema.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 65536


def read_raw(path: Path, max_bytes: int = limits.MAX_BYTES) -> bytes:
    """The bytes of an ordinary file that is neither empty nor too large."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder, not a file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is not an ordinary file.")
        limits.check_count(str(path), status.st_size, max_bytes, "bytes")
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: the file cannot be opened ({error.strerror}).") from error
    if not raw:
        raise InputError(f"{path}: the file is empty.")
    return raw


def read_text(path: Path, max_bytes: int = limits.MAX_BYTES) -> str:
    """The text of a file, as `decode` gives it."""
    return decode(read_raw(path, max_bytes), path.name)


def decode(raw: bytes, name: str) -> str:
    """Text with no byte-order mark, and with every line end as a line feed."""
    text = _characters(raw, name).replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    control = _CONTROL.search(text, 0, _SAMPLE)
    at = control.start() if control else text.find("\x00")
    if at >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{name}, line {line}: binary data (byte {ord(text[at]):#04x}) where text was expected. "
            "The file is damaged, or in a format that Stopflow does not read."
        )
    if not text or text.isspace():
        raise InputError(f"{name}: the file is empty.")
    return text


def lines_of(text: str, name: str) -> list[str]:
    """The lines of decoded text. The last is empty if the text ends with a line end."""
    limits.check_count(name, text.count("\n"), limits.MAX_LINES, "lines")
    lines = text.split("\n")
    limits.check_count(name, max(map(len, lines)), limits.MAX_LINE_LENGTH, "characters in one line")
    return lines


def _characters(raw: bytes, name: str) -> str:
    encoding = _wide_encoding(raw)
    if encoding:
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError as error:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{name}, line {line}: the file is binary, or {encoding.upper()} text that is cut short."
            ) from error
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # The Windows code pages agree on digits and separators, and nearly all on the micro sign.
        return raw.decode("cp1252", "replace")


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = raw[0:_SAMPLE:2], raw[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    return None
