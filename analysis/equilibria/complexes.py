"""Any set of complexes, by mass balance.

With u the logarithms of the building blocks' free concentrations and N the counts of blocks in each species, the
concentrations are c = exp(ln beta + N u). The balance N'c = totals is the minimum of the convex function
sum(c) - totals.u, whose Hessian is N' diag(c) N, so a damped Newton's method finds it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.fitting.constants import LN10, Constants, decadic
from analysis.fitting.model import ModelError, Parameter
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import PROTON_NAMES

# For each building block in it, a log beta is looked for this far above the values at which its complex would
# matter in some sample, and half as far below.
REACH = 12.0
TOLERANCE = 1e-12
MAX_ITERATIONS = 300
_LONGEST_STEP = 4.0
_MOST_STARTS = 300
# The first guess at the free concentration of a block that has no positive total, in mol/L.
_TRACE = 1e-7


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
        self._block_count = len(blocks)
        self._totals = np.column_stack(list(totals.values()))  # rows by blocks
        made_of = [[formula.get(block, 0) for block in blocks] for formula in formulas.values()]
        self._counts = np.vstack([np.eye(len(blocks)), made_of])  # species by blocks
        self._orders = np.abs(self._counts[len(blocks) :]).sum(axis=1)

        # Only a building block that can also be given off, as the proton is, can have no total and be there.
        can_be_given_off = self._counts.min(axis=0) < 0
        for block, total, is_exempt in zip(blocks, self._totals.T, can_be_given_off, strict=True):
            if not is_exempt:
                _check_total(block, total)
        self._absent = (self._totals == 0) & ~can_be_given_off

        # Rows by species: what is added to ln c. A species that lacks a block gets minus infinity.
        lacks_a_block = self._absent @ (self._counts != 0).T
        self._offsets = np.where(lacks_a_block, -np.inf, 0.0)
        if ph is not None:
            names = [name for name in PROTON_NAMES if name not in totals]
            protons = [sum(formula.get(name, 0) for name in names) for formula in formulas.values()]
            self._offsets[:, len(blocks) :] -= LN10 * np.outer(ph, protons)

        self._all_free = np.log(np.where(self._totals > 0, self._totals, _TRACE))
        self._last_solution: Floats | None = None
        self._typical = self._typical_constants()
        parameters = map(_log_beta, formulas, self._typical.T, self._orders)
        self.constants = Constants(list(parameters), fixed)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.constants.searched

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        ln_betas = np.concatenate([np.zeros(self._block_count), self.constants.full(x)])
        amounts = self._solve(self._offsets + ln_betas)

        # Raising one constant raises its complex, and the free concentrations give way to keep the totals.
        searched = self._block_count + np.array(self.constants.places, dtype=int)
        excess = amounts[:, None, searched] * self._counts[searched].T
        giving_way = self._counts @ self._hessian_solve(amounts, excess)
        log_slopes = np.eye(len(self._counts))[:, searched] - giving_way
        slopes = (amounts[:, :, None] * log_slopes).transpose(2, 0, 1)
        return amounts[None], slopes[:, None]

    def starts(self) -> list[Floats]:
        """Each complex made to matter in some sample, with a spread for what the others take from it."""
        random = np.random.default_rng(0)
        count = min(20 + 30 * len(self.parameters), _MOST_STARTS)
        centres = [random.choice(typical[~np.isnan(typical)], count) for typical in self._typical.T]
        shifts = random.normal(0.3, 1.0, (count, len(self._orders))) * self._orders
        boldness = random.uniform(0, 2, (count, 1))
        full = np.column_stack(centres) + shifts * boldness
        return list(full[:, self.constants.places])

    def _typical_constants(self) -> Floats:
        """Rows by complexes: the ln beta at which each would use up its scarcest block, were all else free."""
        counts = self._counts[self._block_count :]
        offsets = self._offsets[:, self._block_count :]
        scarcest = np.where(counts > 0, self._all_free[:, None, :], np.inf).min(axis=2)
        most_plentiful = self._all_free.max(axis=1, keepdims=True)
        scarcest = np.where(np.isfinite(scarcest), scarcest, most_plentiful)
        return np.where(np.isfinite(offsets), scarcest - self._all_free @ counts.T - offsets, np.nan)

    def _solve(self, offsets: Floats) -> Floats:
        """The concentrations, rows by species. The last solution is the best start, if there is one."""
        for start in (self._last_solution, self._all_free):
            if start is not None and (found := self._newton(offsets, start)) is not None:
                self._last_solution, amounts = found
                return amounts
        raise ModelError("the mass balance did not converge")

    def _newton(self, offsets: Floats, start: Floats) -> tuple[Floats, Floats] | None:
        """The logarithms of the free concentrations, and all concentrations. None if it does not converge."""
        counts = self._counts
        log_free = self._within_totals(offsets, start)
        amounts = _exp(offsets + log_free @ counts.T)
        for _ in range(MAX_ITERATIONS):
            excess = amounts @ counts - self._totals
            settled = (np.abs(excess) <= TOLERANCE * (amounts @ np.abs(counts))).all()
            step = -self._hessian_solve(amounts, excess[:, :, None])[:, :, 0]
            log_free = log_free + step * _damping(step @ counts.T)[:, None]
            amounts = _exp(offsets + log_free @ counts.T)
            if settled:
                return log_free, amounts
        return None

    def _within_totals(self, offsets: Floats, log_free: Floats) -> Floats:
        """Lowered until no complex is far above the totals, from where Newton's method only creeps down."""
        log_free = log_free.copy()
        largest_total = np.abs(self._totals).max(axis=1, keepdims=True)
        ceiling = np.log(np.maximum(largest_total, 1e-30)) + 1
        for block in range(self._block_count):
            holders = self._counts[:, block] > 0
            above_ceiling = (offsets + log_free @ self._counts.T - ceiling)[:, holders]
            blocks_left = self._counts[holders, block:].clip(0).sum(axis=1)
            log_free[:, block] -= np.maximum((above_ceiling / blocks_left).max(axis=1), 0.0)
        return log_free

    def _hessian_solve(self, amounts: Floats, right: Floats) -> Floats:
        """(N' diag(c) N)^-1 right for each row, scaled to a unit diagonal."""
        hessian = (self._counts.T * amounts[:, None, :]) @ self._counts
        diagonal = np.maximum(np.einsum("rjj->rj", hessian), 1e-280)
        scale = 1 / np.sqrt(np.where(self._absent, 1.0, diagonal))[:, :, None]
        # The ridge serves absent blocks, and an end point so sharp that rounding hides what is free.
        ridge = np.eye(self._block_count) * np.where(self._absent, 1.0, 1e-14)[:, :, None]
        scaled = hessian * scale * scale.transpose(0, 2, 1) + ridge
        return np.asarray(np.linalg.solve(scaled, right * scale) * scale)


def _check_total(block: str, total: Floats) -> None:
    if (total < 0).any():
        raise InputError(f"the total of {block} is negative")
    if not total.any():
        raise InputError(f"the total of {block} is zero in every sample")


def _log_beta(name: str, typical: Floats, order: float) -> Parameter:
    if np.isnan(typical).all():
        raise InputError(f"no sample holds everything that {name} is made of")
    reach = REACH * max(order, 2)
    low = np.nanmin(typical) / LN10 - reach / 2
    high = np.nanmax(typical) / LN10 + reach
    return decadic(f"log_beta_{name}", low, high)


def _damping(log_changes: Floats) -> Floats:
    """The share of its Newton step that each row takes, given what the step does to each species."""
    longest = np.maximum(np.abs(log_changes).max(axis=1), 1e-300)
    within_limit = np.minimum(_LONGEST_STEP / longest, 1.0)
    # Uphill an exponential outruns its tangent, so a long step is cut to its logarithm.
    rise = np.maximum(log_changes.max(axis=1), 1e-300)
    return np.asarray(np.minimum(np.log1p(rise) / rise, within_limit))


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, 200.0))
