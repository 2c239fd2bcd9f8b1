"""Reading and analysing, with no server."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

import xarray as xr

from analysis.io import reading
from analysis.io.conditions import ConditionSources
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
        part: Which column, well, cuvette, repeat, detector channel or sheet is meant, by name or by number from 1.
        decimal: Whether the decimal mark is a "point" or a "comma".
        format: One of `stopflow.io.formats()`. By default it is told from the content.

    Raises:
        ValueError: If the file cannot be read. The message gives the line and the cause.

    Example:
        >>> _ = Path("run1.csv").write_text("time,450,500\\n10,0.52,0.11\\n20,0.31,0.24\\n30,0.19,0.33\\n")
        >>> shot = read("run1.csv", time_unit="ms")
        >>> shot["time"].values
        array([0.01, 0.02, 0.03])
        >>> shot["data"].sel(spectral=450, method="nearest").values
        array([0.52, 0.31, 0.19])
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
    """As `read`, for every cuvette, repeat, detector channel or sheet of the file.

    Args:
        path: A file, or a folder or zip of files. The options settle what it leaves open.
        time_unit: The unit of times that the file does not name: "ms", "s", "min" and so on.
        orientation: "time-rows" if each row is one time, "time-columns" if each row is one wavelength.
        decimal: Whether the decimal mark is a "point" or a "comma".
        format: One of `stopflow.io.formats()`. By default it is told from the content.

    Returns:
        A Dataset for each part, in the file's order.

    Raises:
        ValueError: If the file cannot be read. The message gives the line and the cause.

    Example:
        >>> from openpyxl import Workbook
        >>> book = Workbook()
        >>> for sheet, last in ((book.active, 0.19), (book.create_sheet(), 0.21)):
        ...     for row in (["time (s)", 450], [1, 0.52], [2, 0.31], [3, last]):
        ...         sheet.append(row)
        >>> book.save("repeats.xlsx")
        >>> [shot["data"].values[-1].item() for shot in read_all("repeats.xlsx")]
        [0.19, 0.21]
    """
    return reading.read_all(Path(path), ReadOptions(time_unit, orientation, None, decimal, format))


def analyze(
    data: Source | Sequence[Source],
    recipe: RecipeSource = None,
    *,
    executor: Executor | None = None,
    conditions: str | os.PathLike[str] | None = None,
    name_pattern: str | None = None,
) -> Result:
    """Find the absorbers, their spectra and profiles, the mechanism and its constants.

    Args:
        data: A Dataset or a path, or a list of them to analyse together. Each of the like traces of a file or
            a folder is an experiment.
        recipe: How to analyse: a dict, or the path of a TOML file. Times are in seconds, wavelengths in
            nanometres, temperatures in degrees Celsius, and concentrations in its `concentration_unit`.
        executor: A process pool or a Dask client's executor, to share out the bootstrap. The numbers are the same.
        conditions: A table with a column `file` or `trace`, and columns such as `L (uM)` or `Temperature (C)`.
        name_pattern: Where the conditions stand in the names of the files, such as "{L}uM".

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
    sources = ConditionSources(None if conditions is None else Path(conditions), name_pattern)
    datasets, checked = load(data, recipe, conditions=sources)
    context = Context(map=executor.map) if executor else Context()
    return Result(run_analysis(datasets, checked, context).to_document())
