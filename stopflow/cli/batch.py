"""`stopflow analyze` over many files, each on its own."""

from pathlib import Path

import typer

from analysis.io.options import ReadOptions
from analysis.report.answer import GRADE_NAMES, LEVEL_NAMES, NOT_TO_BE_QUOTED
from analysis.report.answer_text import table
from analysis.report.notation import PLAIN, counted
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe
from analysis.service.batch import FileSummary, analyse_each, summary_table
from analysis.service.executors import open_executor
from runstore.raw import StoreError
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
    outcomes, summaries = [], []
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
            summaries.append(FileSummary.of(outcome))
            if as_json:
                outcomes.append(outcome)
            update(f"Analysed {outcome['file']}", len(summaries) / len(files))
    if out is not None:
        result_folder(out, files).publish({SUMMARY: summary_table(summaries)})
    if as_json:
        show_json({"items": outcomes})
    else:
        show(
            table([["File", "Verdict", "Absorbers", "Model", "Constants", "Warnings"], *map(_row, summaries)])
        )
    errors = [summary.error for summary in summaries if summary.error]
    for message in errors:
        complain(message)
    if errors:
        raise typer.Exit(2)


def _row(summary: FileSummary) -> list[str]:
    if summary.grade is None:
        return [summary.file, "Not analysed", "", "", "", ""]
    model, constants = "", ""
    if summary.grade == "sound":
        model, constants = summary.model or "", _constants(summary)
    elif summary.model is not None:
        constants = NOT_TO_BE_QUOTED.lower()
    return [summary.file, GRADE_NAMES[summary.grade], str(summary.m), model, constants, _warnings(summary)]


def _constants(summary: FileSummary) -> str:
    texts = []
    for name, estimate in summary.parameters.items():
        value, _ = PLAIN.estimate(estimate)
        texts.append(f"{name} = {value} {estimate.unit}".rstrip())
    return ", ".join(texts)


def _warnings(summary: FileSummary) -> str:
    """Notes are only counted."""
    groups = []
    for level in ("serious", "caution"):
        if codes := summary.codes(level):
            groups.append(f"{level}: {', '.join(codes)}")
    if notes := summary.codes("note"):
        groups.append(counted(len(notes), LEVEL_NAMES["note"]))
    return "; ".join(groups)
