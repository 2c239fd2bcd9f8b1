"""The "fit" step for binding curves and titrations."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from analysis.equilibria.titration import fit_titration
from analysis.equilibria.weights import is_sparse
from analysis.oxygen.fit import fit_oxygen
from analysis.preprocess.prepared import Study
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import EquilibriumSettings

MIN_ROWS = 3
_KIND_OF_AXIS = {"ph": "acid", "po2": "oxygen"}


def fit_equilibrium(study: Study, datasets: Sequence[xr.Dataset]) -> dict[str, Any]:
    """The "fit" and "oxygen" sections of a Result. `datasets` are those that the study was made from.

    Experiments whose first axis is taken for pH or pO2 are renamed in the study.
    """
    settings = study.recipe.equilibrium or EquilibriumSettings()
    first = study.experiments[0]
    kind = settings.kind or _KIND_OF_AXIS.get(first.axis)
    if kind is None:
        raise InputError(f"{first.source} runs over {first.axis}, so give a model under [equilibrium]")
    try:
        settings.check_keys(kind)
    except ValueError as error:
        raise InputError(f"equilibrium: {error}") from None
    if reason := _nothing_to_fit(study, settings):
        if settings.kind is not None:
            raise InputError(f"the {settings.model or kind} model cannot be fitted: {reason[1]}")
        study.warn(reason[0], f"No model was fitted: {reason[1]}.")
        return {"fit": None, "oxygen": None}
    if kind == "oxygen":
        return fit_oxygen(study, datasets, settings)
    return {"fit": fit_titration(study, datasets, settings), "oxygen": None}


def _nothing_to_fit(study: Study, settings: EquilibriumSettings) -> tuple[str, str] | None:
    if len(study.data) < MIN_ROWS:
        return "too_few_steps", f"a fit needs at least {MIN_ROWS} spectra"
    if (
        study.rank.s == 0
        and not is_sparse(study)
        and settings.kind is None
        and study.recipe.components is None
    ):
        return "no_change", "nothing changes beyond the noise"
    return None
