"""Agilent 845x ChemStation register files (.KD): serialised objects, one for each spectrum."""

import re
import struct
from dataclasses import dataclass

import numpy as np
import xarray as xr

from analysis.io import limits
from analysis.io.build import Axis, as_parts, build_dataset, check_parts, steps, wavelengths
from analysis.io.options import ReadOptions
from analysis.io.registry import OpenedFile
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

_ABSORBANCE, _NANOMETRES, _TIME = (word.encode("utf-16-le") for word in ("(AU)", "(nm)", "RelTime"))
_CELL = re.compile("SAMPLES_CELL_".encode("utf-16-le") + rb"([0-9])\x00")
# The header gives the place and length of a directory, which is the last thing in the file.
_DIRECTORY = struct.Struct("<IH")
_DIRECTORY_AT = 34
_DIRECTORY_ENTRY_BYTES = 8
# After the unit of a row of numbers: their count, and whether they are given as a start and a step.
_ROW = struct.Struct("<12xI?")
_START_AND_STEP = struct.Struct("<17xdd")
_TIME_VALUE = struct.Struct("<20xd")


@dataclass(frozen=True)
class _Spectrum:
    time_s: float | None
    wavelengths: Floats
    absorbance: Floats


def is_register_file(file: OpenedFile) -> bool:
    return file.raw.startswith(b"\x02") and b"REGISTER FILE" in file.raw[:32]


def read_register_file(file: OpenedFile) -> list[xr.Dataset]:
    """A part for each cuvette."""
    raw, name = file.raw, file.name
    with limits.damage_reported(name, "Agilent file"):
        place, entries = _DIRECTORY.unpack_from(raw, _DIRECTORY_AT)
        if len(raw) < (whole := place + entries * _DIRECTORY_ENTRY_BYTES):
            raise InputError(f"{name}: the file is cut short: it has {len(raw):,} of its {whole:,} bytes.")
        limits.check_count(name, raw.count(b"CHPUVObject"), 2**16, "spectra")
        head, *objects = raw.split(b"CHPUVObject")
        spectra = [_spectrum(chunk, f"{name}, spectrum {n}") for n, chunk in enumerate(objects, 1)]
    if not spectra:
        raise InputError(f"{name}: this Agilent file holds no spectra.")
    cells = [cell.decode() for cell in _CELL.findall(head)]
    if len(cells) != len(spectra):
        cells = [""] * len(spectra)
    runs = _runs(spectra, cells)
    check_parts(name, len(runs))
    return as_parts([(title, [_dataset(name, run, file.options)]) for title, run in runs.items()], "cuvette")


def _spectrum(chunk: bytes, where: str) -> _Spectrum:
    values_at = chunk.find(_ABSORBANCE)
    if values_at < 0:
        raise InputError(
            f"{where}: no absorbance was found in it. Export the spectra as CSV from ChemStation."
        )
    absorbance = _row(chunk, values_at)
    scale_at = chunk.find(_NANOMETRES, values_at + absorbance.nbytes)
    scale = _row(chunk, scale_at) if scale_at >= 0 else np.empty(0)
    if scale.size != absorbance.size:
        raise InputError(f"{where}: it has {absorbance.size} values, but {scale.size} wavelengths.")
    time_at = chunk.find(_TIME, 0, values_at)
    return _Spectrum(_TIME_VALUE.unpack_from(chunk, time_at)[0] if time_at >= 0 else None, scale, absorbance)


def _row(chunk: bytes, at: int) -> Floats:
    count, is_even = _ROW.unpack_from(chunk, at)
    if count > len(chunk) // 8:
        raise ValueError(f"a spectrum claims {count} points")
    if is_even:
        start, step = _START_AND_STEP.unpack_from(chunk, at + _ROW.size)
        if not 0 < start < 1e5 or not 0 < abs(step) < 1e5:
            raise ValueError(f"its wavelengths start at {start:g}, in steps of {step:g}")
        return np.asarray(start + step * np.arange(count), dtype=float)
    return np.frombuffer(chunk, "<f8", count, at + _ROW.size)


def _runs(spectra: list[_Spectrum], cells: list[str]) -> dict[str, list[_Spectrum]]:
    """The spectra of each cuvette. Where its clock starts again, so does a new run."""
    by_cell: dict[str, list[list[_Spectrum]]] = {}
    for spectrum, cell in zip(spectra, cells, strict=True):
        runs = by_cell.setdefault(cell, [])
        if not runs or (spectrum.time_s or 0) < (runs[-1][-1].time_s or 0):
            runs.append([])
        runs[-1].append(spectrum)
    titled = {}
    for cell, runs in by_cell.items():
        for number, run in enumerate(runs, 1):
            words = [f"cell {cell}"] if cell else []
            if len(runs) > 1:
                words.append(f"run {number}")
            titled[", ".join(words)] = run
    return titled


def _dataset(name: str, run: list[_Spectrum], options: ReadOptions) -> xr.Dataset:
    if any(not np.array_equal(spectrum.wavelengths, run[0].wavelengths) for spectrum in run):
        raise InputError(f"{name}: the spectra of one cuvette do not share their wavelengths.")
    times = np.array([np.nan if spectrum.time_s is None else spectrum.time_s for spectrum in run])
    series = steps(len(run)) if np.isnan(times).all() else Axis("time", times, "s")
    data = np.array([spectrum.absorbance for spectrum in run])
    return build_dataset(name, data, series, wavelengths(run[0].wavelengths), options)
