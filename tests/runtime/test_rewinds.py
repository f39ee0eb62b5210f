"""The look for records after a lost connection, with a log in memory in place of a broker."""

import asyncio
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from gridloop.runtime.kafka import broker as brokers
from gridloop.runtime.kafka.rewinds import Rewound
from gridloop.runtime.live.settings import Settings

PLACE = TopicPartition("gridloop.meter-readings", 0)
SEEN_OFFSET, SEEN_AT = 5, 1000


class LogReader:
    """A consumer of one partition, whose records have these timestamps by their offsets."""

    def __init__(self, timestamps, end, on_reset):
        self._timestamps, self._end, self._on_reset = timestamps, end, on_reset
        self._offset = 0

    async def start(self):
        pass

    stop = start

    def assign(self, places):
        pass

    pause = assign

    def seek(self, place, offset):
        self._offset = offset

    async def end_offsets(self, places):
        return {PLACE: self._end}

    async def position(self, place):
        return self._offset

    async def getmany(self, *places, timeout_ms):
        if self._offset < min(self._timestamps, default=self._end):
            self._on_reset()
        left = [
            SimpleNamespace(offset=n, timestamp=at) for n, at in self._timestamps.items() if n >= self._offset
        ]
        self._offset = self._end
        return {PLACE: left} if left else {}


def doubt_until_certain(monkeypatch, timestamps, end):
    monkeypatch.setattr(
        brokers, "Consumer", lambda hooks, saw, on_reset, **options: LogReader(timestamps, end, on_reset)
    )

    async def run():
        broker = brokers.Broker(Settings(kafka="127.0.0.1:9092"))
        broker.witness.saw(PLACE, SEEN_OFFSET, SEEN_AT)
        broker.witness.doubt()
        tasks = [asyncio.create_task(each) for each in (broker.watch_for_rewinds(), broker.witness.certain())]
        done, _ = await asyncio.wait(tasks, timeout=10, return_when=asyncio.FIRST_COMPLETED)
        assert done, "writers are still held back"
        done.pop().result()

    asyncio.run(run())


@pytest.mark.parametrize(
    ("timestamps", "end"),
    [({SEEN_OFFSET: SEEN_AT}, 6), ({}, 6), ({8: 2000}, 9)],
    ids=["still there", "expired with all others", "expired before later ones"],
)
def test_writers_go_on_if_the_last_record_is_there_or_has_expired(monkeypatch, timestamps, end):
    doubt_until_certain(monkeypatch, timestamps, end)


@pytest.mark.parametrize(("timestamps", "end"), [({3: 900}, 4), ({SEEN_OFFSET: 2000}, 6)])
def test_a_log_that_is_shorter_or_has_another_record_has_gone_back(monkeypatch, timestamps, end):
    with pytest.raises(Rewound, match="has gone back"):
        doubt_until_certain(monkeypatch, timestamps, end)
