"""Warnings as the stages of an analysis hand them on."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from analysis.schema.warning_codes import Level, level_of

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Notice:
    """A warning for the user: a code from `warning_codes` for programs, and a sentence for people."""

    code: str
    message: str

    @property
    def level(self) -> Level:
        return level_of(self.code)


class Noted(NamedTuple, Generic[_Value]):
    """What a stage worked out, and what it has to warn of. Unpack it as `value, notices = stage(...)`."""

    value: _Value
    notices: list[Notice]
