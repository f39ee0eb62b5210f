"""A device maker's cloud: it lists its homes, relays what their households did, and reads their signals.

python examples/device_cloud.py URL CLIENT_ID CLIENT_SECRET < events.jsonl

Each line of input is an event from the maker's app or thermostats, such as one of these:
{"home": "oak/12", "did": "comfort", "comfort": 0.8}
{"home": "oak/12", "did": "opt-out", "until": 1912539600}
{"home": "oak/14", "did": "override"}
"""

import json
import sys
from urllib.parse import quote

import httpx

url, client_id, secret = sys.argv[1:]
gateway = httpx.Client(base_url=url, timeout=30)


def call(method, path, **options):
    reply = gateway.request(method, path, **options)
    if reply.status_code == 401:  # Tokens are short-lived.
        grant = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
        token = gateway.post("/v1/token", data=grant).raise_for_status().json()["access_token"]
        gateway.headers["Authorization"] = f"Bearer {token}"
        reply = gateway.request(method, path, **options)
    return reply.raise_for_status().json()


def own_homes():
    after = ""
    while after is not None:
        page = call("GET", "/v1/homes", params={"after": after})
        yield from page["homes"]
        after = page["next"]


def relay(event):
    feeder_id, _, home_id = event.pop("home").partition("/")
    home = f"/v1/feeders/{quote(feeder_id, safe='')}/homes/{quote(home_id, safe='')}"
    try:
        call("PUT", f"{home}/{quote(event.pop('did'), safe='')}", json=event)
    except httpx.HTTPStatusError as error:
        print(f"{feeder_id}/{home_id}: not relayed: {error.response.json()['detail']}", file=sys.stderr)


for line in filter(str.strip, sys.stdin):
    relay(json.loads(line))
for feeder_id in sorted({home["feeder_id"] for home in own_homes()}):
    for signal in call("GET", f"/v1/feeders/{quote(feeder_id, safe='')}/signals"):
        print(f"{feeder_id}/{signal['home_id']}: {signal['reason']}")
