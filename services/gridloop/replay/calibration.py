"""The break-even rates and the peaks of homes that are left to their own thermostats."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints, total
from gridloop.contracts.message import Message
from gridloop.contracts.readings import DeviceReadings, FeederReading, SimulatedThermostats
from gridloop.replay.driver import Script, play_embedded
from gridloop.replay.sources import Progress
from gridloop.runtime.processor import Service


@dataclass(frozen=True)
class Calibration:
    flat_rate_usd_mwh: float
    other_load_rate_usd_mwh: float
    peak_kw: list[float]
    """Of each feeder."""
    load_kw: Floats
    """A row for each feeder and a column for each interval."""


def calibrate(
    script: Script, simulator: Service, interval_start: Ints, price_usd_mwh: Floats, progress: Progress
) -> Calibration:
    """The script's feeders are named by their numbers, from 0."""
    feeders = len({record.feeder_id for record in script.records})
    column_of = {start: column for column, start in enumerate(interval_start.tolist())}
    head_kw, devices_kw = np.zeros((feeders, len(interval_start) + 1)), np.zeros(len(interval_start) + 1)

    def listen(message: Message) -> None:
        # Opening readings land in the spare last column.
        if isinstance(message, FeederReading):
            head_kw[int(message.feeder_id), column_of.get(message.interval_start, -1)] = message.power_kw
        elif isinstance(message, DeviceReadings | SimulatedThermostats):
            devices_kw[column_of.get(message.interval_start, -1)] += total(message.power_kw)

    play_embedded(script, [simulator], listen, lambda done: progress("Finding rates and peaks", done))
    load_kw = head_kw[:, :-1]
    total_kw = load_kw.sum(axis=0)
    flat, other = (_break_even_usd_mwh(kw, price_usd_mwh) for kw in (total_kw, total_kw - devices_kw[:-1]))
    if script.recording is not None:
        # Where export all but cancels use, the rate that breaks even is any number at all.
        if _mostly_cancels(total_kw):
            flat = _break_even_usd_mwh(total_kw.clip(0), price_usd_mwh)
        if _mostly_cancels(total_kw - devices_kw[:-1]):
            other = flat
    return Calibration(flat, other, load_kw.max(axis=1).tolist(), load_kw)


def _break_even_usd_mwh(load_kw: Floats, price_usd_mwh: Floats) -> float:
    return round(float((load_kw * price_usd_mwh).sum() / load_kw.sum()), 6) if load_kw.sum() else 0.0


def _mostly_cancels(load_kw: Floats) -> bool:
    return bool(load_kw.sum() < 0.5 * np.abs(load_kw).sum())
