"""Scheduled events laid over the programs' own signals."""

import numpy as np
import pytest

from gridloop.contracts.controls import OptOut, OwnSetpoints
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.events import EventOrder, EventTerms
from gridloop.contracts.market import SetpointAwards
from gridloop.programs import PROGRAMS
from gridloop.signals.home import FeederSignals
from gridloop.signals.setpoints import WriteBudget
from tests.rosters import HEADER, MIDNIGHT, awards, local_price, roster

HOUR = 3600
START, END = MIDNIGHT + 15 * HOUR, MIDNIGHT + 17 * HOUR
HEDGE, MARKET = {"program": "hedge"}, {"program": "market"}


def order(name="e", **terms):
    usual = {"start": START, "end": END, "control_share": 0.0, "precool_minutes": 90}
    return EventOrder(**HEADER, event_id=name, terms=EventTerms(**usual | terms))


def told(homes, now, *decisions, budget=None):
    signals = FeederSignals(PROGRAMS.signal_rules(), decisions, homes, now, budget)
    return [signals.of(home_id) for home_id in homes.home_ids]


def thermostat(program, heating_c=20.0, **hvac):
    own = OwnSetpoints(**HEADER, home_id="a", heating_setpoint_c=heating_c, cooling_setpoint_c=24.0)
    unit = Hvac(thermostat="setpoint", setpoint_step="0.5C", heating="heat_pump", **hvac)
    return roster(program | {"hvac": unit}, controls=[own, order(precool_c=2.0)])


def test_homes_begin_to_cool_and_go_back_in_even_stages():
    homes = roster(*[HEDGE] * 400, controls=[order(release_minutes=120)])

    def share(field, now):
        return np.mean([getattr(signal, field) > 0 for signal in told(homes, now)])

    cooling = [share("precool_c", START - minutes * 60) for minutes in (95, 75, 60, 5, 0)]
    assert cooling == [0, pytest.approx(4 / 7, abs=0.07), 1, 1, 0]
    held = [share("setback_c", END + minutes * 60) for minutes in (-125, -120, -5, 30, 60, 90, 120)]
    assert held == [0, 1, 1, *(pytest.approx(part, abs=0.07) for part in (0.72, 0.48, 0.24)), 0]


def test_a_device_that_hears_no_more_goes_back_in_its_turn_and_never_late():
    homes = roster(*[HEDGE] * 100, controls=[order(release_minutes=0)])
    assert {signal.expires_at - START for signal in told(homes, START)} == {600, 900, 1200, 1500, 1800}
    assert {signal.expires_at for signal in told(homes, END - 300)} == {END}
    assert {signal.expires_at for signal in told(homes, START - 300)} == {START + 300}


def test_only_the_retailers_responsive_homes_are_called_or_told():
    acme = HEDGE | {"retailer": "acme"}
    others = [
        HEDGE,
        acme | {"protected": True},
        acme | {"in_other_program": True},
        acme | {"program": "flat"},
    ]
    away = OptOut(**HEADER, home_id="b", until=END)
    homes = roster(acme, acme, *others, controls=[order(retailer="acme"), away])
    for now, field in ((START - 300, "precool_c"), (START, "setback_c"), (MIDNIGHT, "event")):
        assert [bool(getattr(signal, field)) for signal in told(homes, now)] == [True] + [False] * 5


@pytest.mark.parametrize(
    ("now", "words"),
    [
        (MIDNIGHT, "An event is planned for Fri, Aug 9, from 3:00 PM to 5:00 PM: Heat. You pay"),
        (
            START - 300,
            "Your home is being cooled by 2 °F more than usual, ahead of an event at 3:00 PM. You can",
        ),
        (
            START,
            "Your thermostat is set back by 4 °F for an event that ends at 5:00 PM: Heat. You can opt out",
        ),
        (END, "Your thermostat is set back by 4 °F for a little longer: the event is over, and homes return"),
    ],
)
def test_the_reason_says_how_the_event_stands(now, words):
    (signal,) = told(roster(HEDGE, controls=[order(note="Heat.", release_minutes=360)]), now)
    assert words in signal.reason
    assert (signal.event is None) == (now == END)


def test_of_two_events_the_deeper_setback_holds_and_an_emergency_is_named():
    homes = roster(HEDGE, controls=[order(setback_c=3.0), order("sos", cause="emergency")])
    (signal,) = told(homes, START)
    assert signal.setback_c == 3
    assert "because the operator has declared a grid emergency. You" in signal.reason


@pytest.mark.parametrize("late_s", [0, 300])
def test_a_market_home_still_waits_but_is_not_told_to_run_even_before_the_next_auction(late_s):
    homes = roster(MARKET, MARKET, controls=[order()])
    decided = [local_price(START - late_s, 40.0), awards(START - late_s, "hvac", {"a": 4, "b": 0})]
    running, waiting = told(homes, START + 10, *decided)
    assert (running.setback_c, running.devices, waiting.devices["hvac"].action) == (2, {}, "wait")
    assert "by 4 °F or more" in waiting.reason
    assert waiting.expires_at == START - late_s + 300 + 150


@pytest.mark.parametrize(("price", "precool_c", "waits"), [(120.0, 1, False), (121.0, 0, True)])
def test_a_market_home_cools_ahead_unless_power_is_dear(price, precool_c, waits):
    now = START - 600
    (signal,) = told(
        roster(MARKET, controls=[order()]), now, local_price(now, price), awards(now, "hvac", {"a": 0})
    )
    assert (signal.precool_c, "hvac" in signal.devices) == (precool_c, waits)


@pytest.mark.parametrize(
    ("now", "markets_c", "held_c"), [(START, 23.0, 26), (START, 27.0, 27), (START - 600, 24.5, 22)]
)
def test_a_market_thermostat_holds_the_deeper_setpoint_or_cools_ahead(now, markets_c, held_c):
    columns = {"power_kw": [1.0], "heating_setpoint_c": [0.0], "cooling_setpoint_c": [markets_c]}
    named = SetpointAwards(
        **HEADER, interval_start=now, home_ids=("a",), **{name: np.array(v) for name, v in columns.items()}
    )
    (signal,) = told(thermostat(MARKET), now, local_price(now, 40.0), named)
    assert (signal.cooling_setpoint_c, signal.heating_setpoint_c) == (held_c, 18 if now == START else None)


def test_cooling_ahead_stays_clear_of_the_heating_setpoint_and_never_takes_the_setbacks_write():
    assert told(thermostat(HEDGE, heating_c=22.0), START - 300)[0].cooling_setpoint_c == 23
    homes, budget = thermostat(HEDGE, writes_per_day=4), WriteBudget()
    held = [told(homes, now, budget=budget)[0].cooling_setpoint_c for now in (START - 300, START)]
    assert held == [None, 26]
