"""Spectra and profiles without a mechanism, one tool at a time.

Every function takes a Dataset or a path, or a list of them for runs that share their spectra, and an
optional recipe. It returns a dict of its findings, with NumPy arrays, and also `spectral` (the channels
used), `values` (each experiment's first axis) and `warnings`. A curve is one value for each point, pairs
of axis value and value, or a file; None and NaN mark gaps. docs/resolution.md describes the findings.
"""

# ruff: noqa: E402
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from time import monotonic
from typing import Any

from stopflow._parts import require_parts

require_parts("analysis", "runstore")

import numpy as np

from analysis.pipeline import study_of
from analysis.preprocess.prepared import Context, Study
from analysis.resolution import diagnostics, targets
from analysis.resolution.resolve import resolve
from analysis.resolution.setup import Given, space_of
from analysis.resolution.space import Space
from analysis.schema.errors import InputError
from stopflow._inputs import RecipeSource, Source, load, load_recipe

__all__ = [
    "all_but_one",
    "efa",
    "mcr_als",
    "opa",
    "rank_maps",
    "rotate",
    "seven_steps",
    "simplisma",
    "target_test",
    "wfa",
]

_Data = Source | Sequence[Source]
_Curves = Mapping[str, Any] | None
_Findings = dict[str, Any]


def mcr_als(data: _Data, recipe: RecipeSource = None, **settings: Any) -> _Findings:
    """A Result's `resolution`: weighted MCR-ALS with bands. `settings` are keys of [resolution]."""
    return _run(data, recipe, settings, lambda study, _: resolve(study) or {})


def efa(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """Forward and backward eigenvalues at every row, under `efa`."""
    return _run(data, recipe, {}, lambda study, space: {"efa": diagnostics.describe_efa(study, space, None)})


def opa(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """The most dissimilar spectra, under `opa`."""
    return _run(data, recipe, {}, lambda *given: {"opa": diagnostics.describe_opa(*given)})


def simplisma(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """The purest channels, under `simplisma`."""
    return _run(data, recipe, {}, lambda *given: {"simplisma": diagnostics.describe_simplisma(*given)})


def wfa(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """Each absorber's window and the profile that follows from it, under `wfa`."""
    return _run(data, recipe, {}, lambda *given: {"wfa": diagnostics.describe_wfa(*given)})


def rank_maps(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """The number of absorbers in windows of wavelength and of time, under `rank_maps`."""
    return _run(data, recipe, {}, lambda *given: {"rank_maps": diagnostics.describe_rank_maps(*given)})


def target_test(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """Whether each named curve could be in the data (M), and could change on its own (S), under `targets`."""

    def test(study: Study, space: Space) -> _Findings:
        return {"targets": diagnostics.describe_targets(study, space, Given.of(study))}

    return _run(data, recipe, _suspected(spectra, profiles), test)


def seven_steps(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """Cochran's procedure from whatever is known: what each of the `steps` found, and the `components`."""

    def follow(study: Study, space: Space) -> _Findings:
        return diagnostics.describe_seven_steps(study, space, Given.of(study))

    return _run(data, recipe, _suspected(spectra, profiles), follow)


def rotate(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """All the `components`, from all the spectra or all the profiles."""

    def turn(study: Study, space: Space) -> _Findings:
        curves, by_profile = _one_kind(study, space)
        given = np.column_stack(list(curves.values()))
        if by_profile:
            found_spectra, found_profiles = targets.rotate(space.transposed, given, "profiles")
        else:
            found_profiles, found_spectra = targets.rotate(space, given)
        return {
            "components": [
                {"name": name, "spectrum": spectrum, "profiles": [profile[block] for block in study.blocks]}
                for name, spectrum, profile in zip(curves, found_spectra.T, found_profiles.T, strict=True)
            ]
        }

    return _run(data, recipe, _suspected(spectra, profiles), turn)


def all_but_one(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """One absorber's `profiles` from the others' spectra, or its `spectrum` from their profiles; peak 1."""

    def find(study: Study, space: Space) -> _Findings:
        curves, by_profile = _one_kind(study, space)
        given = np.column_stack(list(curves.values()))
        if by_profile:
            return {"spectrum": targets.all_but_one(space.transposed, given, "profiles")}
        profile = targets.all_but_one(space, given)
        return {"profiles": [profile[block] for block in study.blocks]}

    return _run(data, recipe, _suspected(spectra, profiles), find)


def _suspected(spectra: _Curves, profiles: _Curves) -> dict[str, Any]:
    given = {"suspected_spectra": spectra, "suspected_profiles": profiles}
    return {key: curves for key, curves in given.items() if curves is not None}


def _one_kind(study: Study, space: Space) -> tuple[dict[str, Any], bool]:
    """The curves, and whether they are profiles. One that is not in the data would spoil all the rest."""
    given = Given.of(study)
    if bool(given.spectra) == bool(given.profiles):
        raise InputError("give either spectra or profiles")
    for target in diagnostics.describe_targets(study, space, given):
        diagnostics.warn_of_misfit(study, target)
    return given.spectra or given.profiles, bool(given.profiles)


def _run(
    data: _Data, recipe: RecipeSource, settings: dict[str, Any], tool: Callable[[Study, Space], _Findings]
) -> _Findings:
    datasets, checked = load(data, load_recipe(recipe, {"resolution": settings}))
    study, _ = study_of(datasets, checked, Context(deadline=monotonic() + checked.time_limit_s))
    if not study.components or not study.data.any():
        raise InputError("nothing in the data stands above its noise, so there is nothing to resolve")
    return tool(study, space_of(study, study.components)) | {
        "spectral": study.spectral,
        "values": [experiment.values for experiment in study.experiments],
        "warnings": [asdict(notice) for notice in dict.fromkeys(study.notices)],
    }
