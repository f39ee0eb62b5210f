from tests.gateway.site import HOME, OAK, ok, refusal

SAUNA = {"power_kw": 6.0}
SIMULATED = {"writers": ["simulator", "settlement"]}


def test_a_market_homes_unknown_device_must_bid_itself(site):
    operator = site.enrol().operator
    status, cause = refusal(operator.put(f"{HOME}/devices/sauna", json=SAUNA))
    assert (status, "no rule by which a sauna bids" in cause) == (409, True)
    rows = [{"home_id": name, "program": name, "appliances": {"sauna": SAUNA}} for name in ("market", "flat")]
    receipt = ok(operator.post(f"{OAK}/homes", json=rows))
    assert (receipt["accepted"], [row["reason"] for row in receipt["refused"]]) == (1, [cause])
    assert (
        "sauna" in ok(operator.put(f"{HOME}/devices/sauna", json=SAUNA | {"bids_itself": True}))["appliances"]
    )


def test_a_simulated_feeder_takes_no_device_without_a_model(site):
    operator = site.enrol(program="flat", appliances={"sauna": SAUNA}).operator
    ok(operator.put("/v1/feeders/elm", json=SIMULATED))
    for reply in (
        operator.put("/v1/feeders/elm/homes/1", json={"appliances": {"sauna": SAUNA}}),
        operator.put(OAK, json=SIMULATED),
    ):
        status, cause = refusal(reply)
        assert (status, "no model of 'sauna'" in cause) == (409, True)
