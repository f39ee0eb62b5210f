"""The household's page in Chromium."""

import json
import re

import pytest
from playwright.sync_api import expect

from gridloop.contracts.outside import Weather
from gridloop.gateway.bus import Refusal
from tests.browser import assert_accessible, new_page, press, type_in
from tests.gateway.household.invited import Browser, invite
from tests.gateway.site import HOME, OAK, RUN_TIME, START, WARM, ok

NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture(autouse=True)
def probe(site):
    with site.gateway.health.probe("gateway") as probe:
        probe.ready()
        yield probe


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def open_by_secret(page, site, home_id="1"):
    client = site.client("household", home_id)
    page.goto(f"{site.url}/household#client={client.id}&secret={client.secret}")
    return client


def open_by_invitation(page, site):
    page.goto(f"{site.url}/household#invitation={invite(site.operator)}")
    button(page, "I agree").click()
    expect(page.locator("#consent")).to_contain_text("You agreed")


def report_and_clear(site):
    ok(site.operator.post(f"{HOME}/readings/hvac", json=WARM))
    site.clear()


def signal(site):
    return ok(site.operator.get(f"{HOME}/signal"))


def test_from_an_invitation_to_an_opt_out_by_keyboard(site, page, screen):
    report_and_clear(site.enrol(program="hedge"))
    ok(site.operator.put(f"{OAK}/emergency", json={"until": START + 7200}))
    site.clear()
    secret, sent = invite(site.operator), []
    page.on("request", lambda request: sent.append((request.url, request.headers)))
    page.goto(f"{site.url}/household#invitation={secret}")
    expect(page.get_by_role("heading", name="Take part in Peak events?")).to_be_visible()
    assert_accessible(page)
    ok(Browser(site.url).read(secret))  # A scanner that runs scripts gets this far.

    press(button(page, "I agree"))
    expect(page.locator("#doing")).to_have_text("Thermostat eased off by 4 °F")
    expect(page.locator("#consent")).to_have_text("You agreed on Fri, Aug 9, 2:06 PM.")
    expect(page.get_by_label("Savings or comfort")).to_be_hidden()
    assert_accessible(page)

    type_in(page.get_by_label("Cool to"), "77")
    type_in(page.get_by_label("No warmer than"), "76")
    page.keyboard.press("Enter")
    expect(page.locator("#temperatures-fault")).to_have_text("“No warmer than” cannot be below “Cool to”.")
    type_in(page.get_by_label("No warmer than"), "80")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_have_text("Your temperatures are saved.")
    assert (signal(site)["max_temperature_c"], signal(site)["own_cooling_setpoint_c"]) == (26.67, 25)

    press(button(page, "Opt out"))
    expect(page.locator("#opted-out")).to_have_text("You have opted out until 4:06 PM.")
    expect(button(page, "Opt back in")).to_be_focused()
    assert (signal(site)["status"], signal(site)["setback_c"]) == ("opted_out", 0)
    assert_accessible(page)
    assert secret not in repr(sent) + page.url
    assert page.evaluate("[document.cookie, sessionStorage.length, localStorage.length]") == ["", 0, 0]


def test_a_sign_in_outlasts_its_tab_until_either_side_ends_it(site, page, browser):
    link = f"{site.url}/household#invitation={invite(site.enrol().operator)}"
    page.goto(link)
    button(page, "I agree").click()
    expect(page.locator("#doing")).to_be_visible()
    tab = page.context.new_page()
    page.close()
    tab.goto(link)
    expect(tab.locator("#notice")).to_contain_text("works only once. You are still signed in")

    tab.get_by_text("Devices signed in", exact=True).click()
    button(tab, "Add a device").click()
    expect(tab.locator("#shared-link")).to_be_focused()
    with new_page(browser) as other:
        other.goto(link)
        expect(other.locator("#sign-in-why")).to_have_text("This link has been used, and works only once.")
        assert_accessible(other)
        other.goto(tab.locator("#shared-link").input_value())
        other.locator("#agree").click()
        button(other, "Sign out").click()
        other.get_by_role("dialog").get_by_role("button", name="Sign out").click()
        expect(other.locator("#sign-in-why")).to_have_text("You are signed out.")
    assert len(ok(site.operator.get(f"{HOME}/sign-ins"))["sign_ins"]) == 1
    ok(site.operator.delete(f"{HOME}/sign-ins"))
    expect(tab.locator("#sign-in-why")).to_have_text("You have been signed out.")
    expect(tab.locator("#doing")).to_be_hidden()


def test_withdrawing_consent_takes_the_controls_away_and_erasing_signs_out(site, page):
    open_by_invitation(page, site.enrol())
    press(button(page, "Withdraw consent and leave"))
    assert_accessible(page)
    press(button(page, "Withdraw and leave"))
    expect(page.locator("#doing")).to_have_text("You are not taking part")
    for part in ("#control", "#settings", "#withdraw"):
        expect(page.locator(part)).to_be_hidden()
    with page.expect_download() as download:
        button(page, "Download my data").click()
    assert json.loads(download.value.path().read_text())["records"]["consent"][-1]["given"] is False
    button(page, "Erase my data").click()
    button(page, "Leave and erase").click()
    expect(button(page, "Sign in")).to_be_visible()
    assert site.operator.get(HOME).status_code == 404


def test_a_secret_still_signs_in_and_the_slider_changes_what_the_home_does(site, page):
    site.enrol().price_usd_mwh = 150.0
    ok(site.operator.post(f"{HOME}/readings/meter", json={"energy_kwh": 10}))
    report_and_clear(site)
    site.run_until(START + 299)
    client = open_by_secret(page, site)
    expect(page.locator("#doing")).to_have_text("Cooling")
    expect(page.locator("#now")).to_contain_text("79 °F")
    expect(page.locator("#now")).to_contain_text("You pay per kWhabout 4.0¢")
    expect(page.locator("#price-stays")).to_be_visible()
    expect(page.locator("#bills")).to_contain_text("$0.60")
    assert "secret" not in page.url
    page.get_by_label("Temperature unit").select_option("C")
    expect(page.locator("#now")).to_contain_text("26.0 °C")
    expect(page.get_by_label("No warmer than")).to_have_value("28")
    for key, percent, doing in (("Home", 0, "Heating and cooling wait"), ("End", 100, "Cooling")):
        page.get_by_label("Savings or comfort").press(key)
        expect(page.locator("#comfort-words")).to_contain_text(f"is {percent}% comfort")
        report_and_clear(site)
        expect(page.locator("#doing")).to_have_text(doing)
    page.locator("#give-consent").click()
    expect(page.locator("#consent")).to_contain_text("You agreed")
    button(page, "Sign out").click()
    expect(button(page, "Sign in")).to_be_visible()
    ok(client.get("/v1/me"))


def test_a_thermostat_that_takes_setpoints_has_only_limits_and_a_flat_home_no_controls(site, page):
    site.enrol(program="hedge", hvac={"thermostat": "setpoint"})
    ok(site.operator.post(f"{HOME}/readings/thermostat", json=RUN_TIME))
    ok(site.client("device").put(f"{HOME}/override"))
    open_by_secret(page, site)
    expect(page.locator("#doing")).to_have_text("Changed by hand")
    expect(page.locator("#opted-out")).to_have_text("Your change by hand holds until 6:00 PM.")
    expect(page.locator("#overrides")).to_have_text("Changed by hand lately: 2:00 PM.")
    expect(page.locator("#own-setpoints")).to_contain_text("heats to 68 °F and cools to 73 °F")
    expect(page.locator("#now")).to_contain_text("Indoors75 °F")
    expect(page.get_by_label("Cool to")).to_be_hidden()
    page.get_by_label("No warmer than").fill("95")
    page.keyboard.press("Enter")
    button(page, "Save it").click()
    expect(page.locator("#notice")).to_have_text("Your temperatures are saved.")
    assert signal(site)["max_temperature_c"] == 35

    ok(site.operator.put(f"{OAK}/homes/flat", json={}))
    open_by_secret(page, site, "flat")
    expect(page.locator("#subtitle")).to_contain_text("Flat rate")
    for part in ("#control", "#settings", "#events", "#prices"):
        expect(page.locator(part)).to_be_hidden()


def test_a_homes_name_stays_text_and_its_devices_are_told_of(site, page):
    strips = {"strips": [{"color": "green", "power_kw": 1}]}
    site.enrol([NAME], program="priority", subscription=strips, water_heater={}, battery={}).clear()
    for kind, reading in (
        ("water_heater", {"water_c": 50, "power_kw": 0}),
        ("battery", {"stored_kwh": 9, "power_kw": -2}),
    ):
        ok(site.operator.post(f"{OAK}/homes/{NAME}/readings/{kind}", json=reading))
    page.goto(f"{site.url}/household#invitation={invite(site.operator, f'{OAK}/homes/{NAME}')}")
    expect(page.locator("#invited-for")).to_contain_text(NAME)
    button(page, "I agree").click()
    expect(page.locator("#devices li")).to_have_text(
        [re.compile(r"The battery .+, and holds 9.0 kWh"), re.compile("The water heater .+ is at 122 °F")]
    )
    expect(page.locator("#colors")).to_contain_text("green strip:")
    expect(page.locator("#subtitle")).to_contain_text(NAME)
    assert page.locator("img").count() == 0


def test_a_late_meter_shows_when_it_comes_at_the_flat_rate_and_not_the_spikes(site, page):
    tariff = {"flat_rate_usd_mwh": 50, "delivery_usd_mwh": 85, "post_every_s": 300, "open_days": 5}
    site.price_usd_mwh = 5000.0
    site.enrol(feeder={"tariff": tariff}, billing="flat_with_credit").clear()
    site.system.schedule = type(site.system.schedule)((30, 55, 80, 105, 200), START + 2 * 86_400)
    site.run_until(START + 2 * 86_400 + 105)
    open_by_secret(page, site)
    expect(page.locator("#metered")).to_contain_text("Your meter has not reported lately.")
    expect(page.locator("#now")).to_contain_text("You pay per kWh5.0¢Plus delivery8.5¢")
    assert "500.0" not in page.inner_text("#present")

    reading = {"interval_start": START, "duration_s": 900, "energy_kwh": 2}
    ok(site.operator.post(f"{HOME}/readings/meter", json=reading))
    site.clear()
    expect(page.locator("#metered")).to_contain_text("has reported up to Fri, Aug 9, 2:15 PM.")
    expect(page.locator("#use-chart").get_by_role("img")).to_have_accessible_name(re.compile("8.0 to 8.0 kW"))
    expect(page.get_by_role("row", name="Fri, Aug 9")).to_contain_text("$0.10")


def test_a_household_sees_its_next_event_skips_one_and_sees_what_another_earned(site, page):
    site.enrol(program="hedge")
    terms = {"release_minutes": 0, "recovery_minutes": 15, "control_share": 0, "fallback_credit_usd": 1.5}
    for name, start in (("first", START + 900), ("second", START + 4 * 3600)):
        ok(
            site.operator.put(
                f"/v1/events/{name}", json={"start": start, "end": start + 900, "note": NAME} | terms
            )
        )
    open_by_secret(page, site)
    expect(page.locator("#next-event .big")).to_have_text("2:15 PM to 2:30 PM")
    expect(page.locator("#next-event")).to_contain_text(f"From your provider: {NAME}")
    expect(page.locator("#past-events")).to_have_text("None yet.")
    site.run_until(START + 1100)
    expect(page.locator("#next-event .big")).to_have_text("Under way until 2:30 PM")
    site.run_until(START + 2700)
    expect(page.get_by_role("row", name="2:15 PM to 2:30 PM")).to_contain_text("Waiting for meters")
    for start in range(START, START + 2700, 900):
        reading = {"interval_start": start, "duration_s": 900, "energy_kwh": 1}
        ok(site.operator.post(f"{HOME}/readings/meter", json=reading))
    site.run_until(START + 3899)
    page.reload()
    expect(page.get_by_role("row", name="2:15 PM to 2:30 PM")).to_contain_text("$1.50")
    expect(page.locator("#saved")).to_have_text("$1.50 earned in credits so far")
    assert_accessible(page)
    press(button(page, "Skip this event"))
    expect(page.locator("#next-event")).to_contain_text("You have opted out")
    assert ok(site.operator.get(f"{HOME}/status"))["opted_out_until"] == START + 4 * 3600 + 900


def test_open_meteo_is_credited_only_with_its_weather(site, page):
    site.enrol().clear()
    open_by_secret(page, site)
    credit = page.get_by_role("link", name="Weather data by Open-Meteo.com")
    expect(credit).to_be_visible()
    site.publish(
        Weather(writer="driver", known_at=site.now, place="default", time=site.now, temperature_c=30)
    )
    page.reload()
    expect(page.locator("#now")).to_contain_text("86 °F")
    expect(credit).to_be_hidden()


def test_while_the_broker_is_down_the_page_says_so_and_claims_no_opt_out(site, page, probe, monkeypatch):
    async def refuse(_):
        raise Refusal(503, "the broker has not confirmed the write; send it again")

    open_by_invitation(page, site.enrol())
    monkeypatch.setattr(site.gateway.bus, "publish", refuse)
    monkeypatch.setattr(site.gateway, "_views", None)
    probe.waiting("the broker")
    page.reload()
    expect(page.locator("#stale")).to_contain_text("You can always change your thermostat by hand.")
    expect(page.locator("#bills")).to_contain_text("cannot be shown just now")
    button(page, "Opt out").click()
    expect(page.locator("#notice")).to_contain_text("That may not have worked. We are having trouble")
    expect(page.locator("#opt-in")).to_be_hidden()
    assert "broker" not in page.inner_text("body")
    assert_accessible(page)
