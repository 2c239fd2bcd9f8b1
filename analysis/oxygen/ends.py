"""One column against pO2: whether it is saturation, whose ends are known, or absorbance, whose ends are not."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.oxygen.electrode import Readings
from analysis.oxygen.search import CurveFit, CurveSearch, scores_of
from analysis.preprocess.per_row import axis_values
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe.equilibrium import EquilibriumSettings


@dataclass(frozen=True)
class Ends:
    hill: CurveFit  # with its ends as they are taken to be
    if_free: CurveFit | None = None  # where fixed ends are only assumed: the same with free ones


def decide_ends(search: CurveSearch, readings: Readings) -> Noted[Ends]:
    free = search.first_look(readings)
    full_scale = _full_scale(search.prepared, search.settings.saturation)
    if full_scale is None:
        return Noted(Ends(free), [])
    fixed = search.first_look(readings, full_scale)
    if search.settings.saturation:
        return Noted(Ends(fixed), [])
    if _supports_fixed_ends(search, fixed, free, full_scale):
        message = (
            f"The one column was taken for saturation, with its ends fixed at 0 and {full_scale:g}; the intervals "
            "allow for free ends as far as the points can give them. Under [equilibrium], set saturation = "
            "true if it is saturation, or false if it is absorbance."
        )
        return Noted(Ends(fixed, free), [Notice("axis_assumed", message)])
    message = (
        f"The one column does not run from 0 to {full_scale:g}, so it was taken for absorbance and its ends were "
        "fitted. Set saturation = true if it is saturation."
    )
    return Noted(Ends(free), [Notice("ends_fitted", message)])


def with_free_ends(search: CurveSearch, ends: Ends, kind: str) -> list[CurveFit]:
    """If fixed ends are only assumed: that curve, and the Hill curve too if none was given and it does as well."""
    if ends.if_free is None:
        return []
    kinds = dict.fromkeys([kind, search.settings.model or "hill"])
    fits = [search.as_kind(ends.if_free, each) for each in kinds]
    fits = [fitted for fitted in fits if fitted.degrees_of_freedom >= 1]
    if not fits:
        return []
    scores = scores_of(fits)
    limit = scores[0] + thresholds.EQUALLY_GOOD
    return [fitted for fitted, score in zip(fits, scores, strict=True) if score < limit]


def _full_scale(prepared: Prepared, declared: bool | None) -> float | None:
    """1 or 100, if the data could be saturation."""
    data = prepared.data
    full_scale = 1.0 if data.max() < 2 else 100.0
    margin = thresholds.SATURATION_OVERSHOOT * full_scale
    is_in_range = prepared.channel_count == 1 and data.min() > -margin and data.max() < full_scale + margin
    if declared and not is_in_range:
        raise InputError("saturation needs one column of fractions or percentages")
    if declared is not None:
        return full_scale if declared else None
    rises_with_po2 = axis_values(prepared) @ (data[:, 0] - data[:, 0].mean()) > 0
    return full_scale if is_in_range and rises_with_po2 else None


def _supports_fixed_ends(search: CurveSearch, fixed: CurveFit, free: CurveFit, full_scale: float) -> bool:
    """Whether the best curve has fixed ends, or free ones that come out at empty and full."""
    if free.degrees_of_freedom < 1:
        return True
    # The Hill curve misses the ends of real curves, so the Adair curve is tried too.
    unconstrained = replace(search, settings=EquilibriumSettings())
    fixed_adair = unconstrained.as_kind(fixed, "adair")
    free_adair = unconstrained.as_kind(free, "adair")
    fits = [fixed, free, *(each for each in (fixed_adair, free_adair) if each.degrees_of_freedom > 1)]
    # With fixed ends it can mimic a top below full by a slow last step, so a draw does not count for it.
    handicaps = [thresholds.EQUALLY_GOOD if fitted is fixed_adair else 0.0 for fitted in fits]
    best = fits[int(np.argmin(np.add(scores_of(fits), handicaps)))]
    empty, full = best.spectra[:, 0] / full_scale
    return bool(max(abs(empty), abs(full - 1)) < thresholds.END_TOLERANCE)
