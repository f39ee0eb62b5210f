"""The devices in the market, from their readings to the ledger."""

import numpy as np
import pytest

from gridloop.contracts.devices import Battery, Car, Solar
from gridloop.contracts.enrolment import MarketSettings
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.readings import (
    BatteryReadings,
    CarReadings,
    HvacReadings,
    MeterReadings,
    SolarReadings,
    WaterHeaterReadings,
)
from gridloop.replay import Scenario, replay
from gridloop.simulator.stock import Stock
from tests.hosts import chaotic
from tests.programs.market.devices.bench import DAY, EVERYTHING, NEXT_DAY, Watched, priced


def spiky(hour):
    return np.select([hour < 5, (hour >= 11) & (hour < 13), (hour >= 17) & (hour < 21)], [12, -20, 600], 35)


@pytest.fixture(scope="module")
def street():
    settings = {"homes": 20, "stock": EVERYTHING, "bidding": "forward", "price_timing": "hindsight"}
    return Watched(priced(spiky, NEXT_DAY), NEXT_DAY, **settings)


def test_every_kind_costs_less_than_on_the_flat_rate_and_nothing_is_refused(street):
    market = street.figures["market"]
    assert all(own["cost_usd"] < own["flat_cost_usd"] for own in market["devices"].values())
    assert (market["ledger_imbalance_usd"], street.result.warnings) == (0, [])


def test_a_battery_keeps_its_reserve_and_loses_a_tenth_on_the_round_trip(street):
    power_kw, stored_kwh = (street.table(BatteryReadings, name) for name in ("power_kw", "stored_kwh"))
    assert (stored_kwh.min(), stored_kwh.max(), abs(power_kw).max()) == pytest.approx((2.7, 13.5, 5))
    drawn, given = (np.maximum(sign * power_kw[1:], 0).sum(axis=0) / 12 for sign in (1, -1))
    assert stored_kwh[-1] - stored_kwh[0] == pytest.approx(drawn * 0.9**0.5 - given / 0.9**0.5)
    assert power_kw[spiky(street.hour) <= 12].min() == 0
    usable_kwh = 0.8 * 13.5 * 0.9**0.5
    evenings = -power_kw[spiky(street.hour) == 600].sum(axis=0) / 12 / usable_kwh
    assert 1.8 < evenings.min() <= evenings.max() <= 2 + 1e-9


def test_a_battery_rests_where_the_spread_does_not_cover_its_losses_and_wear():
    def given_kwh(wear_usd_mwh):
        stock = Stock(shares={"battery": 1.0}, battery=Battery(wear_usd_mwh=wear_usd_mwh))
        run = Watched(priced(lambda hour: 30 + 15 * (hour >= 16)), homes=1, stock=stock, bidding="forward")
        return run.figures["market"]["devices"]["battery"]["given_kwh"]

    assert given_kwh(20.0) == 0 < given_kwh(0.0)


def test_solar_is_curtailed_at_negative_prices_and_at_no_others(street):
    power_kw, available_kw = (street.table(SolarReadings, name) for name in ("power_kw", "available_kw"))
    negative = spiky(street.hour) < 0
    assert not power_kw[negative].any()
    assert (power_kw[~negative] == -available_kw[~negative]).all()
    curtailed_kwh = street.figures["market"]["devices"]["solar"]["curtailed_kwh"]
    assert curtailed_kwh == pytest.approx(available_kw[negative].sum() / 12)
    assert curtailed_kwh > 100


def test_a_tank_waits_out_a_spike_but_heats_at_any_price_below_its_minimum(street):
    power_kw, water_c = (street.table(WaterHeaterReadings, name) for name in ("power_kw", "water_c"))
    cool, dear = water_c[:-1] < 48, spiky(street.hour)[1:] == 600
    assert (power_kw[1:][cool] == 4.5).all()
    assert cool[dear].any()
    assert not power_kw[1:][dear][~cool[dear]].any()
    assert 38 < water_c.min() < water_c.max() <= 60 + 1e-9


def test_a_selling_home_is_paid_the_local_price(street):
    devices_kw = sum(
        np.array(
            [[dict(zip(m.home_ids, m.power_kw, strict=True)).get("home-0001", 0.0)] for m in street.of(k)]
        )
        for k in (BatteryReadings, CarReadings, SolarReadings, WaterHeaterReadings)
    )[:, 0]
    hvac_kw = np.array([m.power_kw[0] for m in street.of(HvacReadings)])
    flexible_kwh, meter_kwh = (devices_kw + hvac_kw) / 12, street.table(MeterReadings, "energy_kwh")[:, 0]
    assert flexible_kwh.min() < 0
    expected_usd = (flexible_kwh @ spiky(street.hour) + (meter_kwh - flexible_kwh).sum() * 40) / 1000
    assert street.result.runs["market"].bill_usd[0] == pytest.approx(expected_usd, abs=1e-5)


def test_cars_under_a_tight_limit_are_full_in_time_or_charge_flat_out_and_say_so():
    stock = Stock(shares={"car": 1.0}, car=Car(power_kw=3.0))
    run = Watched(None, NEXT_DAY, homes=40, stock=stock, limit_kw=130.0, bidding="forward")
    market, cars = run.figures["market"], run.figures["market"]["devices"]["car"]
    assert market["intervals_over_limit"] <= 0.02 * market["constrained_intervals"] > 2
    assert cars["departures"] > cars["could_not_be_full"] > cars["left_short_needlessly"] == 0
    power_kw, short_kwh = (run.table(CarReadings, name) for name in ("power_kw", "shortfall_kwh"))
    assert (power_kw[1:][short_kwh[:-1] > 0] == 3).all()
    assert power_kw.min() == 0


def test_the_limit_holds_for_export_and_the_price_falls_to_solars_offer():
    stock = Stock(shares={"solar": 1.0}, solar=Solar(power_kw=15.0))
    run = Watched(homes=40, stock=stock, market=MarketSettings(export_limit_kw=150.0))
    flat_kw, market_kw = (run.result.runs[name].load_kw[0] for name in ("flat", "market"))
    assert flat_kw.min() < -300
    assert -152 < market_kw.min() < -145
    assert {price.price_usd_mwh for price in run.of(LocalPrice) if price.export_constrained} >= {0}


def test_all_of_it_survives_restarts_and_repeats():
    scenario = Scenario(
        homes=8,
        first_day=DAY,
        last_day=DAY,
        stock=EVERYTHING,
        bidding="forward",
        limit_kw=22.0,
        flat_rate=45.0,
        market=MarketSettings(rebound_guard=True, export_limit_kw=2.0),
    )
    assert replay(scenario, host=chaotic(5, repeats=0.05, restarts=0.02)).summary == replay(scenario).summary
