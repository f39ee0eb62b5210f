"""Green Button XML: an Atom feed whose entries point at one another by their links."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from xml.parsers import expat

import numpy as np
import polars as pl

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S
from gridloop.feeds.formats.batch import Batch, meter_named_after, unnamed
from gridloop.feeds.formats.lengths import in_one_step
from gridloop.feeds.formats.utilities import NOT_ELECTRICITY
from gridloop.feeds.tables.sources import Source

MAX_DEPTH = 64
_WATT_HOURS, _ELECTRICITY = "72", "0"
_ELECTRIC_COMMODITIES = ("0", "1", "2")
_PER_INTERVAL = ("0", "4")  # other accumulation behaviors are a register's running total
_FORWARD, _REVERSE, _NET = ("0", "1"), "19", "4"
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")


@dataclass
class _Entry:
    line: int
    resource: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[int, int, float, int]] = field(default_factory=list)

    def link(self, relation: str) -> str:
        return self.links.get(relation, [""])[0]

    def owns(self, other: "_Entry") -> bool:
        targets = {other.link("self"), other.link("up")} - {""}
        below = bool(self.link("self")) and other.link("self").startswith(self.link("self") + "/")
        return below or bool(targets.intersection(self.links.get("related", [])))


class _Feed:
    """Collects the entries. Expat is used directly so that a document type, and so any entity, is refused."""

    def __init__(self, source: Source) -> None:
        self.file = source.name
        self.entries: list[_Entry] = []
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        try:
            parser.Parse(source.text().lstrip().encode(), True)
        except expat.ExpatError as error:
            cause = f"is broken XML: {expat.ErrorString(error.code)}"
            raise InputError(cause, file=self.file, line=error.lineno) from None

    def _error(self, cause: str) -> InputError:
        return InputError(cause, file=self.file, line=self._parser.CurrentLineNumber)

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("has a DOCTYPE, which Green Button files do not; XML entities are never expanded")

    def _characters(self, text: str) -> None:
        self._text += text

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self._text = tag.rpartition(":")[2], ""
        self._path.append(name)
        if len(self._path) > MAX_DEPTH:
            raise self._error(f"has elements nested deeper than the limit of {MAX_DEPTH}")
        if name == "entry":
            self.entries.append(_Entry(self._parser.CurrentLineNumber))
        elif "entry" in self._path:
            entry = self.entries[-1]
            if name == "link":
                target = attributes.get("href", "").strip().rstrip("/")
                entry.links.setdefault(attributes.get("rel", ""), []).append(target)
            elif name in _RESOURCES and not entry.resource:
                entry.resource = name
            elif name == "IntervalReading":
                self._reading = {}

    def _end(self, _: str) -> None:
        name = self._path.pop()
        if "IntervalReading" in self._path:
            self._reading[name] = self._text.strip()
        elif "entry" in self._path and name == "IntervalReading":
            self._add_reading()
        elif "entry" in self._path:
            self.entries[-1].facts.setdefault(name, self._text.strip())
        self._text = ""

    def _add_reading(self) -> None:
        if not self._reading.get("value"):
            return
        try:
            start, duration = (int(self._reading[name]) for name in ("start", "duration"))
            value = float(self._reading["value"])
        except (KeyError, ValueError):
            raise self._error("has a reading without a number for its start, duration or value") from None
        if not (0 < start < 2**32 and 0 < duration < 400 * DAY_S and np.isfinite(value)):
            raise self._error("has a reading whose start, duration or value is out of range")
        self.entries[-1].readings.append((start, duration, value, self._parser.CurrentLineNumber))

    def having(self, resource: str) -> list[_Entry]:
        return [entry for entry in self.entries if entry.resource == resource]


def _one(linked: list[_Entry], among: list[_Entry]) -> _Entry | None:
    """The linked entry. Many utilities' links are broken, which does no harm where there is no choice."""
    return linked[0] if linked else among[0] if len(among) == 1 else None


def _issued(entry: _Entry) -> int:
    try:
        moment = datetime.fromisoformat(entry.facts.get("updated", ""))
    except ValueError:
        return 0
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _unusable(point: _Entry | None, kind: dict[str, str]) -> str | None:
    if (point and point.facts.get("kind", _ELECTRICITY) != _ELECTRICITY) or (
        kind.get("commodity", "1") not in _ELECTRIC_COMMODITIES
    ):
        return "gas, water or another service that is not electricity"
    if kind.get("uom") != _WATT_HOURS:
        return f"readings in unit {kind.get('uom')}, not electric energy in watt-hours (72)"
    if kind.get("accumulationBehaviour", "4") not in _PER_INTERVAL:
        return "a register's running totals, not the energy of each interval"
    if kind.get("flowDirection", "1") not in (*_FORWARD, _REVERSE, _NET):
        return f"flow direction {kind['flowDirection']}, which is not import, export or net"
    return None


def _meter_id(point: _Entry | None, points: list[_Entry], file: str) -> str:
    """The end of the usage point's address, or more of it where two addresses end alike."""
    if point is None or not point.link("self"):
        number = f"-{points.index(point) + 1}" if point and len(points) > 1 else ""
        return meter_named_after(file) + number
    parts = point.link("self").split("/")
    # Short numbers are counted for each customer, so they do not tell two customers' files apart.
    return "-".join(parts[-3::2]) if len(parts[-1]) < 5 and len(parts) >= 4 else parts[-1]


def read_green_button_xml(source: Source) -> Iterator[Batch]:
    feed = _Feed(source)
    points, channels, kinds = map(feed.having, _RESOURCES[:3])
    left_out: dict[str, int] = {}
    usable = []
    for block in filter(lambda entry: entry.readings, feed.entries):
        channel = _one([c for c in channels if c.owns(block)], channels)
        kind = _one([k for k in kinds if channel and channel.owns(k)], kinds)
        point = _one([p for p in points if p.owns(channel or block)], points)
        if kind is None or (point is None and points):
            cause = "has readings that are not linked to a reading type and a usage point"
            raise InputError(cause, file=source.name, line=block.line)
        if reason := _unusable(point, kind.facts):
            left_out.setdefault(reason, kind.line)
        else:
            usable.append((block, kind, _meter_id(point, points, source.name)))
    for reason, line in left_out.items():
        if not usable:
            raise InputError(f"holds {reason}; {NOT_ELECTRICITY}", file=source.name, line=line)
        warn(f"{source.name}, line {line}: left out {reason}")
    if not usable:
        hint = "; of ERCOT's reports, take the CSV" if "ercot.com" in source.head[:2000] else ""
        raise InputError(f"is XML with no Green Button interval readings{hint}", file=source.name)

    by_meter: dict[str, list[tuple[_Entry, _Entry]]] = {}
    for block, kind, meter in usable:
        by_meter.setdefault(meter, []).append((block, kind))
    for meter, blocks in by_meter.items():
        yield _meter_batch(source.name, meter, blocks)


def _block_rows(file: str, block: _Entry, kind: _Entry) -> pl.DataFrame:
    power = kind.facts.get("powerOfTenMultiplier") or "0"
    if power not in map(str, range(-12, 13)):
        raise InputError(f"powerOfTenMultiplier is {power!r}", file=file, line=kind.line)
    flow = kind.facts.get("flowDirection", "1")
    return pl.DataFrame(block.readings, ["start", "length_s", "value", "line"], orient="row").with_columns(
        kwh=pl.col("value") * 10.0 ** (int(power) - 3),
        issued=pl.lit(_issued(block), pl.Int64),
        exported=pl.lit(flow == _REVERSE),
        net=pl.lit(flow == _NET),
    )


def _meter_batch(file: str, meter: str, blocks: list[tuple[_Entry, _Entry]]) -> Batch:
    """One meter's channels, each of which counts wherever no better one covers the same interval.

    Shorter readings are better than longer ones, and a net channel is better than import and export.
    """
    rows = pl.concat(_block_rows(file, block, kind) for block, kind in blocks)
    whole = Batch(
        kind="meters",
        format="Green Button XML",
        file=file,
        names=[meter],
        name_index=unnamed(rows.height),
        time=rows["start"].to_numpy(),
        values=rows["kwh"].to_numpy()[:, None],
        lines=rows["line"].to_numpy(),
        revision=rows["issued"].to_numpy(),
        exported=rows["exported"].to_numpy(),
    )
    batch, origin = in_one_step(whole, rows["length_s"].to_numpy())
    length_s, net = pl.col("length_s"), pl.col("net")
    best_is_net = (net & (length_s == length_s.min())).any().over("start")
    is_shortest = length_s == length_s.min().over("start", "net", "exported")
    steps = rows[origin].with_columns(start=batch.time)
    return batch.rows(steps.select(is_shortest & (net == best_is_net)).to_series().to_numpy())
