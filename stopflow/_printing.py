"""Printing. The words are those of `analysis.report`, which is loaded only when there is a Result to print.

Only the standard library is imported here, so that `--help` and the Client start at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from stopflow._parts import HiddenPartError, require_parts


def result_lines(document: Mapping[str, Any]) -> list[str]:
    """A Result of any kind and any release, in words. One that cannot be read says why."""
    try:
        require_parts("analysis")
    except HiddenPartError as error:
        return [f"This Result cannot be put in words. {error}"]
    from analysis.report.answer_text import answer_lines, wrapped
    from analysis.schema.errors import InputError
    from analysis.schema.result.stored import load_result

    try:
        return answer_lines(load_result(document))
    except InputError as error:
        return wrapped(f"This Result cannot be put in words: {error}.", "")


def warning_lines(warnings: Iterable[Mapping[str, str]]) -> list[str]:
    """The warnings of a document that is no Result, such as a plan."""
    from analysis.report import answer_text
    from analysis.schema.notices import Notice
    from analysis.schema.result.verdict import as_warnings

    notices = [Notice(warning["code"], warning["message"]) for warning in warnings]
    return answer_text.warning_lines(as_warnings(notices))


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """For the commands that must work without the analysis package, such as `runs`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
