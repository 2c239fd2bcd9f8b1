"""The finite-scan-speed correction: every channel of a spectrum brought to the spectrum's own moment."""

import numpy as np

from analysis.schema.dataset import Floats


def interpolated_to(times: Floats, point_times: Floats, data: Floats, degree: int) -> Floats:
    """Lagrange interpolation through each point and its neighbours in time: a line (Cochran 1977) or a parabola."""
    rows = len(times)
    if rows < 2:
        return data
    degree = min(degree, rows - 1)
    wanted = times[:, None]
    own_row = np.arange(rows)[:, None]
    # A line runs to the neighbour on the side of the wanted time, and a parabola to both.
    if degree == 1:
        first_row = np.where(point_times > wanted, own_row - 1, own_row)
    else:
        first_row = np.broadcast_to(own_row - 1, data.shape)
    first_row = np.clip(first_row, 0, rows - 1 - degree)

    nodes = [np.take_along_axis(point_times, first_row + k, axis=0) for k in range(degree + 1)]
    result = np.zeros_like(data)
    with np.errstate(divide="ignore", invalid="ignore"):
        for k, node in enumerate(nodes):
            factors = [(wanted - other) / (node - other) for other in nodes if other is not node]
            values = np.take_along_axis(data, first_row + k, axis=0)
            result += values * np.prod(factors, axis=0)
    # Points measured during the flow share one age, so nothing can be interpolated through them.
    return np.where(np.isfinite(result), result, data)
