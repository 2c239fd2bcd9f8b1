"""Programs written against a release keep working, and what was stored with one keeps opening."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import stopflow
from analysis.io.inputs import datasets_of_run
from daq.timebase import add_timing
from runstore.store import Store
from tests import contract

STORED = Path(__file__).parents[1] / "stored"


def test_the_public_names_are_the_committed_ones():
    assert contract.public_names() == contract.NAMES.read_text(encoding="utf-8").splitlines()


def test_the_openapi_schema_is_the_committed_one():
    assert contract.schema() == json.loads(contract.SCHEMA.read_text(encoding="utf-8"))


@pytest.mark.parametrize("keep_catalogue", [True, False])
def test_a_data_folder_of_format_1_opens_whole(tmp_path, keep_catalogue):
    folder = shutil.copytree(STORED / "format-1", tmp_path / "data")
    if not keep_catalogue:
        (folder / "catalogue.sqlite").unlink()
    with closing(Store(folder, add_timing)) as store:
        runs = {run.name: run for run in store.runs.page(10, None, None)}
        assert {name: run.state for name, run in runs.items()} == {
            "renamed": "done",
            "imported": "done",
            "cut": "interrupted",
        }
        assert runs["renamed"].notes == "a note"
        stored = json.loads(store.latest_result(runs["renamed"].id).read_text(encoding="utf-8"))
        assert "A -> B" in repr(stopflow.Result(stored))
        for run in runs.values():
            again = stopflow.analyze(
                datasets_of_run(store.load(run.id)), {"kinetics": {"mechanism": "A -> B"}}
            )
            assert again["fit"]["parameters"]["k1"]["value"] == pytest.approx(4, rel=0.02)
