"""ERCOT's price reports, and the table that every client gives of them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

import polars as pl

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.feeds.formats import read_batches
from gridloop.feeds.formats.ercot import SETTLEMENT_S, WEIGHTED
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.tables.sources import Source, unpack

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
