"""Synthetic experiments with known answers, computed with SciPy and nothing of Stopflow's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.linalg import expm

Floats = NDArray[np.float64]

ENZYME_SUBSTRATES = (5, 10, 20, 50, 100, 200, 500)
ENZYME_KM = (4.0 + 0.29) / 0.58


def band(wavelengths: Floats, center: float, fwhm: float) -> Floats:
    return np.asarray(0.5 ** ((2 * (wavelengths - center) / fwhm) ** 2))


def dataset(times: Floats, wavelengths: Floats, data: Floats, **more: Any) -> xr.Dataset:
    return xr.Dataset(
        {"data": (("time", "spectral"), data), **more}, {"time": times, "spectral": wavelengths}
    )


def chain_profiles(rates: Sequence[float] | Floats, times: Floats) -> Floats:
    """Of any shape of times, with the species along a last axis."""
    matrix = np.diag([*rates], -1) - np.diag([*rates, 0.0])
    values, vectors = np.linalg.eig(matrix)
    if np.linalg.cond(vectors) > 1e5:
        return np.asarray(expm(times[..., None, None] * matrix)[..., 0])
    return np.asarray((np.exp(times[..., None] * values) * np.linalg.inv(vectors)[:, 0]) @ vectors.T)


def random_spectra(random: np.random.Generator, wavelengths: Floats, count: int) -> Floats:
    low, span = wavelengths[0], np.ptp(wavelengths)
    centers = random.permutation(np.linspace(0.12, 0.88, count)) + random.normal(0, 0.04, count)
    widths, heights = random.uniform(0.14, 0.4, count), random.uniform(0.3, 1, count)
    return np.array(
        [
            h * band(wavelengths, low + c * span, w * span)
            for c, w, h in zip(centers, widths, heights, strict=True)
        ]
    )


def uneven_sd(random: np.random.Generator, rows: int, channels: int, level: float) -> Floats:
    """Fifteen times more at the blue end, ragged from channel to channel, and changing with time."""
    by_channel = np.geomspace(15, 1, channels) * np.exp(random.normal(0, 0.3, channels))
    patterns = (
        np.linspace(1.7, 0.5, rows),
        np.exp(random.normal(0, 0.25, rows)),
        0.7 ** (np.arange(rows) * 4 // rows),
    )
    return np.asarray(level * np.outer(patterns[random.integers(3)], by_channel))


@dataclass(frozen=True)
class Chain:
    data: xr.Dataset
    rates: Floats
    spectra: Floats
    sd: Floats


def random_chain(
    random: np.random.Generator, steps: int, rows: int = 100, channels: int = 54, level: float = 3e-4
) -> Chain:
    """Rates three to six times apart, the fastest first, on logarithmic times."""
    rates = random.uniform(10, 50) / np.cumprod([1, *random.uniform(3, 6, steps - 1)])
    times, wavelengths = np.geomspace(0.003, 4 / rates[-1], rows), np.linspace(280, 620, channels)
    spectra, sd = random_spectra(random, wavelengths, steps + 1), uneven_sd(random, rows, channels, level)
    data = chain_profiles(rates, times) @ spectra + sd * random.standard_normal(sd.shape)
    return Chain(dataset(times, wavelengths, data), rates, spectra, sd)


def scanned_chain(random: np.random.Generator, rates: Floats, level: float = 1e-3) -> Chain:
    """54 channels swept in 13 ms every 27 ms, grouped by two with ten spectra a group. No variance is given."""
    period, wavelengths = 1 / 37.5, np.linspace(280, 620, 54)
    sizes = np.repeat(2 ** np.arange(8), 10)
    sizes = sizes[: max(30, int(np.searchsorted(np.cumsum(sizes) * period, 4 / rates.min())))]
    own = random.uniform(0.002, 0.028) + period * (np.arange(sizes.sum())[:, None] + np.arange(54) / 108.8)
    spectra = random_spectra(random, wavelengths, len(rates) + 1)
    by_channel = level * np.geomspace(15, 1, 54) * np.exp(random.normal(0, 0.3, 54))
    scans = np.einsum(
        "jis,si->ji", chain_profiles(rates, own), spectra
    ) + by_channel * random.standard_normal(own.shape)
    data, point_time = (
        np.add.reduceat(each, np.cumsum(sizes) - sizes) / sizes[:, None] for each in (scans, own)
    )
    found = dataset(
        point_time.mean(axis=1),
        wavelengths,
        data,
        point_time=(("time", "spectral"), point_time),
        averaged=("time", sizes),
        window=("time", (sizes - 1) * period),
    )
    return Chain(found, rates, spectra, np.outer(sizes**-0.5, by_channel))


def enzyme_design(random: np.random.Generator) -> tuple[list[xr.Dataset], dict[str, Any]]:
    """Bezemer and Rutan's (2005) Michaelis-Menten design, with noise of 1% of each experiment's peak."""

    def slopes(_: float, c: Floats) -> list[float]:
        binding, turnover = 0.58 * c[0] * c[1] - 4.0 * c[2], 0.29 * c[2]
        return [turnover - binding, -binding, binding - turnover, turnover]

    wavelengths = np.linspace(200, 400, 51)
    spectra = np.array([band(wavelengths, 270, 60), 0.8 * band(wavelengths, 320, 70)])
    datasets = []
    for substrate in ENZYME_SUBSTRATES:
        times = (np.arange(1, 11) / 10) ** 2 * (5000 + 100 * substrate)
        solved = solve_ivp(
            slopes, (0, times[-1]), [0.03, substrate, 0, 0], "LSODA", t_eval=times, rtol=1e-9, atol=1e-12
        )
        clean = solved.y[[1, 3]].T @ spectra
        datasets.append(
            dataset(times, wavelengths, clean + 0.01 * clean.max() * random.standard_normal(clean.shape))
        )
    kinetics = {
        "mechanism": "E + S <-> ES; ES -> E + P",
        "start": {"k1": 0.1, "k1r": 5, "k2": 0.5},
        "silent": ["E", "ES"],
        "derived": {"Km": "(k1r + k2) / k1"},
    }
    experiments = [{"initial": {"E": 0.03, "S": substrate}} for substrate in ENZYME_SUBSTRATES]
    return datasets, {"kinetics": kinetics, "experiments": experiments}
