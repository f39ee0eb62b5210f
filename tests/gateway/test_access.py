import re
import time
from contextlib import ExitStack
from itertools import islice
from types import SimpleNamespace

import jwt
import pytest

from gridloop.contracts.audit import Change
from gridloop.contracts.credentials import ALL_FEEDERS, Credential
from gridloop.gateway.settings import GatewaySettings
from gridloop.gateway.streams import MOST_STREAMS_OF_A_HOME
from gridloop.runtime.live.settings import Secret
from tests.gateway.site import HOME, Site, next_signal, ok, signed_in

OPEN = {
    *("/", "/household", "/operator", "/operator/{view}", "/static/{name}", "/healthz", "/readyz"),
    *("/openapi.json", "/schema", "/schema/openapi.json", "/schema/{path}"),
    *("/v1/token", "/openadr3/3.0.1/auth/token", "/openadr3/3.1.0/auth/token", "/openadr3/3.1.0/auth/server"),
    *("/v1/sign-in", "/v1/sign-in/invitation", "/v1/sign-in/token"),
}
ABOUT_THE_CALLER = re.compile(r"/v1/me|/v1/tour|/openadr3/.*")


def guarded_routes(site):
    """Taken from the application itself, so that a new route cannot be missed."""
    routes = [(m, r.path_format) for r in site.server.app.routes for m in r.methods if m != "OPTIONS"]
    assert len(routes) > 50
    return [(method, path) for method, path in routes if path not in OPEN]


def statuses(client, routes, feeder_id="oak", **options):
    names = {
        "feeder_id": feeder_id,
        "home_id": "1",
        "client_id": "ops",
        "kind": "car",
        "program_id": "market",
    }
    paths = {(method, path): path.format(**names, event_id="x") for method, path in routes}
    return {
        route: client.request(route[0], path, json={}, **options).status_code for route, path in paths.items()
    }


def test_every_route_refuses_no_token_an_expired_one_and_one_signed_with_another_key(site):
    routes, access = guarded_routes(site.enrol()), site.gateway.access
    operator = site.gateway.state.credentials["ops"]
    claims = jwt.decode(access.token(operator, 60), options={"verify_signature": False})
    assert set(statuses(site.stranger, routes).values()) == {401}
    for token in (access.token(operator, -2), jwt.encode(claims, "k" * 32), jwt.encode(claims, None, "none")):
        assert set(
            statuses(site.stranger, routes, headers={"Authorization": f"Bearer {token}"}).values()
        ) == {401}


@pytest.mark.parametrize("role", ["device", "household"])
def test_every_route_refuses_another_homes_token(site, role):
    ok(site.enrol().operator.put("/v1/feeders/elm", json={}))
    ok(site.operator.put("/v1/feeders/elm/homes/1", json={}))
    routes = [route for route in guarded_routes(site) if not ABOUT_THE_CALLER.fullmatch(route[1])]
    for neighbour in (site.client(role, "2"), site.client(role, "1", "elm")):
        assert set(statuses(neighbour, routes).values()) == {403}


def test_every_route_of_a_home_refuses_another_makers_cloud(site):
    routes = [route for route in guarded_routes(site.enrol(maker="acme")) if "{home_id}" in route[1]]
    assert set(statuses(site.client("collector", None, maker="rival"), routes).values()) == {403}


def test_each_role_has_only_its_own_routes(site):
    ok(site.enrol().operator.put("/v1/feeders/elm", json={}))
    skipped = ("/stream", "/leave")
    routes = [r for r in guarded_routes(site) if "{feeder_id}" in r[1] and not r[1].endswith(skipped)]
    for ends_the_walk in ("", "/sign-ins"):
        routes.remove(("DELETE", "/v1/feeders/{feeder_id}/homes/{home_id}" + ends_the_walk))

    def allowed(client):
        found = statuses(client, routes)
        tails = (re.sub(r".*_id\}/?|(?<=readings).*", "", path) for (_, path), s in found.items() if s != 403)
        return set(tails)

    own = {"", "signal", "status", "comfort", "opt-out", "override", "health", "readings", "bids"}
    choices = {"choices", "temperatures", "consent", "invitations", "sign-ins"}
    assert allowed(site.client("device")) == own
    assert allowed(site.client("household")) == own | {"history", "bills", "events", "export"} | choices
    assert allowed(site.client("collector", None)) == own | {"signals", "homes"}
    assert allowed(site.client("collector", None, "elm")) == set()
    assert site.client("household").put(HOME, json={"protected": True}).status_code == 403
    assert site.client("device").delete(HOME).status_code == 403


def test_a_viewer_reads_what_an_operator_reads_and_can_change_nothing(site):
    routes = [route for route in guarded_routes(site.enrol()) if not route[1].endswith("/stream")]
    reads = [route for route in routes if route[0] == "GET"]
    viewer = site.client("viewer", None, None)
    assert set(statuses(viewer, [route for route in routes if route not in reads]).values()) == {403}
    seen, operators = statuses(viewer, reads), statuses(site.operator, reads)
    withheld = {
        path.rpartition("/")[2]: seen[m, path] for m, path in reads if seen[m, path] != operators[m, path]
    }
    assert withheld == {"export": 403, "clients": 403, "metrics": 403, "sign-ins": 403}
    assert site.operator.put("/v1/clients/v", json={"role": "viewer", "feeder_id": "oak"}).status_code == 400


def test_secrets_are_stored_hashed_and_a_new_one_or_a_revocation_ends_old_tokens(site):
    device = site.enrol().client("device")
    assert device.secret not in repr([site.stored(Credential, ALL_FEEDERS), site.stored(Change)])
    assert "$7$" not in repr([site.stored(Change), ok(site.operator.get("/v1/clients"))])
    body, path = {"role": "device", "feeder_id": "oak", "home_id": "1"}, f"/v1/clients/{device.id}"
    assert site.operator.put(path, json=body | {"home_id": "2"}).status_code == 409
    renewed = signed_in(site.url, device.id, ok(site.operator.put(path, json=body))["client_secret"])
    assert (device.get("/v1/me").status_code, renewed.get("/v1/me").status_code) == (401, 200)
    ok(site.operator.delete(path))
    assert renewed.get("/v1/me").status_code == 401
    for secret in (device.secret, renewed.secret):
        grant = {"grant_type": "client_credentials", "client_id": device.id, "client_secret": secret}
        assert site.stranger.post("/v1/token", data=grant).json()["error"] == "invalid_client"


def test_tokens_follow_oauth2(site):
    grant = {"grant_type": "client_credentials"}
    reply = site.stranger.post("/v1/token", data=grant, auth=("ops", site.operator.secret))
    assert (ok(reply)["token_type"], ok(reply)["expires_in"]) == ("Bearer", 900)
    assert reply.headers["cache-control"] == "no-store"
    assert site.stranger.post("/v1/token", data=grant, auth=("ops", "")).status_code == 401
    assert (
        site.stranger.post("/v1/token", data={"grant_type": "password"}).json()["error"]
        == "unsupported_grant_type"
    )
    assert site.stranger.post("/v1/token", json=grant).json()["error"] == "invalid_request"


def test_there_is_no_default_key_and_a_short_one_is_refused(site, gateway_server):
    assert Site(gateway_server).stranger.get("/v1/me", headers=site.operator.headers).status_code == 401
    with pytest.raises(ValueError, match="32 characters"):
        GatewaySettings(token_key=Secret("too short to be a key"))


def test_a_flood_gets_429_and_hinders_nobody_else(gateway_server):
    site = Site(gateway_server, home_requests_per_s=0.001).enrol()
    flooder = site.client("device")  # Its token has used up its allowance of one.
    for client, expected in ((flooder, [429, 429]), (site.stranger, [401, 429]), (site.operator, [200, 200])):
        assert [client.get(f"{HOME}/signal").status_code for _ in range(2)] == expected
    assert 0 < int(flooder.get(f"{HOME}/signal").headers["retry-after"]) <= 1000
    site.client("device", "2")


def test_a_client_has_only_so_many_streams(site):
    device = site.enrol().client("device")
    with ExitStack() as streams:
        lines = [
            streams.enter_context(device.stream("GET", f"{HOME}/signal/stream")).iter_lines()
            for _ in range(MOST_STREAMS_OF_A_HOME)
        ]
        assert {next(each) for each in lines} == {"event: signal"}
        assert device.get(f"{HOME}/signal/stream").status_code == 429


def test_a_stream_ends_with_its_token(site, monkeypatch):
    device = site.enrol().client("device")
    with device.stream("GET", f"{HOME}/signal/stream") as reply:
        lines = reply.iter_lines()
        assert next_signal(lines)["home_id"] == "1"
        an_hour_on = SimpleNamespace(time=lambda: time.time() + 3600, monotonic=time.monotonic)
        monkeypatch.setattr("gridloop.gateway.access.time", an_hour_on)
        site.clear()  # A new price, which a stream with a valid token would carry.
        assert list(islice(lines, 2)) == [""]


def test_the_metrics_on_the_public_port_are_for_operators_alone(site):
    callers = (site.stranger, site.enrol().client("household"), site.client("collector", None), site.operator)
    replies = [caller.get("/metrics") for caller in callers]
    assert [reply.status_code for reply in replies] == [401, 403, 403, 200]
    assert "gridloop_gateway_requests_total" in replies[-1].text
