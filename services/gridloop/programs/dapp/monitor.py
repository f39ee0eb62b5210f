"""What the monitor shows of DAPP: the running plan, and how far plans reach."""

from collections.abc import Iterator

from gridloop.contracts.dapp import FeederPlan
from gridloop.contracts.message import Message
from gridloop.monitor.feeder import FeederState
from gridloop.monitor.parts import Figure, MonitorPart
from gridloop.runtime.homes.roster import Roster

_HELP = {
    "dapp_planned_kw": "Planned load in this slot.",
    "dapp_limit_kw": "The limit that this slot was planned for.",
    "dapp_excess_kwh": "By how much the running plan exceeds the limit.",
    "dapp_plan_remaining_seconds": "Until the last plan ends.",
}


class DappMonitor(MonitorPart):
    help = _HELP

    def figures(self, feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
        plans = feeder.of(FeederPlan)
        if "dapp" in roster.programs:
            yield Figure("dapp_plan_remaining_seconds", max([0, *(_end(plan) - now for plan in plans)]))
        running = [plan for plan in plans if plan.interval_start <= now < _end(plan)]
        for plan in running[-1:]:
            slot = (now - plan.interval_start) // plan.step_s
            yield Figure("dapp_planned_kw", plan.planned_kw[slot])
            yield Figure("dapp_limit_kw", next(iter(plan.limit_kw[slot:]), None))
            yield Figure("dapp_excess_kwh", plan.excess_kwh)

    def plan_end(self, message: Message) -> int | None:
        if not isinstance(message, FeederPlan):
            return None
        return message.interval_start + message.step_s * len(message.limit_kw)


def _end(plan: FeederPlan) -> int:
    return plan.interval_start + plan.step_s * len(plan.planned_kw)
