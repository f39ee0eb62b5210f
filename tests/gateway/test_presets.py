from tests.gateway.site import HOME, OAK, ok, refusal

PRESET = {"preset": "recommended"}


def test_the_preset_fills_in_what_a_feeder_and_its_homes_leave_out(site):
    body = {"tariff": {"flat_rate_usd_mwh": 72}, "market": {"rebound_guard": False}}
    reply = ok(site.operator.put(OAK, params=PRESET, json=body))
    feeder = ok(site.operator.get(OAK))
    assert reply == feeder
    assert feeder["timing"] == "quick"
    assert (feeder["tariff"]["flat_rate_usd_mwh"], feeder["tariff"]["delivery_usd_mwh"]) == (72, 85)
    assert (feeder["market"]["bidding"], feeder["market"]["rebound_guard"]) == ("forward", False)

    rows = [{"home_id": "2", "program": "market"}, {"home_id": "3", "billing": "local_price"}, 7]
    receipt = ok(site.operator.post(f"{OAK}/homes", params=PRESET, json=rows))
    assert (receipt["accepted"], receipt["refused"][0]["row"], "warnings" in receipt) == (2, 2, False)
    home = {"program": "market", "hvac": {"min_on_s": 600.0}}
    assert "warnings" not in ok(site.operator.put(HOME, params=PRESET, json=home))
    billings = [home["billing"] for home in ok(site.operator.get(f"{OAK}/homes"))]
    assert billings == ["flat_with_credit", "flat_with_credit", "local_price"]
    assert ok(site.operator.get(HOME))["hvac"].get("thermostat", "relay") == "relay"
    status, detail = refusal(site.operator.put(OAK, params={"preset": "best"}, json={}))
    assert (status, "preset" in detail) == (400, True)


def test_a_market_home_with_no_billing_is_warned_of_and_its_reply_can_be_sent_again(site):
    ok(site.operator.put(OAK, json={}))
    reply = ok(site.operator.put(HOME, json={"program": "market"}))
    assert "for trusted device meters and for sellers who may pass" in reply["warnings"][0]
    assert ok(site.operator.put(HOME, json=reply)) == ok(site.operator.get(HOME))
    rows = [{"home_id": "2", "program": "market"}, {"home_id": "3", "program": "market"}, {"home_id": "4"}]
    (warning,) = ok(site.operator.post(f"{OAK}/homes", json=rows))["warnings"]
    assert warning.startswith("for 2 of these homes, no billing is given")
