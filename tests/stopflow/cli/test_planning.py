import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from stopflow.cli import planning

app = typer.Typer(rich_markup_mode=None)
app.command()(planning.simulate)
app.command()(planning.design)
DECAY = ["simulate", "A -> B", "--constants", "k1=2", "--initial", "A=5"]
ENZYME = [
    *("design", "--mechanism", "E + S <-> ES; ES -> E + P", "--constants", "k1=0.58,k1r=4,k2=0.29"),
    *("--silent", "E,ES", "--derived", "Km=(k1r+k2)/k1", "--target", "Km", "--initial", "E=0.03,S=1:10"),
    *("--made", "E=0.03,S=50,duration_s=6000,points=20", "--duration", "100:9000"),
]


def run(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def test_simulate_prints_a_table_or_json_and_writes_csv(tmp_path):
    assert run(*DECAY).stdout.split()[:4] == ["Time", "(s)", "A", "B"]
    found = json.loads(
        run(*DECAY, "--duration", "1", "--points", "3", "--json", "--to", str(tmp_path / "a.csv")).stdout
    )
    assert found["species"]["A"] == pytest.approx(5 * np.exp([0, -1, -2]))
    assert np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[:, 1].tolist() == found["species"]["A"]


def test_design_keeps_to_its_bounds_and_says_which_it_met():
    plan = json.loads(run(*ENZYME, "--json").stdout)
    assert plan["experiment"]["initial"] == {"E": 0.03, "S": 10}
    assert plan["at_bound"] == ["S"]
    assert "10 uM" in next(line for line in run(*ENZYME).stdout.splitlines() if "at its bound" in line)


@pytest.mark.parametrize(
    ("text", "cause"), [("k1=0,5", "decimals take a point"), ("k1=fast", "not a number")]
)
def test_a_mistyped_constant_is_pointed_at(text, cause):
    outcome = run("simulate", "A -> B", "--constants", text)
    assert outcome.exit_code == 2
    assert cause in outcome.output
