"""The multi-way model: each injection is the sum, over components, of an elution curve times a spectrum."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.schema.dataset import Floats, Mask


@dataclass(frozen=True)
class Peaks:
    """A Cube's scores ~ curves @ spectra.

    A trilinear component's curves all have one shape. A bilinear one's are free within its window.
    A component's amount in an injection is the sum of its curve there.
    """

    curves: Floats  # (injection, retention, component), weighted as the scores are
    spectra: Floats  # (component, direction), each of unit length
    trilinear: Mask
    windows: Mask  # (retention, component)

    @property
    def count(self) -> int:
        return len(self.spectra)

    @property
    def amounts(self) -> Floats:
        """(injection, component)."""
        return np.asarray(self.curves.sum(axis=1))

    @property
    def shapes(self) -> Floats:
        """(retention, component), each of unit sum. Injections that hold more count for more."""
        weighted = np.einsum("krn,kn->rn", self.curves, self.amounts)
        sums = weighted.sum(axis=0)
        flat = self.windows / self.windows.sum(axis=0)
        return np.asarray(np.divide(weighted, sums, out=flat, where=sums > 0))

    @property
    def apexes(self) -> list[int]:
        return [int(place) for place in self.shapes.argmax(axis=0)]

    @property
    def elution_order(self) -> list[int]:
        return [int(peak) for peak in np.argsort(self.apexes, kind="stable")]

    @property
    def parameter_count(self) -> int:
        injections, widths = len(self.curves), self.windows.sum(axis=0)
        of_curves = np.where(self.trilinear, injections + widths - 1, injections * widths)
        return int(of_curves.sum()) + self.spectra.size - self.count

    def take(self, order: list[int]) -> "Peaks":
        return Peaks(
            self.curves[:, :, order], self.spectra[order], self.trilinear[order], self.windows[:, order]
        )

    def with_kind(self, peak: int, *, trilinear: bool) -> "Peaks":
        kinds = self.trilinear.copy()
        kinds[peak] = trilinear
        return replace(self, trilinear=kinds)

    def within(self, windows: Mask) -> "Peaks":
        return replace(self, curves=self.curves * windows, windows=windows)


def unit_columns(columns: Floats) -> Floats:
    """Each of unit length, so that their products are cosines. A column of zeros stays as it is."""
    return np.asarray(columns / (np.linalg.norm(columns, axis=0) + 1e-300))
