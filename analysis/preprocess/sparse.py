"""Titrations and binding curves have few points: whether they can be fitted, and which of them count."""

from dataclasses import replace

import numpy as np

from analysis.preprocess.matrix import DataMatrix
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.recipe.equilibrium import EquilibriumSettings


def obstacle_to_fit(prepared: Prepared, settings: EquilibriumSettings) -> Notice | None:
    """Why no equilibrium can be fitted. If the recipe asks for a model, that is an error."""
    if len(prepared.data) < thresholds.MIN_TITRATION_STEPS:
        reason = f"a fit needs at least {thresholds.MIN_TITRATION_STEPS} spectra"
        if settings.kind is not None:
            raise InputError(f"the {settings.model or settings.kind} model cannot be fitted: {reason}")
        return Notice("too_few_steps", f"No model was fitted: {reason}.")
    is_asked_for = settings.kind is not None or prepared.forced_components is not None
    if prepared.rank.s == 0 and not is_sparse(prepared) and not is_asked_for:
        return Notice("no_change", "No model was fitted: nothing changes beyond the noise.")
    return None


def is_sparse(matrix: DataMatrix) -> bool:
    """Too few channels and rows to tell noise from a steep curve without a model."""
    return matrix.channel_count < thresholds.MIN_CHANNELS and len(matrix.data) < thresholds.SPARSE_ROWS


def with_steep_points(prepared: Prepared) -> Prepared:
    """In sparse data, what looked like a spike may be the transition itself."""
    if is_sparse(prepared) and prepared.noise.spikes:
        return with_spikes_restored(prepared)
    return prepared


def with_spikes_restored(prepared: Prepared) -> Prepared:
    measured = np.concatenate(prepared.measured)
    missing = np.isnan(measured)
    filled = np.where(missing, prepared.data, measured)
    return replace(prepared, noise=replace(prepared.noise, filled=filled, gaps=missing, spikes=0))
