"""What a file holds, as `stopflow inspect` reports it."""

from pathlib import Path
from typing import Any

import numpy as np

from analysis.io.options import ReadOptions
from analysis.io.parts import choose_part
from analysis.io.reading import read_all
from analysis.preprocess.experiment import experiment_from
from analysis.preprocess.screening import screen
from analysis.schema.dataset import notices_of
from analysis.schema.errors import InputError
from analysis.schema.json_values import plain
from analysis.schema.notices import Notice
from analysis.schema.recipe import Recipe
from analysis.schema.result.verdict import as_warnings


def describe_file(path: Path, options: ReadOptions) -> dict[str, Any]:
    parts = read_all(path, options)
    dataset = choose_part(parts, options)
    data, notices = dataset["data"], notices_of(dataset)
    set_aside = np.empty(0)
    if data.ndim == 2:
        try:
            experiment = experiment_from(dataset, 1)
            (screened,), of_screening = screen([experiment], Recipe())
            notices += of_screening
            set_aside = np.setdiff1d(experiment.spectral, screened.spectral)
        except InputError as error:
            notices.append(Notice("not_analysable", str(error)))
    axes = {
        name: {
            "count": data.sizes[name],
            "first": data[name].values[0],
            "last": data[name].values[-1],
            "unit": data[name].attrs.get("units", ""),
        }
        for name in data.dims
    }
    found: dict[str, Any] = plain(
        {
            "source": dataset.attrs["source"],
            "format": dataset.attrs.get("format"),
            "shape": data.shape,
            "axes": axes,
            "missing_points": int(data.isnull().sum()),
            "channels_set_aside": set_aside,
            "parts": [{"name": part.attrs.get("part"), "shape": part["data"].shape} for part in parts],
            "warnings": [warning.to_document() for warning in as_warnings(notices)],
        }
    )
    return found
