import json
import socket
import subprocess
import sys

import pytest

from tests.gateway.site import ok, signed_in
from tests.system.brokers import ROOT, Process, wait_until


def test_the_demo_prints_links_that_sign_in_and_serves_the_example_thermostat(tmp_path):
    arguments = [
        "serve",
        "--demo",
        "--port",
        0,
        "--homes",
        10,
        "--programs",
        "market",
        "--speed",
        150,
        "--json",
    ]
    environment = {"PYTHONPATH": str(ROOT / "services"), "OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONPYCACHEPREFIX"] = str(ROOT / ".pytest_cache" / "bytecode")
    demo = Process(("-m", "gridloop"), arguments, environment, tmp_path / "log")
    try:
        wait_until(lambda: demo.output().endswith("\n}\n") or not demo.running, "the demo", every_s=0.3)
        opening = json.loads(demo.output()[demo.output().index("{") :])
        url, clients = opening["url"], (opening["operator"], opening["households"]["market"])
        operator, household = (signed_in(url, each["client_id"], each["client_secret"]) for each in clients)
        assert clients[1]["link"] == f"{url}/household#client={household.id}&secret={household.secret}"
        home = f"/v1/feeders/market-1/homes/{ok(household.get('/v1/me'))['home_id']}"
        assert ok(household.get(f"{home}/signal"))["status"] == "active"
        assert ok(household.get(f"{home}/bills"))["total"]["energy_kwh"] > 0
        assert len(ok(household.get(f"{home}/history"))["day_ahead_usd_mwh"]) >= 48
        assert ok(operator.get("/v1/feeders/market-1/overview"))["history"]["lowest_voltage_pu"]
        figures = operator.get("/metrics").text
        assert "gridloop_network_lowest_voltage_pu" in figures
        assert "home-0" not in figures

        device = [opening["device"][name] for name in ("client_id", "client_secret")]
        command = [sys.executable, ROOT / "examples" / "thermostat.py", url, *device]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env={}) as example:
            try:
                assert any("At your comfort setting" in line for line in example.stdout)
            finally:
                example.kill()
        assert demo.stop() == 0
    finally:
        demo.kill()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["serve"], "gridloop run gateway"),
        (["serve", "--demo", "--speed", "0"], "--speed"),
        (["serve", "--demo", "--programs", "markte"], "'markte' is not one of"),
        (["clients", "add", "a/b", "--role", "operator"], "letters, digits"),
        (["clients", "add", "a", "--role", "admin"], "is not one of"),
        (["clients", "add", "a", "--role", "device"], "needs a feeder and a home"),
        (["clients", "mqtt-passwords", "passwords"], "GRIDLOOP_GATEWAY_MQTT_PASSWORD"),
    ],
)
def test_bad_options_are_named(cli, arguments, words):
    outcome = cli(*arguments)
    assert (outcome.code, words in outcome.err) == (2, True), outcome.err


def test_a_port_that_is_taken_is_named_before_any_work(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("serve", "--demo", "--port", port := taken.getsockname()[1])
    assert (outcome.code, outcome.err) == (
        2,
        f"error: cannot listen on 127.0.0.1:{port}: Address already in use\n",
    )
