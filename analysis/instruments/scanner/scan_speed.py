"""The finite-scan-speed correction: every channel of a spectrum brought to the spectrum's own moment."""

import numpy as np

from analysis.schema.dataset import Floats


def interpolated_to(times: Floats, point_times: Floats, data: Floats, degree: int) -> Floats:
    """Through each point and its neighbours in time: a line (Cochran 1977) or a parabola."""
    rows = len(times)
    if rows <= degree:
        return data if rows < 2 else interpolated_to(times, point_times, data, rows - 1)
    own = np.arange(rows)[:, None]
    # A line runs to the neighbour on the side of the wanted time, and a parabola to both.
    first = own - (point_times > times[:, None]) if degree == 1 else np.broadcast_to(own - 1, data.shape)
    first = np.clip(first, 0, rows - 1 - degree)
    nodes = [np.take_along_axis(point_times, first + k, axis=0) for k in range(degree + 1)]
    result = np.zeros_like(data)
    with np.errstate(divide="ignore", invalid="ignore"):
        for k, node in enumerate(nodes):
            shares = [(times[:, None] - other) / (node - other) for other in nodes if other is not node]
            result += np.take_along_axis(data, first + k, axis=0) * np.prod(shares, axis=0)
    # Points measured during the flow share one age, and nothing can be drawn through them.
    return np.where(np.isfinite(result), result, data)
