"""Device health, as the API and the metrics show it."""

from prometheus_client import generate_latest

from gridloop.runtime.views.blocks import unpack
from tests.gateway.site import HOME, OAK, RUN_TIME, START, ok

HOMES = ["obeys", "ignores", "stops", "never"]


def states(client, path=OAK, **query):
    report = ok(client.get(f"{path}/health", params=query))
    return {each["home_id"]: each["state"] for each in report["devices"] if each["device"] == "hvac"}


def report_and_clear(site, **runs):
    readings = {
        "home_ids": list(runs),
        "indoor_c": [24.0] * len(runs),
        "power_kw": [4.0 * on for on in runs.values()],
        "mode": [-on for on in runs.values()],
        "unchanged_s": [900] * len(runs),
    }
    site.run_until(site.now // 300 * 300 + 300)
    assert ok(site.operator.post(f"{OAK}/readings/hvac", json=readings))["refused"] == []
    site.clear()


def test_the_api_and_the_metrics_tell_who_reports_who_is_silent_and_who_does_not_follow(site):
    site.enrol(HOMES, maker="acme").enrol(["flat"], program="flat").price_usd_mwh = 3000.0
    report_and_clear(site, obeys=0, ignores=1, stops=0)
    assert states(site.operator) == dict.fromkeys(HOMES[:3], "reporting") | {"never": "awaited"}
    for _ in range(12):
        report_and_clear(site, obeys=0, ignores=1)
    assert ok(site.operator.get(f"{OAK}/homes/ignores/signal"))["devices"]["hvac"]["action"] == "wait"
    expected = {"obeys": "reporting", "ignores": "not_following", "stops": "silent", "never": "silent"}
    assert states(site.operator) == states(site.client("collector", None, maker="acme")) == expected
    assert states(site.client("collector", None, maker="rival")) == {}
    assert states(site.operator, state=["silent", "not_following"], skip=1, limit=1) == {"never": "silent"}
    assert site.operator.get(f"{OAK}/health", params={"state": "broken"}).status_code == 400
    thermostat, meter = ok(site.client("device", "stops").get(f"{OAK}/homes/stops/health"))["devices"]
    assert (thermostat["reported_until"], meter["state"]) == (START + 300, "awaited")

    counts = {"reporting": 1, "not_following": 1, "silent": 2, "awaited": 0}
    assert ok(site.operator.get(f"{OAK}/health"))["counts"]["hvac"] == counts
    assert ok(site.operator.get("/v1/feeders"))["feeders"][0]["live"]["devices"]["hvac"] == counts
    registry = site.gateway.metrics.registry
    for state, count in counts.items():
        labels = {"feeder": "oak", "device": "hvac", "state": state}
        assert registry.get_sample_value("gridloop_feeder_devices", labels) == count


def test_a_thermostat_that_reports_every_quarter_of_an_hour_is_silent_after_three(site):
    site.enrol(hvac={"thermostat": "setpoint"})
    for home, duration_s in (("1", 900), ("2", 300)):
        reading = RUN_TIME | {"duration_s": duration_s}
        ok(site.operator.post(f"{OAK}/homes/{home}/readings/thermostat", json=reading))
    site.run_until(START + 2700)
    assert states(site.operator) == {"1": "reporting", "2": "silent"}
    site.clear()
    assert states(site.operator) == {"1": "silent", "2": "silent"}


def test_no_label_names_a_home_even_through_its_appliance(site):
    site.enrol(["esi-104"], appliances={"pool of esi-104": {"power_kw": 1, "bids_itself": True}})
    shown = generate_latest(site.gateway.metrics.registry).decode()
    assert 'device="appliance"' in shown
    assert "esi-104" not in shown


def test_a_stopped_monitor_makes_no_device_look_silent(site, monkeypatch):
    report_and_clear(site.enrol(), **{"1": 0})
    checked_at = site.now
    monkeypatch.setattr(site.system, "show_totals", lambda: None)
    site.run_until(site.now + 1200)
    report = ok(site.operator.get(f"{HOME}/health"))
    assert (report["checked_at"], report["devices"][0]["state"]) == (checked_at, "reporting")


def test_erasure_takes_a_homes_record_out_of_the_views(site):
    def cells():
        views = site.system.views.views
        held = [cell for name in views if name.startswith("devices/") for cell in views[name].values()]
        return [row for cell in held for table in unpack(cell) for row in table.rows]

    report_and_clear(site.enrol(), **{"1": 0, "2": 0})
    assert len(cells()) == 2
    ok(site.operator.delete(HOME))
    assert (len(cells()), list(states(site.operator))) == (1, ["2"])
