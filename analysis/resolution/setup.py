"""From a Study and its recipe to the arrays that the tools take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics.nnls import Mask
from analysis.preprocess.prepared import Study
from analysis.resolution.als import WeightedData
from analysis.resolution.constraints import Closure
from analysis.resolution.rules import ModeRules, Rules
from analysis.resolution.seven_steps import Axes
from analysis.resolution.space import Space
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.base import KnownSpectrum
from analysis.schema.recipe.resolution import Fixed, Mode, ResolutionSettings, Where

# Above this many points, the last iterations too are made on compressed data.
_MOST_DENSE = 400_000


@dataclass(frozen=True)
class Given:
    """Known and suspected curves on the points in use, with NaN in their gaps."""

    spectra: dict[str, Floats]
    profiles: dict[str, Floats]

    @classmethod
    def of(cls, study: Study) -> "Given":
        settings = study.recipe.resolution
        spectra = settings.known_spectra | settings.suspected_spectra
        profiles = settings.known_profiles | settings.suspected_profiles
        given = cls(
            {name: study.on_channels(name, curve) for name, curve in spectra.items()},
            {name: on_rows(study, name, curve) for name, curve in profiles.items()},
        )
        for what, curves in (("spectrum", given.spectra), ("profile", given.profiles)):
            for name, curve in curves.items():
                if np.isnan(curve).all():
                    raise InputError(f"the {what} of {name} has no value within the range of the data")
                if (largest := np.nanmax(np.abs(curve))) and not 1e-30 < largest < 1e30:
                    raise InputError(
                        f"the {what} of {name} must peak between 1e-30 and 1e30, not at {largest:g}"
                    )
        return given


def on_rows(study: Study, name: str, profile: KnownSpectrum) -> Floats:
    """Pairs of axis value and value serve every experiment. Plain values run through all of them in turn."""
    if isinstance(profile, str):
        raise InputError(f"the profile of {name} names a file, which cannot be read from here")
    given, experiments = np.array(profile, dtype=np.float64), study.experiments
    if given.ndim == 2:
        at, values = given[np.argsort(given[:, 0], kind="stable")].T
        axis, rounding = axes_of(study).values, 1e-6 * np.abs(at).max()
        inside = (axis >= at[0] - rounding) & (axis <= at[-1] + rounding)
        return np.where(inside, np.interp(axis, at, values), np.nan)
    starts = np.cumsum([0, *(experiment.shape_as_read[0] for experiment in experiments)])
    if len(given) != starts[-1]:
        raise InputError(
            f"the profile of {name} has {len(given)} values, and the data has {starts[-1]} spectra; "
            f"give pairs of {experiments[0].axis} and value"
        )
    return np.concatenate([given[start + e.rows] for start, e in zip(starts, experiments, strict=False)])


def axes_of(study: Study) -> Axes:
    first, values = study.experiments[0], np.concatenate([e.values for e in study.experiments])
    unit = first.unit if first.unit != "unknown" else ""
    return Axes(
        study.spectral, first.spectral_unit, values, unit or f"on the {first.axis} axis", study.blocks
    )


def space_of(study: Study, components: int) -> Space:
    """The chemical components, and then as many of the strongest others as are asked for."""
    rank = study.rank
    chosen = [*rank.chemical, *(k for k in range(len(rank.parts.values)) if k not in rank.chemical)]
    space = Space.of(rank.parts, sorted(chosen[:components]), study.noise.row_sd, study.channel_sd)
    space = replace(space, doubt=study.noise.doubt)
    return space if np.array_equal(study.row_sd, space.row_sd) else space.reweighted(study.row_sd)


def data_of(study: Study, space: Space) -> WeightedData:
    """All of the data, but for artefacts large enough to draw a component to themselves."""
    rank, row_sd, channel_sd = study.rank, study.noise.row_sd, study.channel_sd
    parts = rank.parts
    outside = np.linalg.norm(parts.right @ space.right, axis=1) < 0.5
    aside = [k for k, why in enumerate(rank.verdicts) if why and outside[k]]
    aside = [k for k in aside if parts.values[k] > 0.3 * space.values[-1]]
    if study.data.size <= _MOST_DENSE:
        data = study.data - parts.part(aside) * row_sd[:, None] * channel_sd if aside else study.data
        return WeightedData(data, None, space.row_sd**-2, channel_sd**-2)
    kept = [k for k in range(min(len(parts.values), max(rank.detected, space.rank) + 3)) if k not in aside]
    return Space.of(parts, kept, row_sd, channel_sd).reweighted(space.row_sd).data


def held_names(settings: ResolutionSettings) -> list[str]:
    """The components that the recipe names, and so must be in the solution."""
    fixed = [entry.component for entry in settings.fixed]
    named = [name for name in fixed if isinstance(name, str) and not name.isdecimal()]
    return list(dict.fromkeys([*settings.known_spectra, *settings.known_profiles, *named]))


def refers_to_numbers(settings: ResolutionSettings) -> bool:
    listed = [entry.component for entry in settings.fixed] + settings.closure_components
    for where in (settings.nonnegative, settings.unimodal):
        listed += [c for components in where.values() for c in components] if isinstance(where, dict) else []
    return any(str(component).isdecimal() for component in listed)


def rules_of(study: Study, settings: ResolutionSettings, given: Given, names: list[str]) -> Rules:
    """`names` has an entry for each component: the recipe's name for it, or its number."""
    nonnegative = settings.nonnegative
    if nonnegative is None:
        nonnegative = ["profiles"] if study.is_difference else ["spectra", "profiles"]

    def of_mode(mode: Mode, blocks: Sequence[slice], curves: dict[str, Floats]) -> ModeRules:
        known = np.full((blocks[-1].stop, len(names)), np.nan)
        for name, curve in curves.items():
            known[:, names.index(name)] = curve
        for entry in settings.fixed:
            if (entry.spectral_range is not None) == (mode == "spectra"):
                known[_stretch(study, entry), _place(entry.component, names)] = entry.value
        if empty := [name for name, column in zip(names, known.T, strict=True) if np.all(column == 0)]:
            raise InputError(f"resolution: component {empty[0]} is set to zero throughout its {mode}")
        positive, unimodal = (_chosen(where, mode, names) for where in (nonnegative, settings.unimodal))
        return ModeRules(positive, unimodal, known, blocks, settings.unimodal_tolerance)

    rules = Rules(
        of_mode("profiles", study.blocks, {name: given.profiles[name] for name in settings.known_profiles}),
        of_mode(
            "spectra",
            [slice(0, len(study.spectral))],
            {name: given.spectra[name] for name in settings.known_spectra},
        ),
    )
    if settings.closure is None:
        return rules
    totals = np.atleast_1d(np.array(settings.closure, dtype=np.float64))
    if len(totals) not in (1, len(study.blocks)):
        raise InputError(f"resolution.closure has {len(totals)} totals for {len(study.blocks)} experiments")
    lengths = [block.stop - block.start for block in study.blocks]
    members = _chosen({"profiles": settings.closure_components or list(names)}, "profiles", names)
    totals = np.repeat(np.broadcast_to(totals, len(lengths)), lengths)
    return replace(rules, closure=Closure(members, totals, settings.closure_kind == "at_most"))


def _chosen(where: Where, mode: Mode, names: list[str]) -> Mask:
    if isinstance(where, list):
        return np.full(len(names), mode in where)
    return np.isin(np.arange(len(names)), [_place(component, names) for component in where.get(mode, [])])


def _place(component: int | str, names: list[str]) -> int:
    if str(component) not in names:
        raise InputError(f"resolution: there is no component {component}; there are {', '.join(names)}")
    return names.index(str(component))


def _stretch(study: Study, entry: Fixed) -> Mask:
    axis = study.spectral if entry.spectral_range else axes_of(study).values
    low, high = entry.spectral_range or entry.time_range or (-np.inf, np.inf)
    inside = (axis >= low) & (axis <= high)
    if entry.experiments:
        if max(entry.experiments) > len(study.blocks):
            raise InputError(
                f"resolution.fixed names experiment {max(entry.experiments)} of {len(study.blocks)}"
            )
        for number, block in enumerate(study.blocks, 1):
            inside[block] &= number in entry.experiments
    if not inside.any():
        raise InputError(f"resolution.fixed: no point lies between {low:g} and {high:g}")
    return inside
