"""The one error that means "the input is at fault", as against the program."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

_Schema = TypeVar("_Schema", bound=BaseModel)


class InputError(ValueError):
    """Bad input. The message names the cause and can be shown to the user as it stands."""


def describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's list of validation errors as one line that says where each is."""
    causes = []
    for error in errors:
        place = ".".join(str(part)[:60] for part in error["loc"] if part != "body")
        cause = str(error["msg"]).removeprefix("Value error, ")
        if error["type"] == "extra_forbidden":
            cause = "no such key"
        elif error["type"] == "json_invalid":
            place, cause = "", f"the body is not valid JSON (near character {place})"
        causes.append(f"{place}: {cause}" if place else cause)
    return "; ".join(causes[:5]) + (f"; and {len(causes) - 5} more" if len(causes) > 5 else "")


def validated(schema: type[_Schema], value: object, what: str) -> _Schema:
    try:
        return schema.model_validate(value)
    except ValidationError as error:
        raise InputError(f"{what}: {describe(error.errors())}") from None
