"""What a Result says of its experiments, and of what worked it out."""

from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.preprocess.prepared import Study

# A Result carries this much of its data, so that it can be drawn on its own.
PREVIEW_POINTS, PREVIEW_CHANNELS = 20_000, 100
VERSIONS = {name: version(name) for name in ("stopflow", "numpy", "scipy")}


def describe_experiment(study: Study, number: int) -> dict[str, Any]:
    experiment, block = study.experiments[number], study.blocks[number]
    conditions = experiment.conditions
    channels = _thinned(len(study.spectral), PREVIEW_CHANNELS)
    rows = _thinned(
        len(experiment.values), max(20, PREVIEW_POINTS // len(channels) // len(study.experiments))
    )
    chosen = np.ix_(block.start + rows, channels)
    data = np.where(study.noise.gaps[chosen], np.nan, study.data[chosen])
    digits = 2 - int(np.floor(np.log10(study.channel_sd.min() * study.noise.row_sd.min())))
    return {
        "source": experiment.source,
        "axis": experiment.axis,
        "unit": experiment.unit,
        "values": experiment.values,
        "initial": conditions.concentrations,
        "temperature_c": conditions.temperature_c,
        "instrument": experiment.instrument,
        "preview": {"rows": rows, "channels": channels, "data": data.round(digits)},
    }


def _thinned(count: int, most: int) -> NDArray[np.intp]:
    """At most that many places, evenly spread but with all of the first few, where fast steps are."""
    if count <= most:
        return np.arange(count)
    early = most // 8 if most > PREVIEW_CHANNELS else 0
    return np.concatenate(
        [np.arange(early), np.linspace(early, count - 1, most - early).round().astype(np.intp)]
    )
