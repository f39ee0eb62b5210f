"""Places whose weather is fetched."""

from dataclasses import dataclass

from gridloop.contracts.errors import InputError
from gridloop.feeds.formats.ercot import WEIGHTED


@dataclass(frozen=True, order=True)
class Place:
    name: str
    latitude: float
    longitude: float

    def __post_init__(self) -> None:
        if not (abs(self.latitude) <= 90 and abs(self.longitude) <= 180):
            raise InputError(
                f"there is no place at latitude {self.latitude:g} and longitude {self.longitude:g}; "
                "Houston is at 29.76 and -95.37"
            )


_AUSTIN = Place("Austin", 30.27, -97.74)
_DALLAS = Place("Dallas", 32.78, -96.80)
_HOUSTON = Place("Houston", 29.76, -95.37)
_MIDLAND = Place("Midland", 32.00, -102.08)

CITIES = {
    "LZ_HOUSTON": _HOUSTON,
    "LZ_NORTH": _DALLAS,
    "LZ_SOUTH": Place("Corpus Christi", 27.80, -97.40),
    "LZ_WEST": _MIDLAND,
    "LZ_AEN": _AUSTIN,
    "LZ_CPS": Place("San Antonio", 29.42, -98.49),
    "LZ_LCRA": _AUSTIN,
    "LZ_RAYBN": _DALLAS,
    "HB_HOUSTON": _HOUSTON,
    "HB_NORTH": _DALLAS,
    "HB_SOUTH": _AUSTIN,
    "HB_WEST": _MIDLAND,
    "HB_PAN": Place("Amarillo", 35.22, -101.83),
    "HB_BUSAVG": _AUSTIN,
    "HB_HUBAVG": _AUSTIN,
}
"""A city that stands for each load zone and hub."""


def place_for(point: str, latitude: float | None = None, longitude: float | None = None) -> Place:
    """The place that the user gave, or else the point's city."""
    if latitude is not None and longitude is not None:
        return Place(f"{latitude:g}, {longitude:g}", latitude, longitude)
    if latitude is not None or longitude is not None:
        raise InputError("--latitude and --longitude must be given together")
    if city := CITIES.get(point.removesuffix(WEIGHTED)):
        return city
    raise InputError(f"{point!r} is not one of ERCOT's load zones and hubs: {', '.join(CITIES)}")
