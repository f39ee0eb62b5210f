from datetime import date

import numpy as np
import pytest

from gridloop.contracts.controls import FeederMode, OptOut
from gridloop.contracts.enrolment import Home, Hvac, Tariff
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import FeederReading, HvacReadings, MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import day_bounds
from tests.hosts import LiveFeeder

DAY = 86_400
MIDNIGHT = day_bounds(date(2019, 8, 29), "America/Chicago")[0]
NOON = MIDNIGHT + DAY // 2
TARIFF = Tariff(flat_rate_usd_mwh=50.0, other_load_rate_usd_mwh=40.0, open_days=3)


def feeder_with(**home):
    feeder = LiveFeeder("settlement", MIDNIGHT, {"a": {"hvac": Hvac(cooling_kw=12.0)} | home}, tariff=TARIFF)
    feeder.tick()
    feeder.now = NOON + 3600
    return feeder


def meter(feeder, kwh, start=NOON, duration_s=300):
    when = {"interval_start": start, "duration_s": duration_s}
    feeder.send(MeterReadings(**feeder.header(), **when, home_ids=("a",), energy_kwh=np.array([kwh])))


def hvac(feeder, kw, start=NOON):
    columns = {"power_kw": np.array([kw]), "indoor_c": np.array([24.0]), "mode": np.array([-1])}
    feeder.send(HvacReadings(**feeder.header(), interval_start=start, home_ids=("a",), **columns))


def local(feeder, price, supply=None, start=NOON, late_s=0, limit_kw=None):
    figures = dict.fromkeys(("unresponsive_kw", "margin_kw", "awarded_kw", "excess_kw"), 0.0)
    prices = {"price_usd_mwh": price, "supply_price_usd_mwh": price if supply is None else supply}
    when = {"interval_start": start, "decided_at": start + late_s, "wholesale_age_s": 0}
    feeder.send(
        LocalPrice(**feeder.header(), **when, **prices, **figures, limit_kw=limit_kw, constrained=False)
    )


def wholesale(feeder, price, market="settlement"):
    series = {"interval_start": NOON, "step_s": 900, "price_usd_mwh": (price,)}
    feeder.send(WholesalePrices(**feeder.header(feeder_id=""), point="HB_SOUTH", market=market, **series))


def entries(feeder, account=CUSTOMER):
    """Each posting's amount on an account, in micro-dollars."""
    assert all(postings.imbalance_micro_usd() == 0 for postings in feeder.of(Postings))
    return [amount for postings in feeder.of(Postings) if (amount := int(postings.amounts(account).sum()))]


def test_a_corrected_reading_posts_the_difference_and_a_repeat_or_an_older_value_posts_nothing():
    feeder = feeder_with()
    meter(feeder, 2.0)
    feeder.tick(MIDNIGHT + DAY)
    feeder.worker.restart()
    meter(feeder, 1.5)
    feeder.tick(MIDNIGHT + DAY + 3600)
    meter(feeder, 1.5)
    feeder.now = NOON + 3600
    meter(feeder, 2.0)
    feeder.tick(MIDNIGHT + DAY + 7200)
    assert entries(feeder) == [100_000, -25_000]
    energy = [postings for postings in feeder.of(Postings) if postings.kind == "energy"]
    assert [(p.day, p.revision, p.parties) for p in energy] == [
        (date(2019, 8, 29), n, ("p-a",)) for n in (0, 1)
    ]


def test_a_late_reading_is_billed_to_its_own_day_until_that_closes():
    feeder = feeder_with()
    feeder.now = MIDNIGHT + 3 * DAY
    meter(feeder, 1.0)
    feeder.tick()
    feeder.now = MIDNIGHT + 4 * DAY
    meter(feeder, 9.0)
    feeder.tick()
    assert entries(feeder) == [50_000]
    assert [r.reason for r in feeder.of(Rejection)] == [
        "2019-08-29 is closed: the oldest open day is 2019-08-30"
    ]


def test_a_settlement_price_replaces_the_dispatch_price_and_a_correction_replaces_that():
    feeder = feeder_with()
    feeder.send(FeederReading(**feeder.header(), interval_start=NOON, power_kw=1200.0))
    for hour, (price, market) in enumerate(
        [(20.0, "dispatch"), (25.0, "settlement"), (99.0, "dispatch"), (-5.0, "settlement")]
    ):
        wholesale(feeder, price, market)
        feeder.tick(MIDNIGHT + DAY + hour * 3600)
    assert entries(feeder, "wholesale_cost") == [2_000_000, 500_000, -3_000_000]


def test_devices_pay_the_local_price_with_congestion_capped_and_on_its_own_account():
    feeder = feeder_with(program="market")
    meter(feeder, 1.5)
    hvac(feeder, 12.0)
    local(feeder, 10_000.0, supply=30.0, limit_kw=6.0)
    feeder.tick(MIDNIGHT + DAY)
    assert entries(feeder) == [530_000 + 20_000]
    assert entries(feeder, "congestion_rent") == [-500_000]
    assert entries(feeder, "overload_cost") == [50_000]


def test_a_quarter_hours_reading_is_split_by_when_the_device_ran():
    feeder = feeder_with(program="market")
    meter(feeder, 1.3, duration_s=900)
    for number, (kw, price) in enumerate([(0.0, 900.0), (12.0, 10.0), (0.0, 900.0)]):
        hvac(feeder, kw, NOON + 300 * number)
        local(feeder, price, start=NOON + 300 * number)
    feeder.tick(MIDNIGHT + DAY)
    assert entries(feeder) == [10_000 + 12_000]


@pytest.mark.parametrize("why", ["late", "shadow", "no price"])
def test_a_price_that_a_home_could_not_act_on_is_not_billed(why):
    feeder = feeder_with(program="market")
    meter(feeder, 1.0)
    hvac(feeder, 12.0)
    if why != "no price":
        local(feeder, 9000.0, late_s=200 if why == "late" else 0)
    if why == "shadow":
        feeder.send(FeederMode(**feeder.header(known_at=NOON), mode="shadow"))
    feeder.tick(NOON)
    feeder.tick(MIDNIGHT + DAY)
    assert entries(feeder) == [50_000]


def test_a_corrected_settlement_price_bills_a_home_at_local_prices_again_also_through_an_opt_out():
    feeder = feeder_with(program="market")
    feeder.send(OptOut(**feeder.header(known_at=NOON), home_id="a", until=NOON + 600))
    feeder.tick(NOON)
    feeder.now = NOON + 3600
    meter(feeder, 1.0)
    hvac(feeder, 12.0)
    local(feeder, 30.0)
    for hour, price in enumerate([900.0, 700.0]):
        wholesale(feeder, price)
        feeder.tick(MIDNIGHT + DAY + hour * 3600)
    assert entries(feeder) == [900_000, -200_000]


def test_a_change_of_program_waits_for_midnight():
    feeder = feeder_with(program="flat")
    feeder.send(Home(**feeder.header(known_at=NOON), home_id="a", account="p-a", program="market"))
    feeder.tick(NOON)
    for day in (0, 1):
        feeder.now = NOON + day * DAY + 300
        meter(feeder, 1.0, NOON + day * DAY)
        feeder.tick(MIDNIGHT + (day + 1) * DAY)
    assert entries(feeder) == [50_000, 40_000]
