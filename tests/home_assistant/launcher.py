"""Home Assistant's core, with a clock and thermostats that a test moves.

It runs in Home Assistant's own Python, and serves no port. It reads each step as a line of JSON, and answers
with another once Home Assistant is idle.
"""

import asyncio
import json
import logging
import socket
import sys
import time
from pathlib import Path
from types import MappingProxyType

import time_machine
from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components import climate, persistent_notification
from homeassistant.components.climate import ClimateEntity, ClimateEntityFeature, HVACMode
from homeassistant.config import async_hass_config_yaml
from homeassistant.core_config import async_process_ha_core_config
from homeassistant.setup import async_setup_component
from homeassistant.util.unit_system import METRIC_SYSTEM, US_CUSTOMARY_SYSTEM

PATIENCE_S = 120


def connect_from_loopback(address, timeout=None, source_address=None, connect=socket.create_connection):
    """The MQTT client would bind its end to every address."""
    return connect(address, timeout, ("127.0.0.1", 0))


def keep_to_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and arguments[1][0] != "127.0.0.1":
        raise PermissionError(f"{event} to {arguments[1]}")
    if event == "socket.getaddrinfo" and arguments[0] != "127.0.0.1":
        raise PermissionError(f"a look-up of {arguments[0]}")


class Thermostat(ClimateEntity):
    _attr_should_poll = False
    _attr_available = False
    _attr_hvac_mode = None
    _attr_hvac_modes = (HVACMode.OFF, HVACMode.HEAT, HVACMode.COOL, HVACMode.HEAT_COOL)
    _attr_supported_features = (
        ClimateEntityFeature.TARGET_TEMPERATURE | ClimateEntityFeature.TARGET_TEMPERATURE_RANGE
    )

    def __init__(self, name, celsius):
        self.entity_id = f"climate.{name}"
        self._attr_native_temperature_unit = "°C" if celsius else "°F"
        self._attr_native_current_temperature = 25 if celsius else 77
        self.writes = []

    def show(self, shown):
        self._attr_available = shown["available"]
        self._attr_hvac_mode = HVACMode(shown["mode"])
        self._attr_hvac_action = shown["hvac_action"]
        self._attr_native_target_temperature = shown.get("temperature")
        self._attr_native_target_temperature_low = shown.get("target_temp_low")
        self._attr_native_target_temperature_high = shown.get("target_temp_high")
        self.async_write_ha_state()

    async def async_set_temperature(self, **given):
        self.writes.append({name: value for name, value in given.items() if name != "entity_id"})


class Clock:
    """The time of day stands still between steps, so a slow machine changes nothing. Timers jump with it."""

    def __init__(self, now):
        self._now, self._skipped_s = now, 0
        self._traveller = time_machine.travel(now, tick=False).start()
        asyncio.get_running_loop().time = lambda: time.monotonic() + self._skipped_s

    def move_to(self, now):
        self._traveller.move_to(now)
        self._skipped_s += now - self._now
        self._now = now


async def start(folder, mqtt_port):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = await async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    assert await bootstrap.async_load_base_functionality(hass)
    # MQTT needs these only for its pages of settings.
    for unneeded in ("http", "file_upload"):
        hass.config.components.add(unneeded)
    assert await async_setup_component(hass, "homeassistant", config)
    await async_process_ha_core_config(hass, {})
    for domain in ("persistent_notification", "input_text", "climate", "mqtt", "automation"):
        assert await async_setup_component(hass, domain, config), domain
    if not hass.config_entries.async_entries("mqtt"):
        entry = config_entries.ConfigEntry(
            domain="mqtt",
            title="Mosquitto",
            data={"broker": "127.0.0.1", "port": mqtt_port, "protocol": "5"},
            options={},
            version=2,
            minor_version=1,
            source="user",
            unique_id=None,
            discovery_keys=MappingProxyType({}),
            subentries_data=None,
        )
        await hass.config_entries.async_add(entry)
    await hass.async_start()
    return hass


async def idle(hass):
    quiet = 0
    while quiet < 3:
        await asyncio.sleep(0.001)
        await hass.async_block_till_done()
        running = any(state.attributes.get("current") for state in hass.states.async_all("automation"))
        quiet = 0 if running else quiet + 1


async def show(hass, thermostats, homes):
    """Only the automations of these homes run."""
    for name, home in homes.items():
        if home["note"]:
            note = {"entity_id": f"input_text.{name}", "value": home["note"]}
            await hass.services.async_call("input_text", "set_value", note, blocking=True)
        thermostats[name].show(home["shown"])
    for name in thermostats:
        wanted = "on" if name in homes else "off"
        if hass.states.get(f"automation.{name}").state != wanted:
            target = {"entity_id": f"automation.{name}"}
            await hass.services.async_call("automation", f"turn_{wanted}", target, blocking=True)


async def wait_for_signals(hass, homes):
    deadline = time.monotonic() + PATIENCE_S
    for name, home in homes.items():
        while True:
            state = hass.states.get(f"sensor.{name}")
            if state and state.attributes.get("issued_at") == home["signal_issued_at"]:
                break
            assert time.monotonic() < deadline, f"no signal came for {name}: {state}"
            await asyncio.sleep(0.02)


async def main(folder):
    setup = json.loads(sys.stdin.readline())
    clock = Clock(setup["now"])
    hass = await start(folder, setup["mqtt_port"])
    thermostats = {name: Thermostat(name, celsius) for name, celsius in setup["celsius"].items()}
    await hass.data[climate.DATA_COMPONENT].async_add_entities(thermostats.values())
    answer = {}
    while True:
        print(json.dumps(answer), flush=True)
        if not (line := await asyncio.to_thread(sys.stdin.readline)):
            return await hass.async_stop(force=True)
        step = json.loads(line)
        if "now" in step:
            hass.config.units = METRIC_SYSTEM if step["celsius"] else US_CUSTOMARY_SYSTEM
            clock.move_to(step["now"])
            await show(hass, thermostats, step["homes"])
        else:
            await wait_for_signals(hass, step["homes"])
        await idle(hass)
        notifications = persistent_notification._async_get_or_create_notifications(hass)
        answer = {}
        for name in step["homes"]:
            answer[name] = {
                "writes": thermostats[name].writes,
                "note": hass.states.get(f"input_text.{name}").state,
                "notified": f"gridloop-{name}" in notifications,
            }
            thermostats[name].writes = []


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    socket.create_connection = connect_from_loopback
    sys.addaudithook(keep_to_loopback)
    asyncio.run(main(Path(sys.argv[1])))
