import numpy as np
import pytest

from gridloop.contracts.hedge_messages import HedgeEvent, Setbacks
from gridloop.signals.home import FeederSignals
from tests.rosters import HEADER, roster
from tests.signals.homes import NOON, RULES, told

HEDGE = {"program": "hedge"}
EVENT = {**HEADER, "interval_start": NOON, "retailer": "default", "started_at": NOON, "setback_c": 5.0}
EXPENSIVE = ", because wholesale power is very expensive or is expected to be"


def setbacks(until, **fields):
    return Setbacks(**EVENT | fields, home_ids=tuple(until), until=np.array(list(until.values())))


def event(**fields):
    usual = {"ended_at": None, "action": "extend", "reason": "the grid is short of power.", "cause": "price"}
    unused = {"latest_end": 0, "price_usd_mwh": None, "homes_set_back": 1, "cooling_degree_hours": 0}
    return HedgeEvent(**EVENT | usual | unused | fields)


def test_only_the_hedges_homes_that_an_event_names_are_set_back():
    named = setbacks({"c": NOON + 600, "b": NOON + 900})
    signals = told(roster(HEDGE, {"program": "flat"}, HEDGE), named)
    assert [(s.setback_c, s.expires_at) for s in signals] == [(0, None), (0, None), (5, NOON + 600)]


@pytest.mark.parametrize(("seconds", "setback_c"), [(-1, 0), (0, 5), (599, 5), (600, 0)])
def test_a_setback_holds_from_its_interval_until_its_end(seconds, setback_c):
    (signal,) = told(roster(HEDGE), setbacks({"a": NOON + 600}), now=NOON + seconds)
    assert (signal.setback_c, signal.status) == (setback_c, "active" if setback_c else "none")


def test_a_later_message_releases_a_home():
    (signal,) = told(roster(HEDGE), setbacks({"a": NOON + 600}), setbacks({"a": NOON}))
    assert (signal.setback_c, signal.status) == (0, "none")


def test_signals_are_stale_when_the_first_setback_ends():
    assert FeederSignals(RULES, [setbacks({"a": NOON + 60})], roster(HEDGE), NOON).stale_at == NOON + 60


@pytest.mark.parametrize(
    ("news", "words"),
    [
        ([], EXPENSIVE),
        ([event()], EXPENSIVE),
        ([event(cause="emergency")], ", because the grid is short of power"),
        ([event(cause="emergency", retailer="other"), event(cause="emergency", started_at=0)], EXPENSIVE),
        (
            [event(), event(ended_at=NOON)],
            " for a little longer: the event is over, and homes return to normal in turn",
        ),
    ],
)
def test_the_household_is_told_the_latest_news_of_its_own_event(news, words):
    earlier = setbacks({"a": NOON + 600}, started_at=0)
    neighbours = setbacks({"b": NOON + 600}, retailer="other")
    signal = told(roster(HEDGE, HEDGE), earlier, earlier, setbacks({"a": NOON + 600}), neighbours, *news)[0]
    why = f"Your thermostat is set back by 9 °F{words}. You can opt out at any time."
    assert signal.reason == f"{why} You pay the flat rate, 6.0 cents per kWh."
