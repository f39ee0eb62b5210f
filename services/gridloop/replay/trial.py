"""A trial of one run, from which a program works out the rates that recover its cost."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.ledger import CUSTOMER
from gridloop.contracts.message import Message
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.replay.driver import play_embedded
from gridloop.replay.plan import Plan
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Service
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.processor import Settlement
from gridloop.settlement.tariff import Charges

Rates = Callable[[Feeder], Feeder]
"""Gives a feeder's record with other rates. They must change bills only, and nothing that a home does."""

_LEAST_SHARE_OF_FLAT_BILLS = 0.5


@dataclass(frozen=True)
class Trial:
    bills_usd: list[float]
    """All homes' bills together, under each of the rates that were tried."""
    due_usd: float
    """What they should come to."""


def due_usd(*, cost_usd: float, flat_cost_usd: float, flat_bills_usd: float) -> float:
    """The bills that leave the operator the flat rate's margin.

    Where the flat rate makes a great loss, that would give energy away. So bills that are below their cost
    go no lower than half of the flat rate's, and the rest of the saving lessens the loss.
    """
    same_margin_usd = cost_usd + (flat_bills_usd - flat_cost_usd)
    return max(same_margin_usd, min(cost_usd, _LEAST_SHARE_OF_FLAT_BILLS * flat_bills_usd))


def try_rates(plan: Plan, charges: Charges, tried: Sequence[Rates]) -> Trial:
    """Play one program's run once, and bill each of its days by the program's tariff under all the rates."""
    inputs, program = plan.inputs, plan.feeders[0].homes[0].program
    tallies = [_Tally(charges, rates) for rates in tried]
    price_at = dict(zip(inputs.interval_start.tolist(), inputs.wholesale_usd_mwh.tolist(), strict=True))
    mwh_per_kw = INTERVAL_H / KWH_PER_MWH
    cost_usd = 0.0

    def bill(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
        for number, tally in enumerate(tallies):
            tally.bill(day, homes, memory.setdefault(str(number), {}))
        return []

    def listen(message: Message) -> None:
        nonlocal cost_usd
        if type(message) is FeederReading:
            cost_usd += message.power_kw * mwh_per_kw * price_at.get(message.interval_start, 0.0)

    settlement = Service("settlement", [partial(Settlement, {program: bill})])
    services = [settlement if name == "settlement" else inputs.load_service(name) for name in plan.services]
    play_embedded(plan.script, services, listen, partial(inputs.progress, f"Finding rates for {program}"))
    flat_mwh = inputs.calibration.load_kw.sum(axis=0) * mwh_per_kw
    due = due_usd(
        cost_usd=cost_usd,
        flat_cost_usd=float((flat_mwh * inputs.wholesale_usd_mwh).sum()),
        flat_bills_usd=float(flat_mwh.sum()) * inputs.flat_rate_usd_mwh,
    )
    return Trial([sum(tally.usd.values()) for tally in tallies], due)


class _Tally:
    """The bills under one set of rates, by feeder and day. A day that is billed again replaces its sum."""

    def __init__(self, charges: Charges, rates: Rates) -> None:
        self._charges = charges
        self._rates = rates
        self.usd: dict[tuple[str, date], float] = {}

    def bill(self, day: Day, homes: Bools, memory: dict[str, Any]) -> None:
        repriced = copy(day)
        repriced.roster = day.roster.derived(self._roster)
        repriced.feeder = repriced.roster.feeder
        self.usd[day.feeder.feeder_id, day.date] = sum(
            float(np.where(charge.homes, usd, 0.0).sum())
            for charge in self._charges(repriced, homes, memory)
            if isinstance(charge, Charge) and charge.homes is not None and charge.payer == CUSTOMER
            for usd in charge.usd.values()
        )

    def _roster(self, roster: Roster) -> Roster:
        return Roster(self._rates(roster.feeder), roster.homes)
