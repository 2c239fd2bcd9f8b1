"""Applied Photophysics ProDataCSV: a block for each property, under a line that names its two dimensions."""

import math
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import xarray as xr

from analysis.io.build import as_parts, assumed_seconds, check_parts
from analysis.io.cells import quoted
from analysis.io.finder import find_table
from analysis.io.layout import datasets_from_table
from analysis.io.options import TIME_COLUMNS, ReadOptions
from analysis.io.rows import Row, Sheet
from analysis.io.table import Table
from analysis.schema.dataset import with_notices
from analysis.schema.notices import Notice

_DIMENSIONS = ("Time", "Wavelength", "Repeat", "Temperature", "Channel", "Concentration")
_HOUSEKEEPING = ("count", "hv", "voltage", "temperature")
_AT_WAVELENGTH = re.compile(r"Wavelength ?: ?([0-9]+(?:[.,][0-9]+)?) ?(?:nm)?")
_DECLARED_TIMES = re.compile(r"Time ([0-9]{1,9}) time points")


@dataclass
class _Block:
    caption: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class _Caption:
    dimensions: tuple[str, ...] = ("Time",)  # down the rows, then across
    signal: str = ""
    wavelength: str = ""


def is_prodata(sheet: Sheet) -> bool:
    """Also true of a block that was copied out of such a file."""
    return _has_banner(sheet) or any(_starts_block(row, below) for row, below in pairwise(sheet.rows[:201]))


def _starts_block(row: Row, below: Row) -> bool:
    """Whether a row names two dimensions, above the numbers that head a matrix."""
    heads_matrix = not below.texts and (math.isnan(below.number(0)) or below.count > 2)
    return heads_matrix and len(_dimensions(row)) == 2


def is_housekeeping(name: str) -> bool:
    """Whether a property tells of the instrument, so that it is not the part to read by default."""
    return name.casefold() in _HOUSEKEEPING


def read_prodata(sheet: Sheet, options: ReadOptions) -> list[xr.Dataset]:
    blocks, has_footer = _blocks(sheet)
    check_parts(sheet.name, len(blocks))
    caption, sizes = _Caption(), []
    found: list[tuple[_Caption, list[xr.Dataset]]] = []
    for block in blocks:
        caption = _caption(sheet, block, caption)
        if block.caption[-1].cell(0) and not any(row.cell(0) for row in block.rows):
            raise sheet.error(block.rows[-1].line, "the block ends with nothing in its first column.")
        table = find_table(replace(sheet, rows=block.rows, notices=[]))
        sizes.append(len(table.lines))
        # Count says how many readings were averaged. It is read only to find a file that was cut short.
        if caption.signal != "Count" or not found:
            found.append((caption, _read_block(table, caption, options, _has_banner(sheet))))
    notices = list(sheet.notices)
    if caption.dimensions[0] == "Time":
        notices += _check_length(sheet, blocks, sizes, has_footer)
    if "Time" in caption.dimensions and not _has_banner(sheet) and not options.time_unit:
        notices.append(assumed_seconds(sheet.name, "as in the ProData files whose layout it has"))
    found.sort(key=lambda pair: is_housekeeping(pair[0].signal))
    several = len({caption.wavelength for caption, _ in found}) > 1
    named = []
    for number, (caption, parts) in enumerate(found, 1):
        title = f"{caption.signal} {caption.wavelength} nm".strip() if several else caption.signal
        named.append((title or str(number), parts))
    return [with_notices(dataset, notices) for dataset in as_parts(named, "channel")]


def _caption(sheet: Sheet, block: _Block, before: _Caption) -> _Caption:
    """What the lines above a block say of it. What they leave out is as in the block before."""
    rows = block.caption[-4:]
    lines = [_joined(row) for row in rows]
    dimensions = next(filter(None, map(_dimensions, rows)), [])
    signal = next((line for line in lines if re.fullmatch(r"\w+", line) and line not in _DIMENSIONS), "")
    wavelength = next((match[1] for line in lines if (match := _AT_WAVELENGTH.fullmatch(line))), "")
    if not (dimensions or wavelength or (signal and _is_listed(sheet, signal, rows[0].line))):
        row = (block.caption or block.rows[:1])[-1]
        raise sheet.error(row.line, f"{quoted(_joined(row))} is not data, nor the start of a ProData block.")
    return _Caption(
        tuple(dimensions) or before.dimensions, signal or before.signal, wavelength or before.wavelength
    )


def _joined(row: Row) -> str:
    return " ".join(filter(None, row.cells()))


def _is_caption(row: Row) -> bool:
    return bool(row.label and (_joined(row).isalpha() or _AT_WAVELENGTH.fullmatch(_joined(row))))


def _has_banner(sheet: Sheet) -> bool:
    return any(row.label.startswith("ProDataCSV") for row in sheet.rows[:5])


def _dimensions(row: Row) -> list[str]:
    cells = list(row.texts.values())
    return cells if not row.count and len(cells) <= 2 and all(cell in _DIMENSIONS for cell in cells) else []


def _is_listed(sheet: Sheet, word: str, line: int) -> bool:
    """Whether the list of properties at the head of the file, above this line, has the word."""
    return any(row.label == word and row.line < line for row in sheet.rows[:200])


def _blocks(sheet: Sheet) -> tuple[list[_Block], bool]:
    """The runs of numbers, each with the text above it, and whether a footer follows them."""
    rows = sheet.rows
    start = next((i + 1 for i, row in enumerate(rows) if row.filled == 1 and row.label == "Data:"), None)
    if start is None:
        # The block's caption, without the free text that may stand above it.
        start = next((i for i, row in enumerate(rows) if row.texts and _dimensions(row)), len(rows))
        while 0 < start < len(rows) and _is_caption(rows[start - 1]):
            start -= 1
    blocks = [_Block()]
    for row in rows[start:]:
        if row.label.startswith("History"):
            blocks.append(_Block([row]))
            break
        # A damaged row of data stays in its block, to be refused there.
        is_words = not row.count or len(row.texts) > 1 or ":" in row.label
        precedes_data = not blocks[0].rows and row.label and not row.count
        if precedes_data or (is_words and row.label[:1].isalpha()):
            if blocks[-1].rows:
                blocks.append(_Block())
            blocks[-1].caption.append(row)
        else:
            blocks[-1].rows.append(row)
    if not blocks[0].rows:
        raise sheet.error(rows[-1].line, "the file ends before its data begin. It seems cut short.")
    if not blocks[-1].rows and any(map(_dimensions, blocks[-1].caption)):
        raise sheet.error(rows[-1].line, "the file ends at the start of a block. It seems cut short.")
    return [block for block in blocks if block.rows], not blocks[-1].rows


def _check_length(sheet: Sheet, blocks: list[_Block], sizes: list[int], has_footer: bool) -> list[Notice]:
    """Catch a file that was cut at the end of a line."""
    said = (_DECLARED_TIMES.match(_joined(row)) for row in sheet.rows[:200] if row.label.startswith("Time"))
    declared = next((int(match[1]) for match in said if match), sizes[0])
    # A last block that is as long as the first was not cut, even if both are shorter than declared.
    expected = min(declared, sizes[0]) if len(sizes) > 1 else declared
    if sizes[-1] < expected and not has_footer:
        raise sheet.error(
            blocks[-1].rows[-1].line,
            f"the file ends after {sizes[-1]} of the {declared} times that it declares. It seems cut short. "
            "If rows were removed on purpose, remove the line that counts the time points too.",
        )
    if sizes[0] < declared:
        return [Notice("rows_missing", f"{sheet.name} declares {declared} times, but holds {sizes[0]}.")]
    return []


def _read_block(table: Table, caption: _Caption, options: ReadOptions, has_banner: bool) -> list[xr.Dataset]:
    down, across = [*caption.dimensions, ""][:2]
    time = "Time (s)" if has_banner or not options.time_unit else "Time"
    corner = {"Time": time, "Wavelength": "Wavelength (nm)"}.get(down, down)
    header = table.header[1:]
    if down == "Wavelength":
        options = replace(options, orientation=options.orientation or TIME_COLUMNS)
    if across == "Time":
        corner = f"{corner} / {time}"
    elif across not in ("Wavelength", ""):
        # In words, so that they are not taken for wavelengths.
        header = [name and f"{across.lower()} no. {name}" for name in header]
    datasets = datasets_from_table(replace(table, header=[corner, *header]), options)
    for i, dataset in enumerate(datasets):
        if caption.signal:
            dataset.attrs["signal"] = caption.signal
        if "part" in dataset.attrs:
            dataset.attrs["part"] = dataset.attrs["part"].replace(" no. ", " ")
        if (
            caption.wavelength
            and dataset.sizes["spectral"] == 1
            and dataset["spectral"].attrs["units"] != "nm"
        ):
            value = float(caption.wavelength.replace(",", "."))
            datasets[i] = dataset.assign_coords(spectral=("spectral", [value], {"units": "nm"}))
    return datasets
