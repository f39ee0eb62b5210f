"""What happens to a home, and what its thermostat must then hold.

Unless a story says otherwise, the household wants 68 to 75 °F, its limits are 16 and 29 °C (60.8 and
84.2 °F), and its own delay is 240 s. A setback of 2 °C is 3.6 °F, which makes 65 and 78 °F in whole degrees
towards comfort.
"""

import math

import msgspec

from gridloop.gateway.bodies import READINGS
from gridloop.signals.home import Command
from tests.home_assistant.homes import CRASH, SHARED, SINGLE

STORIES = {}
"""By name, each story and the arguments of its home."""
WAIT = {"hvac": Command("wait", 0)}


def story(variant="", **home):
    def add(function):
        STORIES[f"{function.__name__}_{variant}".rstrip("_")] = function, home
        return function

    return add


def set_back(home, **signal):
    home.tell(setback_c=2.0, **signal)
    yield 30


def end_event(home):
    """The signal comes within a step, the delay passes, and the blueprint looks once a minute."""
    home.tell("none")
    yield 30 + 240 + 60


@story()
def an_expired_signal_holds_for_the_homes_own_delay(home):
    home.tell(devices=WAIT, lasts_s=120)
    yield 120 + 240 - 30
    assert home.thermostat.holds == 84
    yield 90
    assert home.thermostat.holds == 75
    yield 660
    assert (len(home.thermostat.writes), home.note) == (2, "free")


@story()
def releasing_all_homes_takes_the_homes_own_delay(home):
    yield from set_back(home)
    home.tell("released")
    yield 240
    assert home.thermostat.holds == 78
    yield 90
    assert home.thermostat.holds == 75


@story()
def an_award_or_an_opt_out_gives_back_at_once(home):
    for later in ({"devices": {"hvac": Command("run", 4)}}, {"status": "opted_out"}):
        home.tell(devices=WAIT)
        yield 60
        assert home.thermostat.holds == 84
        home.tell(**later)
        yield 30
        assert home.thermostat.holds == 75


@story(celsius=True, mode="heat_cool", setpoints={"low": 17, "high": 24})
def a_setback_moves_both_setpoints_within_the_limits(home):
    yield from set_back(home)
    assert home.thermostat.holds == (16, 26)
    yield from end_event(home)
    assert home.thermostat.holds == (17, 24)


@story(mode="heat_cool", inputs={"heating_kw": 0})
def gas_heating_is_not_set_back(home):
    yield from set_back(home)
    assert home.thermostat.holds == (68, 78)


@story()
def a_change_by_hand_stands_and_signals_wait_two_hours(home):
    yield from set_back(home, lasts_s=9000)
    home.thermostat.setpoints["cool"] = 72
    yield 60
    yield 7200 - 60
    assert (home.thermostat.holds, len(home.thermostat.writes)) == (72, 1)
    yield 120
    assert home.thermostat.holds == 75
    yield from end_event(home)
    assert home.thermostat.holds == 72


@story()
def going_back_to_the_usual_setpoint_by_hand_stands(home):
    yield from set_back(home)
    home.thermostat.setpoints["cool"] = 75
    yield 60
    home.tell(setback_c=3.0)
    yield 900
    assert (home.thermostat.holds, len(home.thermostat.writes)) == (75, 1)


@story()
def going_back_to_an_earlier_setback_by_hand_stands_for_two_hours(home):
    yield from set_back(home)
    home.tell(setback_c=3.0)
    yield 60
    assert home.thermostat.holds == 80
    home.thermostat.setpoints["cool"] = 78
    yield from end_event(home)
    yield 330  # The blueprint waits ten minutes from its write, in case the thermostat is only late.
    yield 7200 - 120
    assert home.thermostat.holds == 78
    yield 180
    assert home.thermostat.holds == 75


@story(mode="heat_cool")
def moving_one_side_by_hand_gives_the_other_back(home):
    yield from set_back(home)
    assert home.thermostat.holds == (65, 78)
    home.thermostat.setpoints["high"] = 73
    yield 60
    assert home.thermostat.holds == (68, 73)
    yield from end_event(home)
    assert home.thermostat.holds == (68, 73)


@story(mode="heat_cool")
def a_side_that_is_given_back_leaves_room_for_the_one_moved_by_hand(home):
    home.tell(devices=WAIT)
    yield 30
    home.thermostat.setpoints["low"] = 76
    yield 180
    assert (home.thermostat.holds, len(home.thermostat.writes)) == ((76, 81), 2)


@story()
def switching_mode_and_back_gives_the_setpoint_back(home):
    yield from set_back(home)
    home.thermostat.mode = "heat"
    yield 120
    assert home.thermostat.holds == 68
    home.thermostat.mode = "cool"
    yield 120
    assert home.thermostat.holds == 75


@story()
def a_thermostat_that_was_off_for_hours_gets_its_setpoint_back(home):
    yield from set_back(home)
    home.thermostat.mode = "off"
    yield from end_event(home)
    yield 7500
    home.thermostat.mode = "cool"
    yield 120
    assert home.thermostat.holds == 75


@story(layout=SHARED)
@story("late", layout=SHARED, applies_late_s=180)
def a_setback_that_shows_in_another_mode_is_given_back_there(home):
    yield from set_back(home)
    home.thermostat.mode = "heat_cool"
    yield 600
    assert home.thermostat.holds == (68, 75)


@story(layout=SINGLE)
def a_unit_with_one_setpoint_does_not_heat_to_the_setback(home):
    yield from set_back(home)
    home.thermostat.mode = "heat"
    yield 120
    assert home.thermostat.holds == 75


@story("shown", shows_late_s=180)
@story("applied", applies_late_s=180)
@story("after_an_optimistic_echo", shows_late_s=180, optimistic=True)
def a_setpoint_that_comes_late_is_held_and_given_back(home):
    yield from set_back(home)
    yield 60
    home.tell(setback_c=3.0)
    yield 360
    assert home.thermostat.holds == 80
    yield from end_event(home)
    yield 300
    assert [write["temperature"] for write in home.thermostat.writes] == [78, 80, 75]
    assert home.thermostat.holds == 75


@story(applies_late_s=180)
def a_change_by_hand_outlasts_a_write_that_was_on_its_way(home):
    yield from set_back(home)
    home.thermostat.setpoints["cool"] = 72
    yield 600
    assert home.thermostat.holds == 72


@story("rounded", celsius=True, takes=math.ceil)
@story("cut_short", celsius=True, takes=lambda value: min(value, 25))
def a_setpoint_that_the_thermostat_alters_is_given_back(home):
    home.tell(setback_c=2.5)
    yield 120
    assert home.thermostat.holds in (25, 27)
    yield from end_event(home)
    assert (home.thermostat.holds, len(home.thermostat.writes)) == (24, 2)


@story()
@story("after_an_optimistic_echo", optimistic=True)
def giving_back_is_tried_again_when_it_is_lost(home):
    yield from set_back(home)
    yield 60
    home.thermostat.loses = 1
    home.tell("opted_out")
    yield 120
    assert home.thermostat.holds == 78
    yield 300
    assert home.thermostat.holds == 75


@story()
def a_household_that_insists_on_the_setback_keeps_it(home):
    yield from set_back(home)
    home.tell("opted_out")
    for _ in range(2):
        yield 60
        home.thermostat.setpoints["cool"] = 78
        yield 360
    assert home.thermostat.holds == 78


@story()
def a_thermostat_that_was_unavailable_gets_its_setpoint_back(home):
    yield from set_back(home)
    home.thermostat.available = False
    yield from end_event(home)
    home.thermostat.available = True
    yield 120
    assert home.thermostat.holds == 75


@story(helper_length=10)
def nothing_is_moved_that_the_helper_cannot_note(home):
    yield from set_back(home)
    assert (home.thermostat.writes, home.notified) == ([], True)


@story(mode="heat_cool", setpoints={"low": 65, "high": 78})
def an_upgrade_during_an_event_gives_back_what_the_first_release_moved(home):
    home.new_note = f"heat_cool;68;75;65;78;{home.now + 3840};{home.now - 900}"
    yield from set_back(home)
    assert (home.thermostat.holds, home.thermostat.writes) == ((65, 78), [])
    yield from end_event(home)
    assert home.thermostat.holds == (68, 75)


@story()
def its_reading_is_one_that_the_gateway_takes(home):
    yield 300
    kind, body = home.readings[-1]
    reading = msgspec.convert(body, READINGS[f"readings/{kind}"].one)
    assert (kind, reading.indoor_c, reading.mode, reading.power_kw) == ("hvac", 25, -1, 4)


def give_setpoints(home, **signal):
    home.tell(thermostat="setpoint", **signal)
    yield 60


def thermostat_reading(home):
    kind, body = home.readings[-1]
    assert kind == "thermostat"
    return msgspec.convert(body, READINGS["readings/thermostat"].one)


@story()
def given_setpoints_are_held_within_the_limits_and_null_means_the_households_own(home):
    for given_c, held in ((22.22, 72), (25.56, 78), (35.0, 84), (None, 75)):
        yield from give_setpoints(home, cooling_setpoint_c=given_c, setback_c=2.0, devices=WAIT)
        assert home.thermostat.holds == held


@story(mode="heat_cool")
def cooling_ahead_keeps_clear_of_heating_and_ends_with_its_signal(home):
    yield from give_setpoints(home, cooling_setpoint_c=20.0)
    assert home.thermostat.holds == (68, 73)
    home.tell("released")
    yield 30
    assert home.thermostat.holds == (68, 75)


@story()
def a_thermostat_that_takes_setpoints_reports_the_households_own_and_overrides(home):
    yield from give_setpoints(home, cooling_setpoint_c=25.56)
    yield 300
    reading = thermostat_reading(home)
    assert (reading.cooling_setpoint_c, reading.held_cooling_setpoint_c) == (23.89, 25.56)
    assert (reading.indoor_c, reading.cooling_s, reading.heating_s, reading.overridden) == (25, 300, 0, False)
    home.thermostat.setpoints["cool"] = 68
    yield 330
    reading = thermostat_reading(home)
    assert (reading.cooling_setpoint_c, reading.held_cooling_setpoint_c, reading.overridden) == (20, 20, True)
    yield 600
    assert (home.thermostat.holds, thermostat_reading(home).overridden) == (68, False)


@story(celsius=True)
def a_crash_just_after_a_setback_loses_nothing(home):
    yield from set_back(home)
    assert home.thermostat.holds == 26
    yield CRASH
    yield 120
    assert home.thermostat.holds == 26
    yield from end_event(home)
    assert home.thermostat.holds == 24
