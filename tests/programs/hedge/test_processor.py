import numpy as np
import pytest

from gridloop.contracts import codec, topics
from gridloop.contracts.controls import FeederMode, OptOut
from gridloop.contracts.devices import Battery
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge import EventLimits, RetailerSettings
from gridloop.contracts.hedge_messages import (
    ControlGroup,
    EmergencyOrder,
    HedgeEvent,
    HedgeWait,
    PriceOutlook,
    Setbacks,
    StrikeOrder,
)
from gridloop.contracts.readings import FeederReading
from gridloop.feeds import read_prices
from gridloop.programs import PROGRAMS
from gridloop.programs.hedge.processor import Hedge
from gridloop.programs.hedge.studies.backtest import backtest
from gridloop.runtime.saving.packing import pack
from gridloop.signals.feeder import ActiveDecisions, reason, signals_at
from tests.programs.hedge.feeder import HOUR, Live, header, homes, prices, spike, weather
from tests.programs.hedge.histories import JULY, history, spiky

QUARTER = 900


def played(values, records=None, more=(), temperature_c=35.0, **settings):
    hours = len(values) // 4
    live = Live(records or homes(12), **settings)
    return live.run(hours, [*prices(values), *weather(hours, temperature_c), *more])


def assert_same_events(values, policy, limits, day_ahead=None):
    temperature = 24 + 10 * np.sin(np.arange(len(values) // 4) / 7)
    hours = range(0 if day_ahead is None else len(day_ahead))
    told = [
        prices([day_ahead[n]], JULY + n * HOUR, "day_ahead", HOUR, JULY + (n - 12) * HOUR)[0] for n in hours
    ]
    settings = {"policy": policy, "limits": limits, "heating": False, "services": ("forecast", "hedge")}
    live = played(values, homes(2), told, temperature, **settings)
    past = history(values, temperature, day_ahead=day_ahead)
    events = backtest(past, live.feeder.hedge.terms(60.0), policy)
    assert len(events.start) >= 3
    assert live.events() == list(zip(events.start, events.start + events.length_s, strict=True))


@pytest.mark.parametrize("policy", ["strike", "forecast"])
def test_the_processor_calls_the_backtests_events_within_limits(policy):
    assert_same_events(spiky(4, 3), policy, EventLimits(2, 5, 100, 75, 13, 18), np.linspace(20, 90, 96))


@pytest.mark.parametrize("policy", ["strike", "forecast"])
def test_the_processor_calls_the_backtests_events_on_real_prices(data, policy):
    series = read_prices([data / "prices/prices_rtm_HB_HOUSTON_2019.csv.gz"])
    first = np.searchsorted(series.interval_start, JULY + 42 * 86_400)
    assert_same_events(series.price_usd_mwh[first : first + 5 * 96], policy, EventLimits())


def test_an_event_starts_extends_and_ends_each_with_its_reason():
    news = played(spike(4, 4, 16)).of(HedgeEvent)
    reasons = {each.action: each.reason for each in news}
    assert reasons["start"] == "the price, 1,060 USD/MWh, is at or above the strike of 150"
    assert "still at or above" in reasons["extend"]
    assert reasons["end"] == "the price, 20 USD/MWh, is below the strike"
    assert (news[-1].homes_set_back, news[-1].cooling_degree_hours) == (0, pytest.approx(30))


def test_a_dispatch_price_starts_an_event_before_its_quarter_hour_settles():
    dispatch = prices([20] * 13 + [900] * 9 + [20] * 14, market="dispatch", step_s=300)
    settled = [20, 20, 20, 20, 607, 900, 900, 313, 20, 20, 20, 20]
    assert played(settled, more=dispatch).events() == [(JULY + 13 * 300, JULY + 22 * 300)]
    live = played(settled, more=dispatch, policy="forecast", services=("forecast", "hedge"))
    assert live.of(HedgeEvent)[0].started_at == JULY + 13 * 300
    outlook = next(each for each in live.of(PriceOutlook) if each.known_at == JULY + 13 * 300)
    assert (outlook.start, outlook.expected_usd_mwh[0]) == (JULY + HOUR, 900)
    assert outlook.expected_usd_mwh[1] > 150


def test_stale_prices_start_no_event_and_end_a_running_one():
    late = Live(homes(2)).run(3, [*weather(3), *prices([5000], known_at=JULY + HOUR)])
    assert not late.of(HedgeEvent)
    assert [wait.reason for wait in late.of(HedgeWait)] == ["prices are stale"]
    silent = played([5000] + [np.nan] * 15)
    assert silent.events() == [(JULY + QUARTER, JULY + QUARTER + 25 * 60)]
    assert silent.of(HedgeEvent)[-1].reason == "prices are stale"


def test_homes_free_themselves_in_stages_if_the_service_falls_silent():
    live = played(spike(1, 3))
    held = (live.setbacks(until=live.now + HOUR)[-12:] > 0).sum(axis=1)
    assert held[0] == 12
    assert held[5] == 0
    assert np.diff(held).min() >= -3


def test_protected_homes_are_never_called_and_an_opt_out_holds_at_once():
    opt_out = OptOut(**header(JULY + HOUR), home_id="h1", until=JULY + 9 * HOUR)
    order = EmergencyOrder(**header(JULY + 2 * HOUR), until=JULY + 3 * HOUR)
    live = played(spike(1, 15), [*homes(1, protected=True), *homes(3, 1)], [opt_out, order])
    assert not any("h0" in each.home_ids for each in live.of(Setbacks))
    setbacks = live.setbacks()
    assert setbacks[11, 1] == 2
    assert not setbacks[12:, 1].any()
    assert setbacks[6:36, 2:].all()


def test_cold_weather_calls_only_homes_that_can_save_power_and_only_if_the_retailer_wants():
    records = [*homes(1), *homes(1, 1, hvac=Hvac(heating="heat_pump")), *homes(1, 2, battery=Battery())]
    assert played(spike(1, 7), records, temperature_c=-5).setbacks().max(axis=0).tolist() == [0, 2, 2]
    assert not played(spike(1, 7), records, temperature_c=-5, heating=False).of(HedgeEvent)


def test_each_retailer_has_its_own_strike_which_an_order_changes():
    records = [*homes(2), *homes(2, 2, retailer="acme")]
    order = StrikeOrder(**header(JULY + 3 * HOUR), retailer="acme", strike_usd_mwh=1000.0)
    acme = RetailerSettings(strike_usd_mwh=2000, policy="strike", setback_c=3)
    live = played(spike(1, 2, 17, 2, 6), records, [order], retailers={"acme": acme})
    assert len(live.events()) == 2
    assert live.events("acme") == live.events()[1:]
    assert live.setbacks().max(axis=0).tolist() == [2, 2, 3, 3]


def test_the_limits_hold_for_each_home_with_its_release():
    held = played(spike(1, 47), limits=EventLimits(longest_minutes=120, to_hour=8)).setbacks() > 0
    assert not held[8 * 12 :].any()
    assert np.diff(held.sum(axis=1)).min() >= -3
    for home in held.T:
        lengths = np.diff(np.flatnonzero(np.diff(home)))
        assert len(lengths) >= 5
        assert lengths[::2].max() <= 24
        assert lengths[1::2].min() >= 12


def test_a_home_that_is_released_late_still_gets_its_rest():
    held = played(spike(1, 8, 4, 16, 15)).setbacks() > 0
    rests = [np.diff(np.flatnonzero(np.diff(home)))[1] for home in held.T]
    assert min(rests) == 12


def test_homes_are_released_as_the_feeder_has_room():
    def held_after(head_kw):
        loads = [100.0] * 24 + [head_kw] * 72
        readings = [
            FeederReading(**header(JULY + n * 300 + 300, "meter"), interval_start=JULY + n * 300, power_kw=kw)
            for n, kw in enumerate(loads)
        ]
        return (played(spike(7, 8, 17), more=readings).setbacks()[4 * 12 :] > 0).sum(axis=1)

    roomy, tight, full = held_after(0.0), held_after(90.0), held_after(100.0)
    assert roomy[0] >= 9
    assert roomy[6] == 0
    assert tight[:4].tolist() == [11, 10, 9, 8]
    assert (full[11], full[36]) == (12, 0)


@pytest.mark.parametrize(("ratio", "hours"), [(1.0, 2), (2.0, 2), (4.0, 4), (8.0, 5)])
def test_on_a_full_feeder_the_last_home_waits_by_the_length_of_a_one_hour_event(ratio, hours):
    readings = [
        FeederReading(**header(JULY + n * 300 + 300, "meter"), interval_start=JULY + n * 300, power_kw=100.0)
        for n in range(120)
    ]
    live = played(spike(7, 4, 29), more=readings, release_minutes=300, release_ratio=ratio)
    last_held = np.flatnonzero(live.setbacks().max(axis=1) > 0)[-1]
    assert hours * 12 - 3 <= last_held + 1 - 3 * 12 <= hours * 12


def test_the_burden_goes_round_when_only_some_homes_are_called():
    held = played(np.tile(spike(1, 2, 13), 6), call_share=1 / 3, release_minutes=0).setbacks() > 0
    assert held.sum(axis=1).max() == 4
    assert set(held.sum(axis=0)) == {12}


def test_a_control_group_is_drawn_anew_each_day_and_left_alone():
    live = played(np.tile(spike(1, 2, 45), 3), homes(40), control_share=0.25)
    first, second, next_day = (set(group.home_ids) for group in live.of(ControlGroup))
    assert len(first) == len(next_day) == 10
    assert first == second != next_day
    assert {f"h{n}" for n in np.flatnonzero(live.setbacks()[:288].max(axis=0) == 0)} == first


def test_an_emergency_overrides_prices_limits_and_the_control_group():
    order = EmergencyOrder(**header(JULY + HOUR), until=JULY + 7 * HOUR, setback_c=3.0, note="EEA 2")
    live = played([np.nan] * 48, more=[order], limits=EventLimits(0, from_hour=13), control_share=0.5)
    assert live.events() == [(JULY + HOUR, JULY + 7 * HOUR)]
    setbacks = live.setbacks()
    assert (setbacks[12:84] == 3).all()
    assert not setbacks[-1].any()
    decisions, now = ActiveDecisions(), JULY + HOUR
    decisions.take([m for m in (*live.of(HedgeEvent), *live.of(Setbacks)) if m.known_at == now], now)
    words = reason(
        PROGRAMS.signal_rules(),
        decisions,
        live.roster,
        now,
        signals_at(PROGRAMS.signal_rules(), decisions, live.roster, now),
        0,
    )
    assert "5 °F, because the operator has declared a grid emergency: EEA 2" in words


def test_an_emergency_can_be_called_off_and_cannot_last_for_ever():
    orders = [
        EmergencyOrder(**header(JULY + n * HOUR), until=until) for n, until in ((1, JULY + 9 * HOUR), (2, 0))
    ]
    assert played(spike(16), more=orders).events() == [(JULY + HOUR, JULY + 2 * HOUR)]
    with pytest.raises(InputError, match="at most 24 hours"):
        codec.checked(EmergencyOrder(**header(JULY), until=JULY + 25 * HOUR))


@pytest.mark.parametrize(("back_hour", "called"), [(5, None), (3, (2 * HOUR + 35 * 60, 4 * HOUR))])
def test_a_service_that_catches_up_calls_no_home_with_expired_words(monkeypatch, back_hour, called):
    decide = Hedge.decide

    def decide_after_the_outage(processor, step):
        step.now = max(step.now, JULY + back_hour * HOUR)
        decide(processor, step)

    monkeypatch.setattr(Hedge, "decide", decide_after_the_outage)
    order = EmergencyOrder(**header(JULY + HOUR), until=JULY + 4 * HOUR)
    events = played([np.nan] * 24, more=[order]).events()
    assert [(start - JULY, end - JULY) for start, end in events] == ([called] if called else [])


def test_releasing_the_feeder_ends_its_event():
    live = played(spike(1, 15), more=[FeederMode(**header(JULY + HOUR), mode="released")])
    assert live.events() == [(JULY + 2 * QUARTER, JULY + HOUR)]
    assert not live.setbacks()[12:].any()


def test_restarts_change_no_decision_and_no_posting():
    def outputs(restart):
        services = ("forecast", "hedge", "simulator", "settlement")
        live = Live(homes(12), services, policy="forecast", fallback_control_share=0.2)
        live.run(0, [*prices(spike(10, 6, 18, 3, 71)), *weather(27)])
        for _ in range(18):
            restart(live.run(1.5))
        written = (topics.HEDGE_EVENTS, topics.LEDGER, topics.FORECASTS)
        assert len(live.events()) >= 1
        return [pack(message) for message in live.heard if getattr(message, "topic", None) in written]

    assert outputs(Live.restart) == outputs(lambda live: None)
