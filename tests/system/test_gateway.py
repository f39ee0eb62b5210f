"""The gateway with real processes. The test plays the clock, so that a slow machine misses no deadline."""

import json
import subprocess
import sys
import time

import pytest

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark
from gridloop.contracts.ledger import Postings
from gridloop.contracts.market import Awards
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.runtime.live.clock import ClockSettings, Schedule
from gridloop.runtime.views.homes import home_key, slot_view
from tests.gateway.site import OAK, START, WARM, next_signal, ok, signed_in
from tests.system.brokers import PATIENCE_S, ROOT, wait_until
from tests.system.servers import mosquitto, mqtt_client, redis_server

KEY = "a key that two gateways of this test share"
MQTT_PASSWORD = "the gateway's own"


def start_gateway(system, *others, **settings):
    settings = {"gateway_port": 0, "gateway_token_key": KEY, "gateway_home_requests_per_s": 100} | settings
    process = system.run("gateway", *others, **settings)
    process.url = f"http://127.0.0.1:{process.wait_for_log('listening')['port']}"
    return process


def first_operator(cli, system):
    return cli("clients", "add", "ops", "--role", "operator", "--json", *system.options).json["client_secret"]


def new_client(operator, name, home_id, role="device", **options):
    body = {"role": role, "feeder_id": "oak", "home_id": home_id, **options}
    return ok(operator.put(f"/v1/clients/{name}", json=body))["client_secret"]


class Clock:
    def __init__(self, system):
        self._system, self._schedule = system, Schedule(ClockSettings().deadlines_s, START - 300)

    def run_until(self, moment):
        """A deadline is given only once the service before it has spoken, as with a clock at real speed."""
        waits = {30: topics.FORECASTS, 80: topics.BIDS, 105: topics.PRICES, 200: topics.LEDGER}
        while (at := self._schedule.next_at) <= moment:
            start, stamp = at // 300 * 300, {"writer": "feeds", "known_at": at}
            news = [
                WholesalePrices(
                    **stamp,
                    point="HB_SOUTH",
                    market="dispatch",
                    interval_start=at,
                    step_s=300,
                    price_usd_mwh=(40.0,),
                ),
                Weather(**stamp, place="default", time=at, temperature_c=36.0),
            ]
            self._system.publish(news * (at == start) + list(self._schedule.due(at)))
            if topic := waits.get(at - start):
                wait_until(
                    lambda topic=topic, start=start: self._marked(topic, start), f"a mark on {topic.name}"
                )

    def _marked(self, topic, start):
        return any(
            isinstance(m := r.message(), Mark) and m.interval_start == start
            for r in self._system.records(topic)
        )


def heard(client, topic, condition=lambda _: True):
    while True:
        on, payload = client.heard.get(timeout=PATIENCE_S)
        assert on.split("/")[-2] == client.username, "it heard another home"
        if on.endswith(topic) and condition(content := json.loads(payload or "null")):
            return content


def has_a_slot(store, home_id):
    """Its rows stand in the views under that number, and are erased before it is taken back."""
    view = slot_view("homes", "oak", key := home_key("oak", home_id))
    return any(store.client.hexists(name, key) for name in store.client.keys(f"*{view}"))


def test_readings_over_http_and_mqtt_come_back_as_awards_on_both_and_show_in_the_ledger(
    system, cli, tmp_path, monkeypatch
):
    system.create_topics(partitions=1)
    clock, passwords = Clock(system), tmp_path / "passwords"
    secret = first_operator(cli, system)
    monkeypatch.setenv("GRIDLOOP_GATEWAY_MQTT_PASSWORD", MQTT_PASSWORD)
    assert cli("clients", "mqtt-passwords", passwords, "--json", *system.options).json["devices"] == 0
    with redis_server(tmp_path) as store, mosquitto(tmp_path, passwords) as broker:
        services = system.run("forecast", "bidding", "market", "settlement")
        mqtt = {
            "gateway_mqtt_host": "127.0.0.1",
            "gateway_mqtt_port": broker.port,
            "gateway_mqtt_password": MQTT_PASSWORD,
        }
        clock.run_until(START - 300)
        stores = {"gateway_redis_url": store.url, "monitor_redis_url": store.url}
        gateway = start_gateway(system, "monitor", **stores, **mqtt)
        operator = signed_in(gateway.url, "ops", secret)
        services.wait_ready()
        clock.run_until(START - 1)
        ok(operator.put(OAK, json={"tariff": {"post_every_s": 300}}))
        homes = ("by http", "by mqtt #+", "example")
        ok(operator.post(f"{OAK}/homes", json=[{"home_id": name, "program": "market"} for name in homes]))
        secrets = {
            n: new_client(operator, n, home, mqtt=True, meter=True)
            for n, home in zip("hme", homes, strict=True)
        }
        paths = {"h": f"{OAK}/homes/by%20http", "m": f"{OAK}/homes/by%20mqtt%20%23%2B"}
        assert cli("clients", "mqtt-passwords", passwords, "--json", *system.options).json["devices"] == 3
        broker.reload()
        wait_until(lambda: "Reloading" in (tmp_path / "mosquitto.log").read_text(), "Mosquitto to reload")
        gateway.wait_for_log("connected to the MQTT broker")
        with pytest.raises(PermissionError), mqtt_client(broker.port, "m", secrets["h"]):
            pass

        clock.run_until(START)
        devices = {name: signed_in(gateway.url, name, secrets[name]) for name in paths}
        wait_until(lambda: ok(devices["h"].get(f"{paths['h']}/signal"))["issued_at"] == START, "the tick")
        command = [sys.executable, ROOT / "examples" / "thermostat.py", gateway.url, "e", secrets["e"]]
        with (
            mqtt_client(broker.port, "h", secrets["h"], "#") as listener,
            mqtt_client(broker.port, "m", secrets["m"], "#") as speaker,
            devices["m"].stream("GET", f"{paths['m']}/signal/stream") as stream,
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env={}) as example,
        ):
            try:
                assert heard(speaker, "config")["components"]["price"]["unique_id"] == "gridloop-m-price"
                ok(devices["h"].post(f"{paths['h']}/readings/hvac", json=WARM))
                ok(devices["h"].post(f"{paths['h']}/readings/meter", json={"energy_kwh": 1}))
                speaker.publish("gridloop/h/readings/meter", '{"energy_kwh": 50}', 1)  # Not its own topic.
                for path, reading, status in (
                    ("hvac", WARM | {"indoor_c": 79}, 400),
                    ("toaster", {}, 404),
                    ("hvac", WARM, 200),
                    ("meter", {"energy_kwh": 2}, 200),
                ):
                    speaker.publish(f"gridloop/m/readings/{path}", json.dumps(reading), 1)
                    assert heard(speaker, "receipt")["status"] == status
                assert "Nothing is asked" in example.stdout.readline()

                clock.run_until(START + 200)
                award = {"hvac": {"action": "run", "power_kw": 4, "mode": "cool"}}
                for client in (listener, speaker):
                    assert heard(client, "signal", lambda signal: signal["devices"])["devices"] == award
                lines = stream.iter_lines()
                assert [next_signal(lines)["devices"] for _ in range(2)] == [{}, award]
                assert ok(devices["h"].get(f"{paths['h']}/signal"))["devices"] == award
                assert "4.0 cents" in example.stdout.readline()
            finally:
                example.kill()
            assert "example" in system.messages(Awards)[0].home_ids

            # 1, 2 and 0.05 kWh at the flat rate of 60 USD/MWh, for no price had reached them yet.
            owed = [
                int(amount)
                for postings in system.messages(Postings)
                for amount in postings.amounts("customer")
            ]
            assert sorted(filter(None, owed)) == [3000, 60_000, 120_000]
            gateway.wait_ready()
            wait_until(
                lambda: ok(operator.get(f"{paths['m']}/bills"))["total"]["amount_usd"] == 0.12, "the bill"
            )
            wait_until(
                lambda: 'gridloop_local_awarded_kw{feeder="oak"} 12' in gateway.get("/metrics")[1], "figures"
            )
            assert ok(operator.get(f"{paths['m']}/export"))["records"]["meter-readings"][0]["energy_kwh"] == 2

            assert has_a_slot(store, "by mqtt #+")
            assert "by mqtt" in operator.get(f"{OAK}/changes").text
            ok(operator.delete(paths["m"]))
            for path in (f"{OAK}/changes", "/v1/changes"):
                assert "by mqtt" not in repr(ok(operator.get(path)))
            assert heard(speaker, "signal", lambda signal: signal is None) is None
        wait_until(lambda: not has_a_slot(store, "by mqtt #+"), "the home to leave Redis")
        assert not store.client.keys("*by mqtt*")
        last = {
            (r.topic, r.key): r.value
            for r in system.records(*(t for t in topics.TOPICS.values() if t.compacted))
        }
        assert not [value for value in last.values() if value and b"by mqtt" in value]
        clock.run_until(START + 500)
        assert system.messages(Rejection) == []

        broker.stop()
        broker.start()
        with mqtt_client(broker.port, "h", secrets["h"], "#") as listener:
            assert heard(listener, "signal")["home_id"] == "by http"
        assert gateway.stop() == 0


def test_gateways_share_all_through_the_topics_and_refuse_writes_while_the_broker_is_down(
    system_on_own_broker, cli
):
    system = system_on_own_broker.create_topics(partitions=2)
    secret = first_operator(cli, system)
    one = start_gateway(system, gateway_write_timeout_s=5)
    operator, home = signed_in(one.url, "ops", secret), f"{OAK}/homes/1"
    ok(operator.put(OAK, json={}))
    ok(operator.put(home, json={}))
    household = signed_in(one.url, "ann", new_client(operator, "ann", "1", "household"))
    ok(household.put(f"{home}/opt-out", json={"until": int(time.time()) + 3600}))
    assert household.get(f"{home}/bills").status_code == 503
    assert ok(operator.get("/v1/feeders"))["totals"] is None

    other = start_gateway(system)
    assert ok(household.get(f"{other.url}{home}/signal"))["status"] == "opted_out"
    assert cli("clients", "revoke", "ann", "--by", "the office", *system.options).code == 0
    for gateway in (one, other):
        wait_until(lambda url=gateway.url: household.get(f"{url}/v1/me").status_code == 401, "the revocation")
    assert [change["changed_by"] for change in ok(operator.get(f"{OAK}/changes"))][-2:] == [
        "ann",
        "the office",
    ]
    assert [c["revoked"] for c in cli("clients", "list", "--json", *system.options).json["clients"]] == [
        True,
        False,
    ]
    assert (
        "not enrolled"
        in cli("clients", "add", "x", "--role", "collector", "--feeder", "elm", *system.options).err
    )
    other.kill()

    def send(energy_kwh):
        return operator.post(f"{home}/readings/meter", json={"energy_kwh": energy_kwh}).status_code

    assert send(1) == 200
    system.server.stop()
    assert [send(2), operator.put(f"{OAK}/limit", json={"limit_kw": 5}).status_code] == [503, 503]
    assert ok(operator.get(f"{home}/signal"))["status"] == "opted_out"
    assert ok(operator.get("/v1/feeders"))["feeders"][0]["limit_kw"] is None

    def alarms():
        return [concern["kind"] for concern in ok(operator.get("/v1/summary"))["system"]]

    wait_until(lambda: "broker_down" in alarms(), "the console's alarm")
    system.server.start()
    wait_until(lambda: send(3) == 200, "writes to be taken again")
    wait_until(lambda: "broker_down" not in alarms(), "the alarm to end")
    assert {readings.energy_kwh[0] for readings in system.messages(MeterReadings)} == {1, 3}
    wait_until(
        lambda: operator.put(f"{OAK}/limit", json={"limit_kw": 5}).json().get("limit_kw") == 5, "the limit"
    )
