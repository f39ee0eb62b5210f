"""How each kind of device bids."""

from gridloop.programs.market.bidding.device import DeviceRule
from gridloop.programs.market.bidding.devices.battery import BatteryRule
from gridloop.programs.market.bidding.devices.car import CarRule
from gridloop.programs.market.bidding.devices.solar import SolarRule
from gridloop.programs.market.bidding.devices.water_heater import WaterHeaterRule

RULES: dict[str, type[DeviceRule]] = {
    "battery": BatteryRule,
    "car": CarRule,
    "solar": SolarRule,
    "water_heater": WaterHeaterRule,
}
