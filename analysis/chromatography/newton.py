"""Least squares on the whole multi-way model, by Gauss and Newton.

For given spectra and trilinear shapes (the shared unknowns), each injection's curves follow linearly.
Eliminating them leaves a small system for the shared unknowns, and says how an error in those would
move the amounts. Both the free refinement and the fit of a mechanism rest on that.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from analysis.chromatography.peaks import Peaks
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

# A step is damped at least as if the shared unknowns were known to a tenth. So what the data leaves
# open stays near where the constraints put it.
LEAST_DAMPING = 100.0
MAX_WINDOW_POINTS = 4000
_MAX_TERMS = 60_000_000


class FreeCurves:
    """The best curves for these spectra, shapes and windows. A slot is one point of one component's window."""

    def __init__(self, scores: Floats, peaks: Peaks, shapes: Floats | None = None) -> None:
        self.scores, self.given = scores, peaks
        self.owner, self.point = np.nonzero(peaks.windows.T)
        slots = len(self.owner)
        if slots > MAX_WINDOW_POINTS or slots * len(scores) * peaks.spectra.size > _MAX_TERMS:
            raise InputError(
                f"{peaks.count} components over {slots} points of their peaks are too many to fit at once; "
                "crop with multiway.retention_range, or set components"
            )
        shapes = (peaks.shapes if shapes is None else shapes) * peaks.windows
        self.shapes = shapes / np.where(shapes.sum(axis=0) != 0, shapes.sum(axis=0), 1.0)
        self.gram = (peaks.spectra @ peaks.spectra.T)[np.ix_(self.owner, self.owner)]
        self.gram *= self.point[:, None] == self.point
        allowed = block_diag(
            *(
                self.shapes[window, n, None] if peaks.trilinear[n] else np.eye(window.sum())
                for n, window in enumerate(peaks.windows.T)
            )
        )
        local = allowed.T @ self.gram @ allowed
        local += np.diag(1e-11 * np.diag(local) + 1e-30)
        # From the moments of an injection to its curves, and to its amounts.
        self.solver = allowed @ np.linalg.solve(local, allowed.T)
        members = (self.owner == np.arange(peaks.count)[:, None]).astype(np.float64)
        self.to_amounts = members @ self.solver
        self.covariance = self.to_amounts @ members.T  # of one injection's amounts
        self.peaks = self.fitted_to(scores)
        self.residual = scores - self.peaks.curves @ peaks.spectra
        self.cost = float(np.vdot(self.residual, self.residual))

    def fitted_to(self, scores: Floats) -> Peaks:
        return self._with((scores @ self.given.spectra.T)[:, self.point, self.owner] @ self.solver)

    def slopes(self, curves: Floats, residual: Floats) -> Floats:
        """How much of a residual lies along a change in each of the shared unknowns."""
        shaped = self.given.trilinear[self.owner]
        point, owner = self.point[shaped], self.owner[shaped]
        by_shapes = curves.sum(axis=1)[:, owner] * (residual @ self.given.spectra.T)[:, point, owner]
        return np.concatenate(
            [np.tensordot(curves, residual, ([0, 1], [0, 1])).ravel(), by_shapes.sum(axis=0)]
        )

    def pulled(self, forces: Floats) -> Peaks:
        """The curves when each injection's amounts are moved by `forces @ covariance`, at the least cost."""
        return self._with(self.peaks.curves[:, self.point, self.owner] + forces @ self.to_amounts)

    def _with(self, slots: Floats) -> Peaks:
        curves = np.zeros_like(self.given.curves)
        curves[:, self.point, self.owner] = slots
        return replace(self.given, curves=curves)


@dataclass(frozen=True)
class Shared:
    """The shared unknowns to first order: every spectrum's coordinates, then the trilinear shapes' slots.

    A step t changes the cost by t'Ct - 2 g't, and the free amounts by -leverage @ t.
    """

    free: FreeCurves
    amounts: Floats  # the present ones
    curvature: Floats
    downhill: Floats
    leverage: Floats  # (injection, component, unknown)
    metric: Floats  # in which a step of 1 changes a spectrum or a shape out of recognition
    held: Floats  # orthonormal columns: the directions in which no step is taken

    @classmethod
    def of(cls, free: FreeCurves, curves: Floats) -> "Shared":
        """`curves` are the present ones: the free ones, or those that a mechanism holds."""
        spectra, owner, point = free.given.spectra, free.owner, free.point
        count, directions = spectra.shape
        shaped = np.flatnonzero(free.given.trilinear[owner])
        amounts = curves.sum(axis=1)[:, owner[shaped]]
        # What a change in each spectral coordinate does to each slot's moment: (slot, injection, coordinate).
        moved = curves.transpose(1, 0, 2)[point][:, :, :, None] * spectra[owner][:, None, None, :]
        moved = moved.reshape(len(owner), len(curves), -1)
        taken_up = np.tensordot(free.solver, moved, 1)
        own = np.kron(np.einsum("krn,krm->nm", curves, curves), np.eye(directions))
        among_spectra = own - np.tensordot(moved, taken_up, ([0, 1], [0, 1]))
        across = np.einsum(
            "kw,wkq->wq", amounts, moved[shaped] - np.tensordot(free.gram[shaped], taken_up, 1)
        )
        left = free.gram[shaped][:, shaped] - free.gram[shaped] @ free.solver @ free.gram[:, shaped]
        curvature = np.block([[among_spectra, across.T], [across, left * (amounts.T @ amounts)]])
        downhill = free.slopes(curves, free.residual)
        by_spectra = np.tensordot(free.to_amounts, moved, 1).transpose(1, 0, 2)
        by_shapes = (free.to_amounts @ free.gram[:, shaped]) * amounts[:, None, :]
        leverage = np.concatenate([by_spectra, by_shapes], axis=2)
        # Spectra keep their length and shapes their sum, so that the amounts alone carry the scale.
        sums = (owner[shaped, None] == np.flatnonzero(free.given.trilinear)).astype(np.float64)
        held = block_diag(*(spectrum[:, None] for spectrum in spectra), sums / np.sqrt(sums.sum(axis=0)))
        curvature -= held @ (held.T @ curvature)
        curvature -= curvature @ held @ held.T
        sizes = np.maximum(np.sum(free.shapes**2, axis=0), 1 / len(free.shapes))
        # A spectrum's step is measured against its distance from the nearest other one.
        apart = np.min(2 - 2 * spectra @ spectra.T + 4 * np.eye(count), axis=1)
        metric = np.concatenate(
            [np.repeat(1 / np.clip(apart, 1e-4, 1.0), directions), 1 / sizes[owner[shaped]]]
        )
        return cls(
            free,
            curves.sum(axis=1),
            curvature,
            downhill - held @ (held.T @ downhill),
            leverage - leverage @ held @ held.T,
            metric,
            held,
        )

    @cached_property
    def loosest(self) -> Floats:
        """The least that is added to the curvature: a belief that nothing is wrong by a step of more than 1."""
        return np.diag(self.metric + 1e-11 * np.abs(np.diag(self.curvature)).max())

    def spread(self, more: Floats | float = 0.0) -> Floats:
        """The covariance of the unknowns, given any `more` curvature that a mechanism adds."""
        whole = np.linalg.inv(self.curvature + more + self.loosest)
        return np.asarray(whole - self.held @ (self.held.T @ whole))

    def after(self, damping: float, more: Floats | float = 0.0, pull: Floats | float = 0.0) -> FreeCurves:
        """The curves after one damped step. A mechanism adds `more` curvature, and its `pull`."""
        step = np.linalg.solve(self.curvature + more + damping * self.loosest, self.downhill + pull)
        free, peaks = self.free, self.free.given
        spectra = peaks.spectra + step[: peaks.spectra.size].reshape(peaks.spectra.shape)
        shaped, shapes = peaks.trilinear[free.owner], free.shapes.copy()
        shapes[free.point[shaped], free.owner[shaped]] += step[peaks.spectra.size :]
        return FreeCurves(
            free.scores, replace(peaks, spectra=spectra / np.linalg.norm(spectra, axis=1)[:, None]), shapes
        )

    def spectra_covariance(self, more: Floats | float = 0.0) -> Floats:
        """(component, direction, direction)."""
        count, size = self.free.given.spectra.shape
        whole = self.spread(more)[: count * size, : count * size]
        return np.asarray(np.einsum("ninj->nij", whole.reshape(count, size, count, size)))


def refine(scores: Floats, peaks: Peaks, deadline: float) -> FreeCurves:
    """The least-squares solution near `peaks`, with no constraint but their structure and windows."""
    free, damping = FreeCurves(scores, peaks), LEAST_DAMPING
    for _ in range(25):
        shared, before = Shared.of(free, free.peaks.curves), free.cost
        for _ in range(8):
            trial = shared.after(damping)
            if trial.cost < before:
                free, damping = trial, max(damping / 30, LEAST_DAMPING)
                break
            damping = max(30 * damping, 1e-2 * before)
        if before - free.cost < max(2.0, 1e-4 * before) or time.monotonic() > deadline:
            break
    return free
