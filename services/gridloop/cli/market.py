"""``gridloop market``."""

from pathlib import Path
from typing import Annotated

import typer

from gridloop.cli import options, output

market = typer.Typer(
    help="The auction, on a file of bids.\n\nExample: gridloop market clear bids.csv", no_args_is_help=True
)

BidsFile = Annotated[
    Path,
    typer.Argument(
        metavar="BIDS.csv",
        help="Columns id, side (buy or sell), price_usd_mwh, power_kw; optionally divisible.",
    ),
]
PriceCap = Annotated[
    float, typer.Option("--price-cap", metavar="USD_MWH", help="Prices beyond it, either way, count as it.")
]


@market.command()
def clear(bids: BidsFile, price_cap: PriceCap = 10_000.0, json: options.Json = False) -> None:
    """Clear one order book at a uniform price.

    Example: gridloop market clear bids.csv --json
    """
    from gridloop.studies.order_book import read_order_book

    result = read_order_book(bids).clear(price_cap)
    if json:
        output.print_json(result)
        return
    output.print_table(["Order", "Awarded kW"], [[name, f"{kw:,.3f}"] for name, kw in result.awards.items()])
    print(f"\n{result.cleared_kw:,.3f} kW cleared at {result.price_usd_mwh:,.2f} USD/MWh")


def register(app: typer.Typer) -> None:
    app.add_typer(market, name="market")
