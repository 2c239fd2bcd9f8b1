"""An acid of any number of protons at known pH."""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.fitting.constants import LN10, Constants, decadic
from analysis.fitting.model import Parameter
from analysis.schema.dataset import Floats
from analysis.schema.recipe.equilibrium import acid_forms

# A pKa is looked for this far beyond the pH values that were measured.
REACH = 6.0
_STARTS_FOR_ONE_MORE, _STARTS_PER_PROTON = 15, 20


class AcidModel:
    """The form that has lost j protons is in proportion to 10^(j pH - pKa1 - ... - pKaj)."""

    def __init__(self, protons: int, ph: Floats, total: Floats, fixed: Mapping[str, float]) -> None:
        self.protons, self.ph, self.total = protons, ph, total
        low, high = float(ph.min()) - REACH, float(ph.max()) + REACH
        self.constants = Constants([decadic(f"pKa{n + 1}", low, high) for n in range(protons)], fixed)

    @property
    def label(self) -> str:
        return "acid (1 proton)" if self.protons == 1 else f"acid ({self.protons} protons)"

    @property
    def species(self) -> Sequence[str]:
        return acid_forms(self.protons)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.constants.searched

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        protons_lost = np.arange(self.protons + 1)
        summed_constants = np.concatenate([[0.0], np.cumsum(self.constants.full(x))])
        log_weights = LN10 * self.ph[:, None] * protons_lost - summed_constants
        shares = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        profiles = shares * self.total[:, None]

        # A higher pKa lowers the weight of every form past its step, and the shares are normalised again.
        steps = np.array(self.constants.places, dtype=int)
        is_past_step = (protons_lost > steps[:, None]).astype(float)
        share_past_step = is_past_step @ shares.T
        slopes = profiles * (share_past_step[:, :, None] - is_past_step[:, None, :])
        return profiles[None], slopes[:, None]

    def starts(self) -> list[Floats]:
        """Spread at random over the measured pH, the same each time."""
        count = _STARTS_PER_PROTON * (self.protons + 1)
        drawn = np.random.default_rng(0).uniform(*self._measured_range, (count, self.protons))
        return [np.sort(full)[self.constants.places] for full in drawn]

    def starts_from(self, smaller_acid: Floats) -> list[Floats]:
        """The pKa values of an acid with one proton less, and one more among them."""
        added = np.linspace(*self._measured_range, _STARTS_FOR_ONE_MORE)
        return [np.sort(np.append(smaller_acid, new))[self.constants.places] for new in added]

    @property
    def _measured_range(self) -> tuple[float, float]:
        return self.ph.min() * LN10, self.ph.max() * LN10
