"""The blueprint in plain Jinja, with stand-ins for Home Assistant. It is quick enough for random stories."""

import ast
import functools
import json
from types import SimpleNamespace

import jinja2.sandbox
import yaml

from tests.system.brokers import ROOT

BLUEPRINT_FILE = ROOT / "deploy" / "home-assistant" / "thermostat.yaml"
JINJA = jinja2.sandbox.ImmutableSandboxedEnvironment(undefined=jinja2.StrictUndefined)
JINJA.filters["to_json"] = json.dumps
_compiled = functools.cache(JINJA.from_string)


class _Loader(yaml.SafeLoader):
    pass


_Loader.add_constructor("!input", lambda _, node: node.value)
_BLUEPRINT = yaml.load(BLUEPRINT_FILE.read_text(), _Loader)
_DEFAULTS = {name: i["default"] for name, i in _BLUEPRINT["blueprint"]["input"].items() if "default" in i}


def _render(template, names):
    if isinstance(template, dict):
        return {name: _render(part, names) for name, part in template.items()}
    text = _compiled(str(template)).render(names).strip()
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


class _States(dict):
    """One home's states. As in a template, calling it gives a state and indexing it gives an object."""

    def __init__(self, home):
        self.home, self.shown, self.signal, self.saved_note = home, {}, None, "unknown"

    def __call__(self, entity):
        signal = self.signal["status"] if self.signal else "unavailable"
        return {"thermostat": self["thermostat"].state, "signal": signal, "memory": self.home.note}[entity]

    def attribute(self, entity, name):
        if entity == "signal":
            return (self.signal or {}).get(name)
        usual = (7, 35, 25) if self.home.celsius else (45, 95, 77)
        attributes = dict(zip(("min_temp", "max_temp", "current_temperature"), usual, strict=True))
        return (attributes | self.shown).get(name) if self.shown["available"] else None

    def refresh(self, now):
        """Whether anything has changed."""
        before = self.shown, self.signal
        self.shown, self.signal = self.home.thermostat.shown(now), self.home.signal
        state = self.shown["mode"] if self.shown["available"] else "unavailable"
        if "thermostat" not in self or self["thermostat"].state != state:
            self["thermostat"] = SimpleNamespace(state=state, last_changed=now)
        return before != (self.shown, self.signal)


class StandIn:
    def __init__(self):
        self._states, self._now = {}, 0

    def step(self, now, homes):
        before, self._now = self._now, now

        def passed(second, every_s):
            return (now - second) // every_s > (before - second) // every_s

        for home in homes:
            states = self._states.setdefault(home, _States(home))
            home.note, home.new_note = home.new_note or home.note, None
            if states.refresh(now) or passed(35, 60):
                self._run(now, states, "follow")
            if passed(5, 300):
                self._run(now, states, "report")
            while states.refresh(now):
                self._run(now, states, "follow")

    def crash(self, now):
        for home, states in self._states.items():
            home.note = states.saved_note
            states.clear()

    def _run(self, now, states, trigger):
        home = states.home
        names = _BLUEPRINT["variables"] | _DEFAULTS | home.inputs
        names |= {"trigger": {"id": trigger}, "states": states, "state_attr": states.attribute}
        names |= {"now": lambda: now, "as_timestamp": float}
        for step in _BLUEPRINT["actions"]:
            for name, template in step.get("variables", {}).items():
                names[name] = _render(template, names)
            for call in step["then"] if "if" in step and _render(step["if"], names) else ():
                data = _render(call.get("data", {}), names)
                match call["action"]:
                    case "input_text.set_value":
                        home.note = data["value"] if len(data["value"]) <= home.helper_length else home.note
                    case "homeassistant.save_persistent_states":
                        states.saved_note = home.note
                    case "persistent_notification.create":
                        home.notified = True
                    case "climate.set_temperature":
                        home.thermostat.write(now, data)
                    case "mqtt.publish":
                        body = json.loads(_compiled(call["data"]["payload"]).render(names))
                        home.readings.append((data["topic"].split("/")[-1], body))
