"""What is settled before a replay runs: its period, its homes, its rates and its limits."""

from collections.abc import Callable, Iterable
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from gridloop.contracts.enrolment import Feeder, Home, Simulation
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Header, Message
from gridloop.contracts.series import check_dispatch
from gridloop.contracts.timegrid import INTERVAL_S, QUARTER_S, day_bounds, local_date
from gridloop.contracts.topics import DRIVER, SERVICE_ORDER
from gridloop.peaks.calls import Day, decide_days, warn_of_stale
from gridloop.peaks.load import TIMEZONE, CoincidentPeak, coincident_peaks
from gridloop.replay.calibration import Calibration, calibrate
from gridloop.replay.driver import PLACE, Script
from gridloop.replay.history import History, coverage
from gridloop.replay.network.setup import ReplayNetwork
from gridloop.replay.scenario import Scenario
from gridloop.replay.sources import Progress
from gridloop.runtime.processor import Service
from gridloop.simulator.stock import draw_homes

if TYPE_CHECKING:
    from gridloop.replay.measured.homes import MeasuredHomes


def _measured(scenario: Scenario, history: History, progress: Progress) -> "MeasuredHomes | None":
    if not scenario.meters and history.meters is None:
        return None
    from gridloop.replay.measured.homes import MeasuredHomes

    return MeasuredHomes(scenario, history, progress)


class Inputs:
    """What all runs share."""

    def __init__(
        self, scenario: Scenario, history: History, progress: Progress, load_service: Callable[[str], Service]
    ) -> None:
        self.scenario = scenario
        self.history = history
        self.progress = progress
        self.load_service = load_service
        self.timezone = scenario.local_zone
        self.measured = _measured(scenario, history, progress)
        self.coverage = (
            self.measured.coverage
            if self.measured
            else coverage(history, scenario.first_day, scenario.last_day, self.timezone)
        )
        self.interval_start = self.coverage.interval_start
        if history.dispatch is not None:
            check_dispatch(history.dispatch, self.interval_start)
        self.wholesale_usd_mwh = history.price_at(self.interval_start)
        self.outdoor_c = history.outdoor_at(self.interval_start)
        opens = self.coverage.stretches[0][0] - INTERVAL_S
        self._header = Header(writer=DRIVER, known_at=opens, feeder_id="")
        self.homes = self.measured.homes if self.measured else self._drawn_homes()
        """For each feeder."""
        size = max(map(len, self.homes))
        self.network = (
            ReplayNetwork(scenario.network, scenario.network_settings, size) if scenario.network else None
        )

    def _drawn_homes(self) -> list[list[Home]]:
        scenario, size = self.scenario, self.scenario.homes
        return [
            draw_homes(self._header, range(n * size, (n + 1) * size), scenario.seed, scenario.stock)
            for n in range(scenario.feeders)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """Another process cannot show progress here."""
        return vars(self) | {"progress": None}

    @cached_property
    def years(self) -> dict[int, range]:
        """For each local calendar year that is run, its columns in ``interval_start``."""
        first, last = (local_date(int(self.interval_start[end]), self.timezone).year for end in (0, -1))
        new_years = [day_bounds(date(year, 1, 1), self.timezone)[0] for year in range(first, last + 2)]
        spans = (range(*ends) for ends in pairwise(self.interval_start.searchsorted(new_years).tolist()))
        return {year: columns for year, columns in enumerate(spans, first) if columns}

    @cached_property
    def peak_days(self) -> list[Day]:
        """The peak trigger's decisions, on the summer days that are run from the call to the event's end."""
        load = self.history.system_load
        if load is None:
            return []
        first, last = (local_date(int(self.interval_start[end]), TIMEZONE) for end in (0, -1))
        days = decide_days(load, self.history.load_forecast, self.scenario.peaks, first, last)
        days = [day for day in days if self._runs_through(day.window.decided_at, day.window.end)]
        warn_of_stale(days)
        return days

    @cached_property
    def peaks(self) -> list[CoincidentPeak]:
        """The coincident peaks within the time that is run."""
        load = self.history.system_load
        found = [] if load is None else coincident_peaks(load)
        return [peak for peak in found if self._runs_through(peak.start, peak.start + QUARTER_S)]

    def _runs_through(self, start: int, end: int) -> bool:
        return any(first <= start and end <= last for first, last in self.coverage.stretches)

    @cached_property
    def calibration(self) -> Calibration:
        """From a first run of the homes on their own thermostats."""
        records: list[Message] = []
        for number, homes in enumerate(self.homes):
            feeder = self.bare_feeder(str(number), ("simulator",), number)
            records += [feeder, *(replace(home, feeder_id=feeder.feeder_id) for home in homes)]
        return calibrate(
            self.script(records),
            self.load_service("simulator"),
            self.interval_start,
            self.wholesale_usd_mwh,
            self.progress,
        )

    @cached_property
    def flat_rate_usd_mwh(self) -> float:
        rate = self.scenario.flat_rate or self.calibration.flat_rate_usd_mwh
        if rate <= 0:
            raise InputError(f"the break-even flat rate is {rate:.2f} USD/MWh; give --flat-rate above zero")
        return rate

    @cached_property
    def other_load_rate_usd_mwh(self) -> float:
        """A flat rate that was given holds for other load too, or its margin would pass for a saving."""
        if (rate := self.scenario.tariff.other_load_rate_usd_mwh) is not None:
            return rate
        return self.scenario.flat_rate or self.calibration.other_load_rate_usd_mwh

    def limit_kw(self, number: int) -> float | None:
        if share := self.scenario.limit_share:
            return round(share * self.calibration.peak_kw[number], 3)
        return self.scenario.limit_kw

    def feeder_number(self, feeder: Feeder) -> int:
        """From 0, as in ``homes`` and ``calibration.peak_kw``."""
        return int(feeder.feeder_id.rpartition("-")[2]) - 1

    def bare_feeder(self, feeder_id: str, writers: Iterable[str], number: int = 0) -> Feeder:
        return Feeder(
            **(self._header | {"feeder_id": feeder_id}),
            writers=tuple(name for name in SERVICE_ORDER if name in writers),
            timezone=self.timezone,
            settlement_point=self.point,
            weather_place=PLACE,
            latitude=self.history.latitude,
            longitude=self.history.longitude,
            simulation=Simulation(
                seed=self.scenario.seed,
                recording=self.measured.recording.name(number) if self.measured else None,
                ignoring_share=self.scenario.stock.ignoring_share,
                misreporting_share=self.scenario.stock.misreporting_share,
                override_rate=self.scenario.stock.override_rate,
                stock=self.scenario.stock.kind,
                mass_factor=self.scenario.stock.mass_factor,
            ),
        )

    @property
    def point(self) -> str:
        return self.scenario.point or "replay"

    def script(self, records: list[Message]) -> Script:
        hindsight = self.scenario.price_timing == "hindsight"
        return Script(
            self.history,
            self.coverage.stretches,
            tuple(records),
            self.point,
            self.timezone,
            hindsight,
            recording=self.measured.recording if self.measured else None,
        )
