"""What the routes share."""

import re
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, Header, Request, Response
from pydantic import Field

from analysis.schema.result import Result
from analysis.schema.result.stored import with_current_keys
from api.station import Station


async def _station(request: Request) -> Station:
    station: Station = request.app.state.station
    return station


TheStation = Annotated[Station, Depends(_station)]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=200, description="A repeat with the same key returns the first run"),
]


# What a route that gives a Result says of it in the schema.
GIVES_RESULT: dict[int | str, dict[str, Any]] = {
    200: {"model": Annotated[Result, Field(discriminator="kind")], "description": "The Result"}
}


def result_response(path: Path) -> Response:
    """With today's keys, whichever release stored it. The stored file stays as it is."""
    return Response(with_current_keys(path.read_bytes()), media_type="application/json")


def download(
    content: bytes, name: str, extension: str, media_type: str = "application/octet-stream"
) -> Response:
    """The name is the user's, so only harmless characters of it reach the header."""
    stem = re.sub(r"[^\w\- .()]", "_", name).strip(" .")[:100] or "run"
    plain = stem.encode("ascii", "replace").decode().replace("?", "_")
    disposition = f"attachment; filename=\"{plain}.{extension}\"; filename*=UTF-8''{quote(stem)}.{extension}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})
