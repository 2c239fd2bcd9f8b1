"""Files that hold several measurements: which comes first, and which the user chose."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import xarray as xr

from analysis.io import roles
from analysis.io.build import as_parts
from analysis.io.options import ReadOptions
from analysis.io.traces import is_trace, like_parts, split_numbered, without_flat
from analysis.schema.dataset import add_notice, with_notices
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice

ALL_PARTS = "all"
_MOST_LISTED = 20


@dataclass(frozen=True)
class Candidate:
    """A worksheet or a variable, which may hold a measurement or only notes."""

    title: str
    size: int
    read: Callable[[], list[xr.Dataset]]
    rank: int = 0


def read_candidates(candidates: Sequence[Candidate], kind: str, options: ReadOptions) -> list[xr.Dataset]:
    """All that can be read, small tables last. A fault is an error only if nothing else will do."""
    small = max(candidate.size for candidate in candidates) / 10
    ordered = sorted(candidates, key=lambda candidate: (candidate.size < small, -candidate.rank))
    found: list[tuple[Candidate, list[xr.Dataset]]] = []
    errors: list[tuple[Candidate, InputError]] = []
    for candidate in ordered:
        try:
            found.append((candidate, candidate.read()))
        except InputError as error:
            if _same(candidate.title, options.part):
                raise
            errors.append((candidate, error))
    if kind in ("sheet", "table"):
        # A plate's layout or a table of results may well come before the readings.
        found.sort(key=lambda pair: not (_has_named_axis(pair[1][0]) and 10 * pair[0].size >= small))
    faults = [Notice("part_skipped", f"Left out: {error}") for _, error in errors]
    if errors and errors[0][0] is ordered[0]:
        has_stand_in = (
            bool(found) and found[0][0].size >= small and _has_named_axis(found[0][1][0], strictly=False)
        )
        if not (has_stand_in or (found and options.part is not None)):
            raise errors[0][1]
        faults[0] = Notice("first_part_skipped", faults[0].message)
    groups = [(candidate.title, datasets) for candidate, datasets in found]
    datasets = as_parts(groups, kind)
    if len(groups) == 1 and _same(groups[0][0], options.part):
        # So that it can be asked for by name, even if it is the only one.
        for dataset in datasets:
            inner = f", {dataset.attrs['part']}" if len(datasets) > 1 else ""
            dataset.attrs |= {"part": groups[0][0] + inner, "part_kind": dataset.attrs.get("part_kind", kind)}
    return [with_notices(dataset, faults[:_MOST_LISTED]) for dataset in datasets]


def _has_named_axis(dataset: xr.Dataset, *, strictly: bool = True) -> bool:
    """Whether it has wavelengths, or times. Any first column passes for times, but only real ones have a unit."""
    has_times = "time" in dataset.dims and (not strictly or dataset["time"].attrs["units"] == "s")
    return has_times or dataset["spectral"].attrs["units"] == "nm"


def is_named_blank(dataset: xr.Dataset) -> bool:
    name = str(dataset.attrs.get("part") or dataset.attrs.get("column") or "")
    file = str(dataset.attrs.get("file", ""))
    pieces = [PurePosixPath(piece).stem if piece == file else piece for piece in name.split(", ")]
    return is_trace(dataset) and any(map(roles.is_blank, pieces))


def parts_to_analyse(
    read: Callable[[ReadOptions], list[xr.Dataset]], options: ReadOptions
) -> list[xr.Dataset]:
    """The part that was asked for. Else the main one, and with it the traces or repeats that are like it."""
    if options.part == ALL_PARTS:
        return read(replace(options, part=None))
    parts = read(options)
    if options.part is not None:
        chosen = _chosen(parts, options.part)
        return like_parts(chosen, _main(chosen)) if len(chosen) > 1 else chosen
    if all(part.attrs.get("part_kind") == "experiment" for part in parts):
        return parts
    main = _main(parts)
    taken = like_parts(parts, main)
    _warn_of_others(parts, taken)
    return without_flat([trace for part in taken for trace in split_numbered(part)])


def choose_part(datasets: list[xr.Dataset], options: ReadOptions) -> xr.Dataset:
    """The part that the options name, or the main one with a warning that there are others."""
    if options.part is not None:
        return _main(_chosen(datasets, options.part))
    main = _main(datasets)
    _warn_of_others(datasets, [main])
    return main


def _main(datasets: list[xr.Dataset]) -> xr.Dataset:
    """The first that is no blank, baseline or housekeeping."""
    return next((dataset for dataset in datasets if "role" not in dataset.attrs), datasets[0])


def _listed(datasets: list[xr.Dataset]) -> str:
    titles = (dataset.attrs.get("part", "") for dataset in datasets[:_MOST_LISTED])
    listed = "; ".join(f"{number}: {title}" for number, title in enumerate(titles, 1))
    return listed + "; ..." * (len(datasets) > _MOST_LISTED)


def _warn_of_others(parts: list[xr.Dataset], taken: list[xr.Dataset]) -> None:
    """Only another signal could have been meant."""
    kept = {id(part) for part in taken}
    others = [part for part in parts if id(part) not in kept]
    no_samples = {"housekeeping", "baseline"} - {taken[0].attrs.get("role")}
    if all(part.attrs.get("role") in no_samples for part in others):
        return
    first = "The first" if taken[0] is parts[0] else repr(taken[0].attrs.get("part"))
    read = f"{first} was read" if len(taken) == 1 else f"{first} and {len(taken) - 1} like it were read"
    message = (
        f"{parts[0].attrs['source']} holds {len(parts)} parts ({_listed(parts)}). {read}; "
        "choose another by name or number with part (--part)."
    )
    add_notice(taken[0], "several_parts", message)


def _chosen(datasets: list[xr.Dataset], part: str | int) -> list[xr.Dataset]:
    """By its whole name, by its number, or by the name of its column. A sheet's name gives all of its parts."""
    source, asked = datasets[0].attrs["source"], str(part).strip()
    titles = [str(dataset.attrs.get("part", "")) for dataset in datasets]
    named = [datasets[i] for i, title in enumerate(titles) if title and _same(title, part)]
    numbered = [dataset for number, dataset in enumerate(datasets, 1) if str(number) == asked]
    if len(named) > 1 and not numbered:
        raise InputError(
            f"{source}: several parts are named {asked!r} ({_listed(datasets)}). Give part (--part) a number."
        )
    if found := named or numbered:
        return found[:1]
    within = [
        dataset
        for dataset, title in zip(datasets, titles, strict=True)
        if any(_same(piece, part) for piece in (*title.split(", "), str(dataset.attrs.get("column", "\n"))))
    ]
    # Columns under one wavelength were once numbered as repeats.
    within = within or [
        datasets[i] for i, title in enumerate(titles) if _same(title.replace("trace", "repeat"), part)
    ]
    if within and asked:
        return within
    holds = f"Its parts are {_listed(datasets)}." if len(datasets) > 1 else "It holds one measurement."
    if others := other_columns(datasets[0]):
        holds += f" Its other columns are {'; '.join(others[:_MOST_LISTED])}."
    raise InputError(f"{source}: part (--part) {asked!r} is not in this file. {holds}")


def other_columns(dataset: xr.Dataset) -> list[str]:
    """The columns of numbers that were not taken for signals. Any of them can be asked for by name."""
    try:
        return [str(name) for name in json.loads(dataset.attrs["other_columns"])]
    except (KeyError, TypeError, ValueError):
        return []


def _same(title: str, part: str | int | None) -> bool:
    """A part given as an integer is a position, never a name."""
    return isinstance(part, str) and title.casefold().split() == part.casefold().split()
