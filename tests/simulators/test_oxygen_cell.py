import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from simulators.cell import BAROMETRIC_MMHG, Cell, vapour_mmhg
from simulators.clock import Clock
from simulators.hemoglobin import Hemoglobin, absorptivity
from simulators.library import named_sample


def purged(seconds, **settings):
    """A cell that has had nitrogen for that long."""
    cell = Cell(Clock(math.inf), seed=0)
    cell.hemoglobin = Hemoglobin(**settings)
    cell.fill(hemoglobin=True)
    cell.gas_fraction = 0.0
    cell.clock.wait(seconds)
    return cell


@pytest.mark.parametrize(("celsius", "iapws_kpa"), [(20, 2.3393), (25, 3.1699), (37, 6.2823)])
def test_the_vapour_pressure_is_that_of_the_steam_tables(celsius, iapws_kpa):
    assert vapour_mmhg(celsius) == pytest.approx(iapws_kpa * 760 / 101.325, rel=1e-3)


def test_independent_sites_give_a_hyperbola():
    k = 0.2
    truth = Hemoglobin(adair=(4 * k, 6 * k**2, 4 * k**3, k**4)).truth()
    assert truth == pytest.approx({"P50": 1 / k, "hill_n": 1.0})


def test_the_spectra_peak_where_hemoglobin_s_do():
    nm = np.arange(380.0, 660.0, 0.5)
    spectra = absorptivity(nm) * 1e3
    for spectrum, peaks in zip(
        spectra.T,
        ({430: 133, 555: 12.5}, {415: 125, 541: 13.8, 577: 14.6}, {405: 179, 631: 4.4}),
        strict=True,
    ):
        for center_nm, height in peaks.items():
            near = np.abs(nm - center_nm) < 12
            assert nm[near][spectrum[near].argmax()] == pytest.approx(center_nm, abs=2)
            assert spectrum[near].max() == pytest.approx(height, rel=0.01)


def test_bound_oxygen_leaves_as_the_mass_balance_says():
    sample = Hemoglobin(heme_um=200, oxidation_per_s=0, met_fraction=0)
    air = 0.20946 * (BAROMETRIC_MMHG - vapour_mmhg(25))

    def slope(time_s, po2):
        capacity = 1 + 200 / 1.67 * (sample.binding(po2[0] + 1e-4)[0] - sample.binding(po2[0])[0]) / 1e-4
        return (air * np.exp(-time_s / 3) - po2) / 20 / capacity

    po2 = solve_ivp(slope, (0, 140), [air], rtol=1e-8).y[0, -1]
    amounts = purged(140, **sample.model_dump()).amounts_um(np.array([140.0]))[0]
    assert po2 > 20 * air * np.exp(-140 / 20)
    assert amounts[1] / 200 == pytest.approx(sample.binding(po2)[0], abs=0.005)


def test_oxidation_is_first_order_and_keeps_the_heme():
    amounts = purged(1000, oxidation_per_s=2e-4, met_fraction=0).amounts_um(np.array([1000.0]))[0]
    assert amounts.sum() == pytest.approx(60)
    assert amounts[2] == pytest.approx(60 * (1 - np.exp(-0.2)), rel=1e-3)


def test_rates_follow_arrhenius_and_are_as_given_at_25_degrees():
    sample = named_sample("two-step")
    assert sample.at_temperature(25) is sample
    assert sample.at_temperature(35).rates["k2"] == pytest.approx(
        1.5 * np.exp(65e3 / 8.3145 * 10 / 298.15 / 308.15), rel=1e-4
    )
