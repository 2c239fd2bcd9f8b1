"""Opening HDF5, which lies under netCDF-4 and MATLAB 7.3, so that it reaches nothing but its own bytes."""

import io
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from analysis.io import limits
from analysis.schema.errors import InputError

MARK = b"\x89HDF\r\n\x1a\n"
# A global heap begins with its mark and size, and each object in it with its number and size.
_HEAP = re.compile(rb"GCOL\x01")
_HEAP_ENTRY = struct.Struct("<H6xQ")
_MOST_HEAP_ENTRIES = 5_000_000
_MOST_CHUNKS = 2_000_000


@contextmanager
def open_checked(raw: bytes, name: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The h5py file and its arrays by path, once none is found to be too large or to lie elsewhere."""
    import h5py

    _check_heaps(raw)
    with h5py.File(io.BytesIO(raw), "r") as file:
        arrays = {}
        pending = [("", file)]
        seen = size = chunks = 0
        while pending:
            prefix, group = pending.pop()
            for key in group:
                # Counting every visit also ends a walk through groups that hold each other.
                seen += 1
                limits.check_count(name, seen, limits.MAX_FILES, "variables and groups")
                limits.check_count(name, prefix.count("/"), 20, "groups within groups")
                if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                    raise _outside(name, prefix + key)
                item = group[key]
                if isinstance(item, h5py.Group):
                    pending.append((f"{prefix}{key}/", item))
                elif isinstance(item, h5py.Dataset):
                    if item.is_virtual or item.external:
                        raise _outside(name, prefix + key)
                    # A chunk is unpacked whole, however little of it is used.
                    chunk = math.prod(item.chunks or (1,))
                    size += max(item.size or 0, chunk) * item.dtype.itemsize
                    if item.chunks:
                        chunks += (item.size or 0) // chunk
                    limits.check_unpacked(name, size)
                    limits.check_count(name, chunks, _MOST_CHUNKS, "chunks")
                    arrays[prefix + key] = item
        yield file, arrays


def _check_heaps(raw: bytes) -> None:
    """Global heaps have no checksum, and HDF5 loops for ever on an object in one that takes no room."""
    entries = 0
    for heap in _HEAP.finditer(raw):
        end = heap.start() + _HEAP_ENTRY.unpack_from(raw, heap.start())[1]
        at = heap.start() + _HEAP_ENTRY.size
        # One that would end beyond the file is a chance match among the data, or HDF5 refuses it.
        while at + _HEAP_ENTRY.size <= end <= len(raw):
            number, size = _HEAP_ENTRY.unpack_from(raw, at)
            if number:
                padding = -size % 8
                at += _HEAP_ENTRY.size + size + padding
            else:
                at += size  # object 0 is the free space, whose size includes its own header
            entries += 1
            if not (number or size) or at > end or entries > _MOST_HEAP_ENTRIES:
                raise ValueError("a heap in it does not add up")


def _outside(name: str, path: str) -> InputError:
    return InputError(
        f"{name}: {path!r} is a link, or is stored in another file. Save a copy that stands alone."
    )
