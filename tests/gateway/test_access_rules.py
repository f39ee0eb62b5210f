"""The rules of ``gateway/access.py``, called directly on a clock that the test moves."""

import time
from types import SimpleNamespace

import jwt
import pytest
from msgspec.structs import replace

from gridloop.contracts.credentials import Credential, hash_secret
from gridloop.gateway.access import Access, Allowances, reaches
from gridloop.gateway.bus import Refusal
from gridloop.gateway.settings import GatewaySettings
from gridloop.runtime.live.settings import Secret
from tests.rosters import HEADER

KEY = "k" * 64
SECRET = {**HEADER, "secret_hash": hash_secret("secret")}
DEVICE = Credential(**SECRET, client_id="device", role="device", on_feeder="oak", home_id="1")
COLLECTOR = Credential(**SECRET, client_id="collector", role="collector", on_feeder="oak")
OPERATOR = Credential(**SECRET, client_id="ops", role="operator")
WRONG_SECRET = 401, "unknown client, or wrong secret"
NOT_VALID = 401, "the token is not valid"


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now=float(int(time.time())))
    clock.time = clock.monotonic = lambda: clock.now
    monkeypatch.setattr("gridloop.gateway.access.time", clock)
    return clock


@pytest.fixture
def clients():
    return {client.client_id: client for client in (DEVICE, COLLECTOR, OPERATOR)}


def make_access(clients, key=KEY, **settings):
    settings = GatewaySettings(token_key=key and Secret(key), **settings)
    return Access(SimpleNamespace(credentials=clients), settings)


def refusal(call, *arguments):
    with pytest.raises(Refusal) as refused:
        call(*arguments)
    return refused.value.status, refused.value.detail


def allowed_at_once(call, *arguments):
    """How many calls get past the limit on requests, whatever becomes of them then."""
    for count in range(100):
        try:
            call(*arguments)
        except Refusal as refused:
            if refused.status == 429:
                return count
    return None


@pytest.mark.parametrize(
    ("client", "reached"),
    [(DEVICE, [1, 0, 0, 0, 0]), (COLLECTOR, [1, 1, 1, 0, 0]), (OPERATOR, [1, 1, 1, 1, 1])],
)
def test_a_client_reaches_its_home_its_feeder_or_everything(client, reached):
    places = ("oak", "1"), ("oak", "2"), ("oak", None), ("elm", "1"), (None, None)
    assert [reaches(client, *place) for place in places] == reached


def test_signing_in_takes_the_secret_of_a_client_that_is_not_revoked(clients):
    access = make_access(clients | {"ops": replace(OPERATOR, revoked=True)})
    assert access.sign_in("device", "secret", "here") == DEVICE
    for client_id, secret in (("device", "wrong"), ("nobody", "secret"), ("ops", "secret")):
        assert refusal(access.sign_in, client_id, secret, "here") == WRONG_SECRET


def test_a_token_names_its_client_and_holds_until_it_expires(clients, clock):
    access = make_access(clients)
    caller = access.caller(f"bEARER  {access.token(DEVICE, 3600)} ", "here")
    assert (caller.client, caller.until) == (DEVICE, clock.now + 3600)
    assert refusal(access.caller, f"Bearer {access.token(DEVICE, -1)}", "here") == (
        401,
        "the token has expired",
    )
    clock.now += 3599
    assert access.still_holds(caller)
    clock.now += 1
    assert not access.still_holds(caller)


def test_only_a_bearer_token_is_taken(clients):
    access = make_access(clients)
    advice = "send a token from /v1/token as: Authorization: Bearer TOKEN"
    for header in ("", f"Basic {access.token(DEVICE, 3600)}"):
        assert refusal(access.caller, header, "here") == (401, advice)


def test_a_token_needs_this_gateways_key_its_algorithm_and_every_claim(clients):
    access = make_access(clients)
    claims = jwt.decode(access.token(DEVICE, 3600), KEY, ["HS256"])
    tokens = ["nonsense", "\udc80", jwt.encode(claims, "x" * 64), jwt.encode(claims, KEY, "HS512")]
    tokens += [jwt.encode({n: v for n, v in claims.items() if n != left_out}, KEY) for left_out in claims]
    for token in tokens:
        assert refusal(access.caller, f"Bearer {token}", "here") == NOT_VALID


def test_gateways_share_tokens_only_if_they_are_given_one_key(clients):
    header = f"Bearer {make_access(clients).token(DEVICE, 3600)}"
    assert make_access(clients).caller(header, "here").client == DEVICE
    header = f"Bearer {make_access(clients, key=None).token(DEVICE, 3600)}"
    assert refusal(make_access(clients, key=None).caller, header, "here") == NOT_VALID


@pytest.mark.parametrize(
    "changed",
    [None, replace(DEVICE, revoked=True), replace(DEVICE, secret_hash=hash_secret("new"))],
    ids=["removed", "revoked", "renewed"],
)
def test_a_token_ends_with_its_client_or_its_secret(clients, changed):
    access = make_access(clients)
    header = f"Bearer {access.token(DEVICE, 3600)}"
    caller = access.caller(header, "here")
    clients["device"] = changed
    assert not access.still_holds(caller)
    assert refusal(access.caller, header, "here") == (401, "the client has been revoked, or has a new secret")


def test_each_client_may_send_twelve_seconds_worth_at_its_own_rate(clients):
    access = make_access(clients, home_requests_per_s=1, fleet_requests_per_s=2)
    assert allowed_at_once(access.sign_in, "device", "secret", "here") == 12
    assert allowed_at_once(access.sign_in, "collector", "secret", "here") == 24
    assert allowed_at_once(access.caller, f"Bearer {access.token(OPERATOR, 3600)}", "here") == 24


def test_failures_count_against_their_address_and_keep_no_client_from_renewing_its_token(clients):
    access = make_access(clients, home_requests_per_s=0.25)
    unknown = replace(DEVICE, client_id="gone")
    assert allowed_at_once(access.sign_in, "device", "wrong", "here") == 3
    for header in (
        "",
        "Bearer x",
        f"Bearer {access.token(unknown, 3600)}",
    ):
        assert refusal(access.caller, header, "here")[0] == 429
    assert refusal(access.caller, "", "elsewhere")[0] == 401
    assert refusal(access.caller, f"Bearer {access.token(DEVICE, -1)}", "here")[0] == 401
    assert access.sign_in("device", "secret", "here") == DEVICE


def test_an_allowance_refills_at_its_rate_up_to_a_burst_and_refusals_cost_nothing(clock):
    spend = Allowances().spend
    assert allowed_at_once(spend, "a", 0.25) == 3
    clock.now += 1
    with pytest.raises(Refusal, match=r"^more than 0\.25 requests a second$") as refused:
        spend("a", 0.25)
    assert refused.value.retry_after_s == 3
    clock.now += 7
    assert allowed_at_once(spend, "a", 0.25) == 2
    clock.now += 1000
    assert allowed_at_once(spend, "a", 0.25) == 3
    assert allowed_at_once(spend, "slow", 0.001) == 1


def test_the_name_that_was_seen_longest_ago_is_forgotten_first():
    spend = Allowances(most=2).spend
    assert [allowed_at_once(spend, name, 0.001) for name in "abacab"] == [1, 1, 0, 1, 0, 1]


@pytest.mark.parametrize(
    ("client", "feeder_id", "home_id", "permitted"),
    [
        (replace(COLLECTOR, maker="acme"), "oak", "1", True),
        (replace(COLLECTOR, maker="acme"), "oak", None, True),
        (replace(COLLECTOR, maker="acme"), "oak", "2", False),
        (replace(COLLECTOR, maker="acme"), "oak", "unknown", False),
        (replace(COLLECTOR, maker="acme"), "elm", "1", False),
        (COLLECTOR, "oak", "2", True),
        (DEVICE, "oak", "1", True),
        (DEVICE, "oak", "2", False),
    ],
)
def test_a_makers_cloud_has_only_its_own_homes(client, feeder_id, home_id, permitted):
    makers = {("oak", "1"): "acme", ("oak", "2"): "other", ("elm", "1"): "acme"}
    homes = {place: SimpleNamespace(maker=maker) for place, maker in makers.items()}
    state = SimpleNamespace(directory=SimpleNamespace(home=lambda *place: homes.get(place)))
    access = Access(state, GatewaySettings(token_key=Secret(KEY)))
    assert access.permits(client, feeder_id, home_id) is permitted
