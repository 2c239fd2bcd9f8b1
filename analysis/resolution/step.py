"""The "resolution" part of a Result."""

from typing import Any

from analysis.study import Study


def resolve(study: Study) -> dict[str, Any] | None:
    return None
