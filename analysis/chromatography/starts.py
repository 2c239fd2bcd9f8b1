"""First guesses, built up: EFA on one injection, two-way least squares on it, then all injections."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from analysis.chromatography.peaks import Peaks
from analysis.chromatography.weighting import Cube
from analysis.numerics.svd import decompose
from analysis.resolution.als import alternate
from analysis.resolution.constraints import NonNegative, Unimodal
from analysis.resolution.evolving import efa_profiles
from analysis.resolution.purity import opa
from analysis.resolution.space import Space
from analysis.schema.dataset import Floats

# How many single injections are tried.
_INJECTIONS = {"quick": 1, "normal": 2, "thorough": 4}


def starts_for_peaks(cube: Cube, count: int, effort: str) -> dict[str, Peaks]:
    """Trilinear guesses by name."""
    scores = cube.scores
    injections, points, directions = scores.shape
    shapes: dict[str, Floats] = {}
    if count <= min(directions, points):
        # The injections in which even the weakest component shows best, and all of them together.
        weakest = np.linalg.svd(scores, compute_uv=False)[:, count - 1]
        tables = {f"efa of injection {k + 1}": scores[k] for k in np.argsort(-weakest)[: _INJECTIONS[effort]]}
        tables["efa of the mean"] = scores.sum(axis=0) / np.sqrt(injections)
        shapes |= {name: _by_efa(table, count) for name, table in tables.items()}
    # Where spectra are too few or too alike to tell peaks apart, their kinetics may do it.
    across = scores.transpose(1, 0, 2).reshape(points, -1)
    if count <= min(across.shape):
        space = _space(across, count)
        shapes["efa across injections"] = efa_profiles(space)
        purest = space.scores[opa(space).points]
        shapes["purest retention times"] = np.maximum(space.scores @ np.linalg.pinv(purest), 0.0)
    return {name: _completed(scores, found) for name, found in shapes.items()}


def _space(table: Floats, count: int) -> Space:
    return Space.of(
        decompose(table, count + 1), list(range(count)), np.ones(len(table)), np.ones(table.shape[1])
    )


def _by_efa(table: Floats, count: int) -> Floats:
    space, every = _space(table, count), np.ones(count, dtype=bool)
    on_shapes = [NonNegative(every), Unimodal(every, [slice(0, len(table))])]
    return alternate(space.data, space.spectra_for(efa_profiles(space)), on_shapes, max_iterations=4).profiles


def _completed(scores: Floats, shapes: Floats) -> Peaks:
    """Each shape with the amounts and the spectrum that suit it best."""
    count = shapes.shape[1]
    tables = np.einsum("nr,krj->nkj", np.linalg.pinv(shapes, 1e-6), scores)
    left, values, right = np.linalg.svd(tables, full_matrices=False)
    signs = np.where(left[:, :, 0].sum(axis=1) < 0, -1.0, 1.0)[:, None]
    amounts = np.maximum(left[:, :, 0] * values[:, :1] * signs, 0.0).T
    every = np.ones(count, dtype=bool)
    return Peaks(amounts[:, None, :] * shapes, right[:, 0] * signs, every, np.ones(shapes.shape, dtype=bool))


def from_purest(scores: Floats, peaks: Peaks) -> Peaks:
    """The same kinds of component, on the most dissimilar spectra of all injections, and with no windows."""
    rows = scores.reshape(-1, scores.shape[2])
    # Only strong spectra are compared, and by direction alone.
    lengths = np.linalg.norm(rows, axis=1)
    strong = rows[lengths >= np.quantile(lengths, 0.8)]
    space = _space(strong / (np.linalg.norm(strong, axis=1, keepdims=True) + 1e-300), peaks.count)
    spectra = strong[opa(space).points]
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    curves = np.maximum(scores @ np.linalg.pinv(spectra, 1e-6), 0.0)
    # A trilinear component's amounts are right even if its spectrum is not.
    amounts = [
        each / (np.linalg.norm(each, axis=0) + 1e-300) for each in (np.abs(peaks.amounts), curves.sum(axis=1))
    ]
    order = linear_sum_assignment(-(amounts[0].T @ amounts[1]) * (1 + peaks.trilinear[:, None]))[1]
    return Peaks(curves[:, :, order], spectra[order], peaks.trilinear, np.ones_like(peaks.windows))
