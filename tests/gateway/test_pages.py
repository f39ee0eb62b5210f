"""Both pages in Chromium."""

import json
import re

import pytest
from playwright.sync_api import expect

from gridloop.contracts.outside import Weather
from tests.gateway.site import HOME, OAK, START, WARM, ok

NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture(autouse=True)
def agree(page):
    page.on("dialog", lambda dialog: dialog.accept())


def sign_in(page, site, path, client):
    page.goto(f"{site.url}/{path}#client={client.id}&secret={client.secret}")


def report_and_clear(site, homes):
    readings = {name: [value] * len(homes) for name, value in WARM.items()}
    readings["indoor_c"] = [26 - 0.05 * number for number in range(len(homes))]
    ok(site.operator.post(f"{OAK}/readings/hvac", json={"home_ids": homes, **readings}))
    site.clear()


def test_a_household_moves_the_slider_and_opts_out_by_keyboard_on_a_phone(site, page):
    site.enrol().price_usd_mwh = 150.0
    ok(site.operator.post(f"{HOME}/readings/meter", json={"energy_kwh": 10}))
    report_and_clear(site, ["1"])
    site.run_until(START + 299)
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, site, "household", site.client("household"))
    expect(page.locator("#doing")).to_have_text("Cooling")
    expect(page.locator("#now")).to_contain_text("79 °F")
    expect(page.locator("#now")).to_contain_text("You pay per kWhabout 4.0¢")
    expect(page.locator("#price-stays")).to_be_visible()
    expect(page.locator("#bills")).to_contain_text("$0.60")
    assert "secret" not in page.url
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_label("Temperature unit").select_option("C")
    expect(page.locator("#now")).to_contain_text("26.0 °C")

    for key, percent, doing in (("Home", 0, "Heating and cooling wait"), ("End", 100, "Cooling")):
        page.get_by_label("Savings or comfort").press(key)
        expect(page.locator("#comfort-words")).to_contain_text(f"is {percent}% comfort")
        report_and_clear(site, ["1"])
        expect(page.locator("#doing")).to_have_text(doing)

    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#reason")).to_contain_text("You have opted out")
    assert ok(site.operator.get(f"{HOME}/signal"))["status"] == "opted_out"
    expect(page.get_by_role("button", name="Opt back in")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#doing")).to_have_text("Cooling")

    with page.expect_download() as download:
        page.get_by_role("button", name="Download my data").click()
    assert json.loads(download.value.path().read_text())["records"]["comfort-setting"][-1]["comfort"] == 1
    page.get_by_role("button", name="Leave and erase my data").click()
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()
    assert site.operator.get(HOME).status_code == 404


def test_both_pages_show_an_override_and_the_operators_a_silent_thermostat(site, page):
    report_and_clear(site.enrol(), ["1", "2"])
    ok(site.client("device").put(f"{HOME}/override"))
    site.run_until(START + 1200)
    report_and_clear(site, ["1"])
    sign_in(page, site, "household", site.client("household"))
    expect(page.locator("#doing")).to_have_text("Changed by hand")
    expect(page.locator("#opted-out")).to_contain_text(
        re.compile(r"by hand holds until Fri, Aug 9, 6:01\sPM")
    )
    expect(page.locator("#overrides")).to_contain_text(re.compile(r"Fri, Aug 9, 2:00\sPM"))
    sign_in(page, site, "operator", site.operator)
    expect(page.get_by_role("row", name="oak")).to_contain_text("1 overridden by hand")
    expect(page.locator("#changes")).to_contain_text("override by hand on oak/1")
    expect(page.locator("#device-faults")).to_have_text("oak: 1 of 2 thermostats silent")


def test_an_operator_lowers_a_limit_and_sees_the_price_rise(site, page):
    homes = [str(number) for number in range(20)]
    site.enrol(homes, feeder={"limit_kw": 100})
    ok(site.operator.put(f"/v1/feeders/{NAME}", json={}))
    strips = {"strips": [{"color": "green", "power_kw": 1}]}
    record = {"program": "priority", "subscription": strips, "water_heater": {}, "battery": {}}
    ok(site.operator.put(f"{OAK}/homes/{NAME}", json=record))
    report_and_clear(site, homes)
    page.goto(f"{site.url}/operator")
    page.get_by_label("ID", exact=True).fill("ops")
    page.get_by_label("Secret").fill(site.operator.secret)
    page.keyboard.press("Enter")
    row = page.get_by_role("row", name="oak")
    expect(row).to_contain_text("of 100 kW40.00")
    expect(page.locator("#degraded")).to_contain_text("oak: the feeder's head: nothing yet")
    page.locator("#asked").fill("5000")
    expect(page.locator("#leaving")).to_contain_text(re.compile("^80 kW would leave"))

    page.get_by_label("Limit, kW").fill("40")
    page.keyboard.press("Enter")
    expect(row).to_contain_text("of 40 kW")
    report_and_clear(site, homes)
    price = ok(site.operator.get(f"{HOME}/signal"))["price_usd_mwh"]
    assert price > 40
    expect(row).to_contain_text(f"{price:,.2f}")
    expect(page.locator("#fit")).to_contain_text("20 bids, 40 kW awarded")
    expect(page.locator("#leaving")).to_contain_text(re.compile("^40 kW would leave"))
    expect(page.locator("#changes")).to_contain_text("ops: operator-limit 40 on oak")
    expect(page.get_by_role("button", name=NAME)).to_be_visible()
    assert page.locator("img").count() == 0
    page.get_by_role("button", name="Release all homes").click()
    expect(row).to_contain_text("released")

    ok(site.operator.put(f"{OAK}/mode", json={"mode": "active"}))
    for kind, reading in (
        ("water_heater", {"water_c": 50, "power_kw": 0}),
        ("battery", {"stored_kwh": 9, "power_kw": -2}),
    ):
        ok(site.operator.post(f"{OAK}/homes/{NAME}/readings/{kind}", json=reading))
    sign_in(page, site, "household", site.client("household", NAME))
    expect(page.locator("#devices li")).to_have_text(
        [re.compile(r"The battery .+, and holds 9.0 kWh"), re.compile("The water heater .+ is at 122 °F")]
    )
    expect(page.locator("#colors")).to_contain_text("green strip:")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"My home: {NAME}")


def test_a_household_with_the_credit_sees_its_flat_rate_and_the_operator_its_loss(site, page):
    tariff = {"flat_rate_usd_mwh": 50, "delivery_usd_mwh": 85, "post_every_s": 300}
    site.price_usd_mwh = 5000.0
    site.enrol(feeder={"tariff": tariff}, billing="flat_with_credit")
    report_and_clear(site, ["1"])
    site.run_until(START + 300)
    ok(site.operator.post(f"{HOME}/readings/meter", json={"energy_kwh": 2}))
    site.run_until(START + 899)
    sign_in(page, site, "household", site.client("household"))
    expect(page.locator("#now")).to_contain_text("You pay per kWh5.0¢Plus delivery8.5¢")
    expect(page.locator("#price-stays")).to_be_hidden()
    assert "500.0" not in page.inner_text("#now") + page.inner_text("#reason")

    sign_in(page, site, "operator", site.operator)
    # 2 kWh were bought for 10 USD, and billed at 10 cents.
    expect(page.get_by_role("row", name="oak")).to_contain_text("-9.90 USD")
    expect(page.locator("#margins tr").last.locator("td")).to_have_text(
        ["This month", "10.00", "0.00", "0.10", "-9.90"]
    )


def test_a_household_sees_open_meteos_credit_only_with_its_weather(site, page):
    site.enrol()
    report_and_clear(site, ["1"])
    sign_in(page, site, "household", site.client("household"))
    credit = page.get_by_role("link", name="Weather data by Open-Meteo.com")
    expect(credit).to_be_visible()
    site.publish(
        Weather(writer="driver", known_at=site.now, place="default", time=site.now, temperature_c=30)
    )
    site.run_until(site.now + 1)
    page.reload()
    expect(page.locator("#now")).to_contain_text("86 °F")
    expect(credit).to_be_hidden()
