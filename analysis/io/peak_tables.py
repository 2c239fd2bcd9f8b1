"""A wavelength scale from a table of glass peaks and a drum table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.instruments.scanner.wavelength import Prism, Sweep, fit_sweep
from analysis.io.columns import read_columns
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

_CHANNEL = ("channel", "channel number", "wavelength channel", "m")
_DRUM = ("drum", "drum setting", "d")
_WAVELENGTH = ("wavelength_nm", "wavelength", "nm", "lambda")
_WAVENUMBER = ("wavenumber_per_cm", "wavenumber", "cm-1", "1/cm")
# A scale that misses its own peaks by more than this share of their wavelength is not to be trusted.
POOR_FIT = 0.02


@dataclass(frozen=True)
class Scale:
    wavelengths_nm: list[float]
    sweep: Sweep
    degree: int
    rms_nm: float
    warnings: list[dict[str, str]]


def scale_from_tables(
    peaks: Path, drum: Path, channels: int, per_turn: float, decimal: str | None = None
) -> Scale:
    """Channels count from 1, in the peak table as in the answer."""
    if not channels <= per_turn < np.inf:
        raise InputError(
            f"a turn of the mirror cannot have fewer channels ({per_turn:g}) than a scan ({channels})"
        )
    settings = read_columns(drum, {"drum": _DRUM, "wavenumber": _WAVENUMBER}, decimal)
    if not np.all((settings["wavenumber"] > 2000) & (settings["wavenumber"] < 100_000)):
        raise InputError(f"{drum.name}: wavenumbers must be in 1/cm, from 2,000 to 100,000")
    prism = Prism.from_table(settings["drum"], settings["wavenumber"])
    at_channels, drums = _peaks(peaks, prism, decimal)
    low, high = settings["drum"].min(), settings["drum"].max()
    if not np.all(np.abs(drums - (low + high) / 2) < 0.65 * (high - low)):
        raise InputError(
            f"{peaks.name}: a peak lies well outside the drum table, which covers {low:g} to {high:g}"
        )
    if not np.all((at_channels >= 0) & (at_channels <= channels + 1)):
        raise InputError(
            f"{peaks.name}: a peak is at channel {at_channels.max():g}, and a scan has {channels}"
        )
    sweep = fit_sweep(at_channels / per_turn, drums)
    known_nm = prism.wavelength_nm(drums)
    misses_nm = prism.wavelength_nm(sweep.drum(at_channels / per_turn)) - known_nm
    warnings = []
    if np.abs(misses_nm / known_nm).max() > POOR_FIT:
        worst = int(np.argmax(np.abs(misses_nm / known_nm)))
        message = (
            f"The scale misses the peak at channel {at_channels[worst]:g} by {abs(misses_nm[worst]):.1f} nm. "
            "Check that row, and the channels in a turn."
        )
        warnings.append({"code": "wavelength_scale", "message": message})
    wavelengths_nm = prism.wavelength_nm(sweep.drum(np.arange(1, channels + 1) / per_turn))
    return Scale(
        wavelengths_nm.tolist(),
        sweep,
        prism.wavenumber.degree(),
        float(np.sqrt(np.mean(misses_nm**2))),
        warnings,
    )


def _peaks(path: Path, prism: Prism, decimal: str | None) -> tuple[Floats, Floats]:
    """Each peak's channel and drum setting. A table with no drum column gives wavelengths instead."""
    try:
        columns = read_columns(path, {"channel": _CHANNEL, "drum": _DRUM}, decimal)
    except InputError as error:
        if "no header names" not in str(error):
            raise
        try:
            columns = read_columns(path, {"channel": _CHANNEL, "wavelength": _WAVELENGTH}, decimal)
        except InputError as second:
            raise (error if "no header names" in str(second) else second) from None
        if columns["wavelength"].min() <= 0:
            raise InputError(f"{path.name}: wavelengths must be above zero") from None
        return columns["channel"], prism.drum(columns["wavelength"])
    return columns["channel"], columns["drum"]
