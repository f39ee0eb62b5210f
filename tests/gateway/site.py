"""A gateway on the embedded host, served on loopback, with a clock that the test moves."""

import asyncio
import json
import threading
from contextlib import contextmanager
from itertools import islice

import httpx

from gridloop.contracts.credentials import ALL_FEEDERS, Credential, hash_secret, new_secret
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.demo.served import EmbeddedSystem
from gridloop.gateway.app import make_app
from gridloop.gateway.server import listen, serve
from gridloop.gateway.settings import GatewaySettings

START = 1_912_532_400
"""14:00 on 9 August 2030 in Texas."""
SERVICES = ("forecast", "bidding", "market", "hedge", "dapp", "priority", "settlement")
OAK = "/v1/feeders/oak"
HOME = f"{OAK}/homes/1"
RUN_TIME = {
    "indoor_c": 24,
    "heating_s": 0,
    "cooling_s": 0,
    "heating_setpoint_c": 20,
    "cooling_setpoint_c": 23,
}
WARM = {"indoor_c": 26.0, "power_kw": 0, "mode": 0, "unchanged_s": 900}


def signed_in(url, client_id, secret):
    client = httpx.Client(base_url=url, trust_env=False, timeout=120, verify=False)
    grant = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
    token = client.post("/v1/token", data=grant).raise_for_status().json()["access_token"]
    client.headers["Authorization"] = f"Bearer {token}"
    client.id, client.secret = client_id, secret
    return client


def ok(reply):
    assert reply.status_code == 200, reply.text
    return reply.json()


def refusal(reply):
    return reply.status_code, reply.json()["detail"]


def next_signal(lines):

    return json.loads(next(line for line in islice(lines, 20) if line.startswith("data: "))[6:])


class Server:
    """Building the application takes a while, so tests share it and each gives it a gateway of its own."""

    def __init__(self, **settings):
        self.loop = asyncio.new_event_loop()
        self.app = make_app(EmbeddedSystem([], START, GatewaySettings(**settings)).gateway)
        self.listener = listen("127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(240)

    def call(self, function, *arguments):
        async def work():
            return function(*arguments)

        return self.run(work())


@contextmanager
def serving(**settings):
    """The settings that count here are those of connections and proxies."""
    server = Server(**settings)
    task = server.loop.create_task(serve(server.app, server.listener))
    thread = threading.Thread(target=server.loop.run_until_complete, args=(asyncio.wait([task]),))
    thread.start()
    try:
        yield server
    finally:
        server.loop.call_soon_threadsafe(task.cancel)
        thread.join()
        server.loop.close()


class Site:
    def __init__(self, server, **settings):
        self.server, self.url, self.price_usd_mwh = server, server.url, 40.0
        rates = {"home_requests_per_s": 1e6, "fleet_requests_per_s": 1e6}
        self.system = EmbeddedSystem(SERVICES, START - 300, GatewaySettings(**rates | settings))
        self.gateway = server.app.state.gateway = self.system.gateway
        self.stranger = httpx.Client(base_url=self.url, trust_env=False, timeout=120, verify=False)
        self.run_until(START - 300)
        secret = new_secret()
        header = self.gateway.header(ALL_FEEDERS)
        self.publish(Credential(**header, client_id="ops", role="operator", secret_hash=hash_secret(secret)))
        self.operator = signed_in(self.url, "ops", secret)

    @property
    def now(self):
        return self.gateway.state.time.now()

    def publish(self, *messages):
        self.server.call(self.system.publish, messages)

    def run_until(self, moment):
        """Prices and weather come with each tick."""
        while (at := self.system.schedule.next_at) <= moment:
            if at % 300 == 0:
                stamp = {"writer": "feeds", "known_at": at}
                when = {"interval_start": at, "step_s": 300, "price_usd_mwh": (self.price_usd_mwh,)}
                self.publish(
                    WholesalePrices(**stamp, point="HB_SOUTH", market="dispatch", **when),
                    Weather(**stamp, place="default", time=at, temperature_c=36.0),
                )
            self.server.run(self.system.step())
        self.server.call(self.system.show_totals)

    def clear(self):
        """Run until the next auction has cleared."""
        self.run_until(self.now + ((105 - self.now) % 300 or 300))

    def enrol(self, homes=("1", "2"), feeder=None, **home):
        record = {"writers": ["gateway", *SERVICES], "tariff": {"post_every_s": 300, "open_days": 1}}
        ok(self.operator.put(OAK, json=record | (feeder or {})))
        rows = [{"home_id": name, "program": "market", **home} for name in homes]
        assert ok(self.operator.post(f"{OAK}/homes", json=rows))["refused"] == []
        self.run_until(START)
        return self

    def client(self, role, home_id="1", feeder_id="oak", **options):
        name = f"{role}-{len(self.gateway.state.credentials)}"
        body = {"role": role, "feeder_id": feeder_id, "home_id": home_id, **options}
        return signed_in(
            self.url, name, ok(self.operator.put(f"/v1/clients/{name}", json=body))["client_secret"]
        )

    def stored(self, kind, feeder_id="oak"):
        async def read():
            return [m async for m in self.gateway.bus.scan(feeder_id, [kind.topic]) if isinstance(m, kind)]

        return self.server.run(read())
