"""Telling Stopflow's files by their content, in a folder that was written or copied without a ledger."""

import csv
import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from analysis.report.tables import result_tables
from analysis.schema.result.stored import load_result
from analysis.service.batch import FileSummary, summary_table
from runstore.raw import StoreError
from runstore.runfile import read_run

RESULT, REPORT, SUMMARY, DEMO_RUN = "result.json", "report.html", "summary.csv", "run.nc"
DEMO_PREFIX = "demo: "


def folder_for(out: Path, file_name: str) -> Path:
    """Where the result of one of many files goes."""
    return out / f"{file_name}.result"


def looks_like_result(path: Path) -> bool:
    """Whether it is what the result.json beside it gives, or a batch's summary, or a demo's run."""
    tests: dict[str, Callable[[Path], bool]] = {
        RESULT: lambda path: bool(_result_in(path.parent)),
        REPORT: _is_report,
        SUMMARY: _is_summary,
        DEMO_RUN: _is_demo_run,
    }
    try:
        return tests.get(path.name, _is_table)(path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error, StoreError):
        # It may be any file at all.
        return False


def looks_like_export(path: Path, content: bytes) -> bool:
    """Whether it holds nothing that `content` does not: it is the same export, or an empty placeholder."""
    present = path.read_bytes()
    if present in (b"", content):
        return True
    try:
        return _workbook_parts(present) == _workbook_parts(content)
    except zipfile.BadZipFile:
        return False


def _result_in(folder: Path) -> dict[str, Any]:
    text = (folder / RESULT).read_text(encoding="utf-8")
    result: dict[str, Any] = json.loads(text)
    if "stopflow" not in result["versions"] or json.dumps(result) != text:
        raise ValueError("not as Stopflow writes it")
    return result


def _is_report(path: Path) -> bool:
    page = path.read_bytes()
    return bool(_result_in(path.parent)) and b">Stopflow report<" in page and page.endswith(b"</html>\n")


def _is_table(path: Path) -> bool:
    tables = result_tables(load_result(_result_in(path.parent)))
    return _agrees(path.read_bytes(), tables[path.name])


def _is_summary(path: Path) -> bool:
    table = path.read_bytes()
    errors = {row["file"]: row["error"] for row in csv.DictReader(_text(table))}
    outcomes = [
        {"file": name, "error": error, "result": None if error else _result_in(folder_for(path.parent, name))}
        for name, error in errors.items()
    ]
    summaries = [FileSummary.of(outcome) for outcome in outcomes]
    return bool(summaries) and _agrees(table, summary_table(summaries))


def _is_demo_run(path: Path) -> bool:
    header = read_run(path, path.name, arrays=False).header
    return bool(header["simulated"] and header["name"].startswith(DEMO_PREFIX))


def _agrees(present: bytes, expected: bytes) -> bool:
    """Column by column, as a table may have gained columns since it was written."""
    columns = _columns(present)
    return bool(columns) and columns <= _columns(expected)


def _columns(table: bytes) -> set[tuple[str, ...]]:
    """Each heading with its cells in sorted order, as releases differ in the order of the warnings."""
    columns = zip(*csv.reader(_text(table)), strict=True)
    return {(heading, *sorted(cells)) for heading, *cells in columns}


def _text(table: bytes) -> io.StringIO:
    return io.StringIO(table.decode("utf-8-sig"), newline="")


def _workbook_parts(content: bytes) -> dict[str, int]:
    """The checksum of each part, but for the one that holds the time of writing."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        return {part.filename: part.CRC for part in book.infolist() if part.filename != "docProps/core.xml"}
