"""The operator's page in Chromium."""

import re

import pytest
from playwright.sync_api import expect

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


def test_an_operator_sees_an_override_and_a_silent_thermostat(site, page):
    report_and_clear(site.enrol(), ["1", "2"])
    ok(site.client("device").put(f"{HOME}/override"))
    site.run_until(START + 1200)
    report_and_clear(site, ["1"])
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


def test_an_operator_sees_its_loss(site, page):
    tariff = {"flat_rate_usd_mwh": 50, "delivery_usd_mwh": 85, "post_every_s": 300}
    site.price_usd_mwh = 5000.0
    site.enrol(feeder={"tariff": tariff}, billing="flat_with_credit")
    report_and_clear(site, ["1"])
    site.run_until(START + 300)
    ok(site.operator.post(f"{HOME}/readings/meter", json={"energy_kwh": 2}))
    site.run_until(START + 899)
    sign_in(page, site, "operator", site.operator)
    # 2 kWh were bought for 10 USD, and billed at 10 cents.
    expect(page.get_by_role("row", name="oak")).to_contain_text("-9.90 USD")
    expect(page.locator("#margins tr").last.locator("td")).to_have_text(
        ["This month", "10.00", "0.00", "0.10", "-9.90"]
    )
