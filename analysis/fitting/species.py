"""The fitted species: their spectra with errors, their profiles, and which the data cannot give."""

from typing import Any

import numpy as np

from analysis.fitting.fitted import Fitted
from analysis.numerics.nnls import solve_nonnegative
from analysis.schema.dataset import Floats


def describe_species(fitted: Fitted, covariance: Floats) -> list[dict[str, Any]]:
    study, problem = fitted.study, fitted.problem
    names = list(problem.model.species)
    profiles = problem.model.profiles(fitted.x, False)[0][0]
    spectra, sd = fitted.spectra, _spectra_sd(fitted, covariance)
    dependent = _dependent(profiles[:, problem.free] / study.row_sd[:, None], problem.free)
    if dependent and not study.is_difference and not problem.rules.unmodelled:
        spectra = _least_negative(fitted, profiles)
    lengths = np.linalg.norm(spectra / study.channel_sd, axis=1) * np.abs(profiles).max(axis=0)
    doubts = np.linalg.norm(sd / study.channel_sd, axis=1) * np.abs(profiles).max(axis=0)
    # A colourless species is well determined, so the data's own size is the other yardstick.
    vague = doubts > np.maximum(0.5 * lengths, 0.1 * study.largest_spectrum)
    determined = [i not in dependent and not vague[i] for i in range(len(names))]
    if unknown := [name for name, sure in zip(names, determined, strict=True) if not sure]:
        cause = (
            "their concentrations are tied to each other, so only sums of their spectra show"
            if dependent
            else "too little of them is seen"
        )
        study.warn(
            "spectra_not_determined",
            f"The data does not determine the spectra of {', '.join(unknown)}: {cause}. Give known "
            "spectra, name the colourless species as silent, or add experiments at other concentrations.",
        )
    if problem.rules.unmodelled:
        spectra, extra_profiles = _with_unmodelled(fitted, profiles)
        profiles = np.hstack([profiles, extra_profiles])
        names += [f"unmodelled {number + 1}" for number in range(extra_profiles.shape[1])]
        determined = [i not in problem.free and i < len(determined) for i in range(len(names))]
        study.warn(
            "unmodelled_components",
            "The rates do not depend on the unmodelled components, but the spectra may each hold some of "
            "theirs. The split shown leaves the least possible to them.",
        )
    return [
        {
            "name": name,
            "spectrum": spectra[i],
            "spectrum_sd": sd[i] if determined[i] else None,
            "profiles": [profiles[block, i] for block in study.blocks],
            "determined": determined[i],
        }
        for i, name in enumerate(names)
    ]


def _spectra_sd(fitted: Fitted, covariance: Floats) -> Floats:
    """Noise, and what the uncertainty of the parameters adds to it."""
    problem, projection = fitted.on_all
    weighted = projection.slopes * problem.observations.weights[:, :, None]
    shifts = projection.inverse @ (projection.span.transpose(0, 2, 1) @ weighted) @ projection.spectra
    variances = np.zeros_like(projection.spectra)
    variances[:, problem.free] = np.einsum("pbsc,pq,qbsc->bsc", shifts, covariance, shifts)
    added = problem.observations.as_channels(np.maximum(variances, 0.0)) * fitted.study.channel_sd**2
    return np.asarray(np.sqrt((fitted.spectra_sd**2 + added) * fitted.structure.inflation))


def _dependent(design: Floats, species: list[int]) -> set[int]:
    """The species that take part in a linear relation among the profiles, or never appear."""
    if not species:
        return set()
    lengths = np.linalg.norm(design, axis=0)
    _, values, right = np.linalg.svd(np.linalg.qr(design / np.where(lengths > 0, lengths, 1.0), mode="r"))
    null = right[np.count_nonzero(values > 1e-8 * values[0]) :]
    return {species[i] for i in np.flatnonzero(np.abs(null).max(axis=0, initial=0.0) > 1e-4)}


def _least_negative(fitted: Fitted, profiles: Floats) -> Floats:
    """Among spectra that fit alike, ones that are not negative, where there are such."""
    free, spectra = fitted.problem.free, fitted.spectra.copy()
    design = profiles[:, free] / fitted.study.row_sd[:, None]
    gram = design.T @ design
    ridge = 1e-9 * np.diag(np.diag(gram))
    positive = solve_nonnegative(gram + ridge, (gram @ spectra[free]).T).T
    # Put back whatever the constraint changed of the fitted values.
    spectra[free] = positive + np.linalg.lstsq(design, design @ (spectra[free] - positive), rcond=1e-8)[0]
    return spectra


def _with_unmodelled(fitted: Fitted, profiles: Floats) -> tuple[Floats, Floats]:
    """All spectra, and the profiles of the unmodelled components.

    Any of the model's profiles can be added to these. What is added makes them least while not negative.
    """
    from scipy.optimize import linprog

    study, free = fitted.study, fitted.problem.free
    directions = fitted.on_all[1].unmodelled
    assert directions is not None
    spectra = fitted.spectra.copy()
    found = (study.data - profiles @ spectra) / study.channel_sd @ directions.T
    extra_spectra = directions * study.channel_sd
    signs = np.where(extra_spectra.sum(axis=1) < 0, -1.0, 1.0)
    found, extra_spectra = found * signs, extra_spectra * signs[:, None]
    rows = slice(None, None, max(1, len(found) // 500))
    for k in range(found.shape[1] if free else 0):
        floor = found[rows, k] + 2 * study.row_sd[rows]
        least = linprog(profiles[:, free].sum(axis=0), -profiles[rows][:, free], floor, bounds=(None, None))
        if least.success:
            found[:, k] += profiles[:, free] @ least.x
            spectra[free] -= np.outer(least.x, extra_spectra[k])
    heights = np.abs(found).max(axis=0)
    return np.vstack([spectra, extra_spectra * heights[:, None]]), found / heights
