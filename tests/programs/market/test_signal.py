import pytest

from gridloop.signals.home import Command
from tests.rosters import awards, local_price, roster
from tests.signals.homes import NOON, told

MARKET = {"program": "market"}
PRICE = local_price(NOON, 90.0)
PAYS = (
    "You pay about 9.0 cents per kWh for your devices, to be settled at the final wholesale price, "
    "and 6.0 cents for other use."
)


def reason(*decisions):
    return told(roster(MARKET, MARKET), *decisions)[1].reason


def test_the_latest_price_goes_to_the_markets_homes_alone():
    own, other = told(roster(MARKET, {"program": "flat"}), local_price(NOON, 10.0), PRICE)
    assert (own.price_usd_mwh, own.reason) == (90, PAYS)
    assert (other.price_usd_mwh, other.status) == (None, "none")


def test_solar_that_was_taken_in_full_is_not_held_to_its_forecast():
    solar = awards(NOON, "solar", {"a": -3, "b": -2}, in_full=[True, False])
    whole, curtailed = told(roster(MARKET, MARKET), PRICE, solar)
    assert (whole.devices, curtailed.devices) == ({}, {"solar": Command("give", 2.0)})


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("constrained", "The neighborhood's line is full."),
        ("export_constrained", "The neighborhood makes more than its line can carry away."),
        ("guarded", "Devices are starting in turn, so that they make no new peak."),
    ],
)
def test_the_household_is_told_what_holds_the_feeder_back(flag, words):
    assert reason(local_price(NOON, 90.0, **{flag: True})) == f"{words} {PAYS}"


@pytest.mark.parametrize(
    ("device", "power_kw", "mode", "words"),
    [
        ("hvac", 0.5, 1, "At your comfort setting, heating is worth it."),
        ("hvac", 0.5, -1, "At your comfort setting, cooling is worth it."),
        ("hvac", 0, -1, "At your comfort setting, heating and cooling can wait."),
        ("battery", 0.5, 0, "Your battery is charging."),
        ("battery", 0, 0, "Your battery is holding its charge."),
        ("battery", -0.5, 0, "Your battery is selling."),
        ("water_heater", 0, 0, "Your water heater is warm enough to wait."),
        ("pool_pump", 1, 0, "Your pool pump is running."),
    ],
)
def test_the_household_is_told_what_each_device_does(device, power_kw, mode, words):
    assert reason(PRICE, awards(NOON, device, {"b": power_kw}, mode=[mode])) == f"{words} {PAYS}"


def test_heating_and_cooling_come_first_and_a_shortfall_is_told_to_its_own_home_and_device():
    assert reason(
        PRICE,
        awards(NOON, "water_heater", {"a": 4}, shortfall_kwh=[9.0]),
        awards(NOON, "water_heater", {"b": 4}, shortfall_kwh=[1.5]),
        awards(NOON, "car", {"a": 7, "b": 7}, shortfall_kwh=[3.0, 0.0]),
        awards(NOON, "battery", {"a": 5}),
        awards(NOON, "hvac", {"b": 0}),
    ) == (
        "At your comfort setting, heating and cooling can wait. Your car is charging. Your water "
        "heater cannot be full in time: it is charging as fast as it can, and will be 1.5 kWh short. " + PAYS
    )


CREDITED = {**MARKET, "billing": "flat_with_credit"}
FLAT = "You pay the flat rate, 6.0 cents per kWh."


def test_homes_on_a_credit_are_told_the_flat_rate_and_whether_they_are_held_back():
    signals = told(roster(*[CREDITED] * 10), PRICE)
    held = [signal for signal in signals if signal.status == "none"]
    called = [signal for signal in signals if signal.status != "none"]
    assert len(held) == len(called) == 5
    for signal in held:
        assert signal.reason.endswith(
            f"{FLAT} Today your home is held back, to measure what the others save. "
            "It still earns its credit."
        )
    assert {signal.reason for signal in called} == {f"{FLAT} Shifting your use can earn a credit."}


def test_homes_too_few_to_be_measured_are_promised_no_credit():
    reasons = {signal.reason for signal in told(roster(*[CREDITED] * 9), PRICE)}
    assert reasons == {f"{FLAT} Too few homes here take part for a credit to be measured."}
