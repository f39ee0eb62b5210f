from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.controls import FeederMode, OptOut
from gridloop.contracts.enrolment import Feeder, Home, Tariff
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.priority import (
    ColorLevel,
    ColorTerms,
    Offer,
    PrioritySettings,
    ServiceLevels,
    Strip,
    Subscription,
)
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.contracts.timegrid import day_bounds
from gridloop.programs import PROGRAMS
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, reason, signals_at
from tests.hosts import LiveFeeder

DAY = 86_400
MIDNIGHT = day_bounds(date(2019, 8, 5), "America/Chicago")[0]
OFFER = Offer(hours=2, priority_charge_usd_mwh=60)
MENU = PrioritySettings(
    green=ColorTerms(reliability=0.5, priority_charge_usd_mwh=10, service_charge_usd_mwh=20, offers=(OFFER,)),
    yellow=ColorTerms(reliability=0.8, priority_charge_usd_mwh=20, service_charge_usd_mwh=20),
    red=ColorTerms(reliability=0.95, priority_charge_usd_mwh=30, service_charge_usd_mwh=20),
    expected_prices_usd_mwh=tuple(map(float, range(1, 101))),
    period_start=date(2019, 8, 5),
    period_days=7,
)


def bought(hours=24, **power_kw):
    strips = tuple(Strip(color=color, power_kw=kw, hours=hours) for color, kw in power_kw.items())
    return {"program": "priority", "subscription": Subscription(strips=strips)}


def aggregator(menu=MENU, **settings):
    return LiveFeeder(
        "priority", MIDNIGHT, {"a": bought(green=100, yellow=100, red=100)}, priority=menu, **settings
    )


def decide(feeder, price=None, head_kw=None):
    if price is not None:
        series = {
            "market": "dispatch",
            "interval_start": feeder.now,
            "step_s": 300,
            "price_usd_mwh": (price,),
        }
        feeder.send(WholesalePrices(**feeder.header(feeder_id=""), point="HB_SOUTH", **series))
    if head_kw is not None:
        feeder.send(FeederReading(**feeder.header(), interval_start=feeder.now - 300, power_kw=head_kw))
    feeder.tick()
    return feeder.of(ServiceLevels)[-1]


def test_a_rising_price_interrupts_green_then_yellow_then_red():
    feeder = aggregator()
    levels = [decide(feeder, price) for price in (40.0, 60.0, 90.0, 99.0)]
    assert [each.served for each in levels] == [(1, 1, 1), (0, 1, 1), (0, 0, 1), (0, 0, 0)]
    assert [level.delivered for level in levels[-1].levels] == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(("steer", "delivered"), [(True, 0.5), (False, 0)])
def test_steering_keeps_the_promise_through_a_dear_day_and_a_restart(steer, delivered):
    feeder = aggregator(replace(MENU, period_days=1, steer=steer))
    for interval in range(288):
        last = decide(feeder, 200.0 + interval)
        if interval == 100:
            feeder.worker.restart()
    assert last.green.delivered == delivered
    assert decide(feeder, 1.0).green.delivered == 1


def test_a_stale_price_keeps_nobody_off():
    feeder = aggregator()
    levels = [decide(feeder, 9000.0), *(decide(feeder) for _ in range(7))]
    assert [each.red.served for each in levels] == [0] * 7 + [1]
    assert "wholesale-prices" in levels[-1].missing[0]


def test_the_networks_limit_takes_green_first_and_gives_it_back_as_room_returns():
    feeder = aggregator(limit_kw=1000.0)
    slots = {"horizon": "now", "interval_start": MIDNIGHT, "step_s": 3600, "binding": ("line",)}
    feeder.send(FeederLimits(**feeder.header(), **slots, limit_kw=(200.0,)))
    tight = decide(feeder, 1.0, head_kw=210.0)
    assert (tight.limit_kw, tight.limited, tight.served[1:]) == (200, True, (1, 1))
    assert tight.green.served <= 0.8
    unseen = decide(feeder, 1.0)
    assert unseen.served == tight.served
    assert "meter-readings" in unseen.missing[0]
    assert decide(feeder, 1.0, head_kw=50.0).served == (1, 1, 1)


def test_released_homes_are_all_served():
    feeder = aggregator()
    feeder.send(FeederMode(**feeder.header(), mode="released"))
    assert decide(feeder, 9000.0).served == (1, 1, 1)


def levels_at(start, served, header):
    green, yellow, red = (
        ColorLevel(served=s, promised=0.5, delivered=0.6, threshold_usd_mwh=50.0) for s in served
    )
    return ServiceLevels(
        **header, interval_start=start, green=green, yellow=yellow, red=red, price_usd_mwh=70.0
    )


def test_the_signal_holds_the_colors_and_their_power_but_not_for_a_protected_home_or_after_it_expires():
    header, own = {"writer": "x", "known_at": 0, "feeder_id": "f"}, bought(green=4, red=1)
    kinds = (own, own | {"protected": True}, {"program": "priority"}, {})
    homes = [Home(**header, home_id=str(n), account=str(n), **kind) for n, kind in enumerate(kinds)]
    roster, decisions = Roster(Feeder(**header, writers=()), homes), ActiveDecisions()
    decisions.take([levels_at(MIDNIGHT, (0.0, 1.0, 1.0), header)], MIDNIGHT)
    signals = signals_at(PROGRAMS.signal_rules(), decisions, roster, MIDNIGHT)
    assert signals.strips["green"].tolist() == [False, True, True, True]
    assert signals.limit_kw == pytest.approx([1, np.nan, np.nan, np.nan], nan_ok=True)
    assert reason(PROGRAMS.signal_rules(), decisions, roster, MIDNIGHT, signals, 0).startswith(
        "Your green strip is off, because power is expensive"
    )
    decisions.take([], MIDNIGHT + 300)
    assert not signals_at(PROGRAMS.signal_rules(), decisions, roster, MIDNIGHT + 300).expires_at.any()


def books(home, menu=MENU):
    tariff = Tariff(flat_rate_usd_mwh=50.0, open_days=1)
    feeder = LiveFeeder("settlement", MIDNIGHT, {"a": home}, priority=menu, tariff=tariff)
    feeder.tick()
    return feeder


def meter(feeder, start, kwh):
    when = {"interval_start": start, "duration_s": 3600}
    feeder.send(
        MeterReadings(**feeder.header(), **when, home_ids=("a",), energy_kwh=np.array([kwh], dtype=float))
    )


def live_a_day(feeder, day, green_hours, kwh_by_hour=()):
    """Green is served in the first hours of the day, and the other colors always."""
    start = MIDNIGHT + day * DAY
    for hour in range(24):
        feeder.now = start + 3600 * hour
        for at in range(feeder.now, feeder.now + 3600, 300):
            feeder.send(levels_at(at, (float(hour < green_hours), 1.0, 1.0), feeder.header(known_at=at)))
        feeder.now += 3600
        if hour < len(kwh_by_hour):
            meter(feeder, feeder.now - 3600, kwh_by_hour[hour])
        feeder.tick()


def bill(feeder):
    """Dollars and kWh by kind of posting."""
    found = {}
    for postings in feeder.of(Postings):
        assert postings.imbalance_micro_usd() == 0
        if postings.kind != "wholesale":
            amounts = np.array([postings.amounts(CUSTOMER).sum() / 1e6, postings.energy_kwh.sum()])
            found[postings.kind] = found.get(postings.kind, 0) + amounts
    return {kind: tuple(amounts.round(6).tolist()) for kind, amounts in found.items()}


def test_a_day_of_priority_service_charges_the_strips_their_use_and_what_went_beyond():
    feeder = books(bought(green=2, red=1))
    live_a_day(feeder, 0, 12, [2.5] * 24)
    assert bill(feeder) == {
        "green_strips": (2 * 24 * 0.010, 2 * 12),
        "red_strips": (24 * 0.030, 0.5 * 12 + 12),
        "energy": (42 * 0.020, 60),
        "excess": (1.8, 1.5 * 12),
    }


def test_credits_run_out_return_at_midnight_and_are_counted_again_after_a_correction():
    feeder = books(bought(hours=2, green=3))
    live_a_day(feeder, 0, 24, [2.5, 2.5, 2.5])
    assert (bill(feeder)["green_strips"], bill(feeder)["excess"]) == ((0.36, 6), (0.15, 1.5))
    meter(feeder, MIDNIGHT, 0.5)
    live_a_day(feeder, 1, 24, [1.0])
    assert (bill(feeder)["green_strips"], bill(feeder)["excess"]) == ((0.72, 6.5), (0, 0))


def test_a_missed_promise_refunds_its_share_of_the_periods_priority_charge():
    feeder, refunded = books(bought(green=1), replace(MENU, period_days=5)), []
    for day, hours in enumerate([6, 24, 0, 6, 12, 18, 0]):
        live_a_day(feeder, day, hours)
        feeder.worker.restart()
        refunded.append(-bill(feeder)["refund"][0])
    # A day costs 0.24 USD for 12 promised hours. The sixth day starts a new period.
    assert refunded == pytest.approx([0.02 * hours for hours in (6, 0, 6, 12, 12, 12, 18)])


def test_a_home_that_opted_out_pays_the_flat_rate_beyond_its_strips_and_gets_no_refund():
    feeder = books(bought(green=1))
    feeder.send(OptOut(**feeder.header(), home_id="a", until=MIDNIGHT + 2 * DAY))
    for at in range(MIDNIGHT + 300, MIDNIGHT + DAY + 300, 300):
        if at == MIDNIGHT + 7200:
            meter(feeder, MIDNIGHT + 3600, 3.0)
        feeder.send(levels_at(at, (0.0, 1.0, 1.0), feeder.header()))
        feeder.tick(at)
    assert bill(feeder)["excess"] == (0.15, 3)
    assert "refund" not in bill(feeder)


def test_a_home_without_a_subscription_pays_the_flat_rate():
    feeder = books({"program": "priority"})
    live_a_day(feeder, 0, 0, [2.0])
    assert bill(feeder) == {"energy": (0.1, 2)}


def test_levels_decided_while_catching_up_interrupt_nobody_and_cost_no_penalty():
    feeder = aggregator()
    decide(feeder, 9000.0)
    feeder.tick(known_at=feeder.now + 3600)
    on_time, late = feeder.of(ServiceLevels)
    assert (on_time.decided_at, late.decided_at) == (MIDNIGHT, late.interval_start + 3600)
    assert (late.green.served, late.green.delivered) == (0, 0.5)

    feeder = books(bought(green=1))
    feeder.now = MIDNIGHT + 7200
    for at in range(MIDNIGHT, MIDNIGHT + 3600, 300):
        feeder.send(replace(levels_at(at, (0.0, 1.0, 1.0), feeder.header()), decided_at=feeder.now))
    meter(feeder, MIDNIGHT, 3.0)
    feeder.tick(MIDNIGHT + DAY)
    assert bill(feeder) == {"energy": (0.02, 3), "green_strips": (0.01, 1), "excess": (0.1, 2)}
