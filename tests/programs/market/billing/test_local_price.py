"""The flat rate is 60 USD/MWh throughout, so a kWh at it costs 0.06 USD."""

import numpy as np

from gridloop.contracts.devices import Battery
from gridloop.contracts.enrolment import Hvac, MarketSettings, Tariff
from gridloop.programs.market.tariff import charges
from gridloop.settlement.journal import LEFT_ALONE, METER_KWH, OPTED_OUT, column
from tests.rosters import local_price, roster
from tests.settlement.days import Bill, about, at, make_day

ENERGY = "energy", "energy_revenue"
RENT = "energy", "congestion_rent"
RELIEF = "cap", "cap_relief"
HOME = {"program": "market", "hvac": Hvac(cooling_kw=24)}


def bill(
    settled,
    local=40,
    *,
    homes=(HOME,),
    meter_kwh=3,
    device_kw=24,
    late_s=0,
    market=None,
    memory=None,
    days_on=0,
    exempt=None,
    **tariff,
):
    """One interval, whose supply price was 40. By default a device takes 2 of 3 kWh."""
    day = make_day(
        roster(*homes, tariff=Tariff(**tariff), market=MarketSettings(**market or {})),
        {0: [meter_kwh] * len(homes)},
        device_kw={"hvac": {0: [device_kw] * len(homes)}},
        exempt=exempt,
        messages=[local_price(at(0, days_on), local, 40, late_s=late_s, limit_kw=12)],
        days_on=days_on,
        price_before=settled,
    )
    return Bill(charges, day, "market", memory)


def test_devices_pay_the_settlement_price_and_not_the_one_that_they_acted_on():
    billed = bill(settled=1000, homes=(HOME, {"program": "flat"}))
    assert billed.usd[ENERGY] == about(2.0 + 0.06, 0)
    assert billed.usd[RENT] == about(0, 0)
    assert billed.kwh["energy"] == about(3, 0)
    assert (billed.statements, RELIEF in billed.usd) == ([], False)


def test_losses_and_the_sellers_adder_come_on_top_and_other_load_may_have_its_own_rate():
    billed = bill(
        settled=100, market={"loss_markup": 0.1}, retail_adder_usd_mwh=15, other_load_rate_usd_mwh=0
    )
    assert billed.usd[ENERGY] == about(2 * 0.125)


def test_congestion_is_rent_within_the_ceiling_either_way():
    assert bill(settled=30, local=100).usd[RENT] == about(0.12)
    assert bill(settled=30, local=9000).usd[RENT] == about(1.0)
    assert bill(settled=30, local=-9000).usd[RENT] == about(-1.0)


def test_an_opt_out_pays_the_price_but_a_home_that_was_left_alone_pays_the_flat_rate():
    billed = bill(settled=1000, local=140, homes=(HOME,) * 3, exempt={0: [0, OPTED_OUT, LEFT_ALONE]})
    assert billed.usd[ENERGY] == about(2.06, 2.06, 0.18)
    assert billed.usd[RENT] == about(0.2, 0.2, 0)


def test_a_price_that_came_too_late_or_not_at_all_is_not_billed():
    assert bill(settled=1000, late_s=150).usd[ENERGY] == about(2.06)
    assert bill(settled=1000, late_s=151, other_load_rate_usd_mwh=10).usd[ENERGY] == about(0.12 + 0.01)
    day = make_day(roster(HOME), {0: [3]}, device_kw={"hvac": {0: [24]}}, price_before=1000)
    assert Bill(charges, day, "market").usd[ENERGY] == about(0.18)


def test_a_device_cannot_claim_more_cheap_energy_than_the_meter_shows():
    assert bill(settled=10, meter_kwh=0.5).usd[ENERGY] == about(0.005)
    assert bill(settled=10, meter_kwh=-1).usd[ENERGY] == about(-0.06)


def test_a_long_reading_bounds_a_devices_claims_over_its_whole_length():
    """It claims 2 kWh in each of the first two intervals of a quarter-hour."""

    def flexible_kwh(meter_kwh):
        reading = column(METER_KWH, at(0), 900, 0, slice(0, 1), np.array([meter_kwh]))
        day = make_day(roster(HOME), device_kw={"hvac": {0: [24], 1: [24]}}, columns=[reading])
        assert day.meter_only_kwh[:4, 0].tolist() == about(*[meter_kwh / 3] * 3, 0)
        return day.believed_flexible_kwh[:3, 0].tolist()

    assert flexible_kwh(4.5) == about(2, 2, 0)
    assert flexible_kwh(3.0) == about(1.5, 1.5, 0)


def test_a_battery_cannot_claim_to_have_carried_more_than_the_home_can_draw():
    """A contract of 12 kW allows 1 kWh in an interval, and the meter shows 0.25."""
    home = {"program": "market", "battery": Battery(power_kw=24), "contract_kw": 12}
    day = make_day(roster(home), {0: [0.25], 1: [-1.5]}, device_kw={"battery": {0: [-24], 1: [-24]}})
    assert day.believed_flexible_kwh[:2, 0].tolist() == about(-0.75, -2)


def test_the_cap_holds_over_a_month_and_not_over_each_day():
    """At twice the flat bill, each day adds 0.36 to the cap. The days cost 0.08, 2.06, 0.08, 0.46."""
    memory = {}
    days = [(0, 10), (1, 1000), (1, 1000), (2, 10), (23, 200)]
    relief = [
        -bill(price, memory=memory, days_on=day, bill_cap_ratio=2).usd[RELIEF][0] for day, price in days
    ]
    assert relief == about(0, 1.42, 1.42, -0.28, 0.10)


def test_the_cap_counts_congestion_and_forgets_a_month_that_is_closed():
    memory = {}
    assert bill(60, local=540, memory=memory, bill_cap_ratio=1, open_days=2).usd[RELIEF] == about(-1.0)
    for days_on in (1, 34):
        bill(60, memory=memory, days_on=days_on, bill_cap_ratio=1, open_days=2)
    assert list(memory) == ["cap/2030-08-10", "cap/2030-09-12"]


def test_load_over_the_limit_is_charged_to_the_utility():
    """A limit of 12 kW allows 1 kWh in an interval, and 50 USD/MWh is charged for the other 2."""
    assert bill(40).usd["overload", "overload_reserve"] == about(0.1)
