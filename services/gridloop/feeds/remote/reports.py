"""ERCOT's reports, and what every client makes of them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.feeds.formats import read_batches
from gridloop.feeds.formats.batch import Kind
from gridloop.feeds.formats.ercot import SETTLEMENT_S, WEIGHTED, dispatch_runs
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.tables.sheets import read_sheets
from gridloop.feeds.tables.sources import Source, unpack
from gridloop.feeds.tables.table import Table

Market = Literal["dispatch", "settlement", "day_ahead"]

QUOTES = pl.Schema(
    {"point": pl.String, "interval_start": pl.Int64, "price_usd_mwh": pl.Float64, "revision": pl.Int64}
)
"""``revision`` is the time of a dispatch run or of a correction, and otherwise 0."""


@dataclass(frozen=True)
class Report:
    name: str
    market: Market
    step_s: int
    api_path: str
    public_id: int
    yearly_id: int | None = None
    named: str = ""
    """What its files' names contain, where others are listed beside them."""

    def point_for(self, point: str) -> str:
        """Only real-time settlement has an energy-weighted price beside a load zone's plain one."""
        return point.upper() if self.market == "settlement" else point.upper().removesuffix(WEIGHTED)


DISPATCH = Report("dispatch", "dispatch", INTERVAL_S, "/np6-788-cd/lmp_node_zone_hub", 12300)
SETTLEMENT = Report("settlement", "settlement", SETTLEMENT_S, "/np6-905-cd/spp_node_zone_hub", 12301, 13061)
DAY_AHEAD = Report("day_ahead", "day_ahead", HOUR_S, "/np4-190-cd/dam_stlmnt_pnt_prices", 12331, 13060)
CORRECTIONS = Report(
    "corrections", "settlement", SETTLEMENT_S, "/np4-197-m/rtm_price_corrections_spp", 13045, named="RTM_SPP"
)


@dataclass(frozen=True)
class Listed:
    """A report that is read from the public files alone."""

    public_id: int
    named: str = ""


@dataclass(frozen=True, kw_only=True)
class LoadReport(Listed):
    kind: Kind
    step_s: int


ADDERS = Listed(13221)  # NP6-323-CD
DEMAND = LoadReport(12340, kind="system load", step_s=SETTLEMENT_S)  # NP6-235-CD
DAILY_LOAD = LoadReport(13101, kind="system load", step_s=HOUR_S)  # NP6-345-CD
LOAD_FORECAST = LoadReport(12311, kind="load forecast", step_s=HOUR_S)  # NP3-560-CD

_MOST_ADDER_USD_MWH = 1e6


def stacked(tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat([pl.DataFrame(schema=QUOTES), *tables])


def read_quotes(
    report: Report, name: str, data: bytes, points: Collection[str] | None = None
) -> pl.DataFrame:
    """The rows of a file or a reply: those of ``points``, or all."""
    tables = []
    for source in unpack(Source.of(name, data)):
        for batch in read_batches(source, ReadOptions(), "prices"):
            if batch.kind != "prices" or batch.step_s != report.step_s:
                raise InputError(f"holds {batch.format}, not the {report.name} report", file=batch.file)
            names = pl.Series(batch.names, dtype=pl.String).gather(batch.name_index)
            revision = batch.time * 0 if batch.revision is None else batch.revision
            columns = (names, batch.time, batch.values[:, 0], revision)
            table = pl.DataFrame(dict(zip(QUOTES, columns, strict=True)), QUOTES)
            tables.append(table if points is None else table.filter(pl.col("point").is_in(list(points))))
    return stacked(tables)


def read_load(report: LoadReport, name: str, data: bytes) -> dict[int, float]:
    """The system's MW, by the start of their interval."""
    found: dict[int, float] = {}
    for source in unpack(Source.of(name, data)):
        for batch in read_batches(source, ReadOptions(), report.kind):
            if (batch.kind, batch.step_s) != (report.kind, report.step_s):
                raise InputError(f"holds {batch.format}, not report {report.public_id}", file=batch.file)
            found.update(zip(batch.time.tolist(), batch.values[:, 0].tolist(), strict=True))
    return found


def read_adders(name: str, data: bytes) -> dict[int, float]:
    """What is added to the price of energy, by the time of the dispatch run.

    Since real-time co-optimization began on 5 December 2025, that is the reliability deployment adder alone.
    Before, there was also one for reserves.
    """
    found: dict[int, float] = {}
    for source in unpack(Source.of(name, data)):
        for sheet in read_sheets(source, [("SCEDTimestamp", "RTRDPA"), ("SCEDTimestamp", "RTORPA")]):
            table = Table(sheet, ReadOptions())
            columns = ("RTORPA", "RTORDPA") if table.has("RTORPA") else ("RTRDPA",)
            table.require("SCEDTimestamp", *columns)
            adders = np.sum([table.numbers(column) for column in columns], axis=0)
            table.refuse(np.abs(adders) > _MOST_ADDER_USD_MWH, columns[0], "which is no price adder")
            found.update(zip(dispatch_runs(table, []).tolist(), adders.tolist(), strict=True))
    return found
