"""What all of the console's views share, in Chromium: signing in, roles, outages, charts and times."""

import re

from playwright.sync_api import expect

from gridloop.gateway.bus import Refusal
from tests.browser import SCREENS, assert_accessible, type_in
from tests.gateway.console.scenes import add_feeder, healthy, lose_views, open_view, report
from tests.gateway.site import HOME, OAK, START, ok

VIEWS = (
    "",
    "/feeders",
    "/feeder?feeder=oak",
    "/home?feeder=oak&home=1",
    "/events",
    "/event?id=e",
    "/enrol",
    "/bills",
)
LOOKING = {"Sign out", "Earlier", "Later", "Download CSV"}


def test_a_form_signs_in_at_any_address_and_an_empty_system_says_so_in_each_view(site, page):
    page.emulate_media(color_scheme="dark")
    page.goto(f"{site.url}/operator/feeders?q=x")
    type_in(page.get_by_label("ID", exact=True), "ops")
    assert_accessible(page)
    type_in(page.get_by_label("Secret"), f"{site.operator.secret}\n")
    expect(page.get_by_role("searchbox")).to_have_value("x")
    said = ("Nothing is enrolled yet", "No feeder is enrolled yet", "No such feeder", "No such home")
    said += ("No event has been scheduled", "no such event", "A new feeder", "Nothing has been billed")
    for view, words in zip(VIEWS, said, strict=True):
        page.goto(f"{site.url}/operator{view}")
        expect(page.locator("#page[aria-busy=false]")).to_contain_text(words, use_inner_text=True)
        expect(page.locator("#alarms")).to_have_text("")
    assert_accessible(page)
    assert site.stranger.get("/operator/nothing").status_code == 404


def test_a_viewer_sees_every_view_and_is_offered_no_order(site, page):
    ok(healthy(site).operator.put("/v1/events/e", json={"start": START + 3600, "end": START + 7200}))
    viewer = site.client("viewer", None, None)
    for view in VIEWS:
        open_view(page, site, view, viewer)
        expect(page.locator("#alarms")).to_have_text("")
        assert set(page.get_by_role("button").all_inner_texts()) <= LOOKING


def test_with_the_broker_down_an_alarm_is_on_a_phones_screen_and_an_order_is_not_said_to_hold(
    site, page, monkeypatch
):
    async def publish(messages):
        raise Refusal(503, "the broker has not confirmed the write; send it again")

    monkeypatch.setattr(healthy(site).gateway.bus, "publish", publish)
    page.set_viewport_size(SCREENS["phone"])
    with site.gateway.health.probe("gateway") as probe:
        probe.waiting("the broker at 127.0.0.1:1")
        open_view(page, site)
        page.get_by_role("button", name="Release all homes").click()
        page.get_by_role("button", name="Release them").click()
        expect(page.locator("#notice")).to_contain_text("Not confirmed: the broker")
        expect(page.get_by_role("link", name="The message broker cannot be reached")).to_be_in_viewport(
            ratio=1
        )
        expect(page.locator("#notice")).to_be_in_viewport(ratio=1)


def test_without_the_views_nothing_is_said_to_be_well_and_orders_still_work(site, page, monkeypatch):
    lose_views(healthy(site), monkeypatch)
    for view in ("", "/feeder?feeder=oak"):
        open_view(page, site, view)
        expect(page.locator("#alarm")).to_contain_text("cannot be read")
        assert "is well" not in page.inner_text("main")
    page.get_by_label("Mode").select_option("Released")
    page.get_by_role("button", name="Set mode").click()
    page.get_by_role("button", name="Release it").click()
    expect(page.locator("#concerns")).to_contain_text("Released")
    assert ok(site.operator.get(f"{HOME}/signal"))["status"] == "released"


def test_all_homes_are_released_and_brought_back_and_the_order_is_listed_once(site, page):
    elm = add_feeder(healthy(site), "elm", load_kw=1)
    open_view(page, site)
    page.get_by_role("button", name="Release all homes").click()
    expect(page.get_by_role("dialog")).to_contain_text("2 homes on 2 feeders")
    page.get_by_role("button", name="Release them").click()
    expect(page.locator("#changes li").first).to_contain_text("Released: elm and others")
    assert ok(site.operator.get(f"{HOME}/signal"))["status"] == "released"
    ok(site.operator.put(f"{elm}/mode", json={"mode": "shadow"}))
    page.get_by_role("button", name="Make released feeders active").click()
    page.get_by_role("button", name="Make them active").click()
    expect(page.locator("#notice")).to_have_text("The feeders are back as they were.")
    assert [ok(site.operator.get(f"{path}/status"))["mode"] for path in (OAK, elm)] == ["active", "shadow"]


def test_a_feeders_view_shows_its_bids_its_faults_and_values_under_the_pointer(site, page):
    homes = [str(number) for number in range(20)]
    site.enrol([*homes, "silent"], feeder={"limit_kw": 40})
    report(site, ["silent"])
    site.run_until(START + 1200)
    report(site, homes)
    site.clear()
    open_view(page, site, "/feeder?feeder=oak")
    expect(page.locator("#concerns")).to_contain_text("1 of 21 thermostats not reporting")
    expect(page.locator("#faults-card tbody th")).to_have_text(["silent"])
    page.locator("#asked").fill("20000")
    commands = [signal["devices"].get("hvac") for signal in ok(site.operator.get(f"{OAK}/signals"))]
    running_kw = sum(command["power_kw"] for command in commands if command)
    assert 0 < running_kw <= 40
    expect(page.locator("#leaving")).to_contain_text(re.compile(f"^{running_kw:.0f} kW would leave"))
    page.locator("#prices .u-over").hover()
    expect(page.locator("#prices .readout")).to_contain_text("Wholesale: 40.00 $/MWh")
    page.get_by_role("button", name="Earlier").click()
    expect(page.locator("#prices")).to_have_text("Nothing to show for this time.")


def test_a_local_time_is_read_in_the_feeders_zone_also_when_clocks_change(site, page):
    page.goto(f"{site.url}/operator")
    moments = page.evaluate(
        """async (texts) => {
            const { fromField } = await import("/static/times.js");
            return texts.map((text) => fromField(text, "America/Chicago"))
                .map((at) => at && new Date(at * 1000).toISOString());
        }""",
        ["2030-08-09T16:00", "2030-03-10T02:30", "2030-03-10T03:00", "2030-11-03T01:30", "2030-11-03T02:00"],
    )
    assert [moment and moment[11:16] for moment in moments] == ["21:00", None, "08:00", "06:30", "08:00"]
