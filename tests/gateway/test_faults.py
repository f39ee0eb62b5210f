from gridloop.programs.market.processor import Market
from tests.gateway.site import HOME, OAK, WARM, ok, refusal


def test_a_feeder_that_is_set_aside_is_shown_falls_back_and_is_resumed(site, monkeypatch, faults_expected):
    device = site.enrol().client("device")

    def price_after_clearing():
        ok(device.post(f"{HOME}/readings/hvac", json=WARM))
        site.clear()
        return ok(device.get(f"{HOME}/signal"))["price_usd_mwh"]

    assert price_after_clearing() == 40
    assert refusal(site.operator.post(f"{OAK}/resume")) == (409, "no service has set this feeder aside")
    assert site.operator.post("/v1/feeders/nowhere/resume").status_code == 404

    with monkeypatch.context() as broken:
        broken.setattr(Market, "decide", lambda self, step: 1 / 0)
        site.clear()  # The last price holds into this interval.
    assert price_after_clearing() is None
    (fault,) = ok(site.operator.get("/v1/faults"))
    assert (fault["feeder_id"], fault["writer"], fault["status"]) == ("oak", "market", "set_aside")
    assert (fault["error"], fault["kept_intervals"]) == ("ZeroDivisionError: division by zero", 2)

    assert ok(site.operator.post(f"{OAK}/resume")) == [fault]
    assert price_after_clearing() == 40
    assert ok(site.operator.get("/v1/faults")) == []
    latest = ok(site.operator.get("/v1/changes"))[0]
    assert (latest["what"], latest["changed_by"]) == ("resume-feeder", "ops")
