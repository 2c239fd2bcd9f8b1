"""A user's files may have the names of Stopflow's top-level parts."""

import json
import subprocess
import sys

import pytest

from tests.stopflow.measured import write_chain

# Second order, so that it takes the compiled integrator, whose cache on disk names modules.
SCRIPT = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import stopflow
from stopflow import kinetics, resolution

if __name__ == "__main__":
    recipe = {"effort": "thorough", "steps": ["fit"], "kinetics": {"mechanism": "A -> B -> C"}}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = stopflow.analyze("shot.csv", recipe, executor=pool)
    k1 = result["fit"]["parameters"]["k1"]
    assert k1["bootstrap"] and "k1" in result._repr_html_()
    print(k1["value"], float(kinetics.simulate("A + B -> C", {"k1": 1}, {"A": 1, "B": 1}, [0, 3])["A"][-1]))
"""


def python(folder, *arguments):
    ended = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_a_script_named_analysis_py_can_analyse_with_workers(tmp_path):
    from stopflow import kinetics

    kinetics.simulate("A + B -> C", {"k1": 1}, {"A": 1, "B": 1})
    chain = write_chain(tmp_path / "shot.csv")
    (tmp_path / "analysis.py").write_text(SCRIPT)
    k1, left = map(float, python(tmp_path, "analysis.py").split())
    assert (k1, left) == (pytest.approx(chain.rates[0], rel=0.01), pytest.approx(1 / (1 + 3), rel=1e-4))


def test_the_user_s_own_modules_stay_theirs_whether_imported_before_or_after(tmp_path):
    chain = write_chain(tmp_path / "shot.csv")
    (tmp_path / "analysis").mkdir()
    for name in ("analysis/__init__.py", "analysis/errors.py", "runstore.py", "api.py"):
        (tmp_path / name).write_text("OWNER = 'user'")
    script = (
        "import runstore; from stopflow import analyze; fit = analyze('shot.csv', {'effort': 'quick'})['fit']\n"
        "import analysis.errors, api\n"
        "print(runstore.OWNER, analysis.errors.OWNER, api.OWNER, fit['parameters']['k1']['value'])"
    )
    *owners, k1 = python(tmp_path, "-c", script).split()
    assert (owners, float(k1)) == (["user"] * 3, pytest.approx(chain.rates[0], rel=0.01))


def test_the_whole_service_runs_beside_such_files_and_runs_none_of_them(tmp_path):
    for name in ("analysis", "api", "daq", "drivers", "runstore", "simulators"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('it was run')")
    result = json.loads(python(tmp_path, "-m", "stopflow", "demo", "--json", "--speed", "inf"))
    assert [p["value"] for p in result["fit"]["parameters"].values()] == pytest.approx([12, 1.5], rel=0.01)


def test_a_module_that_comes_in_the_way_later_is_named(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "analysis.py").touch()
    script = (
        "import sys, stopflow; sys.path.insert(0, 'mine')\n"
        "try: stopflow.analyze\nexcept ImportError as error: print(error)"
    )
    assert "A module of yours named 'analysis'" in python(tmp_path, "-c", script)
