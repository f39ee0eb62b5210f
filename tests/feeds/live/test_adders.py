import pytest

from tests.feeds.live.test_live import NOON, Service, both_sources, prices
from tests.feeds.outside import price


@pytest.fixture
def service(outside):
    outside.adder = lambda start: 500.0 if NOON + 300 <= start < NOON + 900 else 0.0
    return Service(outside)


def standing(service):
    """What each interval's last message adds to ERCOT's dispatch price."""
    last = {start: usd_mwh for start, usd_mwh, _ in prices(service.topic, "dispatch") if start >= NOON}
    return [round(usd_mwh - price("dispatch", start), 2) for start, usd_mwh in sorted(last.items())]


@both_sources
def test_each_dispatch_price_gets_the_adder_of_its_run_and_keeps_it(service, account):
    service.start("dispatch", "adders", **account)
    service.run_until(NOON + 1000)
    assert standing(service) == [0, 500, 500, 0]
    assert all(
        known_at - start < 60 for start, _, known_at in prices(service.topic, "dispatch") if start > NOON
    )
    for _ in range(12):
        service.jump(600)
    assert standing(service)[:4] == [0, 500, 500, 0]


def test_before_co_optimization_both_adders_count(service, outside):
    outside.adder_columns = ("RTORPA", "RTORDPA")
    service.start("dispatch", "adders")
    service.jump(300)
    assert standing(service) == [7, 507]


def test_a_price_does_not_wait_for_a_missing_adder_and_an_old_adder_runs_out(service, outside):
    service.start("dispatch", "adders")
    service.jump(300)
    outside.delays_s["adders"] = 10**6
    service.run_until(NOON + 1600)
    assert standing(service) == [0, 500, 500, 500, 500, 0]
    assert (service.age("adders").stale, service.age("dispatch").stale) == (True, False)
