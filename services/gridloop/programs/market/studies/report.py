"""The tables and pages of the market's studies."""

from gridloop.programs.market.figures import Group
from gridloop.programs.market.studies.demand_curve import BookCurve
from gridloop.programs.market.studies.limit_sweep import Sweep
from gridloop.reports.charts import LIMIT_COLOR, Chart, line
from gridloop.reports.page import Page, Section, Table

MODEL_NAMES = {
    "logistic": "Logistic curve",
    "no_response": "No response",
    "half_response": "Half response",
    "full_response": "Full response",
    "long_run_elasticity": "Elasticity -0.14",
}


def gains_table(groups: list[Group]) -> Table:
    rows = [
        [
            f"{group.by.capitalize()}: {group.group}",
            f"{group.homes:,}",
            f"{group.flat_bill_usd:,.2f}",
            f"{group.credit_usd:,.2f}",
            *(f"{usd:+,.2f}" for usd in (group.saving_usd, group.comfort_usd, group.gain_usd)),
            f"{group.least_gain_usd:+,.2f}",
            f"{group.better_off:,}",
        ]
        for group in groups
    ]
    return Table(
        ["Group", "Homes", "Flat bill", "Credit", "Saving", "Comfort", "Gain", "Least gain", "Better off"],
        rows,
    )


def models_table(book: BookCurve) -> Table:
    rows = [
        [
            MODEL_NAMES[name],
            *([] if own.error is None else [f"{own.load_kw:,.1f}", f"{own.error:+.1%}"]),
            f"{own.mean_error:.1%}",
        ]
        for name, own in book.models.items()
    ]
    at_price = [] if book.price_usd_mwh is None else ["Load kW", "Error at the price"]
    return Table(["Model", *at_price, "Mean error at the bids' prices"], rows)


def sweep_table(sweep: Sweep) -> Table:
    rows = [
        [
            f"{point.limit_share:.0%}",
            f"{point.limit_kw:,.0f}",
            f"{point.welfare_gain_usd:,.0f}",
            f"{point.constrained_hours:,.1f}",
            f"{point.hours_over_limit:,.1f}",
            f"{point.largest_excess_kw:,.0f}",
            f"{point.shadow_usd_kw_year:,.2f}",
            "" if point.value_usd_kw_year is None else f"{point.value_usd_kw_year:,.2f}",
            {None: "", True: "yes", False: "no"}[point.upgrade_pays],
        ]
        for point in sweep.limits
    ]
    header = ["Of flat peak", "Limit kW", "Gain USD", "Hours constrained", "Hours over", "Most over kW"]
    return Table([*header, "Shadow price", "Next kW, USD a year", "Pays"], rows)


def sweep_verdict(sweep: Sweep) -> list[str]:
    lowest, best = sweep.limits[0], next(p for p in sweep.limits if p.limit_kw == sweep.best_limit_kw)
    words = f"An upgrade costs {sweep.upgrade_usd_kw_year:,.2f} USD per kW a year. "
    if best is lowest:
        words += (
            f"Even at {lowest.limit_kw:,.0f} kW, the lowest limit that was run, more capacity does not pay."
        )
    else:
        words += f"It pays to have {best.limit_kw:,.0f} kW, which is {best.limit_share:.0%} of the flat peak"
        words += " and the highest limit that was run." if best is sweep.limits[-1] else ", and no more."
    if best.largest_excess_kw <= 0.05 * best.limit_kw:
        return [words]
    return [
        words,
        f"But the market cannot hold that limit: load was over it for {best.hours_over_limit:,.1f} hours, "
        f"by up to {best.largest_excess_kw:,.0f} kW. The value counts that only at the cost of overload.",
    ]


def sweep_page(sweep: Sweep) -> Page:
    limits_kw, points = [point.limit_kw for point in sweep.limits], sweep.limits
    values = [point.value_usd_kw_year or 0.0 for point in points[:-1]]
    value = [
        line("value of one more kW", limits_kw, [*values, values[-1]], shape="hv", width=2.5),
        line("shadow price", limits_kw, [point.shadow_usd_kw_year for point in points], dash="dot"),
        line("upgrade", limits_kw, [sweep.upgrade_usd_kw_year] * len(points), color=LIMIT_COLOR, dash="dash"),
    ]
    gain = [line("gain", limits_kw, [point.welfare_gain_usd for point in points], width=2.5)]
    method = (
        "The value is the welfare gain, less the cost of overload, that each kW adds on the way to the next "
        "limit. The shadow price is what congestion added to the local price over a year, up to the tariff's "
        "ceiling. It is what the bids said, and overstates the value where a wait of minutes would have done."
    )
    return Page(
        title="The value of feeder capacity",
        subtitle=f"{sweep.homes:,} simulated homes on the market for {sweep.days:,.1f} days, "
        f"on {sweep.prices} prices. On the flat rate they peak at {sweep.flat_peak_kw:,.0f} kW.",
        verdict=sweep_verdict(sweep),
        sections=[
            Section(
                "One more kW",
                [method, Chart("Yearly value and cost", value, "Limit, kW", "USD per kW a year")],
            ),
            Section(
                "Each limit",
                [sweep_table(sweep), Chart("Gain against the flat rate", gain, "Limit, kW", "USD")],
            ),
        ],
        warnings=sweep.warnings,
    )
