"""A large made-up fleet on a bad afternoon, as the gateway and the monitor would hold it."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from gridloop.contracts.enrolment import USUAL_WRITERS, Feeder, Home
from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Leg, Postings
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.contracts.message import Message
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import FeederReading, HvacReadings, MeterReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S

NOW = 1_912_532_400
"""14:00 on 9 August 2030 in Texas."""
_TODAY = date(2030, 8, 9)
_KEPT = range(NOW - 26 * HOUR_S + INTERVAL_S, NOW, INTERVAL_S)
_HOME_KW = 3.0


def feeder_id(number: int) -> str:
    return f"feeder-{number:04d}"


def home_ids(feeder: int, homes: int) -> tuple[str, ...]:
    """As long as the ids of meters in Texas."""
    return tuple(f"1044372{feeder:05d}{home:05d}" for home in range(homes))


def fleet(feeders: int, homes: int) -> Iterator[list[Message]]:
    """Every feeder has a day of load and its latest readings. The first has all that the views keep."""
    yield list(_outside())
    for number in range(feeders):
        yield list(_feeder(number, home_ids(number, homes)))


def _swing(start: int) -> float:
    return float(0.75 + 0.25 * np.cos(2 * np.pi * (start - NOW) / (24 * HOUR_S)))


def _outside() -> Iterator[Message]:
    for start in (*_KEPT, NOW):
        stamp: Any = {"writer": "feeds", "known_at": start, "interval_start": start}
        price = (round(90 * _swing(start) ** 3, 2),)
        yield WholesalePrices(**stamp, point="HB_SOUTH", market="dispatch", step_s=300, price_usd_mwh=price)
        yield Weather(writer="feeds", known_at=start, place="default", time=start, temperature_c=36.0)


def _feeder(number: int, ids: tuple[str, ...]) -> Iterator[Message]:
    """One feeder in 50 is over its limit, and one in 7 has a silent thermostat."""
    stamp: Any = {"writer": "benchmark", "known_at": NOW - 9 * 24 * HOUR_S, "feeder_id": feeder_id(number)}
    chance, full_kw = np.random.default_rng(number), _HOME_KW * len(ids)
    limit_kw = full_kw * (0.9 if number % 50 == 1 else 1.3)
    yield Feeder(**stamp, writers=USUAL_WRITERS, limit_kw=limit_kw)
    yield from (Home(**stamp, home_id=name, account=name[::-1], program="market") for name in ids)
    for start in _KEPT:
        at = stamp | {"known_at": start + INTERVAL_S, "interval_start": start}
        yield FeederReading(**at, power_kw=full_kw * _swing(start))
        if number == 0 or start == _KEPT[-1]:
            yield from _interval(at, ids, ids[1:] if number % 7 == 2 else ids, limit_kw, chance)
    for days_back in range(31 if number == 0 else 2):
        yield from _postings(stamp | {"known_at": NOW}, _TODAY - timedelta(days=days_back), ids, chance)


def _interval(
    at: Any, ids: tuple[str, ...], reporting: tuple[str, ...], limit_kw: float, chance: np.random.Generator
) -> Iterator[Message]:
    running = chance.random(len(reporting)) < 0.5
    indoor_c = chance.normal(24, 0.2, len(reporting))
    yield HvacReadings(**at, home_ids=reporting, power_kw=4.0 * running, indoor_c=indoor_c, mode=-1 * running)
    yield MeterReadings(**at, home_ids=ids, energy_kwh=chance.uniform(0.1, 0.4, len(ids)))
    yield Awards(**at, home_ids=reporting, power_kw=4.0 * running, mode=-1 * running)
    price = 90 * _swing(at["interval_start"]) ** 3
    yield LocalPrice(
        **at,
        decided_at=at["known_at"],
        price_usd_mwh=price,
        supply_price_usd_mwh=price,
        wholesale_age_s=0,
        limit_kw=limit_kw,
        unresponsive_kw=100.0,
        margin_kw=0.0,
        awarded_kw=4.0 * int(running.sum()),
        excess_kw=0.0,
        constrained=False,
    )


def _postings(stamp: Any, day: date, ids: tuple[str, ...], chance: np.random.Generator) -> Iterator[Postings]:
    energy_kwh = chance.uniform(20, 80, len(ids))
    billed = (energy_kwh * 60_000).astype(np.int64)
    accounts = tuple(name[::-1] for name in ids)
    legs = (Leg(CUSTOMER, billed), Leg("sales", -billed))
    yield Postings(
        **stamp, day=day, kind="energy", revision=0, parties=accounts, energy_kwh=energy_kwh, legs=legs
    )
    bought_kwh = energy_kwh.sum(keepdims=True) * chance.uniform(1, 1.1)
    cost = (bought_kwh * 45_000).astype(np.int64)
    legs = (Leg("wholesale_cost", cost), Leg("wholesale_payable", -cost))
    yield Postings(
        **stamp,
        day=day,
        kind="wholesale",
        revision=0,
        parties=(FEEDER_PARTY,),
        energy_kwh=bought_kwh,
        legs=legs,
    )
