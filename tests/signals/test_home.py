import pytest

from gridloop.contracts.controls import FeederMode, OptOut
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.market import LocalPrice
from gridloop.signals.feeder import resume_delays_s
from gridloop.signals.home import Command, FeederSignals, HomeSignal
from tests.rosters import HEADER, awards, local_price, power_profiles, roster, service_levels, subscriber
from tests.signals.homes import NOON, RULES, told

MARKET = {"program": "market"}
PRICE = local_price(NOON, 90.0)
IN_CONTROL = ": your own settings are in control."


def test_a_signal_carries_the_price_the_commands_and_the_homes_own_temperature_limits():
    homes = roster({}, MARKET | {"hvac": Hvac(min_temperature_c=15, max_temperature_c=29)})
    assert told(homes, PRICE, awards(NOON, "hvac", {"b": 4}, mode=[-1]), now=NOON + 10)[1] == HomeSignal(
        feeder_id="oak",
        home_id="b",
        program="market",
        status="active",
        reason="At your comfort setting, cooling is worth it. You pay about 9.0 cents per kWh for your "
        "devices, to be settled at the final wholesale price, and 6.0 cents for other use.",
        pays_usd_mwh=90.0,
        pays_is_estimate=True,
        issued_at=NOON + 10,
        expires_at=NOON + 300 + 150,
        price_usd_mwh=90.0,
        devices={"hvac": Command("run", 4.0, "cool")},
        resume_delay_s=resume_delays_s(homes)[1],
        min_temperature_c=15,
        max_temperature_c=29,
        thermostat="relay",
    )


def test_a_home_without_heating_or_cooling_has_no_temperature_limits():
    (signal,) = told(roster({"hvac": None}))
    assert (signal.min_temperature_c, signal.max_temperature_c) == (None, None)


def test_a_device_is_told_to_run_wait_or_give_and_one_without_an_award_nothing():
    first, second = told(
        roster(MARKET, MARKET),
        PRICE,
        awards(NOON, "hvac", {"b": 4}, mode=[1]),
        awards(NOON, "battery", {"a": -0.5, "b": 0.5}),
        awards(NOON, "car", {"a": 0}),
    )
    assert first.devices == {"battery": Command("give", 0.5), "car": Command("wait", 0.0)}
    assert second.devices == {"hvac": Command("run", 4.0, "heat"), "battery": Command("run", 0.5)}


@pytest.mark.parametrize(
    ("home", "control", "status", "reason", "resumes_at_once"),
    [
        ({"active": False}, None, "left", "This home has left the program.", True),
        ({"protected": True}, None, "protected", "This home is protected: no program acts on it.", True),
        (
            {},
            OptOut(**HEADER, home_id="a", until=NOON + 1),
            "opted_out",
            f"You have opted out{IN_CONTROL}",
            True,
        ),
        (
            {},
            FeederMode(**HEADER, mode="released"),
            "released",
            f"The operator has released all homes{IN_CONTROL}",
            False,
        ),
        (
            {},
            FeederMode(**HEADER, mode="shadow"),
            "shadow",
            f"The program is only being observed{IN_CONTROL}",
            False,
        ),
    ],
)
def test_an_exempt_home_is_asked_nothing_and_told_why(home, control, status, reason, resumes_at_once):
    homes = roster(subscriber(green=1) | MARKET | home, MARKET, subscriber(green=1), controls=[control])
    signal = told(homes, PRICE, awards(NOON, "hvac", {"a": 0}), service_levels(NOON, green=0))[0]
    assert (signal.status, signal.reason.partition(" You pay ")[0]) == (status, reason)
    assert (signal.expires_at, signal.price_usd_mwh, signal.devices, signal.colors) == (None, None, {}, {})
    assert signal.resume_delay_s == (0 if resumes_at_once else resume_delays_s(homes)[0])


def test_without_a_decision_nothing_is_asked():
    for signal in told(roster(MARKET, {"program": "flat"})):
        assert signal.status == "none"
        assert (
            signal.reason
            == f"Nothing is asked of this home now{IN_CONTROL} You pay the flat rate, 6.0 cents per kWh."
        )
        assert (signal.expires_at, signal.limit_kw, signal.setback_c) == (None, None, 0)


def test_a_price_holds_into_the_next_interval_until_its_successor_comes_or_is_too_late():
    def price_at(seconds, *more):
        (signal,) = told(roster(MARKET), PRICE, *more, now=NOON + seconds)
        assert signal.issued_at == NOON + seconds
        return signal.price_usd_mwh, signal.expires_at

    assert price_at(449) == (90, NOON + 450)
    assert price_at(450) == (None, None)
    assert price_at(310, local_price(NOON + 300, 20.0)) == (20, NOON + 750)


def test_the_latest_decisions_are_those_that_still_stand_in():
    def latest(seconds, *more):
        return FeederSignals(RULES, [PRICE, *more], roster(MARKET), NOON + seconds).latest(LocalPrice)

    successor = local_price(NOON + 300, 20.0)
    assert (latest(449), latest(450), latest(449, successor)) == ([PRICE], [], [successor])


def test_a_limit_that_was_planned_ahead_ends_on_time():
    homes, limits = roster({"program": "dapp"}), power_profiles(NOON, {"a": [2]})
    assert told(homes, limits, now=NOON + 3599)[0].expires_at == NOON + 3600
    assert told(homes, limits, now=NOON + 3600)[0].status == "none"


@pytest.mark.parametrize(("seconds", "stale_after_s"), [(0, 150), (149, 150), (150, 300), (300, 450)])
def test_signals_are_stale_at_the_end_of_the_handover_or_of_the_interval(seconds, stale_after_s):
    assert FeederSignals(RULES, [PRICE], roster(MARKET, {}), NOON + seconds).stale_at == NOON + stale_after_s


def test_a_decision_may_name_a_home_whose_enrolment_has_not_been_read_yet():
    (signal,) = told(roster(MARKET), PRICE, awards(NOON, "car", {"new": 7, "a": 3}))
    assert signal.devices == {"car": Command("run", 3.0)}
