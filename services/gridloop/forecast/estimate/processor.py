"""Estimates the load of a feeder whose head does not report, from its devices and its homes' late meters."""

import math

from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.load_estimate import MARGIN_DEVIATIONS, LoadEstimate
from gridloop.contracts.message import of_kind
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, floor, local_time
from gridloop.forecast.estimate import other_load
from gridloop.forecast.estimate.other_load import OtherLoad
from gridloop.forecast.estimate.swings import Swings
from gridloop.forecast.estimate.totals import Totals
from gridloop.runtime.processor import Processor, Step

_WAIT_FOR_HEAD_S = 3 * INTERVAL_S
"""How long a head meter that is enrolled has for its first reading."""
_HOME_NOISE_KW = 0.3
"""The standard deviation of one home's other load around its usual level, which homes do not share."""
_SILENT_DEVIATION_SHARE = 0.2


class EstimatorState(Struct):
    head_has_reported: bool = False
    """A head measures more than the enrolled homes, so no estimate stands in for one that falls silent."""
    watched_from: int | None = None
    totals: Totals = field(default_factory=Totals)
    new_meters: bool = False
    other: OtherLoad | None = None
    swings: Added[Swings | None] = None


class LoadEstimator(Processor[EstimatorState]):
    state_type = EstimatorState
    stage = "forecasts"
    reads = (topics.METER_READINGS, topics.DEVICE_READINGS, topics.WEATHER)
    writes = (topics.FORECASTS,)

    def observe(self, step: Step) -> None:
        state = self.state
        if step.feeder.head_meter:
            if state.head_has_reported:
                return
            if step.of(FeederReading):
                self.state = EstimatorState(head_has_reported=True)
                return
        state.head_has_reported = False
        if state.watched_from is None:
            state.watched_from = step.interval_start
        state.totals.take(step)
        state.new_meters |= bool(step.of(MeterReadings))
        if state.new_meters and (state.other is None or step.interval_start % HOUR_S == 0):
            state.new_meters = False
            if lessons := list(state.totals.lessons()):
                state.other = other_load.fit(lessons)

    def decide(self, step: Step) -> None:
        state, start = self.state, step.interval_start - INTERVAL_S
        if state.watched_from is None or not step.roster.programs:
            return
        if step.feeder.head_meter and step.interval_start < state.watched_from + _WAIT_FOR_HEAD_S:
            return
        if any(head.interval_start == start for head in step.of(FeederReading)):
            return
        devices = state.totals.present(start)
        other_kw, deviation_kw = self._other_kw(step, start)
        deviation_kw = math.hypot(deviation_kw, _SILENT_DEVIATION_SHARE * devices.silent_hvac_kw)
        unreported_kw = other_kw + devices.silent_hvac_kw
        swing_kw = 0.0
        if step.roster.hvac.any_takes_setpoints:
            state.swings = state.swings or Swings()
            state.swings.take(step, devices.run_time_kw, state.totals.report_s)
            swing_kw = state.swings.deviation_kw
        step.emit(
            LoadEstimate(
                **step.header,
                interval_start=start,
                power_kw=round(devices.reported_kw + unreported_kw, 3),
                margin_kw=round(MARGIN_DEVIATIONS * math.hypot(deviation_kw, swing_kw), 3),
                unreported_kw=round(unreported_kw, 3),
                unreported_margin_kw=round(MARGIN_DEVIATIONS * deviation_kw, 3) if swing_kw else None,
                learned=state.other is not None,
                report_s=state.totals.report_s,
            )
        )

    def _other_kw(self, step: Step, start: int) -> tuple[float, float]:
        """The load beside the enrolled devices, and the standard deviation of its error."""
        roster, hour = step.roster, self.state.totals.hours[floor(start, HOUR_S)]
        noise_kw = _HOME_NOISE_KW * math.sqrt(hour.homes)
        if self.state.other is None:
            unit_kw = other_load.typical_hvac_kw(
                other_load.USUAL_COOLING_KW, other_load.USUAL_HEATING_KW, hour.temperature_c
            )
            units_not_enrolled = int((roster.active & ~roster.hvac.present).sum())
            guess_kw = hour.homes * other_load.GUESS_KW + units_not_enrolled * unit_kw
            return guess_kw, math.hypot(other_load.GUESS_DEVIATION_SHARE * guess_kw, noise_kw)
        local = local_time(start + INTERVAL_S // 2, step.feeder.timezone)
        home_kw, deviation_kw = self.state.other.predict(
            local.hour + local.minute / 60, local.weekday() >= 5, hour.temperature_c
        )
        return hour.homes * home_kw, math.hypot(hour.homes * deviation_kw, noise_kw)


def estimate_of(step: Step) -> LoadEstimate | None:
    """For the forecast service's other processors, which act after the estimator in the same step."""
    return next(iter(of_kind(step.outputs, LoadEstimate)), None)
