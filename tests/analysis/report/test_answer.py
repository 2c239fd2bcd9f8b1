"""Every front end leads with the verdict, tells the levels of warnings apart, and shows the error budget."""

import csv
import io
import json
import re
import subprocess
import sys
from html import unescape

import numpy as np
import pytest

import stopflow
from analysis.report.answer import describe
from analysis.report.document import figures_of, report_parts
from analysis.report.notation import PLAIN, TYPESET
from analysis.report.record import methods
from analysis.report.tables import result_tables
from analysis.schema.result.stored import load_result
from analysis.service.batch import FileSummary, summary_table
from stopflow.cli import main
from tests import samples

ONE_STEP = {"steps": ["fit"], "kinetics": {"mechanism": "A -> B"}}
ONE_OF_EACH_LEVEL = [
    {"code": "spikes", "message": "Spikes were left out " + "here and there, " * 9, "level": "note"},
    {"code": "time_unit", "message": "Give `time_unit`.", "level": "caution"},
    {"code": "misfit", "message": "It misses.", "level": "serious"},
]


@pytest.fixture(scope="module")
def sound():
    """Repeats whose rates differ by more than their noise."""
    rates = (2.9, 3.0, 3.1, 3.05, 2.95)
    shots = [samples.shot(rate, seed=seed) for seed, rate in enumerate(rates)]
    result = stopflow.analyze(shots, ONE_STEP | {"repeats": True})
    assert result["verdict"]["grade"] == "sound"
    return result


@pytest.fixture(scope="module")
def descriptive():
    """Two steps, fitted as one."""
    result = stopflow.analyze(samples.shot(20, 2), ONE_STEP)
    assert result["verdict"]["grade"] == "descriptive"
    return result


def rows_of(table):
    return list(csv.DictReader(io.StringIO(table.decode("utf-8-sig"))))


def words_of(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def unfolded(html):
    return words_of(re.sub(r"</summary>.*?</details>", "", html, flags=re.DOTALL))


def in_order(text, *pieces):
    places = [text.index(piece) for piece in pieces]
    return places == sorted(places)


def test_a_sound_answer_leads_with_its_verdict_and_then_its_constants(sound):
    assert repr(sound).startswith(f"SOUND. {sound['verdict']['text']}")
    assert "Model: A -> B" in repr(sound)
    shown = unfolded(report_parts(load_result(sound))["answer"])
    assert shown.startswith("Sound")
    assert in_order(shown, "A → B", "95% interval", "k1")
    assert "not to be quoted" not in (repr(sound) + shown).lower()


@pytest.mark.parametrize(
    ("grade", "headline"), [("descriptive", "Descriptive only"), ("none", "Nothing to quote")]
)
def test_constants_that_are_not_supported_come_last_and_are_marked(descriptive, grade, headline):
    result = stopflow.Result(descriptive | {"verdict": descriptive["verdict"] | {"grade": grade}})
    assert repr(result).startswith(headline.upper())
    assert in_order(repr(result), "[misfit]", "NOT TO BE QUOTED", "A -> B", "k1")

    parts = report_parts(load_result(result))
    assert in_order(words_of(parts["answer"]), headline, "misfit", "Not to be quoted", "A → B", "k1")
    assert not re.search("A → B|k1", unfolded(parts["answer"]))
    assert "k1" not in unfolded(parts["details"])
    assert parts["answer"] in result._repr_html_()
    assert parts["figures"][0]["name"] == "fit"
    captions = {figure["name"]: figure["caption"] for figure in figures_of(load_result(result))}
    assert captions["spectra"].startswith("Not to be quoted")

    tables = result_tables(load_result(result))
    assert rows_of(tables["verdict.csv"]) == [result["verdict"]]
    (k1,) = rows_of(tables["parameters.csv"])
    assert (k1["determined"], k1["verdict"], k1["quotable"]) == ("True", grade, "False")


def test_warnings_are_sorted_by_level_and_notes_are_quiet(descriptive):
    result = stopflow.Result(descriptive | {"warnings": ONE_OF_EACH_LEVEL})
    assert in_order(repr(result), " !! It misses.", "  ! Give `time_unit`.", "[spikes]")
    assert "here and there" not in repr(result)

    html = report_parts(load_result(result))["answer"]
    assert in_order(
        html, "sf-level-serious", "It misses.", "sf-level-caution", "sf-level-note", "here and there"
    )
    assert "1 note" in unfolded(html)
    assert "here and there" not in unfolded(html)
    assert rows_of(result_tables(load_result(result))["warnings.csv"]) == ONE_OF_EACH_LEVEL[::-1]


@pytest.mark.parametrize("kind", samples.STORED_KINDS)
def test_the_terminal_and_the_page_say_all_that_the_answer_holds(kind):
    result = load_result(samples.stored(kind))
    terminal = " ".join(repr(stopflow.Result(samples.stored(kind))).split())
    for notation, shown in ((PLAIN, terminal), (TYPESET, words_of(report_parts(result)["answer"]))):
        answer = describe(result, notation)
        said = [answer.verdict, answer.finding, *answer.remarks, *(value for _, value in answer.facts)]
        if answer.model is not None:
            said += [answer.model.name, *answer.model.remarks]
            said += [f"{each.value} {each.interval}" for each in answer.model.constants]
        assert [text for text in said if " ".join(text.split()) not in shown] == []


def test_the_budget_shows_in_the_details_the_methods_and_the_table(sound):
    result, k1 = load_result(sound), sound["fit"]["parameters"]["k1"]
    table = re.search(r'<table class="sf-budget">.*?</table>', report_parts(result)["details"])[0]
    assert "The scatter between shots" in table
    shares = [int(share) for share in re.findall(r"<td>(\d+)%", table)]
    assert max(shares) == round(100 * (k1["budget"]["shot_scatter"] / k1["standard_error"]) ** 2)
    assert "allow for the noise and the scatter between shots." in methods(result)

    (row,) = rows_of(result_tables(result)["parameters.csv"])
    assert ",".join(row).startswith("name,value,low,high,standard_error,unit,determined,method,model,")
    errors = [float(cell) for name, cell in row.items() if name.startswith("error_") and cell]
    assert np.linalg.norm(errors) == pytest.approx(float(row["standard_error"]))
    assert float(row["error_shot_scatter"]) == k1["budget"]["shot_scatter"]


def test_with_no_budget_the_methods_name_the_stored_method_and_guess_no_source():
    stored = samples.stored("titration")
    stored["fit"]["parameters"]["pKa1"] |= {"method": "jackknife", "widened": 3.0}
    paragraph = methods(load_result(stored))
    assert "(method: jackknife), widened up to 3.0 times" in paragraph
    assert "correlated" not in paragraph
    assert "sf-budget" not in report_parts(load_result(stored))["details"]


def test_a_batch_s_summary_has_the_verdicts(sound, descriptive):
    outcomes = [
        {"file": "good", "result": sound, "error": None},
        {"file": "poor", "result": descriptive, "error": None},
        {"file": "=bad", "result": None, "error": "It is empty."},
    ]
    rows = rows_of(summary_table([FileSummary.of(outcome) for outcome in outcomes]))
    assert ",".join(rows[0]).startswith("file,m,s,model,name,value,low,high,unit,determined,warnings,error,")
    assert [(row["file"], row["verdict"], row["quotable"], row["serious"]) for row in rows] == [
        ("good", "sound", "True", ""),
        ("poor", "descriptive", "False", "misfit"),
        ("'=bad", "", "", ""),
    ]


def test_a_batch_prints_only_the_constants_that_may_be_quoted(tmp_path, monkeypatch, capsys):
    for name, rates in (("good.nc", [3]), ("poor.nc", [20, 2])):
        samples.shot(*rates).to_netcdf(tmp_path / name, engine="h5netcdf")
    monkeypatch.setattr(sys, "argv", ["stopflow", "analyze", str(tmp_path), "--mechanism", "A -> B"])
    with pytest.raises(SystemExit):
        main()
    _, good, poor = capsys.readouterr().out.splitlines()
    assert in_order(good, "Sound", "A -> B", "k1 = ")
    assert in_order(poor, "Descriptive only", "not to be quoted", "serious: misfit")
    assert "k1" not in poor


@pytest.mark.parametrize(
    "change", [{"fit": 3}, {"experiments": []}, {"result_format": 99}, {"kind": "tea"}, {"warnings": None}]
)
def test_a_result_that_its_owner_has_spoilt_still_has_a_repr(sound, change):
    assert "cannot be put in words" in repr(stopflow.Result(sound | change))
    assert "cannot be put in words" in repr(stopflow.Result(change))
    assert stopflow.Result(sound | change)._repr_html_() is None


def test_so_does_one_that_is_valid_but_makes_no_sense():
    stored = samples.stored("calibration")
    stored["calibration"]["wavelengths_nm"] = []
    assert "cannot be put in words" in repr(stopflow.Result(stored))


def test_names_cannot_steer_the_terminal_or_forge_a_line(descriptive):
    result = stopflow.Result(descriptive.to_dict())
    result["experiments"][0]["source"] = "\x1b[2Jshot\nSOUND."
    result["fit"]["species"][0]["name"] = "A\nSOUND."
    assert "\x1b" not in repr(result)
    assert "\nSOUND" not in repr(result)


def test_printing_loads_no_heavy_library_and_help_loads_no_analysis(tmp_path):
    script = (
        "import json, sys, stopflow.cli\n"
        "assert not {'analysis', 'numpy', 'pydantic'} & sys.modules.keys()\n"
        "print(stopflow.Result(json.load(sys.stdin)))\n"
        "assert not {'xarray', 'scipy', 'plotly', 'pandas', 'numba'} & sys.modules.keys()\n"
    )
    document = json.dumps(samples.stored("oxygen")).encode()
    ended = subprocess.run([sys.executable, "-c", script], input=document, capture_output=True, check=False)
    assert ended.returncode == 0, ended.stderr
    assert b"P50" in ended.stdout
