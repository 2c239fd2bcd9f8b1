"""Stopflow's parts are top-level packages, which a user's own file of the same name can hide."""

from importlib.util import find_spec
from pathlib import Path

_PARTS = ("analysis", "api", "daq", "drivers", "runstore", "simulators")


class HiddenPartError(ImportError):
    """Something of the user's has the name of one of the parts."""


def require_parts(*names: str) -> None:
    """Say in plain words what is wrong, before an import fails in a way that does not."""
    home = Path(__file__).resolve().parent.parent
    for name in names or _PARTS:
        try:
            spec = find_spec(name)
        except ValueError:
            spec = None
        origin = Path(spec.origin).resolve() if spec and spec.origin else None
        if origin != home / name / "__init__.py":
            culprit = origin.parent if origin and origin.name == "__init__.py" else origin
            raise HiddenPartError(
                f"{culprit or f'A folder or module named {name!r}'} hides the part of Stopflow that is also "
                f"named {name!r}. Rename it, or run Python from another folder. stopflow.Client works regardless."
            )
