import csv
import io
from datetime import date

import pytest

from gridloop.contracts.enrolment import Home
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.gateway.month_bills import home_bill
from gridloop.runtime.views.homes import Sums
from tests.gateway.console.scenes import FORMULA, lose_views, read_head, read_meters
from tests.gateway.site import OAK, START, ok

AUGUST = {"month": "2030-08"}
MIDNIGHT = START - 14 * HOUR_S


@pytest.fixture
def billed(site):
    """In one interval 20 kWh are bought at 40 USD/MWh, and 15 of them billed at 60."""
    site.enrol(["1", FORMULA, "unread"], program="flat").run_until(START + 300)
    read_head(site, 240)
    read_meters(site, {"1": 10, FORMULA: 5})
    site.run_until(START + 899)
    return site


def test_a_months_bills_are_summed_by_feeder_and_listed_by_home(billed):
    fleet = ok(billed.operator.get("/v1/bills", params=AUGUST))
    sums = {
        "bills_usd": 0.9,
        "credits_usd": 0,
        "wholesale_cost_usd": 0.8,
        "margin_usd": 0.1,
        "unbilled_kwh": 5,
    }
    assert fleet["sums"] == pytest.approx(sums | {"silent_meters": 0})
    page = ok(billed.operator.get(f"{OAK}/bills", params=AUGUST | {"limit": 2}))
    assert (page["total"], [home["amount_usd"] for home in page["homes"]]) == (3, [0.6, 0.3])
    july = ok(billed.operator.get("/v1/bills", params={"month": "2030-07"}))
    assert (july["feeders"][0]["bills_usd"], july["sums"]) == (None, {"silent_meters": 0})
    assert billed.operator.get("/v1/bills", params={"month": "2030-13"}).status_code == 400


def test_the_file_has_each_bill_and_no_id_that_a_spreadsheet_would_run(billed):
    reply = billed.operator.get("/v1/bills.csv", params=AUGUST)
    assert reply.headers["content-type"].startswith("text/csv")
    assert reply.content.startswith(b"\xef\xbb\xbf")
    rows = csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig")))
    amounts = {row["home_id"]: float(row["amount_usd"]) for row in rows}
    assert amounts == {"1": 0.6, f"'{FORMULA}": 0.3, "unread": 0}
    assert billed.operator.get("/v1/bills.csv", params=AUGUST | {"feeder": "elm"}).status_code == 404


def test_without_the_views_bills_are_refused_and_not_shown_as_nothing(billed, monkeypatch):
    lose_views(billed, monkeypatch)
    for path in ("/v1/bills", "/v1/bills.csv", f"{OAK}/bills"):
        assert billed.operator.get(path, params=AUGUST).status_code == 503


@pytest.mark.parametrize(
    ("recorded_days_ago", "active", "billed_days", "read_until", "missing"),
    [
        (3, True, ["08-06", "08-07", "08-08"], MIDNIGHT, 0),
        (3, True, ["08-06", "08-08"], MIDNIGHT, 1),
        (3, True, ["08-06", "08-07", "08-08"], MIDNIGHT - HOUR_S, 1),
        (3, True, [], None, 3),
        (30, True, [], None, 8),
        (0, True, [], None, 0),
        (0, True, ["07-20"], MIDNIGHT - 19 * DAY_S, 8),
        (5, False, ["08-01", "08-02"], MIDNIGHT - 6 * DAY_S, 1),
    ],
)
def test_a_day_is_missing_if_it_has_ended_while_the_home_took_part_and_is_not_read_to_its_end(
    recorded_days_ago, active, billed_days, read_until, missing
):
    known_at = START - recorded_days_ago * DAY_S
    home = Home(writer="w", known_at=known_at, feeder_id="oak", home_id="1", account="a", active=active)
    cells = {f"2030-{day}/energy": Sums(60_000, 1_000_000) for day in billed_days}
    bill = home_bill(home, cells, date(2030, 8, 1), date(2030, 8, 9), "America/Chicago", read_until)
    assert bill.days_missing == missing


def test_a_bill_is_net_of_the_credits_of_its_own_month():
    home = Home(writer="w", known_at=START, feeder_id="oak", home_id="1", account="a")
    cells = {
        "2030-08-09/energy": Sums(3_000_000, 50_000_000),
        "2030-08-09/event_credit": Sums(-500_000, 2_000_000),
        "2030-07-31/credit": Sums(-9_000_000, 0),
    }
    bill = home_bill(home, cells, date(2030, 8, 1), date(2030, 8, 9), "America/Chicago", None)
    assert (bill.energy_kwh, bill.credits_usd, bill.amount_usd) == (50, 0.5, 2.5)
