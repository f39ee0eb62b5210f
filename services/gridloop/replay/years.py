"""A replay of several calendar years, year by year, with the median and the worst."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import Literal, TypedDict

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.ledger import Postings, is_credit
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import DAY_S, INTERVAL_H, INTERVAL_S
from gridloop.replay.runs import Run, Runs

Party = Literal["operator", "households", "feeder", "everyone"]

WORST: Mapping[str, tuple[Party, Literal["lowest", "highest"]]] = {
    "procurement_usd": ("operator", "highest"),
    "cost_saved_usd": ("operator", "lowest"),
    "margin_usd": ("operator", "lowest"),
    "margin_gain_usd": ("operator", "lowest"),
    "bills_usd": ("households", "highest"),
    "credits_usd": ("households", "lowest"),
    "household_gain_usd": ("households", "lowest"),
    "homes_better_off": ("households", "lowest"),
    "uncomfortable_hours": ("households", "highest"),
    "welfare_gain_usd": ("everyone", "lowest"),
    "peak_kw": ("feeder", "highest"),
}
"""For each yearly figure, whom it concerns, and which end of it is worst for them."""
COUNTED_SHARE = 0.8
"""Of the longest year's days. A shorter year's totals would pass for the worst, or drag the median down."""


class Year(TypedDict):
    days: float
    counted: bool
    """Whether it has a part in the median and the worst."""
    programs: dict[str, dict[str, float]]


class OverYears(TypedDict):
    median: float
    worst: float
    worst_year: str
    worst_for: Party


@dataclass(frozen=True)
class _RunYear:
    """One run in one year. Arrays have a value for each home."""

    procurement_usd: float
    peak_kw: float
    transmission_saving_usd: float
    bill_usd: Floats
    credit_usd: Floats
    energy_kwh: Floats
    discomfort_usd: Floats
    uncomfortable_hours: Floats


def years(result: Runs) -> dict[str, Year]:
    spans = result.inputs.years
    longest = max(map(len, spans.values()))
    found: dict[str, Year] = {}
    for year, columns in spans.items():
        runs = {run.name: _run_year(result, run, year) for run in result.programs}
        found[str(year)] = {
            "days": len(columns) * INTERVAL_S / DAY_S,
            "counted": len(columns) >= COUNTED_SHARE * longest,
            "programs": {name: _figures(result, own, runs["flat"]) for name, own in runs.items()},
        }
    return found


def over_years(found: dict[str, Year]) -> dict[str, dict[str, OverYears]]:
    """By program and figure. Each figure has its own worst year."""
    counted = {year: own["programs"] for year, own in found.items() if own["counted"]}

    def over(name: str, key: str) -> OverYears:
        values = {year: programs[name][key] for year, programs in counted.items()}
        party, end = WORST[key]
        year = (min if end == "lowest" else max)(values, key=values.__getitem__)
        return {
            "median": median(values.values()),
            "worst": values[year],
            "worst_year": year,
            "worst_for": party,
        }

    return {name: {key: over(name, key) for key in WORST} for name in next(iter(counted.values()))}


def _run_year(result: Runs, run: Run, year: int) -> _RunYear:
    columns = result.inputs.years[year]
    span = slice(columns.start, columns.stop)
    load_kw = run.load_kw[:, span]
    ledger = [postings for postings in run.kept(Postings) if postings.day.year == year]
    sums = [log.comfort.sums_within(columns) for log in run.feeders]
    yardsticks = [log.comfort.yardstick() for log in run.flat_feeders]
    return _RunYear(
        procurement_usd=float(
            (load_kw * result.inputs.wholesale_usd_mwh[span]).sum() * INTERVAL_H / KWH_PER_MWH
        ),
        peak_kw=float(load_kw.max()),
        transmission_saving_usd=result.transmission_saving_usd(run, year),
        bill_usd=run.owed_usd(ledger),
        credit_usd=0.0 - run.owed_usd([postings for postings in ledger if is_credit(postings.kind)]),
        energy_kwh=run.billed_kwh(ledger),
        discomfort_usd=np.concatenate(
            [own.discomfort_usd(by) for own, by in zip(sums, yardsticks, strict=True)]
        ),
        uncomfortable_hours=np.concatenate([own.uncomfortable_hours for own in sums]),
    )


def _figures(result: Runs, own: _RunYear, flat: _RunYear) -> dict[str, float]:
    delivery_usd_kwh = result.inputs.scenario.tariff.delivery_usd_mwh / KWH_PER_MWH
    comfort_gain_usd = flat.discomfort_usd - own.discomfort_usd
    saving_usd = (flat.bill_usd - own.bill_usd) + (flat.energy_kwh - own.energy_kwh) * delivery_usd_kwh
    gain_usd = saving_usd + comfort_gain_usd
    cost_saved_usd = flat.procurement_usd - own.procurement_usd
    bills_usd = float(own.bill_usd.sum())
    return {
        "procurement_usd": own.procurement_usd,
        "cost_saved_usd": cost_saved_usd,
        "margin_usd": bills_usd - own.procurement_usd,
        "margin_gain_usd": bills_usd
        - float(flat.bill_usd.sum())
        + cost_saved_usd
        + own.transmission_saving_usd,
        "bills_usd": bills_usd,
        "credits_usd": float(own.credit_usd.sum()),
        "household_gain_usd": float(gain_usd.sum()),
        "homes_better_off": int((gain_usd > 0).sum()),
        "uncomfortable_hours": float(own.uncomfortable_hours.mean()),
        "welfare_gain_usd": float(comfort_gain_usd.sum()) + cost_saved_usd,
        "peak_kw": own.peak_kw,
    }
