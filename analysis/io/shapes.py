"""What a run of numbers looks like, for files that do not say what their axes are."""

import numpy as np

from analysis.schema.dataset import Floats

# The reach of ultraviolet, visible and near-infrared spectrometers.
SHORTEST_NM = 150.0
LONGEST_NM = 3300.0


def in_optical_range(values: Floats) -> bool:
    return bool(values.size and np.all((values >= SHORTEST_NM) & (values <= LONGEST_NM)))


def is_ordered(values: Floats, share: float = 1.0) -> bool:
    """Whether at least this share of the steps go the same way."""
    rising = np.sum(values[1:] > values[:-1])
    falling = np.sum(values[1:] < values[:-1])
    return bool(np.all(np.isfinite(values)) and max(rising, falling) >= share * (values.size - 1))


def like_wavelengths(values: Floats) -> bool:
    # A rapid-scanning instrument's scale doubles back at its ends.
    return in_optical_range(values) and is_ordered(values, 0.9)


def is_counting(values: Floats) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(values.size and values[0] in (0, 1) and np.all(values == values[0] + np.arange(values.size)))


def counts_from_one(values: Floats) -> bool:
    return is_counting(values) and bool(values[0] == 1)


def heads_with_wavelengths(first: Floats, below: Floats) -> bool:
    """Whether a row of numbers is the wavelengths of the rows below it, and not one of them."""
    if not like_wavelengths(first) or not below.size:
        return False
    # Counts or millivolts can lie in the optical range too, but then so do the rows below.
    second = below[0]
    is_long = first.size >= 8
    tolerance = 0.1 if is_long else 0.5
    is_near = np.abs(second / first - 1) < tolerance
    return bool(np.mean(is_near) < 0.5 or (is_long and not is_ordered(second, 0.75)))


def is_placeholder_corner(column: Floats) -> bool:
    """Whether the first number in a column only fills the corner above a list of wavelengths."""
    rest = column[1:]
    if rest.size < 2 or not like_wavelengths(rest) or not column[0] < SHORTEST_NM:
        return False
    largest_step = np.abs(np.diff(rest)).max()
    return bool(rest.min() - column[0] > 1.5 * largest_step)
