"""tasks.py and the compose file."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import tasks

ROOT = Path(__file__).parents[1]


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """The place for one. Nothing is installed into it."""
    folder = tmp_path / ".venv"
    for name in ("ENVIRONMENT", "PYTHON", "STAMP"):
        monkeypatch.setattr(tasks, name, folder / getattr(tasks, name).relative_to(ROOT / ".venv"))
    monkeypatch.setattr(subprocess, "call", lambda *_, **__: 0)
    return folder


@pytest.mark.parametrize("minor", [10, 15])
def test_a_python_without_packages_is_refused_in_one_sentence(environment, monkeypatch, minor):
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as refusal:
        patch.setattr(sys, "version_info", (3, minor, 0))
        tasks.prepare(tools=False)
    assert f"needs Python 3.11 to 3.14, as its packages are not built for this Python 3.{minor}." in str(
        refusal.value
    )
    assert not environment.exists()


def test_pip_and_tasks_py_allow_the_same_pythons():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["requires-python"] == f">=3.{tasks.OLDEST_PYTHON[1]},<3.{tasks.NEWEST_PYTHON[1] + 1}"


def test_setting_up_does_not_empty_an_environment_that_is_there(environment, monkeypatch):
    create = tasks.venv.create
    monkeypatch.setattr(
        tasks.venv, "create", lambda folder, **how: create(folder, **how | {"with_pip": False})
    )
    environment.mkdir()
    (environment / "mine.txt").write_text("mine")
    tasks.prepare(tools=False)
    assert ((environment / "mine.txt").read_text(), tasks.PYTHON.exists()) == ("mine", True)


@pytest.mark.skipif(os.name == "nt", reason="The container's command needs sh")
@pytest.mark.parametrize("rig", ["", r"C:\my lab\rig.toml"])
def test_the_compose_file_serves_the_rig_file_that_is_named(tmp_path, rig):
    yaml = pytest.importorskip("yaml", reason="It comes with Dask")
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text(encoding="utf-8"))["services"][
        "stopflow"
    ]
    (mount,) = [volume for volume in service["volumes"] if "STOPFLOW_RIG" in str(volume)]
    assert service["environment"]["STOPFLOW_RIG"] == "${STOPFLOW_RIG:-}"
    (tmp_path / "stopflow").write_text('#!/bin/sh\necho "$@"')
    (tmp_path / "stopflow").chmod(0o755)
    command = [word.replace("$$", "$") for word in service["command"]]
    variables = {"PATH": f"{tmp_path}:{os.defpath}", "STOPFLOW_RIG": rig}
    given = subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout.split()
    assert given == [
        "serve",
        "--host",
        "0.0.0.0",
        "--data",
        "/data",
        *(["--rig", mount["target"]] if rig else []),
    ]
