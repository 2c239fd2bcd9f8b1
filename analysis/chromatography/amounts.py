"""The chromatograms as the ordinary fit sees them: one short trace of amounts with unit noise.

All else in the multi-way model is eliminated exactly, to first order about the present solution. What
the data leaves open about spectra and shapes therefore widens the constants' intervals as it should.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.chromatography.newton import FreeCurves, Shared
from analysis.fitting.model import Parameter, SpectraRules
from analysis.fitting.observations import Observations
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.schema.dataset import Floats


def whitening(free: FreeCurves, components: Sequence[int]) -> Floats:
    """What turns one injection's amounts of these components into numbers with unit, independent noise."""
    sizes, turn = np.linalg.eigh(free.covariance[np.ix_(components, components)])
    return np.asarray(turn / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1] + 1e-300)) @ turn.T)


@dataclass(frozen=True)
class Reduction:
    """The components that are not listed stay free in every injection."""

    shared: Shared
    components: tuple[int, ...]
    own_factors: bool  # whether each of them has a response factor to itself
    scatter: float = 0.0  # the relative standard deviation of the injected volume

    @cached_property
    def per_injection(self) -> Floats:
        """(injection, component, component): the whitening, eased along each injection's own total."""
        plain = whitening(self.shared.free, self.components)
        along = self.shared.free.peaks.amounts[:, self.components] @ plain
        squares = np.maximum(np.sum(along**2, axis=1), 1e-300)
        eased = (1 - 1 / np.sqrt(1 + self.scatter**2 * squares)) / squares
        return np.asarray(plain - eased[:, None, None] * along[:, :, None] * (along @ plain)[:, None, :])

    @cached_property
    def leverage(self) -> Floats:
        """Rows run through the injections of one component, then of the next."""
        moves, amounts = self.shared.leverage[:, self.components], self.shared.amounts[:, self.components]
        if self.own_factors:
            # A change of scale is the factor's business. Left in, it would let the fit shrink a peak to nothing.
            units = amounts / (np.linalg.norm(amounts, axis=0) + 1e-300)
            moves = moves - units[:, :, None] * np.einsum("kn,knq->nq", units, moves)
        whitened = self.per_injection @ moves
        return whitened.transpose(1, 0, 2).reshape(-1, whitened.shape[2])

    @cached_property
    def curvature(self) -> Floats:
        """What holding the amounts adds to that of the shared unknowns."""
        return self.leverage.T @ self.leverage

    @cached_property
    def _elimination(self) -> tuple[Floats, Floats, Floats]:
        """Directions in which the shared unknowns can move the trace, the weight left to each, and the offset."""
        values, vectors = np.linalg.eigh(self.shared.curvature + self.curvature + self.shared.loosest)
        # Rounding can take a direction that nothing fixes below zero.
        inverse_root = (vectors / np.sqrt(np.maximum(np.abs(values), self.shared.metric.min()))).T
        coupling = inverse_root @ self.leverage.T
        turn, sizes, directions = np.linalg.svd(coupling, full_matrices=False)
        left = np.sqrt(np.maximum(1 - sizes**2, 1e-14))
        pull = inverse_root @ self.shared.downhill @ turn * sizes / left
        used = sizes > 1e-4
        return directions[used], left[used], pull[used] @ directions[used]

    def rescaled(self, free: FreeCurves, amounts: Floats) -> Floats:
        """These amounts, following any change of scale that a step to `free` has brought."""
        if not self.own_factors:
            return amounts
        new, old = (
            np.sum(each.peaks.amounts[:, self.components] * amounts, axis=0)
            for each in (free, self.shared.free)
        )
        return np.asarray(amounts * np.divide(new, old, out=np.ones_like(new), where=old > 0))

    def misses(self, free: FreeCurves, amounts: Floats) -> Floats:
        """(injection, component): the free amounts less these, whitened."""
        missed = free.peaks.amounts[:, self.components] - amounts
        return np.asarray(np.einsum("kij,kj->ki", self.per_injection, missed))

    def as_trace(self, amounts: Floats) -> Floats:
        """(injection, component, anything) to (row, anything)."""
        directions, left, _ = self._elimination
        rows = (self.per_injection @ amounts).transpose(1, 0, 2).reshape(-1, amounts.shape[2])
        return np.asarray(rows - directions.T @ ((1 - left)[:, None] * (directions @ rows)))

    @cached_property
    def trace(self) -> Floats:
        """(row, 1)."""
        amounts = self.shared.free.peaks.amounts[:, self.components, None]
        return np.asarray(self.as_trace(amounts) - self._elimination[2][:, None])


@dataclass(frozen=True)
class AmountModel:
    """Each species shows in its own component, times a response factor that is fitted linearly.

    So the fit's "species" are the response factors, and its one-channel "spectra" are their values.
    """

    kinetics: KineticModel
    reduction: Reduction
    weights: Floats  # of each injection
    responses: Floats  # (species of the kinetics, component, factor): what each adds, per unit of the factor
    species: Sequence[str]

    @property
    def label(self) -> str:
        return self.kinetics.label

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.kinetics.parameters

    @property
    def problem(self) -> Problem:
        trace = self.reduction.trace[None]
        return Problem(self, SpectraRules(), Observations(trace, np.ones(trace.shape[:2]), np.ones(1)))

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        profiles, slopes = self.kinetics.profiles(x, False)
        layers = np.concatenate([profiles, slopes[:, 0]]) * self.weights[:, None]
        amounts = np.tensordot(layers, self.responses, 1).transpose(1, 2, 0, 3)
        rows = self.reduction.as_trace(amounts.reshape(*amounts.shape[:2], -1))
        traces = rows.reshape(len(rows), len(layers), -1).transpose(1, 0, 2)[:, None]
        return traces[0], traces[1:]

    def factors(self, x: Floats) -> Floats:
        """(species of the kinetics, component): the amount that a unit concentration gives."""
        return np.asarray(self.responses @ self.problem.project(x).spectra[0, :, 0])

    def amounts(self, x: Floats) -> Floats:
        return np.asarray(self.kinetics.profiles(x, False)[0][0] @ self.factors(x) * self.weights[:, None])
