"""The live views that the monitor writes and the gateway reads. Each is a table of named cells.

A cell is ``RANK|JSON``. Every kind of write gives the same result when it is repeated.
"""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, Protocol

import msgspec

VIEWS_FORMAT = 1
HISTORY_S = 26 * 3600
"""The longest local day, and an hour more."""


class Write(NamedTuple):
    """One change to a view. ``MemoryViews`` says what each way of writing does."""

    how: Literal["keep", "keep_briefly", "add", "put", "drop"]
    view: str
    name: str = ""
    cell: str = ""


FLEET = "fleet"
FLEET_HISTORY = "fleet-history"


# No name holds a slash, so no choice of names can reach another's view.
def feeder_latest(feeder_id: str) -> str:
    return f"latest/{feeder_id}"


def feeder_history(feeder_id: str) -> str:
    return f"history/{feeder_id}"


def feeder_margin(feeder_id: str) -> str:
    return f"margin/{feeder_id}"


def home_history(feeder_id: str, home_id: str) -> str:
    return f"home/{feeder_id}/{home_id}"


def account_days(feeder_id: str, account: str) -> str:
    return f"account/{feeder_id}/{account}"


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

    ``keep`` holds the greater text, and ``keep_briefly`` also lets an idle view expire. ``add`` sums lists of
    whole numbers, once for each rising rank. ``put`` overwrites, and ``drop`` deletes a view.
    """

    def __init__(self) -> None:
        self.views: dict[str, dict[str, str]] = {}

    async def read(self, *views: str) -> list[dict[str, str]]:
        return [dict(self.views.get(view, {})) for view in views]

    def write(self, writes: Iterable[Write]) -> None:
        for how, view, name, cell in writes:
            if how == "drop":
                self.views.pop(view, None)
                continue
            cells = self.views.setdefault(view, {})
            old = cells.get(name)
            if old is None or how == "put" or (how != "add" and cell > old):
                cells[name] = cell
            elif how == "add" and (new_rank := cell.partition("|")[0]) > old.partition("|")[0]:
                sums = [a + b for a, b in zip(content(old), content(cell), strict=True)]
                cells[name] = f"{new_rank}|{msgspec.json.encode(sums).decode()}"
