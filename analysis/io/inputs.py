"""From files and stored runs to the Datasets that an analysis takes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from analysis.instruments.runs import DEFAULT_GROUPING, RUN_FORMAT, dataset_from_run, dataset_from_run_bytes
from analysis.instruments.scanner.grouping import Grouping
from analysis.io.parts import choose_part
from analysis.io.reading import ReadOptions, is_spectrum, join_spectra, read_all, read_bytes
from analysis.io.text import read_raw
from analysis.schema.errors import InputError
from runstore.raw import RawRun

ALL_PARTS = "all"


def parts_to_analyse(parts: list[xr.Dataset], options: ReadOptions) -> list[xr.Dataset]:
    """The part that was asked for; else all of them if they belong together, and the main one if not."""
    together = all(part.attrs.get("part_kind") in ("repeat", "experiment") for part in parts)
    if options.part == ALL_PARTS or (options.part is None and together):
        return parts
    return [choose_part(parts, options)]


def datasets_from(
    sources: Sequence[xr.Dataset | Path], options: ReadOptions, plan: Grouping
) -> list[xr.Dataset]:
    datasets: list[xr.Dataset] = []
    for source in sources:
        if isinstance(source, xr.Dataset):
            found = [source]
        else:
            found = parts_to_analyse(read_all(source, _for_reading(options)), options)
        if plan != DEFAULT_GROUPING:
            if (
                isinstance(source, xr.Dataset)
                or found[0].attrs.get("format") != RUN_FORMAT
                or source.is_dir()
            ):
                raise InputError("grouping needs every scan, so it applies only to Stopflow's own run files")
            found = [dataset_from_run_bytes(read_raw(source), source.name, plan)]
        datasets += found
    if len(datasets) > 1 and all("data" in dataset and is_spectrum(dataset) for dataset in datasets):
        return [join_spectra(datasets)]
    return datasets


def datasets_of_run(run: RawRun, plan: Grouping = DEFAULT_GROUPING) -> list[xr.Dataset]:
    """An import keeps the file as it came, and is read anew each time."""
    if run.header["kind"] != "import":
        return [dataset_from_run(run, plan)]
    if not run.segments or "bytes" not in run.segments[0].arrays:
        raise InputError(f"the file of import {run.header['id']} was not stored whole")
    request = run.header["request"]
    return datasets_of_upload(
        run.segments[0].arrays["bytes"].tobytes(), request["file"], ReadOptions(**request["options"])
    )


def datasets_of_upload(raw: bytes, name: str, options: ReadOptions) -> list[xr.Dataset]:
    return parts_to_analyse(read_bytes(raw, name, _for_reading(options)), options)


def _for_reading(options: ReadOptions) -> ReadOptions:
    return replace(options, part=None) if options.part == ALL_PARTS else options
