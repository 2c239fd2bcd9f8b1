"""The chromatograms as the ordinary fit sees them: one short trace of amounts with unit noise.

All else in the multi-way model is eliminated exactly, to first order about the present solution. What
the data leaves open about spectra and shapes therefore widens the constants' intervals as it should.

With m the whitened misses of the amounts, L their sensitivity to a step t of the shared unknowns, and H and g
the curvature and descent of those, the cost is |m - Lt|^2 + t'Ht - 2g't. At its best t, that is a constant plus
|Wm - offset|^2, where W^2 = I - L (H + L'L)^-1 L'. The trace is the free amounts, so whitened and so weighted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.chromatography.gauss_newton import FreeCurves, Linearisation
from analysis.chromatography.peaks import unit_columns
from analysis.fitting.model import Parameter, SpectraRules
from analysis.fitting.observations import Observations
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.schema.dataset import Floats

# Directions of the trace in which the shared unknowns can make up less than this share are left as they are.
_LEAST_COUPLING = 1e-4


def whitening(free: FreeCurves, components: Sequence[int]) -> Floats:
    """The inverse root of the covariance of these components' amounts in one injection."""
    variances, axes = np.linalg.eigh(free.amount_covariance[np.ix_(components, components)])
    sd = np.sqrt(np.maximum(variances, 1e-14 * variances[-1] + 1e-300))
    return np.asarray(axes / sd @ axes.T)


class _Elimination(NamedTuple):
    """W = I - directions' diag(1 - weights) directions."""

    directions: Floats  # orthonormal rows: those in which the shared unknowns can move the trace
    weights: Floats  # what is left to each
    offset: Floats


@dataclass(frozen=True)
class Reduction:
    """The components that are not listed stay free in every injection.

    The rows of the trace run through the injections of one component, then of the next.
    """

    linearised: Linearisation
    components: tuple[int, ...]
    own_factors: bool  # whether each of them has a response factor to itself
    volume_scatter: float = 0.0  # the relative standard deviation of the injected volume

    @cached_property
    def whitenings(self) -> Floats:
        """(injection, component, component): for each injection, allowing for an error in its volume.

        That adds s^2 e e' to the covariance of its whitened amounts e, so along e the weight is 1 / sqrt(1 + s^2 e'e).
        """
        free = self.linearised.free
        of_noise = whitening(free, self.components)
        whitened = free.peaks.amounts[:, self.components] @ of_noise
        squared_lengths = np.maximum(np.sum(whitened**2, axis=1), 1e-300)
        weight_lost = 1 - 1 / np.sqrt(1 + self.volume_scatter**2 * squared_lengths)
        along_total = whitened[:, :, None] * (whitened @ of_noise)[:, None, :]
        return np.asarray(of_noise - (weight_lost / squared_lengths)[:, None, None] * along_total)

    @cached_property
    def sensitivity(self) -> Floats:
        """L: (row, shared unknown)."""
        changes = self.linearised.sensitivity[:, self.components]
        if self.own_factors:
            # Scaling all of a peak's amounts alike only changes its response factor, so that part is projected
            # out. Left in, it would let the fit lower its misses by shrinking the peak to nothing.
            units = unit_columns(self.linearised.amounts[:, self.components])
            changes = changes - units[:, :, None] * np.einsum("kn,knq->nq", units, changes)
        return self._whitened_rows(changes)

    @cached_property
    def curvature(self) -> Floats:
        """L'L: what holding the amounts adds to the curvature of the shared unknowns."""
        return self.sensitivity.T @ self.sensitivity

    @cached_property
    def trace(self) -> Floats:
        """(row, 1)."""
        amounts = self.linearised.free.peaks.amounts[:, self.components, None]
        return np.asarray(self.as_trace(amounts) - self._elimination.offset[:, None])

    def as_trace(self, amounts: Floats) -> Floats:
        """(injection, component, anything) to (row, anything)."""
        directions, weights, _ = self._elimination
        rows = self._whitened_rows(amounts)
        return np.asarray(rows - directions.T @ ((1 - weights)[:, None] * (directions @ rows)))

    def misses(self, free: FreeCurves, amounts: Floats) -> Floats:
        """(injection, component): the free amounts less these, whitened."""
        missed = free.peaks.amounts[:, self.components] - amounts
        return np.asarray(np.einsum("kij,kj->ki", self.whitenings, missed))

    def rescaled(self, free: FreeCurves, amounts: Floats) -> Floats:
        """These amounts, following any change of scale that a step to `free` has brought."""
        if not self.own_factors:
            return amounts
        new = np.sum(free.peaks.amounts[:, self.components] * amounts, axis=0)
        old = np.sum(self.linearised.free.peaks.amounts[:, self.components] * amounts, axis=0)
        return np.asarray(amounts * np.divide(new, old, out=np.ones_like(new), where=old > 0))

    def _whitened_rows(self, amounts: Floats) -> Floats:
        return (self.whitenings @ amounts).transpose(1, 0, 2).reshape(-1, amounts.shape[2])

    @cached_property
    def _elimination(self) -> _Elimination:
        """From the singular values c of (H + L'L)^-1/2 L': the weights are sqrt(1 - c^2)."""
        linearised = self.linearised
        precisions, axes = np.linalg.eigh(linearised.curvature + self.curvature + linearised.prior_precision)
        # Rounding can take a direction that nothing fixes below zero.
        precisions = np.maximum(np.abs(precisions), linearised.metric.min())
        inverse_root = (axes / np.sqrt(precisions)).T
        left, couplings, directions = np.linalg.svd(inverse_root @ self.sensitivity.T, full_matrices=False)
        weights = np.sqrt(np.maximum(1 - couplings**2, 1e-14))
        offsets = inverse_root @ linearised.descent @ left * couplings / weights
        used = couplings > _LEAST_COUPLING
        return _Elimination(directions[used], weights[used], offsets[used] @ directions[used])


@dataclass(frozen=True)
class AmountModel:
    """Each species shows in its own component, times a response factor that is fitted linearly.

    So the fit's "species" are the response factors, and its one-channel "spectra" are their values.
    """

    kinetics: KineticModel
    reduction: Reduction
    weights: Floats  # of each injection
    design: Floats  # (species of the kinetics, component, factor): what each adds, per unit of the factor
    species: Sequence[str]

    @property
    def label(self) -> str:
        return self.kinetics.label

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.kinetics.parameters

    @property
    def problem(self) -> "Problem[AmountModel]":
        trace = self.reduction.trace[None]
        return Problem(self, SpectraRules(), Observations(trace, np.ones(trace.shape[:2]), np.ones(1)))

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        concentrations, slopes = self.kinetics.profiles(x, False)
        # The first layer holds the concentrations, and each of the others their slopes by one parameter.
        layers = np.concatenate([concentrations, slopes[:, 0]]) * self.weights[:, None]
        amounts = np.tensordot(layers, self.design, 1).transpose(
            1, 2, 0, 3
        )  # (injection, component, layer, factor)
        rows = self.reduction.as_trace(amounts.reshape(*amounts.shape[:2], -1))
        traces = rows.reshape(len(rows), len(layers), -1).transpose(1, 0, 2)[:, None]
        return traces[0], traces[1:]

    def concentrations(self, x: Floats) -> Floats:
        """(injection, species of the kinetics)."""
        profiles, _ = self.kinetics.profiles(x, False)
        return np.asarray(profiles[0])

    def responses(self, x: Floats) -> Floats:
        """(species of the kinetics, component): the amount that a unit concentration gives."""
        factors = self.problem.project(x).spectra[0, :, 0]
        return np.asarray(self.design @ factors)

    def amounts(self, x: Floats) -> Floats:
        """(injection, component), weighted."""
        return np.asarray(self.concentrations(x) @ self.responses(x) * self.weights[:, None])
