"""A day to bill, made by hand, and what a tariff charges for it."""

from datetime import timedelta

import numpy as np
import pytest

from gridloop.contracts.timegrid import DAY_S, INTERVAL_S
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.journal import DEVICE_KW, EXEMPT, METER_KWH, RULES, Page, column
from tests.rosters import DATE, MIDNIGHT


def at(interval, days_on=0):
    return MIDNIGHT + days_on * DAY_S + interval * INTERVAL_S


def make_day(
    roster,
    meter_kwh=None,
    *,
    device_kw=None,
    exempt=None,
    messages=(),
    columns=(),
    days_on=0,
    price_before=None,
    rules=RULES,
):
    """Each table maps an interval's number to a value for each home. ``device_kw`` has one for each kind."""
    tables = {METER_KWH: meter_kwh or {}, EXEMPT: exempt or {}}
    tables |= {DEVICE_KW + kind: table for kind, table in (device_kw or {}).items()}
    readings = [
        column(series, at(interval, days_on), INTERVAL_S, 0, np.arange(len(row)), np.array(row, dtype=float))
        for series, table in tables.items()
        for interval, row in table.items()
    ]
    page = Page((*readings, *columns), tuple(messages))
    return Day(DATE + timedelta(days=days_on), roster, page, price_before, rules=rules)


class Bill:
    """What a tariff charges all homes of a program: ``usd`` by kind and account, and ``kwh`` by kind."""

    def __init__(self, charges, day, program, memory=None):
        entries = charges(day, day.roster.enrolled(program), {} if memory is None else memory)
        self.charges = [entry for entry in entries if isinstance(entry, Charge)]
        self.statements = [entry for entry in entries if not isinstance(entry, Charge)]
        self.usd, self.kwh = {}, {}
        for charge in self.charges:
            concerned = np.ones(1, dtype=bool) if charge.homes is None else charge.homes
            assert charge.energy_kwh.shape == concerned.shape
            self.kwh[charge.kind] = self.kwh.get(charge.kind, 0) + charge.energy_kwh * concerned
            for account, usd in charge.usd.items():
                key = charge.kind, account
                self.usd[key] = self.usd.get(key, 0) + usd * concerned


def about(*values):
    """To well within a micro-dollar."""
    return pytest.approx(list(values), abs=1e-9)
