"""The order in which the Kafka host hands records to a partition, with queues in place of a broker."""

from collections import deque

from msgspec import Struct

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Deadline, Mark, Tick
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.market import LoadForecast
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.registry import topic_of
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.set_aside import ResumeFeeder
from gridloop.runtime.hosts import isolation
from gridloop.runtime.hosts.partition import Partition
from gridloop.runtime.kafka.feed import Feed
from gridloop.runtime.kafka.follower import Record
from gridloop.runtime.processor import Processor, Service
from tests.runtime.hosts.faulty import with_fault

NOON = 1_800_014_400


class Nothing(Struct):
    pass


class Witness(Processor[Nothing]):
    """Reports how many forecasts it saw, as `power_kw`, and the time of its decision, as `known_at`."""

    state_type = Nothing
    stage = "clearing"
    reads = (topics.FORECASTS,)
    writes = (topics.METER_READINGS,)

    def decide(self, step):
        header = step.header | {"known_at": step.now}
        step.emit(
            FeederReading(**header, interval_start=step.interval_start, power_kw=len(step.of(LoadForecast)))
        )


class Biller(Processor[Nothing]):
    state_type = Nothing
    stage = "delivery"
    writes = (topics.LEDGER,)


class Log:
    """One partition of each topic. Records are fetched only when a test says so."""

    def __init__(self, most_held=1000, partitions=1, service=None):
        self.service = service or Service("market", (Witness,))
        self.feed = Feed(Partition(self.service), partitions, most_held)
        self.stored = {topic: [] for topic in self.service.reads}
        self.queues = {topic: deque() for topic in self.stored}
        self.fetched = dict.fromkeys(self.stored, 0)
        self.write(Feeder(writer="operator", known_at=0, feeder_id="oak", writers=("forecast", "market")))

    def write(self, *messages, at=None):
        for message in messages:
            stored = self.stored[topic := topic_of(message)]
            written_at = message.known_at if at is None else at
            stored.append(
                Record(topic, 0, len(stored), written_at, message.key.encode(), codec.encode(message))
            )

    def turn(self, now, unfetched=()):
        for topic, stored in self.stored.items():
            if topic not in unfetched:
                self.queues[topic] += stored[self.fetched[topic] :]
                self.fetched[topic] = len(stored)
        outputs = []
        for _ in range(20):
            if self.feed.preview(self.queues[topics.TICKS]):
                self.feed.set_ends({topic: len(stored) for topic, stored in self.stored.items()})
            outputs += self.feed.turn(self.queues, self.fetched, lambda: now).outputs
        return [message for message in outputs if not isinstance(message, Mark)]


def tick(start):
    return Tick(writer="clock", known_at=start, interval_start=start)


def deadline(start):
    return Deadline(writer="clock", known_at=start + 105, interval_start=start, stage="clearing")


def forecast(start):
    header = {"writer": "forecast", "known_at": start, "interval_start": start}
    return LoadForecast(**header, feeder_id="oak", unresponsive_kw=1, margin_kw=0), Mark(
        **header, on="forecasts"
    )


def test_a_deadline_waits_for_input_that_is_stored_but_not_yet_fetched():
    log = Log()
    log.write(tick(NOON), *forecast(NOON), deadline(NOON))
    assert log.turn(NOON + 106, unfetched=[topics.FORECASTS]) == []
    assert [seen.power_kw for seen in log.turn(NOON + 106)] == [1]


def test_a_partition_that_can_keep_no_more_leaves_its_input_on_the_broker_but_hears_the_order(
    monkeypatch, faults_expected
):
    monkeypatch.setattr(isolation, "KEPT_BYTES_AT_LEAST", 1)
    broken = [True]
    log = Log(most_held=3, service=with_fault(Service("market", (Witness, Biller)), lambda step: broken))
    for start in range(NOON, NOON + 6000, 300):
        log.write(tick(start), *forecast(start), deadline(start))
    assert [fault.status for fault in log.turn(NOON + 6000)] == ["full"]
    assert log.feed.partition.backlog() <= 3

    broken.clear()
    log.write(ResumeFeeder(writer="operator", known_at=NOON + 6000, feeder_id="oak"))
    assert [m.power_kw for m in log.turn(NOON + 6000) if isinstance(m, FeederReading)] == [1] * 20


def test_a_deadline_forces_a_decision_on_input_that_never_came():
    log = Log()
    log.write(tick(NOON))
    assert log.turn(NOON + 100) == []
    log.write(deadline(NOON))
    assert [(seen.power_kw, seen.known_at) for seen in log.turn(NOON + 105)] == [(0, NOON + 105)]


def test_a_service_that_catches_up_knows_that_it_is_late():
    log = Log()
    for start in range(NOON, NOON + 900, 300):
        log.write(tick(start), *forecast(start), deadline(start))
    assert [(seen.power_kw, seen.known_at) for seen in log.turn(NOON + 710)] == [(1, NOON + 710)] * 3


def test_a_decision_is_late_even_if_the_clock_has_been_silent():
    log = Log()
    log.write(tick(NOON), *forecast(NOON))
    assert [seen.known_at for seen in log.turn(NOON + 1000)] == [NOON + 1000]


def test_catching_up_holds_few_messages_and_still_misses_none():
    log, most = Log(most_held=4), 0
    for start in range(NOON, NOON + 50 * 300, 300):
        log.write(tick(start), deadline(start))
        log.write(*forecast(start), at=start + 5)
    advance = log.feed.partition.advance

    def watched():
        nonlocal most
        most = max(most, log.feed.partition.backlog())
        return advance()

    log.feed.partition.advance = watched
    assert [seen.power_kw for seen in log.turn(NOON + 50 * 300)] == [1] * 50
    assert most <= 6


def test_input_stays_on_the_broker_while_the_clock_is_down():
    log = Log(most_held=4)
    for start in range(NOON, NOON + 50 * 300, 300):
        log.write(*forecast(start))
    log.turn(NOON)
    assert log.feed.partition.backlog() == 4


def test_a_tick_from_the_far_future_is_rejected_and_time_goes_on():
    log = Log()
    log.write(tick(NOON), *forecast(NOON))
    log.turn(NOON + 1)
    log.write(tick(NOON + 300_000_000), at=NOON + 2)
    log.write(tick(NOON + 300), *forecast(NOON + 300))
    refusal, seen = log.turn(NOON + 301)
    assert refusal.reason == "known_at lies far in the future"
    assert (seen.interval_start, seen.known_at) == (NOON + 300, NOON + 301)


def test_a_feeder_on_the_wrong_partition_is_rejected():
    (refusal,) = Log(partitions=1000).turn(NOON)
    assert isinstance(refusal, Rejection)
    assert refusal.reason.startswith("wrong partition 0")
