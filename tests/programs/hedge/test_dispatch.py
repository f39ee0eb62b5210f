"""Backtests and replays that act on 5-minute prices."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge import HedgeSettings, HedgeTerms
from gridloop.contracts.hedge_messages import HedgeEvent
from gridloop.programs import PROGRAMS
from gridloop.programs.hedge.studies.backtest import backtest, summarize
from gridloop.replay.history import History
from gridloop.replay.inputs import Inputs
from gridloop.replay.scenario import Scenario
from gridloop.runtime.hosts.lockstep import Lockstep
from tests.programs.hedge.histories import JULY, history, price_series, spiky, weather_series


def on_dispatch(dispatch, settled=None):
    settled = np.reshape(dispatch, (-1, 3)).mean(axis=1) if settled is None else settled
    return history(settled, dispatch=price_series(dispatch, step_s=300))


def test_an_event_starts_with_the_dispatch_price_and_is_valued_at_settlement_prices():
    dispatch, settled = np.full(288, 30.0), np.full(96, 30.0)
    dispatch[181:187] = 900.0
    settled[60:63] = [660.0, 1060.0, 360.0]
    past = on_dispatch(dispatch, settled)
    events = backtest(past, HedgeTerms(), "strike")
    assert (events.start.tolist(), events.length_s.tolist()) == ([JULY + 181 * 300], [1800])

    def removed(minutes):
        hours = minutes / 60
        return 1.94e-5 * 30 * hours - 1e-8 * (30 * hours) ** 2 + 1.58e-3 * hours - 2.07e-4 * hours**2

    recovered = 1.5e-5 * 15 - 1e-8 * 15**2 + 1.11e-3 * 0.5 - 1.38e-4 * 0.25
    earned = 600 * removed(10) + 1000 * (removed(25) - removed(10)) + 300 * (removed(30) - removed(25))
    value_usd = summarize(past, HedgeTerms(), "strike", events).mean_avoided_usd
    assert value_usd == pytest.approx(earned - recovered * (2 * 300 - 10 * 30) / 12)


def test_where_dispatch_prices_are_missing_the_settlement_prices_call_the_event():
    dispatch, settled = np.full(288, 30.0), np.full(96, 30.0)
    dispatch[150:], settled[60:63] = np.nan, 900.0
    with_gap, without = (
        backtest(each, HedgeTerms(), "strike") for each in (on_dispatch(dispatch, settled), history(settled))
    )
    assert with_gap.start.tolist() == without.start.tolist() == [JULY + 61 * 900]
    assert with_gap.avoided_usd == pytest.approx(without.avoided_usd)


@pytest.mark.parametrize(
    ("dispatch", "cause"),
    [(price_series([30] * 96), "15 minutes apart"), (price_series([30] * 9, 0, 300), "cover none")],
)
def test_what_are_not_dispatch_prices_of_these_days_is_refused(dispatch, cause):
    with pytest.raises(InputError, match=cause):
        history(np.full(96, 30.0), dispatch=dispatch)


@pytest.mark.parametrize("policy", ["strike", "forecast"])
@pytest.mark.parametrize("ticks_at_once", [1, 72])
def test_a_replay_calls_the_backtests_events_in_scenes_of_any_length(policy, ticks_at_once):
    dispatch = np.roll(np.repeat(spiky(2), 3), 1) * np.random.default_rng(0).uniform(0.3, 1.7, 576)
    settled = dispatch.reshape(-1, 3).mean(axis=1) + 5
    dispatch[[170, 171, 460]] = np.nan
    played = History(price_series(settled), weather_series(48), dispatch=price_series(dispatch, step_s=300))
    inputs = Inputs(Scenario(homes=3, last_day=date(2019, 7, 2)), played, None, PROGRAMS.service)
    feeder = inputs.bare_feeder("oak", ("forecast", "hedge"))
    records = [replace(feeder, hedge=HedgeSettings(policy=policy, heating=False))]
    records += [replace(home, feeder_id="oak", program="hedge") for home in inputs.homes[0]]
    host = Lockstep([PROGRAMS.service(name) for name in feeder.writers])
    said = [m for scene in inputs.script(records).scenes(ticks_at_once) for m in host.play(scene.messages)]
    live = [(m.started_at, m.ended_at) for m in said if isinstance(m, HedgeEvent) and m.action == "end"]
    events = backtest(on_dispatch(dispatch, settled), HedgeTerms(), policy)
    assert any(start % 900 or end % 900 for start, end in live)
    assert live == list(zip(events.start, events.start + events.length_s, strict=True))
