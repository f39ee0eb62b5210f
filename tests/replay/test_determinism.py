from dataclasses import replace
from datetime import date

import msgspec
import numpy as np
import pytest

from gridloop.contracts import topics
from gridloop.replay import Scenario, replay
from gridloop.replay.run import embedded
from gridloop.replay.synthetic import synthetic_history
from gridloop.runtime.saving.packing import pack
from tests.hosts import chaotic

DAY = date(2030, 8, 8)
SCENARIO = Scenario(homes=12, feeders=2, first_day=DAY, last_day=DAY, limit_kw=36.0, flat_rate=45.0, seed=4)


@pytest.fixture(scope="module")
def expected():
    result = replay(SCENARIO)
    assert result.summary["programs"]["market"]["constrained_intervals"] > 20
    return result.summary


def test_the_same_seed_gives_the_same_digest_and_another_does_not(expected):
    assert replay(SCENARIO).digest == expected["digest"]
    assert replay(msgspec.structs.replace(SCENARIO, seed=5)).digest != expected["digest"]


@pytest.mark.parametrize(
    "host",
    [chaotic(1), chaotic(2, repeats=0.2), chaotic(3, repeats=0.1, restarts=0.02)],
    ids=["interleaved", "repeated", "saved and restored"],
)
def test_the_whole_summary_survives_a_disorderly_host(expected, host):
    assert replay(SCENARIO, host=host).summary == expected


def decisions(history, timing):
    made = []

    def host(plan, recorder, progress):
        listen = recorder.listen
        recorder.listen = lambda message: (made.append(message), listen(message))
        embedded(plan, recorder, progress)

    replay(msgspec.structs.replace(SCENARIO, feeders=1, price_timing=timing), history, host=host)
    watched = (topics.PRICES, topics.BIDS, topics.FORECASTS)
    return [(m.interval_start, pack(m)) for m in made if getattr(m, "topic", None) in watched]


@pytest.mark.parametrize(
    ("changed", "timing", "first_change_s"),
    [("prices", "published", 900), ("prices", "hindsight", 0), ("weather", "published", 0)],
)
def test_a_change_after_some_moment_changes_decisions_from_when_it_is_known_and_none_before(
    changed, timing, first_change_s
):
    history = synthetic_history(DAY, DAY, "America/Chicago")
    prices, weather = history.prices, history.weather
    moment = int(weather.time[15])
    if changed == "prices":
        later = np.where(prices.interval_start >= moment, 3000.0, prices.price_usd_mwh)
        other = replace(history, prices=replace(prices, price_usd_mwh=later))
    else:
        later = weather.temperature_c - 12 * (weather.time >= moment)
        other = replace(history, weather=replace(weather, temperature_c=later))
    pairs = zip(decisions(history, timing), decisions(other, timing), strict=True)
    assert min(one[0] for one, two in pairs if one != two) == moment + first_change_s
