"""No command replaces or deletes a file of the user's, and a result is written whole or not at all."""

import json
import shutil
from pathlib import Path

import pytest

from runstore import files
from tests.holding import holding
from tests.stopflow.measured import write_chain

STORED = Path(__file__).parents[1] / "stored" / "answers-0.1"
QUICK = ("--effort", "quick", "--mechanism", "A -> B -> C")
DECAY = ("simulate", "A -> B", "--initial", "A=5", "--constants")


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_shot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_chain(Path("shot.csv"))
    write_chain(Path("other.csv"), seed=1)


def contents(folder="."):
    return {path.as_posix(): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def source_of(folder):
    return json.loads(Path(folder, "result.json").read_bytes())["experiments"][0]["source"]


def test_a_measurement_named_like_a_table_is_not_overwritten(run):
    Path("shot.csv").rename("spectra.csv")
    Path("elution.csv").write_text("mine")
    before = contents()
    status, printed, complaint = run("analyze", "spectra.csv", "--out", ".", *QUICK)
    assert (status, "spectra.csv is the file that is being read" in complaint) == (2, True)
    assert "k1" in printed
    assert contents() == before


def test_the_same_folder_can_be_used_again_and_only_stopflow_s_old_tables_go(run):
    Path("elution.csv").write_text("mine")
    assert run("analyze", "shot.csv", "--out", ".", *QUICK)[0] == 0
    Path("profiles.csv").write_text("edited")
    Path("recipe.toml").write_text('steps = ["rank"]')
    status, _, said = run("analyze", "other.csv", "--out", ".", "--recipe", "recipe.toml")
    assert (status, source_of("."), Path("parameters.csv").exists()) == (0, "other.csv", False)
    assert (Path("elution.csv").read_text(), Path("profiles.csv").read_text()) == ("mine", "edited")
    assert "profiles.csv in that folder is not part of this result" in said
    assert not [path for path in Path().iterdir() if path.is_dir()]


@pytest.mark.parametrize("name", ["result.json", "parameters.csv", "report.html"])
def test_a_file_that_the_user_has_changed_is_not_replaced(run, name):
    run("analyze", "shot.csv", "--out", "out", *QUICK)
    changed = Path("out", name)
    changed.write_bytes(changed.read_bytes().replace(b"1", b"2", 1))
    before = contents()
    status, _, complaint = run("analyze", "other.csv", "--out", "out", *QUICK)
    assert (status, name in complaint, contents() == before) == (2, True, True)


def test_a_table_that_is_open_in_excel_leaves_the_old_result_whole(run, monkeypatch):
    monkeypatch.setattr(files, "PATIENCE_S", 0, raising=False)
    run("analyze", "shot.csv", "--out", "out", *QUICK)
    before = contents()
    with holding(lambda path: Path(path) == Path("out", "spectra.csv")):
        status, _, complaint = run("analyze", "other.csv", "--out", "out", *QUICK)
    assert (status, "spectra.csv cannot be replaced. Close it" in complaint) == (2, True)
    assert contents() == before
    with holding(lambda path: path.endswith(".csv"), refusals=1):
        monkeypatch.setattr(files, "PATIENCE_S", 60)
        assert (run("analyze", "other.csv", "--out", "out", *QUICK)[0], source_of("out")) == (0, "other.csv")


def test_a_failure_while_the_new_files_arrive_brings_the_old_ones_back(run, monkeypatch):
    monkeypatch.setattr(files, "PATIENCE_S", 0, raising=False)
    run("analyze", "shot.csv", "--out", "out", *QUICK)
    before = contents()
    with holding(lambda path: Path(path).match("new/result.json"), refusals=1):
        assert run("analyze", "other.csv", "--out", "out", *QUICK)[0] == 2
    ledger = {"out/.stopflow-files": None}
    assert contents() | ledger == before | ledger


@pytest.mark.parametrize(
    ("first", "second"),
    [(("export", "shot.csv"), ("export", "other.csv")), ((*DECAY, "k1=1"), (*DECAY, "k1=2"))],
    ids=["export", "simulate"],
)
def test_to_replaces_its_own_file_and_no_other(run, first, second):
    Path("mine.csv").write_text("mine")
    Path("new.csv.partial").write_text("mine")
    status, _, complaint = run(*first, "--to", "mine.csv")
    assert (status, "mine.csv is not a file that Stopflow wrote" in complaint) == (2, True)
    run(*first, "--to", "new.csv")
    written = Path("new.csv").read_bytes()
    assert (run(*second, "--to", "new.csv")[0], Path("new.csv").read_bytes() != written) == (0, True)
    assert Path("mine.csv").read_text() == Path("new.csv.partial").read_text() == "mine"


def test_a_result_does_not_replace_an_exported_measurement(run):
    run("export", "shot.csv", "--to", "spectra.csv")
    before = contents()
    assert (run("analyze", "other.csv", "--out", ".", *QUICK)[0], contents() == before) == (2, True)


@pytest.mark.parametrize("name", ["shot.xlsx", "shot.nc", "shot.txt"])
def test_the_same_export_can_be_repeated_in_a_folder_with_no_ledger(run, name):
    run("export", "shot.csv", "--to", name)
    Path(".stopflow-files").unlink()
    assert run("export", "shot.csv", "--to", name)[0] == 0


def test_a_batch_keeps_the_user_s_summary_and_does_not_read_its_own(run):
    Path("out").mkdir()
    Path("out/summary.csv").write_text("mine")
    assert run("analyze", ".", "--out", "out", *QUICK)[0] == 2
    assert contents("out") == {"out/summary.csv": b"mine"}
    Path("shot.csv.result").mkdir()
    Path("shot.csv.result/rank.csv").write_text("mine")
    status, _, complaint = run("analyze", ".", "--out", ".", *QUICK)
    assert (status, "rank.csv is not a file" in complaint, source_of("other.csv.result")) == (
        2,
        True,
        "other.csv",
    )
    Path("shot.csv.result/rank.csv").unlink()
    assert run("analyze", ".", "--out", ".", *QUICK)[0] == 0


def test_a_file_in_the_way_is_found_before_the_shot_is_fired(run, service):
    Path("spectra.csv").write_text("mine")
    pushes = service.simulator.board.pushes
    assert run("shot", "--duration", 1, "--out", ".", "--url", service.url)[0] == 2
    assert service.simulator.board.pushes == pushes


def test_the_demo_keeps_the_user_s_run_file(run):
    Path("run.nc").write_text("mine")
    assert (run("demo", "--speed", "inf", "--out", ".")[0], Path("run.nc").read_text()) == (2, "mine")


def test_a_folder_from_the_first_release_can_be_written_again(run):
    shutil.copytree(STORED, "out")
    old = Path("out/shot.csv.result/result.json").read_bytes()
    assert run("analyze", "shot.csv", "--each", "--out", "out", *QUICK)[0] == 0
    assert Path("out/shot.csv.result/result.json").read_bytes() != old
    assert Path("out/shot.csv.result/earlier-files/result.json").read_bytes() == old


@pytest.mark.parametrize(
    "name", ["summary.csv", "shot.csv.result/spectra.csv", "shot.csv.result/report.html"]
)
def test_a_changed_file_in_a_folder_from_the_first_release_stays(run, name):
    changed = shutil.copytree(STORED, Path("out")) / name
    edited = b"".join(changed.read_bytes().splitlines(keepends=True)[:-1])
    changed.write_bytes(edited)
    assert run("analyze", "shot.csv", "--each", "--out", "out", *QUICK)[0] == 2
    assert changed.read_bytes() == edited
