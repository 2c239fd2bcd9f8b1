"""Simulated chromatograms of reacting mixtures, after Bezemer and Rutan's studies of 2003 and 2005.

Each function returns one Dataset for each experiment, with its conditions, ready for `stopflow.analyze`.
The curves come from SciPy's integrator, not from the one that the analysis uses.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.constants import R, zero_Celsius
from scipy.integrate import solve_ivp

__all__ = ["enzyme_study", "hydrolysis_study"]

_Floats = NDArray[np.float64]
_WAVELENGTHS_NM, _MASSES = np.linspace(200, 300, 51), np.arange(401.0, 453.0)
_PEAK_SD_S = 4.0


def enzyme_study(
    substrate: Sequence[float] = (5, 10, 20, 50, 100, 200, 500),
    *,
    injections: Sequence[float] = range(1, 11),
    drift_s: float = 0.0,
    noise: float | None = 0.01,
    mass_noise: float | None = None,
    seed: int = 0,
) -> list[xr.Dataset]:
    """E + S <-> ES -> E + P with 0.58 /uM/s, 4 /s and 0.29 /s, so that Km is 7.40 uM; E is 0.03 uM.

    Injection i is made at (i/10)^2 (5000 + 100 S) seconds. S elutes at 19 s and P at 31 s, each with a
    standard deviation of 4 s.

    Args:
        substrate: Its concentration in each experiment, in uM.
        injections: The numbers i of the injections that are made.
        drift_s: How many seconds earlier P comes by injection 10.
        noise: In the diode array, as a share of each experiment's highest point. None leaves that detector out.
        mass_noise: The same for the masses.
        seed: Of the noise.

    Example:
        >>> enzyme_study([10, 100])[0]["data"].shape
        (10, 50, 51)
    """
    numbers, random = np.array(injections, dtype=np.float64), np.random.default_rng(seed)
    _check(substrate, numbers, noise, mass_noise)

    def slopes(_: float, y: _Floats) -> list[float]:
        binding = 0.58 * (0.03 - y[2]) * y[0] - 4.0 * y[2]
        return [-binding, 0.29 * y[2], binding - 0.29 * y[2]]

    centres = np.column_stack([np.full(len(numbers), 19.0), 31 - drift_s * (numbers - 1) / 9])
    datasets = []
    for start in substrate:
        times_s = (numbers / 10) ** 2 * (5000 + 100 * start)
        amounts = _integrated(slopes, [start, 0, 0], times_s)[:, :2]
        dataset = _injected(times_s, amounts, centres, 50, (245, 265), (noise, mass_noise), random)
        datasets.append(_labelled(dataset, f"S = {start:g} uM", initial={"E": 0.03, "S": float(start)}))
    return datasets


def hydrolysis_study(
    temperatures_c: Sequence[float] = (25, 35, 45, 53),
    *,
    noise: float | None = 0.01,
    mass_noise: float | None = None,
    seed: int = 0,
) -> list[xr.Dataset]:
    """A branched hydrolysis, A -> B; A -> C; C -> D, of 260 uM, in twelve injections at each temperature.

    At 25 C the constants are 1.4e-5, 6e-6 and 4e-6 /s, and their activation energies are 67, 95 and
    64 kJ/mol: of the size that was found for a sulfonylurea herbicide. D, B, C and A elute at 16, 30,
    43 and 60 s.

    Args:
        temperatures_c: One for each experiment, in degrees Celsius.
        noise: In the diode array, as a share of each experiment's highest point. None leaves that detector out.
        mass_noise: The same for the masses.
        seed: Of the noise.

    Example:
        >>> len(hydrolysis_study([25, 45]))
        2
    """
    random = np.random.default_rng(seed)
    _check([celsius + zero_Celsius for celsius in temperatures_c], np.ones(1), noise, mass_noise)
    datasets = []
    for celsius in temperatures_c:
        warmer = 1 / (25 + zero_Celsius) - 1 / (celsius + zero_Celsius)
        k1, k2, k3 = np.array([1.4e-5, 6e-6, 4e-6]) * np.exp(np.array([67e3, 95e3, 64e3]) / R * warmer)
        network = np.array([[-k1 - k2, 0, 0, 0], [k1, 0, 0, 0], [k2, 0, -k3, 0], [0, 0, k3, 0]])
        times_s = (np.arange(1, 13) / 12) ** 2 * 7 / (k1 + k2)
        amounts = _integrated(lambda _, y, network=network: network @ y, [260, 0, 0, 0], times_s)
        centres = np.tile([60.0, 30.0, 43.0, 16.0], (12, 1))
        dataset = _injected(times_s, amounts, centres, 80, (235, 255, 275, 220), (noise, mass_noise), random)
        datasets.append(
            _labelled(dataset, f"{celsius:g} C", initial={"A": 260.0}, temperature_c=float(celsius))
        )
    return datasets


def _check(levels: Sequence[float], numbers: _Floats, *noises: float | None) -> None:
    if not (len(levels) and len(numbers) and all(0 < value < 1e9 for value in (*levels, *numbers))):
        raise ValueError("concentrations, injections and absolute temperatures must be above zero")
    if np.any(np.diff(numbers) <= 0):
        raise ValueError("the injections must be in rising order")
    if all(noise is None for noise in noises) or not all(noise is None or noise >= 0 for noise in noises):
        raise ValueError("give noise, mass_noise or both, as shares of the highest point")


def _integrated(slopes: Callable[..., Any], initial: list[float], times_s: _Floats) -> _Floats:
    solved = solve_ivp(slopes, (0, times_s[-1]), initial, "LSODA", times_s, rtol=1e-9, atol=1e-12)
    return np.maximum(np.array(solved.y, dtype=np.float64).T, 0.0)


def _injected(
    times_s: _Floats,
    amounts: _Floats,
    centres_s: _Floats,
    points: int,
    bands_nm: Sequence[float],
    noises: tuple[float | None, float | None],
    random: np.random.Generator,
) -> xr.Dataset:
    """Spectra are a band on a falling edge, and one ion each. Mass noise is clipped at zero."""
    retention = np.arange(float(points))
    curves = amounts[:, None, :] * np.exp(
        -0.5 * ((retention[:, None] - centres_s[:, None, :]) / _PEAK_SD_S) ** 2
    )
    bands = np.exp(-0.5 * ((_WAVELENGTHS_NM - np.array(bands_nm)[:, None]) / 12) ** 2)
    blocks: list[tuple[str, _Floats, _Floats]] = []
    if noises[0] is not None:
        clean = curves @ (2e-3 * (np.exp((200 - _WAVELENGTHS_NM) / 25) + 0.7 * bands))
        blocks.append(
            ("dad", _WAVELENGTHS_NM, clean + random.normal(0, noises[0] * clean.max(), clean.shape))
        )
    if noises[1] is not None:
        clean = curves @ (1e4 * np.eye(len(_MASSES))[45 - 14 * np.arange(len(bands))])
        chemical = np.maximum(random.normal(0, noises[1] * clean.max(), clean.shape), 0.0)
        blocks.append(("mass", _MASSES, clean + chemical))
    return xr.Dataset(
        {"data": (("time", "retention", "spectral"), np.concatenate([data for *_, data in blocks], axis=2))},
        {
            "time": ("time", times_s, {"units": "s"}),
            "retention": ("retention", retention, {"units": "s"}),
            "spectral": (
                "spectral",
                np.concatenate([axis for _, axis, _ in blocks]),
                {"units": "m/z" if noises[0] is None else "nm"},
            ),
            "detector": ("spectral", [name for name, axis, _ in blocks for _ in axis]),
        },
    )


def _labelled(dataset: xr.Dataset, source: str, **conditions: object) -> xr.Dataset:
    return dataset.assign_attrs(source=source, conditions=json.dumps(conditions))
