"""From files, uploads and stored runs to the Datasets that an analysis takes."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from analysis.instruments.runs import RUN_FORMAT
from analysis.instruments.scanner.grouping import DEFAULT_GROUPING, Grouping
from analysis.io.options import DEFAULTS, ReadOptions
from analysis.io.parts import parts_to_analyse
from analysis.io.reading import read_all, read_bytes, read_stored_run
from analysis.io.registry import File
from analysis.io.series import is_spectrum, join_spectra
from analysis.schema.dataset import with_notices
from analysis.schema.notices import Notice
from runstore.raw import RawRun

Source = xr.Dataset | Path | File | RawRun


def datasets_from(sources: Sequence[Source], options: ReadOptions, grouping: Grouping) -> list[xr.Dataset]:
    """Those of all the sources. Single spectra are joined into one series."""
    datasets = [dataset for source in sources for dataset in datasets_of(source, options, grouping)]
    if len(datasets) > 1 and all("data" in dataset and is_spectrum(dataset) for dataset in datasets):
        return [join_spectra(datasets)]
    return datasets


def datasets_of(
    source: Source, options: ReadOptions = DEFAULTS, grouping: Grouping = DEFAULT_GROUPING
) -> list[xr.Dataset]:
    """The parts of one source that are to be analysed.

    Only Stopflow's own runs hold every scan, so only they can be grouped. Other data is taken as it is,
    with a warning if a grouping was asked for.
    """
    if isinstance(source, xr.Dataset):
        return [_not_regrouped(source, grouping)]
    if isinstance(source, RawRun):
        datasets = read_stored_run(source, grouping)
    elif isinstance(source, File):
        datasets = parts_to_analyse(partial(read_bytes, source.raw, source.name, grouping=grouping), options)
    else:
        datasets = parts_to_analyse(partial(read_all, source, grouping=grouping), options)
    return [
        dataset if dataset.attrs["format"] == RUN_FORMAT else _not_regrouped(dataset, grouping)
        for dataset in datasets
    ]


def datasets_of_run(run: RawRun, grouping: Grouping = DEFAULT_GROUPING) -> list[xr.Dataset]:
    """A stored run takes no options: an import has its own."""
    return datasets_of(run, DEFAULTS, grouping)


def _not_regrouped(dataset: xr.Dataset, grouping: Grouping) -> xr.Dataset:
    if grouping == DEFAULT_GROUPING:
        return dataset
    message = (
        f"The grouping was not applied to {dataset.attrs.get('source', 'the data')}. It needs every scan, "
        "which only Stopflow's own run files hold."
    )
    return with_notices(dataset.copy(), [Notice("grouping_ignored", message)])
