"""Fitting binding curves: the starts, the oxidation law and the choice among the models."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from analysis.fitting import observations
from analysis.fitting.fitted import Fitted
from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import search
from analysis.fitting.projection import Problem
from analysis.fitting.selection import PRICE, Trial, ranked, scores
from analysis.oxygen.binding import curve_starts, site_names
from analysis.oxygen.electrode import Readings
from analysis.oxygen.hemoglobin import OXIDATION_TERMS, Hemoglobin
from analysis.oxygen.row_noise import RowFitted, RowProblem, with_row_noise
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import OXYGEN_CONSTANTS, EquilibriumSettings

MAX_COLUMNS = 8
# A ramp gets a curve of its own if it has this many spectra and crosses this range of saturation.
LEG_ROWS, LEG_RANGE = 8, (0.3, 0.7)
MAX_LEGS = 8
# Free ends this close to empty and full are within what a model's own shape misses by.
END_TOLERANCE = 0.01
# T and R spectra may differ by this share of the change from deoxy to oxy.
SITE_DIFFERENCE = 0.3


@dataclass(frozen=True)
class Leg:
    experiment: int
    direction: int
    rows: NDArray[np.bool_]


@dataclass(frozen=True)
class Curves:
    common: Trial
    apart: Trial  # with a curve for each leg
    steadied: Trial  # the same, with the whole run's oxidation if the legs agree
    rivals: list[Trial]  # other models that the data supports about as well as the common one
    free_ends: list[Trial]  # if the data was only assumed to be saturation, the fits that do not assume it
    legs: list[Leg]
    candidates: list[dict[str, Any]]


def model_of(trial: Trial) -> Hemoglobin:
    model = trial.fitted.problem.model
    assert isinstance(model, Hemoglobin)
    return model


def refitted(
    trial: Trial, model: Hemoglobin, starts: list[Floats], rules: SpectraRules | None = None
) -> Trial:
    """Another model on the same columns with the same weights."""
    problem = replace(trial.fitted.problem, model=model, rules=rules or trial.fitted.problem.rules)
    return _fit(trial.fitted.study, problem, starts)


def fit_curves(study: Study, readings: Readings, settings: EquilibriumSettings) -> Curves:
    needed = len(OXYGEN_CONSTANTS[settings.model or "hill"]) - len(settings.fixed) + 1
    if (levels := len(np.unique(readings.po2))) < max(needed, 3):
        raise InputError(f"this curve needs at least {max(needed, 3)} values of pO2, and there are {levels}")
    study.context.progress("Fitting the binding curve")
    hill, unpinned = _first_look(study, readings, settings)
    legs = _legs(study, readings, model_of(hill).saturation(hill.optimum.x))
    masks = [leg.rows for leg in legs] if len(legs) > 1 else []
    kinds = [settings.model] if settings.model else _kinds(hill)
    laws = _laws(study, readings, settings, model_of(hill).absolute)

    # The noise and the oxidation are judged with the legs apart, so that neither takes up a hysteresis.
    first = "adair" if "adair" in kinds else kinds[0]
    pilot = _as(hill, first, settings, legs=masks, oxidation=min(laws[-1], 1))
    per_mmhg = model_of(pilot).per_mmhg(pilot.optimum.x)
    if (weighted := with_row_noise(pilot.fitted, per_mmhg, readings.po2, readings.sd)) is not None:
        pilot = _fit(study, weighted, [pilot.optimum.x])
    apart = _best_law(pilot, laws)
    trials = [_as(apart, kind, settings, legs=[]) for kind in kinds]
    candidates = ranked(trials, scores(trials))[1]
    by_name = {model_of(trial).label: trial for trial in trials}
    for row in candidates:
        row["physical"] = has_plausible_sites(by_name[row["model"]])
    # Free T and R spectra can take up almost any fault of a run, and move P50 as they do.
    candidates.sort(key=lambda row: not row["physical"])
    common = by_name[candidates[0]["model"]]
    limit = candidates[0]["score"] + 1.1 * PRICE
    rivals = [by_name[row["model"]] for row in candidates[1:] if row["physical"] and row["score"] < limit]
    if (best := model_of(common).label) != first:
        apart = _best_law(_varied(common, legs=masks), laws)
        if model_of(apart).oxidation != model_of(common).oxidation:
            common = _as(apart, best, settings, legs=[])
    if common.fitted.freedom < 1:
        raise InputError(f"{len(study.data)} points are too few for the {best} model")
    apart, steadied = (apart, _steadied(common, apart)) if masks else (common, common)
    free_ends = [] if unpinned is None else _free_ends(unpinned, best, settings)
    return Curves(common, apart, steadied, rivals, free_ends, legs, [] if settings.model else candidates)


def has_plausible_sites(trial: Trial) -> bool:
    """Whether T and R sites are much more alike than oxy and deoxy ones."""
    if model_of(trial).label != "adair-tr":
        return True
    projection = trial.fitted.projection
    deoxy_t, deoxy_r, oxy_t, oxy_r = projection.spectra[0, :4]
    apart = max(np.linalg.norm(deoxy_r - deoxy_t), np.linalg.norm(oxy_r - oxy_t))
    return bool(apart < SITE_DIFFERENCE * np.linalg.norm(oxy_r - deoxy_t))


def _steadied(common: Trial, apart: Trial) -> Trial:
    """A leg's own curve can trade against the oxidation rate, above all if it stops short of nitrogen."""
    values = model_of(common).constants.values(common.optimum.x)
    oxidation = {name: values[name] for name in OXIDATION_TERMS if name in values}
    variance = apart.optimum.cost / max(apart.fitted.problem.observations.points - apart.size, 1)
    chance = variance * chdtri(max(apart.size - common.size, 1), 0.002)
    if not oxidation or common.optimum.cost - apart.optimum.cost > chance:
        return apart
    return _varied(apart, fixed={**model_of(apart).fixed, **oxidation})


def _fit(study: Study, problem: Problem, starts: list[Floats], tries: int = 1) -> Trial:
    optimum = search(problem, starts, tries, study.context.deadline, trust_first=len(starts) <= tries)[0]
    if not np.isfinite(optimum.cost):
        raise InputError(f"the {problem.model.label} model could not be computed; check its constants")
    kind = RowFitted if isinstance(problem, RowProblem) else Fitted
    return Trial(kind(study, problem, optimum.x), optimum)


def _columns(study: Study) -> observations.Observations:
    """Artefacts are kept among them: a weak methemoglobin looks like drift, and jitter tells its own size."""
    rank, whole = study.rank, observations.whole(study)
    count = min(max(rank.detected, study.components, 2), MAX_COLUMNS, len(rank.parts.values))
    if len(study.spectral) <= max(count + 2, MAX_COLUMNS - 1):
        return whole
    order = list(dict.fromkeys([*rank.chemical, *range(len(rank.parts.values))]))
    basis = rank.parts.right[order[:count]].T
    return replace(whole, values=whole.values @ basis, basis=basis)


def _first_look(
    study: Study, readings: Readings, settings: EquilibriumSettings
) -> tuple[Trial, Trial | None]:
    """A Hill curve, from a grid over the pressures. It also tells whether the data is saturation itself.

    If that is only assumed, the curve with free ends comes second.
    """
    po2 = readings.po2
    grid = np.quantile(po2[po2 > 1e-4 * po2.max()], np.linspace(0.02, 0.98, 9))
    counted = np.concatenate([(e.rows - e.rows[0]).astype(float) for e in study.experiments])
    clock, unit = (counted, "spectrum") if readings.times is None else (readings.times, "s")
    model = Hemoglobin("hill", po2, float(np.median(grid)), study.blocks, clock, unit)
    starts = [model.start(curve_starts("hill", p50, 2.0)[0]) for p50 in grid]
    free = _fit(study, Problem(model, SpectraRules(), _columns(study)), starts, 2)
    if (full := _full_scale(study, settings)) is None:
        return free, None
    model = replace(model, absolute=True)
    starts = [model.start(curve_starts("hill", p50, 2.0)[0]) for p50 in grid]
    pinned = _fit(study, Problem(model, _ends("hill", full), _columns(study)), starts, 2)
    if settings.saturation:
        return pinned, None
    if _supports_ends(free, pinned, full):
        study.warn(
            "axis_assumed",
            f"The one column was taken for saturation, with its ends fixed at 0 and {full:g}; the intervals "
            "allow for free ends as far as the points can give them. Under [equilibrium], set saturation = "
            "true if it is saturation, or false if it is absorbance.",
        )
        return pinned, free
    study.warn(
        "ends_fitted",
        f"The one column does not run from 0 to {full:g}, so it was taken for absorbance and its ends were "
        "fitted. Set saturation = true if it is saturation.",
    )
    return free, None


def _supports_ends(free: Trial, pinned: Trial, full: float) -> bool:
    """Whether the best curve with fixed ends is as good as the best with free ones."""
    if free.fitted.freedom < 1:
        return True
    trials = [pinned, free]
    # The Hill curve misses the ends of real curves, so the Adair curve is heard too.
    adair = [_as(trial, "adair", EquilibriumSettings()) for trial in trials]
    trials += [trial for trial in adair if trial.fitted.freedom > 1]
    # A pinned Adair curve can mimic a top below full by a slow last step, so a draw does not count for it.
    best = ranked(trials, [s + PRICE * (t is adair[0]) for t, s in zip(trials, scores(trials), strict=True)])[
        0
    ]
    return bool(np.abs(best.fitted.spectra[:, 0] / full - [0, 1]).max() < END_TOLERANCE)


def _free_ends(hill: Trial, kind: str, settings: EquilibriumSettings) -> list[Trial]:
    """The chosen curve, and the Hill curve if the choice was open and it does as well."""
    trials = [_as(hill, each, settings) for each in dict.fromkeys([kind, settings.model or "hill"])]
    if not (trials := [trial for trial in trials if trial.fitted.freedom >= 1]):
        return []
    found = scores(trials)
    return [trial for trial, score in zip(trials, found, strict=True) if score < found[0] + PRICE]


def _full_scale(study: Study, settings: EquilibriumSettings) -> float | None:
    """1 or 100, if the data could be saturation."""
    data = study.data
    full = 1.0 if data.max() < 2 else 100.0
    fits = data.shape[1] == 1 and data.min() > -0.2 * full and data.max() < 1.2 * full
    if settings.saturation and not fits:
        raise InputError("saturation needs one column of fractions or percentages")
    rises = (
        float(np.concatenate([e.values for e in study.experiments]) @ (data[:, 0] - data[:, 0].mean())) > 0
    )
    return full if fits and (settings.saturation or (settings.saturation is None and rises)) else None


def _ends(kind: str, full: float) -> SpectraRules:
    return SpectraRules(known={name: np.array([full * name.startswith("oxy")]) for name in site_names(kind)})


def _kinds(hill: Trial) -> list[str]:
    """Those that the data has enough points and channels for."""
    study = hill.fitted.study
    levels = len(np.unique(model_of(hill).po2)) - 2 * (not model_of(hill).absolute)
    kinds = [kind for kind in ("hill", "mwc", "adair") if levels > len(OXYGEN_CONSTANTS[kind]) + 1]
    return (kinds or ["hill"]) + ["adair-tr"] * (len(study.spectral) >= 4 and levels >= 12)


def _laws(study: Study, readings: Readings, settings: EquilibriumSettings, absolute: bool) -> list[int]:
    """The numbers of oxidation terms to try."""
    if absolute and settings.oxidation:
        raise InputError("oxidation cannot be seen in a saturation curve")
    every = list(range(len(OXIDATION_TERMS) + 1 if len(study.data) >= 30 else 2))
    if settings.oxidation is not None:
        return every[1:] if settings.oxidation else [0]
    # Without times the order of the rows may mean nothing, so a third absorber must be plain to see.
    seen = readings.times is not None or (study.components > 2 and readings.direction.any())
    return every if seen and not absolute and len(study.data) >= 12 else [0]


def _legs(study: Study, readings: Readings, saturation: Floats) -> list[Leg]:
    """The ramps that cross the curve. Other rows join the nearest of them."""
    found = []
    for number, block in enumerate(study.blocks, 1):
        for direction in dict.fromkeys(readings.direction[block].tolist()):
            rows = np.zeros(len(saturation), dtype=bool)
            rows[block] = readings.direction[block] == direction
            crosses = saturation[rows].min() < LEG_RANGE[0] and saturation[rows].max() > LEG_RANGE[1]
            if direction and crosses and rows.sum() >= LEG_ROWS:
                found.append(Leg(number, int(direction), rows))
    if not 0 < len(found) <= MAX_LEGS:
        return []
    everywhere = np.arange(len(saturation))
    owner = np.argmax([leg.rows for leg in found], axis=0)
    owned = np.flatnonzero(np.any([leg.rows for leg in found], axis=0))
    nearest = owned[np.rint(np.interp(everywhere, owned, np.arange(len(owned)))).astype(int)]
    return [replace(leg, rows=owner[nearest] == number) for number, leg in enumerate(found)]


def _as(trial: Trial, kind: str, settings: EquilibriumSettings, **changes: Any) -> Trial:
    """That kind of curve, started from the P50 and slope of a fit that went before."""
    study, before, x = trial.fitted.study, model_of(trial), trial.optimum.x
    p50, hill_n = before.measure("P50", 0, x), before.measure("hill_n", 0, x)
    # A first look at data that holds no curve may end anywhere, and must not take the bounds with it.
    middle = float(np.clip(p50, 1e-4 * before.po2.max(), 10 * before.po2.max()))
    model = replace(before, label=kind, middle_mmhg=middle, fixed=settings.fixed, **changes)
    starts = [model.start(curve, (before, x)) for curve in curve_starts(kind, middle, hill_n)]
    starts = starts[: {"quick": 1, "normal": 2, "thorough": 3}[study.recipe.effort]]
    if kind == before.label:
        starts = [model.start(before.curve_of(x), (before, x)), *starts[:-1]]
    if settings.start:
        starts.append(model.constants.starting_at(settings.start, starts[0]))
    rules = trial.fitted.problem.rules
    if model.absolute:
        rules = _ends(kind, float(max(end[0] for end in rules.known.values())))
    return _fit(study, replace(trial.fitted.problem, model=model, rules=rules), starts, len(starts))


def _varied(trial: Trial, **changes: Any) -> Trial:
    before, x = model_of(trial), trial.optimum.x
    model = replace(before, **changes)
    known = {p.name: at for p, at in zip(before.parameters, x, strict=True)}
    start = model.start(before.curve_of(x), (before, x))
    return refitted(
        trial,
        model,
        [np.array([known.get(p.name, at) for p, at in zip(model.parameters, start, strict=True)])],
    )


def _best_law(trial: Trial, laws: list[int]) -> Trial:
    trials: list[Trial] = []
    for law in laws:
        source = trials[-1] if law > 1 else trial
        trials.append(trial if law == model_of(trial).oxidation else _varied(source, oxidation=law))
    return trials[int(np.argmin(scores(trials)))]
