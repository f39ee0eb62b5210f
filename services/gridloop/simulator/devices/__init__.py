"""How each kind of device behaves in a simulated home."""

from gridloop.simulator.device import DeviceModel
from gridloop.simulator.devices.battery import BatteryModel
from gridloop.simulator.devices.car import CarModel
from gridloop.simulator.devices.solar import SolarModel
from gridloop.simulator.devices.water_heater import WaterHeaterModel

MODELS: dict[str, type[DeviceModel]] = {
    "battery": BatteryModel,
    "car": CarModel,
    "solar": SolarModel,
    "water_heater": WaterHeaterModel,
}
