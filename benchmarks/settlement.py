"""Settlement's memory over 40 days, with meters two days late and some corrected after a month. Linux only.

python -m benchmarks.settlement [--homes 20000] [--days 40]

A quarter of the homes each are on the flat rate, local prices, the market's credit and the hedge. Relays
report every 5 minutes and meters every 15. State is saved after every interval, as on Kafka.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from datetime import date

import numpy as np
import psutil

from benchmarks.measuring import verdict
from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import Feeder, Home, Hvac, Tariff
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.message import BLOCK_HOMES, Message
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import HvacReadings, MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, QUARTER_S, day_bounds
from gridloop.programs import PROGRAMS
from gridloop.runtime.hosts.partition import Partition

START = day_bounds(date(2023, 7, 1), "America/Chicago")[0]
FLAT_USD_MWH = 110.0
LATE_S, CORRECTED_AFTER_S = 2 * DAY_S, 30 * DAY_S
KINDS = (
    {"program": "flat"},
    {"program": "market"},
    {"program": "market", "billing": "flat_with_credit"},
    {"program": "hedge"},
)
HOME_IDS = tuple(f"home-{number}" for number in range(BLOCK_HOMES))
ON_LOCAL_PRICES = np.arange(BLOCK_HOMES) % len(KINDS) == 1
CORRECTED = np.arange(BLOCK_HOMES) % 50 < len(KINDS)
_NO_FIGURES = dict.fromkeys(("unresponsive_kw", "margin_kw", "awarded_kw", "excess_kw"), 0.0)


def price_usd_mwh(quarter: int) -> float:
    return round(float(np.random.default_rng(quarter).lognormal(3.5, 1)), 2)


def quarter_hour(feeder: int, start: int) -> tuple[np.ndarray, np.ndarray]:
    """Each relay's power in its three intervals, and each meter's energy."""
    chance = np.random.default_rng([feeder, start])
    power_kw = (chance.uniform(2.5, 4, (3, BLOCK_HOMES)) * (chance.random((3, BLOCK_HOMES)) < 0.5)).round(2)
    return power_kw, (power_kw.sum(axis=0) / 12 + chance.uniform(0.05, 0.5, BLOCK_HOMES)).round(3)


def corrected_kwh(meter_kwh: np.ndarray) -> np.ndarray:
    return (meter_kwh[CORRECTED] + 0.1).round(3)


def enrolments(feeder: int) -> Iterator[Message]:
    header = {"writer": "gateway", "known_at": START, "feeder_id": f"f{feeder}"}
    yield Feeder(**header, writers=("settlement",), tariff=Tariff(flat_rate_usd_mwh=FLAT_USD_MWH))
    for number, home_id in enumerate(HOME_IDS):
        own = KINDS[number % len(KINDS)]
        yield Home(**header, home_id=home_id, account=f"{feeder}-{number}", hvac=Hvac(), **own)


def inputs(feeder: int, now: int) -> Iterator[Message]:
    header = {"writer": "gateway", "known_at": now, "feeder_id": f"f{feeder}"}
    price = price_usd_mwh(now // QUARTER_S)
    yield LocalPrice(
        **header,
        **_NO_FIGURES,
        interval_start=now,
        decided_at=now,
        price_usd_mwh=price,
        supply_price_usd_mwh=price,
        wholesale_age_s=0,
        limit_kw=None,
        constrained=False,
    )
    if (ended := now - INTERVAL_S) >= START:
        power_kw = quarter_hour(feeder, ended - ended % QUARTER_S)[0][ended % QUARTER_S // INTERVAL_S].copy()
        columns = {
            "power_kw": power_kw,
            "indoor_c": np.full(BLOCK_HOMES, 24.0),
            "mode": -(power_kw > 0).astype(int),
        }
        yield HvacReadings(**header, interval_start=ended, home_ids=HOME_IDS, **columns)
    if (now - START) % DAY_S != 6 * HOUR_S:
        return
    for late_s in (LATE_S, CORRECTED_AFTER_S):
        day_start = now - 6 * HOUR_S - late_s
        for start in range(day_start, day_start + DAY_S, QUARTER_S) if day_start >= START else ():
            kwh = quarter_hour(feeder, start)[1]
            readings = MeterReadings(
                **header, interval_start=start, duration_s=QUARTER_S, home_ids=HOME_IDS, energy_kwh=kwh
            )
            if late_s == CORRECTED_AFTER_S:
                readings = readings.only(CORRECTED)
                readings.energy_kwh[:] = corrected_kwh(kwh)
            yield readings


def expected_usd(feeder: int, days: int) -> np.ndarray:
    """Each home's charges for energy, before credits, from the readings that it was last sent."""
    usd = np.zeros(BLOCK_HOMES)
    for start in range(START, START + days * DAY_S - LATE_S, QUARTER_S):
        power_kw, kwh = quarter_hour(feeder, start)
        if start < START + days * DAY_S - CORRECTED_AFTER_S:
            kwh[CORRECTED] = corrected_kwh(kwh)
        priced_kwh = np.where(ON_LOCAL_PRICES, power_kw.sum(axis=0) / 12, 0.0)
        usd += (priced_kwh * price_usd_mwh(start // QUARTER_S) + (kwh - priced_kwh) * FLAT_USD_MWH) / 1000
    return usd


def main(homes: int, days: int) -> None:
    feeders = max(homes // BLOCK_HOMES, 1)
    homes = feeders * BLOCK_HOMES
    process, partition = psutil.Process(), Partition(PROGRAMS.service("settlement"))
    before = process.memory_info().rss
    billed_micro_usd = np.zeros((feeders, BLOCK_HOMES), dtype=np.int64)
    saved_bytes: dict[str, int] = {}
    most_kb, slowest_s = {}, 0.0
    for message in (message for feeder in range(feeders) for message in enrolments(feeder)):
        partition.receive(message)
    for now in range(START, START + days * DAY_S, INTERVAL_S):
        messages = [message for feeder in range(feeders) for message in inputs(feeder, now)]
        if now % QUARTER_S == 0:
            series = {
                "interval_start": now,
                "step_s": QUARTER_S,
                "price_usd_mwh": (price_usd_mwh(now // QUARTER_S),),
            }
            messages.append(
                WholesalePrices(writer="feeds", known_at=now, point="HB_SOUTH", market="settlement", **series)
            )
        began = time.process_time()
        for message in (*messages, Tick(writer="clock", known_at=now, interval_start=now)):
            partition.receive(message)
        outputs = partition.advance()
        saved_bytes |= {name: len(block or b"") for name, block in partition.save().items()}
        slowest_s = max(slowest_s, time.process_time() - began)
        saved_bytes = (
            {name: size for name, size in saved_bytes.items() if size} if now % DAY_S == 0 else saved_bytes
        )
        for output in outputs:
            if isinstance(output, Rejection):
                sys.exit(f"Rejected: {output.reason}")
            if isinstance(output, Postings) and output.kind == "energy":
                feeder_and_home = np.array([party.split("-") for party in output.parties], dtype=int).T
                billed_micro_usd[tuple(feeder_and_home)] += output.amounts(CUSTOMER)
        day = (now - START) // DAY_S + 1
        most_kb[day] = max(most_kb.get(day, 0), (process.memory_info().rss - before) / homes / 1000)
        if (now + INTERVAL_S - START) % DAY_S == 0 and (day % 5 == 0 or day < 5 or day > 35):
            saved_kb = sum(saved_bytes.values()) / homes / 1000
            print(
                f"day {day}: at most {most_kb[day]:.1f} KB a home in memory, {saved_kb:.1f} KB saved",
                flush=True,
            )
    most = max(most_kb.values())
    print(f"{homes:,} homes: at most {most:.1f} KB a home (target 25: {verdict(most <= 25)})")
    print(f"the slowest interval took {slowest_s:.1f} s of CPU")
    off_usd = max(np.abs(billed_micro_usd[n] / 1e6 - expected_usd(n, days)).max() for n in range(feeders))
    # Each day's bill is rounded to a micro-dollar.
    agree = verdict(off_usd <= days / 1e6)
    print(f"bills differ from a plain calculation by at most {off_usd:.6f} USD: {agree}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=20_000, help="In feeders of 2,000.")
    parser.add_argument("--days", type=int, default=40)
    asked = parser.parse_args()
    main(asked.homes, asked.days)
