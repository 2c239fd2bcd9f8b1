"""Fitting one binding curve, each from the fit that went before."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.fitting import observations
from analysis.fitting.fitted import Fitted
from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import multistart
from analysis.fitting.projection import Problem
from analysis.fitting.selection import Criterion, chance_penalty
from analysis.oxygen.binding import curve_starts, site_names
from analysis.oxygen.electrode import Readings
from analysis.oxygen.hemoglobin import Hemoglobin
from analysis.oxygen.row_noise import RowFitted, RowProblem
from analysis.preprocess.prepared import Prepared
from analysis.schema.dataset import Floats, Mask
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import EquilibriumSettings

CurveFit = Fitted[Hemoglobin]

MAX_COLUMNS = 8
_STARTS = {"quick": 1, "normal": 2, "thorough": 3}
# P50 is looked for between these multiples of the highest pressure.
_P50_RANGE = (1e-4, 10.0)


@dataclass(frozen=True)
class CurveSearch:
    prepared: Prepared
    settings: EquilibriumSettings
    deadline: float

    def first_look(self, readings: Readings, full_scale: float | None = None) -> CurveFit:
        """A Hill curve, from a grid over the pressures. Given a full scale, its ends are fixed at 0 and that."""
        po2 = readings.po2
        grid = np.quantile(po2[po2 > _P50_RANGE[0] * po2.max()], np.linspace(0.02, 0.98, 9))
        clock, clock_unit = readings.times, "s"
        if clock is None:
            counts = [experiment.rows - experiment.rows[0] for experiment in self.prepared.experiments]
            clock, clock_unit = np.concatenate(counts).astype(float), "spectrum"
        middle = float(np.median(grid))
        model = Hemoglobin(
            "hill", po2, middle, self.prepared.blocks, clock, clock_unit, is_saturation=full_scale is not None
        )
        rules = SpectraRules() if full_scale is None else _fixed_ends("hill", full_scale)
        starts = [model.start(curve_starts("hill", p50, hill_n=2.0)[0]) for p50 in grid]
        return self.fit(Problem(model, rules, self._columns()), starts, tries=2)

    def as_kind(
        self, earlier: CurveFit, kind: str, legs: Sequence[Mask] = (), oxidation_terms: int | None = None
    ) -> CurveFit:
        """That kind of curve, started from the earlier P50 and slope. The oxidation law stays unless it is given."""
        before = earlier.model
        p50, hill_n = before.half_saturation(earlier.x)
        # A first look at data that holds no curve may end anywhere, and must not take the bounds with it.
        middle = float(np.clip(p50, *np.multiply(_P50_RANGE, before.po2.max())))
        model = replace(before, label=kind, middle_mmhg=middle, fixed=self.settings.fixed, legs=legs)
        if oxidation_terms is not None:
            model = replace(model, oxidation_terms=oxidation_terms)

        curves = curve_starts(kind, middle, hill_n)[: _STARTS[self.prepared.recipe.effort]]
        if kind == before.label:
            curves = [before.curve_of(earlier.x), *curves[:-1]]
        starts = [model.start(curve, before.coordinates(earlier.x)) for curve in curves]
        if self.settings.start:
            starts.append(model.constants.starting_at(self.settings.start, starts[0]))
        rules = earlier.problem.rules
        if model.is_saturation:
            full_scale = max(float(end[0]) for end in rules.known.values())
            rules = _fixed_ends(kind, full_scale)
        return self.fit(replace(earlier.problem, model=model, rules=rules), starts, tries=len(starts))

    def varied(self, earlier: CurveFit, model: Hemoglobin) -> CurveFit:
        """A variant of the same curve, on the same columns and weights. What they share starts where it was."""
        known = earlier.model.coordinates(earlier.x)
        fresh = model.coordinates(model.start(earlier.model.curve_of(earlier.x), known))
        start = np.array([known.get(name, at) for name, at in fresh.items()])
        return self.fit(replace(earlier.problem, model=model), [start])

    def fit(self, problem: Problem[Hemoglobin], starts: list[Floats], tries: int = 1) -> CurveFit:
        best, *_ = multistart(problem, starts, tries, self.deadline, trust_first=len(starts) <= tries)
        if not np.isfinite(best.cost):
            raise InputError(f"the {problem.model.label} model could not be computed; check its constants")
        if isinstance(problem, RowProblem):
            return RowFitted(self.prepared, problem, best)
        return Fitted(self.prepared, problem, best)

    def _columns(self) -> observations.Observations:
        """Artefacts are kept among them: a weak methemoglobin looks like drift, and jitter tells its own size."""
        prepared, rank = self.prepared, self.prepared.rank
        whole = observations.whole(prepared)
        available = len(rank.parts.values)
        count = min(max(rank.detected, prepared.components, 2), MAX_COLUMNS, available)
        if prepared.channel_count <= count + 2 or prepared.channel_count < MAX_COLUMNS:
            return whole
        chemical_first = list(dict.fromkeys([*rank.chemical, *range(available)]))
        basis = rank.parts.right[chemical_first[:count]].T
        return replace(whole, values=whole.values @ basis, basis=basis)


def scores_of(fits: Sequence[CurveFit]) -> list[float]:
    """Lower is better."""
    criterion = Criterion.among(fits, chance_penalty)
    return [criterion.score(fitted) for fitted in fits]


def _fixed_ends(kind: str, full_scale: float) -> SpectraRules:
    ends = {name: full_scale if name.startswith("oxy") else 0.0 for name in site_names(kind)}
    return SpectraRules(known={name: np.array([end]) for name, end in ends.items()})
