"""The multi-way model: each injection is the sum, over components, of an elution curve times a spectrum."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics.nnls import Mask
from analysis.schema.dataset import Floats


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
        return np.asarray(self.curves.sum(axis=1))

    @property
    def shapes(self) -> Floats:
        """(retention, component), each of unit sum. Injections that hold more count for more."""
        mean = np.einsum("krn,kn->rn", self.curves, self.amounts)
        sums = mean.sum(axis=0)
        flat = self.windows / self.windows.sum(axis=0)
        return np.asarray(np.where(sums > 0, mean / np.where(sums > 0, sums, 1.0), flat))

    @property
    def apexes(self) -> list[int]:
        return [int(place) for place in self.shapes.argmax(axis=0)]

    @property
    def size(self) -> int:
        """How many numbers are fitted."""
        injections, widths = len(self.curves), self.windows.sum(axis=0)
        curves = np.where(self.trilinear, injections + widths - 1, injections * widths)
        return int(curves.sum()) + self.spectra.size - self.count

    def take(self, order: list[int]) -> "Peaks":
        return Peaks(
            self.curves[:, :, order], self.spectra[order], self.trilinear[order], self.windows[:, order]
        )
