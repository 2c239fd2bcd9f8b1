"""The samples that come with the simulated rig."""

from simulators.sample import Band, Sample

_Bands = dict[str, list[tuple[float, float, float]]]  # centre, width, epsilon

_NADH = [(260.0, 40.0, 14400.0), (340.0, 56.0, 6220.0)]
_NDMA = [(440.0, 70.0, 35400.0)]
_ENZYME = [(280.0, 36.0, 17650.0)]

_SAMPLES: dict[str, tuple[str, dict[str, float], dict[str, float], _Bands]] = {
    "two-step": (
        "A -> B -> C",
        {"k1": 12, "k2": 1.5},
        {"A": 20},
        {"A": _NDMA, "B": [(520, 80, 22000), (330, 50, 6000)], "C": [(360, 60, 26000)]},
    ),
    "one-step": ("A -> B", {"k1": 4}, {"A": 25}, {"A": [(410, 60, 30000)], "B": [(530, 90, 14000)]}),
    "three-step": (
        "A -> B -> C -> D",
        {"k1": 25, "k2": 5, "k3": 0.9},
        {"A": 20},
        {"A": [(350, 60, 28000)], "B": [(420, 60, 32000)], "C": [(490, 70, 24000)], "D": [(560, 80, 18000)]},
    ),
    "binding": (
        "P + L <-> PL",
        {"k1": 0.4, "k1r": 0.5},
        {"P": 15, "L": 20},
        {"P": [(280, 36, 20000)], "L": [(470, 70, 25000)], "PL": [(280, 36, 20000), (510, 60, 33000)]},
    ),
    # After the reaction in Cochran (1977): alcohol dehydrogenase reduces NDMA with NADH through two
    # intermediates. Concentrations and band positions are his; rates and most band shapes are made up.
    "alcohol-dehydrogenase": (
        "E + NADH + NDMA -> X -> Y -> E + NAD + P",
        {"k1": 0.05, "k2": 9, "k3": 2.5},
        {"E": 7.39, "NADH": 15.0, "NDMA": 13.4},
        {
            "E": _ENZYME,
            "NADH": _NADH,
            "NDMA": _NDMA,
            "NAD": [(260, 40, 17800)],
            "X": [*_ENZYME, (403, 56, 24000), (320, 44, 7000)],
            "Y": [*_ENZYME, (320, 50, 11000), (550, 80, 7000)],
            "P": [(255, 40, 12000)],
        },
    ),
}

_ACTIVATION_KJ_MOL = {"two-step": {"k1": 42.0, "k2": 65.0}}

SAMPLE_NAMES = tuple(_SAMPLES)


def named_sample(name: str) -> Sample:
    if name not in _SAMPLES:
        raise ValueError(f"there is no sample named {name!r}; choose from {', '.join(SAMPLE_NAMES)}")
    mechanism, rates, initial, bands = _SAMPLES[name]
    return Sample(
        mechanism=mechanism,
        rates=rates,
        initial=initial,
        activation_energies=_ACTIVATION_KJ_MOL.get(name, {}),
        bands={
            species: [Band(center_nm=c, fwhm_nm=w, epsilon=e) for c, w, e in peaks]
            for species, peaks in bands.items()
        },
    )
