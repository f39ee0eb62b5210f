"""The latest of each kind of message about one feeder."""

from typing import Any

from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.message import M, Message
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_S, local_date
from gridloop.monitor import cells
from gridloop.monitor.margin import FeederMargin, Margin
from gridloop.monitor.shedding import SheddableLoad
from gridloop.runtime.homes.roster import Roster

RECENT_S = 1200
"""From an interval's start. After that, a figure would pass old news for the present."""


def is_recent(message: Any, now: int) -> bool:
    return bool(now < message.interval_start + RECENT_S)


class FeederState:
    def __init__(self) -> None:
        self.latest: dict[str, tuple[str, Message]] = {}
        self.imbalances_micro_usd: dict[str, int] = {}
        self.margin = FeederMargin()
        self.sheddable = SheddableLoad()

    def of(self, kind: type[M]) -> list[M]:
        """The latest of a kind, for each retailer or horizon, oldest first."""
        found = [(cell, message) for cell, message in self.latest.values() if isinstance(message, kind)]
        return [message for _, message in sorted(found, key=lambda pair: pair[0])]

    def recent(self, kind: type[M], now: int) -> list[M]:
        return [message for message in self.of(kind) if is_recent(message, now)]

    def load(self) -> FeederReading | LoadEstimate | None:
        """The latest reading at the head, or the latest estimate if that is newer."""
        loads: list[FeederReading | LoadEstimate] = [*self.of(FeederReading), *self.of(LoadEstimate)]
        return max(loads, key=lambda load: load.interval_start, default=None)

    def note(self, name: str, cell: str, message: Message) -> None:
        if name not in self.latest or cell > self.latest[name][0]:
            self.latest[name] = cell, message

    def missing(self, now: int) -> dict[str, list[str]]:
        """What the recent messages of each type lacked."""
        missing: dict[str, list[str]] = {}
        for _, message in self.latest.values():
            if hasattr(message, "missing") and now < message.known_at + RECENT_S:
                missing.setdefault(cells.tag_of(message), []).extend(message.missing)
        return missing

    def network_limit_kw(self, now: int) -> float | None:
        """The last `now` limit stands in during the seconds before the next one."""
        for limits in sorted(self.of(FeederLimits), key=lambda limits: limits.horizon != "now"):
            if limits.interval_start <= now < limits.end + INTERVAL_S * (limits.horizon == "now"):
                return limits.limit_kw[(min(now, limits.end - 1) - limits.interval_start) // limits.step_s]
        return None

    def limit_kw(self, roster: Roster, now: int) -> float | None:
        return min(
            (kw for kw in (roster.limit_kw, self.network_limit_kw(now)) if kw is not None), default=None
        )

    def margins(self, roster: Roster, now: int) -> dict[str, Margin]:
        return self.margin.by_period(local_date(now, roster.feeder.timezone))
