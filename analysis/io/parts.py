"""Files that hold several measurements: which comes first, and which the user chose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from analysis.io.build import as_parts
from analysis.io.options import ReadOptions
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
    """All that can be read, small tables last. A fault in the main or the chosen one is an error."""
    small = max(candidate.size for candidate in candidates) / 10
    ordered = sorted(candidates, key=lambda candidate: (candidate.size < small, -candidate.rank))
    asked = next((candidate for candidate in ordered if _same(candidate.title, options.part)), ordered[0])
    groups, faults = [], []
    for candidate in ordered:
        try:
            groups.append((candidate.title, candidate.read()))
        except InputError as error:
            if candidate is asked:
                raise
            faults.append(Notice("part_skipped", f"Left out: {error}"))
    datasets = as_parts(groups, kind)
    if len(groups) == 1 and len(datasets) == 1 and options.part is not None:
        # So that it can be asked for by name, even if it is the only one.
        title, _ = groups[0]
        datasets[0].attrs |= {"part": title, "part_kind": kind}
    return [with_notices(dataset, faults[:_MOST_LISTED]) for dataset in datasets]


def parts_to_analyse(
    read: Callable[[ReadOptions], list[xr.Dataset]], options: ReadOptions
) -> list[xr.Dataset]:
    """The part that was asked for; else all of them if they belong together, and the main one if not."""
    if options.part == ALL_PARTS:
        return read(replace(options, part=None))
    parts = read(options)
    belong_together = all(part.attrs.get("part_kind") in ("repeat", "experiment") for part in parts)
    if options.part is None and belong_together:
        return parts
    return [choose_part(parts, options)]


def choose_part(datasets: list[xr.Dataset], options: ReadOptions) -> xr.Dataset:
    """The part that the options name, or the first with a warning that there are others."""
    titles = [str(dataset.attrs.get("part", "")) for dataset in datasets]
    listed = "; ".join(f"{number}: {title}" for number, title in enumerate(titles[:_MOST_LISTED], 1))
    if len(titles) > _MOST_LISTED:
        listed += "; ..."
    source = datasets[0].attrs["source"]
    if options.part is None:
        if len(datasets) > 1:
            message = (
                f"{source} holds {len(datasets)} parts ({listed}). The first was read; "
                "choose another by name or number with part (--part)."
            )
            add_notice(datasets[0], "several_parts", message)
        return datasets[0]

    asked = str(options.part).strip()
    named = [datasets[i] for i, title in enumerate(titles) if title and _same(title, options.part)]
    numbered = [dataset for number, dataset in enumerate(datasets, 1) if str(number) == asked]
    if len(named) > 1 and not numbered:
        raise InputError(
            f"{source}: several parts are named {asked!r} ({listed}). Give part (--part) a number."
        )
    if found := named or numbered:
        return found[0]
    holds = f"Its parts are {listed}." if len(datasets) > 1 else "It holds one measurement."
    raise InputError(f"{source}: part (--part) {asked!r} is not in this file. {holds}")


def _same(title: str, part: str | int | None) -> bool:
    """A part given as an integer is a position, never a name."""
    return isinstance(part, str) and title.casefold().split() == part.casefold().split()
