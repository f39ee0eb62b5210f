"""What each program leaves its operator and its households with the recommended preset, on 100 homes.

python -m benchmarks.tariffs [MONTH...] [--programs LIST] [--rates even,110] [--cheats]
"""

import argparse
import logging
from typing import Any

from benchmarks.measuring import DATA
from gridloop.replay import Result, Scenario, read_scenario, replay
from gridloop.simulator.behavior import ignoring

MONTHS = {
    "2023-08": ("LZ_NORTH_2023", "dallas_era5_2023", 31),
    "2021-02": ("LZ_NORTH_2021", "dallas_era5_2021", 28),
    "2016-08": ("HB_SOUTH_2016", "austin_2016", 31),
    "2024-08": ("HB_NORTH_2024", "dallas_era5_2024", 31),
}
CHEATS = {"ignoring_share": 0.2, "dodging_share": 0.2, "misreporting_share": 0.2}


def scenario_of(month: str, **settings: Any) -> Scenario:
    prices, weather, days = MONTHS[month]
    options = {
        "preset": "recommended",
        "prices": DATA / f"prices/prices_rtm_{prices}.csv.gz",
        "weather": DATA / f"weather/weather_{weather}.csv.gz",
        "from": f"{month}-01",
        "to": f"{month}-{days}",
        "homes": 100,
    }
    return read_scenario(options=options | settings)


def run(month: str, programs: list[str], rate: str, cheats: bool) -> Result:
    flat_rate = None if rate == "even" else float(rate)
    return replay(scenario_of(month, programs=programs, flat_rate=flat_rate, stock=CHEATS if cheats else {}))


def show(month: str, result: Result) -> None:
    figures = result.summary["programs"]
    flat = figures["flat"]
    rate = result.inputs.flat_rate_usd_mwh
    print(f"{month} at {rate:,.0f} USD/MWh: flat costs {flat['procurement_usd']:,.0f} USD")
    for name, own in figures.items():
        if name == "flat":
            continue
        ratios = {
            key: own[key] / flat[key] for key in ("peak_kw", "compressor_starts_per_day", "load_change_kw")
        }
        kept = (own["margin_usd"] - flat["margin_usd"]) / flat["procurement_usd"]
        print(
            f"  {name}: margin {kept:+.1%} of that,",
            f"credits {own['credits_usd']:,.0f}, welfare {own['welfare_gain_usd']:+,.0f},",
            f"{own['homes_better_off']} better off, highest bill {own['highest_bill_ratio']:.3f},",
            ", ".join(f"{key} {ratio:.3f}" for key, ratio in ratios.items()),
            flush=True,
        )
    if market := result.runs.get("market"):
        said = figures["market"]["credit_statements"][-1]
        true_usd = figures["market"]["margin_usd"] - flat["margin_usd"] + figures["market"]["credits_usd"]
        measured_usd, error_usd = said["measured_value_usd"], said["measured_value_error_usd"]
        print(f"  measured {measured_usd:,.0f} ± {error_usd:,.0f}, true {true_usd:,.0f}")
        ignorers = ignoring(market.feeders[0].roster)
        if ignorers.any() and market.credit_usd.any():
            share = market.credit_usd[ignorers].mean() / market.credit_usd[~ignorers].mean()
            print(f"  homes that ignore signals get {share:.1%} of the others' credit", flush=True)


if __name__ == "__main__":
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("months", nargs="*", default=list(MONTHS))
    parser.add_argument("--programs", default="market,hedge,dapp,priority")
    parser.add_argument("--rates", default="even,110")
    parser.add_argument("--cheats", action="store_true", help="A fifth each ignore, dodge and misreport.")
    asked = parser.parse_args()
    for month in asked.months:
        for rate in asked.rates.split(","):
            show(month, run(month, asked.programs.split(","), rate, asked.cheats))
