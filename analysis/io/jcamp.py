"""JCAMP-DX: records "##LABEL= value", and tables of numbers that may be compressed (McDonald and Wilks, 1988)."""

import re

import numpy as np
import xarray as xr

from analysis.io import limits
from analysis.io.attributes import warn_of_transmittance, with_signal_named
from analysis.io.build import Axis, as_parts, build_dataset, channels, check_parts, steps, wavelengths
from analysis.io.names import is_transmittance
from analysis.io.registry import OpenedFile
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.units import NANOMETRES, NM_PER_CM, seconds_per

_TABLES = ("XYDATA", "XYPOINTS")
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|\?")
_PACKED = re.compile(r"[@%A-Za-s+-]?[\d.]+|[@%A-Za-s?]")
# In the compressed forms, a letter stands for a sign and a first digit: of a value, a difference or a count.
_VALUE = dict(zip("ihgfedcba@ABCDEFGHI", range(-9, 10), strict=True))
_DIFFERENCE = dict(zip("rqponmlkj%JKLMNOPQR", range(-9, 10), strict=True))
_COUNT = dict(zip("STUVWXYZs", range(1, 10), strict=True))


def is_jcamp(file: OpenedFile) -> bool:
    return file.raw[:200].lstrip(b"\xef\xbb\xbf \r\n").upper().startswith(b"##TITLE")


def read_jcamp(file: OpenedFile) -> list[xr.Dataset]:
    """A part for each block that holds a table."""
    parts = []
    labels: dict[str, str] = {}
    cells = 0
    for record in re.split(r"^\s?##", re.sub(r"\$\$.*", "", file.text), flags=re.MULTILINE)[1:]:
        label, _, value = record.partition("=")
        label = re.sub(r"[ _/-]", "", label).upper()
        labels = {} if label == "TITLE" else labels
        labels[label] = value.strip()
        if label in _TABLES:
            with limits.damage_reported(file.name, "JCAMP-DX file"):
                cells += int(float(labels.get("NPOINTS", 0)))
                limits.check_count(file.name, cells, limits.MAX_CELLS, "cells")
                dataset = _dataset(file, labels, *_table(labels, labels[label]))
            parts.append((labels.get("SAMPLEDESCRIPTION") or labels.get("TITLE", ""), [dataset]))
            check_parts(file.name, len(parts))
    if not parts:
        raise InputError(f"{file.name}: it holds no XYDATA or XYPOINTS. Export it in that form, or as text.")
    return as_parts(parts, "block")


def _table(labels: dict[str, str], table: str) -> tuple[Floats, Floats]:
    form, *lines = table.split("\n")
    declared = int(float(labels["NPOINTS"]))
    if "++" in form:
        y = np.array(_ordinates(lines, declared))
        x = np.linspace(float(labels["FIRSTX"]), float(labels["LASTX"]), y.size)
    else:
        text = " ".join(lines)
        # Some programs write the decimal commas of their country, with ", " between the numbers.
        text = re.sub(r"(?<=\d),(?=\d)", ".", text) if ", " in text and "." not in text else text
        x, y = np.array([_plain(word) for word in _PLAIN.findall(text)]).reshape(-1, 2).T
        x = x * _plain(labels.get("XFACTOR", "1"))
    if y.size != declared:
        raise ValueError(f"it declares {declared} points, and holds {y.size}")
    return x, y * _plain(labels.get("YFACTOR", "1"))


def _plain(word: str) -> float:
    return np.nan if word == "?" else float(word.replace(",", "."))


def _ordinates(lines: list[str], declared: int) -> list[float]:
    """The values of the form (X++(Y..Y)), in which each line begins with its own X."""
    if not any(re.search(r"[@%A-DF-Za-df-s]", line) for line in lines):
        return [_plain(word) for line in lines for word in _PLAIN.findall(line)[1:]]
    values: list[float] = []
    difference = None
    for line in lines:
        words = _PACKED.findall(line)[1:]
        if words and difference is not None:
            # After a line that ends in a difference, the next gives that value again, as a check.
            if _packed(words[0], _VALUE) != values.pop():
                raise ValueError("a line does not begin with the value that ended the line before it")
            difference = None
        for word in words:
            if word[0] in _COUNT:
                again = int(_packed(word, _COUNT)) - 1
                if len(values) + again > declared + 1:
                    raise ValueError(f"it holds more than the {declared} points that it declares")
                last = values[-1]
                values += [last + (difference or 0.0) * n for n in range(1, again + 1)]
            elif word[0] in _DIFFERENCE:
                difference = _packed(word, _DIFFERENCE)
                values.append(values[-1] + difference)
            else:
                difference = None
                values.append(_packed(word, _VALUE))
    return values


def _packed(word: str, digits: dict[str, int]) -> float:
    return float(f"{digits[word[0]]}{word[1:]}") if word[0] in digits else _plain(word)


def _dataset(file: OpenedFile, labels: dict[str, str], x: Floats, y: Floats) -> xr.Dataset:
    unit, signal = labels.get("XUNITS", "").casefold(), labels.get("YUNITS", "")
    if seconds_per(unit):
        dataset = build_dataset(file.name, y[:, None], Axis("time", x, unit), channels(1), file.options)
    else:
        scale = {**NANOMETRES, "micrometers": 1e3}.get(unit)
        spectral = Axis("spectral", x, unit)
        if scale or unit in ("1/cm", "cm-1"):
            spectral = wavelengths(x * scale if scale else NM_PER_CM / x)
        dataset = build_dataset(file.name, y[None], steps(1), spectral, file.options)
    if is_transmittance(signal):
        warn_of_transmittance(dataset, file.name)
    return with_signal_named(dataset, signal)
