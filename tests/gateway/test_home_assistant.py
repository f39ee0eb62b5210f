"""The blueprint's and discovery's templates, in Jinja with stand-ins for Home Assistant's functions."""

import ast
import json

import jinja2.sandbox
import msgspec
import pytest
import yaml

from gridloop.gateway.bodies import READINGS
from gridloop.gateway.discovery import discovery
from gridloop.signals.home import Command, HomeSignal
from tests.system.brokers import ROOT

INPUTS = {
    "thermostat": "climate",
    "signal": "signal",
    "memory": "memory",
    "client_id": "c",
    "cooling_kw": 4,
    "heating_kw": 9,
}


class Loader(yaml.SafeLoader):
    pass


Loader.add_constructor("!input", lambda _, node: INPUTS[node.value])
BLUEPRINT = yaml.load((ROOT / "deploy" / "home-assistant" / "thermostat.yaml").read_text(), Loader)
JINJA = jinja2.sandbox.ImmutableSandboxedEnvironment(undefined=jinja2.StrictUndefined)
JINJA.filters["to_json"] = json.dumps


def signal(status="active", **fields):
    usual = {"feeder_id": "f", "home_id": "h", "program": "market", "reason": "Why.", "issued_at": 0}
    usual |= {"min_temperature_c": 16.0, "max_temperature_c": 28.0, "resume_delay_s": 200}
    return msgspec.to_builtins(HomeSignal(status=status, **usual | fields))


WAIT = signal(expires_at=1450, devices={"hvac": Command("wait", 0)})


class House:
    def __init__(self, mode="cool", **attributes):
        usual = {"min_temp": 45, "max_temp": 95, "current_temperature": 77, "hvac_action": "cooling"}
        self.states = {"climate": mode, "memory": "unknown"}
        self.climate, self.published = usual | (attributes or {"temperature": 75}), []

    def run(self, now, signal, trigger="follow"):
        self.states["signal"] = signal["status"] if signal else "unavailable"
        attributes = {"climate": self.climate, "signal": signal or {}}
        names = BLUEPRINT["variables"] | {"trigger": {"id": trigger}, "states": self.states.get}
        names |= {"now": lambda: now, "as_timestamp": float, "state_attr": lambda e, a: attributes[e].get(a)}

        def render(template):
            if isinstance(template, dict):
                return {name: render(part) for name, part in template.items()}
            text = JINJA.from_string(str(template)).render(names).strip()
            try:
                return ast.literal_eval(text)
            except (ValueError, SyntaxError):
                return text

        for step in BLUEPRINT["actions"]:
            for name, template in step.get("variables", {}).items():
                names[name] = render(template)
            for call in step["then"] if "if" in step and render(step["if"]) else ():
                data = render(call["data"])
                if call["action"] == "input_text.set_value":
                    assert len(data["value"]) <= 100
                    self.states["memory"] = data["value"]
                elif call["action"] == "climate.set_temperature":
                    self.climate |= data
                else:
                    self.published.append(data)
        return self.climate.get("temperature") or (
            self.climate["target_temp_low"],
            self.climate["target_temp_high"],
        )


@pytest.mark.parametrize("later", [WAIT, None, signal("released")])
def test_control_returns_after_the_signal_has_expired_and_the_delay_has_passed(later):
    house = House()
    assert house.run(1000, WAIT) == 82  # 28 °C is 82.4 °F.
    assert [house.run(now, later) for now in (1449, 1649, 1650, 1700)] == [82, 82, 75, 75]


@pytest.mark.parametrize(
    "later", [signal("opted_out"), signal(expires_at=1750, devices={"hvac": Command("run", 4)})]
)
def test_an_award_or_an_opt_out_gives_control_back_at_once(later):
    house = House()
    assert [house.run(1000, WAIT), house.run(1100, later)] == [82, 75]


def test_a_setback_moves_both_setpoints_in_celsius_and_keeps_within_the_limits():
    house = House("heat_cool", target_temp_low=17, target_temp_high=24, min_temp=7, max_temp=35)
    for now in (1000, 1200):
        assert house.run(now, signal(expires_at=2000, setback_c=2.0)) == (16, 26)
    assert house.run(2200, None) == (17, 24)


def test_a_setpoint_that_the_household_moves_is_left_alone_for_two_hours():
    house = House()
    house.run(1000, WAIT)
    house.climate["temperature"] = 72
    assert [house.run(now, WAIT | {"expires_at": 10_000}) for now in (1200, 8399, 8400)] == [72, 72, 82]


def test_its_reading_is_one_that_the_gateway_takes():
    house = House()
    house.run(1000, None, "report")
    (sent,) = house.published
    reading = msgspec.convert(sent["payload"], READINGS[sent["topic"].removeprefix("gridloop/c/")].one)
    assert (reading.indoor_c, reading.mode, reading.power_kw) == (25, -1, 4)


def test_discovered_sensors_read_a_signal():
    sensors = discovery("c", 600)["components"]
    given = signal(price_usd_mwh=9000.0, pays_usd_mwh=40.0, delivery_usd_mwh=85.0)
    values = {
        name: JINJA.from_string(s["value_template"]).render(value_json=given) for name, s in sensors.items()
    }
    assert values == {
        "signal": "active",
        "reason": "Why.",
        "price": "9.0",
        "pays": "0.04",
        "delivery": "0.085",
        "limit": "None",
    }
    assert (sensors["price"]["name"], sensors["pays"]["name"]) == ("Control price", "You pay")
