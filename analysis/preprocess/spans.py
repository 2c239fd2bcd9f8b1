"""Stretches of an axis, as indices and in words."""

import numpy as np

from analysis.schema.dataset import UNKNOWN_UNIT, Floats, Indices, Mask

_SPANS_SHOWN = 6


def runs_of(chosen: Mask) -> Indices:
    """The first place and the stop of each unbroken run."""
    return np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]]))).reshape(-1, 2)


def spans(values: Floats, chosen: Mask, unit: str) -> str:
    """Such as "190 to 215, 656 nm"."""
    edges = runs_of(chosen)
    parts = []
    for first, stop in edges[:_SPANS_SHOWN]:
        last = stop - 1
        parts.append(
            f"{values[first]:.5g}" if last == first else f"{values[first]:.5g} to {values[last]:.5g}"
        )
    text = ", ".join(parts)
    if len(edges) > _SPANS_SHOWN:
        text += " and others"
    return text if unit in ("", UNKNOWN_UNIT) else f"{text} {unit}"
