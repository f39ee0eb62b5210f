"""A feeder's homes. Areas and heating follow Tables 4 and 5 of Arlt, Chassin, Rivetta and Sweeney (2022)."""

import difflib
import math
from hashlib import blake2b
from typing import Annotated, Any, get_args

import numpy as np
from msgspec import Meta, Struct, field

from gridloop.contracts.chance import hash_names
from gridloop.contracts.devices import Appliance, Battery, Car, Device, Solar, WaterHeater
from gridloop.contracts.enrolment import DEVICE_KINDS, Heating, Home, Hvac, StockKind, Thermostat
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Header, Share
from gridloop.simulator.devices import MODELS
from gridloop.simulator.houses import cooling_cop, draw_buildings, heat_pump_cop
from gridloop.simulator.kinds import KINDS

M2_PER_FT2 = 0.09290304
_ONE_STORY_SHARE = 0.7209
_AREA_FT2 = {1: (1976.96, 47.05), 2: (3202.38, 226.41)}
_HEATING_SHARES = {1: (17.50, 29.69, 24.90), 2: (6.77, 11.49, 9.64)}

_DESIGN_HOT_C, _DESIGN_COLD_C, _DESIGN_SUN_W_M2 = 38.0, -6.0, 900.0
_OVERSIZE = 1.3
_STRIP_KW = 2.5
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)


class HeatingShares(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    heat_pump: Share = 0.0
    resistance: Share = 0.0
    gas: Share = 0.0

    def __post_init__(self) -> None:
        if abs((total := self.heat_pump + self.resistance + self.gas) - 1) > 0.011:
            raise InputError(f"the shares in stock.heating add up to {total:g}; they must add up to 1")


class Stock(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The housing stock. The defaults are the paper's Austin."""

    kind: Annotated[StockKind, Meta(description="How houses are built, and what else they use.")] = "paper"
    mass_factor: Annotated[float, Meta(ge=0.25, le=4, description="Multiplies each thermal mass.")] = 1.0
    comfort_spread: Annotated[Share, Meta(description="Sliders are spread evenly over this range.")] = 0.0
    protected_share: Share = 0.0
    ignoring_share: Annotated[Share, Meta(description="Homes that report, and obey no signal.")] = 0.0
    dodging_share: Annotated[Share, Meta(description="Homes that opt out whenever power is dear.")] = 0.0
    misreporting_share: Annotated[
        Share, Meta(description="Homes that claim to run only when it is cheap.")
    ] = 0.0
    thermostat: Annotated[Thermostat, Meta(description="Told to run or wait, or given setpoints.")] = "relay"
    writes_per_day: Annotated[int, Meta(ge=4, le=288, description="Of setpoints, for each thermostat.")] = 12
    override_rate: Annotated[
        Share, Meta(description="The chance an hour that a household 2 °C off takes control back.")
    ] = 0.0
    tolerance_c: Annotated[float, Meta(ge=0, le=15, description="From a setpoint to its limit.")] = 5.0
    two_story_share: Share = 1 - _ONE_STORY_SHARE
    area_factor: Annotated[float, Meta(ge=0.2, le=5, description="Multiplies each floor area.")] = 1.0
    heating: Annotated[HeatingShares | None, Meta(description="Null: the paper's.")] = None
    heating_setpoint_c: Annotated[float, Meta(ge=10, le=30, description="The mean.")] | None = None
    cooling_setpoint_c: Annotated[float, Meta(ge=15, le=32, description="The mean.")] | None = None
    shares: Annotated[dict[str, Share], Meta(description="Of the homes, by kind of device.")] = field(
        default_factory=dict
    )
    car: Car = Car()
    water_heater: WaterHeater = WaterHeater()
    battery: Battery = Battery()
    solar: Solar = Solar()
    appliances: dict[str, Appliance] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = list(MODELS)
        for table, kinds in (("shares", self.shares), ("appliances", self.appliances)):
            for kind in sorted(kinds.keys() - known):
                (nearest,) = difflib.get_close_matches(kind, known, n=1, cutoff=0)
                raise InputError(
                    f"unknown key 'stock.{table}.{kind}'; the nearest is 'stock.{table}.{nearest}'"
                )
        for kind in sorted(self.appliances.keys() & set(DEVICE_KINDS)):
            raise InputError(f"stock.appliances.{kind} belongs in the table stock.{kind}")

    def device(self, kind: str) -> Device:
        own: Device | None = getattr(self, kind) if kind in DEVICE_KINDS else self.appliances.get(kind)
        return own or MODELS[kind].typical


def draw_homes(header: Header, numbers: range, seed: int, stock: Stock) -> list[Home]:
    """A home follows from its number and the seed alone."""
    return [_draw_home(header, number, seed, stock) for number in numbers]


def account_of(home_id: str, seed: int) -> str:
    return blake2b(f"{seed}/{home_id}".encode(), digest_size=8).hexdigest()


def _draw_home(header: Header, number: int, seed: int, stock: Stock) -> Home:
    chance = np.random.default_rng([seed, number])
    home_id = f"home-{number + 1:04d}"
    stories = 1 if chance.random() < 1 - stock.two_story_share else 2
    area_m2 = round(chance.normal(*_AREA_FT2[stories]) * M2_PER_FT2 * stock.area_factor, 1)
    given = stock.heating
    shares = np.cumsum((given.heat_pump, given.resistance, given.gas) if given else _HEATING_SHARES[stories])
    heating: Heating = get_args(Heating)[np.searchsorted(shares, chance.random() * shares[-1])]
    heat_c, cool_c = _draw_setpoints(chance, stock)
    if stock.thermostat == "setpoint":
        heat_c, cool_c = _in_whole_fahrenheit(heat_c, cool_c)
    cooling_kw, heating_kw, strips_kw = _size(home_id, seed, area_m2, heating, (heat_c, cool_c), stock.kind)
    drawn_to_heat_kw = 0.0 if heating == "gas" else heating_kw + strips_kw
    devices = _draw_devices(number, seed, stock)
    devices_kw = sum(
        device.power_kw for device in devices.values() if not isinstance(device, Battery | Solar)
    )
    fields: dict[str, Any] = {kind: devices.pop(kind) for kind in DEVICE_KINDS if kind in devices}
    if devices:
        fields["appliances"] = devices
    return Home(
        **header,
        **fields,
        home_id=home_id,
        account=account_of(home_id, seed),
        floor_area_m2=area_m2,
        comfort=round(0.5 + stock.comfort_spread * (chance.random() - 0.5), 2),
        protected=bool(chance.random() < stock.protected_share),
        contract_kw=float(np.ceil(max(cooling_kw, drawn_to_heat_kw, 7) + 3 + devices_kw)),
        hvac=Hvac(
            heating=heating,
            cooling_kw=cooling_kw,
            heating_kw=heating_kw,
            strips_kw=strips_kw,
            heating_setpoint_c=heat_c,
            cooling_setpoint_c=cool_c,
            min_temperature_c=min(round(heat_c - stock.tolerance_c, 1), heat_c),
            max_temperature_c=max(round(cool_c + stock.tolerance_c, 1), cool_c),
            thermostat=stock.thermostat,
            writes_per_day=stock.writes_per_day,
        ),
    )


def _draw_devices(number: int, seed: int, stock: Stock) -> dict[str, Device]:
    """Steps of an irrational size meet each share closely even in a few homes, and keep kinds unrelated."""
    kinds = dict.fromkeys([*DEVICE_KINDS, *sorted(stock.shares)])
    return {
        kind: stock.device(kind)
        for kind, prime in zip(kinds, _PRIMES, strict=False)
        if (number + 1 + 7919 * seed) * math.sqrt(prime) % 1 < stock.shares.get(kind, 0.0)
    }


def _draw_setpoints(chance: np.random.Generator, stock: Stock) -> tuple[float, float]:
    """Setpoints that come out less than 1 °C apart are moved apart about their middle."""
    kind = KINDS[stock.kind]
    usual = (
        (stock.heating_setpoint_c, kind.heating_setpoint_f),
        (stock.cooling_setpoint_c, kind.cooling_setpoint_f),
    )
    heat_c, cool_c = (
        (chance.normal(mean_f if mean_c is None else mean_c * 1.8 + 32, deviation_f) - 32) / 1.8
        for mean_c, (mean_f, deviation_f) in usual
    )
    gap_c = round(max(cool_c - heat_c, 1.0), 1)
    heat_c = round((heat_c + cool_c - gap_c) / 2, 1)
    return heat_c, round(heat_c + gap_c, 1)


def _in_whole_fahrenheit(heat_c: float, cool_c: float) -> tuple[float, float]:
    span_f = max(round((cool_c - heat_c) * 1.8), 2)
    heat_f = round((heat_c + cool_c) / 2 * 1.8 + 32 - span_f / 2)
    return round((heat_f - 32) / 1.8, 2), round((heat_f + span_f - 32) / 1.8, 2)


def _size(
    home_id: str,
    seed: int,
    area_m2: float,
    heating: Heating,
    setpoints_c: tuple[float, float],
    kind: StockKind,
) -> tuple[float, float, float]:
    """Rated power for cooling, heating and strips, as an installer would choose it for a design day."""
    heat_c, cool_c = setpoints_c
    building = draw_buildings(hash_names([home_id]), seed, np.array([area_m2]), kind)
    envelope, efficiency = float(building.envelope_kw_c[0]), float(building.efficiency[0])
    gains_kw = float(building.aperture_m2[0]) * _DESIGN_SUN_W_M2 / 1000 + KINDS[kind].design_gains_kw
    cooling_kw = (envelope * (_DESIGN_HOT_C - cool_c) + gains_kw) / cooling_cop(_DESIGN_HOT_C) / efficiency
    heating_kw = envelope * (heat_c - _DESIGN_COLD_C)
    if heating == "heat_pump" and KINDS[kind].heat_strips:
        # One compressor cools and heats. The strips could carry the house alone, should it fail.
        compressor_kw = round(cooling_kw * _OVERSIZE, 1)
        return compressor_kw, compressor_kw, math.ceil(heating_kw / _STRIP_KW) * _STRIP_KW
    if heating == "heat_pump":
        heating_kw /= heat_pump_cop(_DESIGN_COLD_C) * efficiency
    return round(cooling_kw * _OVERSIZE, 1), round(heating_kw * _OVERSIZE, 1), 0.0
