"""The fitted species of chromatograms: spectra with errors, elution shapes and profiles."""

from typing import Any

import numpy as np

from analysis.chromatography.assignment import Assigned
from analysis.chromatography.constrained import Constrained
from analysis.chromatography.resolve import LOOSE_SPECTRUM, describe_elution
from analysis.chromatography.structure import Found
from analysis.chromatography.weighting import Chromatograms
from analysis.numerics.nnls import solve_nonnegative


def describe_species(
    data: Chromatograms, found: Found, held: Constrained, best: Assigned, factors: list[dict[str, Any]]
) -> dict[str, Any]:
    """Every species with its spectrum on all channels and its elution, then the components that are left.

    `factors` are the response factors, as the ordinary summary describes them.
    """
    model, peaks, cube, blocks = held.model, held.peaks, found.cube, data.summed.blocks
    kinetics, reduction = model.kinetics, model.reduction
    curves = peaks.curves.reshape(-1, peaks.count)
    row_weights = np.repeat(cube.weights, peaks.curves.shape[1])[:, None]
    gram, moments = curves.T @ curves, (curves * row_weights).T @ data.flat.data
    inverse = np.linalg.pinv(gram, 1e-13, hermitian=True)
    spectra = solve_nonnegative(gram, moments.T).T if kinetics.settings.nonnegative else inverse @ moments
    covariance = reduction.shared.spectra_covariance(reduction.curvature)
    variances = np.einsum("ci,nij,cj->nc", cube.basis, covariance, cube.basis)
    variances = np.maximum(variances, 0.0) + np.outer(
        np.diag(inverse), np.maximum(1 - np.sum(cube.basis**2, axis=1), 0.0)
    )
    profiles, responses = kinetics.profiles(held.optimum.x, False)[0][0], model.factors(held.optimum.x)
    size, places = len(kinetics.mechanism.species), {species: i for i, (species, _) in enumerate(best.owners)}
    species = []
    for column, name in enumerate(kinetics.species):
        entry: dict[str, Any] = {"name": name, "profiles": [profiles[block, column] for block in blocks]}
        if (place := places.get(column % size)) is None:
            blank = np.zeros(spectra.shape[1])
            sure = kinetics.mechanism.species[column % size] in kinetics.settings.silent
            species.append(
                entry
                | {
                    "spectrum": blank,
                    "spectrum_sd": blank if sure else None,
                    "determined": sure,
                    "elution": np.zeros(len(peaks.windows)),
                }
            )
            continue
        n, response = reduction.components[place], responses[column, place]
        factor = factors[int(np.abs(model.responses[column, place]).argmax())]
        share = (
            factor["spectrum_sd"][0] / abs(factor["spectrum"][0] or np.inf)
            if factor["determined"]
            else np.inf
        )
        sure = bool(share < 0.25 and np.trace(covariance[n]) < LOOSE_SPECTRUM**2)
        sd = (
            abs(response) * np.sqrt(variances[n] * cube.channel_sd**2 + (share * spectra[n]) ** 2)
            if sure
            else None
        )
        entry |= {"spectrum": response * spectra[n], "spectrum_sd": sd, "determined": sure}
        species.append(entry | describe_elution(data, peaks, n))
    for number, n in enumerate(sorted(set(range(peaks.count)) - set(reduction.components)), 1):
        amounts = peaks.amounts[:, n] / cube.weights
        height = float(np.abs(amounts).max()) or 1.0
        entry = {"name": f"unmodelled {number}", "profiles": [amounts[block] / height for block in blocks]}
        entry |= {"spectrum": spectra[n] * height, "spectrum_sd": None}
        species.append(
            entry
            | {"determined": bool(np.trace(covariance[n]) < LOOSE_SPECTRUM**2)}
            | describe_elution(data, peaks, n)
        )
    return {"species": species, "lack_of_fit_percent": data.lack_of_fit(curves / row_weights, spectra)[0]}
