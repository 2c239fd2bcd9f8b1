"""The search for the best next experiment."""

import time
from typing import Any

import numpy as np

from analysis.fitting.model import ModelError
from analysis.planning.goals import Separate, Tighten
from analysis.planning.options import Options
from analysis.planning.scenario import Run, Scenario
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.json_values import plain
from analysis.schema.mechanism import parse_mechanism
from analysis.schema.notices import Notice
from analysis.schema.result.verdict import as_warnings

TIME_LIMIT_S = 60.0
# A move is made only for a gain above this, in the logarithm of the error.
_WORTH_A_MOVE = 1e-3


def propose(
    scenario: Scenario, choices: list[Options], target: str | None, rival: str | None
) -> dict[str, Any]:
    if target is not None and rival is not None:
        raise InputError("give either a target to tighten or a rival to tell apart, not both")
    deadline = time.monotonic() + TIME_LIMIT_S
    goal = (
        Tighten(scenario, target)
        if rival is None
        else Separate(scenario, parse_mechanism(rival).text, deadline)
    )
    for _ in range(3):
        found = [(*_best_of(options, goal, deadline), options) for options in choices]
        loss, place, options = min(found, key=lambda each: each[0])
        if not np.isfinite(loss):
            raise InputError("the mechanism could not be computed anywhere within these bounds")
        run = options.run_at(place)
        if goal.confirmed(run, options.like):
            break
    notices = list(scenario.notices)
    if time.monotonic() > deadline:
        notices.append(Notice("time_limit", "Time ran out, so a better experiment may exist."))
    if not run.initial:
        message = "No initial concentration is known, so only the duration was chosen. Mix as before."
        notices.append(Notice("no_concentrations", message))
    forecast, of_forecast = goal.forecast(run, options.like)
    at_bound = [name for name, share in zip(options.varied, place, strict=True) if share in (0, 1)]
    document: dict[str, Any] = plain(
        {
            "model": scenario.model([*scenario.made, run]).label,
            "experiment": _describe(run),
            "bounds": {"initial": dict(options.initial), "duration_s": options.duration_s},
            "at_bound": [name if name in options.initial else "duration_s" for name in at_bound],
            "concentration_unit": scenario.concentration_unit,
            "time_unit": scenario.time_unit,
            **forecast,
            "warnings": [warning.to_document() for warning in as_warnings(notices + of_forecast)],
        }
    )
    return document


def _describe(run: Run) -> dict[str, Any]:
    return {
        "initial": run.initial,
        "duration_s": run.times_s[-1],
        "temperature_c": run.temperature_c,
        "times_s": run.times_s,
    }


def _best_of(options: Options, goal: Tighten | Separate, deadline: float) -> tuple[float, Floats]:
    """An even scatter over the cube, then a compass search from the two best points.

    The best experiment mostly lies on a bound, which a compass search reaches exactly.
    """
    from scipy.stats import qmc  # slow to import

    seen: dict[bytes, float] = {}

    def loss_at(place: Floats) -> float:
        if place.tobytes() not in seen:
            if seen and time.monotonic() > deadline:
                return np.inf
            run = options.run_at(place)
            try:
                mixed = any(run.initial.values()) or not run.initial
                seen[place.tobytes()] = goal.loss(run, options.like) if mixed else np.inf
            except ModelError:
                seen[place.tobytes()] = np.inf
        return seen[place.tobytes()]

    size = len(options.varied)
    places = [np.full(size, 0.5), *(qmc.Halton(size, scramble=False).random(12 * size) if size else ())]
    ends = []
    for start in sorted(places, key=loss_at)[:2]:
        place, step = start, 0.25
        while size and step > 0.01:
            moves = [np.clip(place + step * way, 0, 1) for way in (*np.eye(size), *-np.eye(size))]
            best = min(moves, key=loss_at)
            if loss_at(best) < loss_at(place) - _WORTH_A_MOVE:
                place = best
            else:
                step /= 2
        ends.append(place)
    best = min(ends, key=loss_at)
    return loss_at(best), best
