"""Pressures in the unit that a Dataset states, brought to mmHg."""

from analysis.preprocess.prepared import Study
from analysis.schema.dataset import UNKNOWN_UNIT
from analysis.schema.units import MMHG

_PASCAL = MMHG["kpa"] / 1e3
_SCALES = MMHG | {"atm": 760.0, "bar": 1e5 * _PASCAL, "pa": _PASCAL, "psi": 6894.757 * _PASCAL}
_SPELLED = {
    "atmosphere": "atm",
    "millibar": "mbar",
    "pascal": "pa",
    "hectopascal": "hpa",
    "kilopascal": "kpa",
}


def mmhg_per(study: Study, unit: object, source: str) -> float:
    """No unit means mmHg. One that is no known pressure leaves the numbers as they are, with a warning."""
    name = "".join(str(unit or "mmHg").casefold().split()).replace("_", "").removesuffix("s")
    if (scale := _SCALES.get(_SPELLED.get(name, name))) is not None:
        return scale
    # The reader of a file has said so already.
    if unit != UNKNOWN_UNIT or all(notice.code != "pressure_unit" for notice in study.notices):
        study.warn(
            "pressure_unit",
            f'{source} gives pO2 in "{unit}", which cannot be converted, so P50 and the other constants are '
            "in that unit though they are labelled mmHg. Use mmHg, Torr, Pa, hPa, kPa, mbar, bar, atm or psi.",
        )
    return 1.0
