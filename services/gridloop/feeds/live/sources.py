"""Where one live feed gets its prices: the API or the public files, whichever has them first."""

from dataclasses import dataclass, replace

import polars as pl

from gridloop.contracts.timegrid import DAY_S
from gridloop.feeds.remote.ercot_api import ErcotApi
from gridloop.feeds.remote.public_reports import Document, PublicReports
from gridloop.feeds.remote.reports import CORRECTIONS, DAY_AHEAD, DISPATCH, Report, stacked
from gridloop.feeds.remote.web import Clock, FeedError

_FILES_AT_ONCE = 8
_LIST_EVERY_S = 90
_FIRST_RETRY_S = 60


@dataclass(frozen=True)
class Fetched:
    quotes: pl.DataFrame
    problem: str | None = None
    more: bool = False
    """Another call would bring more at once."""
    incomplete: bool = False
    """Neither source gave all that was asked for."""


@dataclass(frozen=True)
class Wanted:
    since: dict[str, int]
    """For each point, from when its prices are wanted."""
    newest: int | None
    """The start of the latest interval that ERCOT can have priced by now. Corrections have none."""
    overdue: int | None
    """An API that has nothing from here on counts as failing."""

    def is_met_by(self, quotes: pl.DataFrame) -> bool:
        if self.newest is None:
            return False
        fresh = set(quotes.filter(pl.col("interval_start") >= self.newest)["point"])
        return all(point in fresh or since > self.newest for point, since in self.since.items())


@dataclass(frozen=True)
class _Failure:
    times: int = 0
    retry_at: float = 0


class PriceSource:
    def __init__(self, report: Report, files: PublicReports, api: ErcotApi | None, clock: Clock) -> None:
        self._report, self._files, self._api, self._clock = report, files, api, clock
        self._listed: list[Document] = []
        self._listed_at = 0.0
        self._read: dict[int, frozenset[str]] = {}
        self._failed: dict[int, _Failure] = {}
        self._backlog: Fetched | None = None
        self._corrected_since: dict[str, int] = {}

    @property
    def has_api(self) -> bool:
        return self._api is not None

    def fetch(self, wanted: Wanted) -> Fetched:
        """The files are looked at whenever they could have a price that the API lacks."""
        answered = self._backlog or Fetched(stacked([]))
        if self._api and not self._backlog:
            answered = self._from_api(self._api, wanted)
            if not answered.problem and wanted.is_met_by(answered.quotes):
                return answered
        files = self._from_files(frozenset(wanted.since), min(wanted.since.values()))
        self._backlog = replace(answered, quotes=stacked([])) if files.more else None
        problem = "; ".join(filter(None, (answered.problem, files.problem))) or None
        quotes = stacked([answered.quotes, files.quotes])
        return Fetched(quotes, problem, more=files.more, incomplete=files.more or bool(files.problem))

    def _from_api(self, api: ErcotApi, wanted: Wanted) -> Fetched:
        tables, problem = [], None
        try:
            for point, since in sorted(wanted.since.items()):
                # Only dispatch can price an interval a second time.
                if self._report is not DISPATCH and wanted.newest is not None and since > wanted.newest:
                    continue
                quotes = api.quotes(self._report, point, since, self._corrected_since.get(point, 0))
                tables.append(quotes)
                if self._report is CORRECTIONS and quotes.height:
                    self._corrected_since[point] = max(quotes["revision"]) + 1
                overdue = wanted.overdue
                if (
                    overdue is not None
                    and since <= overdue
                    and not (quotes["interval_start"] >= overdue).any()
                ):
                    problem = f"ERCOT's API has no recent price of {point}"
        except FeedError as error:
            problem = str(error)
        return Fetched(stacked(tables), problem and f"{problem}, so the public files stand in")

    def _from_files(self, points: frozenset[str], since: int) -> Fetched:
        """A few files at a time and the newest first, so that a backlog never delays the current price."""
        try:
            self._list()
        except FeedError as error:
            return Fetched(stacked([]), str(error))
        since -= 2 * DAY_S if self._report is DAY_AHEAD else 0
        unread = [
            document
            for document in reversed(self._listed)
            if (document.published_at >= since or document.id in self._failed)
            and not points <= self._read.get(document.id, frozenset())
            and self._failed.get(document.id, _Failure()).retry_at <= self._clock.now()
        ]
        # A file that has failed goes last, where it holds up no other.
        unread.sort(key=lambda document: document.id in self._failed)
        tables = []
        for document in unread[:_FILES_AT_ONCE]:
            try:
                tables.append(self._files.quotes(self._report, document, points))
            except FeedError as error:
                times = self._failed.get(document.id, _Failure()).times
                self._failed[document.id] = _Failure(times + 1, self._clock.now() + _FIRST_RETRY_S * 2**times)
                return Fetched(stacked(tables), str(error))
            self._read[document.id] = points
        return Fetched(stacked(tables), more=len(unread) > _FILES_AT_ONCE)

    def _list(self) -> None:
        now = self._clock.now()
        if not 0 <= now - self._listed_at < _LIST_EVERY_S or not self._backlog:
            self._listed, self._listed_at = self._files.recent(self._report), now
            if ids := {document.id for document in self._listed}:
                self._read = {number: points for number, points in self._read.items() if number in ids}
                self._failed = {number: failure for number, failure in self._failed.items() if number in ids}
