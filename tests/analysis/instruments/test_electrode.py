import numpy as np
import pytest
import xarray as xr

from analysis.instruments.electrode import calibrate_electrode, fit_time_constant, vapour_pressure_mmhg
from analysis.schema.errors import InputError
from benchmarks.equilibria import Run

TIMES = np.arange(0, 40, 1 / 120)


def step(tau_s, seed=0, noise=0.002):
    left = np.exp(-np.maximum(TIMES - 3.3, 0) / tau_s)
    return 0.02 + 0.8 * left + np.random.default_rng(seed).normal(0, noise, len(TIMES))


@pytest.mark.parametrize(("celsius", "kpa"), [(20, 2.3393), (25, 3.1699), (37, 6.2823)])
def test_vapour_pressure_is_that_of_iapws_95(celsius, kpa):
    assert vapour_pressure_mmhg(celsius) == pytest.approx(kpa * 7.50062, rel=2e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_air_reads_its_share_of_the_dry_pressure(sign):
    scale = calibrate_electrode([sign * 0.02], [sign * 0.82], 745, 37)
    air = 0.20946 * (745 - 47.12)
    assert scale.po2(sign * np.array([0.02, 0.42, 0.82])) == pytest.approx([0, air / 2, air], rel=1e-4)


@pytest.mark.parametrize(
    ("air", "barometric", "cause"),
    [([0.021, 0.019], 760, "membrane"), ([0.8], 101.3, "mmHg"), ([np.nan], 760, "finite")],
)
def test_a_calibration_that_cannot_be_right_is_refused(air, barometric, cause):
    with pytest.raises(InputError, match=cause):
        calibrate_electrode([0.02, 0.021], air, barometric, 25)


@pytest.mark.parametrize("tau_s", [0.3, 5.0, 10.0])
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_the_time_constant_and_the_onset_come_from_a_step(tau_s, unit):
    found = fit_time_constant(1000 + TIMES, unit * step(tau_s))
    assert found.tau_s == pytest.approx(tau_s, abs=4 * found.tau_sd_s)
    assert found.tau_sd_s < 0.005 * tau_s
    assert found.onset_s == pytest.approx(1003.3, abs=0.02)


@pytest.mark.parametrize(
    ("readings", "cause"), [(step(30), "settled"), (step(1e9), "no step"), (np.ones(len(TIMES)), "no step")]
)
def test_a_step_that_says_nothing_is_refused(readings, cause):
    with pytest.raises(InputError, match=cause):
        fit_time_constant(TIMES, readings)


def test_the_dataset_survives_netcdf(tmp_path):
    dataset = Run(spectra=20).measure(0)
    dataset.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc", engine="h5netcdf"), dataset)
