"""The classical analysis: least squares on known spectra of deoxy-, oxy- and methemoglobin."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.fitting.intervals import linear_estimate
from analysis.oxygen.curves import fit_curves
from analysis.oxygen.electrode import Readings
from analysis.oxygen.error_terms import measures_of
from analysis.oxygen.search import CurveSearch
from analysis.preprocess.prepared import Prepared, prepare
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import HEMOGLOBINS, EquilibriumSettings
from analysis.schema.result.estimate import Estimate
from analysis.schema.result.oxygen import CurveMeasures, ThreeSpecies

# The error of the oxidation rate comes from this many stretches of the run.
_STRETCHES = 8


@dataclass(frozen=True)
class Composition:
    amounts: dict[str, Floats]  # in the unit that the spectra imply
    lack_of_fit_percent: float

    @property
    def ferrous(self) -> Floats:
        return self.amounts["oxy"] + self.amounts["deoxy"]

    @property
    def saturation(self) -> Floats:
        return self.amounts["oxy"] / self.ferrous

    @property
    def met_fraction(self) -> Floats | None:
        met = self.amounts.get("met")
        return None if met is None else met / (met + self.ferrous)


def composition_of(prepared: Prepared, settings: EquilibriumSettings) -> Composition:
    """On the channels that all the spectra cover."""
    names = [name for name in HEMOGLOBINS if name in settings.spectra]
    spectra = np.array([prepared.on_channels(name, settings.spectra[name]) for name in names])
    covered = np.isfinite(spectra).all(axis=0)
    spectra, data, sd = spectra[:, covered], prepared.data[:, covered], prepared.channel_sd[covered]
    amounts, _, rank, _ = np.linalg.lstsq((spectra / sd).T, (data / sd).T, rcond=1e-8)
    if rank < len(names):
        raise InputError(
            f"the spectra of {', '.join(names)} cannot be told apart on the {covered.sum()} channels "
            "that they share with the data"
        )
    lack_of_fit = 100 * float(np.linalg.norm(data - amounts.T @ spectra) / np.linalg.norm(data))
    composition = Composition(dict(zip(names, amounts, strict=True)), lack_of_fit)
    if not (composition.ferrous > 0).all():
        raise InputError("the known spectra find no oxy- or deoxyhemoglobin in some of the data's spectra")
    return composition


def describe_composition(
    composition: Composition, prepared: Prepared, readings: Readings, kind: str, deadline: float
) -> ThreeSpecies:
    """With the measures of that kind of curve through its saturation."""
    blocks, met_fraction = prepared.blocks, composition.met_fraction
    measures = _measures(composition.saturation, prepared, readings, kind, deadline)
    rate = None
    if met_fraction is not None and readings.times is not None:
        rate = _oxidation_rate(met_fraction, readings.times, blocks)
    return ThreeSpecies(
        P50=measures.P50,
        hill_n=measures.hill_n,
        oxidation_rate=rate,
        lack_of_fit_percent=composition.lack_of_fit_percent,
        saturation=[composition.saturation[block] for block in blocks],
        met_fraction=None if met_fraction is None else [met_fraction[block] for block in blocks],
        amounts={name: [amount[block] for block in blocks] for name, amount in composition.amounts.items()},
    )


def _measures(
    saturation: Floats, prepared: Prepared, readings: Readings, kind: str, deadline: float
) -> CurveMeasures:
    """The saturation is analysed as a measured column of it would be, with one curve for all ramps."""
    margin = 0.95 * thresholds.SATURATION_OVERSHOOT
    column = saturation.clip(-margin, 1 + margin)[:, None]
    experiments = [
        replace(
            experiment.take_channels(np.array([0])),
            data=column[block],
            variance=None,
            point_time=None,
            zero_variance=None,
        )
        for experiment, block in zip(prepared.experiments, prepared.blocks, strict=True)
    ]
    curve = prepare(experiments, prepared.recipe.model_copy(update={"components": None}))
    settings = EquilibriumSettings.model_validate({"model": kind.removesuffix("-tr"), "saturation": True})
    without_ramps = replace(readings, direction=np.zeros(len(saturation)))
    curves, _ = fit_curves(CurveSearch(curve, settings, deadline), without_ramps)
    return measures_of(curves.common, readings, deadline)


def _oxidation_rate(met_fraction: Floats, times_s: Floats, blocks: list[slice]) -> Estimate:
    """The slope of -ln(ferrous fraction) against time, with an intercept for each experiment.

    The residuals r are slow where the rate follows saturation, or the spectra are not quite the sample's. So the
    variance is cluster-robust (Liang and Zeger 1986): the sum over stretches of (t.r)^2, over (t.t)^2.
    """
    lost = _centred(-np.log(np.maximum(1 - met_fraction, 1e-6)), blocks)
    times = _centred(times_s, blocks)
    rate = float(times @ lost / (times @ times))
    contributions = times * (lost - rate * times)
    by_stretch = [stretch.sum() for stretch in np.array_split(contributions, _STRETCHES)]
    # The line has taken up part of the scatter, and most where its leverage is greatest.
    small_sample = np.sqrt(_STRETCHES / (_STRETCHES - 3))
    error = float(np.linalg.norm(by_stretch) / (times @ times) * small_sample)
    return linear_estimate(rate, {"line_scatter": error}, _STRETCHES - 2, "1/s")


def _centred(values: Floats, blocks: list[slice]) -> Floats:
    return np.concatenate([values[block] - values[block].mean() for block in blocks])
