"""How many batched readings one gateway takes, and how soon a new price reaches connected devices.

python -m benchmarks.gateway [--devices 1000] [--seconds 10]
python -m benchmarks.gateway --devices 20000 --seconds 0

The gateway and the broker are real processes, as in the system tests. This process is the collector and all
the devices, so on a small machine it competes with them. The gateway starts with a container's 1,024 open
files. The hard limit is left as it is, and there are only as many devices as that has room for.
"""

import argparse
import asyncio
import json
import os
import re
import resource
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.measuring import verdict
from gridloop.contracts.clock import Tick
from gridloop.contracts.credentials import ALL_FEEDERS, Credential, hash_secret, new_secret
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.gateway.capacity import capacity_within
from gridloop.gateway.settings import GatewaySettings
from gridloop.runtime.kafka.publisher import Publisher
from tests.system.brokers import System, any_server

TARGET_READINGS_PER_S = 50_000
TARGET_DELAY_S = {1000: 1.0, 20_000: 5.0}
"""By the number of streams."""
CONTAINERS_OPEN_FILES = 1024
BATCH, SENDERS, PRICES = 2000, 4, 5
START = 1_912_532_400
STAMP: Any = {"writer": "benchmark", "known_at": START, "feeder_id": "oak"}
FEEDER = "/v1/feeders/oak"

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


def enrol(system: System, homes: list[str], devices: int, secret: str) -> None:
    client: Any = STAMP | {"feeder_id": ALL_FEEDERS, "secret_hash": hash_secret(secret), "on_feeder": "oak"}
    system.publish(
        [
            Tick(writer="clock", known_at=START, interval_start=START),
            Feeder(**STAMP, writers=("gateway", "market")),
            *(Home(**STAMP, home_id=name, account=name, program="market") for name in homes),
            Credential(**client, client_id="collector", role="collector"),
            *(Credential(**client, client_id=name, role="device", home_id=name) for name in homes[:devices]),
        ]
    )


async def bearer(http: httpx.AsyncClient, client_id: str, secret: str) -> str:
    grant = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
    return f"Bearer {(await http.post('/v1/token', data=grant)).raise_for_status().json()['access_token']}"


async def send_readings(
    http: httpx.AsyncClient, homes: list[str], secret: str, seconds: float
) -> tuple[int, float]:
    """How many rows the broker confirmed, and in what time."""
    chance = np.random.default_rng(0)
    columns = {
        "indoor_c": chance.uniform(20, 28, BATCH).round(2).tolist(),
        "power_kw": chance.uniform(0, 4, BATCH).round(2).tolist(),
        "mode": chance.integers(-1, 1, BATCH).tolist(),
    }
    body = json.dumps({"home_ids": homes[:BATCH], **columns}).encode()
    headers, began = {"Authorization": await bearer(http, "collector", secret)}, time.perf_counter()

    async def sender() -> int:
        accepted = 0
        while time.perf_counter() < began + seconds:
            reply = await http.post(f"{FEEDER}/readings/hvac", content=body, headers=headers)
            accepted += reply.raise_for_status().json()["accepted"]
        return accepted

    return sum(await asyncio.gather(*(sender() for _ in range(SENDERS)))), time.perf_counter() - began


async def open_stream(url: httpx.URL, home: str, secret: str) -> tuple[int, Connection]:
    """Sign in and ask for the stream on one connection, as a device would. Also gives the stream's status."""
    reader, writer = await asyncio.open_connection(url.host, url.port)
    form = f"grant_type=client_credentials&client_id={home}&client_secret={secret}"
    writer.write(f"POST /v1/token HTTP/1.1\r\nHost: h\r\nContent-Length: {len(form)}\r\n\r\n{form}".encode())
    (token,) = re.findall(r'"access_token":"([^"]+)"', (await reader.readuntil(b"}")).decode())
    path = f"{FEEDER}/homes/{home}/signal/stream"
    writer.write(f"GET {path} HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer {token}\r\n\r\n".encode())
    return int((await reader.readline()).split()[1]), (reader, writer)


async def open_streams(url: httpx.URL, homes: list[str], secret: str) -> list[Connection]:
    streams = []
    for at in range(0, len(homes), 100):
        opened = await asyncio.gather(*(open_stream(url, home, secret) for home in homes[at : at + 100]))
        assert {status for status, _ in opened} == {200}
        streams += [connection for _, connection in opened]
    return streams


async def ask_for_health(http: httpx.AsyncClient, waits_s: list[float]) -> None:
    """Until it is cancelled, each time on a new connection."""
    while True:
        began = time.perf_counter()
        (await http.get("/healthz", headers={"Connection": "close"})).raise_for_status()
        waits_s.append(time.perf_counter() - began)
        await asyncio.sleep(0.2)


async def spread_prices(
    system: System, homes: list[str], streams: list[Connection]
) -> tuple[list[float], float]:
    """For each price, the seconds from before its writing to the broker until the last device has it.

    Also the gateway's CPU seconds for one price.
    """
    delays_s, cpu_s, pid = [], 0.0, system.processes[0].popen.pid
    async with Publisher(system.broker()) as publisher:
        for number in range(1, PRICES + 1):
            start, price = START + 300 * number, 100.0 + number
            stamp = STAMP | {"known_at": start, "interval_start": start}
            await publisher.publish([Tick(writer="clock", known_at=start, interval_start=start)])
            await asyncio.sleep(2)
            powers: Any = dict.fromkeys(("unresponsive_kw", "margin_kw", "awarded_kw", "excess_kw"), 0.0)
            prices: Any = {"price_usd_mwh": price, "supply_price_usd_mwh": price, "wholesale_age_s": 0}
            before_s, began = used(pid)[0], time.perf_counter()
            await publisher.publish(
                [
                    *(
                        Awards(**stamp, home_ids=tuple(part), power_kw=np.full(len(part), 4.0 * (number % 2)))
                        for part in (homes[at : at + BATCH] for at in range(0, len(homes), BATCH))
                    ),
                    LocalPrice(
                        **stamp, **powers, **prices, decided_at=start, limit_kw=None, constrained=False
                    ),
                ]
            )
            async with asyncio.timeout(120):
                for reader, _ in streams:
                    await reader.readuntil(f'"price_usd_mwh":{price}'.encode())
            delays_s.append(time.perf_counter() - began)
            cpu_s += used(pid)[0] - before_s
    return delays_s, cpu_s / PRICES


def used(pid: int) -> tuple[float, float]:
    """A process's CPU seconds and peak memory in MB."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    peak_kb = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak_kb) / 1024


async def measure_readings(
    http: httpx.AsyncClient, pid: int, homes: list[str], secret: str, seconds: float
) -> None:
    before_s = used(pid)[0]
    rows, wall_s = await send_readings(http, homes, secret, seconds)
    rate = rows / wall_s
    print(
        f"{rows:,} readings in batches of {BATCH:,}: {wall_s:.1f} s wall, "
        f"{used(pid)[0] - before_s:.1f} s of the gateway's CPU; {rate:,.0f} a second "
        f"(target {TARGET_READINGS_PER_S:,}: {verdict(rate >= TARGET_READINGS_PER_S)})"
    )


async def measure_streams(
    system: System, http: httpx.AsyncClient, pid: int, homes: list[str], secret: str
) -> None:
    before_s, before_mb = used(pid)
    streams = await open_streams(http.base_url, homes, secret)
    print(f"{len(streams):,} devices connected for {used(pid)[0] - before_s:.1f} s of the gateway's CPU")
    status, (_, refused) = await open_stream(http.base_url, homes[0], secret)
    print(f"One stream more, beyond the limit, got {status} (target 503: {verdict(status == 503)})")
    health_s: list[float] = []
    asking = asyncio.create_task(ask_for_health(http, health_s))
    delays_s, cpu_s = await spread_prices(system, homes, streams)
    assert asking.cancel(), asking.result()
    target_s = next((s for most, s in TARGET_DELAY_S.items() if len(streams) <= most), None)
    print(
        f"A new price reached all streams in {statistics.median(delays_s):.2f} s, "
        f"and in {max(delays_s):.2f} s at worst of {PRICES}, for {cpu_s:.2f} s of the gateway's CPU"
        + (f" (target {target_s:g} s: {verdict(max(delays_s) <= target_s)})" if target_s else "")
    )
    print(f"Meanwhile /healthz answered {len(health_s)} times, in {max(health_s):.2f} s at worst")
    print(f"The gateway's peak memory: {used(pid)[1]:.0f} MB, and {before_mb:.0f} MB before the streams")
    for writer in (refused, *(writer for _, writer in streams)):
        writer.close()


async def measure(system: System, gateway: Any, homes: list[str], secret: str, options: Any) -> None:
    url, pid = f"http://127.0.0.1:{gateway.wait_for_log('listening')['port']}", gateway.popen.pid
    async with httpx.AsyncClient(base_url=url, timeout=120, trust_env=False) as http:
        await http.get("/readyz")
        if options.seconds:
            await measure_readings(http, pid, homes, secret, options.seconds)
        await measure_streams(system, http, pid, homes[: options.devices], secret)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=10, help="of sending readings")
    options = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    room = capacity_within(
        hard, GatewaySettings(most_streams=options.devices, most_connections=1_000_000)
    ).streams
    if room < options.devices:
        print(f"A hard limit of {hard:,} open files has room for only {room:,} streams")
        options.devices = room
    homes, secret = [f"home-{number:06d}" for number in range(max(BATCH, options.devices))], new_secret()
    with tempfile.TemporaryDirectory() as folder, any_server(folder) as server:
        print(f"Broker: {server.name}")
        system = System(server, folder).create_topics(partitions=1)
        try:
            enrol(system, homes, options.devices, secret)
            resource.setrlimit(resource.RLIMIT_NOFILE, (CONTAINERS_OPEN_FILES, hard))
            gateway = system.run(
                "gateway",
                gateway_port=0,
                gateway_most_streams=options.devices,
                gateway_most_connections=max(options.devices + 200, GatewaySettings().most_connections),
                # The flood limit is lifted, or it would be what is measured.
                gateway_fleet_requests_per_s=1e6,
            )
            # For the devices, in this process only.
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
            asyncio.run(measure(system, gateway, homes, secret, options))
        finally:
            system.close(show_logs=False)


if __name__ == "__main__":
    main()
