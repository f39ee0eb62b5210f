"""How soon each view of the operator's console can be used, how much an open one draws, and how tall it is.

python -m benchmarks.console [--feeders 1000] [--homes 100] [--seconds 60] [--screenshots FOLDER]

Chromium asks a gateway on loopback, which reads a real Redis. The monitor's code fills it. No broker runs.
A view counts as usable once all of its first figures are shown, in a browser that has nothing cached.
"""

import argparse
import math
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from prometheus_client import CollectorRegistry

from benchmarks.console_fleet import NOW, feeder_id, fleet, home_ids
from benchmarks.measuring import Timing, timed, verdict
from gridloop.contracts.clock import Tick
from gridloop.contracts.credentials import ALL_FEEDERS, Credential, hash_secret, new_secret
from gridloop.contracts.message import Effective, Message
from gridloop.gateway.core import Gateway
from gridloop.gateway.memory_bus import MemoryBus
from gridloop.gateway.parts import GatewayParts
from gridloop.gateway.settings import GatewaySettings
from gridloop.gateway.state import GatewayState
from gridloop.monitor.state import MonitorState
from gridloop.programs import PROGRAMS
from gridloop.runtime.live.health import Health
from gridloop.runtime.live.settings import Secret
from gridloop.runtime.views.layout import FILLED, FILLING, PROGRESS, Write
from gridloop.runtime.views.redis import RedisViews
from tests.browser import SCREENS, chromium, new_page
from tests.gateway.site import serving, signed_in
from tests.system.servers import redis_server

TARGET_S, TARGET_KB_PER_S, TARGET_SCREENS = 2.0, 20.0, 3.0
READY = "#page[aria-busy=false]"
_FEEDERS_AT_ONCE = 50


async def filled_gateway(views: RedisViews, feeders: int, homes: int, secret: str) -> Gateway:
    parts, monitor = GatewayParts(PROGRAMS), MonitorState(PROGRAMS.monitor_parts(), PROGRAMS.signal_rules())
    state = GatewayState(parts.signal_rules)
    for told in (state.time, monitor.time):
        told.hear(Tick(writer="clock", known_at=NOW, interval_start=NOW), time.time())
    filling = (await views.resume())[FILLING]
    waiting: list[Message] = []
    for number, messages in enumerate(fleet(feeders, homes)):
        waiting += messages
        for record in messages:
            if isinstance(record, Effective):
                monitor.directory.take(record)
                state.take(record, time.time())
        if number % _FEEDERS_AT_ONCE == 0 or number == feeders:
            await views.write(filling, monitor.fold(waiting))
            waiting = []
    await views.write(filling, [*monitor.totals(), Write("put", PROGRESS, FILLED, "1")])
    bus = MemoryBus(state, lambda _: None)
    gateway = Gateway(GatewaySettings(), parts, state, bus, views, Health(stall_s=300), CollectorRegistry())
    header = gateway.header(ALL_FEEDERS)
    bus.hear([Credential(**header, client_id="operator", role="operator", secret_hash=hash_secret(secret))])
    return gateway


def addresses(homes: int) -> dict[str, str]:
    first, home = feeder_id(0), home_ids(0, homes)[-1]
    return {
        "today": "",
        "feeders": "/feeders",
        "search": f"/feeders?q={home[-3:]}",
        "feeder": f"/feeder?feeder={first}",
        "home": f"/home?feeder={first}&home={home}",
        "events": "/events",
        "event": "/event?id=evening",
        "enrol": "/enrol",
        "bills": "/bills",
        "feeder-bills": f"/bills?feeder={first}&missing=true",
    }


def cpu_by_process() -> Counter[int]:
    """In milliseconds: of the gateway, which is this process, and of Redis and the browser."""
    used: Counter[int] = Counter()
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            times = process.cpu_times()
            used[process.pid] = round(1000 * (times.user + times.system))
    return used


def time_to_use(browser: Any, url: str) -> Timing[None]:
    with new_page(browser) as page:
        cpu_before, began = cpu_by_process(), time.perf_counter()
        page.goto(url)
        page.wait_for_selector(READY)
        timing = Timing(None, time.perf_counter() - began, (cpu_by_process() - cpu_before).total() / 1000)
        assert not page.inner_text("#stale"), page.inner_text("#stale")
    return timing


def count_bytes(page: Any, name: str, drawn: Counter[str]) -> None:
    """As they come over the wire, with their headers."""
    session = page.context.new_cdp_session(page)
    session.send("Network.enable")
    session.on("Network.loadingFinished", lambda reply: drawn.update({name: reply["encodedDataLength"]}))


def screens_tall(page: Any, name: str, folder: Path | None) -> dict[str, float]:
    tall = {}
    for screen, size in SCREENS.items():
        page.set_viewport_size(size)
        page.reload()
        page.wait_for_selector(READY)
        tall[screen] = page.evaluate("document.documentElement.scrollHeight") / size["height"]
        if folder:
            page.screenshot(path=folder / f"{name}-{screen}.png", full_page=True)
    return tall


def measure_views(url: str, secret: str, options: argparse.Namespace) -> None:
    with chromium() as browser, ExitStack() as pages:
        sign_in = f"#client=operator&secret={secret}"
        links = {name: f"{url}/operator{rest}{sign_in}" for name, rest in addresses(options.homes).items()}
        took = {name: time_to_use(browser, link) for name, link in links.items()}
        opened = {name: pages.enter_context(new_page(browser)) for name in links}
        drawn: Counter[str] = Counter()
        for name, page in opened.items():
            page.goto(links[name])
            page.wait_for_selector(READY)
            count_bytes(page, name, drawn)
        drawn.clear()
        opened["today"].wait_for_timeout(1000 * options.seconds)
        kb_per_s = {name: drawn[name] / 1000 / options.seconds for name in opened}
        tall = {name: screens_tall(page, name, options.screenshots) for name, page in opened.items()}
        has_search = opened["today"].get_by_role("searchbox").is_visible()
    print(f"{'view':14}{'usable, s':>10}{'CPU, s':>8}{'KB a second':>13}{'screens: desktop':>18}{'phone':>7}")
    for name in opened:
        heights = f"{tall[name]['desktop']:18.1f}{tall[name]['phone']:7.1f}"
        print(f"{name:14}{took[name].wall_s:10.2f}{took[name].cpu_s:8.2f}{kb_per_s[name]:13.1f}{heights}")
    slowest_s = max(timing.wall_s for timing in took.values())
    print(f"each view is usable within {TARGET_S:g} s: {verdict(slowest_s <= TARGET_S)}")
    print(f"each draws under {TARGET_KB_PER_S:g} KB/s: {verdict(max(kb_per_s.values()) < TARGET_KB_PER_S)}")
    short = has_search and max(tall["today"].values()) <= TARGET_SCREENS
    print(f"the first has the search, and is at most {TARGET_SCREENS:g} screens tall: {verdict(short)}")


def measure_work(operator: Any) -> None:
    """What takes longer than a view. It also schedules the event that the views then show."""
    terms = {"start": NOW + 3 * 3600, "end": NOW + 5 * 3600}
    for name, method, path, body in (
        ("an event's preview", "POST", "/v1/events/evening/preview", terms),
        ("scheduling it", "PUT", "/v1/events/evening", terms),
        ("the month's CSV", "GET", "/v1/bills.csv?month=2030-08", None),
    ):
        took = timed(partial(operator.request, method, path, json=body))
        size_kb = len(took.result.raise_for_status().content) / 1000
        print(f"{name}: {took.wall_s:.2f} s, {took.cpu_s:.2f} s of the gateway's CPU, {size_kb:,.0f} KB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=1000)
    parser.add_argument("--homes", type=int, default=100, help="on each feeder")
    parser.add_argument("--seconds", type=float, default=60, help="for which all views stay open together")
    parser.add_argument("--screenshots", type=Path, metavar="FOLDER")
    options, secret = parser.parse_args(), new_secret()
    with tempfile.TemporaryDirectory() as folder, redis_server(Path(folder)) as redis, serving() as server:
        views = RedisViews(Secret(redis.url), "")
        server.app.state.gateway = server.run(filled_gateway(views, options.feeders, options.homes, secret))
        # No clock ticks here, which must not raise an alarm however long the run takes.
        server.app.state.gateway.state.time.heard_at = math.inf
        print(f"{options.feeders:,} feeders, {options.feeders * options.homes:,} homes")
        operator = signed_in(server.url, "operator", secret)
        operator.timeout = 900
        measure_work(operator)
        measure_views(server.url, secret, options)
        server.run(views.close())


if __name__ == "__main__":
    main()
