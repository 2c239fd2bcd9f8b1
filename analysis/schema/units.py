"""Units of time, wavelength, pressure and concentration, in the spellings that files and recipes use."""

from analysis.schema.errors import InputError

_SECOND_WORDS = ("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes")
_PREFIXES = {
    1e-15: ("f", "femto"),
    1e-12: ("p", "pico"),
    1e-9: ("n", "nano"),
    # The micro sign folds to mu; the last spelling is UTF-8 that was once opened as a code page.
    1e-6: ("u", "\u03bc", "micro", "mikro", "\u00e2\u03bc"),
    1e-3: ("m", "milli"),
    1.0: ("",),
}
# Each table gives the size of a unit, by its name in lower case.
SECONDS = {
    **{
        prefix + word: scale
        for scale, prefixes in _PREFIXES.items()
        for prefix in prefixes
        for word in _SECOND_WORDS
    },
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
NANOMETRES = {
    **dict.fromkeys(("nm", "nanometers", "nanometres"), 1.0),
    **dict.fromkeys(("um", "\u03bcm", "microns"), 1e3),
    **dict.fromkeys(("\u00e5", "angstrom", "angstroms"), 0.1),
}
MMHG = {"mmhg": 1.0, "torr": 1.0, "kpa": 760 / 101.325, "hpa": 760 / 1013.25, "mbar": 760 / 1013.25}
_MICROMOLAR = {"m": 1e6, "mm": 1e3, "um": 1.0, "\u03bcm": 1.0, "nm": 1e-3, "pm": 1e-6}

# A wavelength in nm is this over the wavenumber in 1/cm.
NM_PER_CM = 1e7
ZERO_CELSIUS_K = 273.15


def seconds_per(unit: str) -> float | None:
    """None if it is no unit of time."""
    return SECONDS.get(unit.strip().casefold().removesuffix("."))


def micromolar_per(unit: str) -> float | None:
    """None if it is no unit of concentration."""
    return _MICROMOLAR.get(unit.casefold().replace(" ", "").replace("mol/l", "m"))


def parse_time_unit(text: str) -> float:
    """Seconds per unit."""
    seconds = seconds_per(text) if isinstance(text, str) else None
    if seconds is None:
        raise InputError(f"time_unit (--time-unit): {text!r} is not one of fs, ps, ns, us, ms, s, min, h, d.")
    return seconds


_MMHG_PER_PASCAL = MMHG["kpa"] / 1e3
# A Dataset may state these too. They are not looked for in the headers of files.
_MORE_MMHG = {
    **dict.fromkeys(("atm", "atmosphere"), 760.0),
    **dict.fromkeys(("pa", "pascal"), _MMHG_PER_PASCAL),
    "hectopascal": MMHG["hpa"],
    "kilopascal": MMHG["kpa"],
    "millibar": MMHG["mbar"],
    "bar": 1e5 * _MMHG_PER_PASCAL,
    "psi": 6894.757 * _MMHG_PER_PASCAL,
}


def mmhg_per(unit: str) -> float | None:
    """None if it is no known unit of pressure."""
    name = "".join(unit.casefold().split()).replace("_", "").removesuffix("s")
    return (MMHG | _MORE_MMHG).get(name)
