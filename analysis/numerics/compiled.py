"""Compiling with numba on first use, as importing it takes longer than most analyses do."""

import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


class Compiled(Generic[_Arguments, _Value]):
    """A function, and the plain functions that it calls. The machine code is kept on disk for the next process."""

    def __init__(self, function: Callable[_Arguments, _Value], *helpers: Callable[..., Any]) -> None:
        # Reading numba's cache imports the module by the name that it had when it was compiled. Beside a user's own
        # analysis.py it has another name, so each name needs its own cache. The files are named by `__qualname__`.
        package = function.__module__.partition(".")[0]
        function.__qualname__ = f"{package}.{function.__qualname__}"
        self._function, self._helpers = function, helpers
        self._compiled: Callable[_Arguments, _Value] | None = None
        self._lock = threading.Lock()

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        with self._lock:
            if self._compiled is None:
                from numba import njit
                from numba.extending import register_jitable

                for helper in self._helpers:
                    register_jitable(error_model="numpy")(helper)
                self._compiled = njit(cache=True, error_model="numpy", nogil=True)(self._function)
        return self._compiled(*args, **kwargs)
