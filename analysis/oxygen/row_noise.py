"""Errors that a whole spectrum shares: of its pO2, its gain and its wavelength scale.

Each moves all channels together, along a direction that the fit knows, so no weight for single points
can describe it. Every row gets a covariance among its few columns, and the fit is generalised least squares.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from analysis.fitting.fitted import Fitted
from analysis.fitting.observations import Observations
from analysis.fitting.projection import Problem, Projection
from analysis.schema.dataset import Floats

# With fewer rows than these, errors that were not stated cannot be told from each other.
ENOUGH_ROWS = 60
_ROUNDS, _SAMPLED_ROWS = 25, 600


@dataclass(frozen=True)
class RowProblem(Problem):
    """`whitening` (row, column, column) gives every column of a residual the variance `level`."""

    whitening: Floats = field(kw_only=True)
    level: float = field(kw_only=True)

    def on(self, observations: Observations) -> Problem:
        """Other columns have no such covariance, so this is the ordinary problem on them."""
        return Problem(self.model, self.rules, observations)

    def project(self, x: Floats) -> Projection:
        plain = super().project(x)
        residual, loadings = self._left_over(plain.span[0], plain.residual)
        spectra = plain.spectra.copy()
        spectra[0, self.free] += plain.inverse[0] @ loadings[0]
        return replace(plain, spectra=spectra, residual=residual)

    def jacobian(self, projection: Projection) -> Floats:
        return self._left_over(projection.span[0], self.moves(projection)[:, 0])[0][:, None]

    @cached_property
    def _precision(self) -> Floats:
        return self.whitening @ self.whitening

    def _left_over(self, span: Floats, arrays: Floats) -> tuple[Floats, Floats]:
        """Each of (array, row, column) less its best fit on the span, whitened, and that fit's loadings."""
        (rows, terms), columns = span.shape, arrays.shape[2]
        size = terms * columns
        pairs = (span[:, :, None] * span[:, None, :]).reshape(rows, -1)
        gram = (pairs.T @ self._precision.reshape(rows, -1)).reshape(terms, terms, columns, columns)
        # A dependent profile has a column of zeros in the span, and gets no loading.
        idle = np.diag(np.repeat(~span.any(axis=0), columns))
        gram = gram.transpose(0, 2, 1, 3).reshape(size, size) + idle
        right = span.T @ (arrays.transpose(1, 0, 2) @ self._precision).transpose(1, 0, 2)
        loadings = np.linalg.solve(gram, right.reshape(len(arrays), size).T).T.reshape(right.shape)
        left = (arrays - span @ loadings).transpose(1, 0, 2) @ self.whitening
        return left.transpose(1, 0, 2), np.asarray(loadings)


class RowFitted(Fitted):
    """A Fitted whose statistics allow for the rows' own errors."""

    @cached_property
    def plain(self) -> Fitted:
        return Fitted(self.study, self.problem.on(self.problem.observations), self.x)

    @cached_property
    def reduced_chi2(self) -> float:
        explained = self.plain.projection.cost - self.projection.cost
        return self.plain.reduced_chi2 - explained / max(self.freedom, 1)

    @cached_property
    def white_variance(self) -> float:
        assert isinstance(self.problem, RowProblem)
        return self.reduced_chi2 if self.problem.observations.basis is None else self.problem.level

    @cached_property
    def misfit(self) -> float:
        """Jitter gives the plain measure a floor, and whitening hides the size, so both must show it."""
        if not self.structure.significant:
            return 0.0
        series = self.signal_residual
        share = max(float(np.sum(series[1:] * series[:-1])), 0.0) / float(np.sum(series**2))
        size = np.sqrt(share * np.sum(self.plain.signal_residual**2))
        return float(size / max(self.study.rank.change.values[0], 1e-300))


def with_row_noise(pilot: Fitted, per_mmhg: Floats, po2: Floats, po2_sd: Floats) -> RowProblem | None:
    """The pilot's problem with the rows' errors, or None if there is nothing to go by.

    `per_mmhg` is how the profiles change with pO2. A stated error of pO2 is the least that is assumed.
    """
    problem, projection, study = pilot.problem, pilot.projection, pilot.study
    seen, residual = problem.observations, projection.residual[0]
    rows, columns = residual.shape
    if rows < ENOUGH_ROWS and not po2_sd.any():
        return None
    level, least = 1.0, 0.01
    if seen.basis is not None:
        others = (len(study.spectral) - columns) * (rows - len(problem.model.species))
        level = least = max((pilot.on_all[1].cost - projection.cost) / max(others, 1), 1e-6)
    weights, spectra = seen.weights[0][:, None], projection.spectra[0]
    along_po2 = per_mmhg * weights @ spectra
    directions = [np.broadcast_to(axis, residual.shape) for axis in np.eye(columns)]
    directions.append(along_po2 * po2_sd[:, None])
    floors = [least] * columns + [1.0]
    if rows >= ENOUGH_ROWS:
        profiles = projection.profiles[0] * weights
        directions += [along_po2, along_po2 * po2[:, None], profiles @ spectra]
        if len(study.spectral) > 4 and (np.diff(study.spectral) > 0).all():
            slopes = np.gradient(pilot.spectra, study.spectral, axis=1)
            directions.append(profiles @ seen.columns_of(slopes)[0])
    vectors = np.stack(directions, axis=2)
    lowest = np.pad(floors, (0, len(directions) - len(floors)))
    variances = _variances(residual, vectors, lowest, held=columns)
    values, axes = np.linalg.eigh((vectors * variances) @ vectors.transpose(0, 2, 1))
    whitening = (axes * np.sqrt(level / np.maximum(values, least))[:, None, :]) @ axes.transpose(0, 2, 1)
    return RowProblem(problem.model, problem.rules, seen, whitening=whitening, level=level)


def _variances(residual: Floats, vectors: Floats, lowest: Floats, held: int) -> Floats:
    """Of the errors along (row, column, source), by maximum likelihood. Source `held` is known.

    They are found from differences between neighbours, so that a slow misfit does not pass for noise.
    """
    every = slice(None, None, len(residual) // _SAMPLED_ROWS + 1)
    steps = (np.diff(residual, axis=0) / np.sqrt(2))[every, :, None]
    vectors = vectors[1:][every]
    across = vectors.transpose(0, 2, 1)
    lengths = np.maximum(np.mean(np.sum(vectors**2, axis=1), axis=0), 1e-200)
    variances = np.maximum(np.mean(steps**2) / lengths, lowest)
    for _ in range(_ROUNDS):
        variances[held] = lowest[held]
        covariance = (vectors * variances) @ across
        covariance += 1e-12 * np.einsum("rcc->r", covariance)[:, None, None] * np.eye(vectors.shape[1])
        pulls = across @ np.linalg.inv(covariance)
        seen, expected = np.sum((pulls @ steps) ** 2, axis=(0, 2)), np.sum(pulls * across, axis=(0, 2))
        variances = np.maximum(variances * (seen / np.maximum(expected, 1e-300)) ** 0.8, lowest)
    variances[held] = lowest[held]
    return np.asarray(variances)
