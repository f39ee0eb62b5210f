"""The open streams of signals, and the work of keeping each up to date."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import AsyncIterator

import msgspec
import prometheus_client as prometheus

from gridloop.gateway.access import Access, Caller
from gridloop.gateway.bus import Refusal
from gridloop.gateway.state import GatewayState
from gridloop.signals.home import FeederSignals, HomeSignal

MOST_STREAMS_OF_A_HOME = 8
"""For one device or household."""
HEARTBEAT_S = 15
_STREAMS_IN_A_TURN = 100
"""After so many, other requests get their turn."""

log = logging.getLogger(__name__)


def retry_after_s() -> int:
    """For a gateway that is full. It varies, so that those who were refused together come back apart."""
    return random.randint(5, 30)


class SignalStream:
    """One home's server-sent events. It holds only the newest, so a slow reader costs no memory."""

    def __init__(self, caller: Caller, feeder_id: str, home_id: str) -> None:
        self.caller, self.feeder_id, self.home_id = caller, feeder_id, home_id
        self._source: FeederSignals | None = None
        self._signal: HomeSignal | None = None
        self._unsent: bytes | None = None
        self._ended = False
        self._wake = asyncio.Event()

    def follow(self, signals: FeederSignals, now: int) -> None:
        """Have the home's signal sent if it has changed."""
        if signals is self._source:
            return
        self._source = signals
        signal = msgspec.structs.replace(signals.of(self.home_id), issued_at=0)
        if signal != self._signal:
            self._signal = signal
            data = msgspec.json.encode(msgspec.structs.replace(signal, issued_at=now))
            self._unsent = b"event: signal\ndata: " + data + b"\n\n"
            self._wake.set()

    def end(self) -> None:
        self._ended = True
        self._wake.set()

    async def events(self) -> AsyncIterator[bytes]:
        loop = asyncio.get_running_loop()
        while not self._ended and time.time() < self.caller.until:
            event, self._unsent = self._unsent or b": alive\n\n", None
            self._wake.clear()
            yield event
            timer = loop.call_later(min(HEARTBEAT_S, self.caller.until - time.time()), self._wake.set)
            try:
                await self._wake.wait()
            finally:
                timer.cancel()


class Streams:
    """A task for each feeder goes through its streams, and wakes only those whose signals have changed."""

    def __init__(self, state: GatewayState, access: Access, most: int, gauge: prometheus.Gauge) -> None:
        self._state, self._access, self._most, self._gauge = state, access, most, gauge
        self._open = 0
        self._by_client: Counter[str] = Counter()
        self._by_feeder: dict[str, set[SignalStream]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def open(self, caller: Caller, feeder_id: str, home_id: str) -> SignalStream:
        """It counts toward the limits until it is given to ``close``."""
        client = caller.client
        if client.home_id and self._by_client[client.client_id] >= MOST_STREAMS_OF_A_HOME:
            raise Refusal(429, f"this client has {MOST_STREAMS_OF_A_HOME} streams open", HEARTBEAT_S)
        if self._open >= self._most:
            raise Refusal(503, f"this gateway has its {self._most:,} streams open", retry_after_s())
        stream = SignalStream(caller, feeder_id, home_id)
        stream.follow(self._state.signals_with(feeder_id, home_id), self._state.time.now())
        if feeder_id not in self._by_feeder:
            self._by_feeder[feeder_id] = set()
            self._tasks[feeder_id] = asyncio.create_task(self._keep_up(feeder_id))
        self._by_feeder[feeder_id].add(stream)
        self._count(stream, +1)
        return stream

    async def close(self, stream: SignalStream) -> None:
        self._close(stream)

    def _close(self, stream: SignalStream) -> None:
        stream.end()
        streams = self._by_feeder.get(stream.feeder_id, set())
        if stream in streams:
            streams.remove(stream)
            self._count(stream, -1)
            if not streams:
                del self._by_feeder[stream.feeder_id]
                self._tasks.pop(stream.feeder_id).cancel()

    def _count(self, stream: SignalStream, change: int) -> None:
        self._open += change
        self._by_client[stream.caller.client.client_id] += change
        self._gauge.set(self._open)

    async def _keep_up(self, feeder_id: str) -> None:
        streams = self._by_feeder[feeder_id]
        while streams:
            news = self._state.news(feeder_id)
            for number, stream in enumerate(list(streams), start=1):
                self._update(stream)
                if number % _STREAMS_IN_A_TURN == 0:
                    await asyncio.sleep(0)
            await news.wait()

    def _update(self, stream: SignalStream) -> None:
        state, caller, home = self._state, stream.caller, (stream.feeder_id, stream.home_id)
        if state.closed or not (
            self._access.still_holds(caller) and self._access.permits(caller.client, *home)
        ):
            self._close(stream)
            return
        try:
            stream.follow(state.signals_with(*home), state.time.now())
        except Refusal:  # The home is no longer enrolled.
            self._close(stream)
        except Exception:
            # One home's fault must not leave the other streams open and silent.
            log.exception("a signal could not be made", extra={"feeder": stream.feeder_id})
            self._close(stream)
