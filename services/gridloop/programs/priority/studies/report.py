"""The results of ``gridloop priority``, as the tables that it prints and the pages that it writes."""

from collections.abc import Sequence

import numpy as np

from gridloop.contracts.priority import COLORS as STRIP_COLORS
from gridloop.contracts.series import PriceSeries
from gridloop.programs.priority.colors import INK
from gridloop.programs.priority.menu import Menu, option_names
from gridloop.programs.priority.studies.break_even import BreakEven
from gridloop.programs.priority.studies.choose import Choice
from gridloop.programs.priority.studies.design import Bought, Comparison
from gridloop.programs.priority.studies.menu import (
    Operation,
    Record,
    break_even_charge_usd_mwh,
    interruptions,
    served_in_history,
)
from gridloop.reports.charts import BASELINE_COLOR, COLORS, Chart, bars, dots, line, local_times
from gridloop.reports.page import Page, Section, Table
from gridloop.reports.words import usd

SCHEMES = {
    "flat": "flat rate",
    "real_time": "real-time prices",
    "priority_yearly": "priority, yearly contract",
    "priority_weekly": "priority, weekly contracts",
    "multilevel": "multilevel subscription",
    "priority": "priority service",
}
_LENGTHS = {"up to 15 min": 0.25, "to 1 hour": 1, "to 4 hours": 4, "to 12 hours": 12, "longer": np.inf}


def _ink(name: str) -> dict[str, str]:
    return {"color": INK[name]} if name in INK else {}


def charges_table(menu: Menu) -> Table:
    header = ("option", "reliability", "for values from", "priority charge", "service charge", "off above")
    rows = [
        (
            name,
            f"{o.reliability:.2%}",
            f"{o.min_value_usd_mwh:,.2f}",
            f"{o.priority_charge_usd_mwh:,.2f}",
            f"{o.service_charge_usd_mwh:,.2f}",
            f"{o.threshold_usd_mwh:,.2f}",
        )
        for name, o in zip(option_names(len(menu.options)), menu.options, strict=True)
    ]
    return Table(header, rows)


def history_table(menu: Menu, records: Sequence[Record]) -> Table:
    header = (
        "option",
        "interruptions a year",
        "hours a year",
        "mean hours",
        "longest",
        "charges",
        "supply cost",
    )
    rows = [
        (
            name,
            f"{record.interruptions_per_year:,.0f}",
            f"{record.interrupted_hours_per_year:,.0f}",
            f"{record.mean_interruption_hours:.2f}",
            f"{record.longest_interruption_hours:.2f}",
            f"{option.total_charge_usd_mwh:,.2f}",
            f"{record.supply_cost_usd_mwh:,.2f}",
        )
        for name, option, record in zip(option_names(len(records)), menu.options, records, strict=True)
    ]
    return Table(header, rows)


def operation_table(operations: Sequence[Operation]) -> Table:
    header = (
        "option",
        "promised",
        "steered",
        "fixed threshold",
        "cost steered",
        "cost fixed",
        "cost in hindsight",
    )
    rows = [
        (
            each.color,
            *(f"{share:.2%}" for share in (each.promised, each.steered.reliability, each.fixed.reliability)),
            *(f"{record.supply_cost_usd_mwh:,.2f}" for record in (each.steered, each.fixed, each.hindsight)),
        )
        for each in operations
    ]
    return Table(header, rows)


def break_even_blocks(menu: Menu, records: Sequence[Record], even: BreakEven | None) -> list[str | Table]:
    if even is None:
        rows = zip(option_names(len(records)), menu.options, records, strict=True)
        least = ", ".join(f"{name} {break_even_charge_usd_mwh(o, fared):,.2f}" for name, o, fared in rows)
        return [
            f"Strips that are used in full break even at these priority charges: {least}. "
            "For the charges that break even on your own homes, add --meters FILE."
        ]
    words = (
        f"The energy of these homes ({even.homes:,}) costs {usd(even.cost_usd)}. They would pay "
        f"{usd(even.menu_bills_usd)} on this menu, and {usd(even.flat_bills_usd)} at a flat rate of "
        f"{even.flat_rate_usd_mwh:,.2f} USD/MWh. At the charges below they pay the same as at that rate."
    )
    excess = f"{even.settings.excess_rate_usd_mwh:,.2f}"
    charges = [
        (color, f"{terms.priority_charge_usd_mwh:,.2f}", f"{terms.service_charge_usd_mwh:,.2f}", excess)
        for color, terms in zip(STRIP_COLORS, even.settings.terms, strict=True)
    ]
    return [words, Table(("option", "priority charge", "service charge", "excess rate"), charges)]


def menu_page(
    menu: Menu,
    prices: PriceSeries,
    records: Sequence[Record],
    later: Sequence[Operation],
    timezone: str,
    even: BreakEven | None = None,
) -> Page:
    names, served = option_names(len(menu.options)), served_in_history(menu, prices)
    shares = np.linspace(0.002, 0.998, 499)
    curve = [line("prices", 100 * shares, np.quantile(prices.price_usd_mwh, shares), color=BASELINE_COLOR)]
    for name, option in zip(names, menu.options, strict=True):
        curve.append(
            dots(name, [100 * option.reliability], [option.threshold_usd_mwh], size=12, **_ink(name))
        )
    times = np.array(local_times(prices.interval_start, timezone))
    months, month = np.unique(times.astype("U7"), return_inverse=True)
    hours, hour = np.unique([time[11:13] for time in times], return_inverse=True)
    by_month, by_hour, by_length = [], [], []
    for name, row in zip(names, served, strict=True):
        by_month.append(bars(name, months, 100 * np.bincount(month, ~row) / np.bincount(month), **_ink(name)))
        by_hour.append(
            line(name, hours.astype(int), 100 * np.bincount(hour, ~row) / np.bincount(hour), **_ink(name))
        )
        lengths = np.searchsorted(list(_LENGTHS.values()), interruptions(prices, row) * prices.step_s / 3600)
        by_length.append(
            bars(name, list(_LENGTHS), np.bincount(lengths, minlength=len(_LENGTHS)), **_ink(name))
        )
    low, high = menu.max_value_range
    sections = [
        Section(
            "The menu",
            [
                "Prices are in USD/MWh. The priority charge is paid on the whole strip, used or not, and the "
                f"service charge on what is used. The top value is {menu.max_value_usd_mwh:,g}; those from "
                f"{low:,.0f} to {high:,.0f} admit a menu.",
                charges_table(menu),
                Chart(
                    "Where each option is interrupted", curve, "% of time at or below the price", "USD/MWh"
                ),
            ],
        ),
        Section(
            "Interruptions in this history",
            [
                "Charges and supply cost are per MWh of a strip that is used whenever it is served.",
                history_table(menu, records),
                Chart("Time interrupted, by month", by_month, "", "%", {"xaxis": {"type": "category"}}),
                Chart("Time interrupted, by hour of the day", by_hour, f"hour in {timezone}", "%"),
                Chart("How long interruptions last", by_length, "", "interruptions"),
            ],
        ),
    ]
    sections.append(Section("Breaking even", [*break_even_blocks(menu, records, even)]))
    if later:
        text = "Each interval is decided on the price before it. Costs are the supply's, per MWh of strip."
        sections.append(Section("The promise under later prices", [text, operation_table(later)]))
    verdict = [
        f"{name.capitalize()} is served {option.reliability:.1%} of the time, for "
        f"{option.total_charge_usd_mwh * 0.73:,.2f} USD per kW a month at full use. It would have been "
        f"interrupted {record.interruptions_per_year:,.0f} times a year, for at most "
        f"{record.longest_interruption_hours:.3g} hours."
        for name, option, record in zip(names, menu.options, records, strict=True)
    ]
    span = f"Prices from {times[0][:10]} to {times[-1][:10]}"
    return Page("Priority service menu", span, verdict, sections)


def choice_verdict(choice: Choice) -> list[str]:
    strips = ", ".join(f"{kw:g} kW of {name}" for name, kw in choice.subscription_kw.items() if kw)
    total = {name: f"{cost.total_usd:,.0f}" for name, cost in choice.costs.items()}
    return [
        f"The best yearly subscription is {strips or 'no strip at all'}.",
        f"With discomfort it costs {total['priority_yearly']} USD a year, against {total['priority_weekly']} "
        f"with weekly contracts, {total['flat']} at a flat {choice.flat_rate_usd_mwh:,.2f} USD/MWh and "
        f"{total['real_time']} at real-time prices.",
    ]


def choice_table(choice: Choice) -> Table:
    header = ("a year of", "bill USD", "discomfort USD", "total USD", "bought kWh", "unserved kWh", "gap USD")
    rows = [
        (
            SCHEMES[name],
            *(f"{usd:,.2f}" for usd in (cost.bill_usd, cost.discomfort_usd, cost.total_usd)),
            *(f"{kwh:,.0f}" for kwh in (cost.energy_kwh, cost.unserved_kwh)),
            f"{cost.gap_usd:,.2f}",
        )
        for name, cost in choice.costs.items()
    ]
    return Table(header, rows)


def choice_page(choice: Choice) -> Page:
    schemes, costs, stacked = (
        [SCHEMES[name] for name in choice.costs],
        choice.costs.values(),
        {"barmode": "stack"},
    )
    parts = [
        bars("bill", schemes, [cost.bill_usd for cost in costs]),
        bars("discomfort", schemes, [cost.discomfort_usd for cost in costs]),
    ]
    mondays = [week.monday.isoformat() for week in choice.weeks]
    strips = [
        bars(name, mondays, [week.power_kw[name] for week in choice.weeks], **_ink(name))
        for name in reversed(choice.subscription_kw)
    ]
    total_kw = [sum(choice.subscription_kw.values())] * len(mondays)
    strips.append(line("yearly contract, all strips", mondays, total_kw, color="#1B1F24", dash="dash"))
    note = (
        "Energy alone, without delivery charges. Every schedule knows its week's prices or interruptions in "
        "advance. Discomfort is load that goes unserved, and appliances that end late or not at all. The gap "
        "is how much less the best schedules may cost."
    )
    return Page(
        "The best subscription",
        f"Meter {choice.meter_id}, {choice.days:,.0f} days in slots of {choice.slot_minutes} minutes",
        choice_verdict(choice),
        [
            Section(
                "Yearly cost", [note, choice_table(choice), Chart("Cost", parts, "", "USD a year", stacked)]
            ),
            Section("Weekly contracts", [Chart("The best strips for each week", strips, "", "kW", stacked)]),
            Section("The menu, in USD/MWh", [charges_table(choice.menu)]),
        ],
    )


def design_verdict(found: Comparison) -> list[str]:
    def ranked(costs: dict[str, float]) -> str:
        return ", then ".join(f"{SCHEMES[n]} ({costs[n]:,.0f})" for n in sorted(costs, key=costs.__getitem__))

    system = {name: result.system_cost_usd for name, result in found.results.items()}
    household = {name: result.household_cost_usd for name, result in found.results.items()}
    return [
        f"Supply and shortage, in USD per home and year, cost least with {ranked(system)}.",
        f"Bill and shortage cost households least with {ranked(household)}.",
    ]


def options_table(found: Comparison) -> Table:
    header = ("color", "hours a day", "promised", "delivered", "USD per kW-month", "USD/MWh of credits")
    rows = [
        (
            option.color,
            str(option.hours),
            f"{option.reliability:.2%}",
            f"{found.delivered[option.color]:.2%}",
            f"{option.price_usd_kw_month:,.2f}",
            f"{option.priority_charge_usd_mwh:,.2f}",
        )
        for option in found.menus["multilevel"].options
    ]
    return Table(header, rows)


def results_table(found: Comparison) -> Table:
    header = ("USD per home-year", "welfare", "supply", "shortage", "bill", "load served", "credits used")
    rows = [
        (
            SCHEMES[name],
            *(f"{usd:,.2f}" for usd in (r.welfare_usd, r.supply_cost_usd, r.shortage_cost_usd, r.bill_usd)),
            f"{r.served_share:.2%}",
            "" if r.utilization is None else f"{r.utilization:.0%}",
        )
        for name, r in found.results.items()
    ]
    return Table(header, rows)


def _bought(strips: Sequence[Bought]) -> str:
    words = (f"{s.power_kw:.2f} {s.color}" + (f" for {s.hours} h" if s.hours < 24 else "") for s in strips)
    return ", ".join(words) or "nothing"


def types_table(found: Comparison) -> Table:
    rows = [
        (
            f"{number}{' with battery' if kind.battery else ''}",
            str(kind.homes),
            f"{kind.kwh_per_day:.1f}",
            _bought(kind.subscriptions["priority"]),
            _bought(kind.subscriptions["multilevel"]),
        )
        for number, kind in enumerate(found.types, 1)
    ]
    return Table(("type", "homes", "kWh a day", "priority service, kW", "multilevel subscription, kW"), rows)


def design_page(found: Comparison) -> Page:
    schemes, results = [SCHEMES[name] for name in found.results], found.results.values()
    shortage = bars("shortage", schemes, [result.shortage_cost_usd for result in results], color=COLORS[1])
    supply = bars("supply", schemes, [result.supply_cost_usd for result in results], color=COLORS[0])
    bill = bars("bill", schemes, [result.bill_usd for result in results], color=COLORS[5])
    options, stacked = found.menus["multilevel"].options, {"barmode": "stack"}
    prices = [
        bars(color, [f"{o.hours} hours" for o in own], [o.price_usd_kw_month for o in own], **_ink(color))
        for color in INK
        for own in [[option for option in options if option.color == color]]
    ]
    comparison: list[str | Table | Chart] = [
        "Welfare is the worth of the load that is served, less the cost of supply. With a subscription a "
        "home decides hour by hour; under real-time prices it knows all prices in advance.",
        results_table(found),
        Chart("Cost to the system", [supply, shortage], "", "USD per home and year", stacked),
        Chart("Cost to households", [bill, shortage], "", "USD per home and year", stacked),
    ]
    menus: list[str | Table | Chart] = [
        "Priority service is the rows of 24 hours. A shorter strip has the same power, with credits for that "
        "many hours of it each day.",
        options_table(found),
        Chart("Prices", prices, "", "USD per kW and month"),
    ]
    return Page(
        "Menu design",
        f"{found.homes:,} homes, {found.days} days from {found.first_utc[:10]}",
        design_verdict(found),
        [
            Section("Comparison", comparison),
            Section("Menus", menus),
            Section("Households", [types_table(found)]),
        ],
    )
