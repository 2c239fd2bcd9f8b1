"""Joining single spectra into a series."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath

import numpy as np
import xarray as xr

from analysis.io import limits
from analysis.io.build import Axis, build_dataset, steps
from analysis.io.options import DEFAULTS
from analysis.schema.dataset import add_notice, notices_of, with_notices
from analysis.schema.errors import InputError


def is_spectrum(dataset: xr.Dataset) -> bool:
    """Whether a Dataset is one spectrum with no time to it."""
    return dataset.sizes.get("step") == 1 and dataset.sizes["spectral"] > 1


def same_wavelengths(first: xr.Dataset, other: xr.Dataset) -> bool:
    """A scanning instrument reports each wavelength a little differently from scan to scan."""
    mine, theirs = first["spectral"].values, other["spectral"].values
    if mine.size != theirs.size:
        return False
    spacing = np.median(np.diff(mine))
    return bool(np.abs(mine - theirs).max() < 0.5 * spacing)


def stack_spectra(spectra: Sequence[xr.Dataset], labels: Sequence[str]) -> xr.Dataset:
    """Spectra on the wavelengths of the first, as steps."""
    first = spectra[0]["spectral"]
    limits.check_count(labels[0], len(spectra) * first.size, limits.MAX_CELLS, "cells with the others")
    data = np.vstack([spectrum["data"].values for spectrum in spectra])
    has_variance = all("variance" in spectrum for spectrum in spectra)
    variance = np.vstack([spectrum["variance"].values for spectrum in spectra]) if has_variance else None
    spectral = Axis("spectral", first.values, first.attrs.get("units", ""))
    dataset = build_dataset(
        labels[0], data, steps(len(data), {"label": labels}), spectral, DEFAULTS, variance
    )
    shift = max(float(np.abs(spectrum["spectral"].values - first.values).max()) for spectrum in spectra)
    if shift > 0.1 * np.median(np.diff(first.values)):
        message = f"The spectra's wavelengths differ by up to {shift:.2g} nm. Those of the first are used."
        add_notice(dataset, "wavelengths_differ", message)
    # One warning of each kind says enough.
    notices = {notice.code: notice for spectrum in reversed(spectra) for notice in notices_of(spectrum)}
    return with_notices(dataset, notices.values())


def join_spectra(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
    """One series from files that hold a spectrum each, in the order given."""
    if not datasets:
        raise InputError("There are no spectra to join.")
    sources = [str(dataset.attrs.get("source", number)) for number, dataset in enumerate(datasets, 1)]
    for source, dataset in zip(sources, datasets, strict=True):
        if not is_spectrum(dataset):
            raise InputError(f"{source}: this is not a single spectrum, so it cannot be joined with others.")
        if not same_wavelengths(datasets[0], dataset):
            raise InputError(
                f"{source}: its wavelengths are not those of {sources[0]}, so they form no series."
            )
    joined = stack_spectra(datasets, sources)
    joined.attrs |= {
        "source": f"{sources[0]} to {sources[-1]}",
        "format": datasets[0].attrs.get("format", "table"),
    }
    listed = ", ".join(sources if len(sources) <= 12 else [*sources[:11], "...", sources[-1]])
    add_notice(joined, "no_time_axis", f"The files give no times, so they are steps in this order: {listed}.")
    if in_numbered_order(sources) not in (sources, sources[::-1]):
        add_notice(
            joined, "file_order", "The files were not given in the order of the numbers in their names."
        )
    return joined


def in_numbered_order(files: Sequence[str]) -> list[str]:
    """Names sorted by the numbers in them: 2 before 10, 0.25 before 0.5, but 2.9 before 2.10."""

    def key(file: str, number: str) -> list[tuple[str, float]]:
        pieces = [*re.split(number, str(PurePosixPath(file).with_suffix("")).casefold()), "-1"]
        return [(text, float(value)) for text, value in zip(pieces[::2], pieces[1::2], strict=True)]

    as_decimals = [key(file, r"([0-9]+(?:\.[0-9]+)?)") for file in files]
    # If 2.1 and 2.10 both occur, what follows the point is a count.
    if len({tuple(found) for found in as_decimals}) < len(files):
        return sorted(files, key=lambda file: key(file, r"([0-9]+)"))
    return [file for _, file in sorted(zip(as_decimals, files, strict=True))]
