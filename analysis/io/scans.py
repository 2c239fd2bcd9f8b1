"""Scans that stand in one file, each with its own wavelengths: their series, baselines and logged times."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from analysis.io import clocks
from analysis.io.build import as_parts
from analysis.io.options import ReadOptions
from analysis.io.rows import Sheet
from analysis.io.series import on_times, same_wavelengths, stack_spectra, timed_by_labels, timed_by_stamps
from analysis.schema.dataset import add_notice

_BASELINE = re.compile(r"(?:baseline|dark|reference)(?![a-z])(?!.*(?:corr|sub))", re.IGNORECASE)
_COLLECTED = "Collection Time:"


def series_of_scans(
    name: str, scans: Sequence[tuple[str, xr.Dataset]], options: ReadOptions
) -> list[xr.Dataset]:
    """One series for each range of wavelengths and each quantity, the longest first. Baselines come last."""
    baselines = [scan for scan in scans if _BASELINE.match(scan[0])]
    if len(baselines) == len(scans):
        baselines = []
    series: list[list[tuple[str, xr.Dataset]]] = []
    for title, scan in scans:
        if baselines and _BASELINE.match(title):
            continue
        home = next((group for group in series if _are_alike(group[0][1], scan)), None)
        if home is None:
            series.append([(title, scan)])
        else:
            home.append((title, scan))
    groups = []
    for group in sorted(series, key=len, reverse=True):
        titles = [title for title, _ in group]
        dataset = timed_by_labels(stack_spectra([scan for _, scan in group], titles), name, options)
        if baselines:
            listed = ", ".join(repr(title) for title, _ in baselines[:6])
            add_notice(dataset, "baseline_scan", f"{name}: left out of the series as baselines: {listed}.")
        groups.append((titles[0], [dataset]))
    if len(groups) == 1 and baselines:
        groups = [("samples", groups[0][1])]
    groups += [(title, [scan.assign_attrs(role="baseline")]) for title, scan in baselines]
    return as_parts(groups, "range")


def _are_alike(first: xr.Dataset, other: xr.Dataset) -> bool:
    return first.attrs.get("quantity") == other.attrs.get("quantity") and same_wavelengths(first, other)


def logged_times(dataset: xr.Dataset, sheet: Sheet, options: ReadOptions) -> xr.Dataset:
    """A series of scans on the times in a Cary's log, which has an entry under the name of each scan."""
    if "label" not in dataset.coords or dataset.sizes.get("step", 0) < 2:
        return dataset
    entries: dict[str, list[tuple[str, float]]] = {}
    latest: list[tuple[str, float]] = []
    for above, row in zip(sheet.rows, sheet.rows[1:], strict=False):
        if row.label.startswith(_COLLECTED):
            latest = entries.setdefault(above.cell(0), [])
            latest.append((" ".join(row.cells()).removeprefix(_COLLECTED), np.nan))
        elif latest and row.label == "[Time]":
            latest[-1] = (latest[-1][0], row.number(1))
    labels = [str(label) for label in dataset["label"].values]
    if any(len(entries.get(label, ())) != labels.count(label) for label in set(labels)):
        return dataset
    stamps, minutes = zip(*(entries[label].pop(0) for label in labels), strict=True)
    collected = clocks.times_in(stamps, sheet.name)
    elapsed_s = 60 * np.array(minutes)
    if collected is None:
        return dataset
    # The log does not give the unit of its stopwatch, so that counts only if the clock agrees with minutes.
    if np.allclose(elapsed_s - elapsed_s.min(), collected.seconds, rtol=0.02, atol=2):
        return on_times(dataset, elapsed_s, "s", sheet.name, ReadOptions())
    return timed_by_stamps(dataset, collected, sheet.name, options)
