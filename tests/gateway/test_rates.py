"""A signal says what the home pays, which is not the price that controls it."""

import pytest

from tests.gateway.site import HOME, OAK, START, WARM, ok
from tests.gateway.test_signals import cleared, only_the_gateway_hears, signal_of

TARIFF = {"flat_rate_usd_mwh": 50, "retail_adder_usd_mwh": 12, "congestion_ceiling_usd_mwh": 3}


def pays(signal):
    return signal["pays_usd_mwh"], signal["pays_is_estimate"]


def test_a_home_with_the_credit_is_told_the_flat_rate_in_a_spike(site):
    site.enrol(feeder={"tariff": TARIFF | {"delivery_usd_mwh": 85}}, billing="flat_with_credit")
    site.price_usd_mwh = 9000.0
    site.clear()
    signal = cleared(site)
    assert (signal["price_usd_mwh"], *pays(signal), signal["delivery_usd_mwh"]) == (9000, 50, False, 85)
    assert "You pay the flat rate, 5.0 cents per kWh. Too few homes" in signal["reason"]
    assert "Delivery adds 8.5 cents" in signal["reason"]
    assert "900" not in signal["reason"]


def test_a_local_price_has_the_adder_and_congestion_up_to_its_ceiling(site):
    site.enrol(feeder={"tariff": TARIFF})
    assert pays(signal_of(site)) == (50, False)
    assert pays(cleared(site)) == (40 + 12, True)
    ok(site.operator.put(f"{OAK}/limit", json={"limit_kw": 1}))
    signal = cleared(site)
    assert (signal["price_usd_mwh"] > 43, *pays(signal)) == (True, 40 + 12 + 3, True)
    assert "about 5.5 cents per kWh for your devices" in signal["reason"]
    assert "Delivery" not in signal["reason"]


def test_an_opt_out_keeps_the_local_price_until_no_price_holds(site):
    cleared(site.enrol(feeder={"tariff": TARIFF}))
    signal = ok(site.operator.put(f"{HOME}/opt-out", json={"until": START + 3600}))["signal"]
    assert (signal["price_usd_mwh"], *pays(signal)) == (None, 52, True)
    only_the_gateway_hears(site, START + 449)
    assert pays(signal_of(site)) == (52, True)
    only_the_gateway_hears(site, START + 450)
    assert pays(signal_of(site)) == (50, False)


@pytest.mark.parametrize(("protected", "mode"), [(True, "active"), (False, "shadow"), (False, "released")])
def test_a_home_that_is_left_alone_pays_the_flat_rate(site, protected, mode):
    site.enrol(feeder={"tariff": TARIFF}, protected=protected)
    ok(site.operator.put(f"{OAK}/mode", json={"mode": mode}))
    assert pays(cleared(site)) == (50, False)


def test_strips_have_no_one_rate_and_nor_has_a_home_that_left(site):
    site.enrol(program="priority", subscription={"strips": [{"color": "red", "power_kw": 2}]})
    assert pays(cleared(site)) == (None, False)
    ok(site.operator.put(f"{OAK}/homes/3", json={"program": "hedge"}))
    assert pays(signal_of(site, f"{OAK}/homes/3")) == (60, False)
    assert pays(ok(site.operator.post(f"{OAK}/homes/3/leave"))["signal"]) == (None, False)


def test_a_home_that_is_held_back_is_asked_nothing_and_told_that_it_still_earns(site):
    homes = [str(number) for number in range(60)]
    site.enrol(homes, billing="flat_with_credit")
    readings = {name: [value] * len(homes) for name, value in WARM.items()}
    ok(site.operator.post(f"{OAK}/readings/hvac", json={"home_ids": homes, **readings}))
    site.clear()
    signals = ok(site.operator.get(f"{OAK}/signals"))
    held = [signal for signal in signals if "held back" in signal["reason"]]
    assert len(held) == 6
    for signal in held:
        assert [signal[name] for name in ("status", "devices", "price_usd_mwh")] == ["none", {}, None]
        assert "still earns" in signal["reason"]
    assert sum("hvac" in signal["devices"] for signal in signals) == 54
