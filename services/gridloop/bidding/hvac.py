"""The bids of heating and cooling systems."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from gridloop.bidding import thermal
from gridloop.bidding.learning import Learned
from gridloop.bidding.outlook import Outlook
from gridloop.bidding.preferences import SLIDER_RANGE, preferences, willingness_to_pay
from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.readings import COOL, HEAT, OFF, HvacReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S
from gridloop.runtime.roster import Roster, grown

STALE_S = 900
"""A home whose last reading is older than this does not bid, and is left to its own thermostat."""
CHANGEOVER_S = HOUR_S
"""After running in one mode, a home does not bid for the other this long."""
UNDER_CAP = 1 - 1e-6
"""Only a device that must run may bid the cap, which is served at any price."""
_MODES = np.array([COOL, HEAT])

# The forward bid's constants were chosen on Austin 2018.
_STORED_SHARE = 0.8
"""Of the worth of running now, the part that is energy not bought later. The rest is comfort until then."""
_NEEDED_DUTY = 0.17
"""Where less running than this is expected, less is worth storing."""
_UNFORESEEN_DUTY = 0.03
_MASS_SHARE, _MASS_S = 0.35, 5400
"""Walls and floors follow the air over about this time, and pull it back when the unit stops."""
_RAMP_DEVIATIONS = 3.0
"""Above the mean price at the temperature limit, with the slider in the middle."""
_LEAST_DEVIATION_USD_MWH = 1.0


def _no_floats() -> Floats:
    return np.zeros(0)


def _no_ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


class Latest(Struct):
    """Each thermostat's last report."""

    until: Ints = field(default_factory=_no_ints)
    indoor_c: Floats = field(default_factory=_no_floats)
    mode: Ints = field(default_factory=_no_ints)
    unchanged_s: Ints = field(default_factory=_no_ints)
    last_running_mode: Ints = field(default_factory=_no_ints)
    mass_c: Floats = field(default_factory=_no_floats)
    """A slow mean of ``indoor_c``, kept for forward bids. 0 until it begins."""

    def grow(self, size: int) -> None:
        for name in self.__struct_fields__:
            setattr(self, name, grown(getattr(self, name), size))

    def take(self, readings: HvacReadings, roster: Roster) -> None:
        until, rows = readings.interval_start + INTERVAL_S, roster.rows(readings.home_ids)
        if np.count_nonzero(outdated := self.until[rows] > until):
            readings = readings.only(~outdated)
            rows = roster.rows(readings.home_ids)
        unchanged_s = readings.unchanged_s
        if unchanged_s is None:
            went_on_s = self.unchanged_s[rows] + until - self.until[rows]
            unchanged_s = np.where(readings.mode == self.mode[rows], went_on_s, INTERVAL_S)
        self.until[rows], self.indoor_c[rows], self.unchanged_s[rows] = until, readings.indoor_c, unchanged_s
        self.mode[rows] = readings.mode
        np.putmask(self.last_running_mode, self.mode != OFF, self.mode)

    def follow_mass(self) -> None:
        if np.count_nonzero(self.mass_c) < len(self.mass_c):
            np.putmask(self.mass_c, self.mass_c == 0, self.indoor_c)
        self.mass_c += (self.indoor_c - self.mass_c) * (INTERVAL_S / _MASS_S)


@dataclass(frozen=True, slots=True)
class Offer:
    """A row for each home of the roster."""

    price_usd_mwh: Floats
    power_kw: Floats
    mode: Ints


class BidRule:
    """Each home's bid as a function of its temperatures, which holds until the next fit or enrolment."""

    def __init__(self, learned: Learned, roster: Roster) -> None:
        self.learned, self.roster = learned, roster
        hvac = self._hvac = roster.hvac
        model = self.model = thermal.fit(learned.sums, hvac)
        tastes = self.tastes = preferences(
            model, hvac, roster.feeder.tariff.flat_rate_usd_mwh, roster.comfort
        )
        one_degree = np.ones(roster.size)
        self._heating_slope, self._cooling_slope = (
            willingness_to_pay(one_degree, effect, model.leak, tastes.discomfort_usd)
            for effect in (model.heating_c_kwh, model.cooling_c_kwh)
        )
        self._heating_run_c = model.heating_c_kwh * hvac.heating_kw * INTERVAL_H
        self._cooling_run_c = model.cooling_c_kwh * hvac.cooling_kw * INTERVAL_H
        self._half_heating_run_c, self._half_cooling_run_c = self._heating_run_c / 2, self._cooling_run_c / 2
        self._against_c = np.stack([-np.maximum(self._heating_run_c, 1e-9), self._cooling_run_c])
        self._cap, self._bidding = roster.feeder.market.price_cap_usd_mwh, roster.feeder.market.bidding
        self._stored_at_c: float | None = np.nan
        self._usual_at_c: float | None = np.nan

    def offer(self, latest: Latest, outdoor_c: float | None, outlook: Outlook | None = None) -> Offer:
        """Without an outlook, the bid is the myopic one."""
        hvac, indoor_c = self._hvac, latest.indoor_c
        too_warm_c = indoor_c + self._free_change_c(indoor_c, outdoor_c) / 2 - self.tastes.comfort_c
        if forward := outlook is not None and self._bidding == "forward":
            too_warm_c += _MASS_SHARE * (latest.mass_c - indoor_c)
        lately = np.logical_or(latest.unchanged_s < CHANGEOVER_S, latest.mode)
        held = latest.last_running_mode * lately
        heats = (held == HEAT) | ((held == OFF) & (too_warm_c <= 0))
        too_cold, too_hot = indoor_c <= hvac.min_temperature_c, indoor_c >= hvac.max_temperature_c
        if any_beyond := np.count_nonzero(beyond := too_cold | too_hot):
            heats = (heats | too_cold) & ~too_hot
        if outlook is not None and self._bidding == "ramp":
            price = self._ramp(heats, indoor_c, outlook)
        else:
            price = self._cooling_slope * (too_warm_c - self._half_cooling_run_c)
            np.putmask(price, heats, self._heating_slope * (-too_warm_c - self._half_heating_run_c))
            if forward and outlook:
                price += np.where(heats, *self._stored(outlook.ahead_c)) * (outlook.ahead_usd_mwh - price)
        np.minimum(price, self._cap * UNDER_CAP, out=price)
        np.maximum(price, -self._cap, out=price)
        if any_beyond:
            price[beyond] = self._cap
        mode, power_kw = _MODES.take(heats), np.where(heats, hvac.heating_kw, hvac.cooling_kw)
        if hvac.longest_lock_s > INTERVAL_S:
            price[(latest.mode == mode) & (latest.unchanged_s < hvac.min_on_s)] = self._cap
            power_kw[(latest.mode == OFF) & (latest.unchanged_s < hvac.min_off_s)] = 0
        return Offer(price, power_kw, mode)

    def usual_kw(self, outdoor_c: float | None) -> Floats:
        """The mean power that would hold each home at its setpoints."""
        if outdoor_c != self._usual_at_c:
            hvac, model = self._hvac, self.model
            heating_kwh = -self._free_change_c(hvac.heating_setpoint_c, outdoor_c) / model.heating_c_kwh
            cooling_kwh = self._free_change_c(hvac.cooling_setpoint_c, outdoor_c) / model.cooling_c_kwh
            self._usual_kw: Floats = (heating_kwh / INTERVAL_H).clip(0, hvac.heating_kw)
            self._usual_kw += (cooling_kwh / INTERVAL_H).clip(0, hvac.cooling_kw)
            self._usual_at_c = outdoor_c
        return self._usual_kw

    def _free_change_c(self, indoor_c: Floats, outdoor_c: float | None) -> Floats:
        if outdoor_c is None:
            return self.model.drift_c
        return self.model.drift_c + self.model.leak * (outdoor_c - indoor_c)

    def _stored(self, ahead_c: float | None) -> Floats:
        """A row for heating and one for cooling, with the weight of the price ahead in the bid."""
        if ahead_c != self._stored_at_c:
            free_c = self._free_change_c(self.tastes.comfort_c, ahead_c)
            duty = free_c / self._against_c + _UNFORESEEN_DUTY
            self._stored_shares: Floats = np.minimum(np.maximum(duty, 0), _NEEDED_DUTY)
            self._stored_shares *= _STORED_SHARE / _NEEDED_DUTY
            self._stored_at_c = ahead_c
        return self._stored_shares

    def _ramp(self, heats: Bools, indoor_c: Floats, outlook: Outlook) -> Floats:
        """The mean price at the setpoint, and some deviations more at the temperature limit."""
        hvac, (mean, deviation) = self._hvac, outlook.last_day_usd_mwh()
        setpoint_c = np.where(heats, hvac.heating_setpoint_c, hvac.cooling_setpoint_c)
        heating, cooling = self.roster.derived(_ramp_slopes)
        deviations = (indoor_c - setpoint_c) * np.where(heats, heating, cooling)
        price: Floats = mean + max(deviation, _LEAST_DEVIATION_USD_MWH) * deviations
        return price


def _ramp_slopes(roster: Roster) -> tuple[Floats, Floats]:
    hvac, deviations = roster.hvac, _RAMP_DEVIATIONS * SLIDER_RANGE ** (roster.comfort - 0.5)
    below_c = np.maximum(hvac.heating_setpoint_c - hvac.min_temperature_c, 0.5)
    return -deviations / below_c, deviations / np.maximum(
        hvac.max_temperature_c - hvac.cooling_setpoint_c, 0.5
    )
