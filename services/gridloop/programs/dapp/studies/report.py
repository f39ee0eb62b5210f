"""DAPP's plans and evaluations as pages."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.programs.dapp.fairness import shift_share
from gridloop.programs.dapp.studies.evaluation import Evaluation, Summary
from gridloop.programs.dapp.studies.plan import Planned
from gridloop.reports.charts import BASELINE_COLOR, COLORS, LIMIT_COLOR, Chart, Trace, bars, line, local_times
from gridloop.reports.page import Page, Section, Table

_FROM_ZERO = {"yaxis": {"rangemode": "tozero"}}
_BURDEN = (
    "A home's shift is the share of a slot's demand that lies above its limit, averaged over the slots, "
    "if it does not respond at all. The spread (ξ) is the standard deviation of that over the homes."
)


def _steps(name: str, times: list[str], kw: Floats, color: str, **style: str) -> Trace:
    """One more time than values is the end of the last slot."""
    return line(name, times, np.append(kw, kw[-1])[: len(times)], color=color, shape="hv", **style)


def _feeder_chart(title: str, times: list[str], limit_kw: float, loads: dict[str, Floats]) -> Chart:
    colors = (BASELINE_COLOR, COLORS[0])
    traces = [_steps(name, times, kw, color) for (name, kw), color in zip(loads.items(), colors, strict=True)]
    limit = line("Feeder's limit", [times[0], times[-1]], [limit_kw] * 2, color=LIMIT_COLOR, dash="dash")
    return Chart(title, [*traces, limit], y_title="kW", layout=_FROM_ZERO)


def _home_chart(home_id: str, times: list[str], limit_kw: Floats, loads: dict[str, Floats]) -> Chart:
    colors = (BASELINE_COLOR, COLORS[0])
    area = _steps("Low-tariff limit", times, limit_kw, COLORS[2])
    traces = [_steps(name, times, kw, color) for (name, kw), color in zip(loads.items(), colors, strict=True)]
    shaded = area | {"fill": "tozeroy", "fillcolor": "rgba(0,158,115,0.12)"}
    return Chart(f"Home {home_id}", [shaded, *traces], y_title="kW")


def _burden_chart(shifts: Floats) -> Chart:
    percent = np.sort(shifts[np.isfinite(shifts)]) * 100
    mean = line("Mean", [0.5, len(percent) + 0.5], [percent.mean()] * 2, color=LIMIT_COLOR, dash="dash")
    each = bars("Home", np.arange(1, len(percent) + 1), percent, color=COLORS[0])
    return Chart("Each home's shift", [each, mean], "Homes, least burdened first", "% of demand", _FROM_ZERO)


def _typical(shifts: Floats) -> int:
    return int(np.nanargmin(np.abs(shifts - np.nanmedian(shifts))))


def _plan_shifts(planned: Planned) -> Floats:
    return np.asarray(shift_share(planned.problem.demand_kw, planned.plan.limit_kw).mean(axis=0))


def plan_table(planned: Planned) -> Table:
    problem, plan = planned.problem, planned.plan
    rows = [
        ["Homes", f"{len(planned.meter_ids):,}"],
        ["Slots", f"{len(planned.slot_start):,}"],
        ["Feeder's limit", f"{problem.feeder_kw[0]:,.1f} kW"],
        ["Forecast peak", f"{problem.demand_kw.sum(axis=1).max():,.1f} kW"],
        ["Planned peak", f"{plan.planned_kw.sum(axis=1).max():,.1f} kW"],
        ["Energy shifted", f"{np.maximum(plan.action_kw, 0).sum() * problem.slot_h:,.2f} kWh"],
        ["Excess", f"{plan.excess_kwh:,.2f} kWh"],
    ]
    return Table(["Plan", ""], rows)


def plan_page(planned: Planned, timezone: str, home: int | None = None) -> Page:
    problem, plan, shifts = planned.problem, planned.plan, _plan_shifts(planned)
    end = planned.slot_start[-1] + round(problem.slot_h * HOUR_S)
    limit_kw, times = float(problem.feeder_kw[0]), local_times(np.append(planned.slot_start, end), timezone)
    home = _typical(shifts) if home is None else home
    loads = {"Forecast": problem.demand_kw.sum(axis=1), "Planned": plan.planned_kw.sum(axis=1)}
    feeder: list[str | Table | Chart] = [_feeder_chart("Load", times, limit_kw, loads), plan_table(planned)]
    verdict = f"The homes' limits fit the feeder's {limit_kw:,.10g} kW in every slot."
    if len(over := np.flatnonzero(plan.excess_kw)):
        verdict = (
            f"No plan fits {limit_kw:,.10g} kW. The best is over it by {plan.excess_kwh:,.2f} kWh, "
            f"in {len(over)} of {len(plan.excess_kw)} slots."
        )
        feeder.append(Table(["Slot", "Excess"], [[times[s], f"{plan.excess_kw[s]:,.2f} kW"] for s in over]))
    own = {"Forecast": problem.demand_kw[:, home], "Planned": plan.planned_kw[:, home]}
    cut_kwh = (problem.demand_kw - plan.demand_kw).sum() * problem.slot_h
    return Page(
        "Power profiles",
        f"{len(planned.meter_ids):,} homes, {times[0]} to {times[-1]}, {timezone}",
        [
            verdict,
            f"If the forecast holds, the mean shift is {shifts.mean():.1%}, "
            f"with a spread of {shifts.std():.2%}.",
        ],
        [
            Section("The feeder against its limit", feeder),
            Section(
                "One home's profile",
                [_home_chart(planned.meter_ids[home], times, plan.limit_kw[:, home], own)],
            ),
            Section("The spread of the burden", [_BURDEN, _burden_chart(shifts)]),
        ],
        [f"{cut_kwh:,.2f} kWh of the forecast is above the homes' contracts, and is left out."]
        * bool(cut_kwh > 1e-9),
    )


def evaluation_table(summary: Summary) -> Table:
    factors = (summary.load_factor_before, summary.load_factor_after)
    rows = [
        ["Homes", f"{summary.homes:,}"],
        ["Days", f"{summary.days:,}"],
        ["Mean shift", f"{summary.mean_shift:.1%}"],
        ["Spread of the shift (xi)", f"{summary.xi:.2%}"],
        ["Peak, before and after", f"{summary.peak_before_kw:,.1f} kW, {summary.peak_after_kw:,.1f} kW"],
        ["Load factor, before and after", ", ".join("n/a" if f is None else f"{f:.3f}" for f in factors)],
        ["Planned excess", f"{summary.excess_kwh:,.1f} kWh"],
        ["Days with excess", f"{summary.days_with_excess:,}"],
    ]
    if ratios := summary.break_even:
        prices = ", ".join(f"{ratio:.3f}" for ratio in ratios.values())
        rows.append(["Break-even low, high and sell prices", f"{prices} times the flat rate"])
    return Table(["Evaluation", ""], rows)


def evaluation_page(result: Evaluation, home: int | None = None) -> Page:
    summary, shifts, start = result.summary(), result.shifts, result.slot_start
    home = _typical(shifts) if home is None else home
    loads = {"Measured": result.before_kw, "With the planned shift": result.after_kw}
    week = np.abs(start - start[np.nanargmax(result.before_kw)]) <= 3.5 * DAY_S
    times = local_times(start[week], result.timezone)
    day_starts = np.cumsum([0] + [len(day.plan.limit_kw) for day in result.days[:-1]])
    peaks = {name: np.fmax.reduceat(kw, day_starts) for name, kw in loads.items()}
    measured_kw = result.measured_kw[week, home]
    own = {"Measured": measured_kw, "With the planned shift": measured_kw + result.action_kw[week, home]}
    feeder: list[str | Table | Chart] = [
        "“After” is measured use plus the store actions that were planned a day ahead. A peak that was not "
        "forecast stays as it was, though a home that kept to its limit would lower it.",
        "At the break-even prices, measured use pays what it would on the flat rate. Homes that move use "
        "under their limits pay less, and with none above them the flat rate's bills need a low price of 1.",
        evaluation_table(summary),
        _feeder_chart(
            "The week around the peak", times, result.feeder_kw, {n: kw[week] for n, kw in loads.items()}
        ),
        _feeder_chart("Each day's peak", [str(day.date) for day in result.days], result.feeder_kw, peaks),
    ]
    return Page(
        "Power profiles on measured homes",
        f"{summary.homes:,} homes, {result.days[0].date} to {result.days[-1].date}, {result.timezone}",
        [
            f"To stay at the low price, homes must shift {summary.mean_shift:.1%} of their demand on "
            f"average, with a spread of {summary.xi:.2%} between them.",
            f"The limits fit the feeder's {result.feeder_kw:,.10g} kW on "
            f"{summary.days - summary.days_with_excess} of {summary.days} days. The planned shift takes "
            f"the peak from {summary.peak_before_kw:,.1f} to {summary.peak_after_kw:,.1f} kW.",
        ],
        [
            Section("The feeder against its limit", feeder),
            Section(
                "One home's profile",
                [_home_chart(result.meter_ids[home], times, result.limit_kw[week, home], own)],
            ),
            Section("The spread of the burden", [_BURDEN, _burden_chart(shifts)]),
        ],
    )
