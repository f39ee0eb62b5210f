"""A replay's summary and tables, as files."""

from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl

from gridloop.contracts.errors import InputError
from gridloop.contracts.faults import Faults
from gridloop.contracts.ledger import Postings
from gridloop.feeds.tables.export import utc_column, write_table
from gridloop.replay.result import SUMMARY_FORMAT, Result
from gridloop.replay.runs import Run
from gridloop.runtime.files import replacing
from gridloop.settlement.statements import ledger_table, monthly_bills


class Output(NamedTuple):
    summary: dict[str, Any]
    tables: dict[str, pl.DataFrame]


def tables(result: Result) -> dict[str, pl.DataFrame]:
    """The tables that ``gridloop replay`` writes, by name."""
    faults = Faults()
    faults.instance("result", result, Result)
    faults.refuse()
    runs = result.runs.values()
    ledger = pl.concat(_of(run, ledger_table(run.kept(Postings))) for run in runs)
    found = {
        "intervals": pl.concat(_of(run, _intervals(result, run)) for run in runs),
        "homes": pl.concat(_of(run, _homes(result, run)) for run in runs),
        "ledger": ledger,
        "bills": pl.concat(_of(run, monthly_bills(ledger.filter(pl.col("run") == run.name))) for run in runs),
    }
    if result.inputs.network:
        found["network"] = pl.concat(_of(run, log.table()) for run in runs for log in run.networks)
    for part in result.parts.values():
        found |= part.tables(result)
    return found


def write_output(result: Result, folder: Path) -> None:
    found = tables(result)
    for name, table in found.items():
        write_table(table, folder / f"{name}.parquet")
    # The folder may also hold tables of an earlier replay, which must not pass for this one's.
    result.summary["tables"] = list(found)
    with replacing(folder / "summary.json") as draft:
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(result.summary)) + b"\n")


def read_summary(folder: Path) -> dict[str, Any]:
    """Its ``format`` is that of all the folder's files."""
    file = folder / "summary.json"
    try:
        summary = msgspec.json.decode(file.read_bytes(), type=dict[str, Any])
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}; gridloop replay writes it", file=file) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"is not a replay's summary: {error}", file=file) from None
    if (found := summary.get("format")) != SUMMARY_FORMAT:
        raise InputError(f"has format {found!r:.20}; this release reads format {SUMMARY_FORMAT}", file=file)
    return summary


def read_output(folder: Path) -> Output:
    """What ``gridloop replay --out`` wrote."""
    faults = Faults()
    folder = faults.path("folder", folder)
    faults.refuse()
    summary = read_summary(folder)
    found = {}
    for name in summary.get("tables", ()):
        file = folder / f"{name}.parquet"
        try:
            found[name] = pl.read_parquet(file.read_bytes())
        except (OSError, pl.exceptions.PolarsError) as error:
            raise InputError(f"cannot be read: {error}", file=file) from None
    return Output(summary, found)


def _of(run: Run, table: pl.DataFrame) -> pl.DataFrame:
    return table.select(pl.lit(run.name).alias("run"), pl.all())


def _intervals(result: Result, run: Run) -> pl.DataFrame:
    inputs = result.inputs
    return pl.concat(
        pl.DataFrame(
            {
                "feeder_id": log.feeder.feeder_id,
                "interval_start_utc": utc_column("", inputs.interval_start),
                "load_kw": log.load_kw,
                "wholesale_usd_mwh": inputs.wholesale_usd_mwh,
                "outdoor_c": inputs.outdoor_c,
                "coldest_indoor_c": log.comfort.indoor_c[0],
                "mean_indoor_c": log.comfort.indoor_c[1],
                "warmest_indoor_c": log.comfort.indoor_c[2],
            }
        )
        for log in run.feeders
    )


def _homes(result: Result, run: Run) -> pl.DataFrame:
    homes = run.homes
    return pl.DataFrame(
        {
            "feeder_id": [home.feeder_id for home in homes],
            "home_id": [home.home_id for home in homes],
            "account": [home.account for home in homes],
            "floor_area_m2": [home.floor_area_m2 for home in homes],
            "heating": [home.hvac.heating if home.hvac else "none" for home in homes],
            "comfort": np.array([home.comfort for home in homes]),
            "energy_kwh": run.energy_kwh,
            "hvac_kwh": run.hvac_kwh,
            "bill_usd": run.bill_usd,
            "credit_usd": run.credit_usd,
            "uncomfortable_hours": run.uncomfortable_hours,
            "compressor_starts": run.compressor_starts,
            "discomfort_usd": run.discomfort_usd,
            "gain_usd": result.gain_usd(run),
        }
    )
