"""The live views that the monitor writes and the gateway reads. Each is a table of named cells.

A cell is ``RANK|JSON``, or a block of homes' rows. No write changes anything when it is repeated.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, Protocol

import msgspec

from gridloop.runtime.views import blocks
from gridloop.runtime.views.blocks import Table

VIEWS_FORMAT = 2
HISTORY_S = 26 * 3600
"""The longest local day, and an hour more."""


class Write(NamedTuple):
    """One change to a view. ``MemoryViews`` says what each way of writing does."""

    how: Literal[
        "keep", "put", "put_briefly", "remove", "keep_rows", "keep_rows_briefly", "add_rows", "erase_rows"
    ]
    view: str
    name: str = ""
    cell: str = ""
    table: Table | None = None


PROGRESS = "progress"
"""The view that holds the offsets, the name of this filling, and whether it has ever caught up."""
FILLING, FILLED = "filling", "filled"
SUBTOTALS = "subtotals"
FLEET = "fleet"
FLEET_HISTORY = "fleet-history"


# No name holds a slash, so no choice of names can reach another's view.
def feeder_latest(feeder_id: str) -> str:
    return f"latest/{feeder_id}"


def feeder_history(feeder_id: str) -> str:
    return f"history/{feeder_id}"


def feeder_margin(feeder_id: str) -> str:
    return f"margin/{feeder_id}"


def point_prices(point: str) -> str:
    return f"prices/{point}"


def place_weather(place: str) -> str:
    return f"weather/{place}"


def rank(*numbers: int) -> str:
    """The start of a cell, which sorts as the numbers do."""
    return "".join(f"{min(max(number, 0), 10**10 - 1):010d}" for number in numbers) + "|"


def content(cell: str) -> Any:
    return msgspec.json.decode(cell.partition("|")[2])


def named(cells: dict[str, str], series: str) -> list[Any]:
    """What the cells ``SERIES/...`` hold, in the order of their ranks."""
    return [content(cell) for cell in sorted(c for name, c in cells.items() if name.startswith(f"{series}/"))]


def recent(cells: dict[str, str], series: str, now: int) -> list[Any]:
    """A ring's pairs of a time and a value. After a gap, a ring still holds older ones."""
    return [pair for pair in named(cells, series) if pair[0] > now - HISTORY_S]


def fleet_loads(cells: dict[str, str], now: int) -> list[tuple[int, float, int]]:
    """From ``FLEET_HISTORY``: each interval's start, all partitions' load, and how many feeders it is of."""
    sums: dict[int, tuple[float, int]] = {}
    for start, load_kw, feeders in recent(cells, "load_kw", now):
        earlier_kw, earlier_feeders = sums.get(start, (0.0, 0))
        sums[start] = earlier_kw + load_kw, earlier_feeders + feeders
    return [(start, round(load_kw, 1), feeders) for start, (load_kw, feeders) in sums.items()]


def real_time_prices(cells: dict[str, str], now: int) -> list[Any]:
    """Settlement prices, and dispatch prices from where those end."""
    settled = recent(cells, "settlement", now)
    return settled + [
        pair for pair in recent(cells, "dispatch", now) if not settled or pair[0] >= settled[-1][0] + 900
    ]


class ViewsUnavailable(Exception):
    """The views cannot be reached, or are still being filled."""


class Views(Protocol):
    async def read(self, *views: str) -> list[dict[str, str]]:
        """The cells of each view, by name."""


class MemoryViews:
    """Views within one process. ``runtime.views.redis`` does the same in Redis.

    ``keep`` holds the greater text, ``put`` overwrites, and ``remove`` deletes a cell. ``keep_rows`` holds
    each slot's latest row, ``add_rows`` sums its revisions, and ``erase_rows`` takes the slot that it names
    out of all the view's blocks. What is written ``briefly`` lets an idle view expire.
    """

    def __init__(self) -> None:
        self.views: dict[str, dict[str, str]] = {}

    async def read(self, *views: str) -> list[dict[str, str]]:
        return [dict(self.views.get(view, {})) for view in views]

    def write(self, writes: Iterable[Write]) -> None:
        for how, view, name, cell, _ in as_cells(writes, self.views):
            cells = self.views.setdefault(view, {})
            if how == "remove":
                cells.pop(name, None)
            elif how != "keep" or name not in cells or cell > cells[name]:
                cells[name] = cell
            if not cells:
                del self.views[view]


def as_cells(writes: Iterable[Write], held: Mapping[str, Mapping[str, str]]) -> list[Write]:
    """Turn writes of rows into writes of whole blocks. ``held`` has the blocks that they change, by view."""
    plain: list[Write] = []
    changed: dict[tuple[str, str], list[Table]] = {}
    hows: dict[tuple[str, str], str] = {}

    def tables(view: str, name: str) -> list[Table]:
        if (view, name) in changed:
            return changed[view, name]
        cell = held.get(view, {}).get(name)
        return blocks.unpack(cell) if cell else []

    for write in writes:
        view = write.view
        if write.table is not None:
            changed[view, write.name] = tables(view, write.name)
            changed[view, write.name].append(write.table)
            hows[view, write.name] = write.how
        elif write.how == "erase_rows":
            for name in sorted({*held.get(view, ()), *(name for other, name in changed if other == view)}):
                changed[view, name] = blocks.without(tables(view, name), int(write.name))
        else:
            plain.append(write)
    for (view, name), parts in changed.items():
        how = hows.get((view, name))
        if not parts:
            plain.append(Write("remove", view, name))
            continue
        merge = blocks.summed if how == "add_rows" else blocks.latest
        cell = blocks.pack(merge(parts) if how else parts)
        plain.append(Write("put_briefly" if how == "keep_rows_briefly" else "put", view, name, cell))
    return plain
