"""Recipes from files, and the known spectra and profiles that a recipe names instead of listing."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from analysis.io.reading import read
from analysis.io.text import read_text
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe

RUN_PREFIX = "run:"
MAX_TOML_BYTES = 4 << 20
# What word processors and mail programs make of plain quotes, blanks and minus signs.
_TYPOGRAPHY = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "\xa0": " ", "\u2212": "-"}
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        hint = " A Windows path goes in single quotes: 'C:\\data\\a.csv'." if "\\" in text else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path.name} is nested too deeply, or holds an absurdly long number") from None


def with_references(recipe: Recipe, fetch: Callable[[str], xr.Dataset | None]) -> Recipe:
    """The recipe with each named curve replaced by its pairs of axis value and value."""
    recipe = recipe.model_copy(deep=True)
    for _, section in recipe:
        for key, curves in section if isinstance(section, BaseModel) else ():
            if key.endswith(("spectra", "profiles")) and isinstance(curves, dict):
                for name, curve in curves.items():
                    if isinstance(curve, str) and (dataset := fetch(curve)) is not None:
                        curves[name] = _pairs(dataset, curve)
    return recipe


def from_folder(folder: Path, keep_runs: bool) -> Callable[[str], xr.Dataset | None]:
    def fetch(name: str) -> xr.Dataset | None:
        if not name.startswith(RUN_PREFIX):
            return read(folder / name)
        if not keep_runs:
            raise InputError(f"{name} can only be looked up by the service; here, name the run's file")
        return None

    return fetch


def _pairs(dataset: xr.Dataset, name: str) -> list[tuple[float, float | None]]:
    curve = dataset["data"].squeeze()
    if curve.ndim != 1:
        raise InputError(
            f"{name} holds {' by '.join(map(str, curve.shape)) or 'one'} values, not a single curve"
        )
    pairs = zip(curve[curve.dims[0]].values.tolist(), curve.values.tolist(), strict=True)
    return [(float(at), value if np.isfinite(value) else None) for at, value in pairs]
