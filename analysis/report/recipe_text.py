"""A recipe as the text of a TOML file.

TOML has no null, so a gap in a known spectrum is written `nan`, which is read back as a gap. A list stays on one
line, because a known spectrum may hold thousands of numbers.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def as_toml(recipe: Mapping[str, Any]) -> str:
    """A recipe file that repeats the analysis."""
    tables = {name: value for name, value in recipe.items() if isinstance(value, dict)}
    top_level = {name: value for name, value in recipe.items() if name not in (*tables, "experiments")}
    lines = _assignments(top_level)
    for name, table in tables.items():
        lines += ["", f"[{name}]", *_assignments(table)]
    for conditions in recipe.get("experiments", []):
        lines += ["", "[[experiments]]", *_assignments(conditions)]
    return "\n".join(lines).strip()


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(name)} = {_value(value)}" for name, value in table.items() if value is not None]


def _key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else _value(name)


def _value(value: Any) -> str:
    if value is None:
        return "nan"
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # JSON's strings, numbers and booleans are TOML's too, except that TOML escapes the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
