"""Is the system well, and what are the feeders doing?"""

from typing import Any

from deploy.grafana.panels import (
    COUNT,
    KW,
    KWH,
    PER_UNIT,
    SHARE,
    USD,
    USD_MWH,
    board,
    feeder_choice,
    figure,
    lines,
)
from deploy.grafana.queries import (
    LOAD_AND_LIMIT,
    SERVICES_DOWN,
    WHOLESALE,
    each,
    or_none,
    total,
)

_FIRING = 'ALERTS{alertname=~"Gridloop.*", alertstate="firing"}'


def build() -> Any:
    over_limit = f"sum({each('feeder_load_kw')} > bool {each('feeder_limit_kw')})"
    glance = [
        figure(
            "Alerts firing",
            COUNT,
            "In the whole system. docs/runbook.md says what to do about each.",
            f"count({_FIRING}) or vector(0)",
            bad_from=1,
        ),
        figure(
            "Services down",
            COUNT,
            "Processes that Prometheus cannot reach, and services with no pod.",
            SERVICES_DOWN,
            bad_from=1,
        ),
        figure("Feeders over limit", COUNT, "By their last reading or estimate.", over_limit, bad_from=1),
        figure(
            "Ledger imbalance",
            USD,
            "Every posting must add up to zero.",
            total("ledger_imbalance_usd"),
            bad_from=1e-6,
        ),
        figure("Load", KW, "The chosen feeders together, as read or estimated.", total("feeder_load_kw")),
        figure("Homes", COUNT, "Enrolled on the chosen feeders.", total("feeder_homes", "program")),
    ]
    feeders = [
        lines(
            "Load and limit",
            KW,
            "The limit is the lower of the operator's and the network's.",
            LOAD_AND_LIMIT,
        ),
        lines(
            "Prices",
            USD_MWH,
            "The latest real-time wholesale price, and each market feeder's own.",
            {"{{point}} wholesale": WHOLESALE, "{{feeder}} local": each("local_price_usd_mwh")},
        ),
        lines(
            "Outdoor temperature",
            "celsius",
            "The latest observation at each place. From the feeds service, it is "
            "[weather data by Open-Meteo.com](https://open-meteo.com/), CC BY 4.0.",
            {"{{place}}": "max by (place) (gridloop_outdoor_temperature_celsius)"},
            width=8,
        ),
        lines(
            "Homes by program",
            COUNT,
            "A home that has opted out stays on its program, but gets no commands.",
            {
                "{{program}}": f"sum by (program) ({each('feeder_homes', 'program')})",
                "opted out": total("feeder_opted_out_homes"),
                "of those, by hand": total("feeder_overridden_homes"),
            },
            width=8,
        ),
        lines(
            "Alerts",
            COUNT,
            "Which alerts were firing, and for how many feeders or services.",
            {"{{alertname}}": or_none(f"count by (alertname) ({_FIRING})", "alertname")},
            width=8,
        ),
    ]
    load = each("feeder_load_kw")
    margin = f"({each('feeder_load_margin_kw')} or 0 * {load})"
    estimates = [
        figure(
            "Estimated feeders",
            COUNT,
            "Chosen feeders whose load is an estimate, for no meter reports at their heads.",
            f"{total('feeder_load_estimated')} or vector(0)",
        ).height(8),
        lines(
            "Margin of the estimate",
            KW,
            "How far the load may lie above its estimate. It is 0 where a meter reports.",
            {"{{feeder}}": margin},
            width=10,
        ),
        lines(
            "Room below the limit",
            KW,
            "The limit, less the load and the margin of its estimate. Feeders with no limit are left out.",
            {"{{feeder}}": f"{each('feeder_limit_kw')} - {load} - {margin}"},
            width=10,
        ),
    ]
    events = [
        lines(
            "Feeders with events",
            COUNT,
            "Scheduled events by their phase, counted once for each feeder that they call.",
            {"{{phase}}": f"sum by (phase) ({each('feeder_events', 'phase')})"},
            width=8,
        ),
        lines(
            "Homes called",
            COUNT,
            "By those events, as counted when each was ordered. The API's /v1/events has their results.",
            {"{{phase}}": f"sum by (phase) ({each('feeder_event_homes', 'phase')})"},
            width=8,
        ),
        lines(
            "ERCOT's monthly peak",
            SHARE,
            "The chance that today holds it, from the hour of the call on. The other lines are at 100% while "
            "an event is called, or the trigger is blocked. All are 0 unless the peak trigger is enabled.",
            {
                "chance": "max(gridloop_peak_chance) or vector(0)",
                "called": "max(gridloop_peak_called) or vector(0)",
                "blocked": "max(gridloop_peak_trigger_blocked) or vector(0)",
            },
            width=8,
        ),
    ]
    month = 'period="month"'
    money = [
        figure(
            "Margin this month",
            USD,
            "Bills, net of credits, less the wholesale cost, as posted for the chosen feeders.",
            total("ledger_margin_usd", where=month),
        ).no_value("nothing posted"),
        figure(
            "Credits this month",
            USD,
            "What homes have been credited.",
            total("ledger_credits_usd", where=month),
        ).no_value("nothing posted"),
        figure(
            "Not yet billed",
            KWH,
            "This month's energy that is on no bill. Until late meters report, the margin is too low.",
            total("ledger_unbilled_kwh", where=month),
        ).no_value("nothing posted"),
        lines(
            "Margin by feeder",
            USD,
            "From the start of each feeder's month.",
            {"{{feeder}}": each("ledger_margin_usd", where=month)},
        ),
    ]
    devices = [
        lines(
            title,
            COUNT,
            f"{meaning} The API's /v1/feeders/FEEDER/health names the homes.",
            {
                "{{device}}": f"sum by (device) ({each('feeder_devices', 'device', where=where)})",
            },
            width=8,
        )
        for title, where, meaning in (
            ("Reporting", 'state="reporting"', "Devices and meters that report and follow their signals."),
            (
                "Silent",
                'state="silent"',
                "No reading for three of its periods, or for four days from a meter.",
            ),
            (
                "Not following",
                'state="not_following"',
                "It failed 3 of its last 12 checks against its signal.",
            ),
        )
    ]
    network = [
        lines(
            "Voltages",
            PER_UNIT,
            "The extremes of the estimated state. The usual bounds are 0.95 and 1.05.",
            {
                "{{feeder}} lowest": each("network_lowest_voltage_pu"),
                "{{feeder}} highest": each("network_highest_voltage_pu"),
            },
        ).decimals(3),
        lines(
            "The moving limit",
            KW,
            "The most load that keeps voltages and lines in bounds, beside the load and the losses.",
            {
                "{{feeder}} network's limit": each("network_limit_kw"),
                "{{feeder}} load": f"{each('feeder_load_kw')} and {each('network_limit_kw')}",
                "{{feeder}} losses": each("network_losses_kw"),
            },
        ),
        lines(
            "Highest loading",
            SHARE,
            "The most loaded line or transformer, as a share of its rating.",
            {"{{feeder}}": each("network_highest_loading")},
        ),
        lines(
            "Faults of the network",
            COUNT,
            "Kinds of bound that are broken, and bad sensors. With no estimate, a fixed rating holds.",
            {
                "{{feeder}} violations": each("network_violations"),
                "{{feeder}} sensors set aside": each("network_sensors_set_aside"),
                "{{feeder}} no estimate": f"1 - {each('network_estimated')}",
            },
        ),
    ]
    rows = {
        "At a glance": glance,
        "Feeders": feeders,
        "Estimated load": estimates,
        "Scheduled events and peaks": events,
        "Who pays": money,
        "Device health": devices,
        "Feeders with a network model": network,
    }
    return board("overview", "overview", [feeder_choice("gridloop_feeder_homes")], rows)
