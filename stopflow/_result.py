"""The Result of an analysis."""

from copy import deepcopy
from typing import Any

from stopflow._parts import HiddenPartError, require_parts
from stopflow._wording import summary_lines


class Result(dict[str, Any]):
    """The JSON document described in docs/results.md. Printed, it gives the answer in plain words."""

    def to_dict(self) -> dict[str, Any]:
        """A copy made of plain lists, numbers and text, with no NaN."""
        return deepcopy(dict(self))

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self))

    def _repr_html_(self) -> str | None:
        """For a notebook, which falls back on the plain words when given None."""
        try:
            require_parts("analysis")
        except HiddenPartError:
            return None
        from analysis.report.document import notebook_html

        return notebook_html(self)
