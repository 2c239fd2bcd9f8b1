"""Reading and analysing, with no server."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

import xarray as xr

from analysis.io import reading
from analysis.io.options import ReadOptions
from analysis.pipeline import run_analysis
from analysis.schema.context import Context
from stopflow._inputs import RecipeSource, Source, load
from stopflow._result import Result


def read(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    orientation: str | None = None,
    part: str | int | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> xr.Dataset:
    """Read a measurement as a Dataset with `data(time, spectral)`, in seconds and nm where the file says.

    Args:
        path: A file, or a folder or zip of files. The options settle what it leaves open.
        time_unit: The unit of times that the file does not name: "ms", "s", "min" and so on.
        orientation: "time-rows" if each row is one time, "time-columns" if each row is one wavelength.
        part: Which cuvette, repeat, detector channel or sheet is meant, by name or by number from 1.
        decimal: Whether the decimal mark is a "point" or a "comma".
        format: One of `stopflow.io.formats()`. By default it is told from the content.

    Raises:
        ValueError: If the file cannot be read. The message gives the line and the cause.

    Example:
        >>> shot = stopflow.read("run1.csv", time_unit="ms")
        >>> trace = shot["data"].sel(spectral=450, method="nearest")
    """
    return reading.read(Path(path), ReadOptions(time_unit, orientation, part, decimal, format))


def read_all(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    orientation: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> list[xr.Dataset]:
    """As `read`, for every cuvette, repeat, detector channel or sheet of the file."""
    return reading.read_all(Path(path), ReadOptions(time_unit, orientation, None, decimal, format))


def analyze(
    data: Source | Sequence[Source], recipe: RecipeSource = None, *, executor: Executor | None = None
) -> Result:
    """Find the absorbers, their spectra and profiles, the mechanism and its constants.

    `data` is a Dataset or a path, or a list of them to analyse together. `recipe` is a dict or the
    path of a TOML file. Bad input raises ValueError with the cause. An `executor`, such as a process
    pool or a Dask client's, shares out the bootstrap, and gives the same numbers.
    """
    datasets, checked = load(data, recipe)
    context = Context(map=executor.map) if executor else Context()
    return Result(run_analysis(datasets, checked, context).to_document())
