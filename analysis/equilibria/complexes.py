"""Any set of complexes, by mass balance."""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.fitting.constants import LN10, Constants, decadic
from analysis.fitting.model import ModelError, Parameter
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import PROTON_NAMES

# A log beta is looked for this far beyond the values at which its complex would matter in some sample.
REACH = 12.0
TOLERANCE = 1e-12
MAX_ITERATIONS = 300
_LONGEST_STEP = 4.0


class ComplexesModel:
    """A complex is beta times the product of its building blocks' free concentrations, all molar."""

    label = "complexes"

    def __init__(
        self,
        formulas: Mapping[str, Mapping[str, int]],
        totals: Mapping[str, Floats],
        ph: Floats | None,
        fixed: Mapping[str, float],
    ) -> None:
        blocks = list(totals)
        self.species: Sequence[str] = [*blocks, *formulas]
        self._totals = np.column_stack(list(totals.values()))
        made_of = [[formula.get(block, 0) for block in blocks] for formula in formulas.values()]
        self._counts = np.vstack([np.eye(len(blocks)), made_of])
        # Only a building block that can also be given off, as the proton is, can have no total and be there.
        signed = (self._counts < 0).any(axis=0)
        if (wrong := (self._totals < 0).any(axis=0) & ~signed).any():
            raise InputError(f"the total of {blocks[int(np.argmax(wrong))]} is negative")
        if (wrong := ~self._totals.any(axis=0) & ~signed).any():
            raise InputError(f"the total of {blocks[int(np.argmax(wrong))]} is zero in every sample")
        self._absent = (self._totals == 0) & ~signed
        self._offsets = np.where(self._absent @ (self._counts != 0).T, -np.inf, 0.0)
        if ph is not None:
            protons = [sum(f.get(n, 0) for n in PROTON_NAMES if n not in totals) for f in formulas.values()]
            self._offsets[:, len(blocks) :] -= LN10 * np.outer(ph, protons)
        self._cold = np.log(np.where(self._totals > 0, self._totals, 1e-7))
        self._warm: Floats | None = None
        self._natural = self._natural_constants()
        every = []
        for name, natural, order in zip(formulas, self._natural.T, np.abs(made_of).sum(axis=1), strict=True):
            if np.isnan(natural).all():
                raise InputError(f"no sample holds everything that {name} is made of")
            reach = REACH * max(order, 2) * np.array([-0.5, 1.0])
            ends = np.array([np.nanmin(natural), np.nanmax(natural)]) / LN10 + reach
            every.append(decadic(f"log_beta_{name}", *ends))
        self.constants = Constants(every, fixed)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.constants.searched

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        blocks = self._totals.shape[1]
        amounts = self._solve(self._offsets + np.concatenate([np.zeros(blocks), self.constants.full(x)]))
        # Raising one constant raises its complex, and the free concentrations give way to keep the totals.
        own = blocks + np.array(self.constants.places, dtype=int)
        pushes = amounts[:, None, own] * self._counts[own].T
        logs = np.eye(len(self._counts))[:, own] - self._counts @ self._newton(amounts, pushes)
        return amounts[None], (amounts[:, :, None] * logs).transpose(2, 0, 1)[:, None]

    def starts(self) -> list[Floats]:
        """Each complex made to matter in some sample, with a spread for what the others take from it."""
        random = np.random.default_rng(0)
        count = min(20 + 30 * len(self.parameters), 300)
        columns = [random.choice(natural[~np.isnan(natural)], count) for natural in self._natural.T]
        orders = np.abs(self._counts[self._totals.shape[1] :]).sum(axis=1)
        spread = random.normal(0.3, 1.0, (count, len(orders))) * orders * random.uniform(0, 2, (count, 1))
        return list((np.column_stack(columns) + spread)[:, self.constants.places])

    def _natural_constants(self) -> Floats:
        """Rows by complexes: the ln beta at which each would use up its scarcest part, were all else free."""
        blocks = self._totals.shape[1]
        counts, offsets = self._counts[blocks:], self._offsets[:, blocks:]
        scarcest = np.where(counts > 0, self._cold[:, None, :], np.inf).min(axis=2)
        scarcest = np.where(np.isfinite(scarcest), scarcest, self._cold.max(axis=1, keepdims=True))
        return np.where(np.isfinite(offsets), scarcest - self._cold @ counts.T - offsets, np.nan)

    def _solve(self, offsets: Floats) -> Floats:
        """Newton's method on the logarithms of the free concentrations, from the last answer if it can."""
        for start in (self._warm, self._cold):
            if start is not None and (found := self._descend(offsets, start)) is not None:
                self._warm, amounts = found
                return amounts
        raise ModelError("the mass balance did not converge")

    def _descend(self, offsets: Floats, logs: Floats) -> tuple[Floats, Floats] | None:
        """The balance is the minimum of a convex function: all concentrations, less totals times logs."""
        counts, sizes = self._counts, np.abs(self._counts)
        logs = self._within_totals(offsets, logs)
        amounts = _exp(offsets + logs @ counts.T)
        for _ in range(MAX_ITERATIONS):
            excess = amounts @ counts - self._totals
            settled = (np.abs(excess) <= TOLERANCE * (amounts @ sizes)).all()
            step = -self._newton(amounts, excess[:, :, None])[:, :, 0]
            moves = step @ counts.T
            longest = np.maximum(np.abs(moves).max(axis=1), 1e-300)
            # Uphill an exponential outruns its tangent, so a long step is cut to its logarithm.
            rise = np.maximum(moves.max(axis=1), 1e-300)
            share = np.minimum(np.log1p(rise) / rise, np.minimum(_LONGEST_STEP / longest, 1.0))
            logs = logs + step * share[:, None]
            amounts = _exp(offsets + logs @ counts.T)
            if settled:
                return logs, amounts
        return None

    def _within_totals(self, offsets: Floats, logs: Floats) -> Floats:
        """Lowered until no complex is far above the totals, from where Newton's method only creeps down."""
        logs = logs.copy()
        ceiling = np.log(np.maximum(np.abs(self._totals).max(axis=1, keepdims=True), 1e-30)) + 1
        for block in range(logs.shape[1]):
            holders = self._counts[:, block] > 0
            over = (offsets + logs @ self._counts.T - ceiling)[:, holders]
            shares = self._counts[holders, block:].clip(0).sum(axis=1)
            logs[:, block] -= np.maximum((over / shares).max(axis=1), 0.0)
        return logs

    def _newton(self, amounts: Floats, right: Floats) -> Floats:
        curvature = (self._counts.T * amounts[:, None, :]) @ self._counts
        scale = 1 / np.sqrt(np.maximum(np.einsum("rjj->rj", curvature), 1e-280) + self._absent)[:, :, None]
        # The ridge serves absent blocks, and an end point so sharp that rounding hides what is free.
        ridge = np.eye(curvature.shape[1]) * (1e-14 + self._absent[:, :, None])
        scaled = curvature * scale * scale.transpose(0, 2, 1) + ridge
        return np.asarray(np.linalg.solve(scaled, right * scale) * scale)


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, 200.0))
