"""The manual's examples run, its recipes and commands are valid, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer.main
import xarray as xr

from analysis.io.writing import to_bytes
from analysis.schema.recipe import Recipe
from benchmarks import designs
from stopflow.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
URL = "http://127.0.0.1:8000"


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if not languages or language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, *languages)], ids=lambda p: p.name)


def write_the_reader_s_files(folder):
    """The files that the examples suppose their reader to have."""
    chain = designs.random_chain(np.random.default_rng(0), 2)
    (folder / "shots").mkdir()
    for name, scale in (("run1.csv", 1), ("run2.csv", 2), ("shot.nc", 1), ("shots/1.csv", 1)):
        (folder / name).write_bytes(to_bytes(scale * chain.data, name.rpartition(".")[2]))
    for name, spectrum in zip(("nadh.csv", "ndma.csv"), chain.spectra[::2], strict=True):
        known = xr.Dataset(
            {"data": (("step", "spectral"), spectrum[None])},
            {"step": [1], "spectral": chain.data["spectral"]},
        )
        (folder / name).write_bytes(to_bytes(known, "csv"))


@pages_with("python", "sh")
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    write_the_reader_s_files(tmp_path)
    examples, names = blocks(page, "python", "sh"), {}
    url = request.getfixturevalue("service").url if any(URL in text for _, text in examples) else URL
    monkeypatch.setenv("STOPFLOW_URL", url)
    for language, text in examples:
        if language == "python":
            exec(compile(text.replace(URL, url), page.name, "exec"), names)  # noqa: S102
        for line in text.splitlines() if language == "sh" else ():
            ended = subprocess.run(
                [sys.executable, "-m", *shlex.split(line, comments=True)], capture_output=True, check=False
            )
            assert ended.returncode == 0, ended.stderr


@pages_with("toml")
def test_the_recipes_are_valid(page):
    for _, text in blocks(page, "toml"):
        assert Recipe.model_validate(tomllib.loads(text)).model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_flags_and_links_exist(page):
    text = page.read_text(encoding="utf-8")
    for words in map(str.split, re.findall(r"(?:^|`)stopflow ([a-z][^`#\n]*)", text, re.MULTILINE)):
        command = typer.main.get_command(app).commands[words[0]]
        command = getattr(command, "commands", {}).get("".join(words[1:2]), command)
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", " ".join(words))) <= flags, words
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", text)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = (
            re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE) if anchor else [""]
        )
        assert anchor in [
            re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
        ], anchor
