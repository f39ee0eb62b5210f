from collections import defaultdict
from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.market import Awards, LocalPrice
from gridloop.contracts.readings import HEAT, FeederReading, HvacReadings, MeterReadings
from gridloop.replay import Scenario, replay
from gridloop.replay.run import embedded

AUSTIN = ("prices/prices_rtm_HB_SOUTH_2016.csv.gz", "weather/weather_austin_2016.csv.gz")
DALLAS = ("prices/prices_rtm_LZ_NORTH_2021.csv.gz", "weather/weather_dallas_era5_2021.csv.gz")


def run(data, files, first, last, **options):
    """The result, and every message of the market's feeder by its type."""
    heard = defaultdict(list)

    def host(plan, recorder, progress):
        listen = recorder.listen

        def tap(message):
            listen(message)
            if message.feeder_id == "market-1":
                heard[type(message)].append(message)

        recorder.listen = tap
        embedded(plan, recorder, progress)

    prices, weather = ((str(data / name),) for name in files)
    scenario = Scenario(prices=prices, weather=weather, first_day=first, last_day=last, **options)
    return replay(scenario, host=host), heard


@pytest.mark.parametrize(("day", "hours"), [(date(2016, 3, 13), 23), (date(2016, 11, 6), 25)])
def test_a_clock_change_day_is_run_and_billed_whole(data, day, hours):
    result, _ = run(data, AUSTIN, day, day, homes=10)
    assert result.summary["intervals"] == hours * 12
    for own in result.runs.values():
        assert own.energy_kwh.sum() == pytest.approx(own.load_kw.sum() / 12)
        assert own.account_usd("wholesale_cost") == pytest.approx(result.procurement_usd(own), abs=1e-6)


def test_bills_and_wholesale_cost_equal_a_calculation_from_the_readings_and_the_price_file(data):
    result, heard = run(data, AUSTIN, date(2016, 8, 10), date(2016, 8, 11), homes=15, limit_share=0.6)
    file = pl.read_csv(data / AUSTIN[0], try_parse_dates=True)
    wholesale = {int(time.timestamp()): Decimal(price) for time, price in file.iter_rows()}
    local = {price.interval_start: price for price in heard[LocalPrice]}
    hvac_kw = {reading.interval_start: reading.power_kw for reading in heard[HvacReadings]}
    other_rate = Decimal(result.summary["inputs"]["other_load_rate_usd_mwh"])
    bills, rent = [Decimal(0)] * 15, Decimal(0)
    for reading in heard[MeterReadings]:
        if price := local.get(reading.interval_start):
            settled = wholesale[reading.interval_start // 900 * 900]
            congestion = min(Decimal(price.price_usd_mwh) - Decimal(price.supply_price_usd_mwh), 500)
            for home, kwh in enumerate(reading.energy_kwh):
                flexible = Decimal(hvac_kw[reading.interval_start][home]) / 12
                bills[home] += (
                    flexible * (settled + congestion) + (Decimal(kwh) - flexible) * other_rate
                ) / 1000
                rent += flexible * congestion / 1000
    cost = sum(
        Decimal(head.power_kw) / 12000 * wholesale[head.interval_start // 900 * 900]
        for head in heard[FeederReading]
        if head.interval_start in local
    )
    market, figures = result.runs["market"], result.summary["programs"]["market"]
    assert market.bill_usd == pytest.approx([float(bill) for bill in bills], abs=2e-6)
    assert figures["congestion_rent_usd"] == pytest.approx(float(rent), abs=15e-6)
    assert rent > 1
    assert market.account_usd("wholesale_cost") == pytest.approx(float(cost), abs=1e-6)
    assert figures["procurement_usd"] == pytest.approx(float(cost))
    assert figures["ledger_imbalance_usd"] == 0
    flat = result.summary["programs"]["flat"]
    assert flat["bills_usd"] == pytest.approx(flat["procurement_usd"], abs=1e-4)


def test_in_winter_storm_uri_no_price_keeps_heating_off_below_a_homes_limit(data):
    result, heard = run(
        data, DALLAS, date(2021, 2, 14), date(2021, 2, 17), homes=30, flat_rate=30.0, limit_kw=60.0
    )
    hvac = result.runs["market"].feeders[0].roster.hvac
    indoor_c = np.array([reading.indoor_c for reading in heard[HvacReadings]])[:-1]
    next_mode = np.array([reading.mode for reading in heard[HvacReadings]])[1:]
    awarded_kw = np.array([awards.power_kw for awards in heard[Awards]])
    too_cold = indoor_c < hvac.min_temperature_c
    price = np.array([price.price_usd_mwh for price in heard[LocalPrice]])
    assert (too_cold[price >= 9000]).sum() > 1000
    assert (next_mode[too_cold] == HEAT).all()
    assert (awarded_kw[too_cold & ~hvac.gas] > 0).all()
    assert result.summary["programs"]["market"]["intervals_with_excess"] > 0


def test_a_hot_week_under_a_limit_is_cheaper_for_everyone_and_stays_under_it(data):
    options = {"homes": 150, "limit_share": 0.8, "price_timing": "hindsight"}
    result, _ = run(data, AUSTIN, date(2016, 8, 6), date(2016, 8, 12), **options)
    flat, market = result.summary["programs"].values()
    assert market["procurement_usd"] < 0.88 * flat["procurement_usd"]
    assert market["constrained_intervals"] > 200
    assert market["intervals_over_limit"] <= 0.02 * market["constrained_intervals"]
    rent_usd = market["bills_usd"] - market["procurement_usd"]
    assert result.gain_usd(result.runs["market"]).sum() + rent_usd == pytest.approx(
        market["welfare_gain_usd"], abs=0.01
    )
