"""How each kind of device bids."""

from gridloop.contracts.enrolment import Home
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


def unknown_device(home: Home) -> str | None:
    """Names a device for which nobody would bid, since it has no rule and does not bid itself."""
    for kind, device in home.devices.items():
        if kind not in RULES and not device.bids_itself:
            return (
                f"the market has no rule by which a {kind} bids; "
                f"enrol it with bids_itself, or as one of {', '.join(RULES)}"
            )
    return None
