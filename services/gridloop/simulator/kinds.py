"""The figures that set one kind of housing stock apart from another. `docs/stock.md` gives their sources."""

from collections.abc import Mapping
from dataclasses import dataclass

from gridloop.contracts.enrolment import StockKind

TYPICAL_AREA_M2 = 215


@dataclass(frozen=True, kw_only=True)
class Construction:
    envelope_kw_c: float
    """Of a house with the typical floor area."""
    envelope_spread: float
    """Houses of one size lie evenly within this share of their mean."""
    coupling_kw_c_m2: float
    air_kwh_c_m2: float
    mass_kwh_c_m2: float
    aperture_m2_c_kw: float
    """The aperture, over the envelope's conductance."""
    sun_to_air: float
    envelope_to_mass: float


@dataclass(frozen=True, kw_only=True)
class OtherLoad:
    kwh_a_year: float
    """Of a house with the typical floor area."""
    spread: tuple[float, float]
    """The least multiple of that which a household uses, and the width of the range."""
    winter_rise: float
    """The share by which 10 January is above the yearly mean."""
    weekday: tuple[float, ...]
    """The load over its mean, at each full hour of the local clock."""
    weekend: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Kind:
    construction: Construction
    other_load: OtherLoad
    heating_setpoint_f: tuple[float, float]
    """The mean and the standard deviation."""
    cooling_setpoint_f: tuple[float, float]
    design_gains_kw: float
    """The heat from people and appliances that an installer allows for."""
    heat_strips: bool
    """Heat pumps are sized for cooling, and strips make up for them in the cold."""


# fmt: off
_PAPER = Kind(
    construction=Construction(
        envelope_kw_c=0.33, envelope_spread=0.25, coupling_kw_c_m2=0.02, air_kwh_c_m2=0.008,
        mass_kwh_c_m2=0.03, aperture_m2_c_kw=12, sun_to_air=0.5, envelope_to_mass=0.0,
    ),
    other_load=OtherLoad(
        kwh_a_year=2640, spread=(0.7, 0.6), winter_rise=0.12,
        weekday=(
            0.72, 0.62, 0.57, 0.55, 0.56, 0.65, 0.90, 1.05, 0.98, 0.90, 0.88, 0.88,
            0.90, 0.90, 0.92, 1.00, 1.15, 1.38, 1.52, 1.55, 1.52, 1.42, 1.20, 0.92,
        ),
        weekend=(
            0.78, 0.66, 0.59, 0.56, 0.55, 0.58, 0.68, 0.88, 1.08, 1.18, 1.20, 1.20,
            1.20, 1.18, 1.16, 1.18, 1.24, 1.36, 1.46, 1.48, 1.45, 1.36, 1.18, 0.94,
        ),
    ),
    heating_setpoint_f=(70.77, 2.93),
    cooling_setpoint_f=(73.70, 3.33),
    design_gains_kw=0.6,
    heat_strips=False,
)

_TEXAS = Kind(
    construction=Construction(
        envelope_kw_c=0.227, envelope_spread=0.5, coupling_kw_c_m2=0.0035, air_kwh_c_m2=0.006,
        mass_kwh_c_m2=0.022, aperture_m2_c_kw=8.7, sun_to_air=0.32, envelope_to_mass=0.32,
    ),
    other_load=OtherLoad(
        kwh_a_year=6600, spread=(0.4, 1.2), winter_rise=0.08,
        weekday=(
            0.77, 0.64, 0.60, 0.58, 0.59, 0.62, 0.70, 0.84, 0.98, 1.08, 1.12, 1.13,
            1.12, 1.08, 1.06, 1.04, 1.08, 1.18, 1.28, 1.34, 1.36, 1.34, 1.23, 1.00,
        ),
        weekend=(
            0.77, 0.64, 0.60, 0.58, 0.58, 0.60, 0.64, 0.76, 0.92, 1.10, 1.22, 1.24,
            1.22, 1.20, 1.14, 1.12, 1.16, 1.23, 1.30, 1.36, 1.38, 1.38, 1.28, 1.04,
        ),
    ),
    heating_setpoint_f=(69.4, 2.7),
    cooling_setpoint_f=(75.8, 2.8),
    design_gains_kw=1.2,
    heat_strips=True,
)
# fmt: on

KINDS: Mapping[StockKind, Kind] = {"paper": _PAPER, "texas": _TEXAS}
