"""Retailers' events, and what they delivered."""

from typing import Any

from deploy.grafana.panels import (
    COUNT,
    KW,
    KWH,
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
    WHOLESALE,
    each,
    total,
)

_WHOSE = "{{feeder}} {{retailer}}"


def build() -> Any:
    removed, value = each("hedge_last_removed_kwh", "retailer"), each("hedge_last_net_value_usd", "retailer")
    now = [
        figure(
            "Wholesale price", USD_MWH, "The highest of the latest real-time prices.", f"max({WHOLESALE})"
        ),
        figure(
            "Chance of a spike",
            SHARE,
            "The highest forecast for the next hour.",
            f"max({each('hedge_spike_chance')})",
        ),
        figure(
            "Events now", COUNT, "One for each feeder and retailer.", total("hedge_event_active", "retailer")
        ),
        figure(
            "Homes set back",
            COUNT,
            "With those that wait for their release after an event.",
            total("hedge_homes_set_back", "retailer"),
        ),
        figure(
            "Last events removed",
            KWH,
            "Each feeder's and retailer's last measured event, added up.",
            f"sum({removed})",
        ).no_value("none measured"),
        figure(
            "Last events' value",
            USD,
            "To the retailers, after the energy that was recovered and the homes' credits.",
            f"sum({value})",
        ).no_value("none measured"),
    ]
    events = [
        lines(
            "Price and strike",
            USD_MWH,
            "An event can start when the price, or its forecast, reaches the strike.",
            {"{{point}} wholesale": WHOLESALE, f"{_WHOSE} strike": each("hedge_strike_usd_mwh", "retailer")},
        ),
        lines(
            "Load and limit", KW, "It falls in an event, and recovers as homes are released.", LOAD_AND_LIMIT
        ),
        lines(
            "Homes set back",
            COUNT,
            "Homes are released gradually, so that recovery makes no new peak.",
            {_WHOSE: each("hedge_homes_set_back", "retailer")},
        ),
        lines(
            "Chance of a spike",
            SHARE,
            "The highest forecast for the next hour.",
            {"{{feeder}}": each("hedge_spike_chance")},
        ),
    ]
    delivery = [
        lines(
            "Energy removed",
            KWH,
            "By the last measured event. An event is measured once its recovery is over.",
            {_WHOSE: removed},
        ),
        lines("Value", USD, "Of the last measured event, to the retailer, after credits.", {_WHOSE: value}),
    ]
    rows = {"Now": now, "Events": events, "Delivery": delivery}
    return board("hedge", "hedge", [feeder_choice("gridloop_hedge_strike_usd_mwh")], rows)
