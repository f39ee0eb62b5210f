"""Forward and ramp bids, the worth of stored energy, and the rebound guard."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.devices import Battery, Car
from gridloop.contracts.enrolment import MarketSettings
from gridloop.contracts.market import Bids, LocalPrice
from gridloop.contracts.readings import CarReadings, HvacReadings
from gridloop.programs import PROGRAMS
from gridloop.programs.market.bidding.chain import PriceChain, stored_value
from gridloop.programs.market.studies.battery_bounds import best_schedule, earnings_usd
from gridloop.programs.market.studies.runs import replay_variants
from gridloop.replay import Scenario
from gridloop.replay.inputs import Inputs
from gridloop.replay.sources import load_history
from tests.hosts import LiveFeeder
from tests.programs.market.devices.bench import EVERYTHING, NEXT_DAY, Watched, priced

START = 1_565_900_100


def dear_afternoon(hour):
    return np.where((hour >= 15) & (hour < 19), 150, 25)


def test_forward_bids_cool_before_a_dear_afternoon_and_gain_more():
    myopic, forward = (Watched(priced(dear_afternoon), bidding=name) for name in ("myopic", "forward"))
    before = (myopic.hour >= 14) & (myopic.hour < 15)
    myopic_c, forward_c = (run.table(HvacReadings, "indoor_c")[before].mean() for run in (myopic, forward))
    assert forward_c < myopic_c - 1
    assert forward.figures["market"]["welfare_gain_usd"] > 1.05 * myopic.figures["market"]["welfare_gain_usd"]


def test_forward_bids_know_tomorrows_prices_only_from_half_past_one():
    history = priced(dear_afternoon, NEXT_DAY)
    other = priced(dear_afternoon, NEXT_DAY)
    other.day_ahead.price_usd_mwh[24:] = 180.0
    other.prices.price_usd_mwh[other.prices.interval_start >= other.day_ahead.interval_start[24]] = 900.0
    one, two = (Watched(each, stock=EVERYTHING, bidding="forward") for each in (history, other))
    pairs = zip(one.of(Bids), two.of(Bids), strict=True)
    first = min(a.interval_start for a, b in pairs if (a.price_usd_mwh != b.price_usd_mwh).any())
    assert 13.5 <= (first - one.starts[0]) / 3600 < 15


def test_a_ramp_bid_is_the_mean_price_plus_deviations_by_the_temperature():
    run = Watched(priced(lambda hour: np.where(hour < 6, 20, 60)), bidding="ramp", price_timing="hindsight")
    row, hvac = 12 * 12 - 1, run.result.runs["market"].feeders[0].roster.hvac
    bids, indoor_c = run.of(Bids)[row], run.table(HvacReadings, "indoor_c")[row - 1]
    # By noon, half of the prices were 20 and half 60.
    assert bids.price_usd_mwh == pytest.approx(40 + 3 * 20 * (indoor_c - hvac.cooling_setpoint_c) / 5)


def test_on_certain_prices_the_bids_earn_what_the_linear_program_does():
    prices = 40 + 30 * np.sin(np.arange(96) / 3.0)
    prices[24:] = 0.0
    certain = PriceChain(0, prices, np.zeros(96, dtype=int), np.ones(11), np.eye(11)[None])
    battery = Battery(capacity_kwh=4.0, power_kw=4.0, reserve_share=0.0, round_trip_efficiency=1.0)
    values, cells, power_kw = stored_value(certain, 4, 1.0, battery.wear_usd_mwh)[:, 0], 0, np.zeros(24)
    for step, price in enumerate(prices[:24]):
        buys = cells < 4 and values[step, cells] >= price
        sells = cells > 0 and values[step, cells - 1] + battery.wear_usd_mwh <= price
        power_kw[step] = 4.0 * (int(buys) - int(sells))
        cells += int(buys) - int(sells)
    best_usd = earnings_usd(battery, best_schedule(battery, prices[:24], 0.25), prices[:24], 0.25)
    assert earnings_usd(battery, power_kw, prices[:24], 0.25) == pytest.approx(best_usd)
    assert best_usd > 0.1


def test_the_linear_program_matches_a_worked_example():
    # 5 kWh bought at 10 USD/MWh give back 4.5 kWh, at 110 less 20 of wear.
    prices = np.array([10.0, 110.0])
    assert earnings_usd(Battery(), best_schedule(Battery(), prices, 1.0), prices, 1.0) == pytest.approx(0.355)


def test_cars_that_report_one_by_one_bid_by_their_spare_time_and_a_silent_one_does_not():
    homes = {name: {"program": "market", "car": Car(), "hvac": None} for name in "abcd"}
    feeder = LiveFeeder("bidding", START, homes)
    for name, hours in (("a", 10), ("b", 1.25), ("c", 0.5)):
        columns = {"needed_kwh": np.array([7.2]), "departs_at": np.array([START + int(hours * 3600)])}
        when = {"interval_start": START - 300, "home_ids": (name,), "power_kw": np.zeros(1)}
        feeder.send(CarReadings(**feeder.header(), **when, **columns))
    feeder.tick()
    (bids,) = feeder.of(Bids)
    assert (bids.home_ids, bids.offer_kw, bids.power_kw.tolist()) == (("a", "b", "c"), None, [7.2] * 3)
    assert 60 <= bids.price_usd_mwh[0] < 61 < bids.price_usd_mwh[1] < bids.price_usd_mwh[2] == 10_000
    assert bids.shortfall_kwh == pytest.approx([0, 0, 3.6])


def test_the_guard_stops_the_rebound_and_leaves_the_price_alone():
    history = priced(lambda hour: np.where((hour >= 17) & (hour < 18), 900, 25))
    plain = Watched(history, homes=100)
    guarded = Watched(history, homes=100, market=MarketSettings(rebound_guard=True))
    flat_kw = plain.figures["flat"]["peak_kw"]
    assert guarded.figures["market"]["peak_kw"] <= flat_kw < plain.figures["market"]["peak_kw"] / 1.15
    assert guarded.figures["market"]["guarded_intervals"] > 0
    assert (guarded.table(LocalPrice, "price_usd_mwh") == plain.table(LocalPrice, "price_usd_mwh")).all()
    known = Watched(history, homes=100, market=MarketSettings(rebound_guard=True, known_peak_kw=5000.0))
    assert known.figures["market"]["peak_kw"] == plain.figures["market"]["peak_kw"]


def test_in_a_real_week_forward_bids_gain_more_and_the_guard_makes_no_new_peak(data):
    scenario = Scenario(
        prices=(str(data / "prices/prices_rtm_HB_SOUTH_2016.csv.gz"),),
        day_ahead=(str(data / "prices/prices_dam_HB_SOUTH_2016.csv.gz"),),
        weather=(str(data / "weather/weather_austin_2016.csv.gz"),),
        first_day=date(2016, 8, 8),
        last_day=date(2016, 8, 14),
        homes=80,
    )

    def bidding(name, guard=False):
        return lambda feeder: replace(feeder, market=MarketSettings(bidding=name, rebound_guard=guard))

    inputs = Inputs(scenario, load_history(scenario, lambda *_: None), lambda *_: None, PROGRAMS.service)
    variants = {"myopic": bidding("myopic"), "forward": bidding("forward"), "guard": bidding("forward", True)}
    summary = replay_variants(inputs, PROGRAMS, variants).summary
    runs = summary["companions"]
    assert runs["forward"]["welfare_gain_usd"] > 1.05 * runs["myopic"]["welfare_gain_usd"] > 0
    assert runs["guard"]["peak_kw"] <= summary["programs"]["flat"]["peak_kw"] < runs["forward"]["peak_kw"]
