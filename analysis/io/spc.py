"""Galactic (Thermo GRAMS) SPC files: a trace, a spectrum, or a series of spectra."""

import io
from typing import Any

import numpy as np
import xarray as xr

from analysis.io import limits
from analysis.io.attributes import warn_of_transmittance, with_signal_named
from analysis.io.build import Axis, as_parts, build_dataset, channels, check_parts, steps, wavelengths
from analysis.io.registry import OpenedFile
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.units import NM_PER_CM

_HEADER_BYTES = 512
_VERSION = 0x4B
# The exponent that stands for floating-point values.
_FLOATS = -128
_TIME_UNITS = {"XSECS": "s", "XMINUTS": "min", "XHOURS": "h", "XMSEC": "ms", "XUSEC": "us", "XNSEC": "ns"}
_NANOMETRES = {"XNMETR": 1.0, "XUMETR": 1e3}
_SIGNALS = {"YABSRB": "Absorbance", "YEMISN": "Emission", "YTRANS": "Transmittance"}


def is_spc(file: OpenedFile) -> bool:
    """The second byte is the version. The counts of points and of spectra, being small, end in a zero."""
    raw = file.raw
    return len(raw) > _HEADER_BYTES and raw[1] == _VERSION and raw[7] == 0 and raw[26:28] == b"\x00\x00"


def read_spc(file: OpenedFile) -> list[xr.Dataset]:
    from spc_io.low_level import SpcRaw

    with limits.damage_reported(file.name, "SPC file"):
        spc = SpcRaw.from_bytes_io(io.BytesIO(file.raw))
        header = spc.main_header
        if header.ftflgs.TXYXYS:
            raise InputError(f"{file.name}: each of its spectra has its own axis. Export them as text.")
        limits.check_count(file.name, header.fnpts * len(spc.subs), limits.MAX_CELLS, "cells")
        x = np.linspace(header.ffirst, header.flast, header.fnpts)
        if header.ftflgs.TXVALS:
            x = np.array(spc.xarray, dtype=float)
        y = np.array([_values(header, sub) for sub in spc.subs])
        z = np.array([sub.z or 0.0 for sub in spc.subs], dtype=float)

    if unit := _TIME_UNITS.get(str(header.fxtype)):
        check_parts(file.name, len(y))
        traces = [
            build_dataset(file.name, row[:, None], Axis("time", x, unit), channels(1), file.options)
            for row in y
        ]
        datasets = as_parts([(f"trace {n}", [trace]) for n, trace in enumerate(traces, 1)], "column")
    else:
        unit = _TIME_UNITS.get(str(header.fztype))
        series = Axis("time", z, unit) if unit and len(y) > 1 else steps(len(y))
        datasets = [build_dataset(file.name, y, series, _spectral(str(header.fxtype), x), file.options)]
    signal = _SIGNALS.get(str(header.fytype), "")
    if signal == "Transmittance":
        warn_of_transmittance(datasets[0], file.name)
    return [with_signal_named(dataset, signal) for dataset in datasets]


def _values(header: Any, sub: Any) -> Floats:
    """The library scales whole numbers by each spectrum's exponent, but a lone spectrum has the file's."""
    if not header.ftflgs.TMULTI and _FLOATS not in (header.fexp, sub.header.subexp):
        sub.header.subexp = header.fexp
    return np.array(sub.yarray, dtype=float)


def _spectral(kind: str, x: Floats) -> Axis:
    if kind in _NANOMETRES:
        return wavelengths(x * _NANOMETRES[kind])
    return wavelengths(NM_PER_CM / x) if kind == "XWAVEN" else Axis("spectral", x)
