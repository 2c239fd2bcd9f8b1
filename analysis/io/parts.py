"""Files that hold several measurements: which comes first, and which the user chose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import xarray as xr

from analysis.io.build import as_parts
from analysis.io.options import ReadOptions
from analysis.schema.dataset import add_notice
from analysis.schema.errors import InputError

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
    largest = max(candidate.size for candidate in candidates)
    ordered = sorted(candidates, key=lambda c: (c.size < largest / 10, -c.rank))
    asked = next((c for c in ordered if _same(c.title, options.part)), ordered[0])
    groups, faults = [], []
    for candidate in ordered:
        try:
            groups.append((candidate.title, candidate.read()))
        except InputError as error:
            if candidate is asked:
                raise
            faults.append(str(error))
    datasets = as_parts(groups, kind)
    for dataset in datasets:
        # So that it can be asked for by name, even if it is the only one.
        if len(groups) == 1 and len(datasets) == 1 and options.part is not None:
            dataset.attrs |= {"part": groups[0][0], "part_kind": kind}
        for fault in faults[:_MOST_LISTED]:
            add_notice(dataset, "part_skipped", f"Left out: {fault}")
    return datasets


def choose_part(datasets: list[xr.Dataset], options: ReadOptions) -> xr.Dataset:
    """The part that the options name, or the first with a warning that there are others."""
    titles = [str(dataset.attrs.get("part", "")) for dataset in datasets]
    listed = "; ".join(f"{n}: {title}" for n, title in enumerate(titles[:_MOST_LISTED], 1))
    listed += "; ..." if len(titles) > _MOST_LISTED else ""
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
    named = [d for d, title in zip(datasets, titles, strict=True) if title and _same(title, options.part)]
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
