import pytest

from gridloop.contracts.controls import OptOut
from tests.gateway.site import HOME, OAK, RUN_TIME, START, WARM, ok, refusal

HOUR = 3600


def report(site, overridden, **fields):
    ok(site.operator.post(f"{HOME}/readings/thermostat", json=RUN_TIME | {"overridden": overridden} | fields))
    return ok(site.operator.get(f"{HOME}/status"))["opted_out_until"]


def test_readings_that_tell_of_an_override_write_one_and_renew_it_before_it_ends(site):
    site.enrol(hvac={"thermostat": "setpoint"})
    assert report(site, False) is None
    assert report(site, True) == START + 4 * HOUR
    assert ok(site.operator.get(f"{HOME}/signal"))["by_hand"]
    assert ok(site.operator.get("/v1/changes"))[0]["values"]["by_hand"]
    site.run_until(START + 300)
    assert report(site, True) == START + 4 * HOUR
    ok(site.operator.put(f"{HOME}/override", json={"until": START + 1500}))
    site.run_until(START + 600)
    assert report(site, True) == START + 600 + 4 * HOUR


def test_a_late_reading_neither_starts_an_old_override_nor_undoes_opting_back_in(site):
    site.enrol(hvac={"thermostat": "setpoint"})
    assert report(site, True, interval_start=START - 5 * HOUR) is None
    assert site.stored(OptOut) == []
    report(site, True)
    site.clear()
    ok(site.operator.delete(f"{HOME}/opt-out"))
    assert report(site, True, interval_start=START - 300) is None


def test_a_batch_overrides_only_the_homes_that_say_so(site):
    columns = {name: [value] * 2 for name, value in RUN_TIME.items()}
    batch = {"home_ids": ["1", "2"], "overridden": [False, True], **columns}
    ok(site.enrol(hvac={"thermostat": "setpoint"}).operator.post(f"{OAK}/readings/thermostat", json=batch))
    assert [control.home_id for control in site.stored(OptOut)] == ["2"]


@pytest.mark.parametrize(("role", "home_id"), [("device", "1"), ("household", "1"), ("collector", None)])
def test_an_override_frees_the_home_for_four_hours_and_is_shown_as_one(site, role, home_id):
    client = site.enrol().client(role, home_id)
    ok(client.post(f"{HOME}/readings/hvac", json=WARM))
    site.clear()
    status = ok(client.put(f"{HOME}/override"))
    assert status["opted_out_until"] == site.now + 4 * HOUR
    assert status["signal"].items() >= {"status": "opted_out", "by_hand": True, "devices": {}}.items()
    change = ok(site.operator.get("/v1/changes"))[0]
    assert (change["changed_by"], change["what"], change["values"]["by_hand"]) == (client.id, "opt-out", True)
    history = ok(site.operator.get(f"{HOME}/history"))["records"]
    assert history["override"] == [{"interval_start": START, "until": site.now + 4 * HOUR}]
    assert ok(site.operator.get("/v1/feeders"))["feeders"][0]["overridden"] == 1
    signal = ok(client.delete(f"{HOME}/opt-out"))["signal"]
    assert (signal["status"], signal["by_hand"]) == ("active", False)


def test_an_override_ends_at_the_time_that_it_names(site):
    ok(site.enrol().operator.put(f"{HOME}/override", json={}))
    ok(site.operator.put(f"{HOME}/override", json={"until": START + 300}))
    site.run_until(START + 300)
    assert not ok(site.operator.get(f"{HOME}/signal"))["by_hand"]


def test_an_override_is_on_record_but_does_not_cut_a_longer_opt_out_short(site):
    ok(site.enrol().operator.put(f"{HOME}/opt-out", json={"until": START + 48 * HOUR}))
    status = ok(site.operator.put(f"{HOME}/override", json={}))
    assert (status["opted_out_until"], status["signal"]["by_hand"]) == (START + 48 * HOUR, False)
    assert ok(site.operator.get(f"{OAK}/changes"))[-1]["values"]["by_hand"]


@pytest.mark.parametrize("path", ["opt-out", "override"])
@pytest.mark.parametrize("until", [2 * HOUR, START])
def test_one_that_has_already_ended_is_refused(site, path, until):
    status, detail = refusal(site.enrol().operator.put(f"{HOME}/{path}", json={"until": until}))
    assert (status, detail.partition(":")[0], site.stored(OptOut)) == (400, "until has passed", [])


@pytest.mark.parametrize("past", [0, START - 1])
def test_a_time_in_the_past_still_ends_an_opt_out_and_may_be_repeated(site, past):
    ok(site.enrol().operator.put(f"{HOME}/opt-out", json={"until": START + HOUR}))
    for _ in range(2):
        assert ok(site.operator.put(f"{HOME}/opt-out", json={"until": past}))["opted_out_until"] is None
    ok(site.operator.put(f"{OAK}/homes/2/opt-out", json={"until": 0}))
