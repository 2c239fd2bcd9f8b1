"""What the routes share."""

import re
from typing import Annotated
from urllib.parse import quote

from fastapi import Depends, Header, Request, Response

from api.station import Station


async def _station(request: Request) -> Station:
    station: Station = request.app.state.station
    return station


TheStation = Annotated[Station, Depends(_station)]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=200, description="A repeat with the same key returns the first run"),
]


def download(
    content: bytes, name: str, extension: str, media_type: str = "application/octet-stream"
) -> Response:
    """The name is the user's, so only harmless characters of it reach the header."""
    stem = re.sub(r"[^\w\- .()]", "_", name).strip(" .")[:100] or "run"
    plain = stem.encode("ascii", "replace").decode().replace("?", "_")
    disposition = f"attachment; filename=\"{plain}.{extension}\"; filename*=UTF-8''{quote(stem)}.{extension}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})
