"""What the monitor shows of priority service: how much of each color is served."""

from collections.abc import Iterator

from gridloop.contracts.message import Message
from gridloop.contracts.priority import COLORS, ServiceLevels
from gridloop.monitor.feeder import FeederState
from gridloop.monitor.parts import Figure, MonitorPart
from gridloop.runtime.homes.roster import Roster

_HELP = {
    "priority_served": "The share of a color's homes that is served.",
    "priority_delivered": "A color's reliability so far in the period.",
    "priority_promised": "A color's reliability in the menu.",
}


class PriorityMonitor(MonitorPart):
    help = _HELP
    sheds = ("priority",)

    def figures(self, feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
        for levels in feeder.recent(ServiceLevels, now):
            for color, level in zip(COLORS, levels.levels, strict=True):
                for name in ("served", "delivered", "promised"):
                    yield Figure(f"priority_{name}", getattr(level, name), {"color": color})

    def history(self, message: Message) -> dict[str, float | None]:
        if not isinstance(message, ServiceLevels):
            return {}
        served = {f"{color}_served": share for color, share in zip(COLORS, message.served, strict=True)}
        return {"limit_kw": message.limit_kw, **served}
