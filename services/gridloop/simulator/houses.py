"""Houses as two heat stores, air and mass, that follow the weather, the sun and what runs inside."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.contracts.enrolment import StockKind
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.simulator.kinds import KINDS, TYPICAL_AREA_M2

LATENT_FACTOR = 1.3
"""Cooling also dries the air, which takes this much more than lowering its temperature does."""
OCCUPANTS_KW = 0.2
_BUILDING_SALT = 1000


@dataclass(frozen=True)
class Buildings:
    envelope_kw_c: Floats
    coupling_kw_c: Floats
    """The heat that flows between air and mass for each degree of difference."""
    air_kwh_c: Floats
    """The air, with the furnishings that follow it closely."""
    mass_kwh_c: Floats
    aperture_m2: Floats
    """The sun's heat that enters, over the irradiance on level ground."""
    efficiency: Floats
    """The compressor's efficiency, as a multiple of the typical one."""
    sun_to_air: float = 0.5
    """The share of the sun's heat that goes to the air. The rest goes to the mass."""
    envelope_to_mass: float = 0.0
    """The share of the envelope that joins outdoors to the mass, as walls and a roof do."""


def draw_buildings(
    hashes: Ints, seed: int, floor_area_m2: Floats, kind: StockKind = "paper", mass_factor: float = 1.0
) -> Buildings:
    """A building follows from its home's id, its floor area and the seed, whatever feeder it is on."""
    seeded, built = mix(hashes, seed), KINDS[kind].construction

    def spread(number: int, share: float) -> Floats:
        return 1 + share * (2 * uniform(seeded, _BUILDING_SALT + number) - 1)

    # Walls and roof grow more slowly than the floor does.
    envelope = (
        built.envelope_kw_c * (floor_area_m2 / TYPICAL_AREA_M2) ** 0.8 * spread(0, built.envelope_spread)
    )
    return Buildings(
        envelope_kw_c=envelope,
        coupling_kw_c=built.coupling_kw_c_m2 * floor_area_m2 * spread(1, 0.2) * mass_factor,
        air_kwh_c=built.air_kwh_c_m2 * floor_area_m2 * spread(2, 0.2),
        mass_kwh_c=built.mass_kwh_c_m2 * floor_area_m2 * spread(3, 0.3) * mass_factor,
        aperture_m2=built.aperture_m2_c_kw * envelope * spread(4, 0.3),
        efficiency=spread(5, 0.15),
        sun_to_air=built.sun_to_air,
        envelope_to_mass=built.envelope_to_mass,
    )


def cooling_cop(outdoor_c: float) -> float:
    """Sensible heat removed for each unit of electricity."""
    return min(max(3.3 - 0.06 * (outdoor_c - 35), 2.0), 4.3) / LATENT_FACTOR


def heat_pump_cop(outdoor_c: float) -> float:
    return min(max(3.0 + 0.06 * (outdoor_c - 8), 1.3), 3.6)


class Physics:
    """The exact solution over one interval, for inputs that are constant within it."""

    def __init__(self, buildings: Buildings) -> None:
        b = buildings
        to_mass_kw_c = b.envelope_kw_c * b.envelope_to_mass
        to_air_kw_c = b.envelope_kw_c - to_mass_kw_c
        rates = np.empty((len(b.envelope_kw_c), 2, 2))
        rates[:, 0, 0] = -(to_air_kw_c + b.coupling_kw_c) / b.air_kwh_c
        rates[:, 0, 1] = b.coupling_kw_c / b.air_kwh_c
        rates[:, 1, 0] = b.coupling_kw_c / b.mass_kwh_c
        rates[:, 1, 1] = -(to_mass_kw_c + b.coupling_kw_c) / b.mass_kwh_c
        kept = _exponential(rates * INTERVAL_H)
        stores = np.stack([b.air_kwh_c, b.mass_kwh_c], axis=1)[:, None, :]
        gained = np.linalg.solve(rates, kept - np.eye(2)) / stores

        def by_store(table: Floats) -> Floats:
            return np.ascontiguousarray(table.T)

        self._from_air, self._from_mass = by_store(kept[:, :, 0]), by_store(kept[:, :, 1])
        self._from_heat = by_store(gained[:, :, 0])
        self._from_outdoor = self._from_heat * to_air_kw_c + by_store(gained[:, :, 1]) * to_mass_kw_c
        self._from_sun = by_store(gained @ np.array([b.sun_to_air, 1 - b.sun_to_air])) * b.aperture_m2 / 1000
        self._weather: tuple[float, float] | None = None
        self._inputs = tuple(np.empty_like(self._from_heat) for _ in range(3))

    def step(self, temperatures_c: Floats, outdoor_c: float, sun_w_m2: float, heat_kw: Floats) -> Floats:
        """``temperatures_c`` has a row for the air and one for the mass. ``heat_kw`` goes to the air."""
        if self._weather != (outdoor_c, sun_w_m2):
            self._weather = (outdoor_c, sun_w_m2)
            self._from_weather = self._from_outdoor * outdoor_c + self._from_sun * sun_w_m2
        # Each input is copied to both rows, which is quicker than letting NumPy broadcast it.
        air_c, mass_c, added_kw = self._inputs
        air_c[...], mass_c[...], added_kw[...] = temperatures_c[0], temperatures_c[1], heat_kw
        after: Floats = self._from_air * air_c
        after += self._from_mass * mass_c
        after += self._from_heat * added_kw
        after += self._from_weather
        return after


def _exponential(matrices: Floats) -> Floats:
    """Sylvester's formula, for 2 by 2 matrices with real and distinct eigenvalues."""
    mean = (matrices[:, 0, 0] + matrices[:, 1, 1])[:, None, None] / 2
    centered = matrices - mean * np.eye(2)
    half_gap = np.sqrt(centered[:, :1, :1] ** 2 + centered[:, :1, 1:] * centered[:, 1:, :1])
    power: Floats = np.exp(mean) * (np.cosh(half_gap) * np.eye(2) + np.sinh(half_gap) / half_gap * centered)
    return power
