"""What the user can say to settle what a file leaves open."""

from dataclasses import dataclass

from analysis.schema.errors import InputError
from analysis.schema.units import parse_time_unit

TIME_ROWS = "time-rows"
TIME_COLUMNS = "time-columns"
ASK_ORIENTATION = (
    f"Set orientation (--orientation) to {TIME_ROWS} if each row is one time, "
    f"or to {TIME_COLUMNS} if each row is one wavelength."
)
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    time_unit: str | None = None  # for times whose unit the file does not name
    orientation: str | None = None  # "time-rows" or "time-columns"
    part: str | int | None = None  # a name, or a number from 1
    decimal: str | None = None  # "point" or "comma"
    format: str | None = None  # the name of a reader, in place of the guess

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            parse_time_unit(self.time_unit)
        if self.orientation not in (None, TIME_ROWS, TIME_COLUMNS):
            raise InputError(
                f"orientation (--orientation): {self.orientation!r} is not {TIME_ROWS} or {TIME_COLUMNS}."
            )
        if self.decimal not in (None, *_MARKS):
            raise InputError(f"decimal (--decimal): {self.decimal!r} is not point or comma.")

    @property
    def decimal_mark(self) -> str | None:
        return _MARKS[self.decimal] if self.decimal else None


DEFAULTS = ReadOptions()
