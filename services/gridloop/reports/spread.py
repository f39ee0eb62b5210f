"""How a replay's figures vary over its repeats and its years, for the terminal and the report."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from gridloop.replay.repeats import Repeats
from gridloop.replay.years import COUNTED_SHARE, OverYears, Year
from gridloop.reports.charts import Chart, bars, dots
from gridloop.reports.page import Section, Table
from gridloop.reports.timeline import color_of
from gridloop.reports.words import listed

_RANGES = {
    "procurement_usd": "Cost USD",
    "cost_saved_usd": "Cost saved USD",
    "credits_usd": "Credits USD",
    "bills_usd": "Bills USD",
    "margin_usd": "Margin USD",
    "margin_gain_usd": "Margin vs flat USD",
    "peak_kw": "Peak kW",
    "peak_change_kw": "Peak vs flat kW",
    "household_gain_usd": "Households' gain USD",
    "homes_better_off": "Better off",
    "highest_bill_ratio": "Highest bill",
    "uncomfortable_hours": "Uncomfortable hours",
    "compressor_starts_per_day": "Starts a day",
    "comfort_gain_usd": "Comfort USD",
    "welfare_gain_usd": "Welfare USD",
}
_YEARLY = {
    "cost_saved_usd": "Cost saved USD",
    "margin_usd": "Operator's margin USD",
    "margin_gain_usd": "Operator vs flat USD",
    "household_gain_usd": "Households' gain USD",
    "uncomfortable_hours": "Uncomfortable hours",
    "peak_kw": "Feeder's peak kW",
}
_AGAINST_FLAT = {
    "cost_saved_usd",
    "margin_gain_usd",
    "peak_change_kw",
    "household_gain_usd",
    "homes_better_off",
    "comfort_gain_usd",
    "welfare_gain_usd",
}
_PLACES = {"highest_bill_ratio": 2, "uncomfortable_hours": 1, "compressor_starts_per_day": 1}
_HARMS = {
    "loss": "a loss",
    "ruinous_bill": "a ruinous bill",
    "new_peak": "a new peak",
    "broken_limit": "a broken limit",
}


def spread_sections(summary: Mapping[str, Any], in_full: bool) -> list[Section]:
    """The terminal leaves out the charts and the list of repeats."""
    usd_places = 2 if abs(summary["programs"]["flat"]["procurement_usd"]) < 1000 else 0
    places = _PLACES | {key: usd_places for key in _RANGES if key.endswith("_usd")}
    sections = []
    if repeats := summary.get("repeats"):
        blocks = _ranges(repeats, places) + (_each_repeat(repeats, places) if in_full else [])
        sections.append(Section("How sure it is", blocks))
    if years := summary.get("years"):
        blocks = _year_by_year(years, summary["over_years"], places) + (
            _years_chart(years) if in_full else []
        )
        sections.append(Section("Year by year", blocks))
    return sections


def harms_in_other_repeats(summary: Mapping[str, Any]) -> list[str]:
    """What the verdict would have warned of, had the first repeat been another."""
    if "repeats" not in summary:
        return []
    found = [
        [
            *dict.fromkeys(
                (warning["kind"], name) for warning in one["warnings"] for name in warning["programs"]
            )
        ]
        for one in summary["repeats"]["each"]
    ]
    counts = Counter(harm for harms in found for harm in harms if harm not in found[0])
    cases = [f"{_HARMS[kind]} with {name} in {count}" for (kind, name), count in counts.items()]
    return [f"Of the {len(found)} repeats, others have {listed(cases)}."] if cases else []


def _shown(value: float, key: str, places: Mapping[str, int]) -> str:
    return f"{value:z,.{places.get(key, 0)}f}"


def _ranges(repeats: Repeats, places: Mapping[str, int]) -> list[str | Table | Chart]:
    def cell(name: str, key: str) -> str:
        found = repeats["ranges"][name].get(key)
        if found is None or (name == "flat" and key in _AGAINST_FLAT):
            return ""
        ends = (_shown(value, key, places) for value in (found["lowest"], found["highest"]))
        return " to ".join(dict.fromkeys(ends))

    rows = [[title, *(cell(name, key) for name in repeats["ranges"])] for key, title in _RANGES.items()]
    masses = [one["mass_factor"] for one in repeats["each"]]
    rates = [one["override_rate"] for one in repeats["each"]]
    varied = ["the seed", f"thermal mass ({min(masses):g} to {max(masses):g} times the stock's)"]
    if min(rates) < max(rates):
        varied.append(f"overrides (a chance of {min(rates):g} to {max(rates):g} an hour)")
    return [
        f"The lowest and the highest of {repeats['count']} repeats, which differ in {listed(varied)}. "
        "Prices and weather are the same in all. Every other figure is the first repeat's.",
        Table(["Figure", *repeats["ranges"]], [row for row in rows if any(row[1:])]),
    ]


def _each_repeat(repeats: Repeats, places: Mapping[str, int]) -> list[str | Table | Chart]:
    names, key = [name for name in repeats["ranges"] if name != "flat"], "cost_saved_usd"
    if not names:
        return []
    saved_usd = {name: [one["programs"][name][key] for one in repeats["each"]] for name in names}
    masses = [one["mass_factor"] for one in repeats["each"]]
    traces = [
        dots(name, masses, saved_usd[name], color=color_of(name), size=10) | {"showlegend": True}
        for name in names
    ]
    rows = [
        [str(one["seed"]), f"{one['mass_factor']:g}", f"{one['override_rate']:g}"]
        + [_shown(saved_usd[name][row], key, places) for name in names]
        for row, one in enumerate(repeats["each"])
    ]
    layout = {"height": 280, "yaxis": {"rangemode": "tozero"}}
    return [
        Chart(
            "Cost saved in each repeat", traces, "Thermal mass, as a multiple of the stock's", "USD", layout
        ),
        Table(["Seed", "Thermal mass", "Override rate", *(f"Saved by {name} USD" for name in names)], rows),
    ]


def _year_by_year(
    years: Mapping[str, Year], over_years: Mapping[str, Mapping[str, OverYears]], places: Mapping[str, int]
) -> list[str | Table | Chart]:
    words = (
        "Each column has its own worst year: the operator's lowest saving or margin, the households' lowest "
        "gain or most discomfort, and the feeder's highest peak. One flat rate holds in all years."
    )
    if short := [year for year, own in years.items() if not own["counted"]]:
        words += f" The median and the worst leave out {listed(short)}, with under {COUNTED_SHARE:.0%} of"
        words += " the longest year's days."
    blocks: list[str | Table | Chart] = [words]
    for name, over in over_years.items():
        keys = [key for key in _YEARLY if name != "flat" or key not in _AGAINST_FLAT]
        rows = [
            [year, f"{own['days']:.0f}", *(_shown(own["programs"][name][key], key, places) for key in keys)]
            for year, own in years.items()
        ]
        rows.append(["Median", "", *(_shown(over[key]["median"], key, places) for key in keys)])
        rows.append(["Worst", "", *(_shown(over[key]["worst"], key, places) for key in keys)])
        rows.append(["Worst year", "", *(over[key]["worst_year"] for key in keys)])
        blocks.append(Table([name, "Days", *(_YEARLY[key] for key in keys)], rows))
    return blocks


def _years_chart(years: Mapping[str, Year]) -> list[str | Table | Chart]:
    traces = [
        bars(
            name,
            list(years),
            [own["programs"][name]["cost_saved_usd"] for own in years.values()],
            color=color_of(name),
        )
        | {"showlegend": True}
        for name in next(iter(years.values()))["programs"]
        if name != "flat"
    ]
    layout = {"height": 280, "xaxis": {"type": "category"}}
    return [Chart("Cost saved in each year", traces, "", "USD", layout)] if traces else []
