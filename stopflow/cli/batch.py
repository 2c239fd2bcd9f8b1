"""`stopflow analyze` over many files, each on its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from analysis.io.options import ReadOptions
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe
from analysis.service.batch import analyse_each, summary_table
from analysis.service.executors import open_executor
from stopflow._wording import rounded, table
from stopflow.cli.console import complain, prepare_folder, progress, show, show_json, write_result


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
    prepare_folder(out)
    outcomes = []
    with open_executor(cluster, len(files)) as executor, progress() as update:
        update("Starting the workers")
        for outcome in analyse_each(files, recipe, options, executor):
            if out is not None and outcome["result"] is not None:
                folder = out / f"{outcome['file']}.result"
                prepare_folder(folder)
                write_result(folder, outcome["result"])
            outcomes.append(outcome if as_json else _brief(outcome))
            update(f"Analysed {outcome['file']}", len(outcomes) / len(files))
    if out is not None:
        (out / "summary.csv").write_bytes(summary_table(outcomes))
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
