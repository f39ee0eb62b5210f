"""Home Assistant itself, with an automation from the blueprint for each home, and Mosquitto."""

import json
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import yaml

from gridloop.gateway.discovery import discovery, discovery_topic, signal_topic
from tests.home_assistant.homes import START
from tests.home_assistant.stand_in import BLUEPRINT_FILE
from tests.system.brokers import PATIENCE_S, ROOT, free_port
from tests.system.servers import Daemon, mqtt_client

PYTHON = ROOT / ".home-assistant" / "bin" / "python"


@contextmanager
def home_assistant(folder, homes):
    if not (ROOT / ".home-assistant" / ".ready").exists():
        pytest.skip("needs Home Assistant: run `make home-assistant`")
    _configure(folder, homes)
    port = free_port()
    # One Home Assistant speaks for every home, which the shipped access rules would not allow.
    (folder / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    with ExitStack() as stack:
        stack.enter_context(Daemon("mosquitto", ["-c", folder / "mosquitto.conf"], port, folder / "mqtt.log"))
        client = stack.enter_context(mqtt_client(port, "test", "", "gridloop/+/readings/+", "done"))
        for home in homes:
            config = discovery(home.name, None)
            config["components"]["signal"]["default_entity_id"] = f"sensor.{home.name}"
            client.publish(discovery_topic(home.name), json.dumps(config), qos=1, retain=True)
        assistant = HomeAssistant(folder, homes, client, port)
        stack.callback(assistant.kill)
        assistant.start(START)
        yield assistant


def _configure(folder, homes):
    blueprints = folder / "blueprints" / "automation"
    blueprints.mkdir(parents=True)
    shutil.copy(BLUEPRINT_FILE, blueprints)
    helpers, automations = {}, []
    for home in homes:
        helpers[home.name] = {"max": home.helper_length}
        entities = {"thermostat": "climate", "signal": "sensor", "memory": "input_text"}
        inputs = {name: f"{domain}.{home.name}" for name, domain in entities.items()} | home.inputs
        use = {"path": BLUEPRINT_FILE.name, "input": inputs}
        automations.append({"alias": home.name, "initial_state": False, "use_blueprint": use})
    (folder / "configuration.yaml").write_text(yaml.dump({"input_text": helpers, "automation": automations}))


class HomeAssistant:
    def __init__(self, folder, homes, client, mqtt_port):
        self._folder, self._client, self._mqtt_port = folder, client, mqtt_port
        self._homes = {home.name: home for home in homes}
        self._published = {}
        self.log_file = folder / "home-assistant.log"

    def start(self, now):
        command = [PYTHON, "-I", Path(__file__).with_name("launcher.py"), self._folder]
        with self.log_file.open("ab") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            self._process = subprocess.Popen(command, text=True, env={}, **pipes)
        celsius = {name: home.celsius for name, home in self._homes.items()}
        self._ask({"now": now, "mqtt_port": self._mqtt_port, "celsius": celsius})

    def kill(self):
        with self._process:
            self._process.kill()

    def crash(self, now):
        self.kill()
        self.start(now)

    def step(self, now, homes):
        """Time moves, then new signals come, and then the thermostats show what they were sent."""
        self._show(now, homes)
        for home in homes:
            if home.signal != self._published.get(home):
                self._published[home] = home.signal
                self._client.publish(signal_topic(home.name), json.dumps(home.signal), qos=1, retain=True)
        awaited = {home.name: {"signal_issued_at": (home.signal or {}).get("issued_at")} for home in homes}
        self._take(now, self._ask({"homes": awaited}))
        while self._show(now, homes):
            pass
        self._collect_readings()

    def _show(self, now, homes):
        shown = {}
        for home in homes:
            shown[home.name] = {"shown": home.thermostat.shown(now), "note": home.new_note}
            home.new_note = None
        return self._take(now, self._ask({"now": now, "celsius": homes[0].celsius, "homes": shown}))

    def _take(self, now, answer):
        """Whether any thermostat was written to."""
        for name, news in answer.items():
            home = self._homes[name]
            home.note, home.notified = news["note"], news["notified"]
            for write in news["writes"]:
                home.thermostat.write(now, write)
        return any(news["writes"] for news in answer.values())

    def _collect_readings(self):
        """Mosquitto has acknowledged each of them, so they come before a message that is sent now."""
        self._client.publish("done", qos=1)
        while (heard := self._client.heard.get(timeout=PATIENCE_S))[0] != "done":
            _, name, _, kind = heard[0].split("/")
            self._homes[name].readings.append((kind, json.loads(heard[1])))

    def _ask(self, question):
        print(json.dumps(question), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, f"Home Assistant stopped:\n{self.log_file.read_text()}"
        return json.loads(answer)
