from dataclasses import replace

import pytest

from gridloop.replay import History, read_scenario
from tests.homes.made_up import Town
from tests.system.replays import Replay


def test_measured_homes_give_the_same_digest_on_kafka_with_kills(system):
    town = Town()
    hours = slice(70, 73)
    prices = replace(town.prices, interval_start=town.start[hours], price_usd_mwh=[30.0, 400.0, 20.0])
    history = History(prices, town.weather, meters=town.street(7, minutes=15))
    replay = Replay(system, read_scenario(options={"feeders": 2}), history, partitions=2)
    replay.start_worker(*replay.plan.services, name="worker").wait_ready()
    replay.play(replay.killer(kills=1), ticks_at_once=4)
    replay.assert_exactly_once()
    flat, market = (replay.heard.logs[name].load_kw for name in ("flat-2", "market-2"))
    assert flat.max() == pytest.approx(4 * history.meters.kwh[280:292, 3:].sum(axis=1).max())
    assert market[24:].sum() < 0.8 * flat[24:].sum()
    assert not replay.heard.rejections
