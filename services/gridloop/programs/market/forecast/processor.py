"""Forecasts the load that does not bid: the feeder's, as read or estimated, less the market's devices."""

import math
from itertools import groupby

import numpy as np

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import total
from gridloop.contracts.load_estimate import MARGIN_DEVIATIONS, LoadEstimate
from gridloop.contracts.market import LoadForecast
from gridloop.contracts.readings import DeviceReadings, FeederReading
from gridloop.contracts.timegrid import INTERVAL_S, QUARTER_S
from gridloop.forecast.estimate.processor import estimate_of
from gridloop.programs.market.control_group import market_day
from gridloop.programs.market.forecast.load import LoadModel, normal_factor
from gridloop.programs.market.forecast.waiting import LONGEST_WAIT_S, Waiting
from gridloop.runtime.processor import Processor, Step


class ForecasterState(LoadModel):
    """The model itself is that of the head's readings less the bidders."""

    waiting: Added[Waiting | None] = None
    other_devices: Added[LoadModel | None] = None
    """Without a head: the model of the devices that report, and do not bid."""


class LoadForecaster(Processor[ForecasterState]):
    state_type = ForecasterState
    stage = "forecasts"
    reads = (topics.METER_READINGS, topics.DEVICE_READINGS)
    writes = (topics.FORECASTS,)
    programs = ("market",)

    def observe(self, step: Step) -> None:
        state, risk = self.state, step.feeder.market.overload_risk
        estimated = estimate_of(step) is not None
        if estimated or step.roster.hvac.any_takes_setpoints:
            self._learn_when_reported(step, estimated)
            return
        state.waiting = None
        heads = {reading.interval_start: reading.power_kw for reading in step.of(FeederReading)}
        for start in sorted(heads):
            state.learn(start, heads[start] - _bidding_kw(step, start), risk)

    def decide(self, step: Step) -> None:
        state = self.state
        if estimate := estimate_of(step):
            step.emit(self._from_estimate(step, estimate))
        elif state.last_interval >= 0:
            step.emit(self._from_head(step))
        elif state.waiting and (head_kw := state.waiting.last_head_kw()) is not None:
            # Until the first run times are in, the bidders cannot be told from the rest.
            step.emit(
                LoadForecast(
                    **step.header,
                    interval_start=step.interval_start,
                    unresponsive_kw=head_kw,
                    margin_kw=0.0,
                    guessed_kw=head_kw,
                )
            )

    def _learn_when_reported(self, step: Step, estimated: bool) -> None:
        state, roster, risk = self.state, step.roster, step.feeder.market.overload_risk
        state.waiting = state.waiting or Waiting()
        state.waiting.take(step)
        loads_kw: dict[int, float] = {}
        for start, reports in state.waiting.finished(step, needs_head=not estimated):
            bidders = market_day(roster, start).bidders
            if reports.head_kw is not None:
                loads_kw[start] = reports.head_kw - reports.devices_kw(bidders)
            elif estimated:
                state.other_devices = state.other_devices or LoadModel()
                state.other_devices.learn(start, reports.devices_kw(roster.active & ~bidders), risk)
        # Run time does not say when in its quarter-hour a unit ran, so only the mean of the rest is known.
        for _, quarter in groupby(loads_kw, lambda start: start // QUARTER_S):
            starts = list(quarter)
            mean_kw = math.fsum(loads_kw[start] for start in starts) / len(starts)
            for start in starts:
                state.learn(start, mean_kw, risk)

    def _from_head(self, step: Step) -> LoadForecast:
        model, start = self.state, step.interval_start
        load_kw, margin_kw = model.forecast(start, step.feeder.market.overload_risk)
        age_s = start - model.last_interval - INTERVAL_S
        late = age_s > (LONGEST_WAIT_S if model.waiting else 0)
        return LoadForecast(
            **step.header,
            interval_start=start,
            unresponsive_kw=load_kw,
            margin_kw=margin_kw,
            missing=(f"meter-readings: the head's reading from {age_s} s earlier",) if late else (),
        )

    def _from_estimate(self, step: Step, estimate: LoadEstimate) -> LoadForecast:
        start, risk = step.interval_start, step.feeder.market.overload_risk
        model = self.state.other_devices
        devices_kw, margin_kw = model.forecast(start, risk) if model else (0.0, 0.0)
        unreported_kw, guessed_kw = estimate.unreported_kw, 0.0
        if estimate.learned:
            deviation_kw = estimate.margin_without_swings_kw / MARGIN_DEVIATIONS
            margin_kw = math.hypot(margin_kw, normal_factor(risk) * deviation_kw)
        else:
            unreported_kw = guessed_kw = estimate.unreported_kw + estimate.margin_without_swings_kw
        return LoadForecast(
            **step.header,
            interval_start=start,
            unresponsive_kw=devices_kw + unreported_kw,
            margin_kw=margin_kw,
            guessed_kw=guessed_kw,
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
