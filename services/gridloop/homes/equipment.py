"""A fitted home as an enrolment's fields."""

import math
from hashlib import blake2b

from msgspec import Struct

from gridloop.contracts.enrolment import Heating, StockKind
from gridloop.homes.group_fit import FittedHome
from gridloop.homes.hours import Hours
from gridloop.simulator.houses import OCCUPANTS_KW, cooling_cop, heat_pump_cop
from gridloop.simulator.kinds import KINDS, TYPICAL_AREA_M2

_HOT_C, _INDOOR_C = 28.0, 24.0
_LEAST_RATED_KW, _MOST_RATED_KW = 0.3, 500.0
_LONGEST_ID = 64


class Equipment(Struct, frozen=True):
    heating: Heating
    cooling_kw: float
    heating_kw: float
    floor_area_m2: float
    """That of a typical house which answers the weather as strongly."""
    contract_kw: float


def equipment_of(home: FittedHome, hours: Hours, size: float = 1.0, kind: StockKind = "paper") -> Equipment:
    """``size`` scales the home. A unit that the meter does not show is sized like the other."""
    typical = KINDS[kind].construction
    envelope_kw_c = size * _envelope_kw_c(home, hours, typical.aperture_m2_c_kw)
    area_m2 = TYPICAL_AREA_M2 * (envelope_kw_c / typical.envelope_kw_c) ** 1.25
    cooling_kw = _rated(size * (home.cooling_kw or home.heating_kw / 2))
    heating_kw = _rated(size * home.heating_kw) if home.heating_kw else cooling_kw
    return Equipment(
        heating=home.heating,
        cooling_kw=cooling_kw,
        heating_kw=heating_kw,
        floor_area_m2=round(min(max(area_m2, 40.0), 5000.0), 1),
        contract_kw=_rated(math.ceil(max(size * home.peak_kw, cooling_kw + 3, heating_kw + 3, 10))),
    )


def _envelope_kw_c(home: FittedHome, hours: Hours, aperture_m2_c_kw: float) -> float:
    """The heat that the house gains for each degree.

    Where there were hot hours, it follows from their cooling, which is known better than the slope is.
    """
    outdoor_c, sun_w_m2 = hours.hot_weather
    if home.hot_kw > 0 and outdoor_c >= _HOT_C:
        removed_kw = home.hot_kw * cooling_cop(outdoor_c)
        from_outside_kw = max(removed_kw - home.other_kw - OCCUPANTS_KW, removed_kw / 2)
        return from_outside_kw / (outdoor_c - _INDOOR_C + aperture_m2_c_kw * sun_w_m2 / 1000)
    if home.heating_kw_c > 0:
        return home.heating_kw_c * (heat_pump_cop(0.0) if home.heating == "heat_pump" else 1.0)
    return home.cooling_kw_c * cooling_cop(_HOT_C)


def home_id_of(meter_id: str) -> str:
    """The meter's id, unless it is too long or has a character that a home's id may not."""
    plain = "".join(
        "_" if letter == "/" or letter < " " or letter == "\x7f" else letter for letter in meter_id
    )
    if plain == meter_id and 0 < len(plain) <= _LONGEST_ID:
        return meter_id
    return f"{plain[: _LONGEST_ID - 9]}~{blake2b(meter_id.encode(), digest_size=4).hexdigest()}"


def _rated(power_kw: float) -> float:
    return round(float(min(max(power_kw, _LEAST_RATED_KW), _MOST_RATED_KW)), 1)
