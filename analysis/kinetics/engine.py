"""A mechanism's concentrations, by whichever method suits it."""

import numpy as np

from analysis.fitting.model import ModelError
from analysis.kinetics.first_order import solve_first_order
from analysis.measurement.sampling import Sampling
from analysis.numerics.radau import Network, integrate
from analysis.schema.dataset import Floats
from analysis.schema.mechanism import Mechanism

TOLERANCE = 1e-7
# A step of order zero fades out below this share of the smallest initial concentration.
USED_UP = 1e-6


class Engine:
    def __init__(self, mechanism: Mechanism, tolerance: float = TOLERANCE) -> None:
        self.mechanism = mechanism
        self._tolerance = tolerance
        self._changes, self._orders = mechanism.changes, mechanism.orders
        reactions = mechanism.reactions
        self.is_first_order = mechanism.is_first_order
        widest = max(1, *(len(reaction.orders) for reaction in reactions))
        self._reactants = np.full((len(reactions), widest), -1, dtype=np.int64)
        self._reactant_orders = np.zeros((len(reactions), widest))
        for r, reaction in enumerate(reactions):
            self._reactants[r, : len(reaction.orders)] = [mechanism.species.index(n) for n in reaction.orders]
            self._reactant_orders[r, : len(reaction.orders)] = list(reaction.orders.values())

    def concentrations(self, rates: Floats, initial: Floats, times_s: Floats) -> Floats:
        """Times by species, counted from mixing."""
        none = np.zeros((0, len(rates) + len(initial)))
        return self.solve(rates, initial, none, Sampling(np.maximum(times_s, 0.0)[None]))[0, :, 0]

    def solve(self, rates: Floats, initial: Floats, directions: Floats, sampling: Sampling) -> Floats:
        """(batch, row, 1 + direction, species): the concentrations, then their slopes.

        A direction is a change in the logarithms of the rates, followed by one in the initial concentrations.
        """
        if not (np.isfinite(rates).all() and rates.min() >= 0):
            raise ModelError("a rate constant is negative or not finite")
        if self.is_first_order:
            return solve_first_order(self._changes, self._orders, rates, initial, directions, sampling)
        return self._integrated(rates, initial, directions, sampling)

    def _integrated(self, rates: Floats, initial: Floats, directions: Floats, sampling: Sampling) -> Floats:
        times, places = sampling.ascending
        present = initial[initial > 0]
        # A catalyst may be a millionth of the substrate, and must still be followed closely.
        from_sources = float(rates.max() * times[-1]) or 1.0
        least = float(present.min()) if len(present) else from_sources
        state = np.vstack([initial, directions[:, len(rates) :]])
        out = np.empty((len(times), *state.shape))
        network = Network(rates, self._changes, self._reactants, self._reactant_orders, USED_UP * least)
        # Below first order a step ends in a corner, which has to be resolved whatever the tolerance.
        cornered = bool(np.any(self._reactant_orders[self._reactants >= 0] < 1))
        share_of_least = min(0.1 * self._tolerance, USED_UP / 1000) if cornered else 0.1 * self._tolerance
        absolute = np.full(len(initial), share_of_least * least)
        by_rates = np.ascontiguousarray(directions[:, : len(rates)])
        if times[-1] == 0:
            out[:] = state
        elif not integrate(network, state, by_rates, times, self._tolerance, absolute, out):
            raise ModelError("the mechanism could not be integrated at these constants")
        averaged = sampling.average(out.reshape(len(times), -1)[places])
        return averaged.reshape(*averaged.shape[:2], *state.shape)
