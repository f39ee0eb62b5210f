import asyncio
import time
from types import SimpleNamespace

import pytest
from prometheus_client import CollectorRegistry

from gridloop.contracts.audit import Change
from gridloop.contracts.credentials import Credential
from gridloop.contracts.enrolment import Home
from gridloop.contracts.household import Invitation, InvitationClaim
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.household import consent, invitations
from gridloop.gateway.state import GatewayState
from tests.gateway.household.invited import Browser, invite, invited
from tests.gateway.site import HOME, OAK, START, Site, ok, refusal

ATTEMPT = "a" * 32


def kept(site):
    return list(site.gateway.bus._compacted.values())


def later(monkeypatch, seconds):
    monkeypatch.setattr(invitations, "time", SimpleNamespace(time=lambda: time.time() + seconds))


def test_a_link_works_once_and_no_look_at_it_uses_it_up(site):
    link = ok(site.enrol().operator.post(f"{HOME}/invitations"))["link"]
    page, _, secret = link.partition("#invitation=")
    assert page == f"{site.url}/household"
    first, second = Browser(site.url), Browser(site.url)
    before = kept(site)
    assert site.stranger.get(link).headers["referrer-policy"] == "no-referrer"
    assert site.stranger.get("/v1/sign-in", params={"invitation": secret}).status_code == 405
    assert (ok(second.read(secret))["home_id"], ok(second.read(secret))["asks_consent"]) == ("1", True)
    assert kept(site) == before

    ok(first.accept(secret))
    assert [ok(first.get("/v1/me"))[key] for key in ("role", "home_id")] == ["household", "1"]
    assert refusal(second.accept(secret)) == (410, "this link has been used, and works only once")
    assert second.read(secret).status_code == 410
    assert second.come_back().status_code == 401
    for hidden in (secret, first.cookies["gridloop-sign-in"].partition(".")[2]):
        assert hidden not in repr(kept(site)) + first.get(f"{HOME}/export").text
    assert site.stored(Invitation, "*")[0].secret_hash not in repr(site.stored(Change))


def test_the_cookie_lasts_is_hidden_from_scripts_and_opens_nothing_but_tokens(site):
    browser = invited(site.enrol())
    del browser.headers["Authorization"]
    cookie = {"Cookie": f"gridloop-sign-in={browser.cookies['gridloop-sign-in']}"}
    assert site.stranger.get(f"{HOME}/status", headers=cookie).status_code == 401
    reply = browser.post("/v1/sign-in/token", headers={"Origin": "https://homes.example"})
    flags = set(reply.headers["set-cookie"].lower().split("; ")[1:])
    assert flags == {"httponly", "secure", "samesite=strict", "path=/v1/sign-in", "max-age=34560000"}
    from_elsewhere = cookie | {"Sec-Fetch-Site": "cross-site"}
    assert site.stranger.post("/v1/sign-in/token", headers=from_elsewhere).status_code == 403
    as_operator = {"Cookie": f"gridloop-sign-in=ops.{site.operator.secret}"}
    assert site.stranger.post("/v1/sign-in/token", headers=as_operator).status_code == 403


def test_a_link_ends_with_time_and_with_a_newer_one(site, monkeypatch):
    old, new, browser = invite(site.enrol().operator), invite(site.operator), Browser(site.url)
    assert [browser.accept(secret).status_code for secret in (old, new[:-1], "")] == [404] * 3
    later(monkeypatch, 14 * 86_400 - 60)
    ok(browser.read(new))
    assert ok(site.operator.get(f"{HOME}/sign-ins"))["invited_until"] > time.time()
    later(monkeypatch, 14 * 86_400)
    assert refusal(browser.accept(new)) == (410, "this link has expired")
    assert ok(site.operator.get(f"{HOME}/sign-ins")) == {"sign_ins": [], "invited_until": None}


def test_wrong_links_count_against_an_address_and_a_right_one_does_not(gateway_server):
    site = Site(gateway_server, home_requests_per_s=0.001).enrol()
    secret, browser = invite(site.operator), Browser(site.url)
    assert [browser.read(each).status_code for each in ("x", "y", secret)] == [404, 429, 200]


def test_a_wrong_answer_does_not_use_the_link_up(site):
    secret, browser = invite(site.enrol().operator), Browser(site.url)
    assert browser.accept(secret, consent=None).status_code == 400
    assert browser.accept(secret, terms_id="other words").status_code == 409
    ok(Browser(site.url).accept(secret))


@pytest.mark.parametrize("failing_write", [1, 2, 3])
def test_after_a_write_that_was_not_confirmed_only_the_same_browser_can_finish(
    site, monkeypatch, failing_write
):
    secret, browser = invite(site.enrol().operator), Browser(site.url)
    publish, writes = site.gateway.bus.publish, []

    async def stored_but_not_confirmed(messages):
        await publish(messages)
        writes.append(messages)
        if len(writes) == failing_write:
            raise Refusal(503, "not confirmed")

    monkeypatch.setattr(site.gateway.bus, "publish", stored_but_not_confirmed)
    assert browser.accept(secret, attempt=ATTEMPT).status_code == 503
    assert Browser(site.url).accept(secret, attempt="b" * 32).status_code == 410
    ok(browser.accept(secret, attempt=ATTEMPT))
    assert ok(browser.get(f"{HOME}/consent"))["state"] == "given"
    (only,) = ok(browser.get(f"{HOME}/sign-ins"))["sign_ins"]

    later(monkeypatch, 3600)
    assert browser.accept(secret, attempt=ATTEMPT).status_code == 410
    later(monkeypatch, 0)
    ok(site.operator.delete(f"{HOME}/sign-ins/{only['client_id']}"))
    assert browser.accept(secret, attempt=ATTEMPT).status_code == 410


class SharedLog:
    """A bus whose gateway reads the topics only when it writes, and so lags behind the others."""

    def __init__(self, site, log):
        self.log, self.read, self.state = log, 0, GatewayState(site.gateway.parts.signal_rules)
        self.state.time = site.gateway.state.time
        own = site.gateway
        self.gateway = Gateway(
            own.settings, own.parts, self.state, self, None, own.health, CollectorRegistry()
        )
        self.catch_up()

    def catch_up(self):
        for message in self.log[self.read :]:
            self.state.take(message, time.time())
        self.read = len(self.log)
        self.state.refresh()

    async def publish(self, messages):
        self.log += messages
        await asyncio.sleep(0)
        self.catch_up()


def test_of_gateways_that_race_for_a_link_one_wins_also_after_a_restart(site):
    secret = invite(site.enrol().operator)
    log, terms_id = kept(site), consent.terms_of(site.gateway, site.gateway.state.home("oak", "1")).terms_id

    async def race(attempts):
        gateways = [SharedLog(site, log).gateway for _ in attempts]
        tries = (
            invitations.accept(gateway, secret, attempt, agrees=True, terms_id=terms_id)
            for gateway, attempt in zip(gateways, attempts, strict=True)
        )
        outcomes = await asyncio.gather(*tries, return_exceptions=True)
        return [outcome.status if isinstance(outcome, Refusal) else outcome[0].role for outcome in outcomes]

    assert site.server.run(race("abc")) == ["household", 410, 410]
    assert sum(isinstance(message, InvitationClaim) for message in log) == 3
    log[:] = {message.key: message for message in log if message.topic.compacted}.values()
    assert site.server.run(race("bcd")) == [410, 410, 410]
    assert sum(isinstance(message, Credential) and message.role == "household" for message in log) == 1


def test_a_household_adds_a_device_and_either_side_ends_a_sign_in(site):
    phone, by_secret, device = invited(site.enrol()), site.client("household"), site.client("device")
    shared = invite(phone)
    laptop = Browser(site.url)
    assert not ok(laptop.read(shared))["asks_consent"]
    ok(laptop.accept(shared, consent=None))
    listed = ok(phone.get(f"{HOME}/sign-ins"))["sign_ins"]
    assert [each["own"] for each in listed] == [True, False, False]

    unused = invite(phone)
    ok(phone.delete(f"{HOME}/sign-ins/{phone.id}"))
    assert [phone.get("/v1/me").status_code, phone.come_back().status_code] == [401, 401]
    assert Browser(site.url).accept(unused).status_code == 404
    for others in ("ops", device.id, site.client("household", "2").id):
        assert laptop.delete(f"{HOME}/sign-ins/{others}").status_code == 404
    ok(laptop.come_back())

    unused = invite(site.operator)
    assert ok(site.operator.delete(f"{HOME}/sign-ins")) == {"sign_ins": [], "invited_until": None}
    assert [each.get("/v1/me").status_code for each in (laptop, by_secret, device)] == [401, 401, 200]
    assert Browser(site.url).accept(unused).status_code == 404


def test_a_household_cannot_add_devices_without_end(site):
    phone = invited(site.enrol())
    for _ in range(invitations.MOST_SIGN_INS - 1):
        invited(site, inviter=phone)
    assert refusal(phone.post(f"{HOME}/invitations")) == (409, "this home has 10 sign-ins; end one first")


def test_sign_ins_links_and_consent_go_with_an_erased_home(site):
    home = f"{OAK}/homes/esi-1044"
    browser = invited(site.enrol(["esi-1044"]), home)
    unused = invite(site.operator, home)
    missed = site.stored(Invitation, "*")[-1]
    assert ok(browser.get(f"{home}/export"))["records"].keys() >= {"consent", "invitation"}
    ok(browser.delete(home))
    assert browser.come_back().status_code == 401
    assert "esi-1044" not in repr(kept(site))
    assert browser.id not in repr(kept(site))

    site.run_until(START + 300)
    # A gateway of the first release knows of no links, and would leave this one.
    site.publish(missed, Home(**site.gateway.header("oak"), home_id="esi-1044", account="new"))
    assert Browser(site.url).accept(unused).status_code == 404
    assert ok(site.operator.get(f"{home}/consent"))["state"] == "none"
