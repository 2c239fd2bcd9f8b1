"""Mixtures whose truth is known. The first three follow Wongravee's test designs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from analysis.schema.dataset import Floats

NOISE = 0.0005


def peak(axis: Floats, centre: float, width: float) -> Floats:
    return np.asarray(0.5 ** ((2 * (axis - centre) / width) ** 2))


@dataclass(frozen=True)
class Design:
    axis: str
    values: Floats
    spectral: Floats
    profiles: Floats
    spectra: Floats

    def measured(self, seed: int, noise: float | Floats = NOISE) -> xr.Dataset:
        clean = self.profiles @ self.spectra.T
        data = clean + noise * np.random.default_rng(seed).standard_normal(clean.shape)
        coords = {self.axis: self.values, "spectral": self.spectral}
        return xr.Dataset({"data": ((self.axis, "spectral"), data)}, coords=coords)


def overlapping(spectral: Floats, count: int, spacing_nm: float = 60.0) -> Floats:
    """Broad bands in a row, each with a weaker one in the ultraviolet. No wavelength is selective."""
    centres = 400 + spacing_nm * (np.arange(count) - (count - 1) / 2)
    return np.column_stack(
        [
            peak(spectral, c, 130) + 0.4 * peak(spectral, 240 + 15 * k, 90) + 0.02
            for k, c in enumerate(centres)
        ]
    )


def three_peaks(spacing_nm: float = 60.0, rows: int = 61, channels: int = 101) -> Design:
    time, spectral = np.linspace(0, 60, rows), np.linspace(200, 600, channels)
    profiles = np.column_stack([peak(time, centre, 11.25) for centre in (23, 32, 41)])
    return Design("time", time, spectral, profiles, overlapping(spectral, 3, spacing_nm))


def acid() -> Design:
    ph, spectral = np.arange(2, 12.1, 0.5), np.linspace(200, 600, 101)
    forms = 10 ** (np.outer(ph, np.arange(4)) - np.cumsum([0, 3.47, 5.65, 6.89]))
    return Design("ph", ph, spectral, forms / forms.sum(axis=1, keepdims=True), overlapping(spectral, 4))


def metal() -> Design:
    """The shares of 2 mM of metal as M, MHL, ML and ML2, with 0.1 M of a ligand like glycine."""
    ph, spectral = np.arange(1, 12.1, 0.5), np.linspace(200, 600, 101)

    def shares(ligand: float, h: float) -> Floats:
        forms = np.array([1, 7.59 * ligand, 0.0539 * ligand / h, 3.37e-5 * (ligand / h) ** 2])
        return np.asarray(forms / forms.sum())

    def excess(ligand: float, h: float) -> float:
        free = ligand * (1 + h / 10**-2.35 + 10**-9.78 / h)
        return float(free + 0.002 * shares(ligand, h) @ [0, 1, 1, 2] - 0.1)

    profiles = np.array([shares(brentq(excess, 0, 0.1, args=(h,), xtol=1e-16), h) for h in 10**-ph])
    return Design("ph", ph, spectral, profiles, overlapping(spectral, 4))


def chain(rates: list[float], spacing_nm: float = 60.0, rows: int = 100, channels: int = 54) -> Design:
    """A -> B -> ..., by Bateman's formula, on a logarithmic time base."""
    time, spectral = np.geomspace(0.03 / max(rates), 5 / min(rates), rows), np.linspace(200, 600, channels)
    k = np.array([*rates, 0.0])
    profiles = np.column_stack(
        [
            np.prod(k[:n])
            * sum(np.exp(-k[i] * time) / np.prod(np.delete(k[: n + 1], i) - k[i]) for i in range(n + 1))
            for n in range(len(k))
        ]
    )
    return Design("time", time, spectral, profiles, overlapping(spectral, len(k), spacing_nm))


def error(found: Floats, truth: Floats) -> float:
    """The worst column's distance from the truth, as a share of its length, whatever their scales."""
    found, truth = (factor / np.linalg.norm(factor, axis=0) for factor in (found, truth))
    return float(np.linalg.norm(found - truth, axis=0).max())


def factors(resolution: dict[str, Any]) -> tuple[Floats, Floats]:
    """The profiles of all the experiments in turn, and the spectra, with a column for each component."""
    components = resolution["components"]
    profiles = np.column_stack([np.concatenate(component["profiles"]) for component in components])
    return profiles, np.column_stack([component["spectrum"] for component in components])


def holds(component: dict[str, Any], spectrum: Floats) -> bool:
    unit = spectrum / spectrum.sum()
    return bool(np.all((unit >= component["spectrum_low"]) & (unit <= component["spectrum_high"])))
