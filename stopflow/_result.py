"""The Result of an analysis."""

from copy import deepcopy
from typing import Any

from stopflow._parts import require_parts
from stopflow._printing import result_lines


class Result(dict[str, Any]):
    """The JSON document described in docs/results.md. Printed, it gives the answer in plain words."""

    def to_dict(self) -> dict[str, Any]:
        """A copy made of plain lists, numbers and text, with no NaN."""
        return deepcopy(dict(self))

    def __repr__(self) -> str:
        try:
            return "\n".join(result_lines(self))
        except Exception as error:
            # It is a dict, so its owner may have put anything in it.
            return f"This Result cannot be put in words: {error!r}."

    def _repr_html_(self) -> str | None:
        """For a notebook, which falls back on the plain words when given None."""
        try:
            require_parts("analysis")
            from analysis.report.document import notebook_html
            from analysis.schema.result.stored import load_result

            return notebook_html(load_result(self))
        except (ImportError, ValueError, LookupError):
            return None
