"""Many files, each analysed on its own, on whatever executor is handed in."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from pathlib import Path
from typing import Any

from analysis.io.options import ReadOptions
from analysis.io.reading import data_files_in, read_all
from analysis.io.series import is_spectrum
from analysis.io.text import read_raw
from analysis.io.writing import csv_bytes
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe
from analysis.service.job import analyse_file

# Files that are read and sent ahead of the results, which bounds the memory that a large folder takes.
IN_FLIGHT = 64


def files_to_analyse_apart(folder: Path, options: ReadOptions) -> list[Path] | None:
    """None for a folder that is one measurement, with a file for each spectrum."""
    files = data_files_in(folder)
    if not files:
        raise InputError(f"{folder}: there are no files of data in it.")
    for file in files:
        try:
            return None if is_spectrum(read_all(file, options)[0]) else files
        except InputError:
            continue
    return files


def analyse_each(
    files: Sequence[Path], recipe: Recipe, options: ReadOptions, executor: Executor
) -> Iterator[dict[str, Any]]:
    """For each file in order, its `result` or its `error`. One bad file does not stop the others."""
    settings = recipe.model_dump(mode="json", exclude_unset=True)
    waiting: deque[tuple[Path, Future[dict[str, Any]]]] = deque()
    for file in files:
        try:
            future = executor.submit(analyse_file, read_raw(file), file.name, options, settings)
        except (InputError, BrokenExecutor) as error:
            future = Future()
            future.set_exception(error)
        waiting.append((file, future))
        if len(waiting) >= IN_FLIGHT:
            yield _outcome(*waiting.popleft())
    yield from (_outcome(*each) for each in waiting)


def _outcome(file: Path, future: "Future[dict[str, Any]]") -> dict[str, Any]:
    try:
        return {"file": file.name, "result": future.result(), "error": None}
    except Exception as error:
        cause = (
            str(error) if isinstance(error, InputError) else f"{file.name}: the analysis failed: {error!r}"
        )
        return {"file": file.name, "result": None, "error": cause}


def summary_table(outcomes: Sequence[dict[str, Any]]) -> bytes:
    """A row for each constant of each file."""
    keys = ("value", "low", "high", "unit", "determined")
    rows: list[list[object]] = [["file", "m", "s", "model", "name", *keys, "warnings", "error"]]
    for outcome in outcomes:
        result = outcome["result"] or {}
        rank, fit = result.get("rank", {}), result.get("fit") or {}
        about = [outcome["file"], rank.get("m"), rank.get("s"), fit.get("model")]
        warnings = " ".join(warning["code"] for warning in result.get("warnings", []))
        for name, parameter in (fit.get("parameters") or {"": {}}).items():
            rows.append([*about, name, *(parameter.get(key) for key in keys), warnings, outcome["error"]])
    return csv_bytes(rows)
