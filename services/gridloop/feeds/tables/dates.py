"""Dates and times as people and spreadsheets spell them. A column is judged as a whole."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.options import settle
from gridloop.feeds.tables.cells import refuse, trimmed

_MONTHS = {name: n + 1 for n, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split())}  # noqa: SIM905
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "edt": -4, "est": -5, "cdt": -5, "cst": -6}
_OFFSETS_H |= {"mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_CLOCK = (
    r"(?<h>\d{1,2})(?:[:.]?(?<min>[0-5]\d)(?:[:.]?(?<s>[0-5]\d(?:[.,]\d+)?))?)?\s*(?:(?<half>[ap])\.?m\.?)?"
)
_MOMENT = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    r"(?<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?<mark>[-/. ]) ?(?<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ] ?(?<c>\d{1,4})"
    rf"(?:(?:t|,?\s+(?:at )?){_CLOCK})?"
    r"\s*(?<zone>z|utc|gmt|[ecmp][sd]t)?\s*(?:(?<sign>[+-])(?<oh>[01]?\d)(?::?(?<om>[0-5]\d))?)?$"
)
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from the end of 1899
_EARLIEST, _LATEST = -2_208_988_800, 7_258_118_400  # the years 1900 and 2200


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970: in UTC where ``zoned``, and elsewhere as the wall clock showed them."""

    seconds: Ints
    zoned: Bools


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _clock_s() -> pl.Expr:
    hour, half = _whole("h"), pl.col("half")
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    second = pl.col("s").str.replace(",", ".").cast(pl.Float64).round().cast(pl.Int64)
    return hour * HOUR_S + _whole("min").fill_null(0) * 60 + second.fill_null(0)


def _day_comes_first(parts: pl.DataFrame, said: str | None, usual: str | None) -> bool:
    """The order of dates such as 03/04/2021: as said, else as the column proves, else the format's own."""
    a, b = (parts[name].cast(pl.Int64, strict=False) for name in "ab")
    numeric = ((parts["a"].str.len_chars() <= 2) & b.is_not_null()).fill_null(False)
    if not numeric.any():
        return False
    year_first = parts["a"].str.contains(r"^\d{4}$").fill_null(False)
    if year_first.any() and ((a > 12) | (b > 12)).filter(numeric).all():
        day = parts["c"].cast(pl.Int64)
        if (day.filter(year_first) <= 12).all():
            cause = (
                "but only days up to the 12th are spelled so: a spreadsheet may have swapped day and month"
            )
            refuse(year_first & (day != b), f"{cause}; use the original file")
    if said:
        return said == "dmy"
    days_first, months_first = (numeric & (a > 12)).sum(), (numeric & (b > 12)).sum()
    if days_first or months_first:
        return days_first > months_first
    dotted = (parts["mark"].filter(numeric) == ".").all()
    if dotted != (usual is not None):
        return dotted
    cause = f"whose day and month could be swapped; {settle('--date-order mdy or --date-order dmy')}"
    refuse(numeric & (a != b), cause)
    return False


def _spelled(text: pl.Series, said: str | None, usual: str | None) -> pl.DataFrame:
    # ERCOT writes DST after the hour that autumn repeats.
    text = text.str.to_lowercase().str.replace_all(r"\s+", " ").str.replace(r" ?dst$", "")
    text = text.str.replace(r"^((?:19|20)\d\d)(\d\d)(\d\d)($|[t ])", "$1-$2-$3$4")
    text = text.str.replace(r"^((?:19|20)\d\d)(\d\d)(\d\d)(\d{4}|\d{6})$", "$1-$2-$3 $4")
    parts = text.str.extract_groups(_MOMENT).struct.unnest()
    a, b, c = map(_whole, "abc")
    named_a, named_b = (pl.col(n).str.head(3).replace_strict(_MONTHS, default=None) for n in "ab")
    year_first = pl.col("a").str.contains(r"^\d{4}$")
    day_first = named_b.is_not_null() | (named_a.is_null() & _day_comes_first(parts, said, usual))
    short_year = c + pl.when(c < 70).then(2000).otherwise(1900)
    year = pl.when(year_first).then(a).when(pl.col("c").str.len_chars() == 2).then(short_year).otherwise(c)
    month = pl.when(year_first | day_first).then(pl.coalesce(named_b, b)).otherwise(pl.coalesce(named_a, a))
    day = pl.when(year_first).then(c).when(day_first).then(a).otherwise(b)
    date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
    clock = pl.when(pl.col("h").is_null()).then(0).when(_clock_s() <= DAY_S).then(_clock_s())
    sign = pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    offset = pl.coalesce(
        sign * (_whole("oh") * HOUR_S + _whole("om").fill_null(0) * 60),
        pl.col("zone").replace_strict(_OFFSETS_H, default=None) * HOUR_S,
    )
    # A bare count is a spreadsheet's day number, or seconds or milliseconds since 1970.
    count = pl.lit(text.str.replace(",", ".").cast(pl.Float64, strict=False))
    serial = pl.when(count.is_between(20_000, 80_000)).then((count - _SERIAL_OF_1970) * DAY_S)
    epoch = pl.when(count.is_between(1e8, 1.9e9)).then(count)
    epoch_ms = pl.when(count.is_between(1e11, 1.9e12)).then(count / 1000)
    return parts.select(
        seconds=pl.coalesce(
            date.cast(pl.Int64) * DAY_S + clock - offset.fill_null(0),
            pl.coalesce(serial, epoch, epoch_ms).round().cast(pl.Int64),
        ),
        zoned=offset.is_not_null() | pl.coalesce(epoch, epoch_ms).is_not_null(),
    )


def parse_stamps(cells: pl.Series, said: str | None, usual: str | None) -> Stamps:
    """``said`` is the user's order of day and month, and ``usual`` the one that the format prescribes."""
    if isinstance(cells.dtype, pl.Datetime | pl.Date):
        seconds = cells.dt.epoch("s")
        zoned = np.full(len(cells), getattr(cells.dtype, "time_zone", None) is not None)
    else:
        tidy = cells.cast(pl.String).str.to_datetime("%Y-%m-%dT%H:%M:%SZ", strict=False, cache=False)
        seconds, zoned = tidy.dt.epoch("s"), np.ones(len(cells), dtype=bool)
        if seconds.has_nulls():
            found = _spelled(trimmed(cells), said, usual)
            seconds, zoned = found["seconds"], found["zoned"].to_numpy()
    refuse(seconds.is_null(), "which is not a date or time such as 2019-08-15T20:45:00Z")
    refuse(~seconds.is_between(_EARLIEST, _LATEST), "which is not between the years 1900 and 2199")
    return Stamps(seconds.to_numpy(), zoned)


def parse_clocks(cells: pl.Series) -> Ints:
    """Seconds into the day, from ``1``, ``01:00``, ``0100``, ``1:00 AM`` or a workbook's time cell."""
    text = trimmed(cells).str.to_lowercase().str.replace(r"\s*(\*|dst)$", "").str.replace(r"[.,]0+$", "")
    # A workbook keeps 01:00 as a moment of the day before 1900, and 24:00 as the start of that year.
    next_day = text.str.starts_with("1900-01-01 ").cast(pl.Int64) * DAY_S
    text = text.str.replace(r"^(1899-12-3[01]|1900-01-01) ", "").str.replace(r"^(\d)(\d\d)$", "0$1$2")
    share = text.str.extract(r"^(0[.,]\d{2,}|0[.,]5)$").str.replace(",", ".").cast(pl.Float64)
    parts = text.str.extract_groups(f"^{_CLOCK}$").struct.unnest()
    seconds = parts.select(pl.coalesce(pl.lit((share * DAY_S).round().cast(pl.Int64)), _clock_s()))
    clocks = seconds.to_series() + next_day
    refuse(clocks.is_null() | (clocks > DAY_S + HOUR_S), "which is not a time of day such as 14:00")
    return clocks.to_numpy()
