"""A model at its optimum, seen against all of the data: spectra, residuals and how well it fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.fitting import observations
from analysis.fitting.autocorrelation import WHITE, Structure, structure_of
from analysis.fitting.model import Model, SpectraRules
from analysis.fitting.optimiser import FINE, Optimum, minimise
from analysis.fitting.projection import Problem, Projection
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats

# Spectra that are negative by less than this share of the data, beyond noise, count as physical.
NEGLIGIBLE = 0.01


def search_problem(study: Study, model: Model, rules: SpectraRules, columns: int | None = None) -> Problem:
    """The fit on the leading singular vectors: the same answer as on all channels, many times faster."""
    absorbing = len(model.species) - len(rules.silent)
    count = columns or max(study.components, min(absorbing + rules.unmodelled, study.components + 2))
    return Problem(model, rules, observations.compressed(study, count, list(rules.known.values())))


def polished(study: Study, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum]:
    """The last steps, on the points as measured, wherever the compressed data only approximates them."""
    if problem.rules.unmodelled or not (problem.rules.nonnegative or observations.needs_pointwise(study)):
        return problem, optimum
    exact = problem.on(observations.pointwise(study))
    found = minimise(exact, optimum.x, study.context.deadline, FINE)
    stop = found.stop if optimum.stop == "converged" else optimum.stop
    return exact, Optimum(found.x, found.cost, stop, optimum.steps + found.steps)


@dataclass(frozen=True)
class Fitted:
    study: Study
    problem: Problem
    x: Floats

    @cached_property
    def projection(self) -> Projection:
        return self.problem.project(self.x)

    @cached_property
    def on_all(self) -> tuple[Problem, Projection]:
        if self.problem.observations.basis is None:
            return self.problem, self.projection
        problem = self.problem.on(observations.whole(self.study))
        return problem, problem.project(self.x)

    @cached_property
    def freedom(self) -> int:
        problem, projection = self.on_all
        return problem.observations.points - projection.linear_terms - len(self.x)

    @cached_property
    def reduced_chi2(self) -> float:
        return self.on_all[1].cost / max(self.freedom, 1)

    @cached_property
    def spectra(self) -> Floats:
        """Species by channels."""
        problem, projection = self.on_all
        return np.asarray(problem.observations.as_channels(projection.spectra) * self.study.channel_sd)

    @cached_property
    def spectra_sd(self) -> Floats:
        """From noise alone, with the parameters held."""
        problem, projection = self.on_all
        variances = np.zeros_like(projection.spectra)
        variances[:, problem.free] = np.sum(projection.inverse**2, axis=2)[:, :, None]
        whitened = np.sqrt(problem.observations.as_channels(variances) * self.reduced_chi2)
        return np.asarray(whitened * self.study.channel_sd)

    @cached_property
    def negativity(self) -> float:
        """How far the spectra go below zero, beyond noise, at their species' highest, against the data."""
        highest = np.abs(self.projection.profiles[0]).max(axis=0)
        # The first species may be mostly gone by the first point, and its spectrum still counts.
        below = np.minimum(self.spectra + 3 * self.spectra_sd, 0.0) * highest[:, None] / self.study.channel_sd
        return float(np.linalg.norm(below) / self.study.largest_spectrum)

    @cached_property
    def signal_residual(self) -> Floats:
        """Rows by directions: the part of the residual that could have moved the parameters."""
        seen, residual = self.problem.observations, self.projection.residual
        if seen.basis is not None or len(self.study.spectral) <= self.study.components:
            return np.asarray(
                residual.transpose(1, 0, 2).reshape(residual.shape[1], -1)[:, : self.study.components]
            )
        return np.asarray(
            seen.as_channels(residual) @ self.study.rank.parts.right[self.study.rank.chemical].T
        )

    @cached_property
    def structure(self) -> Structure:
        if self.reduced_chi2 < 1e-3:
            return WHITE  # data with no noise, whose residual is rounding
        # A gross misfit raises the mean residual too, and must not hide behind it.
        few_channels = len(self.study.spectral) <= self.study.components + 2
        return structure_of(self.signal_residual, self.reduced_chi2 if few_channels else self.white_variance)

    @cached_property
    def white_variance(self) -> float:
        """Of the residual away from the signal's directions, where no misfit can lie."""
        rest = self.on_all[1].cost - float(np.sum(self.signal_residual**2))
        share = 1 - self.signal_residual.shape[1] / len(self.study.spectral)
        return rest / max(self.freedom * share, 1) if share > 0.2 else self.reduced_chi2

    @cached_property
    def misfit(self) -> float:
        """The systematic part of the residual, as a share of the change in the data."""
        if not self.structure.significant:
            return 0.0
        series = self.signal_residual
        smooth = max(float(np.sum(series[1:] * series[:-1])), 0.0)
        return float(np.sqrt(smooth) / max(self.study.rank.change.values[0], 1e-300))
