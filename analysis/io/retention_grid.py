"""Chromatograms on one retention grid."""

from collections.abc import Sequence

import numpy as np

from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice

MIN_POINTS = 5


def common_grid(axes: Sequence[Floats], names: Sequence[str]) -> Noted[Floats]:
    """The coarsest of the ascending axes, over the stretch that all of them cover."""
    if all(_same(axes[0], axis) for axis in axes):
        return Noted(axes[0], [])
    firsts = [axis[0] for axis in axes]
    lasts = [axis[-1] for axis in axes]
    start, end = np.median(firsts), np.median(lasts)
    low, high = max(firsts), min(lasts)
    # Messages name the axis that falls furthest short of the usual range; of several such, the last.
    shortfalls = [max(axis[0] - start, end - axis[-1]) for axis in axes]
    worst = max(reversed(range(len(axes))), key=lambda place: shortfalls[place])
    steps = [float(np.ptp(axis)) / max(len(axis) - 1, 1) for axis in axes]
    coarsest = axes[int(np.argmax(steps))]
    grid = coarsest[(coarsest >= low) & (coarsest <= high)]
    if len(grid) < MIN_POINTS or high - low < (end - start) / 2:
        other = worst - 1 if worst else 1
        spans = [f"{axes[n][0]:.5g} to {axes[n][-1]:.5g}" for n in (worst, other)]
        raise InputError(
            f"{names[worst]}: its retention times ({spans[0]}) have too little in common with those of "
            f"{names[other]} ({spans[1]}). Check their unit, or leave it out."
        )
    moved = [name for name, axis in zip(names, axes, strict=True) if not _same(axis, coarsest)]
    cut = f" {names[worst]} is the shortest." if high - low < 0.95 * (end - start) else ""
    message = (
        f"The retention times differ ({', '.join(moved[:3])}{' and others' if moved[3:] else ''}). All "
        f"were interpolated to {len(grid)} points from {grid[0]:.5g} to {grid[-1]:.5g}.{cut}"
    )
    return Noted(np.asarray(grid), [Notice("retention_regridded", message)])


def on_grid(data: Floats, axis: Floats, grid: Floats) -> Floats:
    """`data` is (..., retention, channel). A spline keeps the peaks' heights, and the noise nearly white."""
    from scipy.interpolate import CubicSpline

    if _same(axis, grid):
        return data
    place = np.interp(grid, axis, np.arange(len(axis)))
    below, above = np.floor(place).astype(np.intp), np.ceil(place).astype(np.intp)
    share = (place - below)[:, None]
    moved = data[..., below, :] * (1 - share) + data[..., above, :] * share
    # A spline would spread a gap, and would take noise that is clipped at zero below zero.
    flat = data.reshape(-1, data.shape[-1])
    smooth = np.isfinite(flat).all(axis=0) & (np.mean(flat == 0, axis=0) < 0.05)
    if smooth.any() and share.any():
        moved[..., smooth] = CubicSpline(axis, data[..., smooth], axis=-2)(grid)
    return np.asarray(moved)


def check_channels(name: str, spectral: Floats, first_name: str, first: Floats) -> None:
    """Spectra are shared by all injections, so their channels must be the same, but for rounding."""
    step = float(np.median(np.abs(np.diff(first)))) if len(first) > 1 else 1.0
    if len(spectral) != len(first) or np.abs(spectral - first).max() > step / 10:
        axes = [f"{len(axis)} from {axis[0]:.5g} to {axis[-1]:.5g}" for axis in (spectral, first)]
        raise InputError(
            f"{name}: its spectral channels ({axes[0]}) are not those of {first_name} ({axes[1]})."
        )


def _same(one: Floats, other: Floats) -> bool:
    return len(one) == len(other) and bool(np.abs(one - other).max() <= 1e-3 * np.ptp(one) / len(one))
