"""What a replay found."""

from functools import cached_property
from typing import Any, NotRequired, TypedDict

import numpy as np

from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.contracts.timegrid import DAY_S, INTERVAL_H, INTERVAL_S, iso
from gridloop.replay.bills import MonthlyBills
from gridloop.replay.mix import MIXED
from gridloop.replay.network.log import network_figures
from gridloop.replay.peaks import peak_figures
from gridloop.replay.plan import Plan
from gridloop.replay.program import Programs
from gridloop.replay.recorder import Recorder
from gridloop.replay.runs import Run, Runs
from gridloop.replay.verdict import verdict
from gridloop.replay.years import over_years, years

SUMMARY_FORMAT = 1


class RunFigures(TypedDict):
    """The figures that the summary has for every run. A program adds its own beside them."""

    energy_kwh: float
    procurement_usd: float
    welfare_gain_usd: float
    homes_better_off: int
    peak_kw: float
    load_factor: float
    limit_kw: float | None
    constrained_intervals: int
    intervals_over_limit: int
    ledger_imbalance_usd: float
    hvac_kwh: float
    bills_usd: float
    margin_usd: float
    credits_usd: float
    highest_bill_ratio: float | None
    uncomfortable_hours: float
    compressor_starts_per_day: float
    setpoint_writes_per_day: float
    load_change_kw: float
    comfort_gain_usd: float
    degree_hours_beyond_limits: float
    metered_peak_kw: NotRequired[float]
    network: NotRequired[dict[str, Any]]


class Result(Runs):
    """The runs, with their summary. Of this, ``summary``, ``digest`` and ``warnings`` are promised."""

    def __init__(self, plan: Plan, recorder: Recorder, programs: Programs) -> None:
        super().__init__(plan, recorder)
        self.parts = {run.name: programs.replay(run.name) for run in self.programs if run.name != MIXED}
        """What each program adds to the usual figures and tables. A mix of programs adds nothing."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        inputs, scenario = self.inputs, self.inputs.scenario
        figures = {name: dict(self._figures(run)) for name, run in self.runs.items()}
        for name, part in self.parts.items():
            figures[name] |= part.figures(self)
        if inputs.history.system_load is not None:
            for name, run in self.runs.items():
                figures[name] |= peak_figures(self, run)
        return {
            "format": SUMMARY_FORMAT,
            "prices": "synthetic" if inputs.history.synthetic else "real",
            "homes": sum(map(len, inputs.homes)),
            "intervals": len(inputs.interval_start),
            "digest": self.digest,
            "programs": {run.name: figures.pop(run.name) for run in self.programs},
            "companions": figures,
            "verdict": verdict(self),
            "inputs": {
                "preset": scenario.preset,
                "start": iso(inputs.coverage.stretches[0][0]),
                "end": iso(inputs.coverage.stretches[-1][1]),
                "timezone": inputs.timezone,
                "feeders": scenario.feeders,
                "seed": scenario.seed,
                "stock": scenario.stock.kind,
                "price_timing": scenario.price_timing,
                "bidding": scenario.bidding,
                "billing": scenario.billing,
                "delivery_usd_mwh": scenario.tariff.delivery_usd_mwh,
                "flat_rate_usd_mwh": inputs.flat_rate_usd_mwh,
                "other_load_rate_usd_mwh": inputs.other_load_rate_usd_mwh,
                "network": scenario.network,
                **({"meters": inputs.measured.summary} if inputs.measured else {}),
                "limits_kw": [inputs.limit_kw(number) for number in range(scenario.feeders)],
            },
            "gaps": [
                {"of": gap.of, "start": iso(gap.start), "end": iso(gap.end), "bridged": gap.bridged}
                for gap in inputs.coverage.gaps
            ],
            "warnings": self.warnings,
        } | self._by_year()

    def _by_year(self) -> dict[str, Any]:
        # A file of one UTC year reaches a few hours into another local one.
        if sum(len(columns) * INTERVAL_S >= DAY_S / 2 for columns in self.inputs.years.values()) < 2:
            return {}
        found = years(self)
        return {"years": found, "over_years": over_years(found)}

    def _figures(self, run: Run) -> RunFigures:
        flat, busiest_kw = self.runs["flat"], run.load_kw[run.busiest]
        comfort_gain_usd = float((flat.discomfort_usd - run.discomfort_usd).sum())
        imbalance = sum(postings.imbalance_micro_usd() for postings in run.kept(Postings))
        beyond = sum(float(log.comfort.degree_hours_beyond_limits.sum()) for log in run.feeders)
        days = len(self.inputs.interval_start) * INTERVAL_S / DAY_S
        figures: RunFigures = {
            "energy_kwh": float(run.load_kw.sum() * INTERVAL_H),
            "procurement_usd": self.procurement_usd(run),
            "welfare_gain_usd": comfort_gain_usd + (self.procurement_usd(flat) - self.procurement_usd(run)),
            "homes_better_off": int((self.gain_usd(run) > 0).sum()),
            "peak_kw": float(busiest_kw.max()),
            "load_factor": float(busiest_kw.mean() / busiest_kw.max()),
            "limit_kw": run.feeders[run.busiest].feeder.limit_kw,
            "constrained_intervals": int((flat.load_kw > run.limit_kw).sum()),
            "intervals_over_limit": int((run.load_kw > run.limit_kw).sum()),
            "ledger_imbalance_usd": imbalance / MICRO_USD_PER_USD,
            "hvac_kwh": float(run.hvac_kwh.sum()),
            "bills_usd": run.account_usd(CUSTOMER),
            "margin_usd": self.margin_usd(run),
            "credits_usd": float(run.credit_usd.sum()),
            "highest_bill_ratio": MonthlyBills.of(run, self.inputs.flat_rate_usd_mwh).highest_ratio(),
            "uncomfortable_hours": float(run.uncomfortable_hours.mean()),
            "compressor_starts_per_day": float(run.compressor_starts.mean()) / days,
            "setpoint_writes_per_day": float(run.setpoint_writes.mean()) / days,
            "load_change_kw": self._load_change_kw(run),
            "comfort_gain_usd": comfort_gain_usd,
            "degree_hours_beyond_limits": beyond,
        }
        if (metered_peak_kw := self.metered_peak_kw(run)) is not None:
            figures["metered_peak_kw"] = metered_peak_kw
        if run.networks:
            figures["network"] = network_figures(run.networks)
        return figures

    def _load_change_kw(self, run: Run) -> float:
        """The mean over feeders and intervals. The two sides of skipped time are not consecutive."""
        consecutive = np.diff(self.inputs.interval_start) == INTERVAL_S
        changes_kw = np.abs(np.diff(run.load_kw, axis=1))[:, consecutive]
        return float(changes_kw.mean()) if changes_kw.size else 0.0
