"""The bids of heating and cooling systems."""

import numpy as np
from msgspec import Struct, field

from gridloop.comfort import thermal
from gridloop.comfort.preferences import SLIDER_RANGE, preferences, willingness_to_pay
from gridloop.contracts.arrays import ZERO, Bools, Floats, Ints, any_of, constant
from gridloop.contracts.readings import COOL, HEAT, OFF, HvacReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S
from gridloop.programs.market.bidding.learning import Learned
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.runtime.homes.roster import Roster, grown

STALE_S = 900
"""A home whose last reading is older than this does not bid, and is left to its own thermostat."""
CHANGEOVER_S = HOUR_S
"""After running in one mode, a home does not bid for the other this long."""
UNDER_CAP = 1 - 1e-6
"""Only a device that must run may bid the cap, which is served at any price."""
_OFF, _HEAT, _CHANGEOVER_S = constant(OFF), constant(HEAT), constant(CHANGEOVER_S)
_HEATS_UP_TO_C = np.array([0.0, np.inf, -np.inf])
"""By the mode that a home is held in: off, heating and, from the end, cooling."""

# The forward bid's constants were chosen on Austin 2018.
_STORED_SHARE = 0.8
"""Of the worth of running now, the part that is energy not bought later. The rest is comfort until then."""
_NEEDED_DUTY = 0.17
"""Where less running than this is expected, less is worth storing."""
_UNFORESEEN_DUTY = 0.03
_MASS_SHARE, _MASS_GAIN = constant(0.35), constant(INTERVAL_S / 5400)
"""Walls and floors follow the air over about 90 minutes, and pull it back when the unit stops."""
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
    held_mode: Ints = field(default_factory=_no_ints)
    """The mode in which it last ran, until it has rested for ``CHANGEOVER_S``."""
    mass_c: Floats = field(default_factory=_no_floats)
    """A slow mean of ``indoor_c``, kept for forward bids. 0 until it begins."""
    oldest: int = 0
    newest: int = 0
    """Bounds of ``until``."""

    def grow(self, size: int) -> None:
        for name in ("until", "indoor_c", "mode", "unchanged_s", "held_mode", "mass_c"):
            setattr(self, name, grown(getattr(self, name), size))
        self.oldest = 0

    def take(self, readings: HvacReadings, roster: Roster) -> None:
        until, rows = readings.interval_start + INTERVAL_S, roster.rows(readings.home_ids)
        if until < self.newest and any_of(outdated := self.until[rows] > until):
            readings = readings.only(~outdated)
            rows = roster.rows(readings.home_ids)
        unchanged_s = readings.unchanged_s
        if unchanged_s is None:
            went_on_s = self.unchanged_s[rows] + until - self.until[rows]
            unchanged_s = np.where(readings.mode == self.mode[rows], went_on_s, INTERVAL_S)
        self.until[rows], self.indoor_c[rows], self.unchanged_s[rows] = until, readings.indoor_c, unchanged_s
        self.mode[rows] = readings.mode
        resting = (self.mode == _OFF) & (self.unchanged_s < _CHANGEOVER_S)
        self.held_mode = self.mode + self.held_mode * resting.astype(np.int64)
        whole = type(rows) is slice and len(readings.home_ids) == len(self.until)
        self.oldest, self.newest = until if whole else 0, max(self.newest, until)

    def follow_mass(self) -> None:
        if any_of(new := self.mass_c == ZERO):
            self.mass_c[new] = self.indoor_c[new]
        self.mass_c += (self.indoor_c - self.mass_c) * _MASS_GAIN


class Offer(Struct, frozen=True):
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
        heating_run_c = model.heating_c_kwh * hvac.heating_kw * INTERVAL_H
        cooling_run_c = model.cooling_c_kwh * hvac.cooling_kw * INTERVAL_H
        self._half_heating_run_c, self._half_cooling_run_c = heating_run_c / -2, cooling_run_c / 2
        self._against_c = np.stack([-np.maximum(heating_run_c, 1e-9), cooling_run_c])
        self._cap, self._bidding = roster.feeder.market.price_cap_usd_mwh, roster.feeder.market.bidding
        self._lowest, self._highest = constant(-self._cap), constant(self._cap * UNDER_CAP)
        self._all_cooling = np.full(roster.size, COOL)
        self._midway_at_c: float | None = np.nan
        self._stored_at_c: float | None = np.nan
        self._usual_at_c: float | None = np.nan

    def offer(self, latest: Latest, outdoor_c: float | None, outlook: Outlook | None = None) -> Offer:
        """Without an outlook, the bid is the myopic one."""
        hvac, indoor_c = self._hvac, latest.indoor_c
        if outdoor_c != self._midway_at_c:
            # Half an interval on, with the unit off, a home is this share of its temperature plus this much.
            self._midway_at_c = outdoor_c
            self._midway_share = 1 - self.model.leak * (0.0 if outdoor_c is None else 0.5)
            self._midway_c = self._free_change_c(ZERO, outdoor_c) / 2 - self.tastes.comfort_c
        too_warm_c = indoor_c * self._midway_share + self._midway_c
        if forward := outlook is not None and self._bidding == "forward":
            too_warm_c += _MASS_SHARE * (latest.mass_c - indoor_c)
        heats = too_warm_c <= _HEATS_UP_TO_C[latest.held_mode]
        too_cold, too_hot = indoor_c <= hvac.min_temperature_c, indoor_c >= hvac.max_temperature_c
        if any_beyond := any_of(too_cold) or any_of(too_hot):
            heats = (heats | too_cold) & ~too_hot
        mode, power_kw = self._all_cooling.copy(), hvac.cooling_kw.copy()
        price = self._cooling_slope * (too_warm_c - self._half_cooling_run_c)
        if any_of(heats):
            np.putmask(mode, heats, _HEAT)
            np.putmask(power_kw, heats, hvac.heating_kw)
            np.putmask(price, heats, self._heating_slope * (self._half_heating_run_c - too_warm_c))
        if outlook is not None and self._bidding == "ramp":
            price = self._ramp(heats, indoor_c, outlook)
        elif forward and outlook:
            price += np.where(heats, *self._stored(outlook.ahead_c)) * (outlook.ahead_usd_mwh - price)
        price = np.maximum(np.minimum(price, self._highest), self._lowest)
        if any_beyond:
            price[too_cold | too_hot] = self._cap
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

    def _stored(self, ahead_c: float | None) -> tuple[Floats, ...]:
        """For heating and for cooling, the weight of the price ahead in the bid."""
        if ahead_c != self._stored_at_c:
            free_c = self._free_change_c(self.tastes.comfort_c, ahead_c)
            duty = free_c / self._against_c + _UNFORESEEN_DUTY
            shares = np.minimum(np.maximum(duty, ZERO), _NEEDED_DUTY) * (_STORED_SHARE / _NEEDED_DUTY)
            self._stored_shares = shares[0], shares[1]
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
