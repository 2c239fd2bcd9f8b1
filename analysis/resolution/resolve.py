"""The "resolution" part of a Result."""

from typing import Any

import numpy as np

from analysis.preprocess.prepared import Study
from analysis.resolution.ambiguity import MOST_BANDED, UNIQUE, Ambiguity, find_ambiguity
from analysis.resolution.diagnostics import run_tools
from analysis.resolution.rules import Rules
from analysis.resolution.search import STARTS, Found, opa_start, order_of_appearance, search, start_from
from analysis.resolution.setup import Given, data_of, held_names, refers_to_numbers, rules_of, space_of
from analysis.resolution.space import Space
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.resolution import ResolutionSettings

# Unless the recipe asks, bands are worked out for no more components than this.
BANDED_BY_DEFAULT = 5
# Constraints that cost this share of the data, beyond what noise explains, do not suit it.
_MISFIT = 0.01


def resolve(study: Study) -> dict[str, Any] | None:
    settings = study.recipe.resolution
    given, names = Given.of(study), _names(study, settings)
    if not names or not study.data.any():
        return None
    space, rules = space_of(study, len(names)), rules_of(study, settings, given, names)
    found = _solve(study, space, rules)
    if settings.nonnegative is None and study.is_difference and _excess(study, space, found) > _MISFIT:
        rules = rules_of(study, settings.model_copy(update={"nonnegative": []}), given, names)
        found = _solve(study, space, rules)
    profiles, spectra = _conventional(found, rules)
    ambiguity = _ambiguity(study, space, profiles, spectra, rules)
    order = order_of_appearance(profiles, study.blocks)
    if not refers_to_numbers(settings):
        numbers = iter(range(1, len(names) + 1))
        renamed = {k: str(next(numbers)) if names[k].isdecimal() else names[k] for k in order}
        names = [renamed[k] for k in range(len(names))]
    result = {
        "components": [
            _component(study, names[k], profiles[:, k], spectra[:, k], ambiguity, k) for k in order
        ],
        **_lack_of_fit(study, profiles, spectra),
        "start": found.start,
        "starts": {
            name: 100 * np.sqrt(cost / space.data.sum_of_squares) for name, cost in found.tried.items()
        },
        "iterations": found.solution.iterations,
        "stopped": found.solution.stopped,
        "nonnegative": [mode for mode in ("spectra", "profiles") if getattr(rules, mode).nonnegative.any()],
        "bands": ambiguity and ambiguity.method,
        "unique": _is_unique(study, rules, ambiguity, names, order),
    }
    _warn(study, space, found, rules, names)
    return result | run_tools(study, given)


def _names(study: Study, settings: ResolutionSettings) -> list[str]:
    """The named components, and then numbers for the others."""
    named, most = held_names(settings), len(study.rank.parts.values)
    count = min(study.recipe.components or max(study.components, len(named)), most)
    if len(named) > count:
        limit = f"components is {count}" if count < most else f"this data can show no more than {count}"
        raise InputError(f"resolution names {len(named)} components ({', '.join(named)}), and {limit}")
    return [*named, *(str(number) for number in range(1, count - len(named) + 1))]


def _solve(study: Study, space: Space, rules: Rules) -> Found:
    settings, quick = study.recipe.resolution, study.recipe.effort == "quick"
    wanted = (settings.start,) if settings.start != "auto" else STARTS[:1] if quick else STARTS
    starts = {name: start for name in wanted if (start := start_from(name, space, study.blocks)) is not None}
    if not starts:
        study.warn("start_failed", f"{wanted[0].upper()} gave no independent start, so OPA's was used.")
        starts = {"opa": opa_start(space)}
    return search(
        space,
        rules,
        starts,
        whole=data_of(study, space),
        purify=not quick,
        max_iterations=settings.max_iterations,
        deadline=study.context.deadline,
    )


def _conventional(found: Found, rules: Rules) -> tuple[Floats, Floats]:
    """Where nothing sets its scale, a profile peaks at 1, and its spectrum is the absorbance there."""
    profiles, spectra = found.solution.profiles, found.solution.spectra
    free = ~(rules.profiles.sets_scale | rules.spectra.sets_scale)
    if rules.closure is not None:
        free &= ~rules.closure.members
    peaks = profiles[np.abs(profiles).argmax(axis=0), np.arange(rules.components)]
    peaks = np.where(
        rules.spectra.nonnegative | rules.spectra.unimodal | rules.profiles.unimodal, np.abs(peaks), peaks
    )
    scales = np.where(free & (peaks != 0), peaks, 1.0)
    return profiles / scales, spectra * scales


def _ambiguity(
    study: Study, space: Space, profiles: Floats, spectra: Floats, rules: Rules
) -> Ambiguity | None:
    asked, effort = study.recipe.resolution.bands, study.recipe.effort
    most = (
        MOST_BANDED if asked else {"quick": 2, "normal": BANDED_BY_DEFAULT, "thorough": MOST_BANDED}[effort]
    )
    if asked and space.rank > most:
        study.warn(
            "no_bands", f"Bands are worked out for up to {most} components, and there are {space.rank}."
        )
    # A spectrum that may be negative has no natural sum, and its band is nearly always open.
    if asked is False or space.rank > most or not (asked or rules.spectra.nonnegative.any()):
        return None
    # Each spectrum is pushed up and down at this many channels. The cost grows fast with their number.
    channels = (18 if space.rank <= 4 else 10) * (3 if effort == "thorough" else 2 if asked else 1)
    ambiguity = find_ambiguity(
        space,
        profiles,
        spectra,
        rules,
        channels=channels,
        with_profiles=bool(asked) or effort == "thorough" or space.rank <= 2,
        deadline=study.context.deadline,
    )
    if ambiguity is None:
        study.warn("no_bands", "The time limit was reached before the bands were found.")
    return ambiguity


def _component(
    study: Study, name: str, profile: Floats, spectrum: Floats, ambiguity: Ambiguity | None, k: int
) -> dict[str, Any]:
    component: dict[str, Any] = {
        "name": name,
        "spectrum": spectrum,
        "profiles": [profile[block] for block in study.blocks],
    }
    if ambiguity is not None:
        band = ambiguity.spectra[k]
        component |= {"spectrum_low": band.low, "spectrum_high": band.high}
        component["ambiguity_percent"] = 100 * band.ambiguity
    if ambiguity is not None and ambiguity.profiles is not None:
        component["profiles_low"] = [ambiguity.profiles[k].low[block] for block in study.blocks]
        component["profiles_high"] = [ambiguity.profiles[k].high[block] for block in study.blocks]
    return component


def _lack_of_fit(study: Study, profiles: Floats, spectra: Floats) -> dict[str, float]:
    squares = profiles @ spectra.T
    squares -= study.data
    np.square(squares, out=squares)
    rows, channels = study.data.shape
    weighted = float(study.row_sd**-2 @ squares @ study.channel_sd**-2)
    freedom = (rows - spectra.shape[1]) * (channels - spectra.shape[1])
    return {
        "lack_of_fit_percent": 100 * float(np.sqrt(squares.sum() / np.vdot(study.data, study.data))),
        "reduced_chi2": weighted / freedom if freedom else np.nan,
    }


def _is_unique(
    study: Study, rules: Rules, ambiguity: Ambiguity | None, names: list[str], order: list[int]
) -> bool | None:
    if len(names) == 1 or rules.spectra.held.all() or rules.profiles.held.all():
        return True
    advice = "Known spectra, zero regions or runs under other conditions narrow it down."
    if ambiguity is None:
        modes = (rules.spectra, rules.profiles)
        if any(mode.held.any() or mode.unimodal.any() for mode in modes) or all(
            m.nonnegative.any() for m in modes
        ):
            study.warn(
                "uniqueness_unknown", "Without bands, it is not known whether other spectra fit as well."
            )
            return None
        study.warn(
            "not_unique", f"The resolved spectra are one choice among mixtures that fit as well. {advice}"
        )
        return False
    doubts = {names[k]: ambiguity.spectra[k].ambiguity for k in order}
    loose = [
        f"{name} ({doubt:.0%})" if doubt < 1 else name
        for name, doubt in doubts.items()
        if not doubt <= UNIQUE
    ]
    if loose:
        study.warn(
            "not_unique",
            "Without a mechanism, other spectra fit as well: the bands show them. In doubt, with the share "
            f"of its area: component {', '.join(loose)}. {advice}",
        )
    return not loose


def _excess(study: Study, space: Space, found: Found) -> float:
    """The share of the data that the constraints leave unfitted, beyond what they would of noise."""
    solution, noise = found.solution, space.rank * sum(study.data.shape) * space.disturbance**2
    rows = (solution.profiles / space.row_sd[:, None]).T
    channels = (solution.spectra / space.channel_sd[:, None]).T
    total = space.values @ space.values
    shared = np.vdot(rows @ space.scores, channels @ space.right)
    missed = total - 2 * shared + np.vdot(rows @ rows.T, channels @ channels.T)
    return float(np.sqrt(max(missed - 2 * noise, 0.0) / total))


def _warn(study: Study, space: Space, found: Found, rules: Rules, names: list[str]) -> None:
    solution = found.solution
    if study.is_difference:
        forced = rules.spectra.nonnegative.all() and rules.profiles.nonnegative.all()
        study.warn(
            "negative_data",
            "The data is really negative in places, as difference spectra are. "
            + (
                'The recipe holds it positive all the same; nonnegative = ["profiles"] suits it better.'
                if forced
                else "The resolution was not forced to be positive."
            ),
        )
    if solution.stopped != "converged":
        limit = solution.stopped.replace("_", " ")
        study.warn("resolution_unfinished", f"The resolution reached its {limit} before it had converged.")
    elif (excess := _excess(study, space, found)) > _MISFIT:
        study.warn(
            "constraints_misfit",
            f"The resolution's constraints do not suit the data: they leave {excess:.1%} of it unfitted.",
        )
    if solution.broken:
        broken = " and ".join(dict.fromkeys(solution.broken))
        study.warn(
            "constraints_conflict", f"The constraints contradict each other; not met in full: {broken}."
        )
    weak = space.rank - space.above_noise
    if weak and space.rank > study.rank.m:
        study.warn(
            "rank_deficient",
            f"{space.rank} components were asked for, and the data shows only {space.rank - weak}. "
            "Only the constraints tell the rest apart; runs under other conditions would.",
        )
    there = np.flatnonzero(solution.profiles.any(axis=0) & solution.spectra.any(axis=0))
    if empty := [name for k, name in enumerate(names) if k not in there]:
        study.warn("empty_component", f"The resolution has no use for component {', '.join(empty)}.")
