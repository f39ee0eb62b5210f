"""A fault costs only its feeder, and no money. A run without the fault gives the expected values."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from msgspec import Struct, field
from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.controls import OptOut
from gridloop.contracts.enrolment import Feeder, Home, Tariff
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.registry import topic_of
from gridloop.contracts.set_aside import FeederFault, ResumeFeeder
from gridloop.programs import PROGRAMS
from gridloop.runtime.hosts import isolation
from gridloop.runtime.hosts.embedded import EmbeddedHost
from gridloop.runtime.live.metrics import Metrics, PartitionMetrics
from gridloop.runtime.saving.copies import copied
from gridloop.runtime.saving.packing import pack, unpack
from tests.hosts import Restartable
from tests.runtime.hosts.faulty import with_fault

pytestmark = pytest.mark.usefixtures("faults_expected")

MIDNIGHT = 1_565_931_600  # 2019-08-16T05:00Z, in Texas
START = MIDNIGHT - 12 * 300
SERVICES = ("forecast", "bidding", "market", "simulator", "settlement")
FEEDERS = ("ash", "elm", "oak")
INTERVALS = 40


def at(number):
    return START + 300 * number


class Live:
    """Three feeders of simulated homes under a live clock. One service fails on `elm` from an interval on."""

    def __init__(self, faulty="settlement", broken_from=None):
        self.broken_from = broken_from
        self.ticks, self.heard = 0, []
        services = [PROGRAMS.service(name) for name in SERVICES]
        services = [with_fault(each, self._is_broken) if each.name == faulty else each for each in services]
        self.workers = {service.name: Restartable(service) for service in services}
        self.faulty = self.workers[faulty]
        for feeder_id in FEEDERS:
            self.publish(Feeder(**self.header(feeder_id), writers=SERVICES, tariff=Tariff(post_every_s=1800)))
            for home_id, program in {"1": "flat", "2": "market", "3": "market"}.items():
                self.enrol(feeder_id, home_id, program)

    def _is_broken(self, step):
        broken = self.broken_from is not None and step.interval_start >= at(self.broken_from)
        return broken and step.feeder.feeder_id == "elm"

    def header(self, feeder_id):
        return {"writer": "operator", "known_at": at(self.ticks), "feeder_id": feeder_id}

    def enrol(self, feeder_id, home_id, program):
        self.publish(Home(**self.header(feeder_id), home_id=home_id, account=f"p{home_id}", program=program))

    def publish(self, *messages):
        for message in messages:
            self.heard.append(message)
            topic, value = topic_of(message), codec.encode(message)
            for worker in self.workers.values():
                if topic in worker.partition.service.reads:
                    self.publish(*worker.partition.receive_bytes(topic, message.key.encode(), value))

    def run_until(self, ticks, restarts=False):
        while self.ticks < ticks:
            self._enrol_and_order()
            start, header = at(self.ticks), self.header("")
            price = {"market": "dispatch", "step_s": 300, "price_usd_mwh": (20.0 + 7 * (self.ticks % 5),)}
            self.publish(
                WholesalePrices(**header, point="HB_SOUTH", interval_start=start, **price),
                Weather(**header, place="default", time=start, temperature_c=36.0),
                Tick(**header | {"writer": "clock"}, interval_start=start),
            )
            for worker in self.workers.values():
                while outputs := worker.partition.advance():
                    self.publish(*outputs)
            if restarts:
                self.faulty.restart()
            self.ticks += 1
        return self

    def _enrol_and_order(self):
        """While `elm` is set aside: a home joins, one changes its program at midnight, and one opts out."""
        if self.ticks == 9:
            self.enrol("elm", "4", "market")
            self.enrol("elm", "1", "market")
        if self.ticks == 14:
            self.publish(OptOut(**self.header("elm"), home_id="2", until=at(17)))

    def resume(self, fixed=True):
        if fixed:
            self.broken_from = None
        self.publish(ResumeFeeder(**self.header("elm")))
        return self

    def of(self, kind, feeder_id="elm"):
        return [m for m in self.heard if isinstance(m, kind) and m.feeder_id == feeder_id]

    def ledger(self, feeder_id="elm"):
        return [pack(replace(postings, known_at=0)) for postings in self.of(Postings, feeder_id)]

    def others(self):
        return [pack(m) for m in self.heard if m.feeder_id in ("ash", "oak") or isinstance(m, Mark)]

    @property
    def fault(self):
        return self.of(FeederFault)[-1]


@cache
def healthy():
    return Live().run_until(INTERVALS)


@pytest.mark.parametrize("service", SERVICES)
def test_a_failing_step_leaves_no_output_and_no_change_and_the_other_feeders_go_on(service, caplog):
    live = Live(service, broken_from=6).run_until(6)
    live.faulty.restart()
    before = {name: block for name, block in live.faulty.saved.items() if '"processors","elm"' in name}
    already = len(live.heard)
    live.run_until(INTERVALS).faulty.restart()

    assert {
        name: block for name, block in live.faulty.saved.items() if '"processors","elm"' in name
    } == before
    written = {type(m) for m in live.heard[already:] if (m.writer, m.feeder_id) == (service, "elm")}
    assert written == {FeederFault}
    assert live.others() == healthy().others()
    fault = live.fault
    assert (fault.writer, fault.status, fault.since, fault.kept_intervals) == (
        service,
        "set_aside",
        at(6),
        34,
    )
    assert fault.error == "ZeroDivisionError: a fault for the test"
    (line,) = caplog.records
    assert (line.levelname, line.feeder, line.exc_info[0]) == ("ERROR", "elm", ZeroDivisionError)


@pytest.mark.parametrize("restarts", [False, True])
def test_after_a_fix_the_ledger_is_what_it_would_have_been(restarts, monkeypatch):
    monkeypatch.setattr(isolation, "CATCH_UP_HOME_STEPS", 16)
    live = Live(broken_from=6).run_until(20, restarts)
    live.resume(fixed=False).run_until(22, restarts)
    assert (live.fault.status, live.fault.kept_intervals) == ("set_aside", 16)
    live.broken_from = 10
    live.resume(fixed=False).run_until(25, restarts)
    assert (live.fault.status, live.fault.kept_intervals) == ("set_aside", 15)
    live.resume().faulty.restart()
    assert live.run_until(26, restarts).fault.status == "catching_up"
    live.resume().run_until(INTERVALS, restarts)

    assert (live.fault.status, live.fault.error, live.fault.dropped_intervals) == ("recovered", "", 0)
    assert {str(postings.day) for postings in live.of(Postings)} == {"2019-08-15", "2019-08-16"}
    assert live.ledger() == healthy().ledger()


def test_feeders_that_are_resumed_together_share_the_bound_on_one_commit(monkeypatch):
    class AllFail(Live):
        def _is_broken(self, step):
            return 1 <= self.ticks < 8

    monkeypatch.setattr(isolation, "CATCH_UP_HOME_STEPS", 27)
    live = AllFail().run_until(8)
    live.publish(*(ResumeFeeder(**live.header(feeder_id)) for feeder_id in FEEDERS))
    # Of 8 kept intervals, three feeders of three homes take 3 each.
    assert [fault.kept_intervals for fault in live.run_until(9).faulty.partition.faults()] == [5, 5, 5]
    live.run_until(INTERVALS)
    assert [live.ledger(name) for name in FEEDERS] == [healthy().ledger(name) for name in FEEDERS]


def test_devices_get_no_award_while_the_market_is_set_aside_and_its_late_prices_are_not_billed():
    live = Live("market", broken_from=0).run_until(12)
    assert live.of(LocalPrice) == live.of(Awards) == []
    live.resume().run_until(INTERVALS)

    late = {p.interval_start: p.decided_at - p.interval_start for p in live.of(LocalPrice)}
    assert late == {at(n): max(at(12) - at(n), 0) for n in range(INTERVALS)}
    first_day = [p for p in live.of(Postings) if str(p.day) == "2019-08-15" and p.parties != ("/feeder",)]
    energy_kwh = sum(r.energy_kwh.sum() for r in live.of(MeterReadings) if r.interval_start < MIDNIGHT)
    billed_usd = sum(postings.amounts(CUSTOMER).sum() for postings in first_day) / 1e6
    assert billed_usd == pytest.approx(energy_kwh * 0.060, abs=1e-4)


def test_what_a_service_writes_as_it_catches_up_is_not_taken_for_a_repeat():
    live = Live("simulator", broken_from=6).run_until(20).resume().run_until(37)
    readings = live.of(MeterReadings)
    assert Counter(r.interval_start for r in readings) == {at(n): 1 for n in range(37)}
    billed_kwh = sum(p.energy_kwh.sum() for p in live.of(Postings) if p.kind == "energy")
    assert billed_kwh == pytest.approx(sum(r.energy_kwh.sum() for r in readings[:36]))


def test_a_deciding_service_keeps_only_its_latest_intervals_but_every_enrolment(monkeypatch):
    monkeypatch.setattr(isolation, "MOST_STALE_INTERVALS", 5)
    live = Live("simulator", broken_from=6).run_until(20, restarts=True)
    assert (live.fault.kept_intervals, live.fault.dropped_intervals) == (5, 9)
    live.resume().run_until(21)
    assert live.fault.status == "recovered"
    late = {r.interval_start: r.home_ids for r in live.of(MeterReadings)[6:]}
    assert late == {at(n): ("1", "2", "3", "4") for n in range(15, 21)}


def test_at_its_bound_settlement_drops_nothing_and_waits(monkeypatch):
    monkeypatch.setattr(isolation, "KEPT_BYTES_PER_HOME", 0)
    monkeypatch.setattr(isolation, "KEPT_BYTES_AT_LEAST", 8000)
    live = Live(broken_from=6).run_until(30, restarts=True)
    assert (live.fault.status, live.fault.dropped_intervals) == ("full", 0)
    assert 1 <= live.fault.room_used < 1.3
    assert live.faulty.partition.done == at(5 + live.fault.kept_intervals) < at(25)
    assert live.of(LocalPrice)[-1].interval_start == at(29)
    live.resume().run_until(INTERVALS)
    assert [live.ledger(name) for name in FEEDERS] == [healthy().ledger(name) for name in FEEDERS]


def test_while_input_is_kept_an_earlier_release_is_shut_out_and_the_metrics_show_it():
    registry = CollectorRegistry()
    metrics = PartitionMetrics(Metrics(registry), "settlement", 0, topics=[], gauges=[])

    def shown(live):
        live.faulty.restart()
        metrics.set_aside(live.faulty.partition.faults())
        labels = {"service": "settlement", "feeder": "elm"}
        kept = registry.get_sample_value("gridloop_set_aside_intervals", labels)
        return unpack(live.faulty.saved['["format",0]']), kept

    live = Live(broken_from=2)
    assert shown(live.run_until(2)) == (1, None)
    assert shown(live.run_until(5)) == (2, 3)
    assert shown(live.resume().run_until(6)) == (1, None)
    assert not [
        name for name, block in live.faulty.saved.items() if b"resume" in block or "set_aside" in name
    ]


def test_a_replay_fails_loudly():
    host = EmbeddedHost([with_fault(PROGRAMS.service("market"), lambda step: True)], lambda message: None)
    header = {"writer": topics.DRIVER, "known_at": START}
    host.publish(
        [Feeder(**header, feeder_id="elm", writers=("market",)), Tick(**header, interval_start=START)]
    )
    host.publish(Mark(**header, on=name, interval_start=START) for name in topics.TOPICS)
    with pytest.raises(ZeroDivisionError):
        host.run()


class Pair(Struct, frozen=True):
    values: np.ndarray


class Nested(Struct):
    pair: Pair
    rows: list[tuple[int, np.ndarray]]
    by_name: dict[str, dict[str, np.ndarray]]
    seen: set[str] = field(default_factory=set)


def test_a_copy_of_state_is_safe_from_changes_at_any_depth():
    state = Nested(Pair(np.zeros(2)), [(1, np.zeros(2))], {"a": {"b": np.zeros(2)}})
    before, twin = pack(state), copied(state)
    for array in (state.pair.values, state.rows[0][1], state.by_name["a"]["b"]):
        array += 1
    state.rows.append((2, np.ones(1)))
    state.by_name["a"]["c"] = np.ones(1)
    state.seen.add("x")
    assert pack(twin) == before
