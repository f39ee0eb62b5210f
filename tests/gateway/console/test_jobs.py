"""Each of an operator's jobs in Chromium, at desktop and phone width, by keyboard alone."""

import csv
import re

from playwright.sync_api import expect

from gridloop.contracts.enrolment import Home
from tests.browser import assert_accessible, press, tab_to, type_in
from tests.gateway.console.scenes import (
    FORMULA,
    MARKUP,
    add_feeder,
    bad_day,
    open_view,
    read_head,
    read_meters,
    report,
)
from tests.gateway.site import HOME, OAK, START, ok


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def first_cells(page, section):
    return page.locator(f"#{section} tbody th")


def agree(page, question, answer):
    expect(page.get_by_role("dialog")).to_contain_text(question)
    expect(button(page, "Go back")).to_be_focused()
    press(page.get_by_role("dialog").get_by_role("button", name=answer))


def test_today_tells_what_needs_attention_and_leads_to_its_cure(site, page, screen):
    open_view(page, bad_day(site))
    expect(page.locator("#attention > li")).to_contain_text(
        ["2 feeders are over their limits", "1 feeder is missing data", "1 feeder is only watching"]
    )
    expect(page.locator("#figures > div")).to_contain_text(["$40.00", "420 kW", "8 kW", "Devices", "Margin"])
    assert page.evaluate("document.documentElement.scrollHeight") <= 3 * page.viewport_size["height"]
    assert page.locator("main img").count() == 0
    assert_accessible(page)
    tab_to(button(page, "Release all homes"))
    expect(page.locator("#alarm")).to_be_in_viewport(ratio=1)

    press(page.locator("#attention").get_by_role("link", name="2 feeders are over their limits"))
    expect(first_cells(page, "feeders")).to_have_text([MARKUP, "elm"])
    press(page.locator("#feeders").get_by_role("link", name="elm"))
    expect(page.locator("#concerns")).to_contain_text("5 kW over its limit of 50 kW")
    type_in(page.get_by_label("Limit, kW"), "80\n")
    expect(page.get_by_role("dialog")).to_contain_text("2 homes on elm")
    assert_accessible(page)
    page.keyboard.press("Escape")
    assert ok(site.operator.get("/v1/feeders/elm/status"))["limit_kw"] == 50
    page.keyboard.press("Enter")
    agree(page, "Set the limit to 80 kW?", "Change the limit")
    expect(page.locator("#alarm")).to_have_text("1 feeder is over its limit")
    assert_accessible(page)


def test_a_feeder_or_a_home_is_found_by_a_part_of_its_id_and_lists_sort_filter_and_page(site, page, screen):
    add_feeder(bad_day(site), "birch", [f"b-{number:02d}" for number in range(20)], load_kw=1)
    open_view(page, site)
    type_in(page.get_by_role("searchbox"), "B-\n")
    expect(page.locator("#homes .pager")).to_contain_text("1 to 15 of 20")
    press(page.locator("#homes").get_by_role("button", name="Next"))
    expect(first_cells(page, "homes")).to_have_count(5)
    page.reload()
    expect(first_cells(page, "homes").first).to_have_text("b-15")

    type_in(page.get_by_role("searchbox"), "e")
    expect(first_cells(page, "feeders")).to_have_text([MARKUP, "elm", "yew"])
    type_in(page.get_by_label("Order of feeders"), "Most h")
    expect(first_cells(page, "feeders")).to_have_text(["elm", MARKUP, "yew"])
    type_in(page.get_by_label("Which feeders"), "That are m")
    expect(first_cells(page, "feeders")).to_have_text(["yew"])
    assert_accessible(page)
    press(page.locator("#homes").get_by_role("link", name=MARKUP).first)
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Home {MARKUP}")
    assert page.locator("main img").count() == 0


def test_a_homes_timeline_tells_why_it_did_not_cool(site, page, screen):
    site.enrol().price_usd_mwh = 4000.0
    for interval in range(1, 7):
        site.run_until(START + 300 * interval)
        report(site, ["1"])
        read_meters(site, {"1": 0.25})
        site.clear()
    ok(site.client("device").put(f"{HOME}/override"))
    site.run_until(START + 2400)
    open_view(page, site, "/home?feeder=oak&home=1")
    expect(page.locator("#state")).to_contain_text("Changed by hand until 6:31 PM")
    type_in(page.get_by_label("Why did it do that at"), "2:15 PM")
    expect(page.locator("#why")).to_contain_text("told to wait, with the local price at up to $4,000/MWh")
    expect(page.locator("#why")).to_contain_text(
        "78.8 °F indoors with the setpoint at 75.2 °F, and the unit was off"
    )
    expect(page.locator("#log dd")).to_contain_text(
        ["Bill for Fri, Aug 9 so far: $0.09 for 1.5 kWh", "changed the thermostat by hand", "told to wait"]
    )

    press(page.locator("#power .plot"), "End")
    expect(page.locator("#power .readout")).to_contain_text("2:25 PMWhole home: 3.0 kW")
    expect(page.locator("#temperatures .readout")).to_contain_text("Indoors: 78.8 °F")
    press(page.locator("#power summary"))
    expect(page.locator("#power tbody tr")).to_have_count(6)
    assert_accessible(page)
    press(button(page, "Invite the household"))
    expect(page.get_by_label("Invitation link")).to_have_value(re.compile("/household#invitation=."))


def test_an_event_is_previewed_scheduled_and_cancelled(site, page, screen):
    site.enrol([str(number) for number in range(10)], program="hedge")
    ok(site.operator.put(f"{OAK}/homes/ill", json={"program": "hedge", "protected": True}))
    open_view(page, site, "/events")
    type_in(page.get_by_label("Note to households"), f"{MARKUP}\n")
    expect(page.locator("#preview")).to_contain_text("Fri, Aug 9, 4:00 PM to 6:00 PM")
    expect(page.locator("#preview")).to_contain_text("1 protected")
    type_in(page.get_by_label("Length, minutes"), "60")
    expect(button(page, "Schedule this event")).to_be_hidden()
    page.keyboard.press("Enter")
    expect(page.locator("#preview")).to_contain_text(
        re.compile(r"5:00 PM.*Homes called\d+ homes.*about [\d.]+ kW")
    )
    assert ok(site.operator.get("/v1/events"))["total"] == 0
    assert_accessible(page)

    press(button(page, "Schedule this event"))
    agree(page, "homes?", "Schedule it")
    expect(page.locator("#list tbody")).to_contain_text("Scheduled")
    (event,) = ok(site.operator.get("/v1/events"))["events"]
    terms = event["terms"]
    assert (terms["start"], terms["end"], terms["setback_c"]) == (START + 7200, START + 10_800, 2.222)
    press(link(page, "Fri, Aug 9, 4:00 PM to 5:00 PM"))
    expect(page.locator("#terms")).to_contain_text(MARKUP)
    press(button(page, "Cancel this event"))
    agree(page, "will not be called", "Cancel the event")
    expect(page.locator("#terms")).to_contain_text("Cancelled")
    assert ok(site.operator.get("/v1/events"))["events"][0]["status"] == "cancelled"


def test_an_ended_event_shows_its_load_against_the_baseline_and_is_not_listed_as_running(site, page, screen):
    homes = [str(number) for number in range(60)]
    site.enrol(homes, program="hedge")
    terms = {"start": START + 3600, "end": START + 4500, "release_minutes": 0, "recovery_minutes": 15}
    reach = ok(site.operator.put("/v1/events/e", json=terms | {"control_share": 0.5}))["reach"]
    for end in range(START + 900, START + 6301, 900):
        site.run_until(end - 1)
        shedding = {each["home_id"] for each in ok(site.operator.get(f"{OAK}/signals")) if each["setback_c"]}
        site.run_until(end)
        read_meters(
            site,
            {home: 0.5 if home in shedding else 1 for home in homes},
            duration_s=900,
            interval_start=end - 900,
        )
    site.run_until(START + 7500)
    open_view(page, site)
    expect(page.locator("#events")).to_contain_text("None is scheduled")
    press(link(page, "Events"))
    expect(page.locator("#list tbody")).to_contain_text("Ended")
    press(link(page, "Fri, Aug 9, 3:00 PM to 3:15 PM"))
    # Each called home used 2 kW where the others used 4.
    expect(page.locator("#delivered")).to_contain_text(f"Drop in load{2 * reach['homes']} kW")
    press(page.locator("#load .plot"), "Home")
    expect(page.locator("#load .readout")).to_contain_text(
        f"Load: {2 * reach['homes']} kWBaseline: without the event: {4 * reach['homes']} kW"
    )
    expect(button(page, "End it now")).to_be_hidden()
    assert_accessible(page)


def test_a_feeder_and_a_home_are_enrolled_by_form_and_many_by_a_file_that_is_checked_first(
    site, page, screen
):
    def choose_file(rows):
        with page.expect_file_chooser() as chooser:
            press(page.get_by_label("File", exact=True), "Space")
        content = f"feeder_id,home_id,program,hvac.cooling_kw\n{rows}".encode()
        chooser.value.set_files({"name": "homes.csv", "mimeType": "text/csv", "buffer": content})

    open_view(page, site, "/enrol")
    expect(page.get_by_role("radio").first).to_be_checked()
    expect(page.get_by_role("radio").first).to_have_accessible_name(re.compile("^Recommended"))
    type_in(page.get_by_label("Feeder's id"), "oak\n")
    expect(page.locator("#feeder-outcome")).to_contain_text("Feeder oak is enrolled.")
    assert ok(site.operator.get(f"{OAK}/status"))["mode"] == "shadow"
    for outcome in ("Home 1 is enrolled.", "Home 1 is enrolled already"):
        type_in(page.get_by_label("Home's id"), "1\n")
        expect(page.locator("#one-outcome")).to_contain_text(outcome)
    assert ok(site.operator.get(HOME))["billing"] == "flat_with_credit"

    choose_file(f"oak,2,market,3\noak,3,market,{MARKUP}\nelm,4,flat,\n")
    expect(first_cells(page, "file-outcome")).to_have_text(["3", "4"])
    expect(page.locator("#file-outcome")).to_contain_text(MARKUP)
    expect(button(page, "Enrol this file")).to_be_hidden()
    assert_accessible(page)
    choose_file("oak,2,market,3\noak,3,market,3.5\n")
    expect(page.locator("#file-outcome")).to_contain_text("No faults: 2 new homes")
    assert len(site.stored(Home)) == 1
    press(button(page, "Enrol this file"))
    agree(page, "2 new homes", "Enrol them")
    expect(page.locator("#file-outcome")).to_contain_text("Enrolled: 2 new homes")
    assert ok(site.operator.get(f"{OAK}/homes/3"))["billing"] == "flat_with_credit"


def test_a_months_bills_show_the_margin_and_what_is_missing_and_come_as_a_file(site, page, screen):
    site.enrol(["1", FORMULA], program="flat", feeder={"writers": ["gateway", "settlement"]})
    site.run_until(START + 300)
    read_head(site, 240)
    read_meters(site, {"1": 10})
    site.run_until(START + 10 * 3600 + 300)
    read_meters(site, {"1": 0})
    open_view(page, site, "/bills")
    # 20 kWh were bought at 40 USD/MWh, and 10 of them billed at 60.
    expect(page.locator("#figures > div")).to_contain_text(["$0.60", "$0.00", "$0.80", "-$0.20"])
    expect(page.locator("#missing-words")).to_contain_text("10 kWh were bought and are on no bill")
    assert_accessible(page)
    press(link(page, "oak"))
    expect(first_cells(page, "homes")).to_have_text(["1", FORMULA])
    press(page.get_by_label("Only homes missing readings"), "Space")
    expect(page.locator("#homes tbody tr")).to_have_text([re.compile("^=HYPER.*1 day missing")])
    assert_accessible(page)
    with page.expect_download() as download:
        press(button(page, "Download CSV"))
    rows = csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines())
    assert [(row["home_id"], row["amount_usd"]) for row in rows] == [
        ("1", "0.600000"),
        (f"'{FORMULA}", "0.000000"),
    ]
    type_in(page.get_by_label("Month"), "July")
    expect(page.locator("#missing-words")).to_have_text("Nothing has been billed for this month.")
