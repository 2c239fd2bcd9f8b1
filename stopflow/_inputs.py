"""Turning what a caller hands in into Datasets and a checked recipe."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from analysis.instruments.scanner.grouping import Grouping
from analysis.io.inputs import datasets_from
from analysis.io.options import DEFAULTS, ReadOptions
from analysis.io.recipe_files import from_folder, read_toml, with_references
from analysis.schema.errors import InputError, validated
from analysis.schema.recipe import Recipe

Source = xr.Dataset | str | os.PathLike[str]
RecipeSource = Mapping[str, Any] | str | os.PathLike[str] | None


def load_recipe(
    recipe: RecipeSource, changes: Mapping[str, Any] | None = None, *, keep_runs: bool = False
) -> Recipe:
    """`changes` overrule the recipe, a key of a table at a time. Files that it names lie beside it.

    With `keep_runs`, references to stored runs are left for the service to fill in.
    """
    folder, name, given = Path(), "recipe", recipe or {}
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        folder, name, given = path.parent, path.name, read_toml(path)
    if not isinstance(given, Mapping):
        raise InputError(f"a recipe is a dict or the path of a TOML file, not {type(recipe).__name__}")
    merged = _plain(given)
    for key, change in _plain(changes or {}).items():
        tables = isinstance(change, Mapping) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | change if tables else change
    return with_references(validated(Recipe, merged, name), from_folder(folder, keep_runs))


def load(
    sources: Source | Sequence[Source], recipe: RecipeSource | Recipe, options: ReadOptions = DEFAULTS
) -> tuple[list[xr.Dataset], Recipe]:
    checked = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    items: list[xr.Dataset | Path] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, xr.DataArray):
            items.append(source.to_dataset(name="data"))
        elif isinstance(source, xr.Dataset):
            items.append(source)
        elif isinstance(source, str | os.PathLike):
            items.append(Path(source))
        else:
            raise InputError(
                f"data must be an xarray Dataset or a path, or a list of them, not {type(source).__name__}"
            )
    options = replace(options, time_unit=options.time_unit or checked.time_unit)
    return datasets_from(items, options, Grouping.of(checked.grouping)), checked


def _plain(value: Any, depth: int = 0) -> Any:
    """Arrays as lists and paths as text, which is what the schema knows."""
    if depth > 10:
        raise InputError("the recipe is nested more than 10 deep")
    if isinstance(value, Mapping):
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, xr.DataArray):
        value = value.values
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        # NaN marks a gap in a known curve.
        return [None if item != item else item for item in (_plain(each, depth + 1) for each in value)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
