import math
from contextlib import ExitStack

import httpx
import pytest

from analysis.schema.errors import InputError
from api import access
from api.access import Access
from api.routes import events
from simulators.rig import SimulatedRig
from stopflow._service import Address, Service
from tests.waiting import until


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def service(data_folder):
    guarded = Access("secret", "watching", frozenset({"bench-pc"}))
    with Service(data_folder, simulator=SimulatedRig(speed=math.inf), access=guarded) as running:
        running.listen()
        yield running


def test_every_route_demands_the_token_and_a_watcher_changes_nothing(service, http):
    for path, methods in service.app.openapi()["paths"].items():
        url = service.url + path.replace("{", "").replace("}", "")
        for method in methods if not path.endswith(("/health", "/session")) else ():
            assert http.request(method, url).status_code == 401, path
            assert http.request(method, url, headers=bearer("wrong")).status_code == 401, path
            assert (
                method == "get" or http.request(method, url, headers=bearer("watching")).status_code == 403
            ), path
    assert http.get("/runs", headers=bearer("watching")).status_code == 200
    assert http.post("/instrument/abort", headers=bearer("secret")).status_code == 200
    assert http.get("/health").json() == {"status": "ok"}
    assert service.simulator.board.pushes == 0


def test_signing_in_sets_a_cookie_that_scripts_and_other_sites_cannot_use(http):
    assert http.post("/session", json={"token": "wrong"}).status_code == 401
    cookie = http.post("/session", json={"token": "secret"}).headers["set-cookie"].lower()
    assert "httponly" in cookie
    assert "samesite=strict" in cookie
    assert http.get("/instrument").status_code == 200
    http.delete("/session")
    assert http.get("/instrument").status_code == 401


def test_a_foreign_origin_or_host_is_refused_even_with_the_token(service, http):
    for header in (
        {"Origin": "https://example.org"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "example.org"},
    ):
        assert http.post("/shots", headers=bearer("secret") | header).status_code == 403
    for header in ({"Origin": service.url}, {"Host": "localhost:8000"}, {"Host": "Bench-PC:8000"}):
        assert http.get("/instrument", headers=bearer("secret") | header).status_code == 200
    assert service.simulator.board.pushes == 0


def test_bodies_and_viewers_are_limited(service, http, monkeypatch):
    monkeypatch.setattr(access, "MAX_BODY_BYTES", 1000)
    monkeypatch.setattr(events, "MAX_VIEWERS", 2)
    http.headers.update(bearer("secret") | {"Content-Type": "application/json"})
    assert http.post("/shots", content=b" " * 2000).status_code == 413
    assert http.post("/shots", content=iter([b" " * 600] * 3)).status_code == 413
    with ExitStack() as streams:
        for _ in range(2):
            streams.enter_context(http.stream("GET", "/events"))
        until(lambda: service.station.hub.viewers == 2)
        assert (
            httpx.get(f"{service.url}/api/v1/events", headers=bearer("secret"), trust_env=False).status_code
            == 429
        )
    until(lambda: service.station.hub.viewers == 0)


def test_beyond_loopback_it_does_not_start_without_a_token(tmp_path):
    with pytest.raises(InputError, match="needs a token"):
        Service(tmp_path, simulator=SimulatedRig(), address=Address("0.0.0.0"))
