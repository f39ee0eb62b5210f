"""Bids for thermostats that take setpoints: a line of price over temperature, and the running they need."""

import numpy as np
from msgspec import Struct, field

from gridloop.comfort.preferences import SLIDER_RANGE
from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.market import SetpointBids
from gridloop.contracts.readings import COOL, HEAT, OFF, ThermostatReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.programs.market.bidding.exposure import Exposure
from gridloop.programs.market.bidding.hvac import stored_share
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.programs.market.bidding.typical_house import TypicalHouse
from gridloop.programs.market.control_group import market_day
from gridloop.runtime.homes.roster import Roster, Rows, grown
from gridloop.runtime.homes.setpoints import COOLING, HEATING, LEAK_DUTY
from gridloop.runtime.processor import Step

SILENT_S = 2100
"""A thermostat that has missed two quarter-hours' reports gets no bid, and so its own setpoints."""
_CAUTION = 2.4
"""Steps are coarse, writes are few and prices come late, so a setpoint moves less than a relay drifts."""
_NEED_S = 2700
_IN_SEASON_DUTY = 0.15
"""A home that needs less mostly drifts with the weather, and teaches nothing of its unit."""
_CHANGEOVER_S = 3 * HOUR_S


def _floats() -> Floats:
    return np.zeros(0)


def _ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


class Observed(Struct):
    """What each thermostat's reports show. Duties count cooling as positive and heating as negative."""

    until: Ints = field(default_factory=_ints)
    duration_s: Ints = field(default_factory=_ints)
    own_c: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    indoor_c: Floats = field(default_factory=_floats)
    mass_c: Floats = field(default_factory=_floats)
    duty: Floats = field(default_factory=_floats)
    recent: Floats = field(default_factory=lambda: np.zeros((3, 0)))
    """Means of the air's rise in an interval, of its distance from the mass, and of the duty."""
    mode: Ints = field(default_factory=_ints)
    ran_at: Ints = field(default_factory=_ints)
    overridden: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    house: TypicalHouse = field(default_factory=TypicalHouse)

    def grow(self, size: int) -> None:
        if len(self.until) < size:
            for name in set(self.__struct_fields__) - {"house"}:
                setattr(self, name, grown(getattr(self, name), size))

    def needed_duty(self, rows: Rows) -> Floats:
        """What would hold each home at its own setpoint."""
        rise_c, above_c, duty = self.recent[:, rows]
        return np.asarray(duty + rise_c / self.house.run_c + self.house.mass_duty * above_c)

    def take(self, readings: ThermostatReadings, roster: Roster) -> None:
        readings = readings.only(self.until[roster.rows(readings.home_ids)] <= readings.end)
        rows, span_s, indoor_c = roster.rows(readings.home_ids), readings.duration_s, readings.indoor_c
        duty = (readings.cooling_s - readings.heating_s) / span_s
        self._follow_mode(readings, roster)
        own_c = np.where(self.mode[rows] == HEAT, readings.heating_setpoint_c, readings.cooling_setpoint_c)

        new = self.until[rows] < readings.interval_start - HOUR_S
        follows = self.until[rows] == readings.interval_start
        before_c = np.where(follows, self.indoor_c[rows], indoor_c)
        mean_c = (before_c + indoor_c) / 2
        mass_c = np.where(new, indoor_c, self.mass_c[rows])
        rise_c = (indoor_c - before_c) * INTERVAL_S / span_s
        changes = (
            np.stack([rise_c, mean_c - mass_c, duty + LEAK_DUTY * (mean_c - own_c)]) - self.recent[:, rows]
        )
        self.house.take(changes[:, follows & (np.abs(self.needed_duty(rows)) > _IN_SEASON_DUTY)])
        self.recent[:, rows] += np.select([new, follows], [1.0, span_s / _NEED_S], 0.0) * changes
        self.mass_c[rows] = mass_c + np.where(follows, span_s / self.house.mass_s, 0.0) * (mean_c - mass_c)

        self.until[rows], self.duration_s[rows] = readings.end, span_s
        self.indoor_c[rows], self.duty[rows] = indoor_c, duty
        self.own_c[HEATING, rows] = readings.heating_setpoint_c
        self.own_c[COOLING, rows] = readings.cooling_setpoint_c
        self.overridden[rows] = False if readings.overridden is None else readings.overridden

    def _follow_mode(self, readings: ThermostatReadings, roster: Roster) -> None:
        """A home keeps the mode in which it last ran. After a long rest it takes the nearer setpoint's."""
        rows = roster.rows(readings.home_ids)
        ran = np.sign(readings.heating_s - readings.cooling_s)
        self.ran_at[rows] = np.where(ran == OFF, self.ran_at[rows], readings.end)
        middle_c = (readings.heating_setpoint_c + readings.cooling_setpoint_c) / 2
        nearer = np.where(readings.indoor_c < middle_c, HEAT, COOL)
        rested = self.ran_at[rows] < readings.end - _CHANGEOVER_S
        self.mode[rows] = np.select([ran != OFF, rested], [ran, nearer], self.mode[rows])


def bid(observed: Observed, outlook: Outlook, step: Step) -> None:
    """At the usual price, with nothing dearer or cheaper ahead, each home wants its own setpoint."""
    roster, start = step.roster, step.interval_start
    heats = observed.mode == HEAT
    needed_duty = np.where(heats, -1, 1) * observed.needed_duty(slice(None))
    slopes = roster.derived(_worth_of_a_degree)
    slope = np.where(heats, slopes[HEATING], slopes[COOLING]) / roster.derived(Exposure).faced_share
    slope *= _CAUTION
    price = np.full(roster.size, outlook.usual_usd_mwh)
    if step.feeder.market.bidding == "forward":
        stored = stored_share(needed_duty)
        price += stored * (outlook.ahead_usd_mwh - price)
        slope *= 1 - stored
    heating_kw = roster.hvac.heating_kw_at(step.weather.temperature_c if step.weather else None)
    reporting = roster.hvac.takes_setpoints & (observed.until >= start - SILENT_S)
    for home_ids, rows in roster.blocks(market_day(roster, start).bidders & reporting):
        step.emit(
            SetpointBids(
                **step.header,
                interval_start=start,
                home_ids=home_ids,
                mode=observed.mode[rows].copy(),
                heating_setpoint_c=observed.own_c[HEATING, rows].copy(),
                cooling_setpoint_c=observed.own_c[COOLING, rows].copy(),
                price_usd_mwh=price[rows],
                slope_usd_mwh_c=slope[rows],
                needed_duty=needed_duty[rows],
                mass_c=observed.mass_c[rows].copy(),
                read_until=observed.until[rows].copy(),
                read_s=observed.duration_s[rows].copy(),
                indoor_c=observed.indoor_c[rows].copy(),
                duty=np.abs(observed.duty[rows]),
                overridden=observed.overridden[rows].copy(),
                heating_kw=heating_kw[rows],
                run_c=observed.house.run_c,
                mass_duty=observed.house.mass_duty,
            )
        )


def _worth_of_a_degree(roster: Roster) -> Floats:
    """For heating and for cooling, how much more a MWh is worth one degree further from comfort.

    It is worth nothing at the ideal temperature, which lies between the setpoints as in ``preferences``.
    """
    hvac = roster.hvac
    heating_kw = np.where(hvac.gas, hvac.cooling_kw, hvac.heating_kw)
    span_c = hvac.cooling_setpoint_c - hvac.heating_setpoint_c
    gap_c = span_c * np.stack([heating_kw, hvac.cooling_kw]) / (heating_kw + hvac.cooling_kw)
    worth_usd_mwh = roster.feeder.tariff.comfort_worth_usd_mwh * SLIDER_RANGE ** (roster.comfort - 0.5)
    return np.asarray(worth_usd_mwh / gap_c)
