"""Model selection for oxygen binding: the kind of curve, the oxidation law, and a curve for each ramp."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from analysis.oxygen.electrode import Readings
from analysis.oxygen.ends import decide_ends, with_free_ends
from analysis.oxygen.hemoglobin import OXIDATION_TERMS
from analysis.oxygen.row_noise import with_row_noise
from analysis.oxygen.search import CurveFit, CurveSearch, scores_of
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, Mask
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted
from analysis.schema.recipe.equilibrium import OXYGEN_CONSTANTS
from analysis.schema.result.fit import CandidateModel


@dataclass(frozen=True)
class Leg:
    """A ramp of pO2 that crosses the curve."""

    experiment: int
    direction: int
    rows: Mask


@dataclass(frozen=True)
class Curves:
    common: CurveFit  # one curve for all the data
    legs: list[Leg]
    by_leg: CurveFit  # a curve for each leg
    by_leg_steady: CurveFit  # the same, with the common fit's oxidation if the legs agree
    rivals: list[CurveFit]  # other kinds that the data supports about as well as the common one
    free_ends: list[CurveFit]  # if the data was only assumed to be saturation, the fits that do not assume it
    candidates: list[CandidateModel]  # best first; none if the model was given


@dataclass(frozen=True)
class _Ranked:
    fitted: CurveFit
    score: float
    physical: bool

    def described(self) -> CandidateModel:
        label, values = self.fitted.model.label, self.fitted.values
        return CandidateModel(model=label, score=self.score, values=values, physical=self.physical)


def fit_curves(search: CurveSearch, readings: Readings) -> Noted[Curves]:
    prepared, settings = search.prepared, search.settings
    pressure_count = len(np.unique(readings.po2))
    needed = max(len(OXYGEN_CONSTANTS[settings.model or "hill"]) - len(settings.fixed) + 1, 3)
    if pressure_count < needed:
        raise InputError(f"this curve needs at least {needed} values of pO2, and there are {pressure_count}")
    ends, notices = decide_ends(search, readings)
    hill = ends.hill
    legs = _legs(prepared.blocks, readings.direction, hill.model.saturation(hill.x))
    leg_rows = [leg.rows for leg in legs] if len(legs) > 1 else []
    kinds = [settings.model] if settings.model else _kinds_to_try(hill)
    laws = _oxidation_laws(search, readings, hill.model.is_saturation)

    # The noise and the oxidation are judged with the legs apart, so that neither takes up a hysteresis.
    pilot_kind = "adair" if "adair" in kinds else kinds[0]
    pilot = search.as_kind(hill, pilot_kind, leg_rows, oxidation_terms=min(max(laws), 1))
    if (with_row_errors := with_row_noise(pilot, prepared.spectral, readings.sd)) is not None:
        pilot = search.fit(with_row_errors, [pilot.x])
    by_leg = _best_law(search, pilot, laws)

    ranked = _ranked([search.as_kind(by_leg, kind) for kind in kinds])
    common = ranked[0].fitted
    kind = common.model.label
    if kind != pilot_kind:
        by_leg = _best_law(search, search.varied(common, replace(common.model, legs=leg_rows)), laws)
        if by_leg.model.oxidation_terms != common.model.oxidation_terms:
            common = search.as_kind(by_leg, kind)
    if common.degrees_of_freedom < 1:
        raise InputError(f"{len(prepared.data)} points are too few for the {kind} model")

    rival_limit = ranked[0].score + thresholds.RIVAL_CURVE
    curves = Curves(
        common=common,
        legs=legs,
        by_leg=by_leg if leg_rows else common,
        by_leg_steady=_with_common_oxidation(search, by_leg, common) if leg_rows else common,
        rivals=[each.fitted for each in ranked[1:] if each.physical and each.score < rival_limit],
        free_ends=with_free_ends(search, ends, kind),
        candidates=[] if settings.model else [each.described() for each in ranked],
    )
    return Noted(curves, notices)


def has_plausible_sites(fitted: CurveFit) -> bool:
    """Whether T and R sites are much more alike than oxy and deoxy ones."""
    if fitted.model.label != "adair-tr":
        return True
    deoxy_t, deoxy_r, oxy_t, oxy_r = fitted.projection.spectra[0, :4]
    between_states = max(np.linalg.norm(deoxy_r - deoxy_t), np.linalg.norm(oxy_r - oxy_t))
    return bool(between_states < thresholds.SITE_DIFFERENCE * np.linalg.norm(oxy_r - deoxy_t))


def _ranked(fits: list[CurveFit]) -> list[_Ranked]:
    """Free T and R spectra can take up almost any fault of a run and move P50, so implausible ones come last."""
    ranked = [
        _Ranked(fitted, score, has_plausible_sites(fitted))
        for fitted, score in zip(fits, scores_of(fits), strict=True)
    ]
    return sorted(ranked, key=lambda each: (not each.physical, each.score))


def _kinds_to_try(hill: CurveFit) -> list[str]:
    """Those that the data has enough pressures and channels for."""
    fitted_ends = 0 if hill.model.is_saturation else 2
    pressures = len(np.unique(hill.model.po2)) - fitted_ends
    kinds = ["hill", *(kind for kind in ("mwc", "adair") if pressures > len(OXYGEN_CONSTANTS[kind]) + 1)]
    has_channels = hill.matrix.channel_count >= thresholds.MIN_CHANNELS_FOR_SITES
    if has_channels and pressures >= thresholds.MIN_PRESSURES_FOR_SITES:
        kinds.append("adair-tr")
    return kinds


def _oxidation_laws(search: CurveSearch, readings: Readings, is_saturation: bool) -> list[int]:
    """The numbers of oxidation terms to try."""
    asked, rows = search.settings.oxidation, len(readings.po2)
    if is_saturation and asked:
        raise InputError("oxidation cannot be seen in a saturation curve")
    most_terms = len(OXIDATION_TERMS) if rows >= thresholds.MIN_ROWS_FOR_OXIDATION_LAW else 1
    with_oxidation = list(range(1, most_terms + 1))
    if asked is not None:
        return with_oxidation if asked else [0]
    # Without times the order of the rows may mean nothing, so a third absorber must be plain to see.
    shows_third_absorber = search.prepared.components > 2 and readings.direction.any()
    could_be_seen = readings.times is not None or shows_third_absorber
    if could_be_seen and not is_saturation and rows >= thresholds.MIN_ROWS_FOR_OXIDATION:
        return [0, *with_oxidation]
    return [0]


def _best_law(search: CurveSearch, fitted: CurveFit, laws: list[int]) -> CurveFit:
    fits: list[CurveFit] = []
    for terms in laws:
        if terms == fitted.model.oxidation_terms:
            fits.append(fitted)
        else:
            # A law that follows saturation grows from the one with a term less.
            earlier = fits[-1] if terms > 1 else fitted
            fits.append(search.varied(earlier, replace(earlier.model, oxidation_terms=terms)))
    return fits[int(np.argmin(scores_of(fits)))]


def _with_common_oxidation(search: CurveSearch, by_leg: CurveFit, common: CurveFit) -> CurveFit:
    """A leg's own curve can trade against the oxidation rate, above all if it stops short of nitrogen.

    So the rate is held at the common fit's, unless a likelihood-ratio test shows that the legs differ.
    """
    oxidation = {name: value for name, value in common.values.items() if name in OXIDATION_TERMS}
    variance = by_leg.optimum.cost / max(by_leg.problem.observations.points - by_leg.size, 1)
    added_numbers = max(by_leg.size - common.size, 1)
    by_chance = variance * chdtri(added_numbers, thresholds.LEGS_AGREE_SIGNIFICANCE)
    if not oxidation or common.optimum.cost - by_leg.optimum.cost > by_chance:
        return by_leg
    return search.varied(by_leg, replace(by_leg.model, fixed={**by_leg.model.fixed, **oxidation}))


def _legs(blocks: list[slice], directions: Floats, saturation: Floats) -> list[Leg]:
    """The ramps that cross the curve. Other rows join the nearest of them."""
    low, high = thresholds.LEG_SATURATION
    legs = []
    for number, block in enumerate(blocks, 1):
        for direction in dict.fromkeys(directions[block].tolist()):
            rows = np.zeros(len(saturation), dtype=bool)
            rows[block] = directions[block] == direction
            crosses = saturation[rows].min() < low and saturation[rows].max() > high
            if direction and crosses and rows.sum() >= thresholds.MIN_LEG_ROWS:
                legs.append(Leg(number, int(direction), rows))
    if not 0 < len(legs) <= thresholds.MAX_LEGS:
        return []

    membership = np.array([leg.rows for leg in legs])
    rows_in_legs = np.flatnonzero(membership.any(axis=0))
    places = np.interp(np.arange(len(saturation)), rows_in_legs, np.arange(len(rows_in_legs)))
    nearest_row = rows_in_legs[np.rint(places).astype(int)]
    return [replace(leg, rows=leg.rows[nearest_row]) for leg in legs]
