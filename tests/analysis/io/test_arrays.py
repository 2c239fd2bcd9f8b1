"""A Dataset from a caller's own arrays."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import stopflow
from stopflow.io import make_dataset


def test_times_become_seconds_and_wavelengths_are_sorted_with_their_data():
    data = np.array([[1.0, 2.0], [3.0, np.inf]])
    dataset = make_dataset(
        data, time=[13, 26], time_unit="ms", wavelengths=[500, 400], variance=[[1, 2], [3, 4]]
    )
    assert dataset["time"].values.tolist() == [0.013, 0.026]
    assert (dataset["time"].units, dataset["spectral"].units) == ("s", "nm")
    assert_array_equal(dataset["data"], [[2, 1], [np.nan, 3]])
    assert_array_equal(dataset["variance"], [[2, 1], [4, 3]])
    assert data[1, 1] == np.inf


@pytest.mark.parametrize(
    ("axes", "sizes"),
    [
        ({"time": [0, 1, 2], "wavelengths": 450}, {"time": 3, "spectral": 1}),
        ({"ph": [5, 7, 6]}, {"ph": 3, "spectral": 1}),
        ({"po2": [1, 5, 25]}, {"po2": 3, "spectral": 1}),
        ({"wavelengths": [400, 410, 420]}, {"step": 1, "spectral": 3}),
        ({}, {"step": 3, "spectral": 1}),
    ],
)
def test_a_flat_list_is_a_trace_or_a_spectrum(axes, sizes, codes):
    dataset = make_dataset([0.5, None, 0.2], **axes)
    assert dict(dataset["data"].sizes) == sizes
    assert_array_equal(dataset["data"].values.ravel(), [0.5, np.nan, 0.2])
    assert not codes(dataset)


def test_a_masked_point_is_missing():
    dataset = make_dataset(np.ma.masked_greater([1, 9, 2], 5), time=[0, 1, 2])
    assert_array_equal(dataset["data"][:, 0], [1, np.nan, 2])


def test_the_rate_and_the_conditions_reach_the_result():
    time_ms = np.linspace(2, 500, 250)
    signal = 0.1 + 0.4 * np.exp(-time_ms / 80) + np.random.default_rng(0).normal(0, 0.001, 250)
    trace = make_dataset(
        signal, time=time_ms, time_unit="ms", initial={"A": 20}, temperature_c=25, source="mine"
    )
    result = stopflow.analyze(trace, {"kinetics": {"mechanism": "A -> B"}})
    assert result["fit"]["parameters"]["k1"]["value"] == pytest.approx(12.5, rel=0.01)
    (experiment,) = result["experiments"]
    assert (experiment["source"], experiment["initial"], experiment["temperature_c"]) == (
        "mine",
        {"A": 20},
        25,
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"time": [0, 1]}, "time needs one value for each row of data, which has 3; it has 2"),
        (
            {"wavelengths": [400, 410, 420]},
            "wavelengths needs one value for each column of data, which has 2",
        ),
        ({"time": [0, 1, 2], "ph": [5, 6, 7]}, "only one of time, ph and po2"),
        ({"time": [0, 2, 1]}, "the times are out of order"),
        ({"time": [0, np.nan, 1]}, "the time axis has no value here"),
        ({"time": np.arange(3).astype("timedelta64[ms]")}, "time must hold only real numbers"),
        ({"time": [0, 1, 2], "time_unit": "weeks"}, "'weeks' is not one of"),
        ({"wavelengths": [400, 400]}, "400 is given twice"),
        ({"variance": [1, 1, 1]}, "variance must have the shape of data"),
        ({"variance": -np.ones((3, 2))}, "a variance is negative"),
        ({"initial": {"A": -1}}, "initial.A"),
        ({"data": [[1, 2], [3]]}, "rows of equal length"),
        ({"data": ["a", "b"]}, "only real numbers"),
        ({"data": [1j, 2j]}, "only real numbers"),
        ({"data": []}, "a list of numbers"),
        ({"data": np.ones((2, 2, 2))}, "a row for each time"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make_dataset(**{"data": np.ones((3, 2))} | arguments)
