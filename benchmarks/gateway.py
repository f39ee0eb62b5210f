"""How many batched readings one gateway takes, and how soon a new price reaches connected devices.

python -m benchmarks.gateway [--devices 1000] [--seconds 10]

The gateway and the broker are real processes, as in the system tests. This process is the collector and all
the devices, so on a small machine it competes with them.
"""

import argparse
import asyncio
import json
import os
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
from gridloop.runtime.kafka.publisher import Publisher
from tests.system.brokers import System, any_server

TARGET_READINGS_PER_S, TARGET_DELAY_S = 50_000, 1.0
BATCH, SENDERS, PRICES = 2000, 4, 5
START = 1_912_532_400
STAMP: Any = {"writer": "benchmark", "known_at": START, "feeder_id": "oak"}
FEEDER = "/v1/feeders/oak"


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


async def spread_prices(
    system: System, http: httpx.AsyncClient, homes: list[str], secret: str
) -> tuple[list[float], float]:
    """For each price, the seconds from before its writing to the broker until the last device has it.

    Also the gateway's CPU seconds for one price.
    """
    streams = []
    for name in homes:
        request = f"GET {FEEDER}/homes/{name}/signal/stream HTTP/1.1\r\nHost: gateway\r\n"
        request += f"Authorization: {await bearer(http, name, secret)}\r\n\r\n"
        reader, writer = await asyncio.open_connection(http.base_url.host, http.base_url.port)
        writer.write(request.encode())
        await reader.readuntil(b"event: signal")
        streams.append((reader, writer))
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
    for _, writer in streams:
        writer.close()
    return delays_s, cpu_s / PRICES


def used(pid: int) -> tuple[float, float]:
    """A process's CPU seconds and peak memory in MB."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    peak_kb = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak_kb) / 1024


async def measure(system: System, gateway: Any, homes: list[str], secret: str, options: Any) -> None:
    url, pid = f"http://127.0.0.1:{gateway.wait_for_log('listening')['port']}", gateway.popen.pid
    async with httpx.AsyncClient(base_url=url, timeout=120, trust_env=False) as http:
        await http.get("/readyz")
        before_s = used(pid)[0]
        rows, wall_s = await send_readings(http, homes, secret, options.seconds)
        cpu_s = used(pid)[0] - before_s
        rate = rows / wall_s
        print(
            f"{rows:,} readings in batches of {BATCH:,}: {wall_s:.1f} s wall, "
            f"{cpu_s:.1f} s of the gateway's CPU; {rate:,.0f} a second "
            f"(target {TARGET_READINGS_PER_S:,}: {verdict(rate >= TARGET_READINGS_PER_S)})"
        )
        delays_s, cpu_s = await spread_prices(system, http, homes[: options.devices], secret)
        print(
            f"A new price reached all {options.devices:,} streams in {statistics.median(delays_s):.2f} s, "
            f"and in {max(delays_s):.2f} s at worst of {PRICES}, for {cpu_s:.2f} s of the gateway's CPU "
            f"(target {TARGET_DELAY_S:g} s: {verdict(max(delays_s) <= TARGET_DELAY_S)})"
        )
        print(f"The gateway's peak memory: {used(pid)[1]:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, options.devices + 4096), most_files))
    homes, secret = [f"home-{number:06d}" for number in range(max(BATCH, options.devices))], new_secret()
    with tempfile.TemporaryDirectory() as folder, any_server(folder) as server:
        print(f"Broker: {server.name}")
        system = System(server, folder).create_topics(partitions=1)
        try:
            enrol(system, homes, options.devices, secret)
            # The flood limit is lifted, or it would be what is measured.
            gateway = system.run("gateway", gateway_port=0, gateway_fleet_requests_per_s=1e6)
            asyncio.run(measure(system, gateway, homes, secret, options))
        finally:
            system.close(show_logs=False)


if __name__ == "__main__":
    main()
