"""A recipe's grouping does the same however the data comes in."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stopflow
from analysis.io import reading
from analysis.io.options import DEFAULTS
from analysis.io.writing import to_bytes
from analysis.service.job import analyse_file
from stopflow.io import make_dataset

RUNS = Path(__file__).parents[2] / "stored" / "format-1" / "runs"
SHOT, IMPORT = RUNS / "20261220-021011-d150d1.nc", RUNS / "20261220-021012-f2bc4b.nc"
RECIPE = {"steps": ["rank"], "grouping": {"factor": 2, "per_group": 3}}


def by_path(path):
    return stopflow.analyze(path, RECIPE)


def in_a_batch(path):
    return analyse_file(path.read_bytes(), path.name, DEFAULTS, RECIPE)


def codes_in(result):
    return {warning["code"] for warning in result["warnings"]}


@pytest.mark.parametrize("analyse", [by_path, in_a_batch])
def test_a_run_file_is_regrouped_in_one_conversion(analyse, monkeypatch):
    converted = []
    convert = reading.dataset_from_run

    def recording(run, grouping):
        converted.append(convert(run, grouping))
        return converted[-1]

    monkeypatch.setattr(reading, "dataset_from_run", recording)
    result = analyse(SHOT)
    (dataset,) = converted
    assert dataset["averaged"].values.tolist() == [1, 1, 1, 2, 2, 2, 4]
    assert len(result["experiments"][0]["values"]) == 7
    assert "grouping_ignored" not in codes_in(result)


@pytest.mark.parametrize("analyse", [by_path, in_a_batch])
def test_other_files_stay_as_they_are_with_a_note(analyse, tmp_path):
    (tmp_path / "export.nc").write_bytes(to_bytes(stopflow.read(SHOT), "nc"))
    for path in (tmp_path / "export.nc", IMPORT):
        result = analyse(path)
        assert len(result["experiments"][0]["values"]) == stopflow.read(path).sizes["time"]
        assert "grouping_ignored" in codes_in(result)


def test_a_caller_s_dataset_draws_the_note_and_is_not_changed():
    time = np.linspace(0, 1, 30)
    dataset = make_dataset(np.exp(-3 * time) + np.random.default_rng(0).normal(0, 0.01, 30), time=time)
    assert "grouping_ignored" in codes_in(stopflow.analyze(dataset, RECIPE))
    assert "warnings" not in dataset.attrs


def test_a_run_file_in_a_folder_is_regrouped(tmp_path):
    shutil.copy(SHOT, tmp_path)
    assert len(by_path(tmp_path)["experiments"][0]["values"]) == 7
