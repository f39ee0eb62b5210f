"""The simulated feeders that both demos enrol."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.message import Header
from gridloop.contracts.timegrid import HOUR_S
from gridloop.programs import PROGRAMS
from gridloop.replay.history import History
from gridloop.replay.inputs import Inputs
from gridloop.replay.planning import make_plan
from gridloop.replay.scenario import Scenario
from gridloop.simulator.stock import Stock

DEMO = "demo"
"""Its writer, settlement point and weather place, so that no real feeder takes up what it makes up."""

ON_A_NETWORK = "market"
"""One network is enough to show, and each takes time to solve."""
_HOLDS_A_LIMIT = "market"
"""The others only lean against a limit, and would be over a tight one on every hot afternoon."""
_ROOMY_SHARE = 1.5
"""Of the flat rate's peak. It leaves room for homes that come back from an event."""


class DemoFeeder(NamedTuple):
    program: str
    feeder: Feeder
    homes: list[Home]


def demo_stock(shares: dict[str, float]) -> Stock:
    """The preset's homes and thermostats, with these devices. A scenario takes a given stock whole."""
    return replace(Scenario(preset="recommended").stock, shares=shares)


def demo_feeders(scenario: Scenario, history: History, now: int, prefix: str = "") -> Iterator[DemoFeeder]:
    """Rates and limits are worked out on the history, as a replay would. Bills are posted every hour."""
    for planned in make_plan(Inputs(scenario, history, lambda *_: None, PROGRAMS.service), PROGRAMS).feeders:
        if planned.run not in scenario.programs:
            continue
        stamp = Header(writer=DEMO, known_at=now, feeder_id=prefix + planned.feeder.feeder_id)
        tariff = replace(planned.feeder.tariff, post_every_s=HOUR_S)
        feeder = replace(planned.feeder, **stamp, settlement_point=DEMO, weather_place=DEMO, tariff=tariff)
        if planned.run != _HOLDS_A_LIMIT and feeder.limit_kw and scenario.limit_share:
            roomy_kw = feeder.limit_kw / scenario.limit_share * _ROOMY_SHARE
            feeder = replace(feeder, limit_kw=round(roomy_kw, 3))
        if planned.run != ON_A_NETWORK:
            feeder = replace(feeder, network=None, writers=tuple(w for w in feeder.writers if w != "network"))
        yield DemoFeeder(planned.run, feeder, [replace(home, **stamp) for home in planned.homes])
