"""The blueprint's stories, with a stand-in for Home Assistant and with Home Assistant itself."""

import copy
import random

import pytest

from gridloop.gateway.discovery import discovery
from tests.home_assistant.homes import APART, CRASH, SHARED, START, Home, play
from tests.home_assistant.real import home_assistant
from tests.home_assistant.stand_in import JINJA, StandIn
from tests.home_assistant.stories import STORIES, WAIT


def begin(name):
    story, arguments = STORIES[name]
    home = Home(name, **copy.deepcopy(arguments))
    return home, story(home)


def check(failures):
    if failures:
        raise ExceptionGroup("stories that failed", failures)


@pytest.mark.parametrize("name", STORIES)
def test_story_with_a_stand_in(name):
    _, failures = play(StandIn(), dict([begin(name)]))
    check(failures)


def test_every_story_with_home_assistant_itself(tmp_path):
    """It is one test, so that Home Assistant is started by only one of pytest's workers."""
    stories = dict(begin(name) for name in STORIES)
    # Units and crashes befall all of a Home Assistant's homes, so these groups take turns.
    groups = {}
    for home, story in stories.items():
        groups.setdefault(("crash" in home.name, home.celsius), {})[home] = story
    now, failures = START, []
    with home_assistant(tmp_path, list(stories)) as assistant:
        for group in groups.values():
            now, failed = play(assistant, group, now)
            failures += failed
    check(failures)
    log = assistant.log_file.read_text().splitlines()
    assert [line for line in log if line.startswith("ERROR") or "helpers.template" in line] == []


@pytest.mark.parametrize("seed", range(12))
def test_the_households_setpoints_return_after_random_signals_modes_outages_and_crashes(seed):
    chance = random.Random(seed)
    lateness = {chance.choice(["shows_late_s", "applies_late_s"]): chance.choice([0, 60, 180])}
    home = Home("h", layout=chance.choice([APART, SHARED]), **lateness)
    thermostat, own = home.thermostat, dict(home.thermostat.setpoints)
    modes = ["heat", "cool", "heat_cool"]

    def story():
        for _ in range(25):
            match chance.choice(["setback", "setback", "wait", "end", "mode", "outage", "loss", "crash"]):
                case "setback":
                    home.tell(
                        setback_c=chance.choice([0.0, 1.0, 2.0, 3.0]), lasts_s=chance.choice([450, 3600])
                    )
                case "wait":
                    home.tell(devices=WAIT, lasts_s=450)
                case "end":
                    home.tell(chance.choice(["none", "released", "opted_out"]))
                case "mode":
                    thermostat.mode = chance.choice([*modes, "off"])
                case "outage":
                    thermostat.available = not thermostat.available or chance.random() < 0.5
                case "loss":
                    thermostat.loses = 1
                case "crash":
                    yield CRASH
            yield chance.choice([30, 90, 300, 3600])
        thermostat.available = True
        home.tell("none")
        for thermostat.mode in modes:
            yield 3600
        assert (thermostat.setpoints, home.notified) == (own, False)

    check(play(StandIn(), {home: story()})[1])


def test_discovered_sensors_read_a_signal():
    sensors, home = discovery("c", 600)["components"], Home("h")
    home.tell(price_usd_mwh=9000.0, pays_usd_mwh=40.0, delivery_usd_mwh=85.0)
    values = {
        name: JINJA.from_string(s["value_template"]).render(value_json=home.signal)
        for name, s in sensors.items()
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
