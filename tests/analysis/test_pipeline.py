import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import stopflow
from benchmarks import designs

FIT = {"steps": ["fit"]}


@pytest.fixture(scope="module")
def chain():
    return designs.random_chain(np.random.default_rng(8), 2)


def rates(result):
    return [parameter["value"] for parameter in result["fit"]["parameters"].values()]


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda data: data.transpose("spectral", "time"),
        lambda data: data.isel(spectral=slice(None, None, -1), time=slice(None, None, -1)),
        lambda data: data.assign_coords(time=("time", 1000 * data["time"].values, {"units": "ms"})),
        lambda data: data * 1e9,
        lambda data: data * 1e-9,
        lambda data: data["data"],
    ],
)
def test_the_answer_does_not_depend_on_layout_or_units(chain, rewritten):
    assert rates(stopflow.analyze(rewritten(chain.data), FIT)) == pytest.approx(
        rates(stopflow.analyze(chain.data, FIT)), rel=1e-5
    )


def test_the_caller_s_data_is_left_as_it_was(chain):
    data = chain.data.copy(deep=True)
    data["data"][5, 5] = np.nan
    before = data.copy(deep=True)
    stopflow.analyze(data)
    xr.testing.assert_identical(data, before)


def test_ranges_and_components_are_obeyed(chain):
    result = stopflow.analyze(
        chain.data, {"spectral_range": [400, 500], "time_range": [0.01, 0.3], "components": 2}
    )
    assert 400 <= min(result["spectral"]) < max(result["spectral"]) <= 500
    assert 0.01 <= result["experiments"][0]["values"][0] < result["experiments"][0]["values"][-1] <= 0.3
    assert result["fit"]["model"] == "A -> B"


def test_a_baseline_is_subtracted(chain):
    drifting = chain.data.pad(spectral=(0, 6), constant_values=0.0).assign_coords(
        spectral=np.linspace(280, 660, 60)
    )
    drifting["data"] += xr.DataArray(0.2 * np.sin(np.arange(100) / 7), dims="time")
    drifting["data"] += np.random.default_rng(0).normal(0, 3e-4, (100, 60))
    assert rates(stopflow.analyze(drifting, FIT | {"baseline": [625, 660]})) == pytest.approx(
        chain.rates, rel=0.01
    )
    difference = stopflow.analyze(chain.data, FIT | {"baseline": "first"})
    assert rates(difference) == pytest.approx(chain.rates, rel=0.01)


def test_experiments_on_different_wavelengths_are_brought_together(chain):
    result = stopflow.analyze([chain.data, chain.data.isel(spectral=slice(10, None))], FIT)
    assert len(result["spectral"]) == 44
    assert "wavelengths_differ" in [warning["code"] for warning in result["warnings"]]


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        ({"component": 3}, "component: no such key"),
        ({"spectral_range": [700, 800]}, "holds nothing"),
        ({"time_range": [5, 1]}, "from low to high"),
        ({"time_unit": "fortnight"}, "fortnight"),
        ({"experiments": [{}, {}]}, "2 experiments"),
        ({"kinetics": {"silent": ["A"]}}, "give the mechanism"),
        ({"kinetics": {"mechanism": "A -> B", "start": {"k2": 1}}}, "start names k2"),
        ({"kinetics": {"mechanism": "A -> B", "derived": {"x": "k9"}}}, "names k9"),
        ({"kinetics": {"mechanism": "A -> B", "spectra": {"A": [1, 2]}}}, "2 values"),
        ({"kinetics": {"mechanism": "A -> B"}, "experiments": [{"initial": {"S": 1}}]}, "names S"),
        ({"kinetics": {"mechanism": "A -> B", "temperature_law": "arrhenius"}}, "temperature_c"),
    ],
)
def test_a_bad_recipe_is_refused_with_its_cause(chain, recipe, cause):
    with pytest.raises(ValueError, match=cause):
        stopflow.analyze(chain.data, recipe)


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (lambda data: data.rename(data="absorbance"), "no variable named 'data'"),
        (lambda data: data.rename(spectral="nm"), "must have data"),
        (lambda data: data.drop_vars("time"), "no values for its time axis"),
        (lambda data: data.isel(time=[]), "no data"),
        (lambda data: data * np.nan, "nothing to analyse"),
        (lambda data: data * 0, "nothing to analyse"),
        (lambda data: data["data"].values, "must be an xarray Dataset"),
    ],
)
def test_bad_data_is_refused_with_its_cause(chain, spoilt, cause):
    with pytest.raises(ValueError, match=cause):
        stopflow.analyze(spoilt(chain.data))


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 30),
    st.integers(1, 20),
    st.sampled_from(["noise", "decay", "steps", "gaps", "rounded"]),
    st.integers(0, 99),
)
def test_any_small_data_gives_plain_json_or_a_named_cause(rows, channels, kind, seed):
    random = np.random.default_rng(seed)
    times = np.sort(random.uniform(-0.2, 3, rows).round(seed % 3 + 1))
    decay = np.outer(np.exp(-times), random.random(channels)) + random.normal(0, 0.01, (rows, channels))
    data = {
        "noise": random.standard_normal((rows, channels)),
        "decay": decay,
        "steps": np.outer(times > 1, np.ones(channels)),
        "gaps": np.where(random.random((rows, channels)) < 0.3, np.nan, decay),
        "rounded": decay.round(1),
    }[kind]
    try:
        result = stopflow.analyze(designs.dataset(times, 300.0 + np.arange(channels), data))
    except ValueError as error:
        assert type(error).__name__ == "InputError", error
    else:
        assert json.loads(json.dumps(result, allow_nan=False))["rank"]["m"] <= min(rows, channels)


def trace(times, values):
    return stopflow.analyze(designs.dataset(times, np.array([450.0]), values[:, None]), FIT)


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


@pytest.mark.parametrize("before", [0.1, 0.37])
def test_pretrigger_points_are_left_out(before):
    times = np.linspace(-0.05, 0.4, 300)
    values = np.where(times < 0, before, 0.3 * np.exp(-30 * times) + 0.1)
    result = trace(times, values + np.random.default_rng(0).normal(0, 0.002, 300))
    assert (rates(result), codes(result)) == (pytest.approx([30], rel=0.01), {"before_zero"})


@pytest.mark.parametrize(("start", "code"), [(7, "fast_step"), (30, "time_origin"), (1e9, "time_origin")])
def test_a_clock_that_starts_late_does_not_change_the_rate(start, code):
    times = np.linspace(0, 4, 200)
    result = trace(start + times, np.exp(-6 * times) + np.random.default_rng(0).normal(0, 0.002, 200))
    assert rates(result) == pytest.approx([6], rel=0.01)
    assert code in codes(result)


def test_coarse_rounding_and_noise_that_changes_are_weighted_as_noise():
    times, random = np.linspace(0, 4, 400), np.random.default_rng(0)
    rounded = trace(times, np.round(0.03 * np.exp(-3 * times) + 0.1 + random.normal(0, 1e-4, 400), 3))
    assert rates(rounded) == pytest.approx([3], rel=0.02)
    assert rounded["fit"]["misfit_percent"] < 4
    counted = trace(times, random.poisson(1000 * np.exp(-3 * times) + 2).astype(float))
    assert (rates(counted), codes(counted)) == (pytest.approx([3], rel=0.03), set())
