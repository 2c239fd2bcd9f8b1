import numpy as np
import pytest

from analysis.instruments.runs import dataset_from_run
from analysis.instruments.scanner.grouping import Grouping
from simulators.library import named_sample
from simulators.sample import Sample
from tests.bench import Bench


def truth(bench, dataset):
    sample = bench.simulator.sample
    amounts = sample.concentrations(dataset["point_time"].values)
    return np.einsum("jis,is->ji", amounts, sample.absorptivity(dataset["spectral"].values))


@pytest.mark.parametrize("trigger", ["start", "stop"])
def test_time_zero_is_when_the_simulated_liquid_stopped(bench, trigger):
    bench.simulator.spectrometer.mirror_wander = 0.02
    run = bench.fire("two-step", 0.5, trigger)
    stroke = bench.simulator.spectrometer.stroke
    stopped_s = stroke.time_at(39.0) + 0.0005
    assert run.timing["flow_end_tick"] / 100e6 == pytest.approx(stopped_s, abs=1e-6)
    assert run.timing["trigger"] == trigger
    assert not bench.simulator.board.push_is_on


def test_calibrated_points_agree_with_the_sample_at_their_own_times(bench):
    dataset = bench.shot("two-step", 1)
    # A channel spans up to 13 nm, which flattens the bands by under 1%.
    assert np.all(np.abs(dataset["data"] - truth(bench, dataset)) < 0.007 + 5 * np.sqrt(dataset["variance"]))


def test_the_stated_variance_is_that_of_the_data_in_every_group(bench):
    still = Sample(initial={"A": 20}, bands={"A": named_sample("two-step").bands["A"]})
    dataset = dataset_from_run(bench.fire(still, 8), Grouping(2, 40))
    squares = (dataset["data"] - dataset["data"].mean("time")) ** 2 / dataset["variance"]
    assert squares.groupby(dataset["averaged"]).mean(...).values[:3] == pytest.approx(1, abs=0.12)


def test_a_run_can_be_regrouped_down_to_every_scan(bench):
    run = bench.fire("one-step", 8, "stop")
    default, every = dataset_from_run(run), dataset_from_run(run, Grouping(1))
    assert every.sizes["time"] == default["averaged"].sum() == pytest.approx(8 * 37.5, abs=5)
    assert default["averaged"][:20].max() == 1 < default["averaged"].max()
    assert default["data"].weighted(default["averaged"]).mean("time").values == pytest.approx(
        every["data"].mean("time").values, abs=2e-4
    )


def test_the_infinity_spectrum_keeps_its_real_time_past_the_counters_wrap(bench):
    dataset = bench.shot("two-step", 0.3, infinity_after_s=50)
    assert dataset["averaged"][-1] == 256
    assert dataset["time"][-1] == pytest.approx(50 + 128 / 37.5, abs=0.15)
    assert dataset["data"][-1].values == pytest.approx(truth(bench, dataset)[-1], abs=0.006)


def test_a_fixed_wavelength_gives_one_fast_trace(bench):
    dataset = bench.shot("two-step", 0.5, wavelength_nm=440)
    assert dataset["spectral"].values.tolist() == [440]
    assert np.diff(dataset["time"][1:10]) == pytest.approx(5 / 20400, rel=1e-3)
    assert dataset["data"].values == pytest.approx(truth(bench, dataset), abs=0.006)


def test_a_static_spectrum_averages_256_scans_and_fires_nothing(bench):
    dataset = bench.static("two-step")
    assert dataset["averaged"].values.tolist() == [256]
    assert dataset["data"].values == pytest.approx(truth(bench, dataset), abs=0.007)
    assert bench.simulator.board.pushes == 0


@pytest.mark.parametrize("gain", [2, 10])
def test_another_gain_gives_the_same_absorbance(bench, gain):
    dataset = bench.shot("two-step", 0.3, gain=gain)
    assert np.all(np.abs(dataset["data"] - truth(bench, dataset)) < 0.007 + 5 * np.sqrt(dataset["variance"]))


def test_saturated_points_are_missing_and_named(bench):
    dataset = bench.shot("two-step", 0.3, gain=11)
    assert dataset["data"].sel(spectral=440, method="nearest")[0].isnull()
    assert "amplifier_saturated" in dataset.attrs["warnings"]


def test_nothing_is_fired_while_the_mirror_is_at_the_wrong_speed(bench):
    bench.fire("two-step", 0.1)
    bench.simulator.spectrometer.mirror_speed = "slow"
    run = bench.fire("two-step", 0.1)
    assert run.outcome["state"] == "failed"
    assert "Nothing was fired" in run.outcome["reason"]
    assert bench.simulator.board.pushes == 1


def test_one_seed_gives_one_run(bench, tmp_path):
    twin = Bench(tmp_path / "twin", seed=1, calibration=bench.calibration)
    try:
        first, second = (each.fire("two-step", 0.2).segments[0].arrays for each in (bench, twin))
    finally:
        twin.close()
    assert all(np.array_equal(first[name], second[name]) for name in first)
    assert not np.array_equal(
        first["pulse_ticks"][:3], bench.fire("two-step", 0.2).segments[0].arrays["pulse_ticks"][:3]
    )


def test_points_at_which_the_amplifier_clips_are_left_out(bench):
    bench.simulator.spectrometer.clips_at_volts = 2.0
    bench.rewire(amplifier={"saturation_volts": 1.95})
    dataset = bench.shot("two-step", 0.3)
    assert "amplifier_saturated" in dataset.attrs["warnings"]
    assert np.nanmax(np.abs(dataset["data"] - truth(bench, dataset)).sel(spectral=slice(330, None))) < 0.02
