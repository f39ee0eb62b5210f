"""A meters file as messages."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridloop.contracts.errors import InputError
from gridloop.contracts.message import BLOCK_HOMES
from gridloop.contracts.readings import MOST_HOME_KW, MeterReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, iso
from gridloop.feeds.live.feed import WRITER
from gridloop.feeds.series.join import Readings
from gridloop.feeds.series.steps import step_text


def check_publishable(found: Readings, now: int, file: str) -> None:
    """Refuse what the services would reject, before any of it is sent."""
    step_s = found.step_s
    if step_s % INTERVAL_S or HOUR_S % step_s:
        cause = f"has intervals of {step_text(step_s)}; the topic takes 5, 10, 15, 20, 30 or 60 minutes"
        raise InputError(cause, file=file)
    most_kwh = MOST_HOME_KW * step_s / HOUR_S
    for wrong, cause in (
        (found.time % step_s != 0, f"does not start on a multiple of {step_text(step_s)} in UTC"),
        (found.time + step_s > now + INTERVAL_S, "has not ended yet; is the time zone right?"),
        (
            np.abs(found.values[:, 0]) > most_kwh,
            f"has more than a home's {most_kwh:g} kWh; is the unit right?",
        ),
    ):
        for row in np.flatnonzero(wrong)[:1].tolist():
            meter, start = found.names[found.name_index[row]], iso(int(found.time[row]))
            raise InputError(f"the interval of {meter} at {start} {cause}", file=file)


def meter_messages(found: Readings, feeder_of: Mapping[str, str], now: int) -> Iterator[MeterReadings]:
    """A message for each interval, feeder and block of homes, oldest first. Other meters are left out."""
    feeders = sorted(set(feeder_of.values()))
    number = {feeder: n for n, feeder in enumerate(feeders)}
    feeder = np.array([number.get(feeder_of.get(name, ""), -1) for name in found.names])[found.name_index]
    rows = np.flatnonzero(feeder >= 0)
    rows = rows[np.lexsort((feeder[rows], found.time[rows]))]
    cuts = np.flatnonzero((np.diff(found.time[rows]) != 0) | (np.diff(feeder[rows]) != 0)) + 1
    for group in np.split(rows, cuts):
        for first in range(0, len(group), BLOCK_HOMES):
            block = group[first : first + BLOCK_HOMES]
            yield MeterReadings(
                writer=WRITER,
                known_at=now,
                feeder_id=feeders[feeder[block[0]]],
                home_ids=tuple(found.names[index] for index in found.name_index[block].tolist()),
                interval_start=int(found.time[block[0]]),
                duration_s=found.step_s,
                energy_kwh=found.values[block, 0],
            )
