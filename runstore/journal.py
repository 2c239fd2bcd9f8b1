"""The append-only file that a run is written to as it happens.

After the magic line come records: length and CRC-32 of the body (two little-endian uint32), then
the body, which is a line of JSON followed by the bytes of any arrays that the line describes.
While the run lasts, zeros follow the last record. They keep room for the closing one on a disk that fills up.
"""

import contextlib
import json
import os
import struct
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from runstore.files import sync_folder
from runstore.raw import RawRun, Segment, StoreError

MAGIC = b"stopflow journal 1\n"
SYNC_EVERY_S = 0.5
_FRAME = struct.Struct("<II")
# A longer one is a damaged length, with perhaps a whole run behind it.
_LONGEST_HEADER = 1 << 17
_RESERVE = bytes(2048)


class Journal:
    def __init__(self, path: Path, header: Mapping[str, Any]) -> None:
        self.path = path
        self._file = path.open("xb", buffering=0)
        self._end = 0
        self._synced = -np.inf
        try:
            self._write(MAGIC + _record({"header": header}))
            sync_folder(path.parent)
        except OSError:
            self._abandon()
            with contextlib.suppress(OSError):
                path.unlink()
            raise

    def begin_segment(self, label: str, settings: Mapping[str, Any]) -> None:
        self._write(_record({"segment": label, "settings": settings}))

    def append(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Lengthen the current segment's arrays."""
        layout = [(name, array.dtype.str, array.size) for name, array in arrays.items()]
        self._write(_record({"arrays": layout}, b"".join(array.tobytes() for array in arrays.values())))

    def close(self, outcome: Mapping[str, Any]) -> None:
        """Never fails: on a full disk, what has been written is worth more than the closing record."""
        self._synced = -np.inf
        if not self._file.closed:
            with contextlib.suppress(OSError):
                self._write(_record({"outcome": outcome}), reserve=b"")
                self._file.truncate(self._end)
        self._abandon()

    def _abandon(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()

    def _write(self, record: bytes, reserve: bytes = _RESERVE) -> None:
        """After the last whole record, and so over whatever a failed write has left."""
        self._file.seek(self._end)
        rest = memoryview(record + reserve)
        while rest:
            rest = rest[self._file.write(rest) :]
        self._end += len(record)
        if time.monotonic() - self._synced > SYNC_EVERY_S:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()


def _record(line: Mapping[str, Any], payload: bytes = b"") -> bytes:
    body = json.dumps(line).encode() + b"\n" + payload
    return _FRAME.pack(len(body), zlib.crc32(body)) + body


def read_journal(path: Path) -> tuple[RawRun, int]:
    """All that precedes the first cut or damaged record, and the number of bytes from there on."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        records = _records(file, size) if file.read(len(MAGIC)) == MAGIC else iter(())
        first = next(records, None)
        if first is None:
            raise StoreError(f"{path.name} is not a journal, or was cut before its first record")
        run, good_bytes = RawRun(first[0]["header"]), file.tell()
        pieces: list[dict[str, list[NDArray[Any]]]] = []
        for line, payload in records:
            good_bytes = file.tell()
            if "segment" in line:
                run.segments.append(Segment(line["segment"], line["settings"]))
                pieces.append({})
            run.outcome = line.get("outcome", run.outcome)
            offset = 0
            for name, dtype, count in line.get("arrays", ()):
                array = np.frombuffer(payload, dtype, count, offset)
                pieces[-1].setdefault(name, []).append(array)
                offset += array.nbytes
        file.seek(good_bytes)
        unread = file.read(size - good_bytes)
    for segment, parts in zip(run.segments, pieces, strict=True):
        segment.arrays = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    return run, len(unread) if unread.strip(b"\0") else 0


def is_stillborn(path: Path) -> bool:
    """Whether it was cut within its header. Its run was then never accepted, and recorded nothing."""
    with path.open("rb") as file:
        opening, size = file.read(len(MAGIC) + _FRAME.size), os.fstat(file.fileno()).st_size
    if len(opening) < len(MAGIC) + _FRAME.size:
        return MAGIC.startswith(opening[: len(MAGIC)])
    length, _ = _FRAME.unpack(opening[len(MAGIC) :])
    return opening.startswith(MAGIC) and size - len(opening) < length < _LONGEST_HEADER


def _records(file: BinaryIO, size: int) -> Iterator[tuple[dict[str, Any], bytes]]:
    while len(frame := file.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(frame)
        if not 0 < length <= size - file.tell() or zlib.crc32(body := file.read(length)) != checksum:
            return
        line, _, payload = body.partition(b"\n")
        yield json.loads(line), payload
