"""Making the temperatures that instruments logged fit for a joint analysis."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from analysis.schema.dataset import add_notice

# A thermostat wanders by less than this, and a series in temperature takes larger steps.
_SAME_WITHIN_C = 0.75


def with_temperatures_settled(datasets: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Logged temperatures that nearly agree become one. If some Datasets have none, all go without.

    The attributes are changed in place. A temperature that the user gave is left as it is.
    """
    logged = [dataset for dataset in datasets if "logged_temperature_c" in dataset.attrs]
    if len(datasets) < 2 or not logged:
        return list(datasets)
    readings = np.array([float(dataset.attrs["logged_temperature_c"]) for dataset in logged])
    levels = np.unique(readings)
    groups = np.split(levels, np.flatnonzero(np.diff(levels) > _SAME_WITHIN_C) + 1)
    lacking = [dataset for dataset in datasets if "temperature_c" not in _conditions(dataset)]
    if lacking and len(groups) > 1:
        message = (
            f"The files were recorded at {levels[0]:g} to {levels[-1]:g} \u00b0C, but "
            f"{lacking[0].attrs.get('source', 'one')} states no temperature, so all were fitted as if at one. "
            "Give each its temperature with --conditions."
        )
        add_notice(logged[0], "conditions_unused", message)
    for dataset, reading in zip(logged, readings, strict=True):
        group = next(group for group in groups if reading in group)
        conditions = _conditions(dataset) | {"temperature_c": round(float(group.mean()), 2)}
        if lacking:
            del conditions["temperature_c"]
        dataset.attrs["conditions"] = json.dumps(conditions)
    return list(datasets)


def _conditions(dataset: xr.Dataset) -> dict[str, object]:
    try:
        found = json.loads(dataset.attrs["conditions"])
    except (KeyError, TypeError, ValueError):
        return {}
    return (
        {key: value for key, value in found.items() if value is not None} if isinstance(found, dict) else {}
    )
