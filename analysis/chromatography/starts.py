"""First guesses, built up: EFA on one injection, two-way least squares on it, then all injections."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from analysis.chromatography.peaks import Peaks, unit_columns
from analysis.chromatography.weighting import Cube
from analysis.numerics.svd import decompose
from analysis.resolution.als import alternate
from analysis.resolution.constraints import NonNegative, Unimodal
from analysis.resolution.efa import efa_profiles
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.purity import opa
from analysis.schema.dataset import Floats
from analysis.schema.recipe import Effort

# How many single injections are tried.
_INJECTIONS: dict[Effort, int] = {"quick": 1, "normal": 2, "thorough": 4}
_TWO_WAY_ITERATIONS = 4
# The purest spectra are sought above this quantile of strength, as weak ones differ by their noise.
_STRONG_QUANTILE = 0.8


def starts_for_peaks(cube: Cube, count: int, effort: Effort) -> dict[str, Peaks]:
    """Trilinear guesses by name."""
    scores = cube.scores
    injections, points, directions = scores.shape
    shapes: dict[str, Floats] = {}
    if count <= min(directions, points):
        # The injections in which even the weakest component shows best, and all of them together.
        weakest = np.linalg.svd(scores, compute_uv=False)[:, count - 1]
        for k in np.argsort(-weakest)[: _INJECTIONS[effort]]:
            shapes[f"efa of injection {k + 1}"] = _shapes_by_efa(scores[k], count)
        shapes["efa of the mean"] = _shapes_by_efa(scores.sum(axis=0) / np.sqrt(injections), count)
    # Where spectra are too few or too alike to tell peaks apart, their kinetics may do it.
    side_by_side = scores.transpose(1, 0, 2).reshape(points, -1)
    if count <= min(side_by_side.shape):
        space = _space(side_by_side, count)
        shapes["efa across injections"] = efa_profiles(space)
        purest = space.scores[opa(space).points]
        shapes["purest retention times"] = np.maximum(space.scores @ np.linalg.pinv(purest), 0.0)
    return {name: _with_shapes(scores, found) for name, found in shapes.items()}


def _space(table: Floats, count: int) -> FactorSpace:
    rows, columns = table.shape
    return FactorSpace.of(decompose(table, count + 1), list(range(count)), np.ones(rows), np.ones(columns))


def _shapes_by_efa(table: Floats, count: int) -> Floats:
    space, every = _space(table, count), np.ones(count, dtype=bool)
    spectra = space.spectra_for(efa_profiles(space))
    on_shapes = [NonNegative(every), Unimodal(every, [slice(0, len(table))])]
    return alternate(space.data, spectra, on_shapes, max_iterations=_TWO_WAY_ITERATIONS).profiles


def _with_shapes(scores: Floats, shapes: Floats) -> Peaks:
    """Each shape gets a table of injections by directions. Its first singular vectors are amounts and spectrum."""
    tables = np.einsum("nr,krj->nkj", np.linalg.pinv(shapes, 1e-6), scores)
    left, values, right = np.linalg.svd(tables, full_matrices=False)
    signs = np.where(left[:, :, 0].sum(axis=1) < 0, -1.0, 1.0)[:, None]
    amounts = np.maximum(left[:, :, 0] * values[:, :1] * signs, 0.0).T
    return Peaks(
        curves=amounts[:, None, :] * shapes,
        spectra=right[:, 0] * signs,
        trilinear=np.ones(shapes.shape[1], dtype=bool),
        windows=np.ones(shapes.shape, dtype=bool),
    )


def from_purest(scores: Floats, peaks: Peaks) -> Peaks:
    """The same kinds of component, on the most dissimilar spectra of all injections, and with no windows."""
    rows = scores.reshape(-1, scores.shape[2])
    lengths = np.linalg.norm(rows, axis=1)
    strong = rows[lengths >= np.quantile(lengths, _STRONG_QUANTILE)]
    directions = unit_columns(strong.T).T
    spectra = directions[opa(_space(directions, peaks.count)).points]
    curves = np.maximum(scores @ np.linalg.pinv(spectra, 1e-6), 0.0)
    # They are matched by their amounts. A trilinear component's are right even if its spectrum is not, and count double.
    cosines = unit_columns(np.abs(peaks.amounts)).T @ unit_columns(curves.sum(axis=1))
    trust = np.where(peaks.trilinear, 2.0, 1.0)
    _, order = linear_sum_assignment(cosines * trust[:, None], maximize=True)
    return Peaks(curves[:, :, order], spectra[order], peaks.trilinear, np.ones_like(peaks.windows))
