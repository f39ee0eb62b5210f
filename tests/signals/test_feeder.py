import numpy as np

from gridloop.contracts.controls import FeederMode
from gridloop.contracts.enrolment import Home
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, SignalRule, resume_delays_s, signals_at
from tests.rosters import HEADER, awards, local_price, roster
from tests.signals.homes import NOON


def ask_everything(decisions, homes, now, signals):
    signals.price_usd_mwh[:] = 90.0
    signals.limit_kw[:] = 2.5
    signals.setback_c[:] = 1.5
    signals.expires_at[:] = now + 300
    signals.commands("hvac").power_kw[:] = 0.5
    signals.commands("hvac").mode[:] = -1
    signals.strips["green"] = np.zeros(homes.size, dtype=bool)


def asked(homes):
    rules = {"market": SignalRule(ask_everything, explain=None)}
    return signals_at(rules, ActiveDecisions(), homes, NOON)


def test_decisions_are_kept_in_order_until_they_expire_and_other_messages_are_not():
    first, second, third = (local_price(NOON + 300 * n, 10.0 * n) for n in range(3))
    decisions = ActiveDecisions()
    decisions.take([first, FeederMode(**HEADER, mode="active"), second], NOON)
    decisions.take([third], NOON + 299)
    assert (decisions.of(LocalPrice), decisions.of(Awards)) == ([first, second, third], [])
    decisions.take([first, awards(NOON, "car", {"a": 1})], NOON + 300)
    assert list(decisions.decisions.values()) == [second, third]


def test_whatever_a_program_asks_is_cleared_for_an_exempt_home():
    signals = asked(roster({"program": "market"}, {"program": "market", "protected": True}))
    np.testing.assert_equal(signals.price_usd_mwh, [90, np.nan])
    np.testing.assert_equal(signals.limit_kw, [2.5, np.nan])
    np.testing.assert_equal(signals.devices["hvac"].power_kw, [0.5, np.nan])
    assert signals.devices["hvac"].mode.tolist() == [-1, 0]
    assert signals.setback_c.tolist() == [1.5, 0]
    assert signals.expires_at.tolist() == [NOON + 300, 0]
    assert signals.strips["green"].tolist() == [False, True]


def test_a_program_without_homes_asks_nothing():
    signals = asked(roster({"program": "flat"}))
    assert (signals.expires_at.tolist(), signals.devices) == ([0], {})
    assert signals.expires_at.dtype == signals.commands("car").mode.dtype == np.int64


def test_homes_resume_spread_over_a_quarter_of_an_hour():
    homes = [Home(**HEADER, home_id=str(n), account=str(n)) for n in range(300)]
    delays_s = resume_delays_s(Roster(roster().feeder, homes))
    assert delays_s.dtype == np.int64
    in_each_third, _ = np.histogram(delays_s, [0, 300, 600, 900])
    assert in_each_third.sum() == 300
    assert in_each_third.min() > 70
