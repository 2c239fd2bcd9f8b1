"""Stopflow's parts are top-level packages, which a user's own file of the same name can hide.

When that is so, the parts are loaded as `stopflow._parts.analysis` and so on, and Stopflow's own modules get
an `__import__` that leads there. The plain names stay the user's. Pickles carry the long names, so a worker
process finds the parts too. When nothing is hidden, imports are left alone.
"""

import builtins
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

PARTS = ("analysis", "api", "daq", "drivers", "runstore", "simulators")
_HOME = Path(__file__).resolve().parent.parent
_PREFIX = f"{__name__}."
# This makes the module a package, with the parts in it.
__path__ = [str(_HOME)]


class HiddenPartError(ImportError):
    """Something of the user's took the name of one of the parts after Stopflow was imported."""


def module_name(part: str) -> str:
    """The name under which a part is loaded in this process."""
    return _PREFIX + part if _RENAMED else part


def require_parts(*names: str) -> None:
    """Say in plain words what is wrong, before an import fails in a way that does not."""
    for name in names or PARTS:
        if not _RENAMED and _is_hidden(name):
            raise HiddenPartError(
                f"A module of yours named {name!r} has come to hide the part of Stopflow of that name. "
                "Start Python again, and change the folder or sys.path before you import stopflow."
            )


def _is_hidden(part: str) -> bool:
    try:
        spec = find_spec(part)
    except ValueError:
        return True
    return spec is None or spec.origin is None or Path(spec.origin).resolve().parent != _HOME / part


def _import(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    part = name.partition(".")[0]
    if level or part not in PARTS:
        return builtins.__import__(name, globals, locals, fromlist or (), level)
    module = builtins.__import__(_PREFIX + name, globals, locals, fromlist or ())
    return module if fromlist else sys.modules[_PREFIX + part]


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)
        if "njit" in vars(module):
            # Numba's cache on disk names the module as the process that compiled it did.
            sys.modules.setdefault(module.__name__.removeprefix(_PREFIX), module)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        # The long names work in every process, as a worker may get them from a process in another folder.
        if not name.startswith("stopflow." if _RENAMED else _PREFIX):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


_RENAMED = any(map(_is_hidden, PARTS))
sys.meta_path.insert(0, _Finder())
