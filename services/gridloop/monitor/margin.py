"""A feeder's margin as its ledger stands: what homes have been billed, less the wholesale cost."""

from datetime import date, timedelta

import msgspec
from msgspec import Struct

from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Postings, is_credit
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.monitor.cells import text
from gridloop.runtime.views.layout import Write, content, feeder_margin

_RING_DAYS = 62
"""This month and the last."""
_WHOLESALE_COST = "wholesale_cost"


class Margin(Struct, frozen=True):
    """The ledger's sums over some days."""

    margin_usd: float
    bills_usd: float
    """Net of credits."""
    credits_usd: float
    wholesale_cost_usd: float
    unbilled_kwh: float
    """Energy that was bought and is on no bill: losses, and meters that have yet to report."""


class _Sums(Struct, frozen=True, array_like=True):
    """What a series of postings adds up to, as far as one revision."""

    revision: int = -1
    billed_micro_usd: int = 0
    credited_micro_usd: int = 0
    cost_micro_usd: int = 0
    unbilled_kwh: float = 0.0

    def plus(self, postings: Postings) -> "_Sums":
        billed = int(postings.amounts(CUSTOMER).sum())
        energy_kwh = float(postings.energy_kwh.sum())
        bought_kwh = energy_kwh if postings.kind == "wholesale" else 0.0
        sold_kwh = energy_kwh if postings.kind == "energy" else 0.0
        return _Sums(
            revision=postings.revision,
            billed_micro_usd=self.billed_micro_usd + billed,
            credited_micro_usd=self.credited_micro_usd - (billed if is_credit(postings.kind) else 0),
            cost_micro_usd=self.cost_micro_usd + int(postings.amounts(_WHOLESALE_COST).sum()),
            unbilled_kwh=self.unbilled_kwh + bought_kwh - sold_kwh,
        )


class _Day(Struct):
    day: date
    series: dict[str, _Sums]
    """By kind and first party. One revision comes in blocks of homes, which their first party tells apart."""


class FeederMargin:
    """Takes a feeder's postings in the ledger's order. A revision that it has seen changes nothing."""

    def __init__(self) -> None:
        self._ring: dict[int, _Day] = {}

    def take(self, postings: Postings) -> list[Write]:
        """A repeat is written again, for the views may have been emptied since."""
        if (day := self._day(postings.day)) is None:
            return []
        name = f"{postings.kind}/{next(iter(postings.parties), FEEDER_PARTY)}"
        sums = day.series.get(name, _Sums())
        if postings.revision > sums.revision:
            day.series[name] = sums.plus(postings)
        return [Write("put", feeder_margin(postings.feeder_id), str(_place(day.day)), f"|{text(day)}")]

    def restore(self, cells: dict[str, str]) -> None:
        """From its view, which may be behind what is still in memory."""
        for cell in cells.values():
            stored = msgspec.convert(content(cell), _Day)
            if (day := self._day(stored.day)) is None:
                continue
            for name, sums in stored.series.items():
                if sums.revision > day.series.get(name, _Sums()).revision:
                    day.series[name] = sums

    def by_period(self, today: date) -> dict[str, Margin]:
        """Local days and months. A period for which nothing is posted is left out."""
        first = today.replace(day=1)
        last_months_end = first - timedelta(days=1)
        periods = {
            "today": (today, today),
            "month": (first, today),
            "last_month": (last_months_end.replace(day=1), last_months_end),
        }
        margins = {}
        for period, (start, end) in periods.items():
            days = [day for day in self._ring.values() if start <= day.day <= end]
            if days:
                margins[period] = _margin([sums for day in days for sums in day.series.values()])
        return margins

    def _day(self, day: date) -> _Day | None:
        """None once a later day has taken its place in the ring."""
        held = self._ring.get(_place(day))
        if held is None or held.day < day:
            held = self._ring[_place(day)] = _Day(day, {})
        return held if held.day == day else None


def _place(day: date) -> int:
    return day.toordinal() % _RING_DAYS


def _margin(series: list[_Sums]) -> Margin:
    billed = sum(sums.billed_micro_usd for sums in series)
    cost = sum(sums.cost_micro_usd for sums in series)
    return Margin(
        margin_usd=(billed - cost) / MICRO_USD_PER_USD,
        bills_usd=billed / MICRO_USD_PER_USD,
        credits_usd=sum(sums.credited_micro_usd for sums in series) / MICRO_USD_PER_USD,
        wholesale_cost_usd=cost / MICRO_USD_PER_USD,
        unbilled_kwh=round(sum(sums.unbilled_kwh for sums in series), 6) + 0.0,
    )
