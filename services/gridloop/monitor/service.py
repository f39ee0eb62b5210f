"""``gridloop run monitor``."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Annotated

from msgspec import Meta, Struct
from prometheus_client import Counter, Gauge

from gridloop.contracts import topics
from gridloop.contracts.clock import Deadline, Mark, Tick
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Effective, Message
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.monitor.figures import Figures
from gridloop.monitor.membership import Membership
from gridloop.monitor.parts import MonitorPart
from gridloop.monitor.share import Share
from gridloop.monitor.state import READS, MonitorState
from gridloop.monitor.stream import Place, Stream
from gridloop.runtime.homes.directory import Directory
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clients import LOST, started
from gridloop.runtime.kafka.follower import Follower, Record
from gridloop.runtime.live.services import Context
from gridloop.runtime.live.settings import Secret
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.homes import SLOTTED
from gridloop.runtime.views.layout import FILLED, FILLING, PROGRESS, SUBTOTALS, ViewsUnavailable, Write
from gridloop.runtime.views.redis import Displaced, Emptied, RedisViews
from gridloop.signals.feeder import SignalRules

_FLUSH_EVERY_S = 0.2
_FLUSH_AT_BYTES = 500_000
_LOOK_EVERY_S = 2
_STUCK_S = 60
_TICKS_READ_BACK = 64
_REREAD = (*topics.ENROLMENT, topics.TICKS)
"""What the monitor holds in memory alone, and so reads again at each start."""

log = logging.getLogger(__name__)


class MonitorSettings(Struct, frozen=True, kw_only=True):
    redis_url: Secret | None = None
    home_history_hours: Annotated[int, Meta(ge=0, le=48)] = 26


class StartAgain(Exception):
    """The stream must go on from the offsets in Redis."""


async def run(parts: Sequence[MonitorPart], rules: SignalRules, context: Context) -> None:
    settings = context.own_settings(MonitorSettings)
    if settings.redis_url is None:
        raise InputError(
            "the monitor needs Redis: set GRIDLOOP_MONITOR_REDIS_URL, such as redis://127.0.0.1:6379"
        )
    store = RedisViews(settings.redis_url, context.settings.topic_prefix)
    membership = Membership(store, context.broker, context.settings.session_timeout_s)
    new_state = partial(MonitorState, parts, rules, settings.home_history_hours * HOUR_S)
    monitor = Monitor(context, store, membership, new_state)
    ahead = context.after_rewind
    try:
        while True:
            try:
                if ahead or await _is_ahead(store, context.broker):
                    await store.empty()
                    log.warning("Redis held what the topics have lost, and will be filled again")
                    ahead = False
                async with membership.attending() as share:
                    await monitor.follow(share)
            except Displaced:
                log.info("the monitors share the partitions anew")
            except Emptied:
                log.warning("Redis has been emptied, and will be filled again")
            except ViewsUnavailable as error:
                monitor.lose_redis(error)
                await asyncio.sleep(1)
            except (StartAgain, *LOST) as error:
                log.warning("starting the stream again: %s", await context.broker.diagnose(error))
                await context.broker.wait(context.probe)
    finally:
        await membership.leave()
        await store.close()


async def _is_ahead(store: RedisViews, broker: Broker) -> bool:
    """Whether the views go past the end of a topic, as after a restore during which no monitor ran."""
    (progress,) = await store.read_as_they_are(PROGRESS)
    places = {
        broker.place(*place): place for place in _places(range(broker.partitions)) if _name(place) in progress
    }
    if not places:
        return False
    async with asyncio.timeout(_STUCK_S / 4), started(broker.consumer()) as asker:
        ends = await asker.end_offsets(list(places))
    return any(int(progress[_name(place)]) > ends[there] for there, place in places.items())


class Monitor:
    def __init__(
        self,
        context: Context,
        store: RedisViews,
        membership: Membership,
        new_state: Callable[[Share], MonitorState],
    ) -> None:
        self._context, self._store, self._membership = context, store, membership
        self._new_state, self._state = new_state, new_state(Share(own=()))
        self._figures, registry = Figures(), context.registry
        registry.register(self._figures)
        self._lag = Gauge(
            "gridloop_monitor_lag_records", "Offsets not yet read.", ["topic"], registry=registry
        )
        self._owned = Gauge("gridloop_monitor_partitions", "Partitions that it reads.", registry=registry)
        self._redis_up = Gauge("gridloop_monitor_redis_up", "1 while Redis answers.", registry=registry)
        self._rebuilds = Counter(
            "gridloop_monitor_rebuilds", "Fillings of an empty Redis.", registry=registry
        )
        self._skipped = Counter("gridloop_monitor_skipped_records", "Unusable records.", registry=registry)
        self._filling: str | None = ""
        """None while Redis is lost."""
        self._messages: list[Message] = []
        self._held_bytes = 0
        self._room = asyncio.Event()
        self._full = asyncio.Event()

    def lose_redis(self, error: Exception) -> None:
        if self._filling is not None:
            log.warning("%s; the figures go on, and the views will catch up", error)
        self._filling = None
        self._redis_up.set(0)
        self._context.probe.waiting("Redis")

    async def follow(self, share: Share) -> None:
        if share != self._state.share:
            self._change_share(share)
        filling = (await self._store.resume()).get(FILLING, "")
        await self._store.claim(share.own)
        # Only now have the last owners stopped writing.
        (progress,) = await self._store.read_as_they_are(PROGRESS)
        self._filling, self._messages, self._held_bytes = filling, [], 0
        self._redis_up.set(1)
        self._rebuilds.inc(bool(share.own) and not any(_filled(n) in progress for n in share.own))
        self._context.probe.waiting("its views to fill")
        broker = self._context.broker
        places = _places(share.own)
        offsets = {place: int(progress.get(_name(place), 0)) for place in places}
        offsets |= await self._read_enrolments(places)
        async with started(broker.consumer()) as asker:

            async def ends() -> dict[Place, int]:
                async with asyncio.timeout(_STUCK_S / 4):
                    found = await asker.end_offsets([broker.place(*place) for place in places])
                return {place: found[broker.place(*place)] for place in places}

            goal = await ends()
            stream = Stream(broker, offsets, self._take)
            async with stream.running():
                saved, looked_at, moved_at, was_filled = offsets, 0.0, time.monotonic(), False
                while True:
                    await self._pause()
                    self._check_share()
                    passed, look = stream.passed(), time.monotonic() > looked_at + _LOOK_EVERY_S
                    filled = all(passed[place] >= end for place, end in goal.items())
                    if self._messages or passed != saved or look:
                        await self._flush(passed, saved, filled, with_totals=look or filled != was_filled)
                    was_filled = filled
                    if passed != saved:
                        saved, moved_at = passed, time.monotonic()
                    if look:
                        looked_at = time.monotonic()
                        if not self._show_lag(await ends(), passed):
                            moved_at = looked_at
                        elif looked_at > moved_at + _STUCK_S:
                            raise StartAgain("it has stopped while records wait")
                        self._figures.refresh(self._state)
                        self._context.probe.beat()

    def _check_share(self) -> None:
        if self._membership.share != self._state.share:
            raise Displaced

    def _change_share(self, share: Share) -> None:
        """Its figures of the feeders that it gives up must not stand beside their next monitor's."""
        log.info("reading its share of the partitions", extra={"partitions": list(share.own)})
        self._state = self._new_state(share)
        self._figures.clear()
        self._owned.set(len(share.own))

    async def _read_enrolments(self, places: Iterable[Place]) -> dict[Place, int]:
        """These come first, so that nothing of an erased home returns to the views."""
        context, state = self._context, self._state
        offsets = {place: 0 for place in places if place[0] in _REREAD}
        state.directory = Directory()
        followers = [Follower(context.broker, [topics.TICKS], _TICKS_READ_BACK, [0], context.probe)]
        if own := state.share.own:
            followers.append(Follower(context.broker, topics.ENROLMENT, partitions=own, probe=context.probe))
        for follower in followers:
            async with follower:
                async for record in follower.history():
                    offsets[record.topic, record.partition] = record.offset + 1
                    self._hold(record)
                    self._check_share()
        names = list(state.directory.feeders)
        (slotted,) = await self._store.read_as_they_are(SLOTTED)
        for feeder_id in filter(state.share.has, {*slotted, *state.homes}):
            await state.homes_of(feeder_id).restore(self._store.read_as_they_are)
            context.probe.beat()
        await self._store.write(self._filling or "", self._fold())
        found = await self._store.read_as_they_are(*map(views.feeder_latest, names))
        for feeder_id, latest in zip(names, found, strict=True):
            state.restore(feeder_id, latest)
        found = await self._store.read_as_they_are(*map(views.feeder_margin, names))
        for feeder_id, days in zip(names, found, strict=True):
            state.feeder(feeder_id).margin.restore(days)
        # The last prices and weather are for the figures alone, which must show their age after a restart.
        outside = [topics.WHOLESALE_PRICES, topics.WEATHER]
        async with Follower(context.broker, outside, _TICKS_READ_BACK, [0], context.probe) as follower:
            async for record in follower.history():
                self._hold(record)
        return offsets

    async def _take(self, record: Record) -> None:
        while self._held_bytes > _FLUSH_AT_BYTES:
            self._room.clear()
            self._full.set()
            await self._room.wait()
        self._hold(record)

    def _hold(self, record: Record) -> None:
        if record.value is None:
            self._state.directory.forget(record.topic, (record.key or b"").decode(errors="replace"))
        elif record.topic.retention_days and record.written_at < time.time() - 3 * DAY_S:
            return  # Too old for any view, and so not worth decoding.
        elif (message := record.message()) is None:
            self._skipped.inc()
        elif isinstance(message, Tick | Deadline):
            self._state.time.hear(message, record.written_at)
        elif isinstance(message, Mark):
            return
        elif (
            message.feeder_id and not record.topic.zone_wide and not self._state.share.has(message.feeder_id)
        ):
            self._skipped.inc()  # It was written to the wrong partition, and its feeder is another monitor's.
        else:
            if isinstance(message, Effective):
                self._state.directory.take(message)
            self._messages.append(message)
            self._held_bytes += len(record.value)

    async def _pause(self) -> None:
        try:
            async with asyncio.timeout(_FLUSH_EVERY_S):
                await self._full.wait()
        except TimeoutError:
            return

    def _fold(self) -> list[Write]:
        messages, self._messages, self._held_bytes = self._messages, [], 0
        self._full.clear()
        self._room.set()
        return self._state.fold(messages)

    async def _flush(
        self, passed: dict[Place, int], saved: dict[Place, int], filled: bool, *, with_totals: bool
    ) -> None:
        writes, own = self._fold(), self._state.share.own
        writes += [
            Write("put", PROGRESS, _name(place), str(offset))
            for place, offset in passed.items()
            if offset != saved[place] and place[1] in own
        ]
        try:
            if self._filling is None:
                await self._store.resume()
                raise StartAgain("Redis is back")
            if with_totals:
                writes += await self._totals(filled)
            await self._store.write(self._filling, writes)
        except ViewsUnavailable as error:
            self.lose_redis(error)
        else:
            if filled:
                self._context.probe.ready()

    async def _totals(self, filled: bool) -> list[Write]:
        """The views count as filled once every partition has caught up, whichever monitor read it."""
        state = self._state
        progress, subtotals = await self._store.read_as_they_are(PROGRESS, SUBTOTALS)
        state.hear_others(subtotals)
        writes = state.totals()
        if filled:
            writes += [Write("put", PROGRESS, _filled(number), "yes") for number in state.share.own]
            if all(_filled(number) in progress for number in state.share.others()):
                writes.append(Write("put", PROGRESS, FILLED, "yes"))
        if FILLED in progress:
            await self._store.sweep()
        return writes

    def _show_lag(self, ends: dict[Place, int], passed: dict[Place, int]) -> int:
        lag = dict.fromkeys((topic.name for topic in READS), 0)
        for place, end in ends.items():
            lag[place[0].name] += max(end - passed[place], 0)
        for topic, records in lag.items():
            self._lag.labels(topic).set(records)
        return sum(lag.values())


def _places(partitions: Sequence[int]) -> list[Place]:
    """Every monitor needs the zone's time, prices and weather. Partition 0's monitor keeps their offsets."""
    return [(topic, n) for topic in READS for n in ([0] if topic.zone_wide else partitions)]


def _filled(partition: int) -> str:
    return f"{FILLED}/{partition}"


def _name(place: Place) -> str:
    return f"{place[0].name}/{place[1]}"
