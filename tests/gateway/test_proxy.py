"""The gateway behind nginx, with the shipped settings. Each party has its own loopback address."""

import re
import ssl
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx
import pytest

from gridloop.gateway.routes.clients import OPENADR_3_1
from gridloop.gateway.settings import GatewaySettings
from tests.gateway.site import HOME, OAK, Site, next_signal, ok, refusal, serving
from tests.system.brokers import ROOT, free_port, wait_until
from tests.system.servers import Daemon
from tests.tools import tool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8 to be loopback")

SHIPPED = (ROOT / "deploy/nginx/gridloop.conf").read_text()
TRUSTED, UNTRUSTED = "127.0.7.1", "127.0.8.1"


@pytest.fixture(scope="module")
def server():
    with serving(trusted_proxies=("127.0.7.0/24",)) as server:
        yield server


@contextmanager
def nginx(folder, server, address):
    """Gives a function that makes the client of a device, which has the address given."""
    port, certificate = free_port(), folder / "tls.crt"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=gateway"
    files = "-keyout", folder / "tls.key", "-out", certificate
    tool("openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1", *files)
    site = SHIPPED.replace("127.0.0.1:8000", urlsplit(server.url).netloc).replace(
        "/etc/gridloop", str(folder)
    )
    site = site.replace("listen 443", f"listen 127.0.0.1:{port}")
    paths = [f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")]
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}\n"
        f"http {{ access_log off; proxy_bind {address}; {' '.join(paths)}\n{site} }}"
    )
    tls = ssl.create_default_context(cafile=certificate)

    def device(address, **options):
        transport = httpx.HTTPTransport(verify=tls, local_address=address)
        url = f"https://127.0.0.1:{port}"
        return httpx.Client(base_url=url, transport=transport, trust_env=False, timeout=60, **options)

    with Daemon("nginx", ["-e", "stderr", "-c", folder / "nginx.conf"], port, folder / "nginx.log"):
        yield device


def statuses(client, times, **options):
    return [client.get("/v1/me", **options).status_code for _ in range(times)]


def test_behind_a_trusted_proxy_each_device_has_its_own_address_and_cannot_name_another(server, tmp_path):
    Site(server, home_requests_per_s=0.001)  # An address may fail once.
    with nginx(tmp_path, server, TRUSTED) as device:
        assert statuses(device("127.0.9.1"), 2) == [401, 429]
        assert statuses(device("127.0.9.1"), 1, headers={"X-Forwarded-For": "127.0.9.3"}) == [429]
        assert statuses(device("127.0.9.2"), 1) == [401]
        client = device("127.0.9.2")
        token_url = ok(client.get(f"{OPENADR_3_1}/auth/server"))["tokenURL"]
        assert token_url == f"{client.base_url}{OPENADR_3_1}/auth/token"


def test_behind_another_proxy_devices_share_an_address_and_still_renew_their_tokens(server, tmp_path):
    site = Site(server, home_requests_per_s=0.001).enrol()  # An address may fail once.
    made = ok(
        site.operator.put("/v1/clients/hall", json={"role": "device", "feeder_id": "oak", "home_id": "1"})
    )
    expired = site.gateway.access.token(site.gateway.state.credentials["hall"], -1)
    with nginx(tmp_path, server, UNTRUSTED) as device:
        assert statuses(device("127.0.9.1"), 1) + statuses(device("127.0.9.2"), 1) == [401, 429]
        client = device("127.0.9.2", headers={"Authorization": f"Bearer {expired}"})
        assert {refusal(client.get("/v1/me")) for _ in range(20)} == {(401, "the token has expired")}
        grant = {
            "grant_type": "client_credentials",
            "client_id": "hall",
            "client_secret": made["client_secret"],
        }
        assert "access_token" in ok(client.post("/v1/token", data=grant))


def test_a_stream_passes_the_proxy_event_by_event_and_frees_its_place_when_the_device_goes(server, tmp_path):
    site = Site(server, most_streams=1).enrol()
    with nginx(tmp_path, server, TRUSTED) as device:
        client = device("127.0.9.1", headers=site.client("device").headers)
        with client.stream("GET", f"{HOME}/signal/stream") as reply:
            lines = reply.iter_lines()
            assert next_signal(lines)["status"] == "none"
            ok(site.operator.put(f"{OAK}/mode", json={"mode": "released"}))
            assert next_signal(lines)["status"] == "released"
            assert client.get(f"{HOME}/signal/stream").status_code == 503
        wait_until(lambda: site.gateway.metrics.registry.get_sample_value("gridloop_gateway_streams") == 0)


def test_the_gateway_keeps_an_idle_connection_for_longer_than_the_proxy():
    (proxy_s,) = re.findall(r"keepalive_timeout (\d+)s;", SHIPPED)
    assert GatewaySettings().idle_timeout_s > int(proxy_s)
