"""The units that a table's values may be in."""

from dataclasses import dataclass

from gridloop.contracts.errors import InputError
from gridloop.feeds.formats.batch import Kind


@dataclass(frozen=True)
class Unit:
    """``scale`` turns a value into USD/MWh, kWh or kW."""

    kind: Kind
    scale: float = 1
    is_power: bool = False


UNITS = {
    "USD/MWh": Unit("prices"),
    "USD/kWh": Unit("prices", 1000),
    "cents/kWh": Unit("prices", 10),
    "kWh": Unit("meters"),
    "Wh": Unit("meters", 0.001),
    "MWh": Unit("meters", 1000),
    "kW": Unit("meters", 1, is_power=True),
    "W": Unit("meters", 0.001, is_power=True),
    "MW": Unit("meters", 1000, is_power=True),
    "C": Unit("weather"),
    "F": Unit("weather"),
    "K": Unit("weather"),
}


def unit_name(text: str) -> str:
    """The key of ``UNITS`` for what the user wrote."""
    spelled = text.lower().replace("$", "usd").replace("°", "").replace(" ", "")
    spelled = {"celsius": "c", "fahrenheit": "f", "kelvin": "k"}.get(spelled, spelled)
    for name in UNITS:
        if name.lower() == spelled:
            return name
    raise InputError(f"--unit {text} is not a unit of price, electricity or temperature: {', '.join(UNITS)}")
