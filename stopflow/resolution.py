"""Spectra and profiles without a mechanism, one tool at a time.

Every function returns a dict of its findings, with NumPy arrays. It also holds `spectral` (the channels used,
usually in nm), `values` (each experiment's first axis, in seconds if that is time) and `warnings` (each with
`code`, `message` and `level`). Bad input raises ValueError with the cause.

A curve is one value for each point, pairs of axis value and value, or a file; None and NaN mark gaps. Profile
times spectrum is in the data's unit, so spectra in absorbance per uM give profiles in uM. docs/resolution.md
describes the findings.
"""

# ruff: noqa: E402
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stopflow._parts import require_parts

require_parts("analysis", "runstore")

import numpy as np

from analysis.pipeline import notices_from, prepare_datasets
from analysis.preprocess.prepared import Prepared
from analysis.resolution import findings, targets
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.resolve import resolve
from analysis.resolution.setup import GivenCurves, space_of
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.result.base import Record
from analysis.schema.result.resolution import Component, ToolFindings
from analysis.schema.result.verdict import as_warnings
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
    """Resolve the data by weighted, constrained alternating least squares, with bands for its ambiguity.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.
        **settings: Keys of the recipe's [resolution] table, which overrule it.

    Returns:
        The fields of a Result's `resolution`. Unless `closure` or a known curve sets the scale, each of the
        `components` has `profiles` that peak at 1, and a `spectrum` in the data's unit.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> found = mcr_als(shot, closure=1)
        >>> found["unique"], [nm[each["spectrum"].argmax()].item() for each in found["components"]]
        (True, [360.0, 440.0])
    """
    given = _Input.of(data, recipe, settings)
    resolution, notices = resolve(given.prepared, given.context, is_the_answer=True)
    return given.answer(resolution or {}, notices)


def efa(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """Show where each absorber comes and goes, by evolving factor analysis at every row.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.

    Returns:
        Under `efa`, for each experiment: the `forward` and `backward` eigenvalues, factors by rows, and the most
        that noise gives, `forward_noise` and `backward_noise`. All are in units of the noise's variance.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> curves = efa(shot)["efa"][0]
        >>> absorbers_so_far = (curves["forward"] > curves["forward_noise"]).sum(axis=0)
        >>> absorbers_so_far[[0, 1, -1]].tolist()
        [1, 2, 2]
    """
    given = _Input.of(data, recipe)
    return given.answer(ToolFindings(efa=findings.describe_efa(given.prepared, given.space, most_rows=None)))


def opa(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """Pick the most dissimilar spectra, one for each absorber, by the orthogonal projection approach.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.

    Returns:
        Under `opa`, each pick's `experiment` (from 1), its `value` on the first axis, and its `dissimilarity`
        curves, which peak at 1.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> opa(shot)["opa"][0]["value"]  # the first spectrum is the least like the mean
        0.0
    """
    given = _Input.of(data, recipe)
    return given.answer(ToolFindings(opa=findings.describe_opa(given.prepared, given.space)))


def simplisma(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """Pick the purest channels, one for each absorber, by SIMPLISMA.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.

    Returns:
        Under `simplisma`, each pick's `spectral` value, and its `purity` curve, which peaks at 1.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> low_nm, high_nm = sorted(pick["spectral"] for pick in simplisma(shot)["simplisma"])
        >>> low_nm < 400 < high_nm  # one in each band
        True
    """
    given = _Input.of(data, recipe)
    return given.answer(ToolFindings(simplisma=findings.describe_simplisma(given.prepared, given.space)))


def wfa(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """Find each absorber's window, and the profile that follows from it, by window factor analysis.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.

    Returns:
        Under `wfa`, for each experiment, each absorber's `window` on the first axis and its `profile`. That
        peaks at 1, and is None if the window does not settle it.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> reactant, product = wfa(shot)["wfa"][0]
        >>> first_s, last_s = reactant["window"]
        >>> print(first_s, last_s < 3)  # it is there from the start, and gone before the end
        0.0 True
    """
    given = _Input.of(data, recipe)
    return given.answer(ToolFindings(wfa=findings.describe_wfa(given.prepared, given.space)))


def rank_maps(data: _Data, recipe: RecipeSource = None) -> _Findings:
    """Count the absorbers in windows of wavelength and of time.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.

    Returns:
        Under `rank_maps`, a map for `spectral` and one for each of the `experiments`. In each, `ranks[i][j]` is
        the number of absorbers between the axis values `from[i]` and `to[j]`.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> ranks = rank_maps(shot)["rank_maps"]["spectral"]["ranks"]
        >>> ranks[0][4], ranks[0][-1]  # up to 345 nm, and over the whole range
        (1, 2)
    """
    given = _Input.of(data, recipe)
    return given.answer(ToolFindings(rank_maps=findings.describe_rank_maps(given.prepared, given.space)))


def target_test(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """Test whether each curve could be in the data (M), and whether it could change on its own (S).

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.
        spectra: Suspected spectra by name, on any scale.
        profiles: Suspected profiles by name, on any scale.

    Returns:
        Under `targets`, each curve's `name` and `mode`, and under `m` and `s` its `verdict`, `p_value`,
        `misfit_percent` and the `fitted` curve, on the scale of the given one.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> tested = target_test(shot, spectra={"A": a, "X": np.roll(a, 3)})["targets"]
        >>> [target["m"]["verdict"] for target in tested]
        ['fits', 'rejected']
    """
    given = _Input.of(data, recipe, _suspected(spectra, profiles))
    tested = findings.describe_targets(given.prepared, given.space, GivenCurves.of(given.prepared))
    return given.answer(ToolFindings(targets=tested))


def seven_steps(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """Follow Cochran's seven steps from whatever curves are known.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.
        spectra: Suspected spectra by name. Those that fit are used, and set their absorbers' scale.
        profiles: The same for profiles.

    Returns:
        What each of the `steps` found, whether they are `complete`, whether that `rests_on_windows`, the
        `spectral_range` with its `m` and `s`, and the `components`. A curve that is not settled is None.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> seven_steps(shot, spectra={"A": a, "B": b})["steps"][3]["found"]
        'All 2 are known, so rotation gives the rest.'
    """
    given = _Input.of(data, recipe, _suspected(spectra, profiles))
    curves = GivenCurves.of(given.prepared)
    steps, notices = findings.describe_seven_steps(
        given.prepared, given.space, curves, given.context.deadline
    )
    return given.answer(steps, notices)


def rotate(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """Find all the profiles from all the spectra, or the other way round.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.
        spectra: One for every absorber, by name. In absorbance per uM, they give profiles in uM.
        profiles: One for every absorber, in place of the spectra.

    Returns:
        The `components`, each with its `name`, its `spectrum`, and `profiles` for each experiment.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> reactant, product = rotate(shot, spectra={"A": a, "B": b})["components"]
        >>> reactant["profiles"][0][:3].round(2).tolist()
        [1.0, 0.86, 0.74]
    """
    given = _Input.of(data, recipe, _suspected(spectra, profiles))
    curves, notices = given.curves_of_one_kind()
    if curves.profiles:
        found_spectra, found_profiles = targets.rotate(
            given.space.transposed, _columns(curves.profiles), "profiles"
        )
    else:
        found_profiles, found_spectra = targets.rotate(given.space, _columns(curves.spectra))
    names = curves.profiles or curves.spectra
    components = [
        Component(name=name, spectrum=spectrum, profiles=given.by_experiment(profile)).model_dump()
        for name, spectrum, profile in zip(names, found_spectra.T, found_profiles.T, strict=True)
    ]
    return given.answer({"components": components}, notices)


def all_but_one(
    data: _Data, recipe: RecipeSource = None, *, spectra: _Curves = None, profiles: _Curves = None
) -> _Findings:
    """Find one absorber's profile from the others' spectra, or its spectrum from their profiles.

    Args:
        data: A Dataset or a path, or a list of them for runs that share their spectra.
        recipe: A dict, or the path of a TOML file.
        spectra: One for every other absorber, by name, on any scale.
        profiles: One for every other absorber, in place of the spectra.

    Returns:
        Its `profiles`, one for each experiment, or its `spectrum`. The curve has no unit, and peaks at 1.

    Example:
        >>> import numpy as np, xarray as xr
        >>> time, nm = np.linspace(0, 3, 61), np.linspace(300, 500, 41)
        >>> a, b = np.exp(-(((nm - [[360], [440]]) / 30) ** 2))  # the spectra of A -> B at 3 /s
        >>> absorbance = np.random.default_rng(0).normal(b + np.outer(np.exp(-3 * time), a - b), 0.001)
        >>> shot = xr.DataArray(absorbance, {"time": time, "spectral": nm})
        >>> all_but_one(shot, spectra={"B": b})["profiles"][0][:3].round(2).tolist()
        [1.0, 0.86, 0.74]
    """
    given = _Input.of(data, recipe, _suspected(spectra, profiles))
    curves, notices = given.curves_of_one_kind()
    if curves.profiles:
        spectrum = targets.all_but_one(given.space.transposed, _columns(curves.profiles), "profiles")
        return given.answer({"spectrum": spectrum}, notices)
    profile = targets.all_but_one(given.space, _columns(curves.spectra))
    return given.answer({"profiles": given.by_experiment(profile)}, notices)


def _suspected(spectra: _Curves, profiles: _Curves) -> dict[str, Any]:
    given = {"suspected_spectra": spectra, "suspected_profiles": profiles}
    return {key: curves for key, curves in given.items() if curves is not None}


def _columns(curves: dict[str, Floats]) -> Floats:
    return np.column_stack(list(curves.values()))


@dataclass(frozen=True)
class _Input:
    """What every tool starts from, and the warnings that reading and screening it gave."""

    prepared: Prepared
    space: FactorSpace
    context: Context
    notices: list[Notice]

    @staticmethod
    def of(data: _Data, recipe: RecipeSource, settings: Mapping[str, Any] | None = None) -> "_Input":
        datasets, checked = load(data, load_recipe(recipe, {"resolution": settings or {}}))
        context = Context().limited_to(checked.time_limit_s)
        (prepared, _), of_screening = prepare_datasets(datasets, checked, context)
        if not prepared.components or not prepared.data.any():
            raise InputError("nothing in the data stands above its noise, so there is nothing to resolve")
        notices = [*notices_from(datasets, prepared), *of_screening]
        return _Input(prepared, space_of(prepared, prepared.components), context, notices)

    def curves_of_one_kind(self) -> Noted[GivenCurves]:
        """They are tested too, since one that is not in the data would spoil all the rest."""
        curves = GivenCurves.of(self.prepared)
        if bool(curves.spectra) == bool(curves.profiles):
            raise InputError("give either spectra or profiles")
        tested = findings.describe_targets(self.prepared, self.space, curves)
        return Noted(curves, findings.check_known(tested))

    def by_experiment(self, profile: Floats) -> list[Floats]:
        return [profile[block] for block in self.prepared.blocks]

    def answer(self, found: Record | _Findings, notices: Sequence[Notice] = ()) -> _Findings:
        fields = found.model_dump(by_alias=True) if isinstance(found, Record) else found
        return fields | {
            "spectral": self.prepared.spectral,
            "values": [experiment.values for experiment in self.prepared.experiments],
            "warnings": [warning.to_document() for warning in as_warnings([*self.notices, *notices])],
        }
