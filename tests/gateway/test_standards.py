"""OpenADR against the Alliance's document and a real client, and the API against its own document."""

import asyncio
import json
import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import jsonschema
import pytest
import yaml

from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.enrolment import DEVICE_KINDS
from tests.gateway.site import HOME, OAK, START, WARM, Site, ok
from tests.system.brokers import ROOT

BASE, BASE_3_1 = "/openadr3/3.0.1", "/openadr3/3.1.0"
OPENADR_PYTHON = Path(os.environ.get("GRIDLOOP_TEST_OPENADR_ENV", ROOT / ".tools-openadr")) / "bin" / "python"
PROGRAM_NAMES = {"1": "market", "2": "hedge", "3": "dapp", "4": "priority"}


@pytest.fixture
def busy(site):
    """A home on each program, each with a signal."""
    site.enrol([])
    for home, program in PROGRAM_NAMES.items():
        record = {"program": program, "subscription": {"strips": [{"color": "red", "power_kw": 2}]}}
        ok(site.operator.put(f"{OAK}/homes/{home}", json=record))
        ok(site.operator.post(f"{OAK}/homes/{home}/readings/hvac", json=WARM))
    ok(site.operator.put(f"{OAK}/emergency", json={"until": START + 3600}))
    site.clear()
    return site


def read_with_toadr3(site, client, **query):
    import toadr3

    async def read():
        claims = {"scope": "read_all"}
        config = toadr3.OAuthConfig(
            f"{site.url}{BASE}/auth/token", "client_credentials", claims, client.id, client.secret
        )
        async with toadr3.ToadrClient(site.url + BASE, config) as ven:
            return await ven.get_programs(), await ven.get_events(**query)

    return asyncio.run(read())


def payloads(event):
    return [
        {payload.type: payload.values[0] for payload in interval.payloads} for interval in event.intervals
    ]


def test_toadr3_reads_prices_hedge_events_and_power_limits(busy):
    found = {}
    for home, program in PROGRAM_NAMES.items():
        programs, (event,) = read_with_toadr3(busy, busy.client("device", home))
        assert event.program_id == program
        assert event.interval_period.start.timestamp() == START
        found[program] = payloads(event), event.interval_period.duration
    assert [program.id for program in programs] == list(PROGRAM_NAMES.values())
    lease_s = ok(busy.operator.get(f"{OAK}/homes/2/signal"))["expires_at"] - START
    (plan,) = busy.stored(PowerProfiles)
    assert found == {
        "market": ([{"PRICE": 0.04, "SIMPLE": 0}], timedelta(seconds=450)),
        "hedge": ([{"SIMPLE": 3, "GRIDLOOP_SETBACK": 2}], timedelta(seconds=lease_s)),
        "dapp": ([{"IMPORT_CAPACITY_LIMIT": kw} for kw in plan.limit_kw[0]], timedelta(hours=1)),
        "priority": ([{"IMPORT_CAPACITY_LIMIT": 2}], timedelta(seconds=450)),
    }
    assert [event.program_id for event in read_with_toadr3(busy, busy.operator)[1]] == ["market", "hedge"]
    named = {"target_type": "RESOURCE_NAME", "target_values": ["oak/3", "oak/4", "oak/9"]}
    assert [e.program_id for e in read_with_toadr3(busy, busy.operator, **named, skip=1)[1]] == ["priority"]
    assert read_with_toadr3(busy, busy.client("device", "1"), **named)[1] == []


def test_openadr3_client_lists_the_same_programs_and_events_in_both_versions(busy):
    if not OPENADR_PYTHON.exists():
        pytest.skip("needs openadr3-client, which .ci/run installs into .tools-openadr")
    collector = busy.client("collector", None)
    command = [OPENADR_PYTHON, Path(__file__).with_name("openadr3_reader.py"), busy.url]
    command += [collector.id, collector.secret, "oak/1", "oak/2", "oak/4", "oak/9"]
    # OAuth's library asks for this before it will speak plain HTTP, here on loopback.
    done = subprocess.run(command, env={"OAUTHLIB_INSECURE_TRANSPORT": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    setback = ["hedge", {"SIMPLE": 3, "GRIDLOOP_SETBACK": 2}]
    expected = {
        "programs": list(PROGRAM_NAMES.values()),
        "feeders": [["market", {"PRICE": 0.04}], setback],
        "homes": [
            ["market", {"PRICE": 0.04, "SIMPLE": 0}],
            setback,
            ["priority", {"IMPORT_CAPACITY_LIMIT": 2}],
        ],
    }
    assert json.loads(done.stdout) == {"3.0.1": expected, "3.1.0": expected}


def test_in_3_1_a_target_is_a_feeder_or_a_home_that_the_client_may_see(busy):
    def targets(client, *named):
        events = ok(client.get(f"{BASE_3_1}/events", params={"targets": named, "active": True}))
        return [event["targets"] for event in events]

    device = busy.client("device", "1")
    assert targets(busy.operator, "oak/3", "oak") == [["oak/3"], ["oak"], ["oak"]]
    assert targets(device) == targets(device, "oak") == targets(device, "oak/1") == [["oak/1"]]
    assert targets(device, "oak/2") == targets(busy.client("collector", None, maker="acme"), "oak/2") == []


def test_behind_a_proxy_the_tokens_url_is_the_public_one(gateway_server):
    site = Site(gateway_server, public_url="https://gridloop.example/")
    reply = site.stranger.get(f"{BASE_3_1}/auth/server")
    assert ok(reply) == {"tokenURL": f"https://gridloop.example{BASE_3_1}/auth/token"}


def test_an_opted_out_home_and_another_feeders_collector_get_no_events(busy):
    ok(busy.operator.put("/v1/feeders/elm", json={}))
    named = {"targetType": "RESOURCE_NAME", "targetValues": "oak/1"}
    for query in ({}, named):
        assert ok(busy.client("collector", None, "elm").get(f"{BASE}/events", params=query)) == []
    for home in PROGRAM_NAMES:
        ok(busy.operator.put(f"{OAK}/homes/{home}/opt-out", json={"until": START + 9000}))
        assert ok(busy.client("device", home).get(f"{BASE}/events")) == []


@pytest.mark.parametrize("version", ["3.0.1", "3.1.0"])
def test_replies_validate_against_the_alliances_document(busy, data, version):
    document = yaml.safe_load((data / "reference" / f"openadr-{version}.yaml").read_text(encoding="utf-8"))
    base = f"/openadr3/{version}"

    def check(reply, path, method="get"):
        response = document["paths"][path][method]["responses"][str(reply.status_code)]
        if "$ref" in response:
            response = document["components"]["responses"][response["$ref"].rpartition("/")[2]]
        (content,) = response["content"].values()
        jsonschema.Draft4Validator(content["schema"] | {"components": document["components"]}).validate(
            reply.json()
        )
        return reply.json()

    for client in (busy.operator, *(busy.client("device", home) for home in PROGRAM_NAMES)):
        events = check(client.get(f"{base}/events"), "/events")
        assert check(client.get(f"{base}/events/{events[0]['id']}"), "/events/{eventID}") == events[0]
    assert len(check(client.get(f"{base}/programs"), "/programs")) == 4
    assert check(client.get(f"{base}/programs/dapp"), "/programs/{programID}")["programName"] == "dapp"
    assert check(client.get(f"{base}/events?limit=51"), "/events")["status"] == 400
    assert check(client.get(f"{base}/events/x"), "/events/{eventID}")["status"] == 404
    for secret, key in ((client.secret, "access_token"), ("wrong", "error")):
        grant = {"grant_type": "client_credentials", "client_id": client.id, "client_secret": secret}
        assert key in check(client.post(f"{base}/auth/token", data=grant), "/auth/token", "post")


def test_schemathesis_finds_no_server_error(busy, tmp_path):
    """Ids are those of a real home, or nearly every request would end at 404."""
    for kind in DEVICE_KINDS:
        ok(busy.operator.put(f"{HOME}/devices/{kind}", json={"bids_itself": True}))
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.feeder_id" = "oak"\n"path.home_id" = "1"\n"path.client_id" = "made-up"\n'
        '"path.program_id" = "market"\n'
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{busy.url}/openapi.json"]
    command += [
        "--header",
        f"Authorization: Bearer {busy.gateway.access.token(busy.gateway.state.credentials['ops'], 3600)}",
    ]
    command += ["--checks", "not_a_server_error,response_schema_conformance,content_type_conformance"]
    command += ["--phases", os.environ.get("GRIDLOOP_TEST_FUZZ_PHASES", "fuzzing"), "--seed", "1"]
    command += ["--max-examples", os.environ.get("GRIDLOOP_TEST_FUZZ_EXAMPLES", "8"), "--no-color"]
    command += ["--request-timeout", "120", "--suppress-health-check", "all", "--generation-database", "none"]
    # One would never end, and the others would leave nothing to test.
    command += [
        "--exclude-path-regex",
        "/(stream|leave)$",
        "--exclude-name",
        "DELETE /v1/feeders/{feeder_id}/homes/{home_id}",
    ]
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    result = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
    counted = busy.gateway.metrics.registry.get_sample_value
    assert counted("gridloop_gateway_requests_total", {"status": "200"}) > 100
    assert counted("gridloop_gateway_requests_total", {"status": "500"}) == 0
    busy.run_until(busy.now + 900)  # Nor may anything that the gateway took in stop a processor.
    ok(busy.operator.get(f"{HOME}/signal"))
