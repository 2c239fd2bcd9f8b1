"""Each tool's findings as a part of a Result."""

from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from analysis.preprocess.prepared import Study
from analysis.resolution.evolving import evolve, presence, window_profiles
from analysis.resolution.purity import opa, simplisma
from analysis.resolution.setup import Given, axes_of, space_of
from analysis.resolution.seven_steps import seven_steps
from analysis.resolution.space import Space
from analysis.resolution.suspected_spectra import absorbers_among
from analysis.resolution.targets import Target, check_target
from analysis.resolution.windows import RankMap, rank_map
from analysis.schema.dataset import Floats
from analysis.schema.recipe.resolution import Tool

# A Result's curves are for drawing, and need no more points than this.
EFA_POINTS = 200
_MAP_EDGES = 21
# With more experiments than this, the tools run only on request.
EXPERIMENTS_WITH_TOOLS = 10


def describe_efa(study: Study, space: Space, most_rows: int | None = EFA_POINTS) -> list[dict[str, Any]]:
    """For each experiment. Two curves more than there are absorbers show where the noise lies."""
    weighted, shown = study.noise.whitened(), space.rank + 2
    directions = study.rank.parts.right[: max(study.rank.detected, space.rank) + 3][: shown + 6].T
    described = []
    for experiment, block in zip(study.experiments, study.blocks, strict=True):
        found = evolve(weighted[block], directions, most_rows, min(space.noise, 1.0))
        described.append(
            {
                "values": experiment.values[found.rows],
                "forward": found.forward.T[:shown],
                "backward": found.backward.T[:shown],
                "forward_noise": found.forward_noise,
                "backward_noise": found.backward_noise,
            }
        )
    return described


def describe_opa(study: Study, space: Space) -> list[dict[str, Any]]:
    picks, values = opa(space), axes_of(study).values
    return [
        {
            "experiment": sum(block.start <= row for block in study.blocks),
            "value": values[row],
            "dissimilarity": [_to_one(curve)[block] for block in study.blocks],
        }
        for row, curve in zip(picks.points, picks.curves, strict=True)
    ]


def describe_simplisma(study: Study, space: Space) -> list[dict[str, Any]]:
    picks = simplisma(space)
    return [
        {"spectral": study.spectral[channel], "purity": _to_one(curve)}
        for channel, curve in zip(picks.points, picks.curves, strict=True)
    ]


def describe_wfa(study: Study, space: Space) -> list[list[dict[str, Any]]]:
    """For each experiment, the absorbers that show in it."""
    described = []
    for experiment, block in zip(study.experiments, study.blocks, strict=True):
        part = space.transposed.within(block).transposed
        windows = presence(part) if part.rank else []
        described.append(
            [
                {
                    "window": experiment.values[list(window)],
                    "profile": None if np.isnan(profile[0]) else profile,
                }
                for window, profile in zip(windows, window_profiles(part, windows).T, strict=True)
            ]
        )
    return described


def describe_rank_maps(study: Study, space: Space) -> dict[str, Any]:
    def described(found: RankMap, axis: Floats) -> dict[str, Any]:
        ranks = [[rank if rank >= 0 else None for rank in row] for row in found.ranks.tolist()]
        return {"from": axis[found.edges[:-1]], "to": axis[found.edges[1:] - 1], "ranks": ranks}

    values = axes_of(study).values
    return {
        "spectral": described(rank_map(space, most_edges=_MAP_EDGES), study.spectral),
        "experiments": [
            described(rank_map(space.transposed, block, most_edges=_MAP_EDGES), values)
            for block in study.blocks
        ],
    }


def describe_targets(study: Study, space: Space, given: Given) -> list[dict[str, Any]]:
    """Each curve against M and S, and any mixture that fits where its parts do not."""
    tolerance = study.recipe.resolution.target_tolerance_percent / 100

    def verdict(target: Target, of_profile: bool) -> dict[str, Any]:
        fitted = [target.fitted[block] for block in study.blocks] if of_profile else target.fitted
        return {
            "verdict": target.verdict,
            "p_value": target.p_value,
            "misfit_percent": 100 * target.misfit,
            "fitted": fitted,
        }

    described = []
    for mode, curves in (("spectrum", given.spectra), ("profile", given.profiles)):
        if not curves:
            continue
        of_profile = mode == "profile"
        m, s = (space.transposed, space.changing_profiles) if of_profile else (space, space.change)
        mixtures = [
            a for each in (s, m) for a in absorbers_among(each, curves, tolerance) if len(a.amounts) > 1
        ]
        amounts = {mixture.name: {"amounts": mixture.amounts} for mixture in mixtures}
        for name, curve in (curves | {mixture.name: mixture.spectrum for mixture in mixtures}).items():
            tests = {
                key: verdict(check_target(on, curve, tolerance), of_profile)
                for key, on in (("m", m), ("s", s))
            }
            described.append({"name": name, "mode": mode, **tests, **amounts.get(name, {})})
    return described


def warn_of_misfit(study: Study, target: dict[str, Any]) -> None:
    if target["m"]["verdict"] == "rejected":
        study.warn(
            "known_misfit",
            f"The known {target['mode']} of {target['name']} misses the data by "
            f"{target['m']['misfit_percent']:.2g}%. It was used all the same.",
        )


def _to_one(curve: Floats) -> Floats:
    return curve / (curve.max() or 1.0)


def describe_seven_steps(study: Study, space: Space, given: Given) -> dict[str, Any]:
    found = seven_steps(
        space,
        axes_of(study),
        given.spectra,
        given.profiles,
        tolerance=study.recipe.resolution.target_tolerance_percent / 100,
        signed=study.is_difference,
        deadline=study.context.deadline,
    )
    if found["complete"] and found["rests_on_windows"] and (given.spectra or given.profiles):
        study.warn(
            "rests_on_windows",
            "The seven steps took an absorber to be absent from a window that can be fitted without it. If it "
            "looks like the known ones there, it was missed, and the bands show what else is possible.",
        )
    return found


DESCRIBERS: dict[Tool, Callable[[Study, Space], Any]] = {
    "efa": describe_efa,
    "opa": describe_opa,
    "simplisma": describe_simplisma,
    "wfa": describe_wfa,
    "rank_maps": describe_rank_maps,
}


def run_tools(study: Study, given: Given) -> dict[str, Any]:
    """These go by the absorbers that the data shows, however many the recipe names."""
    settings, effort = study.recipe.resolution, study.recipe.effort
    space = space_of(study, max(study.components, 1))
    result: dict[str, Any] = {"targets": describe_targets(study, space, given)}
    for target in result["targets"]:
        held = settings.known_spectra if target["mode"] == "spectrum" else settings.known_profiles
        if target["name"] in held:
            warn_of_misfit(study, target)
    tools: list[Tool] = settings.tools or []
    if settings.tools is None:
        usual = effort == "thorough" or (effort == "normal" and len(study.blocks) <= EXPERIMENTS_WITH_TOOLS)
        suspects = settings.suspected_spectra or settings.suspected_profiles
        tools = list(get_args(Tool)) if usual else ["seven_steps"] if suspects else []
    for tool in tools:
        if study.context.out_of_time:
            study.warn(
                "resolution_unfinished", "The time limit left no room for some of the resolution's tools."
            )
            break
        result[tool] = (
            describe_seven_steps(study, space, given)
            if tool == "seven_steps"
            else DESCRIBERS[tool](study, space)
        )
    return result
