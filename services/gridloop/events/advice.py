"""What whoever schedules an event should know of it."""

from collections.abc import Iterator, Mapping, Sequence

from gridloop.contracts.events import EventTerms
from gridloop.events.calls import Calls, orders_of
from gridloop.events.totals import FEWEST_POOLED_CONTROLS
from gridloop.runtime.homes.roster import Roster

_NAMED = 5
_GENTLE_RELEASE_MINUTES = 180


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return (", ".join(names[:_NAMED]) or "none") + more


def nobody(skipped: Mapping[str, str]) -> str:
    """Why an event reaches no home. ``skipped`` has the reason for each feeder that is left out."""
    if skipped:
        return "; ".join(_left_out(skipped))
    return "no feeder is enrolled, or every home has opted out or is held back"


def warnings(
    terms: EventTerms,
    reached: Mapping[str, Calls],
    skipped: Mapping[str, str],
    rosters: Mapping[str, Roster],
    now: int,
) -> Iterator[str]:
    yield from _left_out(skipped)
    if idle := [name for name in reached if rosters[name].mode != "active"]:
        yield f"no home is told to act until these feeders are active again: {some(idle)}"
    if unsettled := [name for name in reached if "settlement" not in rosters[name].feeder.writers]:
        yield f"nothing is measured or paid where settlement does not run: {some(unsettled)}"
    if terms.cause == "emergency" and not terms.value_usd_kw and (paying := _paying(terms, reached, rosters)):
        yield f"with no value_usd_kw of its own, it takes paid time from households in: {some(paying)}"
    if terms.cause == "emergency" or terms.begins_at < now:
        return
    if not terms.value_usd_kw:
        yield "with no value_usd_kw, it pays households only if wholesale prices are above the flat rate"
    small = [
        name
        for name, calls in reached.items()
        if any(g.called.any() and g.controls.sum() < FEWEST_POOLED_CONTROLS for g in calls.groups)
    ]
    if small and not terms.fallback_credit_usd:
        yield (
            "with too few control homes, some homes earn nothing without ten like days or a "
            f"fallback_credit_usd, on: {some(small)}"
        )
    if limited := [name for name in reached if rosters[name].limit_kw is not None]:
        if terms.precool_minutes:
            yield f"cooling ahead does not heed a feeder's limit, which these have: {some(limited)}"
        if terms.release_minutes < _GENTLE_RELEASE_MINUTES:
            yield (
                f"the rebound may pass the limit of {some(limited)}; a release of "
                f"{_GENTLE_RELEASE_MINUTES} minutes about halves that of 60"
            )


def _paying(terms: EventTerms, reached: Mapping[str, Calls], rosters: Mapping[str, Roster]) -> list[str]:
    """The ids of the events with a stated value that run at the same time."""
    return sorted(
        {
            other.event_id
            for name in reached
            for other in rosters[name].derived(orders_of)
            if other.terms.value_usd_kw and other.terms.concerns(terms.retailer)
            if other.terms.start < terms.end and terms.start < other.terms.end
        }
    )


def _left_out(skipped: Mapping[str, str]) -> Iterator[str]:
    for why in sorted(set(skipped.values())):
        yield f"feeders {why} are left out: {some([name for name in skipped if skipped[name] == why])}"
