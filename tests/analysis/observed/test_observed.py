"""What a record shows without a mechanism: phases, slopes and linear stretches, alone and against concentration."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import stopflow
from benchmarks import designs
from benchmarks.families import finds_second_phase
from tests.kinetic_samples import KOFF, KON, TIMES, binding, codes, holds, trace

TWO_PHASES = 0.2 + 0.5 * np.exp(-30 * TIMES) + 0.3 * np.exp(-5 * TIMES)


def observed(data, **recipe):
    return stopflow.analyze(data, {"steps": ["observed"]} | recipe)["observed"]


def rates(record):
    return [phase["rate"]["value"] for phase in record["phases"]]


def test_two_phases_agree_with_scipy_in_value_and_error():
    data = trace(TWO_PHASES)
    (found,) = observed(data, measurement={"drift": "none", "filter_s": 0})

    def curve(t, end, first, fast, second, slow):
        return end + first * np.exp(-fast * t) + second * np.exp(-slow * t)

    values, covariance = curve_fit(curve, TIMES, data["data"][:, 0], (0.2, 0.5, 30, 0.3, 5))
    ours = [found["end_point"], *(phase[key] for phase in found["phases"] for key in ("amplitude", "rate"))]
    assert [each["value"] for each in ours] == pytest.approx(values, rel=1e-3)
    assert [each["standard_error"] for each in ours] == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)
    assert holds(
        found["initial_rate"], -15 * np.exp(-30 * TIMES[0]) - 1.5 * np.exp(-5 * TIMES[0]), within=0.03
    )
    assert (found["slope"], found["range"]) == (None, [TIMES[0], TIMES[-1]])


@pytest.mark.parametrize("count", [0, 1, 3])
def test_the_user_can_fix_the_number_of_phases(count):
    assert len(observed(trace(TWO_PHASES), phases=count)[0]["phases"]) == count


def test_a_weak_slow_phase_is_found():
    random = np.random.default_rng(31)
    assert np.mean([finds_second_phase(random) for _ in range(20)], axis=0).min() >= 0.9


def test_a_straight_line_is_an_answer():
    result = stopflow.analyze(trace(1.2 - 0.4 * TIMES))
    (found,) = result["observed"]
    assert (result["fit"], found["phases"], result["verdict"]["grade"]) == (None, [], "descriptive")
    assert holds(found["slope"], -0.4, within=0.01)
    assert "steady_rate" in codes(result)


@pytest.mark.parametrize("amplitude", [0.1, -0.1], ids=["lag", "burst"])
def test_a_phase_before_a_steady_rate(amplitude):
    (found,) = observed(trace(0.2 + amplitude * np.exp(-10 * TIMES) + TIMES, noise=0.001))
    assert rates(found) == pytest.approx([10], rel=0.05)
    assert holds(found["slope"], 1, within=0.01)


def test_an_assay_that_runs_out_gives_its_steady_slope():
    (found,) = observed(trace(np.maximum(1.6 - 2 * TIMES - 0.15 * np.exp(-13 * TIMES), 0.1)))
    assert found["slope"]["value"] == pytest.approx(-2, rel=0.02)


def test_an_oxygen_trace_gives_the_rate_of_each_stretch():
    times = np.arange(900.0)
    oxygen = np.interp(times, [0, 250, 500, 899], [240, 230, 160, 140])
    (found,) = observed(trace(oxygen, times, noise=0.3), measurement={"quantity": "oxygen"})
    assert [each["slope"]["value"] for each in found["stretches"]] == pytest.approx(
        [-0.04, -0.28, -20 / 399], rel=0.03
    )
    assert found["stretches"][1]["range"] == pytest.approx([250, 500], abs=10)


def test_oxygen_that_falls_by_one_exponential_gets_its_rate_constant():
    data = trace(60 + 140 * np.exp(-5 * TIMES), noise=0.3)
    assert holds(
        stopflow.analyze(data, {"measurement": {"quantity": "oxygen"}})["fit"]["parameters"]["k1"],
        5,
        within=0.05,
    )


def test_no_species_of_a_few_real_spectra_is_ten_times_the_data(real_data):
    result = stopflow.analyze(real_data / "shimadzu-series")
    largest = np.abs(result["experiments"][0]["preview"]["data"]).max()
    assert max(np.abs(species["spectrum"]).max() for species in result["fit"]["species"]) < 10 * largest


def test_spectra_have_decay_associated_spectra():
    wavelengths = np.linspace(400, 600, 21)
    fast, slow = np.exp(-(((wavelengths - 450) / 30) ** 2)), 0.4 * np.exp(-(((wavelengths - 550) / 30) ** 2))
    signal = 0.1 + np.outer(np.exp(-30 * TIMES), fast) + np.outer(np.exp(-5 * TIMES), slow)
    noisy = signal + np.random.default_rng(0).normal(0, 0.002, signal.shape)
    (found,) = observed(designs.dataset(TIMES, wavelengths, noisy))
    assert rates(found) == pytest.approx([30, 5], rel=0.01)
    assert np.array([phase["spectrum"] for phase in found["phases"]]) == pytest.approx(
        np.array([fast, slow]), abs=0.005
    )
    assert found["channel"] == 450


def test_traces_that_differ_are_not_repeats():
    data, _ = binding()
    result = stopflow.analyze(data)
    assert (result["fit"]["model"], "not_repeats" in codes(result)) == ("A -> B", True)
    expected = [KON * ligand + KOFF for ligand in (8, 16, 32, 64, 100, 150)]
    assert [rate for record in result["observed"] for rate in rates(record)] == pytest.approx(
        expected, rel=0.05
    )


def test_one_reaction_on_two_time_bases_is_a_repeat():
    def signal(times):
        return 0.2 + 0.5 * np.exp(-30 * times) + 0.3 * np.exp(-times)

    data = [trace(signal(length * TIMES), length * TIMES, seed=n) for n, length in enumerate((0.1, 5))]
    assert "not_repeats" not in codes(stopflow.analyze(data))


def test_a_plate_gets_a_row_for_each_well_and_no_joint_fit():
    truth = np.geomspace(4, 40, 24)
    result = stopflow.analyze(
        [trace(0.1 + np.exp(-rate * TIMES[::5]), TIMES[::5], seed=n) for n, rate in enumerate(truth)]
    )
    assert (result["fit"], result["verdict"]["grade"]) == (None, "descriptive")
    assert [rate for record in result["observed"] for rate in rates(record)] == pytest.approx(truth, rel=0.04)


AMOUNTS = np.array([5, 10, 20, 40, 80, 160, 320.0])


def secondary(signals, times):
    data = [
        trace(signal, own, noise=0.002, seed=n)
        for n, (signal, own) in enumerate(zip(signals, times, strict=True))
    ]
    recipe = {"steps": ["observed"], "experiments": [{"initial": {"L": amount}} for amount in AMOUNTS]}
    return stopflow.analyze(data, recipe)["secondary"][0]


@pytest.mark.parametrize(
    ("law", "shape", "truth"),
    [
        (0.5 * AMOUNTS + 4, "line", {"kon": 0.5, "koff": 4}),
        ((2 * 30 + 40 * AMOUNTS) / (30 + AMOUNTS), "rising hyperbola", {"k0": 2, "kinf": 40, "Khalf": 30}),
        ((40 * 30 + 5 * AMOUNTS) / (30 + AMOUNTS), "falling hyperbola", {"k0": 40, "kinf": 5, "Khalf": 30}),
        (0.002 * AMOUNTS**2 + 0.1 * AMOUNTS + 3, "quadratic", {"curvature": 0.002}),
    ],
)
def test_the_secondary_plot_has_the_shape_that_the_rates_support(law, shape, truth):
    plot = secondary([0.3 + 0.5 * np.exp(-7 * TIMES)] * len(law), [7 * TIMES / rate for rate in law])
    assert (plot["of"], plot["shape"]) == ("rate", shape)
    assert {name: plot["parameters"][name]["value"] for name in truth} == pytest.approx(truth, rel=0.1)


def test_initial_rates_give_km_and_vmax():
    plot = secondary(
        [0.1 + 0.6 * amount / (35 + amount) * TIMES for amount in AMOUNTS], [TIMES] * len(AMOUNTS)
    )
    assert plot["of"] == "initial_rate"
    assert [plot["parameters"][name]["value"] for name in ("Km", "Vmax")] == pytest.approx(
        [35, 0.6], rel=0.02
    )


@pytest.mark.parametrize(
    ("folder", "expected"),
    [("flash", [1.137]), ("prodata-repeats", [1.005]), ("peroxidase", [49.7, 67.8, 94.5, 102.1, 134.3])],
)
def test_real_traces_give_their_refitted_rates(real_data, folder, expected):
    files = sorted(path for path in (real_data / folder).iterdir() if path.name != "LICENSE")
    found = stopflow.analyze(files)["observed"]
    assert [rate for record in found for rate in rates(record)] == pytest.approx(expected, rel=0.02)


def test_the_real_assay_gives_its_slope(real_data):
    (found,) = stopflow.analyze(real_data / "jasco" / "10.txt")["observed"]
    assert found["slope"]["value"] == pytest.approx(-0.0078, rel=0.03)
