"""Situations that the console's tests share."""

from gridloop.runtime.views.layout import ViewsUnavailable
from tests.gateway.site import OAK, START, WARM, ok

MARKUP = "<img src=x onerror=alert(1)>"
FORMULA = '=HYPERLINK("x","y");é'


def open_view(page, site, address="", client=None):
    client = client or site.operator
    page.goto(f"{site.url}/operator{address}#client={client.id}&secret={client.secret}")
    page.wait_for_selector("#page[aria-busy=false]")


def report(site, homes, feeder=OAK, **values):
    readings = {name: [value] * len(homes) for name, value in (WARM | values).items()}
    ok(site.operator.post(f"{feeder}/readings/hvac", json={"home_ids": list(homes), **readings}))


def read_head(site, power_kw, feeder=OAK):
    ok(site.operator.post(f"{feeder}/readings/feeder", json={"power_kw": power_kw}))


def read_meters(site, energy_kwh, feeder=OAK, **when):
    body = {"home_ids": list(energy_kwh), "energy_kwh": list(energy_kwh.values()), **when}
    assert ok(site.operator.post(f"{feeder}/readings/meter", json=body))["refused"] == []


def add_feeder(site, name, homes=(), load_kw=None, program="flat", **record):
    path = f"/v1/feeders/{name}"
    ok(site.operator.put(path, json=record))
    ok(site.operator.post(f"{path}/homes", json=[{"home_id": home, "program": program} for home in homes]))
    if load_kw is not None:
        read_head(site, load_kw, path)
    return path


def healthy(site):
    """Two homes cool at 4 kW each, on a feeder that carries 60 of 100 kW."""
    site.enrol(feeder={"limit_kw": 100})
    read_head(site, 60)
    report(site, ["1", "2"], power_kw=4, mode=-1)
    read_meters(site, {"1": 1, "2": 1})
    site.clear()
    return site


def bad_day(site):
    """Two feeders are over their limits, one has never been read, and one only watches."""
    healthy(site)
    add_feeder(site, "elm", ["e-10", "e-1"], load_kw=55, limit_kw=50)
    add_feeder(site, MARKUP, [MARKUP], load_kw=300, limit_kw=100)
    add_feeder(site, "yew", ["y-1"])
    ok(site.operator.put(f"{add_feeder(site, 'ash', load_kw=5)}/mode", json={"mode": "shadow"}))
    site.run_until(START + 110)
    return site


def lose_views(site, monkeypatch):
    async def read(*views):
        raise ViewsUnavailable

    monkeypatch.setattr(site.system.views, "read", read)
