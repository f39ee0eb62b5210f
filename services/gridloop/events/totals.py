"""What an event delivered as a whole, from what each feeder's settlement has measured."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Annotated

from msgspec import Meta, Struct

from gridloop.contracts.events import EventDelivery, Measured, Moments, Tally
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.timegrid import QUARTER_S

FEWEST_POOLED_CONTROLS = 5


class Load(Struct, kw_only=True):
    """Of the measured homes, from `start` on."""

    start: int
    step_s: int = QUARTER_S
    metered_kw: list[float]
    baseline_kw: list[float]


class WholeDelivery(Struct, kw_only=True):
    feeders: Annotated[int, Meta(description="Those whose settlement has reported.")]
    feeders_measured: int
    homes_called: int
    homes_measured: int
    control_homes: int
    reduction_kw: Annotated[Estimate | None, Meta(description="The mean from the start to the end.")] = None
    removed_kwh: Estimate | None = None
    recovered_kwh: Estimate | None = None
    value_usd: Estimate | None = None
    credit_usd: float
    load: Load | None = None


def whole_event(deliveries: Iterable[EventDelivery]) -> WholeDelivery | None:
    """Of one event. Only each feeder's last revision counts."""
    by_revision = sorted(deliveries, key=lambda each: (each.feeder_id, each.revision))
    feeders = list({each.feeder_id: each for each in by_revision}.values())
    if not feeders:
        return None
    terms = max(feeders, key=lambda each: each.known_at).terms
    parts = [(each.terms.measured_from, part) for each in feeders for part in each.measured]
    alike = [each for each in feeders if each.terms == terms]
    pool = _pooled(alike)
    if pool:
        parts.append((terms.measured_from, pool))
    in_pool = {each.feeder_id for each in alike if pool and each.unmatched_called}
    whole = WholeDelivery(
        feeders=len(feeders),
        feeders_measured=sum(bool(each.measured) or each.feeder_id in in_pool for each in feeders),
        homes_called=sum(each.homes_called for each in feeders),
        homes_measured=sum(part.homes for _, part in parts),
        control_homes=sum(each.control_homes for each in feeders),
        credit_usd=round(math.fsum(each.credit_usd for each in feeders), 6),
    )
    if parts:
        measured = [part for _, part in parts]
        hours = terms.held_hours
        removed = _total(measured, "removed_kwh")
        whole.reduction_kw = _estimate(removed.value / hours, removed.standard_error / hours)
        whole.removed_kwh = removed
        whole.recovered_kwh = _total(measured, "recovered_kwh")
        whole.value_usd = _total(measured, "value_usd")
        whole.load = _load(parts)
    return whole


def _total(parts: Sequence[Measured], name: str) -> Estimate:
    """Control groups err each by its own chance. Like days share their weather, so their errors add up."""
    estimates: list[tuple[str, Estimate]] = [(part.baseline, getattr(part, name)) for part in parts]
    shared = math.fsum(each.standard_error for kind, each in estimates if kind == "like_days")
    separate = (each.standard_error for kind, each in estimates if kind != "like_days")
    return _estimate(math.fsum(each.value for _, each in estimates), math.hypot(shared, *separate))


def _load(parts: Sequence[tuple[int, Measured]]) -> Load:
    first = min(start for start, _ in parts)
    metered_kw: defaultdict[int, float] = defaultdict(float)
    baseline_kw: defaultdict[int, float] = defaultdict(float)
    for start, part in parts:
        pairs = zip(part.metered_kw, part.baseline_kw, strict=False)
        for quarter, (metered, baseline) in enumerate(pairs, (start - first) // QUARTER_S):
            metered_kw[quarter] += metered
            baseline_kw[quarter] += baseline
    quarters = range(len(metered_kw))
    return Load(
        start=first,
        metered_kw=[round(metered_kw[quarter], 3) for quarter in quarters],
        baseline_kw=[round(baseline_kw[quarter], 3) for quarter in quarters],
    )


def _pooled(feeders: Sequence[EventDelivery]) -> Measured | None:
    """The homes of all feeders that are too small to measure, against all of their control homes."""
    called = _sum([each.unmatched_called for each in feeders if each.unmatched_called])
    controls = _sum([each.unmatched_controls for each in feeders if each.unmatched_controls])
    if called is None or controls is None or controls.homes < FEWEST_POOLED_CONTROLS:
        return None
    scale = called.size_kw.total / controls.size_kw.total

    def saved(name: str, sign: int = 1) -> Estimate:
        own, others = getattr(called, name), getattr(controls, name)
        error = math.sqrt(_variance_per_kw(own, called) + _variance_per_kw(others, controls))
        return _estimate(sign * (others.total * scale - own.total), error * called.size_kw.total)

    return Measured(
        baseline="control_group",
        homes=called.homes,
        removed_kwh=saved("during_kwh"),
        recovered_kwh=saved("around_kwh", -1),
        value_usd=saved("cost_usd"),
        metered_kw=called.metered_kw,
        baseline_kw=tuple(power_kw * scale for power_kw in controls.metered_kw),
    )


def _variance_per_kw(quantity: Moments, tally: Tally) -> float:
    """Of the ratio of a quantity to the homes' size, as for a random sample."""
    ratio = quantity.total / tally.size_kw.total
    unexplained = quantity.squared - 2 * ratio * quantity.by_size + ratio**2 * tally.size_kw.squared
    mean_kw = tally.size_kw.total / tally.homes
    return max(unexplained, 0.0) / mean_kw**2 / (tally.homes * max(tally.homes - 1, 1))


def _sum(tallies: Sequence[Tally]) -> Tally | None:
    if not tallies:
        return None

    def moments(name: str) -> Moments:
        parts: list[Moments] = [getattr(tally, name) for tally in tallies]
        return Moments(
            total=math.fsum(part.total for part in parts),
            squared=math.fsum(part.squared for part in parts),
            by_size=math.fsum(part.by_size for part in parts),
        )

    return Tally(
        homes=sum(tally.homes for tally in tallies),
        size_kw=moments("size_kw"),
        during_kwh=moments("during_kwh"),
        around_kwh=moments("around_kwh"),
        cost_usd=moments("cost_usd"),
        metered_kw=tuple(map(math.fsum, zip(*(tally.metered_kw for tally in tallies), strict=False))),
    )


def _estimate(value: float, standard_error: float) -> Estimate:
    return Estimate(round(value, 6), round(standard_error, 6))
