"""The limits on connections and streams."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from urllib.parse import urlsplit

import httpx
import pytest

from gridloop.contracts.errors import InputError
from gridloop.gateway.capacity import BEYOND_LIMIT, Capacity, capacity_within
from gridloop.gateway.settings import GatewaySettings
from gridloop.runtime.live.settings import Sources
from gridloop.signals.home import FeederSignals
from tests.gateway.site import HOME, OAK, Site, next_signal, ok, refusal, serving
from tests.system.brokers import wait_until

STREAM = f"{HOME}/signal/stream"


def connect(server):
    return socket.create_connection(("127.0.0.1", urlsplit(server.url).port), timeout=60)


def gauge(gateway, name):
    return gateway.metrics.registry.get_sample_value(f"gridloop_gateway_{name}")


@pytest.mark.parametrize(
    ("open_files", "expected"),
    [(524_288, Capacity(30_000, 25_000)), (20_360, Capacity(20_200, 20_000)), (1024, Capacity(864, 664))],
)
def test_streams_leave_connections_free_and_connections_leave_files_free(open_files, expected):
    assert capacity_within(open_files, GatewaySettings()) == expected


@pytest.mark.parametrize(("hard", "expected"), [(4096, "2160 2000"), (1500, "1500 1340")])
def test_a_gateway_takes_the_files_that_it_needs_as_far_as_the_hard_limit_goes(hard, expected):
    program = f"""
import resource
from gridloop.gateway.capacity import GatewaySettings, claim_capacity
resource.setrlimit(resource.RLIMIT_NOFILE, (1024, {hard}))
capacity = claim_capacity(GatewaySettings(most_connections=2000))
print(resource.getrlimit(resource.RLIMIT_NOFILE)[0], capacity.connections)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == expected


def test_a_stream_beyond_the_limit_gets_503_while_orders_work_and_fits_once_another_closes(gateway_server):
    site = Site(gateway_server, most_streams=2).enrol()
    device = site.client("device")
    with device.stream("GET", STREAM) as first:
        lines = first.iter_lines()
        assert next_signal(lines)["status"] == "none"
        with device.stream("GET", STREAM):
            refused = device.get(STREAM)
            assert refusal(refused) == (503, "this gateway has its 2 streams open")
            assert 5 <= int(refused.headers["retry-after"]) <= 30
            ok(site.stranger.get("/healthz"))
            ok(site.operator.put(f"{OAK}/mode", json={"mode": "released"}))
            assert next_signal(lines)["status"] == "released"
        wait_until(lambda: gauge(site.gateway, "streams") == 1)
        with device.stream("GET", STREAM) as third:
            assert next_signal(third.iter_lines())["status"] == "released"
    wait_until(lambda: gauge(site.gateway, "streams") == 0)


def test_a_home_whose_signal_cannot_be_made_does_not_silence_the_others(site, monkeypatch):
    site.enrol()
    usual = FeederSignals.of
    with ExitStack() as streams:
        faulty, sound = (
            streams.enter_context(
                site.operator.stream("GET", f"{OAK}/homes/{name}/signal/stream")
            ).iter_lines()
            for name in "12"
        )
        assert [next_signal(lines)["home_id"] for lines in (faulty, sound)] == ["1", "2"]
        monkeypatch.setattr(FeederSignals, "of", lambda self, name: usual(self, {"2": "2"}[name]))
        for mode in ("shadow", "released"):
            ok(site.operator.put(f"{OAK}/mode", json={"mode": mode}))
            assert next_signal(sound)["status"] == mode
        assert list(faulty) == [""]


def test_a_quiet_stream_carries_a_heartbeat(site, monkeypatch):
    monkeypatch.setattr("gridloop.gateway.streams.HEARTBEAT_S", 0.05)
    with site.enrol().operator.stream("GET", STREAM) as reply:
        lines = reply.iter_lines()
        next_signal(lines)
        assert [next(lines) for _ in range(4)] == ["", ": alive", "", ": alive"]


def test_beyond_the_limit_on_connections_only_health_is_answered():
    with serving(most_connections=3) as server, httpx.Client(base_url=server.url, trust_env=False) as client:
        gateway = server.app.state.gateway
        with ExitStack() as held:
            # More than may be open at all. Those beyond the limit say nothing, and are cut off.
            for _ in range(3 + BEYOND_LIMIT + 5):
                held.enter_context(connect(server))
            assert client.get("/healthz", timeout=60).json() == {"ok": True}
            refused = client.get("/v1/me")
            assert refusal(refused) == (503, "this gateway has its 3 connections open")
            assert refused.headers["connection"] == "close"
            assert 5 <= int(refused.headers["retry-after"]) <= 30
            assert gauge(gateway, "connections") == gauge(gateway, "most_connections") == 3
        wait_until(lambda: gauge(gateway, "connections") == 0)
        assert client.get("/v1/me").status_code == 401


def test_an_idle_connection_is_closed_whether_or_not_it_has_sent_a_request():
    with serving(idle_timeout_s=1) as server, connect(server) as silent, connect(server) as used:
        used.sendall(b"GET /healthz HTTP/1.1\r\nHost: gateway\r\n\r\n")
        assert used.makefile("rb").read().endswith(b'{"ok":true}')
        assert silent.recv(1) == b""


@pytest.mark.parametrize("wrong", ["ingress.example.com", "10.0.0.1/8", "*"])
def test_a_trusted_proxy_must_be_an_address_or_a_network(wrong):
    def load(text):
        return Sources(environment={"GRIDLOOP_GATEWAY_TRUSTED_PROXIES": text}).load(
            GatewaySettings, "gateway"
        )

    assert load("10.42.0.0/16, ::1").trusted_proxies == ("10.42.0.0/16", "::1")
    with pytest.raises(InputError, match="trusted_proxies takes addresses and networks"):
        load(f"::1,{wrong}")
