"""The kinds of panel that the dashboards are made of. None can be made without a unit and a description."""

from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

KW, KWH, USD, SHARE, SECONDS, COUNT = "kwatt", "kwatth", "currencyUSD", "percentunit", "s", "short"
USD_MWH, PER_UNIT, PLAIN = "suffix: $/MWh", "suffix: pu", "none"

_SOURCE = models.DataSourceRef(type_val="prometheus", uid="${datasource}")
_DASHED = ".*(limit|promised|strike|threshold).*"
_COLORS = ("green", "yellow", "red")

Queries = Mapping[str, str]
"""PromQL, by its legend."""


def lines(title: str, unit: str, description: str, queries: Queries, width: int = 12) -> Any:
    """Steps, since a figure holds for its interval. Bounds are dashed, and a color is drawn in itself."""
    panel = (
        _described(timeseries.Panel(), title, unit, description, width, 8)
        .line_interpolation(styles.LineInterpolation.STEP_AFTER)
        .show_points(styles.VisibilityMode.NEVER)
        .legend(common.VizLegendOptions().show_legend(True).placement(styles.LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI))
        .override_by_regexp(_DASHED, [_value("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})])
    )
    if unit in (SHARE, COUNT):
        panel.axis_soft_min(0).axis_soft_max(1)
    if any("{{color}}" in legend for legend in queries):
        for color in _COLORS:
            fixed = {"mode": "fixed", "fixedColor": color}
            panel.override_by_regexp(f".* {color} .*", [_value("color", fixed)])
    return panel.targets([query.range() for query in _queries(queries)])


def figure(title: str, unit: str, description: str, query: str, bad_from: float | None = None) -> Any:
    """The present value. With ``bad_from`` it is green or red."""
    steps = [models.Threshold(color="text" if bad_from is None else "green")]
    steps += [] if bad_from is None else [models.Threshold(value=bad_from, color="red")]
    return (
        _described(stat.Panel(), title, unit, description, 4, 4)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(styles.BigValueGraphMode.NONE)
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.THRESHOLDS))
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .targets([each.instant() for each in _queries({title: query})])
    )


def bars(title: str, unit: str, description: str, queries: Queries) -> Any:
    """The present values, side by side in the order given."""
    return (
        _described(bargauge.Panel(), title, unit, description, 12, 8)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .orientation(styles.VizOrientation.VERTICAL)
        .display_mode(styles.BarGaugeDisplayMode.BASIC)
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color("blue"))
        .min(0)
        .targets([query.instant() for query in _queries(queries)])
    )


def feeder_choice(series: str) -> Any:
    """Offers the feeders that have this series."""
    return (
        dashboard.QueryVariable("feeder")
        .label("Feeder")
        .datasource(_SOURCE)
        .query(f"label_values({series}, feeder)")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .current(models.VariableOption(text="All", value="$__all"))
    )


def number_choice(name: str, label: str, default: str) -> Any:
    current = models.VariableOption(text=default, value=default)
    return dashboard.TextBoxVariable(name).label(label).default_value(default).current(current)


def board(name: str, title: str, choices: Sequence[Any], rows: Mapping[str, Sequence[Any]]) -> Any:
    others = dashboard.DashboardLink("Gridloop").type(models.DashboardLinkType.DASHBOARDS)
    made = (
        dashboard.Dashboard(f"Gridloop: {title}")
        .uid(f"gridloop-{name}")
        .tags(["gridloop"])
        .link(others.tags(["gridloop"]).keep_time(True))
        .time("now-1h", "now")
        .refresh("10s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Source").type("prometheus"))
    )
    for choice in choices:
        made.with_variable(choice)
    number = 0
    for heading, panels in rows.items():
        made.with_row(dashboard.Row(heading).id(number := number + 1))
        for panel in panels:
            made.with_panel(panel.id(number := number + 1))
    built = made.build()
    for variable in built.templating.list_val:
        # The SDK gives every variable the fields of an interval's, which Grafana's schema does not have.
        variable.auto = variable.auto_count = variable.auto_min = None
    return built


def _described(panel: Any, title: str, unit: str, description: str, width: int, height: int) -> Any:
    return (
        panel.title(title).unit(unit).description(description).datasource(_SOURCE).span(width).height(height)
    )


def _queries(queries: Queries) -> list[Any]:
    return [
        prometheus.Dataquery().expr(query).legend_format(legend).ref_id(chr(ord("A") + number))
        for number, (legend, query) in enumerate(queries.items())
    ]


def _value(name: str, value: object) -> Any:
    return models.DynamicConfigValue(id_val=name, value=value)
