"""A wavelength scale from a table of glass peaks and a drum table."""

from pathlib import Path

import numpy as np
from pydantic import Field

from analysis.instruments.scanner.wavelength import Prism, fit_sweep
from analysis.io.columns import MissingColumnsError, read_columns
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.result.base import Record
from analysis.schema.result.calibration import Sweep
from analysis.schema.result.verdict import ResultWarning, as_warnings

_CHANNEL = ("channel", "channel number", "wavelength channel", "m")
_DRUM = ("drum", "drum setting", "d")
_WAVELENGTH = ("wavelength_nm", "wavelength", "nm", "lambda")
_WAVENUMBER = ("wavenumber_per_cm", "wavenumber", "cm-1", "1/cm")


class WavelengthScale(Record):
    """What `stopflow calibrate wavelengths` finds."""

    wavelengths_nm: list[float] = Field(description="Each channel's wavelength.")
    sweep: Sweep = Field(description="The drum setting as a function of the mirror's angle.")
    degree: int = Field(description="That of the polynomial from drum setting to wavenumber.")
    rms_nm: float = Field(description="The root mean square miss of the peaks.")
    warnings: list[ResultWarning] = Field(description="What the user should know.")


def scale_from_tables(
    peaks: Path, drum: Path, channels: int, per_turn: float, decimal: str | None = None
) -> WavelengthScale:
    """Channels count from 1, in the peak table as in the answer."""
    if not channels <= per_turn < np.inf:
        raise InputError(
            f"a turn of the mirror cannot have fewer channels ({per_turn:g}) than a scan ({channels})"
        )
    table = read_columns(drum, {"drum": _DRUM, "wavenumber": _WAVENUMBER}, decimal)
    if not np.all((table["wavenumber"] > 2000) & (table["wavenumber"] < 100_000)):
        raise InputError(f"{drum.name}: wavenumbers must be in 1/cm, from 2,000 to 100,000")
    prism = Prism.from_table(table["drum"], table["wavenumber"])

    peak_channels, peak_drums = _peaks(peaks, prism, decimal)
    low, high = table["drum"].min(), table["drum"].max()
    reach = (0.5 + thresholds.BEYOND_DRUM_TABLE) * (high - low)
    if not np.all(np.abs(peak_drums - (low + high) / 2) < reach):
        raise InputError(
            f"{peaks.name}: a peak lies well outside the drum table, which covers {low:g} to {high:g}"
        )
    if not np.all((peak_channels >= 0) & (peak_channels <= channels + 1)):
        raise InputError(
            f"{peaks.name}: a peak is at channel {peak_channels.max():g}, and a scan has {channels}"
        )

    peak_turns = peak_channels / per_turn
    sweep = fit_sweep(peak_turns, peak_drums)
    known_nm = prism.wavelength_nm(peak_drums)
    misses_nm = prism.wavelength_nm(sweep.drum(peak_turns)) - known_nm
    relative_misses = np.abs(misses_nm / known_nm)
    worst = int(np.argmax(relative_misses))
    notices = []
    if relative_misses[worst] > thresholds.PEAK_TABLE_MISS:
        message = (
            f"The scale misses the peak at channel {peak_channels[worst]:g} by {abs(misses_nm[worst]):.1f} nm. "
            "Check that row, and the channels in a turn."
        )
        notices.append(Notice("wavelength_scale", message))

    turns = np.arange(1, channels + 1) / per_turn
    return WavelengthScale(
        wavelengths_nm=prism.wavelength_nm(sweep.drum(turns)).tolist(),
        sweep=sweep,
        degree=prism.wavenumber.degree(),
        rms_nm=float(np.sqrt(np.mean(misses_nm**2))),
        warnings=as_warnings(notices),
    )


def _peaks(path: Path, prism: Prism, decimal: str | None) -> tuple[Floats, Floats]:
    """Each peak's channel and drum setting. A table with no drum column gives wavelengths instead."""
    try:
        columns = read_columns(path, {"channel": _CHANNEL, "drum": _DRUM}, decimal)
    except MissingColumnsError as no_drum:
        try:
            columns = read_columns(path, {"channel": _CHANNEL, "wavelength": _WAVELENGTH}, decimal)
        except MissingColumnsError:
            raise no_drum from None
        if columns["wavelength"].min() <= 0:
            raise InputError(f"{path.name}: wavelengths must be above zero") from None
        return columns["channel"], prism.drum(columns["wavelength"])
    return columns["channel"], columns["drum"]
