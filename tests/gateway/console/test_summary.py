import time

from gridloop.contracts.hedge_messages import HedgeEvent
from gridloop.contracts.set_aside import FeederFault
from tests.gateway.console.scenes import MARKUP, add_feeder, bad_day, healthy, lose_views, read_head, report
from tests.gateway.site import HOME, OAK, RUN_TIME, START, ok


def summary(site):
    site.run_until(site.now)
    return ok(site.operator.get("/v1/summary"))


def kinds(concerns):
    return [concern["kind"] for concern in concerns]


def test_a_healthy_fleet_needs_no_attention(site):
    found = summary(healthy(site))
    assert (found["system"], found["attention"], found["homes"]) == ([], [], {"market": 2})
    figures = found["figures"]
    assert (figures["load_kw"], figures["sheddable_kw"], figures["devices"]["reporting"]) == (60, 8, 4)
    assert figures["wholesale_usd_mwh"] == {"HB_SOUTH": 40}


def test_what_needs_attention_comes_worst_first_and_in_words(site):
    fault = {"status": "set_aside", "since": START, "error": "", "room_used": 0.0}
    header = bad_day(site).gateway.header("ash") | {"writer": "market"}
    site.publish(FeederFault(**header, **fault, kept_intervals=1, dropped_intervals=0))
    attention = summary(site)["attention"]
    assert kinds(attention) == ["set_aside", "over_limit", "missing_data", "shadow"]
    assert attention[1]["worst"] == [
        {"feeder_id": MARKUP, "words": "200 kW over its limit of 100 kW"},
        {"feeder_id": "elm", "words": "5 kW over its limit of 50 kW"},
    ]
    assert {"feeder_id": "yew", "words": "The feeder's own meter: no data yet"} in attention[2]["worst"]


def test_an_old_reading_is_neither_the_load_nor_an_alarm(site):
    read_head(site.enrol(feeder={"limit_kw": 10}, program="flat"), 60)
    assert "over_limit" in kinds(summary(site)["attention"])
    site.run_until(START + 1500)
    found = summary(site)
    assert (found["figures"]["load_kw"], kinds(found["attention"])) == (None, ["missing_data"])


def test_only_homes_that_an_order_reaches_and_that_have_room_could_be_shed(site):
    site.enrol(["1", "at-limit", "heats"])
    others = {
        "flat": {},
        "planned": {"program": "dapp"},
        "protected": {"program": "market", "protected": True},
    }
    others["wifi"] = {"program": "hedge", "hvac": {"thermostat": "setpoint", "cooling_kw": 3}}
    for name, record in others.items():
        ok(site.operator.put(f"{OAK}/homes/{name}", json=record))
    report(site, ["1", "flat", "planned", "protected"], power_kw=4, mode=-1)
    report(site, ["at-limit"], power_kw=4, mode=-1, indoor_c=27.8)
    report(site, ["heats"], power_kw=0.5, mode=1, indoor_c=27.8)
    ok(site.operator.post(f"{OAK}/homes/wifi/readings/thermostat", json=RUN_TIME | {"cooling_s": 100}))

    def sheddable_kw():
        return summary(site)["figures"]["sheddable_kw"]

    assert sheddable_kw() == 4 + 0.5 + 3 * 100 / 300
    ok(site.operator.put(f"{HOME}/override"))
    assert sheddable_kw() == 1.5
    for mode, expected in (("shadow", 0), ("active", 1.5)):
        ok(site.operator.put(f"{OAK}/mode", json={"mode": mode}))
        assert sheddable_kw() == expected
    site.run_until(START + 1200)
    assert sheddable_kw() == 0


def test_an_event_that_has_ended_is_not_said_to_run_while_its_homes_return(site):
    site.enrol(program="hedge")
    ok(site.operator.put(f"{OAK}/emergency", json={"until": START + 600}))
    site.run_until(START + 500)
    assert {"emergency", "event"} <= set(kinds(summary(site)["attention"]))
    site.run_until(START + 800)
    last = site.stored(HedgeEvent)[-1]
    assert last.ended_at
    assert last.homes_set_back
    assert not {"emergency", "event"} & set(kinds(summary(site)["attention"]))


def test_each_part_of_the_system_that_is_down_is_an_alarm(site, monkeypatch):
    healthy(site)
    with site.gateway.health.probe("gateway") as probe:
        probe.waiting("the broker at 127.0.0.1:1")
        assert kinds(summary(site)["system"]) == ["broker_down"]
        assert "127.0.0.1" not in site.operator.get("/v1/summary").text
    site.gateway.state.time.heard_at = time.time() - 600
    assert kinds(summary(site)["system"]) == ["clock_stopped"]
    monkeypatch.setattr(site.system, "show_totals", lambda: None)
    site.run_until(START + 900)
    assert kinds(summary(site)["system"]) == ["figures_old"]
    lose_views(site, monkeypatch)
    found = summary(site)
    assert (kinds(found["system"]), found["figures"], found["feeders"]) == (["figures_unavailable"], None, 1)


def test_the_fleets_history_sums_feeders_and_waits_for_the_last_of_an_interval(site):
    elm = add_feeder(healthy(site), "elm", load_kw=15)
    site.run_until(START + 300)
    read_head(site, 70)
    assert ok(site.operator.get("/v1/summary/history"))["load_kw"] == [[START - 300, 75]]
    for _ in range(2):
        read_head(site, 20, elm)
    assert ok(site.operator.get("/v1/summary/history"))["load_kw"] == [[START - 300, 75], [START, 90]]
