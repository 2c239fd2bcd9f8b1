"""The "rank" and "noise" parts of a Result, and the warnings that go with them."""

from collections import Counter
from typing import Any

import numpy as np

from analysis.preprocess.artefacts import REASONS
from analysis.preprocess.noise import MIN_CHANNELS
from analysis.preprocess.prepared import Study
from analysis.preprocess.screening import spans


def describe_rank(study: Study) -> dict[str, Any]:
    rank, (rows, channels) = study.rank, study.data.shape
    shown = min(rank.detected + 8, len(rank.parts.values))
    left_over = rank.parts.sum_of_squares - np.cumsum(rank.parts.values[:shown] ** 2)
    taken = np.arange(1, shown + 1)
    aside = [
        {"component": k + 1, "code": verdict, "reason": REASONS[verdict]}
        for k, verdict in enumerate(rank.verdicts)
        if verdict is not None
    ]
    if any(entry["code"] != "calibration" for entry in aside):
        kinds = Counter(str(entry["code"]).replace("_", " ") for entry in aside)
        study.warn(
            "components_set_aside",
            f"{rank.detected} components stand above the noise, and {rank.m} look like chemistry. The others: "
            f"{', '.join(f'{count} {kind}' for kind, count in kinds.items())}. Set `components` to overrule this.",
        )
    if 1 < channels < MIN_CHANNELS and rank.m == channels:
        study.warn(
            "few_channels",
            f"{channels} channels cannot show more than {channels} absorbers; there may be more.",
        )
    return {
        "m": rank.m,
        "s": rank.s,
        "detected": rank.detected,
        "set_aside": aside,
        "singular_values": rank.parts.values[:shown],
        "singular_values_s": rank.change.values[:shown],
        "noise_edge": rank.edge,
        # Cochran's Q_r / ((N - r)(p - r)), which is near 1 from the right rank on.
        "residual_variances": np.maximum(left_over, 0) / np.maximum((rows - taken) * (channels - taken), 1),
    }


def describe_noise(study: Study) -> dict[str, Any]:
    noise = study.noise
    if missing := int(noise.gaps.sum()) - noise.spikes:
        study.warn("missing_points", f"{missing} points are missing. The analysis went around them.")
    if noise.spikes:
        where = spans(study.spectral, np.asarray(noise.gaps.any(axis=0)), study.experiments[0].spectral_unit)
        study.warn("spikes", f"{noise.spikes} points were set aside as spikes (gaps are at {where}).")
    if noise.source == "estimated" and all(
        experiment.variance is not None for experiment in study.experiments
    ):
        study.warn(
            "noise_differs",
            f"The data does not have the noise that was measured for it (overall {np.sqrt(noise.excess):.2g} "
            "times as much), so the noise was estimated from the data itself.",
        )
    usual = float(np.median(noise.row_sd))
    typical = float(np.sqrt(np.mean(noise.channel_sd**2)))
    return {
        "source": noise.source,
        "spectral_sd": noise.channel_sd * usual,
        "row_factors": [noise.row_sd[block] / usual for block in study.blocks],
        "levels": [typical * np.sqrt(np.mean(noise.row_sd[block] ** 2)) for block in study.blocks],
    }
