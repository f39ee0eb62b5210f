"""Scheduled events on simulated homes: what is previewed and measured, against what truly happened.

Run as ``python -m benchmarks.events``, with GRIDLOOP_TEST_DATA naming the folder of real data.
"""

import logging
import os
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from gridloop.contracts.events import EventDelivery, EventOrder, EventTerms
from gridloop.contracts.message import Message
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, HOUR_S, day_bounds
from gridloop.contracts.topics import DRIVER
from gridloop.events.calls import Calls
from gridloop.events.reach import reach_of
from gridloop.events.totals import whole_event
from gridloop.programs import PROGRAMS
from gridloop.replay import read_scenario, replay
from gridloop.replay.driver import play_embedded
from gridloop.replay.plan import Plan
from gridloop.replay.recorder import Recorder
from gridloop.replay.sources import Progress
from gridloop.runtime.homes.roster import Roster

DATA = Path(os.environ.get("GRIDLOOP_TEST_DATA", "../shared/data"))
FIRST_DAY = date(2020, 8, 5)
"""Hot days in Dallas with low prices, so that the market does little by itself."""
CASES = [
    (2.0, 1, 0, 60),
    (2.0, 3, 0, 0),
    (2.0, 3, 0, 60),
    (2.0, 3, 0, 180),
    (2.0, 3, 90, 60),
    (3.5, 3, 0, 60),
]
"""One for each day: the setback in °C, the hours, and the minutes of cooling ahead and of release."""


def terms_of(number: int) -> EventTerms:
    setback_c, hours, precool_minutes, release_minutes = CASES[number]
    start = day_bounds(FIRST_DAY + timedelta(number + 1), DEFAULT_TIMEZONE)[0] + 15 * HOUR_S
    return EventTerms(
        start=start,
        end=start + hours * HOUR_S,
        setback_c=setback_c,
        precool_minutes=precool_minutes,
        release_minutes=release_minutes,
        control_share=0.2,
        value_usd_kw=10.0,
    )


def run(thermostat: str) -> None:
    deliveries: list[EventDelivery] = []
    orders: list[tuple[str, EventOrder, float]] = []

    def host(plan: Plan, recorder: Recorder, progress: Progress) -> None:
        def listen(message: Message) -> None:
            recorder.listen(message)
            if isinstance(message, EventDelivery):
                deliveries.append(message)

        for name, part in plan.by_run().items():
            (planned,) = part.feeders
            roster, own = Roster(planned.feeder, planned.homes), []
            for number in range(len(CASES)) if name in ("hedge", "market") else ():
                header = {"writer": DRIVER, "known_at": 0, "feeder_id": planned.feeder.feeder_id}
                own.append(order := EventOrder(**header, event_id=str(number), terms=terms_of(number)))
                orders.append(
                    (name, order, reach_of(Calls(PROGRAMS.event_rules(), roster, order), roster).expected_kw)
                )
            script = replace(part.script, records=[*part.script.records, *own])
            play_embedded(script, [PROGRAMS.service(each) for each in part.services], listen, lambda _: None)

    options = {
        "preset": "recommended",
        "prices": [str(DATA / "prices/prices_rtm_LZ_NORTH_2020.csv.gz")],
        "weather": [str(file) for file in DATA.glob("weather/weather_dallas*2020*")],
        "from": FIRST_DAY,
        "to": FIRST_DAY + timedelta(len(CASES)),
        "homes": 400,
        "programs": ["market", "hedge"],
        "stock": {"thermostat": thermostat},
        "hedge": {"strike_usd_mwh": 1e5},
    }
    result = replay(read_scenario(options=options), host=host)
    moments, flat_kw = result.inputs.interval_start, result.runs["flat"].load_kw[0]
    for name, order, expected_kw in orders:
        terms, load_kw = order.terms, result.runs[name].load_kw[0]
        whole = whole_event(
            d for d in deliveries if (d.feeder_id, d.event_id) == (order.feeder_id, order.event_id)
        )
        assert whole
        assert whole.reduction_kw
        first, end, last = np.searchsorted(moments, [terms.start, terms.end, terms.measured_until])
        saved_kw, homes = flat_kw - load_kw, whole.homes_called
        rebound_kw = -np.convolve(saved_kw[end:last], np.ones(3) / 3, "valid").min()
        figures_kw = {
            "preview": expected_kw,
            "measured": whole.reduction_kw.value,
            "±": whole.reduction_kw.standard_error,
            "true": saved_kw[first:end].mean(),
            "last hour": saved_kw[end - 12 : end].mean(),
            "rebound": rebound_kw,
        }
        figures = " ".join(f"{label} {power_kw / homes:4.2f}" for label, power_kw in figures_kw.items())
        print(f"{thermostat:<9}{name:<7}{CASES[int(order.event_id)]!s:<18}{figures}")


def main() -> None:
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    print("kW a called home, by (setback in °C, hours, minutes of cooling ahead, minutes of release)")
    for thermostat in ("relay", "setpoint"):
        run(thermostat)


if __name__ == "__main__":
    main()
