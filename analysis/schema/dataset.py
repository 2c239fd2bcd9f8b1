"""The Dataset that readers return and analysis takes.

    data(<axis>, spectral)     <axis> is time, ph, po2 or step; a missing point is NaN
    variance(<axis>, spectral) optional: the measured variance of each point
    point_time(time, spectral) optional: each point's own time
    averaged(time)             optional: how many evenly spaced scans each spectrum averages
    window(time)               optional: the time from the first of those scans to the last
    zero_variance(spectral)    optional: the calibration's error in each channel's zero

Coordinates carry a `units` attribute. Attributes hold only text and numbers, so that any Dataset
can be saved as netCDF: `source`, `format`, `part`, and as JSON `warnings`, `conditions` (one
[[experiments]] table of a recipe) and `instrument` (a run's timing and calibration).
"""

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from analysis.schema.notices import Notice

if TYPE_CHECKING:
    # Printing a Result needs these types, and should not wait for xarray to load.
    import xarray as xr

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

FIRST_AXES = ("time", "ph", "po2", "step")
# The `units` of an axis whose file did not name one: its numbers stand as typed.
UNKNOWN_UNIT = "unknown"


def notices_of(dataset: "xr.Dataset") -> list[Notice]:
    """The warnings that came with a Dataset. Another program's `warnings` attribute is ignored."""
    try:
        return [Notice(str(n["code"]), str(n["message"])) for n in json.loads(dataset.attrs["warnings"])]
    except (KeyError, TypeError, ValueError):
        return []


def add_notice(dataset: "xr.Dataset", code: str, message: str) -> None:
    """Attach a warning, which analysis passes on to the result."""
    notices = dict.fromkeys([*notices_of(dataset), Notice(code, message)])
    dataset.attrs["warnings"] = json.dumps([asdict(notice) for notice in notices])


def with_notices(dataset: "xr.Dataset", notices: Iterable[Notice]) -> "xr.Dataset":
    """The same Dataset, with these warnings attached as well."""
    for notice in notices:
        add_notice(dataset, notice.code, notice.message)
    return dataset
