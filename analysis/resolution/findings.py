"""What each tool finds, as a part of a Result."""

from collections.abc import Callable
from typing import get_args

import numpy as np

from analysis.preprocess.prepared import Prepared
from analysis.resolution.efa import concentration_windows, evolving_eigenvalues, window_profiles
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.local_rank import LocalRanks, local_ranks
from analysis.resolution.purity import opa, simplisma
from analysis.resolution.setup import SPARE_FACTORS, GivenCurves, axes_of, space_of
from analysis.resolution.seven_steps import seven_steps
from analysis.resolution.suspected_spectra import absorbers_among
from analysis.resolution.targets import check_target
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe.resolution import Tool
from analysis.schema.result.resolution import (
    DissimilarSpectrum,
    EvolvingFactors,
    PureChannel,
    RankMap,
    RankMaps,
    SevenSteps,
    Target,
    TargetTest,
    ToolFindings,
    WindowFactor,
)

# A Result's curves are for drawing, and need no more points than this.
_EFA_POINTS, _MAP_EDGES = 200, 21
# Beyond the absorbers' curves, this many show where the noise lies, and this many more are computed with them.
_EFA_NOISE_CURVES, _EFA_HIDDEN_CURVES = 2, 6
# With more experiments than this, the tools run only on request.
_EXPERIMENTS_WITH_TOOLS = 10


def run_tools(prepared: Prepared, given: GivenCurves, context: Context) -> Noted[ToolFindings]:
    """These go by the absorbers that the data shows, however many the recipe names."""
    settings = prepared.recipe.resolution
    space = space_of(prepared, max(prepared.components, 1))
    targets = describe_targets(prepared, space, given)
    known = {"spectrum": settings.known_spectra, "profile": settings.known_profiles}
    notices = check_known([target for target in targets if target.name in known[target.mode]])

    found: dict[str, object] = {"targets": targets}
    for tool in _tools_to_run(prepared):
        if context.out_of_time:
            message = "The time limit left no room for some of the resolution's tools."
            notices.append(Notice("resolution_unfinished", message))
            break
        if tool == "seven_steps":
            found[tool], of_steps = describe_seven_steps(prepared, space, given, context.deadline)
            notices += of_steps
        else:
            found[tool] = _DESCRIBERS[tool](prepared, space)
    return Noted(ToolFindings.model_validate(found), notices)


def _tools_to_run(prepared: Prepared) -> list[Tool]:
    settings, effort = prepared.recipe.resolution, prepared.recipe.effort
    if settings.tools is not None:
        return settings.tools
    if effort == "thorough" or (effort == "normal" and len(prepared.blocks) <= _EXPERIMENTS_WITH_TOOLS):
        return list(get_args(Tool))
    if settings.suspected_spectra or settings.suspected_profiles:
        return ["seven_steps"]
    return []


def describe_efa(
    prepared: Prepared, space: FactorSpace, most_rows: int | None = _EFA_POINTS
) -> list[EvolvingFactors]:
    """For each experiment."""
    weighted, rank = prepared.noise.whitened(), prepared.rank
    shown = space.rank + _EFA_NOISE_CURVES
    computed = min(max(rank.detected, space.rank) + SPARE_FACTORS, shown + _EFA_HIDDEN_CURVES)
    directions = rank.parts.right[:computed].T
    described = []
    for experiment, block in zip(prepared.experiments, prepared.blocks, strict=True):
        found = evolving_eigenvalues(weighted[block], directions, most_rows, min(space.noise, 1.0))
        described.append(
            EvolvingFactors(
                values=experiment.values[found.rows],
                forward=found.forward.T[:shown],
                backward=found.backward.T[:shown],
                forward_noise=found.forward_noise,
                backward_noise=found.backward_noise,
            )
        )
    return described


def describe_opa(prepared: Prepared, space: FactorSpace) -> list[DissimilarSpectrum]:
    picks, axes = opa(space), axes_of(prepared)
    return [
        DissimilarSpectrum(
            experiment=axes.experiment_of(row),
            value=axes.values[row],
            dissimilarity=[_peaking_at_one(curve)[block] for block in prepared.blocks],
        )
        for row, curve in zip(picks.points, picks.curves, strict=True)
    ]


def describe_simplisma(prepared: Prepared, space: FactorSpace) -> list[PureChannel]:
    picks = simplisma(space)
    return [
        PureChannel(spectral=prepared.spectral[channel], purity=_peaking_at_one(curve))
        for channel, curve in zip(picks.points, picks.curves, strict=True)
    ]


def _peaking_at_one(curve: Floats) -> Floats:
    return curve / (curve.max() or 1.0)


def describe_wfa(prepared: Prepared, space: FactorSpace) -> list[list[WindowFactor]]:
    """For each experiment, the absorbers that show in it."""
    described = []
    for experiment, block in zip(prepared.experiments, prepared.blocks, strict=True):
        own = space.transposed.within(block).transposed
        windows = concentration_windows(own) if own.rank else []
        factors = []
        for window, profile in zip(windows, window_profiles(own, windows).T, strict=True):
            settled = None if np.isnan(profile[0]) else profile
            factors.append(WindowFactor(window=experiment.values[list(window)], profile=settled))
        described.append(factors)
    return described


def describe_rank_maps(prepared: Prepared, space: FactorSpace) -> RankMaps:
    values = axes_of(prepared).values
    of_channels = local_ranks(space, most_edges=_MAP_EDGES)
    of_rows = [local_ranks(space.transposed, block, most_edges=_MAP_EDGES) for block in prepared.blocks]
    return RankMaps(
        spectral=_rank_map(of_channels, prepared.spectral),
        experiments=[_rank_map(found, values) for found in of_rows],
    )


def _rank_map(found: LocalRanks, axis: Floats) -> RankMap:
    ranks = [[rank if rank >= 0 else None for rank in row] for row in found.ranks.tolist()]
    return RankMap(from_=axis[found.edges[:-1]], to=axis[found.edges[1:] - 1], ranks=ranks)


_DESCRIBERS: dict[Tool, Callable[[Prepared, FactorSpace], object]] = {
    "efa": describe_efa,
    "opa": describe_opa,
    "simplisma": describe_simplisma,
    "wfa": describe_wfa,
    "rank_maps": describe_rank_maps,
}


def describe_targets(prepared: Prepared, space: FactorSpace, given: GivenCurves) -> list[Target]:
    """Each curve against M and S, and any mixture that fits where its parts do not."""
    tolerance = prepared.recipe.resolution.target_tolerance_percent / 100
    targets = []
    if given.spectra:
        targets += _targets(given.spectra, space, space.change, tolerance, None)
    if given.profiles:
        targets += _targets(
            given.profiles, space.transposed, space.changing_profiles, tolerance, prepared.blocks
        )
    return targets


def _targets(
    curves: dict[str, Floats], m: FactorSpace, s: FactorSpace, tolerance: float, blocks: list[slice] | None
) -> list[Target]:
    """Profiles come with the `blocks` of their experiments, and spectra with None."""

    def tested(space: FactorSpace, curve: Floats) -> TargetTest:
        found = check_target(space, curve, tolerance)
        return TargetTest(
            verdict=found.verdict,
            p_value=found.p_value,
            misfit_percent=100 * found.misfit,
            fitted=found.fitted if blocks is None else [found.fitted[block] for block in blocks],
        )

    absorbers = [*absorbers_among(s, curves, tolerance), *absorbers_among(m, curves, tolerance)]
    mixtures = {absorber.name: absorber for absorber in absorbers if absorber.is_mixture}
    with_mixtures = curves | {name: mixture.spectrum for name, mixture in mixtures.items()}
    return [
        Target(
            name=name,
            mode="spectrum" if blocks is None else "profile",
            m=tested(m, curve),
            s=tested(s, curve),
            amounts=mixtures[name].amounts if name in mixtures else None,
        )
        for name, curve in with_mixtures.items()
    ]


def check_known(targets: list[Target]) -> list[Notice]:
    """For curves that are used whether or not they pass their test."""
    return [
        Notice(
            "known_misfit",
            f"The known {target.mode} of {target.name} misses the data by "
            f"{target.m.misfit_percent:.2g}%. It was used all the same.",
        )
        for target in targets
        if target.m.verdict == "rejected"
    ]


def describe_seven_steps(
    prepared: Prepared, space: FactorSpace, given: GivenCurves, deadline: float
) -> Noted[SevenSteps]:
    found = seven_steps(
        space,
        axes_of(prepared),
        given.spectra,
        given.profiles,
        tolerance=prepared.recipe.resolution.target_tolerance_percent / 100,
        signed=prepared.is_difference,
        deadline=deadline,
    )
    if not (found.complete and found.rests_on_windows and (given.spectra or given.profiles)):
        return Noted(found, [])
    message = (
        "The seven steps took an absorber to be absent from a window that can be fitted without it. If it "
        "looks like the known ones there, it was missed, and the bands show what else is possible."
    )
    return Noted(found, [Notice("rests_on_windows", message)])
