"""From tables of measured events to a file of regressions, and back into the backtest."""

import math
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.hedge import Response
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.feeds.tables.table import read_table
from gridloop.programs.hedge.fitting import Fit, MeasuredEvents, fit_response
from gridloop.runtime.files import replacing

FORMAT = 1
_COLUMNS = ("hours", "cooling_degree_hours", "removed_kwh_per_home", "recovered_kwh_per_home")
_MOST_BYTES = 1_000_000


class _Versioned(msgspec.Struct):
    format: int


class _Stored(msgspec.Struct):
    response: Response


def refit(files: Sequence[Path]) -> Fit:
    hours, degree_hours, removed, recovered, homes = np.hstack([_read_events(file) for file in files])
    events = MeasuredEvents(hours, degree_hours, homes, removed / KWH_PER_MWH, recovered / KWH_PER_MWH)
    try:
        return fit_response(events)
    except InputError as error:
        raise InputError(error.cause, file=", ".join(map(str, files))) from None


def _read_events(file: Path) -> Floats:
    table = read_table(file, _COLUMNS)
    hours, degree_hours, removed, recovered = (table.numbers(column, math.nan) for column in _COLUMNS)
    homes = table.numbers("homes", 1.0)
    table.refuse((hours <= 0) | (hours > 24), "hours", "which is not above 0 and at most 24")
    table.refuse((degree_hours < 0) | (degree_hours > 100 * hours), _COLUMNS[1], "which no weather can give")
    for column, energy in zip(_COLUMNS[2:], (removed, recovered), strict=True):
        table.refuse(np.abs(energy) > 1000, column, "which is too much for one home")
    table.refuse((homes < 0) | (homes > 1e9), "homes", "which is not a number of homes")
    events = np.array([hours, degree_hours, removed, recovered, homes])
    usable = ~np.isnan(events).any(axis=0) & (degree_hours > 0) & (homes > 0)
    if not usable.all():
        first = table.sheet.lines[int(usable.argmin())]
        warn(
            f"{file}: left out {(~usable).sum():,} of {len(usable):,} events, the first on line {first}: "
            "they were not measured, or not in cooling weather"
        )
    return events[:, usable]


def as_document(fit: Fit) -> dict[str, object]:
    return {"format": FORMAT, **msgspec.structs.asdict(fit)}


def write_fit(fit: Fit, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(as_document(fit))) + b"\n")


def read_response(path: Path) -> Response:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES)
        # Editors on Windows add a byte-order mark, and PowerShell's ``>`` writes UTF-16.
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if (found := msgspec.json.decode(text, type=_Versioned).format) != FORMAT:
            raise InputError(f"has format {found}; this release reads format {FORMAT}", file=path)
        return msgspec.json.decode(text, type=_Stored).response
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"is not a file from `gridloop hedge refit`: {error}", file=path) from None
