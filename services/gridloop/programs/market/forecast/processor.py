"""Forecasts the load that does not bid: the feeder's head, less the devices that are in the market."""

import numpy as np

from gridloop.contracts import topics
from gridloop.contracts.arrays import total
from gridloop.contracts.market import LoadForecast
from gridloop.contracts.readings import DeviceReadings, FeederReading
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.programs.market.control_group import market_day
from gridloop.programs.market.forecast.load import LoadModel
from gridloop.runtime.processor import Processor, Step


class LoadForecaster(Processor[LoadModel]):
    state_type = LoadModel
    stage = "forecasts"
    reads = (topics.METER_READINGS, topics.DEVICE_READINGS)
    writes = (topics.FORECASTS,)
    programs = ("market",)

    def observe(self, step: Step) -> None:
        heads = {reading.interval_start: reading.power_kw for reading in step.of(FeederReading)}
        for start in sorted(heads):
            self.state.learn(start, heads[start] - _bidding_kw(step, start), step.feeder.market.overload_risk)

    def decide(self, step: Step) -> None:
        model, start = self.state, step.interval_start
        if model.last_interval < 0:
            return
        load_kw, margin_kw = model.forecast(start, step.feeder.market.overload_risk)
        age_s = start - model.last_interval - INTERVAL_S
        missing = (f"meter-readings: the head's reading from {age_s} s earlier",) if age_s else ()
        step.emit(
            LoadForecast(
                **step.header,
                interval_start=start,
                unresponsive_kw=load_kw,
                margin_kw=margin_kw,
                missing=missing,
            )
        )


def _bidding_kw(step: Step, start: int) -> float:
    """A device that has not reported counts as unresponsive, which errs on the safe side."""
    roster = step.roster
    by_device: dict[str, list[DeviceReadings]] = {}
    for readings in step.of(DeviceReadings):
        if readings.interval_start == start:
            by_device.setdefault(readings.device, []).append(readings)
    day = market_day(roster, start)
    total_kw = 0.0
    for batches in by_device.values():
        power_kw = batches[0].power_kw
        if len(batches) > 1 or not day.all_bid:
            power_kw = np.zeros(roster.size)
            for readings in batches:
                power_kw[roster.rows(readings.home_ids)] = readings.power_kw
        total_kw += total(power_kw if day.all_bid else np.where(day.bidders, power_kw, 0.0))
    return total_kw
