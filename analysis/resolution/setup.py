"""From the prepared data and its recipe to the arrays that the methods take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.preprocess.prepared import Prepared
from analysis.preprocess.rank import Rank
from analysis.resolution.als import WeightedData
from analysis.resolution.constraints import Closure
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.rules import ModeRules, Rules
from analysis.resolution.seven_steps import Axes
from analysis.schema import thresholds
from analysis.schema.dataset import UNKNOWN_UNIT, Floats, Mask
from analysis.schema.errors import InputError
from analysis.schema.recipe.base import KnownSpectrum
from analysis.schema.recipe.resolution import Fixed, Mode, ResolutionSettings, Where

# Above this many points, the last iterations too are made on compressed data.
_MOST_DENSE = 400_000
# Compressed data keeps this many factors of noise beside those that were detected.
SPARE_FACTORS = 3


@dataclass(frozen=True)
class GivenCurves:
    """Known and suspected curves on the points in use, with NaN in their gaps."""

    spectra: dict[str, Floats]
    profiles: dict[str, Floats]

    @staticmethod
    def of(prepared: Prepared) -> "GivenCurves":
        settings = prepared.recipe.resolution
        spectra = settings.known_spectra | settings.suspected_spectra
        profiles = settings.known_profiles | settings.suspected_profiles
        given = GivenCurves(
            {name: prepared.on_channels(name, curve) for name, curve in spectra.items()},
            {name: _on_rows(prepared, name, curve) for name, curve in profiles.items()},
        )
        for what, curves in (("spectrum", given.spectra), ("profile", given.profiles)):
            for name, curve in curves.items():
                _check_curve(f"the {what} of {name}", curve)
        return given


def _check_curve(what: str, curve: Floats) -> None:
    if np.isnan(curve).all():
        raise InputError(f"{what} has no value within the range of the data")
    largest = np.nanmax(np.abs(curve))
    if largest and not 1e-30 < largest < 1e30:
        raise InputError(f"{what} must peak between 1e-30 and 1e30, not at {largest:g}")


def _on_rows(prepared: Prepared, name: str, profile: KnownSpectrum) -> Floats:
    """Pairs of axis value and value serve every experiment. Plain values run through all of them in turn."""
    if isinstance(profile, str):
        raise InputError(f"the profile of {name} names a file, which cannot be read from here")
    given, experiments = np.array(profile, dtype=np.float64), prepared.experiments
    if given.ndim == 2:
        at, values = given[np.argsort(given[:, 0], kind="stable")].T
        axis = axes_of(prepared).values
        rounding = 1e-6 * np.abs(at).max()
        inside = (axis >= at[0] - rounding) & (axis <= at[-1] + rounding)
        return np.where(inside, np.interp(axis, at, values), np.nan)
    starts = np.cumsum([0, *(experiment.shape_as_read[0] for experiment in experiments)])
    if len(given) != starts[-1]:
        raise InputError(
            f"the profile of {name} has {len(given)} values, and the data has {starts[-1]} spectra; "
            f"give pairs of {experiments[0].axis} and value"
        )
    rows = [start + experiment.rows for start, experiment in zip(starts, experiments, strict=False)]
    return np.asarray(given[np.concatenate(rows)])


def axes_of(prepared: Prepared) -> Axes:
    first = prepared.experiments[0]
    values = np.concatenate([experiment.values for experiment in prepared.experiments])
    unit = f"on the {first.axis} axis" if first.unit in ("", UNKNOWN_UNIT) else first.unit
    return Axes(prepared.spectral, first.spectral_unit, values, unit, prepared.blocks)


def chemical_first(rank: Rank) -> list[int]:
    """The factors that are chemistry, and then all the others by their strength."""
    others = [k for k in range(len(rank.parts.values)) if k not in rank.chemical]
    return [*rank.chemical, *others]


def space_of(prepared: Prepared, components: int) -> FactorSpace:
    chosen = sorted(chemical_first(prepared.rank)[:components])
    space = FactorSpace.of(prepared.rank.parts, chosen, prepared.noise.row_sd, prepared.channel_sd)
    space = replace(space, log_variance=prepared.noise.log_variance)
    if np.array_equal(prepared.row_sd, space.row_sd):
        return space
    return space.reweighted(prepared.row_sd)


def data_of(prepared: Prepared, space: FactorSpace) -> WeightedData:
    """All of the data, but for artefacts large enough to draw a component to themselves."""
    rank, row_sd, channel_sd = prepared.rank, prepared.noise.row_sd, prepared.channel_sd
    parts = rank.parts
    # Each factor lies either wholly in the space or wholly outside it.
    is_outside = np.linalg.norm(parts.right @ space.right, axis=1) < 0.5
    is_large = parts.values > thresholds.LARGE_ARTEFACT * space.values[-1]
    removed = [k for k, artefact in enumerate(rank.artefacts) if artefact and is_outside[k] and is_large[k]]
    if prepared.data.size > _MOST_DENSE:
        factors = min(len(parts.values), max(rank.detected, space.rank) + SPARE_FACTORS)
        kept = [k for k in range(factors) if k not in removed]
        return FactorSpace.of(parts, kept, row_sd, channel_sd).reweighted(space.row_sd).data
    data = prepared.data
    if removed:
        data = data - parts.part(removed) * row_sd[:, None] * channel_sd
    return WeightedData(data, None, space.row_sd**-2, channel_sd**-2)


def held_names(settings: ResolutionSettings) -> list[str]:
    """The components that the recipe names, and so must be in the solution."""
    fixed = [entry.component for entry in settings.fixed]
    named = [name for name in fixed if isinstance(name, str) and not name.isdecimal()]
    return list(dict.fromkeys([*settings.known_spectra, *settings.known_profiles, *named]))


def refers_to_numbers(settings: ResolutionSettings) -> bool:
    listed = [entry.component for entry in settings.fixed] + settings.closure_components
    for where in (settings.nonnegative, settings.unimodal):
        if isinstance(where, dict):
            listed += [component for components in where.values() for component in components]
    return any(str(component).isdecimal() for component in listed)


def rules_of(prepared: Prepared, settings: ResolutionSettings, given: GivenCurves, names: list[str]) -> Rules:
    """`names` has an entry for each component: the recipe's name for it, or its number."""
    nonnegative = settings.nonnegative
    if nonnegative is None:
        nonnegative = ["profiles"] if prepared.is_difference else ["spectra", "profiles"]

    def of_mode(mode: Mode, blocks: Sequence[slice], curves: dict[str, Floats]) -> ModeRules:
        known = np.full((blocks[-1].stop, len(names)), np.nan)
        for name, curve in curves.items():
            known[:, names.index(name)] = curve
        for entry in settings.fixed:
            its_mode = "profiles" if entry.spectral_range is None else "spectra"
            if its_mode == mode:
                known[_points_of(prepared, entry), _place(entry.component, names)] = entry.value
        if empty := [name for name, column in zip(names, known.T, strict=True) if np.all(column == 0)]:
            raise InputError(f"resolution: component {empty[0]} is set to zero throughout its {mode}")
        return ModeRules(
            nonnegative=_chosen(nonnegative, mode, names),
            unimodal=_chosen(settings.unimodal, mode, names),
            known=known,
            blocks=blocks,
            tolerance=settings.unimodal_tolerance,
        )

    known_profiles = {name: given.profiles[name] for name in settings.known_profiles}
    known_spectra = {name: given.spectra[name] for name in settings.known_spectra}
    return Rules(
        of_mode("profiles", prepared.blocks, known_profiles),
        of_mode("spectra", [slice(0, prepared.channel_count)], known_spectra),
        _closure(settings, prepared.blocks, names),
    )


def _closure(settings: ResolutionSettings, blocks: list[slice], names: list[str]) -> Closure | None:
    if settings.closure is None:
        return None
    totals = np.atleast_1d(np.array(settings.closure, dtype=np.float64))
    if len(totals) not in (1, len(blocks)):
        raise InputError(f"resolution.closure has {len(totals)} totals for {len(blocks)} experiments")
    members = _chosen({"profiles": settings.closure_components or list(names)}, "profiles", names)
    row_counts = [block.stop - block.start for block in blocks]
    of_each_row = np.repeat(np.broadcast_to(totals, len(blocks)), row_counts)
    return Closure(members, of_each_row, at_most=settings.closure_kind == "at_most")


def _chosen(where: Where, mode: Mode, names: list[str]) -> Mask:
    if isinstance(where, list):
        return np.full(len(names), mode in where)
    places = [_place(component, names) for component in where.get(mode, [])]
    return np.isin(np.arange(len(names)), places)


def _place(component: int | str, names: list[str]) -> int:
    if str(component) not in names:
        raise InputError(f"resolution: there is no component {component}; there are {', '.join(names)}")
    return names.index(str(component))


def _points_of(prepared: Prepared, entry: Fixed) -> Mask:
    axis = prepared.spectral if entry.spectral_range else axes_of(prepared).values
    low, high = entry.spectral_range or entry.time_range or (-np.inf, np.inf)
    inside = (axis >= low) & (axis <= high)
    if entry.experiments:
        last, count = max(entry.experiments), len(prepared.blocks)
        if last > count:
            raise InputError(f"resolution.fixed names experiment {last} of {count}")
        for number, block in enumerate(prepared.blocks, 1):
            if number not in entry.experiments:
                inside[block] = False
    if not inside.any():
        raise InputError(f"resolution.fixed: no point lies between {low:g} and {high:g}")
    return inside
