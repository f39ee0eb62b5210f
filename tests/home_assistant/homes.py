"""Homes with thermostats that behave as real ones do, and a clock that plays many homes' stories at once."""

from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec

from gridloop.signals.home import HomeSignal

START = 1_912_532_406
"""Six seconds past the hour, so that steps land just after the blueprint's own times."""
STEP_S = 30
LONG_WAIT_S = 3600
"""While every story waits for at least this long, the clock takes steps of ten minutes."""
CRASH = "crash"
"""A story yields this, in place of seconds, to have Home Assistant killed and started again."""

# Where a thermostat keeps the setpoint that it shows under each mode and attribute.
APART = {
    "heat": {"temperature": "heat"},
    "cool": {"temperature": "cool"},
    "heat_cool": {"target_temp_low": "low", "target_temp_high": "high"},
}
SHARED = APART | {"heat_cool": {"target_temp_low": "heat", "target_temp_high": "cool"}}
SINGLE = {"heat": {"temperature": "cool"}, "cool": {"temperature": "cool"}}


@dataclass
class Thermostat:
    mode: str = "cool"
    setpoints: dict = field(default_factory=lambda: {"heat": 68, "cool": 75, "low": 68, "high": 75})
    layout: dict = field(default_factory=lambda: APART)
    shows_late_s: int = 0
    applies_late_s: int = 0
    optimistic: bool = False
    """Its integration shows each write for one step, whatever became of it."""
    takes: Callable = float
    """What it makes of a setpoint that it is sent."""
    loses: int = 0
    """How many of the next writes are lost."""
    available: bool = True
    action: str = "cooling"
    writes: list = field(default_factory=list)
    _arriving: list = field(default_factory=list)
    _history: list = field(default_factory=list)
    _assumed: tuple = (0, None)

    @property
    def holds(self):
        """The setpoint in force, or the pair of them."""
        values = tuple(self._attributes().values())
        return values[0] if len(values) == 1 else values

    def write(self, now, attributes):
        self.writes.append(attributes)
        if self.optimistic:
            self._assumed = (now + STEP_S, attributes)
        if self.loses:
            self.loses -= 1
        else:
            # An integration addresses the setpoints of the mode that it knows of.
            places = self.layout[self._history[0][1]["mode"]]
            setpoints = {places[name]: self.takes(value) for name, value in attributes.items()}
            self._arriving.append((now + self.applies_late_s, setpoints))
        self._apply(now)

    def shown(self, now):
        """What Home Assistant is told of it."""
        self._apply(now)
        self._history.append((now, {"mode": self.mode, **self._attributes()}))
        while len(self._history) > 1 and self._history[1][0] <= now - self.shows_late_s:
            del self._history[0]
        assumed_until, assumed = self._assumed
        shown = self._history[0][1] | (assumed if now <= assumed_until else {})
        return shown | {"available": self.available, "hvac_action": self.action}

    def _attributes(self):
        return {name: self.setpoints[place] for name, place in self.layout.get(self.mode, {}).items()}

    def _apply(self, now):
        while self._arriving and self._arriving[0][0] <= now:
            self.setpoints |= self._arriving.pop(0)[1]


class Home:
    def __init__(self, name, celsius=False, helper_length=100, inputs=None, **thermostat):
        self.name, self.celsius, self.helper_length = name, celsius, helper_length
        self.inputs = {"client_id": name, "heating_kw": 9} | (inputs or {})
        if celsius:
            thermostat.setdefault("setpoints", {"heat": 20, "cool": 24, "low": 20, "high": 24})
        self.thermostat = Thermostat(**thermostat)
        self.now, self.signal = START, None
        self.note, self.new_note, self.notified = "unknown", None, False
        self.readings = []
        """The kind and body of each."""

    def tell(self, status="active", lasts_s=3600, **fields):
        usual = {"feeder_id": "f", "home_id": self.name, "program": "hedge", "reason": "Why."}
        usual |= {"min_temperature_c": 16.0, "max_temperature_c": 29.0, "issued_at": self.now}
        usual["resume_delay_s"] = 0 if status == "opted_out" else 240
        usual["expires_at"] = self.now + lasts_s if status == "active" else None
        self.signal = msgspec.to_builtins(HomeSignal(status=status, **usual | fields))


def play(assistant, stories, now=START):
    """Runs each home's story, a generator of seconds to wait. Gives the time at the end, and failures."""
    wakes_at = dict.fromkeys(stories, now + 2 * STEP_S)
    waits_s = dict.fromkeys(stories, 0)
    failures = {}
    while wakes_at:
        assistant.step(now, list(wakes_at))
        crashes = False
        for home in [home for home, moment in wakes_at.items() if moment <= now]:
            home.now = now
            try:
                wait = next(stories[home])
            except (StopIteration, AssertionError) as end:
                del wakes_at[home], waits_s[home]
                if isinstance(end, AssertionError):
                    failures[home.name] = end
                    end.add_note(f"The note was {home.note!r}, after the writes {home.thermostat.writes}")
                continue
            crashes |= wait == CRASH
            waits_s[home] = STEP_S if wait == CRASH else wait
            wakes_at[home] = now + waits_s[home]
        if crashes:
            assistant.crash(now)
        all_wait_long = waits_s and min(waits_s.values()) >= LONG_WAIT_S
        now = min(now + 600, *wakes_at.values()) if all_wait_long else now + STEP_S
    return now, list(failures.values())
