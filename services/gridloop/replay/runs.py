"""The runs of a replay, once they have been played."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.enrolment import Home
from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Postings, is_credit
from gridloop.contracts.message import Message
from gridloop.contracts.money import KWH_PER_MWH, MICRO_USD_PER_USD
from gridloop.contracts.timegrid import INTERVAL_H, QUARTER_S
from gridloop.replay.inputs import Inputs
from gridloop.replay.network.log import NetworkLog
from gridloop.replay.plan import Plan
from gridloop.replay.recorder import FeederLog, Recorder

M = TypeVar("M", bound=Message)


@dataclass(frozen=True)
class Run:
    """One program, or a companion, on all feeders. Per-home arrays go through the feeders in order."""

    name: str
    program: str
    feeders: list[FeederLog]
    flat_feeders: list[FeederLog]

    def kept(self, kind: type[M]) -> list[M]:
        return [message for log in self.feeders for message in log.kept(kind)]

    @cached_property
    def homes(self) -> list[Home]:
        return [home for log in self.feeders for home in log.roster.homes]

    @cached_property
    def load_kw(self) -> Floats:
        """A row for each feeder and a column for each interval."""
        return np.stack([log.load_kw for log in self.feeders])

    @cached_property
    def limit_kw(self) -> Floats:
        """A row for each feeder, to compare with ``load_kw``. Infinite without a limit."""
        own = np.array([[np.inf if f.feeder.limit_kw is None else f.feeder.limit_kw] for f in self.feeders])
        return np.fmin(own, [network.limit_kw for network in self.networks]) if self.networks else own

    @cached_property
    def networks(self) -> list[NetworkLog]:
        """One for each feeder, if the replay has a network."""
        return [log.network for log in self.feeders if log.network]

    @cached_property
    def busiest(self) -> int:
        """The feeder with the highest peak."""
        return int(self.load_kw.max(axis=1).argmax())

    @cached_property
    def discomfort_usd(self) -> Floats:
        pairs = zip(self.feeders, self.flat_feeders, strict=True)
        return np.concatenate([log.comfort.discomfort_usd(flat.comfort.yardstick()) for log, flat in pairs])

    @cached_property
    def hvac_kwh(self) -> Floats:
        return np.concatenate([log.comfort.hvac_kwh for log in self.feeders])

    @cached_property
    def uncomfortable_hours(self) -> Floats:
        return np.concatenate([log.comfort.uncomfortable_hours for log in self.feeders])

    @cached_property
    def compressor_starts(self) -> Ints:
        return np.concatenate([log.comfort.compressor_starts for log in self.feeders])

    @cached_property
    def setpoint_writes(self) -> Ints:
        return np.concatenate([log.comfort.setpoint_writes for log in self.feeders])

    @cached_property
    def bill_usd(self) -> Floats:
        """Each home's, net of its credits."""
        return self.owed_usd(self.kept(Postings))

    @cached_property
    def credit_usd(self) -> Floats:
        credits = [postings for postings in self.kept(Postings) if is_credit(postings.kind)]
        return 0.0 - self.owed_usd(credits)

    @cached_property
    def energy_kwh(self) -> Floats:
        """Each home's, as billed."""
        return self.billed_kwh(self.kept(Postings))

    def owed_usd(self, ledger: list[Postings]) -> Floats:
        """What these postings charge each home."""
        return self._by_home(ledger, lambda postings: postings.amounts(CUSTOMER)) / MICRO_USD_PER_USD

    def billed_kwh(self, ledger: list[Postings]) -> Floats:
        """The energy that these postings charge each home for."""
        billed = [postings for postings in ledger if postings.kind == "energy"]
        return self._by_home(billed, lambda postings: postings.energy_kwh)

    def account_usd(self, account: str) -> float:
        """An account's balance in the ledger: a debit is positive, a credit negative."""
        return (
            sum(int(postings.amounts(account).sum()) for postings in self.kept(Postings)) / MICRO_USD_PER_USD
        )

    def _by_home(self, all_postings: list[Postings], value: Callable[[Postings], Floats | Ints]) -> Floats:
        row_of = {home.account: row for row, home in enumerate(self.homes)}
        total = np.zeros(len(self.homes))
        for postings in all_postings:
            if postings.parties != (FEEDER_PARTY,):
                total[[row_of[party] for party in postings.parties]] += value(postings)
        return total


class Runs:
    """All runs of one replay, and how each compares with the flat rate."""

    def __init__(self, plan: Plan, recorder: Recorder) -> None:
        self.inputs: Inputs = plan.inputs
        self.digest = recorder.digest()
        logs: dict[str, list[FeederLog]] = {}
        for log in recorder.logs.values():
            log.comfort.flush()
            for devices in log.devices.values():
                devices.flush()
            if log.network:
                log.network.flush()
            logs.setdefault(log.run, []).append(log)
        programs = {planned.run: planned.program for planned in plan.feeders}
        self.runs = {name: Run(name, programs[name], logs[name], logs["flat"]) for name in logs}
        self.orders = {name: [o for f in plan.feeders if f.run == name for o in f.orders] for name in logs}
        """The peak trigger's, for each run."""
        refused = [f"{reason} ({count} times)" for reason, count in recorder.rejections.most_common(10)]
        measured = self.inputs.measured
        self.warnings = [*self.inputs.coverage.remarks(), *(measured.warnings if measured else ()), *refused]

    @property
    def programs(self) -> list[Run]:
        """The runs without their companions."""
        return [run for run in self.runs.values() if run.name == run.program]

    def metered_peak_kw(self, run: Run) -> float | None:
        """With meters: the highest mean load over one of their readings, within which they show nothing."""
        if (measured := self.inputs.measured) is None:
            return None
        grid = measured.recording.grid
        _, reading = np.unique((self.inputs.interval_start - grid.start) // grid.step_s, return_inverse=True)
        return max(float((np.bincount(reading, kw) / np.bincount(reading)).max()) for kw in run.load_kw)

    def procurement_usd(self, run: Run) -> float:
        return float((run.load_kw * self.inputs.wholesale_usd_mwh).sum() * INTERVAL_H / KWH_PER_MWH)

    def margin_usd(self, run: Run) -> float:
        """The bills, which are net of credits, less the wholesale cost."""
        return run.account_usd(CUSTOMER) - self.procurement_usd(run)

    def margin_gain_usd(self, run: Run) -> float:
        """What the operator keeps beyond what it keeps on the flat rate, with any saving on transmission."""
        return self.margin_usd(run) - self.margin_usd(self.runs["flat"]) + self.transmission_saving_usd(run)

    def peak_reductions_kw(self, run: Run) -> list[float]:
        """How much less all feeders draw than in ``flat``, in each of ERCOT's coincident peaks."""
        reductions_kw = []
        for peak in self.inputs.peaks:
            span = slice(*np.searchsorted(self.inputs.interval_start, [peak.start, peak.start + QUARTER_S]))
            less_kw = self.runs["flat"].load_kw[:, span] - run.load_kw[:, span]
            reductions_kw.append(float(less_kw.sum(axis=0).mean()))
        return reductions_kw

    def transmission_saving_usd(self, run: Run, year: int | None = None) -> float:
        """What the peaks of all years, or of one, take off the next year's transmission charge."""
        pairs = zip(self.inputs.peaks, self.peak_reductions_kw(run), strict=True)
        total_kw = sum(reduction_kw for peak, reduction_kw in pairs if year in (None, peak.day.year))
        return total_kw * self.inputs.scenario.peaks.peak_usd_kw

    def saving_usd(self, run: Run) -> Floats:
        """Each home's saving against ``flat``: on its bill, and on delivery, which others charge for."""
        flat = self.runs["flat"]
        delivery_usd_kwh = self.inputs.scenario.tariff.delivery_usd_mwh / KWH_PER_MWH
        return (flat.bill_usd - run.bill_usd) + (flat.energy_kwh - run.energy_kwh) * delivery_usd_kwh

    def gain_usd(self, run: Run) -> Floats:
        """Each home's saving plus its change in comfort, against ``flat``."""
        return self.saving_usd(run) + (self.runs["flat"].discomfort_usd - run.discomfort_usd)
