"""What a replay means for the operator, the households and the feeder, and what it warns of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, TypedDict

import numpy as np

from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.replay.bills import RUINOUS_RATIO, MonthlyBills
from gridloop.replay.network.log import network_figures
from gridloop.replay.runs import Run, Runs
from gridloop.reports.words import listed, usd

_EVEN_SHARE = 0.01
"""Margins count as equal within this share of the flat run's wholesale cost."""
_SAME_PEAK_SHARE = 0.02
"""Peaks count as equal within this share of the flat run's."""

Harm = Literal["loss", "ruinous_bill", "new_peak", "broken_limit"]


class Caution(TypedDict):
    kind: Harm
    programs: list[str]
    text: str


class Verdict(TypedDict):
    operator: str
    households: str
    feeder: str
    warnings: list[Caution]


def verdict(result: Runs) -> Verdict:
    """It judges the programs and a mix of them, but not the companions, which nobody proposes to run."""
    return {
        "operator": _for_the_operator(result),
        "households": _for_the_households(result),
        "feeder": _for_the_feeder(result),
        "warnings": [*_losses(result), *_ruinous_bills(result), *_new_peaks(result), *_broken_limits(result)],
    }


def _others(result: Runs) -> list[Run]:
    return [run for run in result.programs if run.name != "flat"]


def _even_usd(result: Runs) -> float:
    return max(_EVEN_SHARE * abs(result.procurement_usd(result.runs["flat"])), 0.005)


def _has_limit(result: Runs) -> bool:
    """Without one, a program may set itself a limit to plan by, and passing that harms no feeder."""
    flat = result.runs["flat"]
    return bool(flat.networks or np.isfinite(flat.limit_kw).any())


def _sides(changes: Mapping[str, float], even: float) -> tuple[list[str], list[str], list[str]]:
    """The names whose change is above, within and below ``even`` either way, the largest change first."""
    names = sorted(changes, key=lambda name: -abs(changes[name]))
    above = [name for name in names if changes[name] > even]
    below = [name for name in names if changes[name] < -even]
    return above, [name for name in names if abs(changes[name]) <= even], below


def _clauses(*outcomes: tuple[str, Sequence[str]]) -> str:
    return "; ".join(f"{words} with {listed(names)}" for words, names in outcomes if names)


def _for_the_operator(result: Runs) -> str:
    changes = {run.name: result.margin_gain_usd(run) for run in _others(result)}
    if not changes:
        margin_usd = result.margin_usd(result.runs["flat"])
        if abs(margin_usd) <= _even_usd(result):
            return "The operator breaks even on the flat rate."
        verb = "earns" if margin_usd > 0 else "loses"
        return f"The operator {verb} {usd(abs(margin_usd))} on the flat rate."
    more, same, less = _sides(changes, _even_usd(result))
    outcomes = _clauses(("more", more), ("about the same", same), ("less", less))
    words = f"After credits, and against the flat rate, the operator keeps {outcomes}."
    if more:
        words += f" It gains {usd(changes[more[0]])} with {more[0]}."
    return words


def _for_the_households(result: Runs) -> str:
    gains = {run.name: result.gain_usd(run) for run in _others(result)}
    if not gains:
        return f"The mean household pays {usd(float(result.runs['flat'].bill_usd.mean()))} for its energy."
    shares = {name: float((gain_usd > 0).mean()) for name, gain_usd in gains.items()}
    outcomes = _clauses(
        ("all gain", [name for name, share in shares.items() if share == 1]),
        ("most gain", [name for name, share in shares.items() if 0.5 < share < 1]),
        ("half or fewer gain", [name for name, share in shares.items() if 0 < share <= 0.5]),
        ("none gains", [name for name, share in shares.items() if share == 0]),
    )
    words = f"Of the households, counting bills and comfort, {outcomes}."
    best = max(gains, key=lambda name: gains[name].mean())
    if (mean_usd := float(gains[best].mean())) >= 0.005:
        words += f" The mean home gains {usd(mean_usd)} with {best}."
    return words


def _for_the_feeder(result: Runs) -> str:
    flat = result.runs["flat"]
    flat_kw = float(flat.load_kw.max())
    which = "busiest feeder" if len(flat.feeders) > 1 else "feeder"
    words = f"The {which} peaks at {flat_kw:,.0f} kW on the flat rate"
    changes = {run.name: float(run.load_kw.max()) - flat_kw for run in _others(result)}
    higher, same, lower = _sides(changes, _SAME_PEAK_SHARE * abs(flat_kw))
    if changes:
        words += f". The peak is {_clauses(('lower', lower), ('about the same', same), ('higher', higher))}"
    if higher and (measured := result.inputs.measured) and measured.recording.grid.step_s > INTERVAL_S:
        alike = listed(
            [f"{result.metered_peak_kw(result.runs[name]):,.0f} kW with {name}" for name in higher]
        )
        minutes = measured.summary["step_minutes"]
        words += f". The flat peak is a mean over {minutes} minutes; measured so, the peak is {alike}"
    if not _has_limit(result):
        return f"{words}."
    over = {run.name: int((run.load_kw > run.limit_kw).sum()) for run in result.programs}
    if held := [name for name, intervals in over.items() if not intervals]:
        return f"{words}. The limit always holds with {listed(held)}."
    closest = min([run.name for run in _others(result)] or over, key=over.__getitem__)
    how_often = _count(over[closest], "interval")
    return f"{words}. No run keeps within the limit: {closest} is over it in {how_often}."


def _caution(kind: Harm, opening: str, details: Mapping[str, str], advice: str = "") -> Iterator[Caution]:
    if details:
        cases = listed([f"{name} ({detail})" for name, detail in details.items()])
        yield {"kind": kind, "programs": list(details), "text": f"{opening} with {cases}. {advice}".strip()}


def _losses(result: Runs) -> Iterator[Caution]:
    even_usd = _even_usd(result)
    losses, shortfalls = {}, {}
    for run in result.programs:
        if (margin_usd := result.margin_usd(run) + result.transmission_saving_usd(run)) < -even_usd:
            losses[run.name] = f"by {usd(-margin_usd)}"
        elif (gain_usd := result.margin_gain_usd(run)) < -even_usd:
            shortfalls[run.name] = f"by {usd(-gain_usd)}"
    yield from _caution("loss", "A loss: bills fall short of the wholesale cost", losses)
    yield from _caution("loss", "A loss against the flat rate: the operator's margin is lower", shortfalls)


def _ruinous_bills(result: Runs) -> Iterator[Caution]:
    details = {}
    for run in _others(result):
        if bills := MonthlyBills.of(run, result.inputs.flat_rate_usd_mwh).ruinous():
            billed_usd, flat_usd = bills[0]
            details[run.name] = (
                f"{_count(len(bills), 'bill')}, at worst {usd(billed_usd)} for {usd(flat_usd)}"
            )
    opening = f"A ruinous bill: a month costs a home over {RUINOUS_RATIO:g} times as much as at the flat rate"
    yield from _caution("ruinous_bill", opening, details)


def _new_peaks(result: Runs) -> Iterator[Caution]:
    """Each feeder is compared with itself, for a small one can overload while the busiest does not."""
    flat = result.runs["flat"]
    flat_kw = flat.load_kw.max(axis=1)
    details = {}
    for run in _others(result):
        peak_kw = run.load_kw.max(axis=1)
        rise_kw = peak_kw - flat_kw - _SAME_PEAK_SHARE * np.abs(flat_kw)
        if rise_kw[worst := rise_kw.argmax()] > 0:
            details[run.name] = f"{peak_kw[worst]:,.0f} kW against {flat_kw[worst]:,.0f}"
    advice = "" if _has_limit(result) else "Homes that react together need a limit: try --limit-share 0.8."
    yield from _caution("new_peak", "A new peak: load goes above the flat run's highest", details, advice)


def _broken_limits(result: Runs) -> Iterator[Caution]:
    """A limit is often set below the flat run's peak on purpose, so that run counts only if it is alone."""
    if not _has_limit(result):
        return
    over, violated = {}, {}
    for run in _others(result) or result.programs:
        excess_kw = run.load_kw - run.limit_kw
        if intervals := int((excess_kw > 0).sum()):
            over[run.name] = f"in {_count(intervals, 'interval')}, by up to {excess_kw.max():,.1f} kW"
        if run.networks and (intervals := network_figures(run.networks)["violation_intervals"]):
            violated[run.name] = f"in {_count(intervals, 'interval')}"
    yield from _caution("broken_limit", "A broken limit: load is over the feeder's limit", over)
    yield from _caution("broken_limit", "A broken limit: a voltage bound or a rating is passed", violated)


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
