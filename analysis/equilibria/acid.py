"""An acid of any number of protons at known pH."""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.fitting.constants import LN10, Constants, decadic
from analysis.fitting.model import Parameter
from analysis.schema.dataset import Floats
from analysis.schema.recipe.equilibrium import acid_forms

# A pKa is looked for this far beyond the pH values that were measured.
REACH = 6.0


class AcidModel:
    """The form that has lost j protons is in proportion to 10^(j pH - pKa1 - ... - pKaj)."""

    def __init__(self, protons: int, ph: Floats, total: Floats, fixed: Mapping[str, float]) -> None:
        self.protons, self.ph, self.total = protons, ph, total
        low, high = float(ph.min()) - REACH, float(ph.max()) + REACH
        self.constants = Constants([decadic(f"pKa{n + 1}", low, high) for n in range(protons)], fixed)

    @property
    def label(self) -> str:
        return f"acid ({self.protons} proton{'s' * (self.protons > 1)})"

    @property
    def species(self) -> Sequence[str]:
        return acid_forms(self.protons)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.constants.searched

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        lost = np.arange(self.protons + 1)
        logs = LN10 * self.ph[:, None] * lost - np.concatenate([[0.0], np.cumsum(self.constants.full(x))])
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        beyond = (lost > np.array(self.constants.places, dtype=int)[:, None]).astype(float)
        profiles = shares * self.total[:, None]
        slopes = profiles * ((beyond @ shares.T)[:, :, None] - beyond[:, None, :])
        return profiles[None], slopes[:, None]

    def starts(self, fewer: Floats | None = None) -> list[Floats]:
        """Spread over the measured pH, or the pKa values of a smaller acid with one more among them."""
        low, high = self.ph.min() * LN10, self.ph.max() * LN10
        if fewer is not None:
            every = [np.append(fewer, new) for new in np.linspace(low, high, 15)]
        else:
            every = list(np.random.default_rng(0).uniform(low, high, (20 + 20 * self.protons, self.protons)))
        return [np.sort(full)[self.constants.places] for full in every]
