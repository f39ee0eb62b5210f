"""``gridloop network``."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, zone
from gridloop.terminal import options, output

if TYPE_CHECKING:
    from gridloop.grid.flow import Flow
    from gridloop.network.estimation import Estimate
    from gridloop.network.studies.case import Case
    from gridloop.reports.page import Page

network = typer.Typer(
    help="A feeder's network: its state, its limits and its residual demand.\n\n"
    "Example: gridloop network residual-demand one-line --out out/network",
    no_args_is_help=True,
)


def _option(name: str, metavar: str, text: str, **rest: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **rest)


Network = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK",
        help="JSON of power-grid-model, pandapower or Gridloop; or one-line, radial, weak, unbalanced.",
    ),
]
Measurements = Annotated[
    Path | None,
    _option(
        "--measurements",
        "FILE",
        "Columns kind, at, and voltage_pu or power_kw; optionally reactive_kvar, sensor, phase, sigma. "
        "Default: those in the network's file.",
    ),
]
Forecast = Annotated[
    list[Path] | None,
    _option("--forecast", "FILE", "Homes' expected use, as a meters file, in place of the network's loads."),
]
Homes = Annotated[Path | None, _option("--homes", "FILE", "Columns home_id, node; optionally phase.")]
At = Annotated[
    str | None, _option("--at", "TIME", "The moment of the forecast that is now (default: its first slot).")
]
MinVoltage = Annotated[float | None, _option("--min-voltage", "PU", "The lowest allowed (default 0.95).")]
MaxVoltage = Annotated[float | None, _option("--max-voltage", "PU", "The highest allowed (default 1.05).")]
MaxLoading = Annotated[float | None, _option("--max-loading", "SHARE", "Of each rating (default 1).")]
PowerFactor = Annotated[float | None, _option("--power-factor", "PF", "Of homes, lagging (default 0.95).")]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="The tables' decimal mark.")]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "The tables' code page, such as cp1250.")]
Out = Annotated[
    Path | None,
    _option(
        "--out", "DIR", "Write report.html, with its pictures, and CSV tables.", callback=options.a_folder
    ),
]


@network.command()
def flow(
    name: Network,
    forecast: Forecast = None,
    homes: Homes = None,
    at: At = None,
    sensors_out: Annotated[
        Path | None, _option("--sensors-out", "FILE", "Write what a few noisy sensors would read.")
    ] = None,
    seed: Annotated[int, _option("--seed", "N", "Chooses their errors.", min=0, max=2**32 - 1)] = 0,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
    max_loading: MaxLoading = None,
    power_factor: PowerFactor = None,
    timezone: options.Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    json: options.Json = False,
) -> None:
    """Run a full power flow of the network's own loads, or of a forecast.

    Example: gridloop network flow weak --sensors-out measurements.csv
    """
    from gridloop.feeds.tables.export import write_table
    from gridloop.network.studies.state import Study, simulated_measurements

    case = _case(
        name, homes, (min_voltage, max_voltage, max_loading), power_factor, (timezone, decimal, encoding), out
    )
    solved = Study(case, None, forecast or (), _moment(at, timezone)).flow()
    if sensors_out:
        write_table(simulated_measurements(case, solved, seed), sensors_out)
    _show_state(case, solved, None, out, json)


@network.command()
def estimate(
    name: Network,
    measurements: Measurements = None,
    forecast: Forecast = None,
    homes: Homes = None,
    at: At = None,
    measured_only: Annotated[
        bool, typer.Option("--measured-only", help="Let no forecast stand in for a measurement.")
    ] = False,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
    max_loading: MaxLoading = None,
    power_factor: PowerFactor = None,
    timezone: options.Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    json: options.Json = False,
) -> None:
    """Estimate every voltage and flow from a few measurements, and set aside the bad ones.

    The network's own loads, or a forecast, stand in for what is not measured.

    Example: gridloop network estimate weak --measurements measurements.csv --out out/estimate
    """
    from gridloop.network.studies.state import Study

    case = _case(
        name, homes, (min_voltage, max_voltage, max_loading), power_factor, (timezone, decimal, encoding), out
    )
    study = Study(case, measurements, forecast or (), _moment(at, timezone))
    found = study.estimate(study.forecast.unknown() if measured_only else study.forecast)
    if found.flow is None:
        status = str(found.failure).replace("_", " ")
        raise InputError(f"no estimate ({status}): {found.reason}", file=measurements or name)
    _show_state(case, found.flow, found, out, json)


@network.command()
def limits(
    name: Network,
    measurements: Measurements = None,
    forecast: Forecast = None,
    homes: Homes = None,
    at: At = None,
    risk: Annotated[
        float, _option("--risk", "SHARE", "How often load at the limit may break a bound. 0.5: no margin.")
    ] = 0.01,
    rating_kw: Annotated[
        float | None, _option("--rating-kw", "KW", "The limit if there is no estimate.")
    ] = None,
    limit_kw: Annotated[
        float | None, _option("--limit-kw", "KW", "The operator's, which wins if lower.")
    ] = None,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
    max_loading: MaxLoading = None,
    power_factor: PowerFactor = None,
    timezone: options.Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    json: options.Json = False,
) -> None:
    """Find the most load that the network can carry, now and in each slot of a forecast, and what binds.

    Example: gridloop network limits weak --measurements measurements.csv --out out/limits
    """
    import polars as pl

    from gridloop.network.reports.pages import limits_page, limits_words, slots_table
    from gridloop.network.studies.state import Study, limits_summary

    case = _case(
        name, homes, (min_voltage, max_voltage, max_loading), power_factor, (timezone, decimal, encoding), out
    )
    found = Study(case, measurements, forecast or (), _moment(at, timezone), risk).limits(rating_kw, limit_kw)
    summary, local = limits_summary(found), timezone or DEFAULT_TIMEZONE
    if out:
        _write(
            out,
            limits_page(case, found, local),
            {"limits": pl.DataFrame(summary["slots"])} if found.slots else {},
        )
    if json:
        output.print_json(summary)
        return
    if found.slots:
        table = slots_table(found, local)
        output.print_table(table.header, table.rows)
    print(*limits_words(found), *(f"Set aside: {bad['sensor']}." for bad in summary["set_aside"]), sep="\n")


@network.command("residual-demand")
def residual_demand(
    name: Network,
    formulation: Annotated[
        list[str] | None,
        _option(
            "--formulation",
            "NAME",
            "dc, decoupled, exact, socp, lindistflow, lindist3flow, sdp3 or all (default). Repeatable.",
        ),
    ] = None,
    demands: Annotated[
        Path | None,
        _option(
            "--demands",
            "FILE",
            "Columns power_kw, price_usd_mwh, node and optionally phase; or an order book with --homes. "
            "Default: the network's loads in three classes.",
        ),
    ] = None,
    homes: Homes = None,
    keep_loads: Annotated[
        bool, typer.Option("--keep-loads", help="Serve the network's own loads first, beside --demands.")
    ] = False,
    points: Annotated[int, _option("--points", "N", "How many caps.", min=2, max=2000)] = 50,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
    max_loading: MaxLoading = None,
    power_factor: PowerFactor = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    json: options.Json = False,
) -> None:
    """Find the curve that the feeder can bid into the wholesale market, and check it with a power flow.

    Example: gridloop network residual-demand one-line --formulation exact --json
    """
    from gridloop.network.reports.pages import curve_points, curves_comparison, demand_page
    from gridloop.network.studies import demand as study

    chosen = study.choose_formulations(formulation or ())
    if keep_loads and not demands:
        raise InputError("--keep-loads needs --demands: without them, the network's loads are the demands")
    case = _case(
        name, homes, (min_voltage, max_voltage, max_loading), power_factor, (None, decimal, encoding), out
    )
    model, wanted = study.demands_of(case, demands)
    with output.progress() as progress:
        model = study.with_own_loads(case, model) if keep_loads else model
        curves = study.curves(case, model, wanted, chosen, points, progress)
    if out:
        _write(out, demand_page(case, curves), {"curves": study.curves_table(curves)})
    if json:
        output.print_json(study.curves_summary(curves))
        return
    for table in [*([curve_points(curves[0])] if len(curves) == 1 else ()), curves_comparison(curves)]:
        print()
        output.print_table(table.header, table.rows)


@network.command()
def export(
    name: Network,
    out: Annotated[Path, _option("--out", "FILE", "The JSON file to write.")],
    without_loads: Annotated[
        bool,
        typer.Option("--without-loads", help="Leave its loads out, since enrolled homes take their place."),
    ] = False,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
    max_loading: MaxLoading = None,
    power_factor: PowerFactor = None,
    json: options.Json = False,
) -> None:
    """Write a network in Gridloop's own form, whose key "network" is that of a feeder's record.

    Example: gridloop network export radial --out radial.json
    """
    from gridloop.network.studies.case import export_settings

    case = _case(name, None, (min_voltage, max_voltage, max_loading), power_factor, (None, None, None), None)
    counts = export_settings(case, case.without_loads() if without_loads else case.model, out)
    output.remark(f"Wrote {', '.join(f'{count:,} {kind}' for kind, count in counts.items())} to {out}")
    if json:
        output.print_json(counts)


def register(app: typer.Typer) -> None:
    app.add_typer(network, name="network")


def _case(
    name: str,
    homes: Path | None,
    bounds: tuple[float | None, float | None, float | None],
    power_factor: float | None,
    reading: tuple[str | None, Literal["point", "comma"] | None, str | None],
    out: Path | None,
) -> "Case":
    from gridloop.feeds import ReadOptions
    from gridloop.network.studies.case import read_case
    from gridloop.runtime.files import check_folder

    if out:
        check_folder(out)
    return read_case(
        name,
        homes=homes,
        power_factor=power_factor,
        options=ReadOptions(timezone=reading[0], decimal=reading[1], encoding=reading[2]),
        min_voltage_pu=bounds[0],
        max_voltage_pu=bounds[1],
        max_loading=bounds[2],
    )


def _moment(text: str | None, timezone: str | None) -> int | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"--at: {text[:40]!r} is not a time such as 2019-08-15T20:45Z") from None
    return int(time.replace(tzinfo=time.tzinfo or zone(timezone or DEFAULT_TIMEZONE)).timestamp())


def _show_state(case: "Case", solved: "Flow", found: "Estimate | None", out: Path | None, json: bool) -> None:
    from gridloop.network.reports.pages import state_page, state_words
    from gridloop.network.studies.state import branch_table, node_table, set_aside, state_summary

    if out:
        _write(
            out,
            state_page(case, solved, found),
            {"nodes": node_table(solved), "branches": branch_table(solved)},
        )
    if json:
        output.print_json(state_summary(case, solved) | ({"set_aside": set_aside(found)} if found else {}))
        return
    print(*state_words(case, solved, found), sep="\n")
    if not out:
        output.remark("Add --out DIR for a picture of the feeder.")


def _write(folder: Path, page: "Page", tables: dict[str, Any]) -> None:
    from gridloop.feeds.tables.export import write_table
    from gridloop.reports.page import write_page

    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    write_page(page, folder / "report.html")
    output.remark(f"Report: {folder / 'report.html'}")
