"""How large an input may be. Every limit lies well above a run of 20,000 times by 256 channels."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from analysis.schema.errors import InputError

MAX_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000
MAX_TEXT_CELLS = 2_000_000
MAX_COLUMNS = 100_000
MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 4_000_000
MAX_FILES = 10_000
MAX_PARTS = 2_000


def check_count(name: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{name}: too large: it holds more than {limit:,} {what}, which is the limit.")


def check_unpacked(name: str, size: int, limit: int | None = None) -> None:
    limit = limit or MAX_UNPACKED_BYTES
    if size > limit:
        raise InputError(
            f"{name}: too large: it unpacks to more than {limit // 2**20} MiB, which is the limit."
        )


@contextmanager
def damage_reported(name: str, kind: str) -> Iterator[None]:
    """Blame the file for a failure inside another library's parser, which may raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name}: this {kind} is damaged or cut short ({cause}).") from error


def open_archive(raw: bytes, name: str) -> zipfile.ZipFile:
    """Open a zip archive whose contents are within the limits."""
    # Counted before opening, because opening builds an object for every entry.
    check_count(name, raw.count(b"PK\x01\x02"), MAX_FILES, "files")
    with damage_reported(name, "zip archive or workbook"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    members = archive.infolist()
    check_unpacked(name, sum(member.file_size for member in members))
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{name}: the archive is protected by a password. Unpack it first.")
    # Only for these two methods does zipfile stop unpacking at the size that was asked for.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError(f"{name}: the archive uses an unusual kind of compression. Unpack it first.")
    return archive


def read_member(archive: zipfile.ZipFile, file: str, name: str) -> bytes:
    size = archive.getinfo(file).file_size
    check_count(file, size, MAX_BYTES, "bytes")
    # With a size, reading stops there even if the archive has lied about it.
    with damage_reported(name, "zip archive"), archive.open(file) as stream:
        return stream.read(size + 1)
