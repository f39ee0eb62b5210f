"""A fitted home as an enrolment's fields."""

import math
from hashlib import blake2b

from msgspec import Struct

from gridloop.contracts.enrolment import Heating, StockKind
from gridloop.homes.group_fit import FittedHome
from gridloop.simulator.kinds import KINDS, TYPICAL_AREA_M2

_HEAT_PER_KW = {"cooling": 2.8, "heat_pump": 2.2, "resistance": 1.0}
_LEAST_RATED_KW, _MOST_RATED_KW = 0.3, 500.0
_LONGEST_ID = 64


class Equipment(Struct, frozen=True):
    heating: Heating
    cooling_kw: float
    heating_kw: float
    floor_area_m2: float
    """That of a typical house which answers the weather as strongly."""
    contract_kw: float


def equipment_of(home: FittedHome, size: float = 1.0, kind: StockKind = "paper") -> Equipment:
    """``size`` scales the home. A unit that the meter does not show is sized like the other."""
    if home.cooling_kw_c > 0:
        envelope_kw_c = home.cooling_kw_c * _HEAT_PER_KW["cooling"]
    else:
        envelope_kw_c = home.heating_kw_c * _HEAT_PER_KW.get(home.heating, 1.0)
    area_m2 = TYPICAL_AREA_M2 * (size * envelope_kw_c / KINDS[kind].construction.envelope_kw_c) ** 1.25
    cooling_kw = _rated(size * (home.cooling_kw or home.heating_kw / 2))
    heating_kw = _rated(size * home.heating_kw) if home.heating_kw else cooling_kw
    return Equipment(
        heating=home.heating,
        cooling_kw=cooling_kw,
        heating_kw=heating_kw,
        floor_area_m2=round(min(max(area_m2, 40.0), 5000.0), 1),
        contract_kw=_rated(math.ceil(max(size * home.peak_kw, cooling_kw + 3, heating_kw + 3, 10))),
    )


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
