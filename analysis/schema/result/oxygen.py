"""The `oxygen` part of a Result: a binding curve and its measures."""

from typing import Any

Oxygen = dict[str, Any]
