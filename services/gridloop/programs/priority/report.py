"""Priority service's part of the replay report."""

import numpy as np

from gridloop.contracts.priority import COLORS, ServiceLevels
from gridloop.programs.priority.colors import INK
from gridloop.replay.result import Result
from gridloop.reports.charts import Chart, line, local_times
from gridloop.reports.page import Section, Table
from gridloop.reports.words import usd

_MOST_POINTS = 400
_CONTRACTS = {"priority": "priority service", "multilevel": "multilevel subscription"}


def sections(result: Result) -> list[Section]:
    run, figures = result.runs["priority"], result.summary["programs"]["priority"]
    log = run.feeders[run.busiest]
    served = np.array([levels.served for levels in log.kept(ServiceLevels)])
    span = 12 if len(served) <= 12 * _MOST_POINTS else 288
    firsts = np.arange(0, len(served), span)
    sizes, sums = np.diff(firsts, append=len(served))[:, None], np.add.reduceat(served, firsts)
    times = local_times(result.inputs.interval_start[firsts], result.inputs.timezone)
    so_far = 100 * sums.cumsum(axis=0) / sizes.cumsum(axis=0)
    running, off = [], []
    for at, (color, terms) in enumerate(zip(COLORS, log.feeder.priority.terms, strict=True)):
        running.append(line(color, times, so_far[:, at], color=INK[color]))
        promise = line(f"{color}, promised", times[:: len(times) - 1 or 1], [100 * terms.reliability] * 2)
        running.append(
            promise | {"line": {"color": INK[color], "dash": "dot", "width": 1}, "showlegend": False}
        )
        interrupted = line(
            color, times, 100 - 100 * sums[:, at] / sizes[:, 0], color=INK[color], shape="hv", width=0
        )
        off.append(interrupted | {"fill": "tozeroy", "fillcolor": INK[color]})
    colors = Table(
        (
            "Color",
            "Promised",
            "Delivered",
            "Priority charge, USD/MWh",
            "Service charge",
            "Bought, kW",
            "Credits used, kWh",
        ),
        [
            (
                color,
                *(f"{own[name]:.1%}" for name in ("promised", "delivered")),
                *(f"{own[name]:,.2f}" for name in ("priority_charge_usd_mwh", "service_charge_usd_mwh")),
                *(f"{own[name]:,.0f}" for name in ("subscribed_kw", "credits_used_kwh")),
            )
            for color, own in figures["colors"].items()
        ],
    )
    contracts = Table(
        ("Contract", "Homes", "Mean bill", "At the flat rate", "Change in comfort"),
        [
            (
                _CONTRACTS[name],
                f"{own['homes']:,}",
                *(usd(own[key]) for key in ("mean_bill_usd", "mean_flat_bill_usd", "mean_comfort_gain_usd")),
            )
            for name, own in figures["contracts"].items()
        ],
    )
    words = (
        f"Strips earned {usd(figures['subscriptions_usd'])}, and {usd(figures['refunds_usd'])} went back "
        f"for missed promises. Homes used {figures['excess_kwh']:,.0f} kWh beyond their served strips, for "
        f"temperature limits and other load, and paid {usd(figures['excess_usd'])} for it."
    )
    if figures["limit_kw"] is not None:
        words += f" The limit interrupted strips in {figures['limited_intervals']:,} intervals."
    if figures["exported_kwh"]:
        words += f" Export earned {figures['export_rate_usd_mwh']:,.2f} USD/MWh."
    known = (
        "Unless the scenario gives them, the charges are those at which this run earns the flat rate's "
        "margin. Each household chose the strips that cost it least, in charges and in comfort."
    )
    charts = [
        Chart(f"Time interrupted, by {'hour' if span == 12 else 'day'}", off, y_title="%"),
        Chart("Reliability so far, against the promise (dotted)", running, y_title="%"),
    ]
    return [Section("Priority service", [known, colors, words, contracts, *charts])]
