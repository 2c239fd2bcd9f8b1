"""`stopflow analyze` over many files, each on its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from analysis.batch import analyse_each, summary_table
from analysis.errors import InputError
from analysis.executors import open_executor
from analysis.formats.options import ReadOptions
from analysis.recipe import Recipe
from runstore.raw import StoreError
from stopflow._wording import rounded, table
from stopflow.cli.console import complain, progress, show, show_json
from stopflow.cli.earlier import SUMMARY, folder_for
from stopflow.cli.writing import result_folder, tell_of, write_result


def without_results(files: list[Path], out: Path | None) -> list[Path]:
    """Where a folder of measurements also takes the results, those of last time are not measurements."""
    if out is None or not out.is_dir() or not out.samefile(files[0].parent):
        return files
    return [file for file in files if not result_folder(out).is_ours(file.name)]


def analyze_apart(
    files: list[Path],
    recipe: Recipe,
    options: ReadOptions,
    cluster: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    if out is not None and len({file.name.casefold() for file in files}) < len(files):
        raise InputError("two of the files have the same name, and their results would share a folder")
    if out is not None:
        result_folder(out, files).check([SUMMARY])
    outcomes = []
    with open_executor(cluster, len(files)) as executor, progress() as update:
        update("Starting the workers")
        if out is not None:
            # Now, so that however this ends, an old summary never stands beside new results.
            tell_of(result_folder(out, files).publish({}, obsolete=[SUMMARY]))
        for outcome in analyse_each(files, recipe, options, executor):
            if out is not None and outcome["result"] is not None:
                try:
                    write_result(folder_for(out, outcome["file"]), outcome["result"])
                except StoreError as error:
                    outcome["error"] = str(error)
            outcomes.append(outcome if as_json else _brief(outcome))
            update(f"Analysed {outcome['file']}", len(outcomes) / len(files))
    if out is not None:
        result_folder(out, files).publish({SUMMARY: summary_table(outcomes)})
    if as_json:
        show_json({"items": outcomes})
    else:
        show(table([["file", "absorbers", "model", "constants", "warnings"], *map(_row, outcomes)]))
    for outcome in outcomes:
        if outcome["error"]:
            complain(outcome["error"])
    if any(outcome["error"] for outcome in outcomes):
        raise typer.Exit(2)


def _brief(outcome: dict[str, Any]) -> dict[str, Any]:
    """Without the spectra and profiles, which for a thousand files would fill the memory."""
    if (result := outcome["result"]) is None:
        return outcome
    fit = result["fit"] and {key: result["fit"][key] for key in ("model", "parameters")}
    return outcome | {"result": {"rank": result["rank"], "fit": fit, "warnings": result["warnings"]}}


def _row(outcome: Mapping[str, Any]) -> list[str]:
    if (result := outcome["result"]) is None:
        return [outcome["file"], "", "not analysed", "", ""]
    fit = result["fit"] or {"model": "", "parameters": {}}
    constants = ", ".join(
        f"{name} = {rounded(p)[0]} {p['unit']}".strip() for name, p in fit["parameters"].items()
    )
    warnings = ", ".join(warning["code"] for warning in result["warnings"])
    return [outcome["file"], str(result["rank"]["m"]), fit["model"], constants, warnings]
