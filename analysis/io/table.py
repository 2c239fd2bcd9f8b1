"""A rectangle of numbers under its header."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from analysis.io.cells import is_percentage, not_a_number
from analysis.io.names import Label, is_axis_name, kinds_of, label_of
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice


@dataclass(frozen=True)
class Table:
    name: str
    values: Floats  # NaN where a cell is empty or holds text
    texts: dict[int, dict[int, str]]  # by column, then by row
    lines: NDArray[np.int64]
    header: list[str]  # "" for a column with no name
    header_line: int
    titles: list[str]  # for each column, what stands above its header
    notices: list[Notice] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.header)

    @cached_property
    def labels(self) -> list[Label | None]:
        return [label_of(name) if name else None for name in self.header]

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """How many numbers each column holds."""
        return np.asarray(np.isfinite(self.values).sum(axis=0))

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}: {cause}")

    def header_error(self, cause: str) -> InputError:
        return InputError(f"{self.name}, line {self.header_line}: {cause}")

    def is_text(self, column: int) -> bool:
        return bool(len(self.texts.get(column, ())) > self.counts[column])

    def is_gap(self, column: int) -> bool:
        """An empty column with no name, such as parts a table from notes beside it."""
        return not (self.header[column] or self.counts[column] or column in self.texts)

    def next_gap(self, start: int) -> int:
        """The first gap from this column on, or the table's width if there is none."""
        return next((column for column in range(start, self.width) if self.is_gap(column)), self.width)

    def is_mostly_filled(self, column: int) -> bool:
        return bool(self.counts[column] > len(self.lines) / 2)

    def has_numbers(self, column: int) -> bool:
        """Whether it holds any, and no more text than numbers."""
        return bool(self.counts[column]) and not self.is_text(column)

    def is_index(self, column: int) -> bool:
        """Whether a column only numbers the rows. Under no name, rows may have been dropped or sorted."""
        name, values = self.header[column], self.values[:, column]
        if not np.all(values % 1 == 0):
            return False
        is_nameless = not name or name.startswith("Unnamed: ") or kinds_of(name) == {"step"}
        return is_nameless or bool(np.all(np.diff(values) == 1))

    def signals_before(self, axis: int) -> list[int]:
        """The columns to the left of a named axis that could be data, as in "Abs, Time (s)"."""
        if not is_axis_name(self.header[axis]):
            return []
        start = max((i + 1 for i in range(axis) if self.is_gap(i)), default=0)
        numeric = [i for i in range(start, axis) if self.header[i] and self.has_numbers(i)]
        return [
            i
            for i in numeric
            if not self.is_index(i) and np.nanmin(self.values[:, i]) < np.nanmax(self.values[:, i])
        ]

    def strings(self, column: int) -> list[str]:
        texts = self.texts.get(column, {})
        return [
            texts.get(row, "" if math.isnan(value) else f"{value:.15g}")
            for row, value in enumerate(self.values[:, column])
        ]

    def numbers(self, columns: list[int]) -> Floats:
        """Columns of data. An empty cell is NaN; text is an error."""
        stray = [
            (row, column, text) for column in columns for row, text in self.texts.get(column, {}).items()
        ]
        if stray:
            row, column, text = min(stray)
            raise self.error(row, f"in column {column + 1}, {not_a_number(text)}")
        return self.values[:, columns]

    def refuse_percentages(self, columns: Iterable[int]) -> None:
        """Data that is typed as "60%" is text, and must not pass for notes."""
        self.numbers([column for column in columns if is_percentage(self.strings(column)[0])])

    def axis(self, column: int, what: str) -> Floats:
        """A column in which every row must have a value."""
        values = self.numbers([column])[:, 0]
        if np.isnan(values).any():
            raise self.error(int(np.argmax(np.isnan(values))), f"this row has no {what}.")
        return values

    def cut(self, rows: NDArray[np.bool_], columns: range) -> Self:
        """The table of these rows and columns alone."""
        new_row = np.cumsum(rows) - 1
        span = slice(columns.start, columns.stop)
        texts = {}
        for new_column, column in enumerate(columns):
            kept = {int(new_row[row]): text for row, text in self.texts.get(column, {}).items() if rows[row]}
            if kept:
                texts[new_column] = kept
        return replace(
            self,
            values=self.values[rows, span],
            texts=texts,
            lines=self.lines[rows],
            header=self.header[span],
            titles=self.titles[span],
        )
