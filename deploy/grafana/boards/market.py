"""The auction, and the demand curve behind it."""

from typing import Any

from deploy.grafana.panels import (
    COUNT,
    KW,
    PLAIN,
    SECONDS,
    USD_MWH,
    bars,
    board,
    feeder_choice,
    figure,
    lines,
    number_choice,
)
from deploy.grafana.queries import (
    LEAVING_KW,
    LOAD_AND_LIMIT,
    each,
    fitted_kw,
    total,
)
from gridloop.contracts.demand_curve import LOW_ENTROPY
from gridloop.programs.market.monitor import CURVE_PRICES_USD_MWH


def build() -> Any:
    price, supply = each("local_price_usd_mwh"), each("local_supply_price_usd_mwh")
    expected = f"{each('local_awarded_kw')} + {each('local_unresponsive_kw')}"
    now = [
        figure("Local price", USD_MWH, "The highest of the chosen feeders' last prices.", f"max({price})"),
        figure(
            "Congestion",
            USD_MWH,
            "The most that a local price is above its supply price.",
            f"max({price} - {supply})",
        ),
        figure(
            "Age of the price",
            SECONDS,
            "Since the start of the last cleared interval, on the feeder that has waited longest.",
            'max(gridloop_data_age_seconds{kind="price", source=~"$feeder"})',
            bad_from=750,
        ),
        figure("Bids", COUNT, "Devices that bid in the last auction.", total("local_bids")),
        figure(
            "Excess",
            KW,
            "How far load that must be served is over the limit. No price removes it.",
            total("local_excess_kw"),
            bad_from=0.001,
        ),
        figure(
            "Would leave at $price $/MWh",
            KW,
            "By the fitted curves, if the price moved there from the last one. Negative: load would come.",
            f"sum({LEAVING_KW})",
        ),
    ]
    auction = [
        lines(
            "Local and supply price",
            USD_MWH,
            "The supply price is the wholesale price plus losses. The local one parts from it at a limit.",
            {"{{feeder}} local": price, "{{feeder}} supply": supply},
        ),
        lines(
            "Load and limit",
            KW,
            "As read at the head or estimated, beside what the auction expected.",
            {
                **LOAD_AND_LIMIT,
                "{{feeder}} expected": expected,
            },
        ),
        lines(
            "What was cleared",
            KW,
            "Sold power comes from batteries and solar. The margin is kept for the forecast's error.",
            {
                "bid for": total("local_bid_kw"),
                "awarded, less sold": total("local_awarded_kw"),
                "sold": total("local_sold_kw"),
                "unresponsive": total("local_unresponsive_kw"),
                "margin": total("local_margin_kw"),
            },
        ),
        lines(
            "Constrained",
            PLAIN,
            "1 when the limit denied a bid at or above the supply price.",
            {"{{feeder}}": each("local_constrained")},
        )
        .min(0)
        .max(1),
    ]
    curve = [
        bars(
            "Demand curve: the bids",
            KW,
            "Power that was bid at each price or above it, in the last auction.",
            {
                f"{at} $/MWh": total("demand_curve_load_kw", where=f'price="{at}"')
                for at in CURVE_PRICES_USD_MWH
            },
        ),
        bars(
            "Demand curve: the fit",
            KW,
            "Responsive load that stays at each price, by the fitted curve. It leaves out bids at the cap.",
            {f"{at} $/MWh": f"sum({fitted_kw(str(at))})" for at in CURVE_PRICES_USD_MWH},
        ),
        lines(
            "How much load would leave at $price $/MWh?",
            KW,
            "Type a price at the top. There is a gap where the bids allowed no fit.",
            {
                "{{feeder}} would leave": LEAVING_KW,
                "{{feeder}} responsive": each("demand_curve_responsive_kw"),
            },
        ),
        lines(
            "Entropy of the bids",
            PLAIN,
            "1 is full diversity. Below the threshold devices move together, and the fit is not reliable.",
            {"{{feeder}}": each("demand_curve_entropy"), "threshold": f"vector({LOW_ENTROPY})"},
        )
        .min(0)
        .max(1),
        lines(
            "Middle and spread",
            USD_MWH,
            "The price at which half of the responsive load runs, and the width of the curve around it.",
            {
                "{{feeder}} middle": each("demand_curve_mid_price_usd_mwh"),
                "{{feeder}} spread": each("demand_curve_spread_usd_mwh"),
            },
        ),
        lines(
            "Elasticity",
            PLAIN,
            "Of the responsive load, at the middle price.",
            {"{{feeder}}": each("demand_curve_elasticity")},
        ),
    ]
    choices = [feeder_choice("gridloop_local_price_usd_mwh"), number_choice("price", "Price ($/MWh)", "250")]
    return board("market", "feeder market", choices, {"Now": now, "Auction": auction, "Demand curve": curve})
