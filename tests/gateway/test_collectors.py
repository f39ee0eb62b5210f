"""A device maker's cloud, which speaks for its own homes and for no others."""

import json
import os
import subprocess
import sys
from itertools import islice

import pytest

from gridloop.contracts.audit import Change
from tests.gateway.site import HOME, OAK, START, WARM, next_signal, ok, refusal
from tests.system.brokers import ROOT

ELM = "/v1/feeders/elm"


@pytest.fixture
def acme(site):
    """Its homes are oak/1, oak/3 and elm/1. A rival has oak/2, and oak/4 has no maker."""
    site.enrol(["1", "3"], maker="acme").enrol(["2"], maker="rival").enrol(["4"])
    ok(site.operator.put(ELM, json={}))
    ok(site.operator.put(f"{ELM}/homes/1", json={"maker": "acme", "hvac": None, "car": {}}))
    return site.client("collector", None, None, maker="acme")


def listed(client, **query):
    page = ok(client.get("/v1/homes", params=query))
    return [f"{home['feeder_id']}/{home['home_id']}" for home in page["homes"]], page["next"]


def test_it_lists_its_homes_in_pages_that_a_leaving_home_does_not_shift(site, acme):
    assert listed(acme, limit=2) == (["elm/1", "oak/1"], "oak/1")
    assert [home["devices"] for home in ok(acme.get("/v1/homes"))["homes"]] == [["car"], ["hvac"], ["hvac"]]
    ok(site.operator.post(f"{HOME}/leave"))
    assert listed(acme, limit=2, after="oak/1") == (["oak/3"], None)
    assert listed(site.client("collector", None)) == (["oak/2", "oak/3", "oak/4"], None)
    assert listed(site.operator, limit=4) == (["elm/1", "oak/2", "oak/3", "oak/4"], None)


def test_what_it_reads_of_a_feeder_holds_only_its_own_homes(site, acme):
    readings = {name: [value] * 3 for name, value in WARM.items()}
    receipt = ok(acme.post(f"{OAK}/readings/hvac", json={"home_ids": ["1", "2", "nobody"], **readings}))
    rivals, unknown = receipt["refused"]
    assert (receipt["accepted"], rivals["reason"]) == (1, unknown["reason"])
    site.clear()
    for path in ("homes", "signals"):
        assert [home["home_id"] for home in ok(acme.get(f"{OAK}/{path}"))] == ["1", "3"]
    named = {"targetType": "RESOURCE_NAME", "targetValues": ["oak/1", "oak/2"]}
    (event,) = ok(acme.get("/openadr3/3.0.1/events", params=named))
    assert event["targets"][-1]["values"] == ["oak/1"]


def test_it_cannot_send_what_bills_or_limits_follow_from(acme):
    assert acme.post(f"{HOME}/readings/meter", json={"energy_kwh": -1}).status_code == 403
    assert acme.post(f"{OAK}/readings/meter", json={"home_ids": ["1"], "energy_kwh": [-1]}).status_code == 403
    assert acme.post(f"{OAK}/readings/feeder", json={"power_kw": 0}).status_code == 403


def test_its_stream_ends_when_the_home_changes_its_maker(site, acme):
    with acme.stream("GET", f"{HOME}/signal/stream") as reply:
        lines = reply.iter_lines()
        assert next_signal(lines)["home_id"] == "1"
        ok(site.operator.put(HOME, json={"program": "market", "maker": "rival"}))
        assert list(islice(lines, 2)) == [""]


def test_a_new_secret_cannot_widen_it_by_mistake(site, acme):
    reply = site.operator.put(f"/v1/clients/{acme.id}", json={"role": "collector"})
    assert (reply.status_code, "another maker" in reply.text) == (409, True)
    reply = site.operator.put("/v1/clients/boss", json={"role": "operator", "maker": "acme"})
    assert refusal(reply) == (400, "only a collector has a maker")


def test_the_example_relays_choices_for_its_own_homes(site, acme):
    events = [
        {"home": "oak/1", "did": "comfort", "comfort": 0.8},
        {"home": "oak/1", "did": "opt-out", "until": START + 7200},
        {"home": "oak/2", "did": "override"},
        {"home": "oak/3", "did": "override"},
    ]
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / "device_cloud.py", site.url, acme.id, acme.secret],
        input="\n".join(map(json.dumps, events)),
        env={name: value for name, value in os.environ.items() if "proxy" not in name.lower()},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stderr == "oak/2: not relayed: this client has another home or feeder\n"
    assert [line.split(": ")[:2] for line in done.stdout.splitlines()] == [
        ["elm/1", "Nothing is asked of this home now"],
        ["oak/1", "You have opted out"],
        ["oak/3", "Your thermostat was changed by hand"],
    ]
    homes = ok(site.operator.get("/v1/homes", params={"after": "oak"}))["homes"]
    assert [(home["comfort"], home["opted_out_until"], home["by_hand"]) for home in homes] == [
        (0.8, START + 7200, False),
        (0.5, None, False),
        (0.5, START + 4 * 3600, True),
        (0.5, None, False),
    ]
    assert [change.changed_by for change in site.stored(Change)[-3:]] == [acme.id] * 3
