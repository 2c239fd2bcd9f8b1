"""Who may ask what, and how much. It is checked before any route sees the request."""

import hmac
import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

from fastapi import HTTPException, Response
from starlette.datastructures import Headers
from starlette.requests import cookie_parser
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from analysis.io.limits import MAX_BYTES
from api.errors import refusal

API = "/api/v1"
COOKIE = "stopflow_token"
MAX_BODY_BYTES = 4 << 20
MAX_UPLOAD_BYTES = MAX_BYTES + (1 << 20)
_OPEN_ROUTES = (f"{API}/health", f"{API}/session")
_READING = ("GET", "HEAD", "OPTIONS")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Access:
    """With no token, everyone who can reach the service may do everything, so it must be on loopback."""

    token: str | None = None
    watch_token: str | None = None  # may read, and change nothing
    # The names that the service goes by, besides loopback and its own addresses.
    host_names: frozenset[str] = frozenset()

    def role(self, offered: str | None) -> str | None:
        if self.token is None:
            return "operator"
        for role, token in (("operator", self.token), ("watcher", self.watch_token)):
            if token and offered and hmac.compare_digest(offered.encode(errors="replace"), token.encode()):
                return role
        return None


def offered_token(headers: Headers) -> str | None:
    """From the Authorization header or, for the page, from the cookie that signing in sets."""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return (
        token.strip() if scheme.lower() == "bearer" else cookie_parser(headers.get("cookie", "")).get(COOKIE)
    )


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        limit = MAX_UPLOAD_BYTES if scope["path"] == f"{API}/imports" else MAX_BODY_BYTES
        too_large = f"The body is larger than {limit >> 20} MiB, which is the limit."
        headers, received = Headers(scope=scope), 0
        refused = self._refusal(scope, headers)
        declared = headers.get("content-length", "0")
        if refused is None and declared.isdecimal() and int(declared) > limit:
            refused = refusal(413, too_large)

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, too_large)
            return message

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                # A page that could frame the console could lure a click onto its Fire button.
                guards = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"SAMEORIGIN")]
                message["headers"] = [*message.get("headers", []), *guards]
            await send(message)

        await (refused or self._app)(scope, counted, marked)

    def _refusal(self, scope: Scope, headers: Headers) -> Response | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._is_own(host, scope):
            return refusal(403, "This service does not go by that Host. Start it with --name to add one.")
        if origin is not None and origin.lower().partition("://")[2] != host.lower():
            return refusal(403, "Requests from another web page's Origin are refused.")
        path = scope["path"]
        if not path.startswith(f"{API}/") or path in _OPEN_ROUTES:
            return None
        role = self._access.role(offered_token(headers))
        if role is None:
            message = "This service needs its token, as the header 'Authorization: Bearer <token>'."
            return refusal(401, message, {"WWW-Authenticate": "Bearer"})
        if role == "watcher" and scope["method"] not in _READING:
            return refusal(403, "This token may watch, and not change anything.")
        return None

    def _is_own(self, host: str, scope: Scope) -> bool:
        """A foreign name that leads here is how a web page would reach a service on loopback."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        own_address = (scope.get("server") or ("",))[0]
        return is_loopback(name) or name == own_address or name in self._access.host_names
