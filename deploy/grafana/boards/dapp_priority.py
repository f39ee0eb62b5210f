"""Individual power profiles, and priority service."""

from typing import Any

from deploy.grafana.panels import (
    KW,
    KWH,
    SECONDS,
    SHARE,
    USD_MWH,
    board,
    feeder_choice,
    lines,
)
from deploy.grafana.queries import (
    WHOLESALE,
    each,
    on_program,
)


def build() -> Any:
    load, limit = each("feeder_load_kw"), each("feeder_limit_kw")
    delivered, promised = each("priority_delivered", "color"), each("priority_promised", "color")
    dapp = [
        lines(
            "Plan and load",
            KW,
            "The load that was planned for this slot, the limit it was planned for, and the head's reading.",
            {
                "{{feeder}} planned": each("dapp_planned_kw"),
                "{{feeder}} limit": each("dapp_limit_kw"),
                "{{feeder}} load": on_program(load, "dapp"),
            },
        ),
        lines(
            "Planned excess",
            KWH,
            "Energy over the limit that the running plan could not avoid.",
            {"{{feeder}}": each("dapp_excess_kwh")},
            width=6,
        ),
        lines(
            "Plan left",
            SECONDS,
            "Until the last plan ends. It rises each evening, when tomorrow is planned.",
            {"{{feeder}}": each("dapp_plan_remaining_seconds")},
            width=6,
        ),
    ]
    priority = [
        lines(
            "Reliability: delivered and promised",
            SHARE,
            "The share of the period so far in which each color was served, against the menu's.",
            {"{{feeder}} {{color}} delivered": delivered, "{{feeder}} {{color}} promised": promised},
        ),
        lines(
            "Colors served now",
            SHARE,
            "The share of each color's homes that is served. Red goes first, and green last.",
            {"{{feeder}} {{color}} served": each("priority_served", "color")},
        ),
        lines(
            "Ahead of the promise",
            SHARE,
            "Delivered less promised. It swings early in a period, and is settled at its end.",
            {"{{feeder}} {{color}} ahead": f"{delivered} - {promised}"},
            width=8,
        ),
        lines(
            "Load and limit",
            KW,
            "Of feeders with homes on priority service.",
            {
                "{{feeder}} load": on_program(load, "priority"),
                "{{feeder}} limit": on_program(limit, "priority"),
            },
            width=8,
        ),
        lines(
            "Wholesale price",
            USD_MWH,
            "A color is interrupted when the price passes its threshold, or to hold the limit.",
            {"{{point}}": WHOLESALE},
            width=8,
        ),
    ]
    feeders = feeder_choice('{__name__=~"gridloop_dapp_plan_remaining_seconds|gridloop_priority_promised"}')
    return board(
        "dapp-priority", "DAPP and priority service", [feeders], {"DAPP": dapp, "Priority service": priority}
    )
