"""``gridloop serve --demo``: the services, the views and the gateway in one process, on a fast clock."""

import asyncio
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from importlib.util import find_spec

from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from gridloop.contracts.clock import Deadline, Mark, Tick
from gridloop.contracts.enrolment import USUAL_WRITERS, Feeder, Home, ProgramName, Tariff
from gridloop.contracts.events import EventOrder
from gridloop.contracts.message import Effective, Header, Message
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, HOUR_S, INTERVAL_S, day_bounds, local_date
from gridloop.contracts.topics import SERVICE_ORDER
from gridloop.demo import live as live_demo
from gridloop.demo.feeders import DEMO, ON_A_NETWORK, demo_feeders, demo_stock
from gridloop.demo.story import event_orders
from gridloop.demo.tour import DemoTour
from gridloop.demo.visitors import OWN_FEEDER, OWN_HOME, Opening, admit, shown_homes
from gridloop.gateway.app import make_app
from gridloop.gateway.core import Gateway
from gridloop.gateway.memory_bus import MemoryBus
from gridloop.gateway.parts import GatewayParts
from gridloop.gateway.server import listen, serve
from gridloop.gateway.settings import GatewaySettings
from gridloop.gateway.state import GatewayState
from gridloop.monitor.figures import Figures
from gridloop.monitor.state import READS, MonitorState
from gridloop.programs import PROGRAMS
from gridloop.replay.scenario import Scenario
from gridloop.replay.synthetic import FIRST_DAY, synthetic_history
from gridloop.runtime.hosts.embedded import EmbeddedHost
from gridloop.runtime.live.clock import CLOCK, ClockSettings, Schedule
from gridloop.runtime.live.health import Health
from gridloop.runtime.views.layout import MemoryViews

_SHOWN_DAY = FIRST_DAY + timedelta(days=3)
"""The hottest of the synthetic week, whose prices spike late in the afternoon."""
_SHOWN_FROM_S = 15 * HOUR_S + 50 * 60
"""Just before the spike, so that at the usual speed the event's credit comes within five minutes."""
_FOLLOWED = "hedge"
"""Its homes act only in events, so the tour shows most in one of them."""
_LIMIT_SHARE = 0.85
_OPEN_DAYS = 2


class EmbeddedSystem:
    """Whatever is written, by anyone, reaches the processors, the views and the gateway."""

    def __init__(self, services: Sequence[str], start: int, settings: GatewaySettings) -> None:
        self.views, self.monitor, self.figures = (
            MemoryViews(),
            MonitorState(PROGRAMS.monitor_parts(), PROGRAMS.signal_rules()),
            Figures(),
        )
        parts = GatewayParts(PROGRAMS)
        state, registry = GatewayState(parts.signal_rules), CollectorRegistry()
        registry.register(self.figures)
        self._bus = MemoryBus(state, self._written)
        self.gateway = Gateway(settings, parts, state, self._bus, self.views, Health(stall_s=300), registry)
        self._inbox: list[Message] = []
        self._outputs: list[Message] = []
        self._host = EmbeddedHost([PROGRAMS.service(name) for name in services], self._outputs.append)
        for told in (state.time, self.monitor.time):
            told.hear(Tick(writer=CLOCK, known_at=start, interval_start=start), time.time())
        self.schedule = Schedule(ClockSettings().deadlines_s, start)

    def publish(self, messages: Sequence[Message]) -> None:
        self._bus.hear(messages)
        self._written(messages)

    async def step(self) -> None:
        """Let the clock say its next word, and the processors act on it."""
        self.publish(list(self.schedule.due(self.schedule.next_at)))
        inputs, self._inbox = self._inbox, []
        outputs = await asyncio.to_thread(self._decide, inputs)
        self._bus.hear(outputs)
        self._show(outputs)

    def show_totals(self) -> None:
        self.views.write(self.monitor.totals())
        self.figures.refresh(self.monitor)

    def _decide(self, inputs: list[Message]) -> list[Message]:
        self._host.publish(inputs)
        self._host.run()
        given = set(map(id, inputs))
        outputs = [message for message in self._outputs if id(message) not in given]
        self._outputs.clear()
        return outputs

    def _written(self, messages: Sequence[Message]) -> None:
        self._inbox += messages
        self._show(messages)

    def _show(self, messages: Sequence[Message]) -> None:
        news = []
        for message in messages:
            if isinstance(message, Tick | Deadline):
                self.monitor.time.hear(message, time.time())
            elif not isinstance(message, Mark) and message.topic in READS:
                if isinstance(message, Effective):
                    self.monitor.directory.take(message)
                news.append(message)
        self.views.write(self.monitor.fold(news))


class Demo:
    """It begins the evening before the day that it shows, so that there are forecasts, plans and bills."""

    def __init__(self, programs: Sequence[ProgramName], homes: int, settings: GatewaySettings) -> None:
        midnight = day_bounds(_SHOWN_DAY, DEFAULT_TIMEZONE)[0]
        self._start, self._shown_from = midnight - 6 * HOUR_S, midnight + _SHOWN_FROM_S
        self._records = _enrolments(programs, homes, self._start)
        writers = {
            writer for record in self._records if isinstance(record, Feeder) for writer in record.writers
        }
        self.system = EmbeddedSystem(
            [name for name in SERVICE_ORDER if name in writers], self._start, settings
        )
        self._news = live_demo.news(live_demo.DemoSettings(), _SHOWN_DAY - timedelta(days=1))
        self._upcoming = next(self._news)
        self._tour: DemoTour | None = None
        self.system.publish(self._records)
        self._day: date | None = None

    async def warm_up(self, progress: Callable[[float], None]) -> None:
        while (now := self.system.schedule.next_at) <= self._shown_from + INTERVAL_S // 2:
            await self.step()
            progress(min((now - self._start) / (self._shown_from - self._start), 1))
        self.system.show_totals()

    async def step(self) -> None:
        due = []
        while self._upcoming.known_at <= self.system.schedule.next_at:
            due.append(self._upcoming)
            self._upcoming = next(self._news)
        self.system.publish(due)
        self._schedule_the_days_event()
        self._keep_own_home_new()
        await self.system.step()
        if self._tour:
            self._tour.watch()

    def _schedule_the_days_event(self) -> None:
        state = self.system.gateway.state
        now = state.time.now()
        if (today := local_date(now, DEFAULT_TIMEZONE)) != self._day:
            self._day = today
            rosters = [signals.roster for name, signals in state.in_effect().items() if name != OWN_FEEDER]
            self.system.publish(list(event_orders(today, rosters, now)))

    async def keep_running(self, speed: float) -> None:
        gateway = self.system.gateway
        with gateway.health.probe("demo") as probe:
            due_at = time.monotonic()
            while True:
                probe.ready()
                # After a stall it goes on from there, and does not race to make up the time.
                due_at = (
                    max(due_at, time.monotonic() - 1)
                    + (self.system.schedule.next_at - gateway.state.time.now()) / speed
                )
                await asyncio.sleep(due_at - time.monotonic())
                await self.step()
                self.system.show_totals()

    async def open_to(self, url: str, speed: float) -> Opening:
        """Make the visitors' clients, and begin the tour if the event calls any home."""
        system, state = self.system, self.system.gateway.state
        homes = shown_homes(system.gateway)
        orders = {
            name: order
            for name, home in homes.items()
            for order in state.signals(home.feeder_id).roster.controls(EventOrder)
        }
        followed = _FOLLOWED if _FOLLOWED in orders else next(iter(orders or homes))
        opening = await admit(system.gateway, system.publish, url, homes, homes[followed])
        if (order := orders.get(followed)) and (link := opening.households[followed].link):
            self._tour = DemoTour(state, system.views, order, homes[followed], link, speed)
            system.gateway.tour = self._tour.steps
        return opening

    def _keep_own_home_new(self) -> None:
        """A device that never reports would count as silent an hour after its home's record."""
        state = self.system.gateway.state
        home, now = state.directory.home(OWN_FEEDER, OWN_HOME), state.time.now()
        if home and home.active and home.due <= now - HOUR_S // 2:
            self.system.publish([replace(home, known_at=now)])


def _enrolments(programs: Sequence[ProgramName], homes: int, now: int) -> list[Message]:
    scenario = Scenario(
        preset="recommended",
        first_day=_SHOWN_DAY,
        last_day=_SHOWN_DAY,
        homes=homes,
        programs=tuple(programs),
        limit_share=_LIMIT_SHARE,
        stock=demo_stock({"water_heater": 0.3, "car": 0.2}),
        network="weak"
        if find_spec("power_grid_model") and ON_A_NETWORK in programs and homes >= 10
        else None,
    )
    history = synthetic_history(_SHOWN_DAY, _SHOWN_DAY, DEFAULT_TIMEZONE)
    records: list[Message] = []
    for _, feeder, its_homes in demo_feeders(scenario, history, now):
        records += [replace(feeder, tariff=replace(feeder.tariff, open_days=_OPEN_DAYS)), *its_homes]
    stamp = Header(writer=DEMO, known_at=now, feeder_id=OWN_FEEDER)
    tariff = Tariff(post_every_s=INTERVAL_S, open_days=_OPEN_DAYS)
    return [
        *records,
        Feeder(**stamp, settlement_point=DEMO, weather_place=DEMO, writers=USUAL_WRITERS, tariff=tariff),
        # One home cannot be measured for a credit, and must never be held back from its maker.
        Home(**stamp, home_id=OWN_HOME, account="your-account", program="market", billing="local_price"),
    ]


async def run(
    programs: Sequence[ProgramName],
    homes: int,
    speed: float,
    settings: GatewaySettings,
    progress: Callable[[float], None],
    opened: Callable[[Opening], None],
) -> None:
    """Until SIGINT or SIGTERM."""
    if task := asyncio.current_task():
        with suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    with listen(settings.host, settings.port) as listener, suppress(asyncio.CancelledError):
        demo = Demo(programs, homes, settings)
        await demo.warm_up(progress)
        app = make_app(demo.system.gateway)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        opened(await demo.open_to(url, speed))
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(serve(app, listener))
            tasks.create_task(demo.keep_running(speed))
