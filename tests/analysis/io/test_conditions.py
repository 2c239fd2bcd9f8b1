"""Many traces at once, each with its conditions."""

import json

import numpy as np
import pytest

import stopflow
from analysis.io.conditions import ConditionSources
from analysis.io.named_conditions import concentrations_in
from analysis.schema.dataset import notices_of
from analysis.schema.recipe import MAX_EXPERIMENTS
from stopflow._inputs import load

BINDING = {"kinetics": {"mechanism": "P + X <-> PX"}}


@pytest.fixture
def write(tmp_path):
    def write(name, *columns, above=""):
        rows = (",".join(map(str, [t, *(0.5**t + n for n in range(len(columns)))])) for t in range(8))
        (tmp_path / name).write_text(
            f"{above}Time (s),{','.join(columns)}\n" + "\n".join(rows) + "\n", "utf-8"
        )
        return tmp_path / name

    return write


def conditions(datasets):
    return [json.loads(dataset.attrs.get("conditions", "{}")) for dataset in datasets]


def codes(datasets):
    return {notice.code for dataset in datasets for notice in notices_of(dataset)}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2,5 µM", {"L": (2.5, "µM")}),
        ("Abs 10uM rep2", {"L": (10, "uM")}),
        ("[ATP] = 0.5 mM", {"ATP": (0.5, "mM")}),
        ("shot_0p5nM_NADH", {"NADH": (0.5, "nM")}),
        ("5 uM E + 10 uM S", {"E": (5, "uM"), "S": (10, "uM")}),
        ("E 5 uM S 10 uM", {"E": (5, "uM"), "S": (10, "uM")}),
        ("450 nm", {}),
        ("10 mm cell", {}),
        ("3 Mutants", {}),
    ],
)
def test_concentrations_are_found_in_a_name(name, expected):
    assert concentrations_in(name) == expected


def test_headers_give_concentrations_blanks_and_replicates(write):
    path = write("a.csv", "0 uM", "500 nM", "0.5 uM", "", "2 uM", "Blank", "control")
    datasets, _ = load(path, {"concentration_unit": "nM"})
    assert [each.get("initial") for each in conditions(datasets)] == [
        *({"L": value} for value in (0, 500, 500, 500, 2000)),
        None,
    ]
    assert [dataset.attrs.get("role") for dataset in datasets] == ["blank", None, None, None, None, "blank"]
    assert {dataset.part_kind for dataset in datasets} == {"column"}
    assert codes(datasets) == {"conditions_from_names", "no_conditions"}
    assert stopflow.read(path).part == "500 nM"


def test_one_entry_of_the_recipe_is_shared_and_leaves_one_reactant_for_the_headers(write):
    path = write("a.csv", "5 uM", "10 uM")
    datasets, recipe = load(path, BINDING | {"experiments": [{"initial": {"P": 1}}]})
    assert conditions(datasets) == [{"initial": {"X": 5}}, {"initial": {"X": 10}}]
    assert [entry.initial for entry in recipe.experiments] == [{"P": 1, "X": 5}, {"P": 1, "X": 10}]
    with pytest.raises(ValueError, match=r"are of L, and the mechanism has P, X, PX.*\[\[experiments\]\]"):
        load(path, BINDING)


def test_a_recipe_with_an_entry_for_each_trace_overrules_the_headers(write):
    entries = [{"initial": {"P": 1, "X": value}} for value in (2.5, 5)]
    datasets, recipe = load(write("a.csv", "5 uM", "10 uM"), BINDING | {"experiments": entries})
    assert (conditions(datasets), recipe.experiments[0].initial["X"]) == ([{}, {}], 2.5)


def test_a_sheet_gives_concentrations_temperatures_and_other_conditions(write, tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("trace;L (mM);Temperature (K);urea;note\nA01;0,01;298,15;4;x y\na2;0;298,15;2;\n")
    datasets, _ = load(write("a.csv", "A1", "A2", "A3"), None, conditions=ConditionSources(sheet))
    assert conditions(datasets)[0] == {"initial": {"L": 10}, "temperature_c": 25, "conditions": {"urea": 4}}
    assert [dataset.attrs.get("role") for dataset in datasets] == [None, "blank"]
    assert codes(datasets) == {"no_conditions"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,L\na.csv,1\n", "a column 'file' or 'trace'"),
        ("file,L (uM)\nb.csv,1\n", "none of its rows"),
        ("trace,L (uM)\nA1,1\nA2,two\n", "line 3: under 'L \\(uM\\)', 'two' is not a number"),
        ("trace,L (uM)\nA1,1\nA1,2\n", "line 3: A1 was given other conditions before"),
        ("trace,L (uM)\nA1,-1\n", "the conditions of A1"),
    ],
)
def test_a_bad_sheet_is_refused_with_its_cause(write, tmp_path, text, cause):
    (tmp_path / "sheet.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load(write("a.csv", "A1", "A2"), None, conditions=ConditionSources(tmp_path / "sheet.csv"))


def test_names_of_files_give_concentrations_unasked_or_by_a_pattern(write, tmp_path):
    files = [write(f"mix_{amount}_20C.csv", "Abs") for amount in ("0.5mM", "2mM")]
    for source in (files, tmp_path):
        assert conditions(load(source, None)[0]) == [{"initial": {"L": 500}}, {"initial": {"L": 2000}}]
    datasets, _ = load(files, None, conditions=ConditionSources(name_pattern="{ATP}mM_{T}C"))
    assert conditions(datasets)[1] == {"initial": {"ATP": 2000}, "temperature_c": 20}
    assert conditions(load([write("wt_1uM.csv", "A"), write("mutant_2uM.csv", "A")], None)[0]) == [{}, {}]
    with pytest.raises(ValueError, match="fits none of the names"):
        load(files, None, conditions=ConditionSources(name_pattern="{L}nM"))


def test_logged_temperatures_that_nearly_agree_are_one(write):
    def at(*logged):
        files = [
            write(f"{n}.csv", "A", above=f"Temperature: {c} C\n" * bool(c)) for n, c in enumerate(logged)
        ]
        datasets, _ = load(files, None)
        return [each.get("temperature_c") for each in conditions(datasets)], codes(datasets)

    assert at(24.98, 25.02, 30.1) == ([25, 25, 30.1], set())
    assert at(24.98, None) == ([None, None], set())
    assert at(10, 30, None) == ([None] * 3, {"conditions_unused"})


def test_a_whole_plate_is_taken(write):
    wells = [f"{row}{column}" for row in "ABCDEFGHIJKLMNOP" for column in range(1, 25)]
    datasets, _ = load(write("plate.csv", *wells), None)
    assert [dataset.part for dataset in datasets] == wells
    assert len(wells) <= MAX_EXPERIMENTS


def test_a_series_in_one_file_gives_its_second_order_constant(tmp_path):
    time, amounts = np.linspace(0.002, 0.4, 100), np.array([20.0, 40, 80])
    # P + X -> PX with 1 uM of P and k = 0.5 /(uM s).
    growth = np.exp(0.5 * np.outer(time, amounts - 1))
    bound = amounts * (growth - 1) / (amounts * growth - 1)
    noise = np.random.default_rng(0).normal(0, 0.002, bound.shape)
    np.savetxt(tmp_path / "a.csv", np.c_[time, bound + noise], delimiter=",", header="Time (s),a,b,c")
    (tmp_path / "sheet.csv").write_text("trace,X (uM)\na,20\nb,40\nc,80\n")
    recipe = {
        "kinetics": {"mechanism": "P + X -> PX"},
        "experiments": [{"initial": {"P": 1}}],
        "effort": "quick",
    }
    result = stopflow.analyze(tmp_path / "a.csv", recipe, conditions=tmp_path / "sheet.csv")
    assert result["experiments"][1]["source"] == "a.csv (b)"
    assert result["fit"]["parameters"]["k1"]["value"] == pytest.approx(0.5, rel=0.01)
