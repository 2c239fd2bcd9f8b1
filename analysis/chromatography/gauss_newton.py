"""Least squares on the whole multi-way model, by damped Gauss-Newton steps with variable projection.

For given spectra and trilinear shapes (the shared unknowns), each injection's curves follow linearly. Eliminating
them (Golub and Pereyra 1973) leaves a small system for the shared unknowns, and says how an error in those would
move the amounts. Both the free refinement and the fit of a mechanism rest on that.

A slot is one retention time within one component's window.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from analysis.chromatography.peaks import Peaks
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

# A step is damped at least as if the shared unknowns were known to a tenth. So what the data leaves
# open stays near where the constraints put it.
LEAST_DAMPING = 100.0
# A step that gains nothing is tried again with this many times the damping, so often.
_DAMPING_FACTOR, _ATTEMPTS = 30.0, 8
_MAX_ITERATIONS = 25
# The refinement ends when a step gains less than this much chi-square, or this share of it.
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 2.0, 1e-4
# The matrices grow with the square of the slots, and with slots times injections times spectral unknowns.
_MAX_SLOTS, _MAX_TERMS = 4000, 60_000_000
# Of the diagonal. It keeps a matrix regular where two components cannot be told apart.
_RIDGE = 1e-11


class FreeCurves:
    """The best curves for these spectra, shapes and windows.

    An injection's slots are c = B (B'GB)^-1 B'm. Here m holds its scores along each slot's spectrum, G the
    products of the spectra of slots at one retention time, and the columns of B the curves that are allowed.
    """

    def __init__(self, scores: Floats, peaks: Peaks, shapes: Floats | None = None) -> None:
        self.scores, self.given = scores, peaks
        self.slot_peak, self.slot_point = np.nonzero(peaks.windows.T)
        slots = len(self.slot_peak)
        if slots > _MAX_SLOTS or slots * len(scores) * peaks.spectra.size > _MAX_TERMS:
            raise InputError(
                f"{peaks.count} components over {slots} points of their peaks are too many to fit at once; "
                "crop with multiway.retention_range, or set components"
            )
        self.shaped_slots = np.flatnonzero(peaks.trilinear[self.slot_peak])  # those of trilinear components
        shapes = np.where(peaks.windows, peaks.shapes if shapes is None else shapes, 0.0)
        sums = shapes.sum(axis=0)
        self.shapes = shapes / np.where(sums != 0, sums, 1.0)

        products = (peaks.spectra @ peaks.spectra.T)[np.ix_(self.slot_peak, self.slot_peak)]
        self.gram = np.where(self.slot_point[:, None] == self.slot_point, products, 0.0)
        allowed = block_diag(*map(self._allowed_curves, range(peaks.count)))
        normal = allowed.T @ self.gram @ allowed
        normal += np.diag(_RIDGE * np.diag(normal) + 1e-30)
        # From an injection's m to its slots, and to its amounts.
        self.to_slots = allowed @ np.linalg.solve(normal, allowed.T)
        summing = np.eye(peaks.count)[:, self.slot_peak]
        self.to_amounts = summing @ self.to_slots
        self.amount_covariance = self.to_amounts @ summing.T  # within one injection

        self.peaks = self.fitted_to(scores)
        self.residual = scores - self.peaks.curves @ peaks.spectra
        self.cost = float(np.vdot(self.residual, self.residual))

    def _allowed_curves(self, peak: int) -> Floats:
        window = self.given.windows[:, peak]
        return self.shapes[window, peak, None] if self.given.trilinear[peak] else np.eye(window.sum())

    def fitted_to(self, scores: Floats) -> Peaks:
        along_spectra = scores @ self.given.spectra.T
        return self._with_slots(along_spectra[:, self.slot_point, self.slot_peak] @ self.to_slots)

    def along_unknowns(self, curves: Floats, residual: Floats) -> Floats:
        """J'r: how much of a residual lies along a change in each of the shared unknowns."""
        point, peak = self.slot_point[self.shaped_slots], self.slot_peak[self.shaped_slots]
        of_spectra = np.tensordot(curves, residual, ([0, 1], [0, 1]))
        along_spectra = (residual @ self.given.spectra.T)[:, point, peak]
        of_shapes = np.sum(curves.sum(axis=1)[:, peak] * along_spectra, axis=0)
        return np.concatenate([of_spectra.ravel(), of_shapes])

    def moved_by(self, multipliers: Floats) -> Peaks:
        """The curves that move each injection's amounts by `multipliers @ amount_covariance` at the least cost."""
        slots = self.peaks.curves[:, self.slot_point, self.slot_peak]
        return self._with_slots(slots + multipliers @ self.to_amounts)

    def _with_slots(self, slots: Floats) -> Peaks:
        curves = np.zeros_like(self.given.curves)
        curves[:, self.slot_point, self.slot_peak] = slots
        return replace(self.given, curves=curves)


@dataclass(frozen=True)
class Linearisation:
    """The shared unknowns to first order: every spectrum's coordinates, then the trilinear shapes' slots.

    A step t changes the cost by t' curvature t - 2 descent't, and the free amounts by -sensitivity @ t.
    """

    free: FreeCurves
    amounts: Floats  # the present ones
    curvature: Floats
    descent: Floats
    sensitivity: Floats  # (injection, component, unknown)
    metric: Floats  # in which a step of 1 changes a spectrum or a shape out of recognition
    scalings: (
        Floats  # orthonormal columns: the directions that only change a scale, in which no step is taken
    )

    @staticmethod
    def of(free: FreeCurves, curves: Floats) -> "Linearisation":
        """`curves` are the present ones: the free ones, or those that a mechanism holds."""
        curvature, sensitivity = _with_curves_eliminated(free, curves)
        descent = free.along_unknowns(curves, free.residual)
        scalings = _scalings(free)
        curvature -= scalings @ (scalings.T @ curvature)
        curvature -= curvature @ scalings @ scalings.T
        return Linearisation(
            free=free,
            amounts=curves.sum(axis=1),
            curvature=curvature,
            descent=descent - scalings @ (scalings.T @ descent),
            sensitivity=sensitivity - sensitivity @ scalings @ scalings.T,
            metric=_metric(free),
            scalings=scalings,
        )

    @cached_property
    def prior_precision(self) -> Floats:
        """The least that is added to the curvature: a belief that nothing is wrong by a step of more than 1."""
        return np.diag(self.metric + _RIDGE * np.abs(np.diag(self.curvature)).max())

    def covariance(self, added_curvature: Floats | float = 0.0) -> Floats:
        """Of the unknowns, given any curvature that a mechanism adds."""
        inverse = np.linalg.inv(self.curvature + added_curvature + self.prior_precision)
        return np.asarray(inverse - self.scalings @ (self.scalings.T @ inverse))

    def spectra_covariance(self, added_curvature: Floats | float = 0.0) -> Floats:
        """(component, direction, direction)."""
        spectra = self.free.given.spectra
        among_spectra = self.covariance(added_curvature)[: spectra.size, : spectra.size]
        return np.asarray(np.einsum("ninj->nij", among_spectra.reshape(*spectra.shape, *spectra.shape)))

    def after_step(
        self, damping: float, added_curvature: Floats | float, added_descent: Floats | float
    ) -> FreeCurves:
        free, peaks = self.free, self.free.given
        damped = self.curvature + added_curvature + damping * self.prior_precision
        step = np.linalg.solve(damped, self.descent + added_descent)
        of_spectra, of_shapes = np.split(step, [peaks.spectra.size])
        spectra = peaks.spectra + of_spectra.reshape(peaks.spectra.shape)
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
        shapes = free.shapes.copy()
        shapes[free.slot_point[free.shaped_slots], free.slot_peak[free.shaped_slots]] += of_shapes
        return FreeCurves(free.scores, replace(peaks, spectra=spectra), shapes)


def _with_curves_eliminated(free: FreeCurves, curves: Floats) -> tuple[Floats, Floats]:
    """The curvature J'J - J'K (K'K)^-1 K'J, and the sensitivity of the amounts.

    J holds the model's derivatives by the shared unknowns, and K those by the curves.
    """
    spectra, shaped = free.given.spectra, free.shaped_slots
    slots, injections, directions = len(free.slot_peak), len(curves), spectra.shape[1]
    amounts = curves.sum(axis=1)[:, free.slot_peak[shaped]]  # (injection, shaped slot)
    # K'J for the spectra, and the change of the slots that makes up for it: (slot, injection, unknown).
    curves_at_slots = curves.transpose(1, 0, 2)[free.slot_point]
    coupling = curves_at_slots[:, :, :, None] * spectra[free.slot_peak][:, None, None, :]
    coupling = coupling.reshape(slots, injections, -1)
    made_up = np.tensordot(free.to_slots, coupling, 1)

    with_curves_held = np.kron(np.einsum("krn,krm->nm", curves, curves), np.eye(directions))
    spectra_by_spectra = with_curves_held - np.tensordot(coupling, made_up, ([0, 1], [0, 1]))
    left_at_shapes = coupling[shaped] - np.tensordot(free.gram[shaped], made_up, 1)
    shapes_by_spectra = np.einsum("kw,wkq->wq", amounts, left_at_shapes)
    left_of_shapes = free.gram[shaped][:, shaped] - free.gram[shaped] @ free.to_slots @ free.gram[:, shaped]
    shapes_by_shapes = left_of_shapes * (amounts.T @ amounts)
    curvature = np.block([[spectra_by_spectra, shapes_by_spectra.T], [shapes_by_spectra, shapes_by_shapes]])

    to_spectra = np.tensordot(free.to_amounts, coupling, 1).transpose(1, 0, 2)
    to_shapes = (free.to_amounts @ free.gram[:, shaped]) * amounts[:, None, :]
    return curvature, np.concatenate([to_spectra, to_shapes], axis=2)


def _scalings(free: FreeCurves) -> Floats:
    """Spectra keep their length and shapes their sum, so that the amounts alone carry the scale."""
    trilinear = np.flatnonzero(free.given.trilinear)
    summing = np.eye(free.given.count)[np.ix_(free.slot_peak[free.shaped_slots], trilinear)]
    lengthening = [spectrum[:, None] for spectrum in free.given.spectra]
    return np.asarray(block_diag(*lengthening, summing / np.sqrt(summing.sum(axis=0))))


def _metric(free: FreeCurves) -> Floats:
    """A spectrum's step is measured against its distance from the nearest other one, and a shape's against its size."""
    spectra = free.given.spectra
    squared_distances = 2 - 2 * spectra @ spectra.T
    np.fill_diagonal(squared_distances, np.inf)
    to_nearest = np.clip(squared_distances.min(axis=1), 1e-4, 1.0)
    squared_sizes = np.maximum(np.sum(free.shapes**2, axis=0), 1 / len(free.shapes))
    of_shapes = 1 / squared_sizes[free.slot_peak[free.shaped_slots]]
    return np.concatenate([np.repeat(1 / to_nearest, spectra.shape[1]), of_shapes])


class Step(NamedTuple):
    free: FreeCurves
    gain: float  # zero if no step lowered the cost
    damping: float  # the last that was tried


def damped_step(
    linearised: Linearisation,
    cost_of: Callable[[FreeCurves], float],
    damping: float,
    *,
    damping_after_failure: float = 0.0,
    added_curvature: Floats | float = 0.0,
    added_descent: Floats | float = 0.0,
) -> Step:
    """One Levenberg-Marquardt step: damped more and more until it lowers the cost.

    A mechanism adds its own term to the cost, and so to the curvature and the descent.
    """
    before = cost_of(linearised.free)
    for _ in range(_ATTEMPTS):
        trial = linearised.after_step(damping, added_curvature, added_descent)
        gain = before - cost_of(trial)
        if gain > 0:
            return Step(trial, gain, damping)
        damping = max(_DAMPING_FACTOR * damping, damping_after_failure)
    return Step(linearised.free, 0.0, damping)


def refine(scores: Floats, peaks: Peaks, deadline: float) -> FreeCurves:
    """The least-squares solution near `peaks`, with no constraint but their structure and windows."""
    free, damping = FreeCurves(scores, peaks), LEAST_DAMPING
    for _ in range(_MAX_ITERATIONS):
        cost = free.cost
        linearised = Linearisation.of(free, free.peaks.curves)
        # Far from the optimum, a damping that is small against the cost would only fail again.
        step = damped_step(linearised, lambda trial: trial.cost, damping, damping_after_failure=cost / 100)
        free, damping = step.free, max(step.damping / _DAMPING_FACTOR, LEAST_DAMPING)
        if step.gain < max(_LEAST_GAIN, _LEAST_RELATIVE_GAIN * cost) or time.monotonic() > deadline:
            break
    return free
