import pytest

from gridloop.contracts.audit import Change
from gridloop.contracts.enrolment import Home
from gridloop.contracts.rejection import Rejection
from tests.gateway.household.invited import Browser, invite, invited
from tests.gateway.site import HOME, OAK, RUN_TIME, START, WARM, ok, refusal

LIMITS = {"min_temperature_c": 18, "max_temperature_c": 25.5}
STRIPS = {"subscription": {"strips": [{"color": "green", "power_kw": 1}]}}
SETPOINT = {"hvac": {"thermostat": "setpoint"}}


def signal(site):
    return ok(site.operator.get(f"{HOME}/signal"))


def in_an_emergency(site, **home):
    site.enrol(program="hedge", **home)
    ok(site.operator.put(f"{OAK}/emergency", json={"until": START + 7200}))
    site.clear()
    site.clear()
    assert signal(site)["setback_c"] == 2
    return site


def test_consent_is_recorded_with_its_words_and_asked_again_when_they_change(site):
    browser = invited(site.enrol(program="hedge"))
    status = ok(browser.get(f"{HOME}/consent"))
    assert (status["state"], status["at"], status["terms_changed"]) == ("given", site.now, False)
    (record,) = [change for change in site.stored(Change) if change.what == "consent"]
    assert (record.changed_by, list(record.values["terms"]["points"])) == (
        browser.id,
        status["terms"]["points"],
    )
    assert not ok(Browser(site.url).read(invite(site.operator)))["asks_consent"]

    ok(site.operator.put(HOME, json={"program": "market"}))
    changed = ok(browser.get(f"{HOME}/consent"))
    assert changed["terms_changed"]
    assert "far above the flat rate" in " ".join(changed["terms"]["points"])
    old, new = ({"terms_id": each["terms"]["terms_id"]} for each in (status, changed))
    assert browser.put(f"{HOME}/consent", json=old).status_code == 409
    assert site.operator.put(f"{HOME}/consent", json=new).status_code == 403
    assert not ok(browser.put(f"{HOME}/consent", json=new))["terms_changed"]


def test_withdrawing_ends_control_and_only_a_new_consent_brings_it_back(site):
    browser = invited(in_an_emergency(site))
    assert ok(browser.delete(f"{HOME}/consent"))["state"] == "withdrawn"
    assert (signal(site)["status"], signal(site)["setback_c"]) == ("left", 0)
    assert not ok(site.operator.get(HOME))["active"]
    status, detail = refusal(site.operator.put(HOME, json={"program": "hedge"}))
    assert (status, "withdrew its consent" in detail) == (409, True)
    assert ok(site.operator.post(f"{OAK}/homes", json=[{"home_id": "1"}]))["accepted"] == 0

    # Nor does a record that goes round the gateway.
    record = site.gateway.state.home("oak", "1")
    site.publish(Home(**site.gateway.header("oak"), home_id="1", account=record.account, program="hedge"))
    ok(site.client("device").delete(f"{HOME}/opt-out"))
    site.clear()
    assert (signal(site)["status"], signal(site)["setback_c"]) == ("left", 0)

    ok(site.operator.put(HOME, json={"program": "hedge", "active": False}))
    ok(Browser(site.url).accept(invite(browser)))
    assert signal(site)["status"] == "left"
    invited(site)
    assert ok(site.operator.get(HOME))["active"]
    assert signal(site)["status"] != "left"
    assert site.stored(Rejection) == []


def test_a_home_that_is_enrolled_as_not_active_waits_for_its_household(site):
    made = ok(site.enrol(active=False).operator.post(f"{HOME}/invitations"))
    assert (made["enrols"], signal(site)["status"]) == (True, "left")
    invited(site)
    site.clear()
    assert signal(site)["status"] == "active"


def test_a_link_from_before_the_operator_ended_an_enrolment_does_not_bring_it_back(site):
    secret = invite(site.enrol().operator)
    ok(site.operator.post(f"{HOME}/leave"))
    ok(Browser(site.url).accept(secret))
    assert signal(site)["status"] == "left"


def test_declining_signs_in_and_ends_control(site):
    browser = Browser(site.url)
    ok(browser.accept(invite(in_an_emergency(site).operator), consent=False))
    assert (ok(browser.get(f"{HOME}/consent"))["state"], signal(site)["setback_c"]) == ("withdrawn", 0)


def test_a_households_limit_makes_its_unit_run_and_no_enrolment_undoes_it(site):
    household = site.enrol().client("household")
    site.price_usd_mwh = 5000.0

    def action():
        site.run_until(site.now // 300 * 300 + 300)
        ok(household.post(f"{HOME}/readings/hvac", json=WARM))
        site.clear()
        return signal(site)["devices"]["hvac"]["action"]

    assert action() == "wait"
    setpoints = {"heating_setpoint_c": 19, "cooling_setpoint_c": 23}
    assert (
        ok(household.put(f"{HOME}/temperatures", json=LIMITS | setpoints))["temperatures"]
        == LIMITS | setpoints
    )
    assert (signal(site)["max_temperature_c"], signal(site)["own_cooling_setpoint_c"]) == (25.5, 23)
    reply = ok(site.operator.put(HOME, json={"program": "market", "hvac": {"max_temperature_c": 30}}))
    assert "own temperatures hold" in reply["warnings"][-1]
    assert action() == "run"


def test_a_narrower_limit_frees_a_thermostat_that_is_set_back_with_no_write_left(site):
    in_an_emergency(site, hvac={"thermostat": "setpoint", "writes_per_day": 4})
    ok(site.operator.post(f"{HOME}/readings/thermostat", json=RUN_TIME))
    assert signal(site)["cooling_setpoint_c"] == 25
    ok(site.operator.put(f"{HOME}/temperatures", json=LIMITS | {"max_temperature_c": 24.5}))
    assert signal(site)["cooling_setpoint_c"] is None


def test_a_records_setpoints_move_inside_the_households_limits(site):
    narrow = {"min_temperature_c": 21, "max_temperature_c": 23}
    shown = ok(site.enrol().operator.put(f"{HOME}/temperatures", json=narrow))["temperatures"]
    assert (shown["heating_setpoint_c"], shown["cooling_setpoint_c"]) == (21, 23)


@pytest.mark.parametrize(
    ("home", "body", "status", "words"),
    [
        ({}, {"max_temperature_c": 80}, 400, "<= 38"),
        ({}, {"max_temperature_c": 18.5}, 400, "at least 1 °C above"),
        ({}, {"heating_setpoint_c": 20}, 400, "both"),
        ({}, {"heating_setpoint_c": 17, "cooling_setpoint_c": 24}, 400, "is above heating"),
        ({}, {"heating_setpoint_c": 20, "cooling_setpoint_c": 26}, 400, "is below cooling"),
        ({}, {"heating_setpoint_c": 22, "cooling_setpoint_c": 22.5}, 400, "above heating_setpoint_c"),
        (SETPOINT, {"heating_setpoint_c": 20, "cooling_setpoint_c": 24}, 409, "keeps its own setpoints"),
        ({"hvac": None}, {}, 409, "no heating or cooling"),
    ],
)
def test_temperatures_that_cannot_hold_are_refused(site, home, body, status, words):
    found, detail = refusal(site.enrol(**home).operator.put(f"{HOME}/temperatures", json=LIMITS | body))
    assert (found, words in detail) == (status, True), detail


def test_only_the_controls_that_do_something_are_offered(site):
    site.enrol()
    for number, (home, controls) in enumerate(
        [
            ({"program": "flat"}, ""),
            ({"program": "market"}, "opt_out comfort limits setpoints"),
            ({"program": "market", **SETPOINT}, "opt_out comfort limits"),
            ({"program": "market", "hvac": {"bids_itself": True}}, "opt_out limits setpoints"),
            ({"program": "market", "hvac": None, "car": {}}, "opt_out"),
            ({"program": "market", "protected": True}, ""),
            ({"program": "market", "active": False}, ""),
            ({"program": "hedge"}, "opt_out limits setpoints"),
            ({"program": "dapp"}, "opt_out limits setpoints"),
            ({"program": "dapp", **SETPOINT}, "opt_out comfort limits"),
            ({"program": "priority", **STRIPS, **SETPOINT}, "opt_out limits"),
        ]
    ):
        ok(site.operator.put(f"{OAK}/homes/n{number}", json=home))
        assert ok(site.operator.get(f"{OAK}/homes/n{number}/choices"))["controls"] == controls.split(), home


def test_meter_readings_that_come_days_late_are_in_the_history(site):
    site.enrol(feeder={"tariff": {"open_days": 5}})
    site.system.schedule = type(site.system.schedule)((30, 55, 80, 105, 200), START + 3 * 86_400)
    site.run_until(START + 3 * 86_400)
    for start in (START, START + 900):
        reading = {"interval_start": start, "duration_s": 900, "energy_kwh": 2}
        ok(site.operator.post(f"{HOME}/readings/meter", json=reading))
    rows = ok(site.operator.get(f"{HOME}/history"))["records"]["meter-readings"]
    assert [row["interval_start"] for row in rows] == [START, START + 900]
