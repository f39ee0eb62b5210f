from collections import Counter

import numpy as np

from gridloop.contracts.clock import Tick
from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.market import Awards, LocalPrice
from tests.gateway.site import HOME, OAK, START, WARM, next_signal, ok, refusal


def signal_of(site, home=HOME):
    return ok(site.operator.get(f"{home}/signal"))


def cleared(site, **reading):
    ok(site.operator.post(f"{HOME}/readings/hvac", json=WARM | reading))
    site.clear()
    return signal_of(site)


def only_the_gateway_hears(site, moment):
    """As when the services have stopped."""
    site.server.call(
        site.gateway.bus.hear, [Tick(writer="clock", known_at=moment, interval_start=moment // 300 * 300)]
    )


def test_a_warm_home_is_told_to_cool_and_a_cool_one_to_wait(site):
    site.enrol()
    assert signal_of(site)["status"] == "none"
    ok(site.operator.post(f"{OAK}/homes/2/readings/hvac", json=WARM | {"indoor_c": 23}))
    signal = cleared(site)
    assert (signal["status"], signal["price_usd_mwh"]) == ("active", 40)
    assert signal["devices"]["hvac"] == {"action": "run", "power_kw": 4, "mode": "cool"}
    assert "4.0 cents" in signal["reason"]
    assert signal_of(site, f"{OAK}/homes/2")["devices"]["hvac"]["action"] == "wait"


def test_a_price_holds_until_its_successor_is_due_and_then_expires(site):
    signal = cleared(site.enrol())
    assert signal["expires_at"] == START + 300 + 150
    only_the_gateway_hears(site, START + 449)
    assert signal_of(site) == signal | {"issued_at": START + 449}
    only_the_gateway_hears(site, START + 450)
    assert signal_of(site).items() >= {"status": "none", "expires_at": None, "price_usd_mwh": None}.items()
    assert signal_of(site)["devices"] == {}


def test_resume_delays_spread_evenly_over_a_quarter_of_an_hour(site):
    site.enrol([str(number) for number in range(600)])
    thirds = Counter(signal["resume_delay_s"] // 300 for signal in ok(site.operator.get(f"{OAK}/signals")))
    assert sorted(thirds) == [0, 1, 2]
    assert max(thirds.values()) < 240


def test_an_opt_out_frees_the_home_at_once_and_ends_by_itself(site):
    cleared(site.enrol())
    status = ok(site.client("household").put(f"{HOME}/opt-out", json={"until": START + 600}))
    assert status["opted_out_until"] == START + 600
    assert [status["signal"][name] for name in ("status", "devices", "resume_delay_s")] == [
        "opted_out",
        {},
        0,
    ]
    site.clear()
    assert site.stored(Awards)[-1].interval_start == START
    site.run_until(START + 600)
    assert cleared(site)["devices"]["hvac"]["action"] == "run"


def test_in_shadow_mode_all_is_decided_but_no_device_is_told(site):
    ok(site.enrol().operator.put(f"{OAK}/mode", json={"mode": "shadow"}))
    signal = cleared(site)
    assert [signal[name] for name in ("status", "devices", "price_usd_mwh")] == ["shadow", {}, None]
    assert site.stored(Awards)[0].power_kw.tolist() == [4]
    assert ok(site.operator.get(f"{OAK}/overview"))["latest"]["local-price"][0]["awarded_kw"] == 4
    assert ok(site.operator.get("/openadr3/3.0.1/events")) == []


def test_one_control_releases_all_homes_and_is_on_record(site):
    ok(site.operator.put("/v1/feeders/elm", json={}))
    cleared(site.enrol())
    assert [feeder["mode"] for feeder in ok(site.operator.post("/v1/release"))] == ["released"] * 2
    assert (signal_of(site)["status"], signal_of(site)["devices"]) == ("released", {})
    change = ok(site.operator.get(f"{OAK}/changes"))[-1]
    assert (change["changed_by"], change["what"], change["values"]["mode"]) == (
        "ops",
        "feeder-mode",
        "released",
    )
    assert ok(site.operator.get("/v1/changes"))[0] == change


def test_the_end_of_a_release_starts_no_control_on_a_feeder_that_was_in_shadow(site):
    operator = site.enrol().operator
    ok(operator.put("/v1/feeders/elm", json={}))

    def after_a_release(*modes_of_oak):
        for mode in modes_of_oak:
            ok(operator.put(f"{OAK}/mode", json={"mode": mode}))
        for _ in range(2):
            assert {each["mode"] for each in ok(operator.post("/v1/release"))} == {"released"}
        return {each["feeder_id"]: each["mode"] for each in ok(operator.delete("/v1/release"))}

    assert after_a_release("shadow") == {"oak": "shadow", "elm": "active"}
    assert after_a_release("released") == {"oak": "shadow", "elm": "active"}
    assert (cleared(site)["status"], signal_of(site)["devices"]) == ("shadow", {})
    assert after_a_release("released", "active") == {"oak": "active", "elm": "active"}


def test_a_lower_limit_raises_the_price_until_it_is_reset(site):
    ok(site.enrol().operator.put(f"{OAK}/limit", json={"limit_kw": 1}))
    signal = cleared(site)
    assert (signal["devices"]["hvac"]["action"], signal["price_usd_mwh"] > 40) == ("wait", True)
    ok(site.operator.put(f"{OAK}/limit", json={"limit_kw": None}))
    assert cleared(site)["price_usd_mwh"] == 40
    assert [price.limit_kw for price in site.stored(LocalPrice)] == [1, None]


def test_a_strike_and_an_emergency_order_set_thermostats_back(site):
    site.enrol(program="hedge", feeder={"hedge": {"fallback_control_share": 0}})
    assert cleared(site)["status"] == "none"
    ok(site.operator.put(f"{OAK}/strike", json={"policy": "strike"}))
    assert ok(site.operator.put(f"{OAK}/strike", json={"strike_usd_mwh": 5000}))["strikes_usd_mwh"] == {
        "default": 5000
    }
    assert ok(site.operator.get("/v1/changes"))[0]["values"]["policy"] == "strike"
    site.price_usd_mwh = 1000.0
    assert cleared(site)["status"] == "none"
    assert site.operator.put(f"{OAK}/emergency", json={"until": 60}).status_code == 400
    assert (
        site.operator.put(f"{OAK}/emergency", json={"until": START + 3600, "retailer": "x"}).status_code
        == 409
    )
    ok(site.operator.put(f"{OAK}/emergency", json={"until": START + 3600, "setback_c": 3}))
    assert cleared(site)["setback_c"] == 3
    assert ok(site.operator.get("/v1/feeders"))["feeders"][0]["live"]["events"][0]["cause"] == "emergency"
    assert ok(site.operator.delete(f"{OAK}/emergency"))["emergency_until"] is None


def test_a_home_on_priority_service_gets_its_colors(site):
    site.enrol(program="priority", subscription={"strips": [{"color": "red", "power_kw": 2}]})
    assert [cleared(site)[name] for name in ("colors", "limit_kw")] == [{"red": True}, 2]


def test_a_power_profile_moves_from_slot_to_slot_even_if_it_names_an_unknown_home(site):
    site.enrol(program="dapp")
    limits = np.array([[9.0, 9.0], [1.5, 2.5]])
    when = {"interval_start": START, "step_s": 900, "limit_kw": limits, "store_kw": limits * 0}
    profiles = PowerProfiles(writer="dapp", known_at=START, feeder_id="oak", home_ids=("new", "1"), **when)
    site.server.call(site.gateway.bus.hear, [profiles])
    assert (signal_of(site)["limit_kw"], signal_of(site)["expires_at"]) == (1.5, START + 900)
    only_the_gateway_hears(site, START + 900)
    assert signal_of(site)["limit_kw"] == 2.5


def test_a_new_program_begins_at_midnight_and_a_later_enrolment_when_it_says(site):
    ok(site.enrol().operator.put(HOME, json={"program": "flat"}))
    ok(site.operator.put(f"{OAK}/homes/3", json={"effective_from": START + 600}))
    assert refusal(site.operator.get(f"{OAK}/homes/3/signal"))[0] == 409
    only_the_gateway_hears(site, START + 10 * 3600 - 1)
    assert (signal_of(site)["program"], signal_of(site, f"{OAK}/homes/3")["program"]) == ("market", "flat")
    only_the_gateway_hears(site, START + 10 * 3600)
    assert signal_of(site)["program"] == "flat"


def test_a_stream_gives_each_change_and_ends_when_its_client_is_revoked(site):
    device = site.enrol().client("device")
    with device.stream("GET", f"{HOME}/signal/stream") as stream:
        lines = stream.iter_lines()
        assert stream.headers["content-type"].startswith("text/event-stream")
        assert next_signal(lines)["status"] == "none"
        cleared(site)
        assert next_signal(lines)["devices"]["hvac"]["action"] == "run"
        ok(site.operator.delete(f"/v1/clients/{device.id}"))
        assert not any(line.startswith("data") for line in lines)
