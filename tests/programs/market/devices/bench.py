"""Histories with prices of the test's choosing, and replays that keep every message."""

from dataclasses import replace
from datetime import date

import numpy as np

from gridloop.replay import Scenario, replay
from gridloop.replay.run import embedded
from gridloop.replay.synthetic import synthetic_history
from gridloop.simulator.stock import Stock

DAY, NEXT_DAY = date(2030, 8, 8), date(2030, 8, 9)
EVERYTHING = Stock(shares=dict.fromkeys(("car", "water_heater", "battery", "solar"), 0.6))


def local_hour(moments):
    return (moments / 3600 - 5) % 24


def priced(usd_mwh_at, last_day=DAY):
    """Real-time and day-ahead prices are both this function of the local hour."""
    history = synthetic_history(DAY, last_day, "America/Chicago")
    prices, day_ahead = (
        replace(series, price_usd_mwh=usd_mwh_at(local_hour(series.interval_start)) * 1.0)
        for series in (history.prices, history.day_ahead)
    )
    return replace(history, prices=prices, day_ahead=day_ahead)


class Watched:
    def __init__(self, history=None, last_day=DAY, **settings):
        self.messages = []
        scenario = Scenario(**{"homes": 10, "flat_rate": 40.0} | settings, first_day=DAY, last_day=last_day)
        self.result = replay(scenario, history, host=self._host)
        self.starts = self.result.inputs.interval_start
        self.hour = local_hour(self.starts)
        self.figures = self.result.summary["programs"]

    def _host(self, plan, recorder, progress):
        listen = recorder.listen
        recorder.listen = lambda message: (self.messages.append(message), listen(message))
        embedded(plan, recorder, progress)

    def of(self, kind, run="market"):
        own = (m for m in self.messages if isinstance(m, kind) and m.feeder_id == f"{run}-1")
        return [message for message in own if message.interval_start >= self.starts[0]]

    def table(self, kind, column, run="market"):
        """A row for each interval."""
        return np.array([getattr(message, column) for message in self.of(kind, run)])
