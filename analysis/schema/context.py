"""How an analysis is being run, as against what it is asked."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Context:
    progress: Callable[[str], None] = lambda text: None
    # Like the built-in map. An executor's spreads bootstrap samples over processes.
    map: Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]] = map
    deadline: float = math.inf  # on time.monotonic

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    def limited_to(self, seconds: float) -> "Context":
        return replace(self, deadline=time.monotonic() + seconds)

    def with_at_least(self, seconds: float) -> "Context":
        return replace(self, deadline=max(self.deadline, time.monotonic() + seconds))
