"""How many homes an event would call, and about how much load it would remove."""

import math
from collections.abc import Sequence

from gridloop.contracts.events import EventTerms, LeftOut, Reach
from gridloop.contracts.timegrid import HOUR_S
from gridloop.events.calls import Calls, of_retailer
from gridloop.runtime.homes.roster import Roster

# Fitted to the runs of ``benchmarks.events``.
_SHARE_AT_1_C = 0.26
"""Of a unit's rating, the part that one degree of setback removes over one hour."""
_DEPTH_POWER = 0.7
_FADING_POWER = 0.38
"""The mean reduction falls with the event's hours, as walls and floors warm up."""
_MOST_SHARE = 0.6


def reach_of(calls: Calls, roster: Roster) -> Reach:
    """On one feeder."""
    terms = calls.terms
    homes = of_retailer(roster, terms)
    opted_out = roster.opted_out.copy()
    for opt_out in roster.opt_outs.values():
        opted_out[roster.row_of[opt_out.home_id]] = opt_out.until >= terms.end
    called = calls.called & ~opted_out
    rated_kw = float(roster.hvac.cooling_kw[called & roster.hvac.present].sum())
    return Reach(
        feeders=1,
        homes=int(called.sum()),
        control_homes=int(calls.controls.sum()),
        rated_kw=round(rated_kw, 1),
        expected_kw=round(rated_kw * _removed_share(terms), 1),
        left_out=LeftOut(
            protected=int((homes & roster.protected & ~roster.in_other_program).sum()),
            opted_out=int((calls.called & opted_out).sum()),
            other_program=int((homes & roster.in_other_program).sum()),
            not_reachable=int((homes & ~roster.protected & ~calls.called & ~calls.controls).sum()),
        ),
    )


def total_reach(parts: Sequence[Reach]) -> Reach:
    left_out = {name: sum(getattr(p.left_out, name) for p in parts) for name in LeftOut.__struct_fields__}
    return Reach(
        feeders=sum(part.feeders for part in parts),
        homes=sum(part.homes for part in parts),
        control_homes=sum(part.control_homes for part in parts),
        rated_kw=round(math.fsum(part.rated_kw for part in parts), 1),
        expected_kw=round(math.fsum(part.expected_kw for part in parts), 1),
        left_out=LeftOut(**left_out),
    )


def _removed_share(terms: EventTerms) -> float:
    hours = max((terms.end - terms.start) / HOUR_S, 1.0)
    share = _SHARE_AT_1_C * math.pow(terms.setback_c, _DEPTH_POWER) / math.pow(hours, _FADING_POWER)
    return min(share, _MOST_SHARE)
