"""All that the commands write goes through here. Import it only when there is something to write."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from analysis.report.document import report_html
from analysis.report.tables import TABLE_NAMES, result_tables
from analysis.schema.result.stored import load_result
from runstore.outputs import OutputFolder, Published
from stopflow.cli.console import say
from stopflow.cli.earlier import REPORT, RESULT, looks_like_export, looks_like_result

# Only chromatograms have elution profiles, and no rig records those.
_RIG_TABLES = sorted(TABLE_NAMES - {"elution.csv"})


def result_folder(path: Path, inputs: Sequence[Path] = ()) -> OutputFolder:
    return OutputFolder(path, "result", inputs, looks_like_result)


def prepare_for_analysis(path: Path, inputs: Sequence[Path]) -> None:
    """Refuse before the work what can be foreseen. Which tables there will be is known only after it."""
    result_folder(path, inputs).check([RESULT, REPORT])


def prepare_for_run(path: Path, more: Iterable[str] = ()) -> None:
    """Before the run, so that a file in the way costs no sample."""
    result_folder(path).check([RESULT, REPORT, *_RIG_TABLES, *more])


def write_result(
    path: Path,
    result: Mapping[str, Any],
    inputs: Sequence[Path] = (),
    more: Mapping[str, bytes] | None = None,
) -> None:
    typed = load_result(result)
    files = {RESULT: json.dumps(result, allow_nan=False).encode(), **result_tables(typed), **(more or {})}
    try:
        files[REPORT] = report_html(typed).encode()
    finally:
        # Even if the report cannot be drawn, which must not cost the numbers.
        # An earlier analysis's table would pass for part of this one, so it goes.
        published = result_folder(path, inputs).publish(files, obsolete={REPORT, *TABLE_NAMES})
    say(f"Wrote {', '.join(files)} to {path}")
    tell_of(published)


def write_export(path: Path, content: bytes, inputs: Sequence[Path] = ()) -> None:
    folder = OutputFolder(path.parent, "export", inputs, partial(looks_like_export, content=content))
    tell_of(folder.publish({path.name: content}))


def tell_of(published: Published) -> None:
    for name in published.left:
        say(f"{name} in that folder is not part of this result, and was left as it is.")
    if published.earlier is not None:
        say(f"The files that were there before are kept in {published.earlier}")
