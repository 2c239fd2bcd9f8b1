"""What is known of a titration's samples before the fit: their pH, their totals, and the channels to use."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from analysis.preprocess.per_row import as_read, in_kept_rows, name_axis, per_row
from analysis.preprocess.prepared import Prepared, prepare
from analysis.preprocess.reweighting import equally_weighted
from analysis.preprocess.screening import spans
from analysis.preprocess.sparse import with_steep_points
from analysis.schema.dataset import Floats, Mask
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe.equilibrium import EquilibriumSettings, PerStep

PH_RANGE = (-15.0, 30.0)  # wide enough for acidity functions
# No solution is as concentrated as this, so such totals are in some other unit.
MOLAR_LIMIT = 60.0


def over_ph(prepared: Prepared, datasets: Sequence[xr.Dataset], given: PerStep | None) -> Noted[Prepared]:
    """The same data with pH as its axis."""
    axis, notices = name_axis(prepared, datasets, "ph", given)
    lowest, highest = axis.values.min(), axis.values.max()
    if lowest < PH_RANGE[0] or highest > PH_RANGE[1]:
        raise InputError(f"values from {lowest:g} to {highest:g} cannot be pH")
    return Noted(axis.prepared, notices)


def totals_of(
    prepared: Prepared, datasets: Sequence[xr.Dataset], settings: EquilibriumSettings
) -> dict[str, Floats]:
    """Each building block's total in each sample, after dilution."""
    if settings.stocks:
        totals = _from_stocks(prepared, datasets, settings)
    else:
        given = settings.totals or {"A": 1.0}
        totals = {name: per_row(prepared, datasets, given[name], f"totals.{name}") for name in given}
    if settings.volume is not None:
        dilution = _dilution(prepared, datasets, settings.volume)
        totals = {name: total / dilution for name, total in totals.items()}
    for name, total in totals.items():
        if settings.kind == "complexes" and total.max() > MOLAR_LIMIT:
            raise InputError(f"the total of {name} reaches {total.max():g}; totals must be in mol/L")
        if settings.kind != "complexes" and (total.min() < 0 or not total.any()):
            raise InputError(f"the total of {name} must be above zero")
    return totals


def data_to_fit(prepared: Prepared, settings: EquilibriumSettings) -> Noted[Prepared]:
    """On the channels that can be used, and with equal weights if the recipe says so."""
    chosen, notices = _usable_channels(prepared, settings)
    if not chosen.all():
        experiments = [experiment.take_channels(chosen) for experiment in prepared.experiments]
        prepared = with_steep_points(prepare(experiments, prepared.recipe))
    return Noted(prepared if settings.weighted else equally_weighted(prepared), notices)


def _from_stocks(
    prepared: Prepared, datasets: Sequence[xr.Dataset], settings: EquilibriumSettings
) -> dict[str, Floats]:
    volumes = np.array([per_row(prepared, datasets, stock.volume, "stocks") for stock in settings.stocks])
    if (volumes < 0).any() or not volumes.any(axis=0).all():
        raise InputError("stocks: no volume may be negative, and every sample needs some volume")
    shares = volumes / volumes.sum(axis=0)
    return {
        name: np.array([stock.contains.get(name, 0.0) for stock in settings.stocks]) @ shares
        for name in settings.components
    }


def _dilution(prepared: Prepared, datasets: Sequence[xr.Dataset], given: PerStep) -> Floats:
    """Each sample's volume over the first of its experiment, even if screening has left that one out."""
    volumes = as_read(prepared, datasets, given, "volume")
    if not all(volume[0] > 0 for volume in volumes) or not (in_kept_rows(prepared, volumes) > 0).all():
        raise InputError("volume is the whole volume of each sample, and must be above zero")
    return in_kept_rows(prepared, [volume / volume[0] for volume in volumes])


def _usable_channels(prepared: Prepared, settings: EquilibriumSettings) -> Noted[Mask]:
    """Those that were asked for, as far as every known spectrum covers them."""
    spectral = prepared.spectral
    chosen = np.full(len(spectral), not settings.wavelengths)
    spacing = float(np.median(np.diff(spectral))) if len(spectral) > 1 else 0.0
    for wavelength in settings.wavelengths:
        distances = np.abs(spectral - wavelength)
        if distances.min() > spacing:
            raise InputError(f"wavelengths: no usable channel is near {wavelength:g}")
        chosen[distances.argmin()] = True

    notices = []
    for name, given in settings.spectra.items():
        lacking = chosen & np.isnan(prepared.on_channels(name, given))
        if not lacking.any():
            continue
        where = spans(spectral, lacking, prepared.experiments[0].spectral_unit)
        chosen &= ~lacking
        if settings.wavelengths or not chosen.any():
            raise InputError(f"the known spectrum of {name} does not cover {where}")
        notices.append(
            Notice("channels_not_covered", f"The fit leaves out {where}, where {name} is not known.")
        )
    return Noted(chosen, notices)
