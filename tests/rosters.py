"""Small feeders and their programs' decisions, for tests that call the code directly."""

from datetime import date

import numpy as np

from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.contracts.priority import ColorLevel, ServiceLevels, Strip, Subscription
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, day_bounds
from gridloop.runtime.homes.roster import Roster

DATE = date(2030, 8, 9)
MIDNIGHT = day_bounds(DATE, DEFAULT_TIMEZONE)[0]
HEADER = {"writer": "test", "known_at": 0, "feeder_id": "oak"}
_NAMES = [*"abcdefgh", *(f"h{number}" for number in range(8, 500))]


def roster(*homes, controls=(), **feeder):
    """Each home is given by its fields. Their ids are a, b, c and so on, and their accounts A, B, C."""
    enrolled = [
        Home(**HEADER, home_id=name, account=name.upper(), **fields)
        for name, fields in zip(_NAMES, homes, strict=False)
    ]
    return Roster(Feeder(**HEADER, writers=(), **feeder), enrolled, controls)


def local_price(start, local_usd_mwh, supply_usd_mwh=40.0, late_s=0, **fields):
    unused = {"wholesale_age_s": 0, "unresponsive_kw": 0, "margin_kw": 0, "awarded_kw": 0, "excess_kw": 0}
    return LocalPrice(
        **HEADER | unused | {"limit_kw": None, "constrained": False} | fields,
        interval_start=start,
        decided_at=start + late_s,
        price_usd_mwh=local_usd_mwh,
        supply_price_usd_mwh=supply_usd_mwh,
    )


def awards(start, device, power_kw, **columns):
    """``power_kw`` is by home."""
    return Awards(
        **HEADER,
        interval_start=start,
        device=device,
        home_ids=tuple(power_kw),
        power_kw=np.array(list(power_kw.values()), dtype=float),
        **{name: np.array(values) for name, values in columns.items()},
    )


def power_profiles(start, limit_kw, step_s=3600, **fields):
    """``limit_kw`` has each home's limit in each slot."""
    table = np.array(list(limit_kw.values()), dtype=float)
    return PowerProfiles(
        **HEADER | fields,
        interval_start=start,
        step_s=step_s,
        home_ids=tuple(limit_kw),
        limit_kw=table,
        store_kw=np.zeros_like(table),
    )


def subscriber(hours=None, **power_kw):
    """The fields of a home on priority service. Its power, and any limit on its hours, are by color."""
    strips = tuple(
        Strip(color=color, power_kw=kw, hours=(hours or {}).get(color, 24)) for color, kw in power_kw.items()
    )
    return {"program": "priority", "subscription": Subscription(strips=strips)}


def service_levels(start, green=1.0, yellow=1.0, red=1.0, price_usd_mwh=40.0, late_s=0):
    """Each color is given the share of its homes that are served."""
    return ServiceLevels(
        **HEADER,
        interval_start=start,
        decided_at=start + late_s,
        green=ColorLevel(served=green, promised=0.6, delivered=0.65, threshold_usd_mwh=50),
        yellow=ColorLevel(served=yellow, promised=0.85, delivered=0.9, threshold_usd_mwh=100),
        red=ColorLevel(served=red, promised=0.99, delivered=1.0, threshold_usd_mwh=None),
        price_usd_mwh=price_usd_mwh,
    )
