"""The demo's first five minutes, on a clock that the test moves."""

import pytest
from playwright.sync_api import expect

from gridloop.contracts.presets import PRESETS
from gridloop.demo.served import Demo
from gridloop.demo.story import event_orders
from gridloop.gateway.settings import GatewaySettings
from gridloop.replay.synthetic import FIRST_DAY
from tests.browser import assert_accessible
from tests.gateway.site import ok, serving, signed_in

SPEED, FIVE_MINUTES_S = 30, 300


class Visit:
    def __init__(self, server, programs, homes):
        self.server = server
        self.demo = Demo(programs, homes, GatewaySettings(home_requests_per_s=1e6, fleet_requests_per_s=1e6))
        self.gateway = server.app.state.gateway = self.demo.system.gateway
        server.run(self.demo.warm_up(lambda _: None))
        self.opening = server.run(self.demo.open_to(server.url, SPEED))
        self.opened_at = self.gateway.state.time.now()
        self.operator = self.client(self.opening.operator)

    def client(self, sign_in):
        return signed_in(self.server.url, sign_in.client_id, sign_in.client_secret)

    def moments(self):
        """The real seconds since the opening, once in each interval."""
        while (seconds := (self.gateway.state.time.now() - self.opened_at) / SPEED) <= FIVE_MINUTES_S:
            yield seconds
            until = self.gateway.state.time.now() + 300
            while self.demo.system.schedule.next_at <= until:
                self.server.run(self.demo.step())
            self.server.call(self.demo.system.show_totals)


@pytest.fixture(scope="module")
def server():
    with serving() as server:
        yield server


def test_it_opens_healthy_and_shows_a_spike_an_event_a_response_and_a_credit(server):
    visit = Visit(server, ["market", "hedge", "dapp", "priority"], 100)
    household = visit.client(visit.opening.households["hedge"])
    home = "/v1/feeders/{feeder_id}/homes/{home_id}".format(**ok(household.get("/v1/me")))
    opening = ok(visit.operator.get("/v1/feeders"))["feeders"]
    states = {s for f in opening for counts in f["live"]["devices"].values() for s, n in counts.items() if n}
    assert states == {"reporting", "awaited"}
    summary = ok(visit.operator.get("/v1/summary"))
    assert summary["system"] + summary["attention"] == []
    assert not any(step["done"] for step in ok(visit.operator.get("/v1/tour")))

    seen, loads_kw = {}, {True: [], False: []}
    for seconds in visit.moments():
        feeders = {
            each["feeder_id"]: each["live"] for each in ok(visit.operator.get("/v1/feeders"))["feeders"]
        }
        assert [name for name, live in feeders.items() if live["over_limit"] or live["degraded"]] == []
        signal, events = ok(household.get(f"{home}/signal")), ok(household.get(f"{home}/events"))
        loads_kw[signal["setback_c"] > 0].append(feeders["hedge-1"]["load_kw"])
        story = {
            "spike": ok(household.get(f"{home}/history"))["wholesale_usd_mwh"][-1][1] > 150,
            "event": any(event["status"] == "running" for event in events["upcoming"]),
            "response": signal["setback_c"] > 0,
            "credit": any((event["earned_usd"] or 0) >= 0.25 for event in events["past"]),
        }
        seen = {name: seconds for name, has_happened in story.items() if has_happened} | seen
        told = [step["done"] for step in ok(visit.operator.get("/v1/tour"))]
        assert told == [name in seen for name in story], seconds
    assert 0 < seen["spike"] < seen["event"] <= seen["response"] < seen["credit"] <= 270
    assert min(loads_kw[True]) < loads_kw[False][0] / 2
    assert ok(household.get(f"{home}/bills"))["total"]["saved_usd"] >= 0.25
    assert feeders["your-devices"]["devices"]["hvac"]["silent"] == 0

    assert "secret" not in household.get("/v1/tour").text
    rosters = [visit.gateway.state.signals("hedge-1").roster]
    assert list(event_orders(FIRST_DAY, rosters, 0)) == [], "that day has no spike"


@pytest.mark.parametrize("thermostat", ["relay", "setpoint"])
def test_the_tour_leads_a_visitor_to_the_credit_with_either_thermostat(
    server, browser_page, monkeypatch, thermostat
):
    monkeypatch.setitem(PRESETS["recommended"]["stock"], "thermostat", thermostat)
    visit, page = Visit(server, ["hedge"], 30), browser_page
    page.goto(visit.opening.invitation)
    page.get_by_role("button", name="I agree").click()
    expect(page.locator(".tour li").last).to_contain_text("In about 4.5 min")
    expect(page.locator("#next-event")).to_contain_text("4:15 PM to 5:15 PM")
    assert page.get_by_label("Cool to").is_visible() == (thermostat == "relay")
    assert_accessible(page)
    assert max(visit.moments()) == FIVE_MINUTES_S
    page.reload()
    expect(page.locator(".tour .done")).to_have_count(4)
    expect(page.locator("#saved")).to_contain_text("earned in credits")

    page.goto(visit.opening.operator.link)
    for link, heading in (("Open the event", "4:15 PM to 5:15 PM"), ("See that home's timeline", "home-")):
        page.get_by_role("link", name=link).click()
        expect(page.get_by_role("heading", level=1).last).to_contain_text(heading)
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="See it as the household").click()
    expect(opened.value.locator("#saved")).to_contain_text("earned in credits")
