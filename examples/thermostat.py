"""A thermostat that reports, follows its signal, and goes back to its own control without one.

python examples/thermostat.py URL CLIENT_ID CLIENT_SECRET
"""

import sys
import time
from urllib.parse import quote

import httpx

SETPOINT_C, COOLING_KW, MIN_SWITCH_S = 24.0, 4.0, 300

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


def should_cool(signal, now, indoor_c, waited_until):
    if indoor_c >= signal["max_temperature_c"]:
        return True
    setpoint_c = signal.get("own_cooling_setpoint_c") or SETPOINT_C
    if signal["expires_at"] and now < signal["expires_at"]:
        if command := signal["devices"].get("hvac"):
            return command["action"] == "run" and command["mode"] != "heat"
        return indoor_c > setpoint_c + signal["setback_c"] - signal.get("precool_c", 0)
    return indoor_c > setpoint_c and now >= waited_until + signal["resume_delay_s"]


me = call("GET", "/v1/me")
home = f"/v1/feeders/{quote(me['feeder_id'], safe='')}/homes/{quote(me['home_id'], safe='')}"
signal, heard_at = call("GET", f"{home}/signal"), time.monotonic()
indoor_c, cooling, switched_at, reported, waited_until, said = 26.0, False, 0, 0, 0, ""
while True:
    try:
        signal, heard_at = call("GET", f"{home}/signal"), time.monotonic()
        if (ended := signal["issued_at"] // 300 * 300 - 300) > reported:
            indoor_c += -0.3 if cooling else 0.2  # Stands in for the room.
            power_kw, when = COOLING_KW * cooling, {"interval_start": ended}
            reading = {"indoor_c": indoor_c, "power_kw": power_kw, "mode": -1 if cooling else 0}
            call("POST", f"{home}/readings/hvac", json=when | reading)
            if me["meter"]:
                call("POST", f"{home}/readings/meter", json=when | {"energy_kwh": (power_kw + 0.6) / 12})
            reported = ended
    except httpx.HTTPError as error:
        print(f"will try again: {error}", file=sys.stderr)
    now = signal["issued_at"] + time.monotonic() - heard_at
    if signal["expires_at"] and now < signal["expires_at"]:
        waited_until = 0 if cooling else now
    if now >= switched_at + MIN_SWITCH_S and cooling != should_cool(signal, now, indoor_c, waited_until):
        cooling, switched_at = not cooling, now
    if (words := f"{indoor_c:.1f} C, {'cooling' if cooling else 'off'}. {signal['reason']}") != said:
        print(said := words, flush=True)
    time.sleep(1)
