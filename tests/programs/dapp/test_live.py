from datetime import date, timedelta

import numpy as np
import pytest

from gridloop.contracts import codec
from gridloop.contracts.controls import OperatorLimit, OptOut
from gridloop.contracts.dapp import DappSettings, FeederPlan, Overload, PowerProfiles
from gridloop.contracts.day_ahead import FeederForecast, HomeForecasts
from gridloop.contracts.devices import Battery
from gridloop.contracts.enrolment import Feeder, Home, Tariff
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.network import NetworkSettings
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.slots import MOST_SLOTS, day_slots, home_blocks
from gridloop.grid.examples import one_line
from gridloop.programs import PROGRAMS
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, reason, signals_at
from tests.hosts import LiveFeeder

ZONE, HOUR, DAY = "America/Chicago", 3600, date(2021, 7, 1)
MIDNIGHT = int(day_slots(DAY, ZONE).start[0])
DAPP = {"program": "dapp"}
EVENING = np.array([1.0] * 18 + [4.0] * 2 + [1.0] * 4)


def only(kind, outputs):
    return [message for message in outputs if isinstance(message, kind)]


def forecast(feeder, homes, start=MIDNIGHT, step_s=HOUR):
    expected = np.array(list(homes.values()), float)
    tables = {"expected_kw": expected, "deviation_kw": np.ones_like(expected)}
    feeder.send(
        HomeForecasts(**feeder.header(), home_ids=tuple(homes), interval_start=start, step_s=step_s, **tables)
    )


def meter(feeder, homes, start, duration_s=HOUR):
    readings = {"home_ids": tuple(homes), "energy_kwh": np.array(list(homes.values()), float)}
    feeder.send(MeterReadings(**feeder.header(), interval_start=start, duration_s=duration_s, **readings))


def planning(limit_kw=10.0, **homes):
    homes = homes or {"a": DAPP, "b": DAPP}
    feeder = LiveFeeder("dapp", MIDNIGHT, homes, limit_kw=limit_kw)
    forecast(feeder, dict.fromkeys(homes, EVENING))
    feeder.tick()
    return feeder


@pytest.mark.parametrize(("day", "hours"), [(DAY, 24), (date(2021, 3, 14), 23), (date(2021, 11, 7), 25)])
def test_tomorrow_is_forecast_and_planned_whole_at_the_set_hour(day, hours):
    start, homes = int(day_slots(day, ZONE).start[0]), {"a": DAPP}
    forecaster, planner = (LiveFeeder(s, start - 5 * HOUR, homes, limit_kw=5.0) for s in ("forecast", "dapp"))
    for _ in range(36):
        for message in only(HomeForecasts | FeederForecast, forecaster.tick()):
            planner.send(message)
        planner.tick()
    today, tomorrow = planner.of(PowerProfiles)
    assert (today.limit_kw.shape, today.expires_at) == ((1, 5), start)
    assert (tomorrow.known_at, tomorrow.interval_start) == (start - 4 * HOUR, start)
    assert tomorrow.limit_kw.tolist() == [[5] * hours]
    assert not planner.of(Rejection)


def test_homes_without_a_profile_take_their_room_first():
    feeder = planning(a=DAPP, flat={}, protected=DAPP | {"protected": True})
    (profiles,), (plan,) = feeder.of(PowerProfiles), feeder.of(FeederPlan)
    assert profiles.home_ids == ("a",)
    assert profiles.limit_kw[0, 0] == 8
    assert plan.other_kw == tuple(2 * EVENING)


def test_a_lower_limit_replans_from_the_next_slot_and_names_the_excess():
    feeder = planning(a=DAPP | {"battery": Battery(capacity_kwh=2.0, reserve_share=0.0, power_kw=1.0)})
    feeder.now = MIDNIGHT + 12 * HOUR + 600
    feeder.send(OperatorLimit(**feeder.header(), limit_kw=2.5))
    feeder.worker.restart()
    (plan,) = only(FeederPlan, feeder.tick())
    assert (plan.reason, plan.interval_start, plan.excess_kwh) == ("limit", MIDNIGHT + 13 * HOUR, 1)
    assert plan.overloads == (Overload(MIDNIGHT + 18 * HOUR, 0.5), Overload(MIDNIGHT + 19 * HOUR, 0.5))
    assert not only(FeederPlan, feeder.tick() + feeder.tick(MIDNIGHT + 13 * HOUR))


def test_a_new_plan_does_not_spend_a_battery_twice():
    feeder = planning(3.0, a=DAPP | {"battery": Battery(capacity_kwh=2.0, reserve_share=0.0, power_kw=5.0)})
    assert feeder.of(FeederPlan)[0].excess_kwh == 0
    feeder.now = MIDNIGHT + 19 * HOUR
    feeder.send(OperatorLimit(**feeder.header(), limit_kw=2.0))
    (plan,) = only(FeederPlan, feeder.tick())
    # Of the battery's 2 kWh, 1 went in the hour before.
    assert plan.overloads == (Overload(MIDNIGHT + 19 * HOUR, 1),)


@pytest.mark.parametrize(("reserve_share", "excess_kwh"), [(0.5, 1), (1.0, 2)])
def test_a_plan_does_not_count_on_a_batterys_reserve(reserve_share, excess_kwh):
    feeder = planning(3.0, a=DAPP | {"battery": Battery(capacity_kwh=2.0, reserve_share=reserve_share)})
    assert feeder.of(FeederPlan)[0].excess_kwh == excess_kwh


@pytest.mark.parametrize(
    ("service", "homes", "network"),
    [("dapp", {"a": DAPP | {"protected": True}}, None), ("forecast", {}, NetworkSettings(model=one_line()))],
    ids=["no home to plan", "no home to forecast"],
)
def test_saved_state_stops_growing_with_nothing_to_do(service, homes, network):
    feeder, pieces = LiveFeeder(service, MIDNIGHT, homes, network=network), []
    for day in range(1, 21):
        feeder.now = MIDNIGHT + day * 24 * HOUR
        feeder.send(FeederReading(**feeder.header(), interval_start=feeder.now - 300, power_kw=1.0))
        if homes:
            meter(feeder, {"a": 1}, feeder.now - HOUR)
        feeder.tick()
        feeder.worker.restart()
        pieces.append(len(feeder.worker.saved))
    assert max(pieces[10:]) <= max(pieces[:10])


def test_the_networks_limit_is_followed_slot_by_slot_but_not_every_flicker():
    feeder = planning()
    for limit_kw in (6.0, 6.01):
        limits = {"step_s": 1800, "limit_kw": (50.0, limit_kw), "binding": ("x", "x")}
        feeder.send(
            FeederLimits(**feeder.header(), horizon="day_ahead", interval_start=MIDNIGHT + 3 * HOUR, **limits)
        )
        feeder.tick()
    _, again = feeder.of(PowerProfiles)
    assert again.limit_kw.sum(axis=0)[:4] == pytest.approx([10, 10, 6, 10])


def test_without_a_forecast_the_last_days_stands_in_and_the_plan_says_so():
    feeder = planning()
    (plan,) = only(FeederPlan, feeder.tick(MIDNIGHT + 20 * HOUR))
    assert (plan.interval_start, plan.missing) == (MIDNIGHT + 24 * HOUR, (f"forecasts: those of {DAY}",))
    assert plan.planned_kw == tuple(2 * EVENING)


def test_a_home_that_joins_gets_limits_from_the_next_slot():
    feeder = planning()
    feeder.send(Home(**feeder.header(), home_id="new", account="p-new", **DAPP))
    assert not only(PowerProfiles, feeder.tick())
    (profiles,) = only(PowerProfiles, feeder.tick(MIDNIGHT + HOUR))
    assert profiles.home_ids == ("a", "b", "new")
    assert profiles.limit_kw[:, 0].sum() == pytest.approx(10, abs=1e-3)


def test_a_forecast_above_the_contract_is_named_and_one_off_the_grid_is_refused():
    feeder = planning(a=DAPP | {"contract_kw": 3.0})
    assert "a at 2021-07-01T23:00:00Z" in feeder.of(FeederPlan)[0].missing[0]
    assert feeder.of(PowerProfiles)[0].limit_kw.max() == 3
    forecast(feeder, {"a": EVENING}, step_s=1800)
    assert "local midnight" in only(Rejection, feeder.tick())[0].reason


def test_the_home_that_was_over_its_limits_gets_more_room_tomorrow():
    feeder = planning(6.0)
    feeder.now = MIDNIGHT + 20 * HOUR
    for hour in range(20):
        meter(feeder, {"a": 6, "b": 1}, MIDNIGHT + hour * HOUR)
    forecast(feeder, {"a": [1] * 24, "b": [1] * 24}, MIDNIGHT + 24 * HOUR)
    (profiles,) = only(PowerProfiles, feeder.tick())
    assert (profiles.limit_kw[0] > profiles.limit_kw[1]).all()


def test_readings_that_come_days_late_are_learned_and_the_rest_of_the_head_is_unmetered():
    feeder = LiveFeeder("forecast", MIDNIGHT, {"a": DAPP})
    feeder.tick()
    feeder.now = MIDNIGHT + 68 * HOUR
    for hour in range(24):
        for quarter in range(4):
            meter(feeder, {"a": 0.75}, MIDNIGHT + hour * HOUR + quarter * 900, 900)
    for start in range(MIDNIGHT, MIDNIGHT + 24 * HOUR, 300):
        feeder.send(FeederReading(**feeder.header(), interval_start=start, power_kw=3.5))
    outputs = feeder.tick()
    assert only(HomeForecasts, outputs)[-1].expected_kw.tolist() == [[3] * 24]
    head = only(FeederForecast, outputs)[-1]
    assert (set(head.expected_kw), set(head.unmetered_kw)) == ({3.5}, {0.5})


def test_a_feeder_that_needs_no_forecasts_gets_none():
    assert not only(HomeForecasts, LiveFeeder("forecast", MIDNIGHT, {"a": {}}).tick())


@pytest.mark.parametrize("slots", [1, 25, MOST_SLOTS])
def test_a_block_of_profiles_fits_in_a_kafka_message(slots):
    homes = home_blocks(5000, slots)[0].stop
    tables = dict.fromkeys(("limit_kw", "store_kw"), np.full((homes, slots), -999.9999))
    header = {"writer": "dapp", "known_at": 0, "interval_start": 0, "step_s": 300}
    assert len(codec.encode(PowerProfiles(**header, home_ids=("🏠" * 64,) * homes, **tables))) < 1_000_000


def test_a_homes_signal_is_its_limit_in_this_slot_until_the_plan_ends():
    feeder, decisions = planning(), ActiveDecisions()
    decisions.take(feeder.of(PowerProfiles), MIDNIGHT)
    homes = [Home(**feeder.header(), home_id=name, account=name, **DAPP) for name in "ab"]
    roster = Roster(Feeder(**feeder.header(), writers=()), homes)
    signals = signals_at(PROGRAMS.signal_rules(), decisions, roster, MIDNIGHT + 600)
    assert (signals.limit_kw.tolist(), signals.expires_at[0]) == ([5, 5], MIDNIGHT + HOUR)
    assert reason(PROGRAMS.signal_rules(), decisions, roster, MIDNIGHT + 600, signals, 0).startswith(
        "Until 1:00 AM, you pay 5.4 cents"
    )
    assert np.isnan(
        signals_at(PROGRAMS.signal_rules(), decisions, roster, MIDNIGHT + 24 * HOUR).limit_kw
    ).all()


def billing(day=DAY, **settings):
    start = int(day_slots(day, ZONE).start[0])
    terms = {"tariff": Tariff(flat_rate_usd_mwh=100.0), "dapp": DappSettings(**settings)}
    feeder = LiveFeeder("settlement", start, {"a": DAPP}, **terms)
    feeder.tick()
    return feeder


def profile(feeder, limits_kw, start=MIDNIGHT + HOUR):
    tables = {"limit_kw": np.array([limits_kw], float), "store_kw": np.zeros((1, len(limits_kw)))}
    feeder.send(
        PowerProfiles(**feeder.header(), home_ids=("a",), interval_start=start, step_s=HOUR, **tables)
    )


def bill_usd(feeder, kwh_by_quarter, day=DAY):
    start, feeder.now = (int(day_slots(d, ZONE).start[0]) for d in (day, day + timedelta(1)))
    for quarter, kwh in kwh_by_quarter.items():
        meter(feeder, {"a": kwh}, start + quarter * 900, 900)
    feeder.tick()
    assert all(postings.imbalance_micro_usd() == 0 for postings in feeder.of(Postings))
    return sum(int(postings.amounts(CUSTOMER).sum()) for postings in feeder.of(Postings)) / 1e6


@pytest.mark.parametrize(
    ("kwh_by_quarter", "usd"),
    [
        ({4: 2}, 2 * 0.09),
        ({4: 2, 5: 3}, 2 * 0.09 + 3 * 0.20),
        ({4: -3, 5: 1}, -2 * 0.05),
        ({4: 3, 8: 1}, 2 * 0.09 + 0.20 + 0.09),
        ({0: 5}, 5 * 0.10),
    ],
    ids=["within the hour's limit", "above it", "export", "no saving up between slots", "no limit"],
)
def test_a_slot_is_billed_low_up_to_the_limit_and_high_on_the_excess_only(kwh_by_quarter, usd):
    feeder = billing()
    profile(feeder, [2, 2])
    assert bill_usd(feeder, kwh_by_quarter) == pytest.approx(usd)


def test_a_new_plan_changes_only_the_slots_that_had_not_begun():
    feeder = billing()
    profile(feeder, [2, 2])
    feeder.now = MIDNIGHT + HOUR + 300
    profile(feeder, [0, 0])
    assert bill_usd(feeder, {4: 2, 8: 2}) == pytest.approx(2 * 0.09 + 2 * 0.20)


@pytest.mark.parametrize("kwh", [5, -5])
def test_a_home_that_opted_out_buys_and_sells_at_the_flat_rate(kwh):
    feeder = billing()
    profile(feeder, [2, 2])
    feeder.send(OptOut(**feeder.header(), home_id="a", until=MIDNIGHT + 2 * HOUR))
    feeder.tick(MIDNIGHT + HOUR)
    assert bill_usd(feeder, {4: kwh}) == pytest.approx(kwh * 0.10)


def test_the_time_of_use_price_follows_the_local_clock_on_a_long_day():
    day = date(2021, 11, 7)
    feeder = billing(day, pricing="time_of_use")
    # The 18th and 19th hours of this day start at 16:00 and 17:00.
    usd = bill_usd(feeder, {0: 9, 17 * 4: 2.25, 18 * 4: 4.5}, day)
    assert usd == pytest.approx(0.1 * (1.5 + 2 * 8))
