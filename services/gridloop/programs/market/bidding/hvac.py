"""The bids of heating and cooling systems."""

import numpy as np
from msgspec import Struct, field

from gridloop.comfort import thermal
from gridloop.comfort.preferences import SLIDER_RANGE, preferences, willingness_to_pay
from gridloop.contracts.arrays import Bools, Floats, Ints, any_of, only_where
from gridloop.contracts.readings import COOL, HEAT, OFF, HvacReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S
from gridloop.programs.market.bidding.exposure import Exposure
from gridloop.programs.market.bidding.learning import Learned
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.runtime.homes.roster import Roster, grown

STALE_S = 900
"""A home whose last reading is older than this does not bid, and is left to its own thermostat."""
CHANGEOVER_S = HOUR_S
"""After running in one mode, a home does not bid for the other this long."""
UNDER_CAP = 1 - 1e-6
"""Only a device that must run may bid the cap, which is served at any price."""

# The forward bid's constants were chosen on Austin 2018.
_STORED_SHARE = 0.8
"""Of the worth of running now, the part that is energy not bought later. The rest is comfort until then."""
_NEEDED_DUTY = 0.17
"""Where less running than this is expected, less is worth storing."""
_UNFORESEEN_DUTY = 0.03
_MASS_SHARE = 0.35
_MASS_GAIN = INTERVAL_S / 5400
"""Walls and floors follow the air over about 90 minutes, and pull it back when the unit stops."""
_RAMP_DEVIATIONS = 3.0
"""At its temperature limit, a home with the slider in the middle bids this far above the mean price."""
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
    held_mode: Ints = field(default_factory=_no_ints)
    """The mode in which it last ran, until it has rested for ``CHANGEOVER_S``."""
    mass_c: Floats = field(default_factory=_no_floats)
    """A slow mean of ``indoor_c``, kept for forward bids. 0 until it begins."""
    oldest: int = 0
    newest: int = 0
    """No value of ``until`` lies before ``oldest`` or after ``newest``."""

    def grow(self, size: int) -> None:
        for name in ("until", "indoor_c", "mode", "unchanged_s", "held_mode", "mass_c"):
            setattr(self, name, grown(getattr(self, name), size))
        self.oldest = 0

    def take(self, readings: HvacReadings, roster: Roster) -> None:
        until = readings.interval_start + INTERVAL_S
        rows = roster.rows(readings.home_ids)
        if until < self.newest:
            outdated = self.until[rows] > until
            if any_of(outdated):
                readings = readings.only(~outdated)
                rows = roster.rows(readings.home_ids)
        unchanged_s = readings.unchanged_s
        if unchanged_s is None:
            went_on_s = self.unchanged_s[rows] + until - self.until[rows]
            unchanged_s = np.where(readings.mode == self.mode[rows], went_on_s, INTERVAL_S)
        self.until[rows] = until
        self.indoor_c[rows] = readings.indoor_c
        self.unchanged_s[rows] = unchanged_s
        self.mode[rows] = readings.mode
        resting = (self.mode == OFF) & (self.unchanged_s < CHANGEOVER_S)
        self.held_mode = np.where(resting, self.held_mode, self.mode)
        from_every_home = isinstance(rows, slice) and len(readings.home_ids) == len(self.until)
        self.oldest = until if from_every_home else 0
        self.newest = max(self.newest, until)

    def follow_mass(self) -> None:
        new = self.mass_c == 0
        if any_of(new):
            self.mass_c[new] = self.indoor_c[new]
        self.mass_c += (self.indoor_c - self.mass_c) * _MASS_GAIN


class Offer(Struct, frozen=True):
    """What each home of the roster would bid, and for which mode."""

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
            model, hvac, roster.feeder.tariff.comfort_worth_usd_mwh, roster.comfort
        )
        self._exposure = roster.derived(Exposure)
        self._half_deadband_c = roster.feeder.market.deadband_c / 2
        one_degree = np.ones(roster.size)
        self._heating_slope, self._cooling_slope = (
            willingness_to_pay(one_degree, effect, model.leak, tastes.discomfort_usd)
            for effect in (model.heating_c_kwh, model.cooling_c_kwh)
        )
        heating_run_c = model.heating_c_kwh * hvac.heating_kw * INTERVAL_H
        cooling_run_c = model.cooling_c_kwh * hvac.cooling_kw * INTERVAL_H
        self._half_heating_run_c, self._half_cooling_run_c = heating_run_c / -2, cooling_run_c / 2
        self._against_c = np.stack([-np.maximum(heating_run_c, 1e-9), cooling_run_c])
        self._cap = roster.feeder.market.price_cap_usd_mwh
        self._bidding = roster.feeder.market.bidding
        # Each of these is the outdoor temperature for which a result is cached. NaN equals none.
        self._midway_at_c: float | None = np.nan
        self._stored_at_c: float | None = np.nan
        self._usual_at_c: float | None = np.nan

    def offer(self, latest: Latest, outdoor_c: float | None, outlook: Outlook | None = None) -> Offer:
        """Without an outlook, the bid is the myopic one."""
        hvac = self._hvac
        indoor_c = latest.indoor_c
        looks_ahead = outlook is not None and self._bidding == "forward"
        too_warm_c = self._too_warm_midway_c(indoor_c, outdoor_c)
        if looks_ahead:
            too_warm_c += _MASS_SHARE * (latest.mass_c - indoor_c)

        # A home keeps to the mode that it is held in, unless it has reached a temperature limit.
        heats = (latest.held_mode == HEAT) | ((latest.held_mode == OFF) & (too_warm_c <= 0))
        too_cold = indoor_c <= hvac.min_temperature_c
        too_hot = indoor_c >= hvac.max_temperature_c
        if self._half_deadband_c:
            # A unit that its limit has started runs through the band, or it would start again at once.
            band_c = 2 * self._half_deadband_c
            too_cold |= (latest.mode == HEAT) & (
                indoor_c <= np.minimum(hvac.min_temperature_c + band_c, hvac.heating_setpoint_c)
            )
            too_hot |= (latest.mode == COOL) & (
                indoor_c >= np.maximum(hvac.max_temperature_c - band_c, hvac.cooling_setpoint_c)
            )
        must_run = too_cold | too_hot
        if any_must_run := any_of(must_run):
            heats = (heats | too_cold) & ~too_hot

        mode = COOL + only_where(heats, HEAT - COOL)
        any_heats = any_of(heats)
        if any_heats:
            power_kw = np.where(heats, hvac.heating_kw_at(outdoor_c), hvac.cooling_kw)
        else:
            power_kw = hvac.cooling_kw.copy()
        if self._half_deadband_c:
            indoor_c = indoor_c + self._lean_c(latest, mode)
            felt_c = indoor_c + _MASS_SHARE * (latest.mass_c - indoor_c) if looks_ahead else indoor_c
            worth = np.where(heats, -self._heating_slope, self._cooling_slope) * (
                felt_c - self.tastes.comfort_c
            )
        else:
            worth = self._cooling_slope * (too_warm_c - self._half_cooling_run_c)
            if any_heats:
                worth = np.where(heats, self._heating_slope * (self._half_heating_run_c - too_warm_c), worth)
        price = self._exposure.bid_usd_mwh(worth, outlook)
        if outlook is not None and self._bidding == "ramp":
            price = self._ramp(heats, indoor_c, outlook)
        elif outlook is not None and looks_ahead:
            price += np.where(heats, *self._stored(outlook.ahead_c)) * (outlook.ahead_usd_mwh - price)
        price = np.maximum(np.minimum(price, self._cap * UNDER_CAP), -self._cap)
        if any_must_run:
            price[must_run] = self._cap
        if hvac.longest_lock_s > INTERVAL_S:
            price[(latest.mode == mode) & (latest.unchanged_s < hvac.min_on_s)] = self._cap
            power_kw[(latest.mode == OFF) & (latest.unchanged_s < hvac.min_off_s)] = 0
        return Offer(price_usd_mwh=price, power_kw=power_kw, mode=mode)

    def _lean_c(self, latest: Latest, mode: Ints) -> Floats:
        """A running unit bids as if it had half a band further to go, and one at rest half a band less.

        At its usual price it then starts and stops just where a thermostat with that band would.
        """
        further_c = np.where(latest.mode == mode, self._half_deadband_c, -self._half_deadband_c)
        return np.where(mode == HEAT, -further_c, further_c)

    def usual_kw(self, outdoor_c: float | None) -> Floats:
        """The mean power that would hold each home at its setpoints."""
        if outdoor_c != self._usual_at_c:
            hvac, model = self._hvac, self.model
            heating_kwh = -self._free_change_c(hvac.heating_setpoint_c, outdoor_c) / model.heating_c_kwh
            cooling_kwh = self._free_change_c(hvac.cooling_setpoint_c, outdoor_c) / model.cooling_c_kwh
            self._usual_kw: Floats = (heating_kwh / INTERVAL_H).clip(0, hvac.heating_kw_at(outdoor_c))
            self._usual_kw += (cooling_kwh / INTERVAL_H).clip(0, hvac.cooling_kw)
            self._usual_at_c = outdoor_c
        return self._usual_kw

    def _too_warm_midway_c(self, indoor_c: Floats, outdoor_c: float | None) -> Floats:
        """How far above its ideal temperature each home will be in half an interval, with the unit off."""
        if outdoor_c != self._midway_at_c:
            self._midway_at_c = outdoor_c
            self._midway_share = 1 - self.model.leak * (0.0 if outdoor_c is None else 0.5)
            self._midway_c = self._free_change_c(0.0, outdoor_c) / 2 - self.tastes.comfort_c
        too_warm_c: Floats = indoor_c * self._midway_share + self._midway_c
        return too_warm_c

    def _free_change_c(self, indoor_c: Floats | float, outdoor_c: float | None) -> Floats:
        """How much each home warms in one interval with the unit off."""
        if outdoor_c is None:
            return self.model.drift_c
        return self.model.drift_c + self.model.leak * (outdoor_c - indoor_c)

    def _stored(self, ahead_c: float | None) -> tuple[Floats, ...]:
        """For heating and for cooling, the weight of the price ahead in the bid."""
        if ahead_c != self._stored_at_c:
            free_c = self._free_change_c(self.tastes.comfort_c, ahead_c)
            shares = stored_share(free_c / self._against_c)
            self._stored_shares = shares[0], shares[1]
            self._stored_at_c = ahead_c
        return self._stored_shares

    def _ramp(self, heats: Bools, indoor_c: Floats, outlook: Outlook) -> Floats:
        """The mean price at the setpoint, and some deviations more at the temperature limit."""
        hvac = self._hvac
        mean, deviation = outlook.last_day_usd_mwh()
        setpoint_c = np.where(heats, hvac.heating_setpoint_c, hvac.cooling_setpoint_c)
        heating, cooling = self.roster.derived(_ramp_slopes)
        deviations = (indoor_c - setpoint_c) * np.where(heats, heating, cooling)
        price: Floats = mean + max(deviation, _LEAST_DEVIATION_USD_MWH) * deviations
        return price


def stored_share(duty: Floats) -> Floats:
    """The weight of the price ahead in the bid of a unit that is expected to run this share of the time."""
    return np.minimum(np.maximum(duty + _UNFORESEEN_DUTY, 0.0), _NEEDED_DUTY) * (_STORED_SHARE / _NEEDED_DUTY)


def _ramp_slopes(roster: Roster) -> tuple[Floats, Floats]:
    """For heating and for cooling, the deviations of price that a bid gains for each degree warmer."""
    hvac = roster.hvac
    deviations = _RAMP_DEVIATIONS * SLIDER_RANGE ** (roster.comfort - 0.5)
    below_c = np.maximum(hvac.heating_setpoint_c - hvac.min_temperature_c, 0.5)
    above_c = np.maximum(hvac.max_temperature_c - hvac.cooling_setpoint_c, 0.5)
    return -deviations / below_c, deviations / above_c
