"""The "fit" step for binding curves and titrations."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from analysis.errors import InputError
from analysis.study import Study


def fit_equilibrium(study: Study, datasets: Sequence[xr.Dataset]) -> dict[str, Any]:
    """The "fit" and "oxygen" sections of a Result. `datasets` are those that the study was made from."""
    raise InputError("equilibrium models cannot be fitted yet")
