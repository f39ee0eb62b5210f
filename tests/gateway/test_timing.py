"""When a home gets its signal, on the live clock's schedule."""

import pytest

from gridloop.contracts.clock import Deadline
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.outside import WholesalePrices
from gridloop.runtime.hosts.partition import Partition
from tests.gateway.site import HOME, OAK, START, WARM, ok

QUICK = {"timing": "quick"}
NEXT = START + 300


def decided_after_s(site, start):
    return [price.decided_at - start for price in site.stored(LocalPrice) if price.interval_start == start]


def without_prices_until(site, moment):
    while site.system.schedule.next_at <= moment:
        site.server.run(site.system.step())


@pytest.mark.parametrize(("feeder", "after_s"), [(QUICK, 30), ({}, 105)])
def test_a_reading_in_the_first_seconds_gives_a_signal_at_the_feeders_timing(site, feeder, after_s):
    site.enrol(feeder=feeder)
    ok(site.operator.post(f"{HOME}/readings/hvac", json=WARM))
    site.run_until(START + after_s - 1)
    assert ok(site.operator.get(f"{HOME}/signal"))["devices"] == {}
    site.run_until(START + after_s)
    assert ok(site.operator.get(f"{HOME}/signal"))["devices"]["hvac"]["action"] == "run"
    assert decided_after_s(site, START) == [after_s]


def test_every_program_decides_at_once_and_settlement_keeps_its_deadline(site):
    site.enrol(feeder=QUICK).run_until(START + 105)
    site.run_until(NEXT + 30)
    waiting = [each.service.name for each in site.system._host.partitions if each.done != NEXT]
    assert waiting == ["settlement"]


def test_a_reading_after_the_close_counts_in_the_next_interval(site):
    site.enrol(feeder=QUICK).run_until(START + 55)
    ok(site.operator.post(f"{HOME}/readings/hvac", json=WARM))
    site.run_until(START + 200)
    assert ok(site.operator.get(f"{HOME}/signal"))["devices"] == {}
    site.run_until(NEXT + 30)
    assert ok(site.operator.get(f"{HOME}/signal"))["devices"]["hvac"]["action"] == "run"


def test_it_waits_for_the_price_that_is_fetched_at_the_first_deadline(site):
    site.enrol(feeder=QUICK)
    without_prices_until(site, NEXT + 30)
    assert decided_after_s(site, NEXT) == []
    when = {"known_at": NEXT + 32, "interval_start": NEXT, "step_s": 300}
    spike = WholesalePrices(
        writer="feeds", point="HB_SOUTH", market="dispatch", **when, price_usd_mwh=(900.0,)
    )
    # The embedded system would hand it over only with the clock's next word.
    (price,) = [message for message in site.system._decide([spike]) if isinstance(message, LocalPrice)]
    assert (price.interval_start, price.supply_price_usd_mwh) == (NEXT, 900)


def test_a_price_that_stays_away_delays_one_interval_to_the_second_deadline(site):
    site.enrol(feeder=QUICK)
    without_prices_until(site, NEXT + 300 + 105)
    assert [decided_after_s(site, start) for start in (NEXT, NEXT + 300)] == [[55], [30]]


def test_a_slower_feeder_on_the_partition_keeps_its_time_and_the_operator_is_warned(site):
    site.enrol(feeder=QUICK)
    (warning,) = ok(site.operator.put("/v1/feeders/elm", json={}))["warnings"]
    assert warning == "oak has another timing; if the two share a partition, neither is quick"
    site.run_until(NEXT + 105)
    assert decided_after_s(site, NEXT) == [105]
    assert "warnings" not in ok(site.operator.put("/v1/feeders/elm", json=QUICK))
    site.run_until(NEXT + 300 + 30)
    assert decided_after_s(site, NEXT + 300) == [30]
    assert site.operator.put(OAK, json={"timing": "fast"}).status_code == 400


def test_a_worker_that_restarts_after_the_close_goes_on_at_the_next_deadline(site):
    site.enrol(feeder=QUICK | {"writers": ["gateway", "bidding", "market", "settlement"]})
    (bidding,) = [each for each in site.system._host.partitions if each.service.name == "bidding"]
    bidding.receive(Deadline(writer="clock", known_at=START + 30, interval_start=START, stage="forecasts"))
    assert bidding.can_advance()
    restarted = Partition(bidding.service, {key: block for key, block in bidding.save().items() if block})
    restarted.receive(Deadline(writer="clock", known_at=START + 55, interval_start=START, stage="limits"))
    assert restarted.can_advance()
