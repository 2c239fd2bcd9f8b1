"""The numeric arrays in a MATLAB file of version 4, 5 to 7, or 7.3.

SciPy's reader allocates whatever a header claims, and a damaged file can crash the process in it.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from analysis.io import hdf5, limits
from analysis.schema.dataset import Floats

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_V5_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _NUMERIC = 1, 2, range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0A00
_DEEPEST = 4
_MOST_ELEMENTS = 100_000


def is_matfile(raw: bytes) -> bool:
    return _v5_order(raw) is not None or _v4_order(raw) is not None


def read_arrays(raw: bytes, name: str) -> dict[str, Floats]:
    """Real arrays by name, those within structures and cells too."""
    arrays: dict[str, Floats] = {}
    with limits.damage_reported(name, "MATLAB file"):
        if raw[512:520] == hdf5.MARK:
            return _v73(raw, name)
        order = _v5_order(raw)
        found = _Version5(name, order).arrays(memoryview(raw)) if order else _v4(raw)
        cells = 0
        for key, values in found:
            cells += values.size
            limits.check_count(name, cells, limits.MAX_CELLS, "cells")
            limits.check_count(name, len(arrays), limits.MAX_PARTS, "variables")
            arrays[key] = values.astype(float)
    return arrays


def _v5_order(raw: bytes) -> str | None:
    has_version = raw[124:126] in (b"\x00\x01", b"\x01\x00", b"\x00\x02", b"\x02\x00")
    return {b"IM": "<", b"MI": ">"}.get(raw[126:128]) if has_version else None


def _v4_order(raw: bytes) -> str | None:
    """Version 4 has no mark, so the header of its first array must make sense."""
    if len(raw) <= 21:
        return None
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5i", raw)
        has_name = 1 < length <= 64 and raw[20:21].isalpha() and raw[19 + length : 20 + length] == b"\x00"
        if 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and is_complex in (0, 1) and has_name:
            return order
    return None


def _v4(raw: bytes) -> Iterator[tuple[str, Floats]]:
    order, at = _v4_order(raw) or "<", 0
    for _ in range(_MOST_ELEMENTS):
        if at == len(raw):
            return
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5I", raw, at)
        dtype = np.dtype(order + _V4_TYPES[kind % 100 // 10])
        start = at + 20 + length
        key = raw[at + 20 : start].rstrip(b"\x00").decode("latin-1")
        at = start + rows * columns * dtype.itemsize * (2 if is_complex else 1)
        if at > len(raw):
            raise ValueError(f"it ends inside the variable {key[:40]!r}")
        if kind % 10 == 0 and not is_complex:
            yield key, np.frombuffer(raw, dtype, rows * columns, start).reshape((rows, columns), order="F")
    raise ValueError("it has too many variables")


class _Version5:
    def __init__(self, name: str, order: str) -> None:
        self.name, self.order, self.unpacked, self.elements = name, order, 0, 0

    def arrays(self, raw: memoryview) -> Iterator[tuple[str, Floats]]:
        for kind, body in self._elements(raw[_V5_HEADER_BYTES:]):
            variables = self._elements(self._unpack(body)) if kind == _COMPRESSED else [(kind, body)]
            for inner, matrix in variables:
                if inner != _MATRIX:
                    raise ValueError("it holds something other than variables")
                yield from self._matrix(matrix, "", 0)

    def _unpack(self, body: memoryview) -> memoryview:
        # The first eight bytes give the size of the rest, so nothing too large is ever unpacked.
        tag = zlib.decompressobj().decompress(body[:4096], 8)
        _, declared = struct.unpack(self.order + "2I", tag)
        size = len(tag) + declared
        self.unpacked += size
        limits.check_unpacked(self.name, self.unpacked)
        stream = zlib.decompressobj()
        unpacked = stream.decompress(body, size + 8)
        if not stream.eof:
            raise ValueError("a compressed variable does not end where it should")
        return memoryview(unpacked)

    def _elements(self, raw: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(raw):
            self.elements += 1
            limits.check_count(self.name, self.elements, _MOST_ELEMENTS, "elements")
            kind, size = struct.unpack_from(self.order + "2I", raw, at)
            if kind >> 16:
                # Up to four bytes share the eight of their tag.
                yield kind & 0xFFFF, raw[at + 4 : at + 4 + (kind >> 16)]
                at += 8
                continue
            if at + 8 + size > len(raw):
                raise ValueError("it ends inside a variable")
            yield kind, raw[at + 8 : at + 8 + size]
            padding = 0 if kind == _COMPRESSED else -size % 8
            at += 8 + size + padding

    def _matrix(self, raw: memoryview, key: str, depth: int) -> Iterator[tuple[str, Floats]]:
        if not raw or depth > _DEEPEST:
            return
        # Each part is a type and its bytes: the flags, the shape, the name, and then the contents.
        parts = list(self._elements(raw))
        flags = struct.unpack_from(self.order + "I", parts[0][1])[0]
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, *_NUMERIC) or flags & _COMPLEX_OR_LOGICAL:
            return
        shape = np.frombuffer(parts[1][1][:128], self.order + "u4").tolist()
        key = key or bytes(parts[2][1]).decode("latin-1")
        if kind == _CELL:
            for number, (_, body) in enumerate(parts[3:], 1):
                yield from self._matrix(body, f"{key}{{{number}}}", depth + 1)
        elif kind == _STRUCT:
            length, packed = struct.unpack(self.order + "I", parts[3][1])[0], parts[4][1]
            for i, (_, body) in enumerate(parts[5:]):
                number, start = divmod(i * length, len(packed))
                field = bytes(packed[start : start + length]).partition(b"\x00")[0].decode("latin-1")
                owner = f"{key}({number + 1})" if math.prod(shape) > 1 else key
                yield from self._matrix(body, f"{owner}.{field}", depth + 1)
        elif key and math.prod(shape):
            number_type, contents = parts[3]
            values = np.frombuffer(contents, self.order + _V5_TYPES[number_type])
            yield key, values.reshape(shape, order="F")


def _v73(raw: bytes, name: str) -> dict[str, Floats]:
    with hdf5.open_checked(raw, name) as (_, arrays):
        numeric = {
            path: array
            for path, array in arrays.items()
            if array.dtype.kind in "fiu"
            and not path.startswith("#")
            and array.attrs.get("MATLAB_class") not in (b"char", b"logical", b"string")
            and "MATLAB_empty" not in array.attrs
        }
        limits.check_count(name, sum(array.size for array in numeric.values()), limits.MAX_CELLS, "cells")
        return {path.replace("/", "."): np.array(array, dtype=float).T for path, array in numeric.items()}
