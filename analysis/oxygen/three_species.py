"""The classical analysis: least squares on known spectra of deoxy-, oxy- and methemoglobin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import HEMOGLOBINS, EquilibriumSettings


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


def composition_of(study: Study, settings: EquilibriumSettings) -> Composition:
    """On the channels that all the spectra cover."""
    names = [name for name in HEMOGLOBINS if name in settings.spectra]
    spectra = np.array([study.on_channels(name, settings.spectra[name]) for name in names])
    covered = np.isfinite(spectra).all(axis=0)
    spectra, data, sd = spectra[:, covered], study.data[:, covered], study.channel_sd[covered]
    found, _, rank, _ = np.linalg.lstsq((spectra / sd).T, (data / sd).T, rcond=1e-8)
    if rank < len(names):
        raise InputError(
            f"the spectra of {', '.join(names)} cannot be told apart on the {covered.sum()} channels "
            "that they share with the data"
        )
    lack_of_fit = 100 * float(np.linalg.norm(data - found.T @ spectra) / np.linalg.norm(data))
    composition = Composition(dict(zip(names, found, strict=True)), lack_of_fit)
    if not (composition.ferrous > 0).all():
        raise InputError("the known spectra find no oxy- or deoxyhemoglobin in some of the data's spectra")
    return composition


def oxidation_rate(met_fraction: Floats, times_s: Floats, blocks: list[slice]) -> dict[str, Any]:
    """The slope of -ln(ferrous fraction) against time. Its interval is from the means of eight stretches."""
    from scipy.special import stdtrit

    lost = -np.log(np.maximum(1 - met_fraction, 1e-6))
    times, lost = (np.concatenate([a[block] - a[block].mean() for block in blocks]) for a in (times_s, lost))
    rate = float(times @ lost / (times @ times))
    # The misses are slow, where the rate follows saturation or the spectra are not quite the sample's.
    pulls = [part.sum() for part in np.array_split(times * (lost - rate * times), 8)]
    error = float(np.linalg.norm(pulls) / (times @ times) * np.sqrt(8 / 5))
    half = float(stdtrit(6, 0.975)) * error
    return {"value": rate, "low": rate - half, "high": rate + half, "unit": "1/s", "determined": rate > half}
