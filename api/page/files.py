"""Serving the page. Nothing here is secret, so no token is asked for."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from analysis.report import document
from api.errors import NotFoundError

STATIC = Path(__file__).parent / "static"
# Plotly styles its elements inline, and paints maps as data: images.
POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)
# Stated here, because the registry of many a Windows computer calls scripts plain text.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".svg": "image/svg+xml"}
_FILES = {
    path.name: path
    for path in (*STATIC.iterdir(), *document.STATIC.iterdir(), document.PLOTLY_SCRIPT)
    if path.suffix in _TYPES
}

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def get_page(request: Request) -> Response:
    return get_file(request, "index.html")


@router.get("/page/{name}")
def get_file(request: Request, name: str) -> Response:
    if (path := _FILES.get(name)) is None:
        raise NotFoundError("The page has no such file.")
    # The browser asks each time whether its copy is current, so an upgrade never mixes old and new modules.
    headers = {"Content-Security-Policy": POLICY, "Cache-Control": "no-cache"}
    response = FileResponse(path, headers=headers, media_type=_TYPES[path.suffix], stat_result=path.stat())
    if request.headers.get("if-none-match") == response.headers["etag"]:
        return Response(status_code=304, headers=headers | {"ETag": response.headers["etag"]})
    return response
