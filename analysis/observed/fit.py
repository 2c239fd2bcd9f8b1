"""One experiment's phases, fitted to all its points, with the faults that could pass for a phase weighed against it."""

from dataclasses import replace

import numpy as np

from analysis.fitting.fitted import Fitted, compressed_problem
from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import minimise
from analysis.fitting.selection import bic_penalty
from analysis.measurement.model import Measurement
from analysis.measurement.search import Explained, explain, measured
from analysis.measurement.terms import Term, given_terms
from analysis.observed.exponentials import Exponentials
from analysis.observed.phases import with_count
from analysis.observed.start import Sketch
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.matrix import DataMatrix
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

PhasesFit = Explained[Exponentials]


def fit_observed(
    matrix: DataMatrix, experiment: Experiment, sketch: Sketch, count: int | None, deadline: float
) -> PhasesFit:
    """`matrix` holds this experiment alone. `count` is the user's number of phases."""
    terms = _terms_for(experiment, sketch)
    if experiment.measurement.drift in (None, "auto"):
        # A slope is the one kind of drift that is reported, so bleaching is not looked for beside it.
        experiment = replace(experiment, unlooked_for=("bleaching",))

    def fit(rates: Floats, has_slope: bool) -> PhasesFit:
        model = Exponentials(Measurement([experiment]), len(rates), has_slope)
        problem = measured(compressed_problem(matrix, model, SpectraRules(), matrix.components), terms)
        start = np.append(np.log(rates), np.zeros(len(problem.model.measurement.parameters)))
        return explain(Fitted(matrix, problem, minimise(problem, start, deadline)), deadline)

    phases = sketch.phases if count is None else with_count(sketch.phases, count)
    weak = thresholds.WEAK_PHASE * np.linalg.norm(np.ptp(phases.curve, axis=0))
    # A weak slope is weighed as a drift, against the other faults.
    has_slope = phases.has_slope and (
        phases.change_of_slope > weak or len(experiment.values) < thresholds.MIN_ROWS_FOR_FAULTS
    )
    best = fit(phases.rates, has_slope and experiment.measurement.drift in (None, "auto"))
    if count is not None or has_slope or best.linearised is None:
        return best
    # The sketch took the noise for white, so its weakest phases may be a wandering lamp.
    strongest_first = np.argsort(-phases.changes)
    for fewer in range(phases.count - 1, max(int(np.sum(phases.changes > weak)), 1) - 1, -1):
        simpler = fit(phases.rates[np.sort(strongest_first[:fewer])], False)
        if _score(simpler, best) > _score(best, best) + thresholds.DEPARTURE_BEYOND_SLOW_NOISE:
            break
        best = simpler
    return best


def _terms_for(experiment: Experiment, sketch: Sketch) -> list[Term]:
    """Exponentials cannot tell a free time zero, gain or offset from their own amplitudes and end point."""
    terms = [
        t
        for t in given_terms([experiment], [])
        if t.effect not in ("time_zero", "scale", "offset") or not t.is_free
    ]
    return [*terms, Term("filter", (0,), sketch.filter_s, found=True)] if sketch.filter_s else terms


def _score(explained: PhasesFit, reference: PhasesFit) -> float:
    variance = reference.linearised.variance if reference.linearised else reference.fitted.reduced_chi2
    return explained.deviance(variance) + bic_penalty(reference.fitted) * explained.own_size
