"""The `fit` and `oxygen` of an oxygen run or a saturation curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from analysis.fitting.description import check_residuals, common_fields, lack_of_fit_percent
from analysis.fitting.estimates import estimate_all
from analysis.fitting.species import describe_species
from analysis.fitting.surface import ErrorSurface
from analysis.instruments.electrode import DEOXYGENATION, OXYGENATION
from analysis.oxygen.binding import site_names
from analysis.oxygen.checks import check_oxygen
from analysis.oxygen.curves import Curves, fit_curves
from analysis.oxygen.electrode import Readings, readings_of
from analysis.oxygen.error_terms import common_budget, measures_by_leg, reported_quantities
from analysis.oxygen.search import CurveFit, CurveSearch
from analysis.oxygen.three_species import composition_of, describe_composition
from analysis.preprocess.per_row import name_axis
from analysis.preprocess.prepared import Prepared
from analysis.preprocess.sparse import obstacle_to_fit, with_steep_points
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.notices import Noted
from analysis.schema.recipe.equilibrium import EquilibriumSettings
from analysis.schema.result.estimate import Estimate
from analysis.schema.result.fit import Fit
from analysis.schema.result.oxygen import Direction, Oxygen, Ramp, ThreeSpecies

_DIRECTIONS: dict[int, Direction] = {OXYGENATION: "oxygenation", DEOXYGENATION: "deoxygenation"}
# A ramp reaches the steep part of the curve if Y(1 - Y) gets above this.
_STEEP = 0.1


@dataclass(frozen=True)
class OxygenCurve:
    prepared: Prepared  # the data, over pO2
    fit: Fit | None = None  # None if there is nothing to fit
    oxygen: Oxygen | None = None


def fit_oxygen(
    prepared: Prepared, datasets: Sequence[xr.Dataset], settings: EquilibriumSettings, context: Context
) -> Noted[OxygenCurve]:
    """`datasets` are those that the data was prepared from. They hold the electrode's record."""
    if obstacle := obstacle_to_fit(prepared, settings):
        return Noted(OxygenCurve(prepared), [obstacle])
    axis, of_axis = name_axis(prepared, datasets, "po2", settings.po2)
    readings, of_readings = readings_of(prepared, axis, datasets, settings.electrode_tau_s)
    over_po2 = with_steep_points(axis.prepared)
    # Unusable known spectra are an error, and should be one before the long fit.
    composition = composition_of(over_po2, settings) if settings.spectra else None

    context.progress("Fitting the binding curve")
    curves, of_curves = fit_curves(CurveSearch(over_po2, settings, context.deadline), readings)
    fitted = curves.common

    surface = ErrorSurface.of(fitted)
    budget = common_budget(curves, surface, readings, settings.derived, context.deadline)
    derived = reported_quantities(fitted.model, settings.derived)
    estimates, of_estimates = estimate_all(fitted, surface, budget, derived, prepared.recipe.effort, context)

    species, of_species = describe_species(fitted, estimates.covariance)
    fit = Fit(
        **common_fields(fitted, estimates),
        lack_of_fit_percent=lack_of_fit_percent(over_po2, species),
        species=species,
        candidates=curves.candidates,
    )
    classical = None
    if composition is not None:
        classical = describe_composition(composition, over_po2, readings, fit.model, context.deadline)
    ramps = _ramps(curves, estimates.parameters, readings, context.deadline)
    oxygen = _described(fitted, estimates.parameters, readings, ramps, classical)
    notices = [
        *of_axis,
        *of_readings,
        *of_curves,
        *of_estimates,
        *of_species,
        *check_residuals(fitted, estimates),
        *check_oxygen(oxygen, fitted, readings),
    ]
    return Noted(OxygenCurve(over_po2, fit, oxygen), notices)


def _ramps(curves: Curves, common: Mapping[str, Estimate], readings: Readings, deadline: float) -> list[Ramp]:
    return [
        Ramp(
            experiment=leg.experiment,
            direction=_DIRECTIONS[leg.direction],
            spectra=int(leg.rows.sum()),
            P50=measures.P50,
            hill_n=measures.hill_n,
        )
        for leg, measures in zip(
            curves.legs, measures_by_leg(curves, common, readings, deadline), strict=True
        )
    ]


def _described(
    fitted: CurveFit,
    estimates: Mapping[str, Estimate],
    readings: Readings,
    ramps: list[Ramp],
    classical: ThreeSpecies | None,
) -> Oxygen:
    blocks = fitted.matrix.blocks

    def by_experiment(values: Floats) -> list[Floats]:
        return [values[block] for block in blocks]

    saturation = fitted.model.saturation(fitted.x)
    met_fraction = None
    if fitted.model.oxidation_terms:
        met_fraction = by_experiment(fitted.profiles[:, -1] / fitted.profiles.sum(axis=1))
    return Oxygen(
        P50=estimates["P50"],
        hill_n=estimates["hill_n"],
        directions=ramps,
        oxidation_rate=estimates.get("oxidation_rate"),
        electrode_tau_s=readings.tau_s,
        lag_percent=_lag_percent(readings, saturation),
        time=None if readings.times is None else by_experiment(readings.times),
        po2=by_experiment(readings.po2),
        direction=[readings.direction[block].astype(np.intp) for block in blocks],
        saturation=by_experiment(saturation + _saturation_residuals(fitted)),
        fitted_saturation=by_experiment(saturation),
        met_fraction=met_fraction,
        three_species=classical,
    )


def _lag_percent(readings: Readings, saturation: Floats) -> float | None:
    """The lag correction as a percentage of pO2, where the curve is steep, in the faster direction."""
    if not readings.lag.any():
        return None
    steepness = saturation * (1 - saturation)
    lags = []
    for direction in np.unique(readings.direction):
        own = np.where(readings.direction == direction, steepness, 0.0)
        if own.max() > _STEEP or own.max() == steepness.max():
            weights = own**2
            lags.append(weights @ np.abs(readings.lag) / max(weights @ np.abs(readings.po2), 1e-300))
    return 100 * float(max(lags, default=0.0))


def _saturation_residuals(fitted: CurveFit) -> Floats:
    """How much more saturated than the curve each spectrum looks."""
    seen, projection = fitted.problem.observations, fitted.projection
    spectra, profiles = projection.spectra[0], projection.profiles[0]
    predicted = profiles @ spectra
    residual = seen.values[0] / seen.weights[0][:, None] - predicted

    site_count = len(site_names(fitted.model.label))
    ferrous = profiles[:, :site_count].sum(axis=1)
    deoxy, oxy = spectra[0], spectra[site_count - 1]
    directions = [np.outer(ferrous, oxy - deoxy)]
    # A spectrum's own gain is fitted too where the channels allow, as a ratio of amounts would do.
    if fitted.matrix.channel_count >= thresholds.MIN_CHANNELS_FOR_ROW_ERRORS:
        directions.append(predicted)
    coefficients = np.linalg.pinv(np.stack(directions, axis=2), rcond=1e-3) @ residual[:, :, None]
    return np.asarray(coefficients[:, 0, 0])
