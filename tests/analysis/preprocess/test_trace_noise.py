import numpy as np
import pytest

from analysis.preprocess.noise import find_noise


def found_sd(times, sd, seed):
    clean = np.exp(-2 * times)[:, None]
    data = clean + np.random.default_rng(seed).standard_normal((len(times), np.size(sd))) * sd
    noise = find_noise(data, times, [slice(0, len(times))])
    return np.outer(noise.row_sd, noise.channel_sd)


@pytest.mark.parametrize(
    ("times", "seeds", "tolerance"),
    [
        (np.linspace(0, 3, 40), 300, 0.07),
        (np.linspace(0, 3, 150), 100, 0.02),
        (np.geomspace(0.001, 3, 600), 30, 0.03),
        (np.linspace(0, 3, 5000), 10, 0.02),
        (np.repeat(np.linspace(0, 3, 12), 3), 300, 0.05),
        (np.repeat(np.linspace(0, 3, 200), 2), 50, 0.04),
    ],
)
def test_the_noise_of_a_single_trace_is_unbiased(times, seeds, tolerance):
    variances = [np.mean(found_sd(times, 0.003, seed) ** 2) for seed in range(seeds)]
    drawn = [
        np.var(0.003 * np.random.default_rng(seed).standard_normal(len(times)), ddof=1)
        for seed in range(seeds)
    ]
    assert np.mean(variances) / np.mean(drawn) == pytest.approx(1, abs=tolerance)


def test_short_traces_get_one_weight_unless_their_noise_clearly_differs():
    times = np.linspace(0, 1, 21)
    alike, unlike = (
        np.array([found_sd(times, np.array(sd), seed)[0] for seed in range(100)])
        for sd in ([0.003, 0.003], [0.03, 0.003])
    )
    assert np.mean(alike[:, 0] == alike[:, 1]) > 0.85
    assert np.mean(unlike[:, 0] > 3 * unlike[:, 1]) > 0.95
