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
) -> xr.Dataset:
    """Read a measurement as a Dataset with `data(time, spectral)`. The format is told from the content.

    The options settle what a file leaves open: the unit of its times, whether it has "time-rows" or
    "time-columns", which of several cuvettes, repeats or sheets is meant, and whether its decimal mark
    is a "point" or a "comma". A file that cannot be read raises ValueError with the line and the cause.
    """
    return reading.read(Path(path), ReadOptions(time_unit, orientation, part, decimal))


def read_all(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    orientation: str | None = None,
    decimal: str | None = None,
) -> list[xr.Dataset]:
    """As `read`, for every cuvette, repeat, detector channel or sheet of the file."""
    return reading.read_all(Path(path), ReadOptions(time_unit, orientation, None, decimal))


def analyze(
    data: Source | Sequence[Source], recipe: RecipeSource = None, *, executor: Executor | None = None
) -> Result:
    """Find the absorbers, their spectra and profiles, the mechanism and its constants.

    Args:
        data: A Dataset or a path, or a list of them to analyse together.
        recipe: How to analyse: a dict, or the path of a TOML file. Times are in seconds, wavelengths in
            nanometres, temperatures in degrees Celsius, and concentrations in its `concentration_unit`.
        executor: A process pool or a Dask client's executor, to share out the bootstrap. The numbers are the same.

    Returns:
        The Result. Read its `verdict` first.

    Raises:
        ValueError: If the input is at fault. The message names the cause.

    Example:
        >>> import numpy as np
        >>> time = np.linspace(0.01, 2, 200)
        >>> trace = xr.DataArray(np.exp(-3 * time).round(3), {"time": time})
        >>> result = analyze(trace)
        >>> result["verdict"]["grade"], round(result["fit"]["parameters"]["k1"]["value"], 2)
        ('sound', 3.0)
    """
    datasets, checked = load(data, recipe)
    context = Context(map=executor.map) if executor else Context()
    return Result(run_analysis(datasets, checked, context).to_document())
