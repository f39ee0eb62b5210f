import asyncio

from gridloop.contracts.audit import Change
from gridloop.contracts.enrolment import Home
from gridloop.contracts.ledger import Postings
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.topics import ENROLMENT
from gridloop.runtime.homes.directory import Directory
from gridloop.runtime.hosts.partition import Partition
from gridloop.runtime.views.homes import read_history
from tests.gateway.site import OAK, START, WARM, ok, refusal

NAME = "esi-10443720001234567"
HOME = f"{OAK}/homes/{NAME}"
LISTS = ("/v1/changes", "/v1/clients", "/v1/homes", f"{OAK}/homes", f"{OAK}/changes")


def lived_in(site):
    site.enrol([NAME, "neighbour"], floor_area_m2=123.25)
    household = site.client("household", NAME)
    ok(household.put(f"{HOME}/comfort", json={"comfort": 0.8}))
    site.run_until(START + 300)
    ok(household.post(f"{HOME}/readings/hvac", json=WARM))
    ok(
        site.operator.post(
            f"{OAK}/readings/meter", json={"home_ids": [NAME, "neighbour"], "energy_kwh": [2, 3]}
        )
    )
    site.run_until(START + 599)
    return household


def test_an_export_holds_the_homes_own_rows_and_nobody_elses(site):
    reply = lived_in(site).get(f"{HOME}/export")
    records = ok(reply)["records"]
    assert records.keys() >= {
        "home",
        "comfort-setting",
        "change",
        "hvac-readings",
        "bids",
        "awards",
        "credential",
    }
    assert records["meter-readings"][0]["energy_kwh"] == 2
    assert sum(posting["micro_usd"].get("customer", 0) for posting in records["postings"]) == 120_000
    assert "neighbour" not in reply.text
    assert "usual_kw" not in reply.text
    assert "$7$" not in reply.text


def test_a_home_that_leaves_gets_no_signal_but_keeps_its_bills(site):
    household = lived_in(site)
    ok(site.operator.put(HOME, json={"program": "market", "effective_from": START + 900}))
    assert ok(household.post(f"{HOME}/leave"))["signal"]["status"] == "left"
    site.run_until(START + 1200)
    assert ok(household.get(f"{HOME}/signal"))["status"] == "left"
    assert household.post(f"{HOME}/readings/hvac", json=WARM).json()["detail"] == "the home has left"
    assert ok(household.get(f"{HOME}/bills"))["total"]["amount_usd"] == 0.12


def test_erasure_leaves_only_a_balanced_ledger_under_a_pseudonym(site):
    household = lived_in(site)
    erased = ok(household.delete(HOME))
    assert household.get("/v1/me").status_code == 401
    assert site.operator.get(f"{HOME}/bills").status_code == 404
    assert site.operator.post(f"{HOME}/readings/meter", json={"energy_kwh": 1}).status_code == 404
    assert site.operator.put(HOME, json={}).status_code == 409
    kept_for_ever = list(site.gateway.bus._compacted.items())
    shown = [site.operator.get(path).text for path in LISTS]
    for place in (kept_for_ever, site.system.views.views, shown):
        assert NAME not in repr(place)
        assert household.id not in repr(place)
    assert site.stored(Change)[-1].values == {"account": erased["account"]}

    def saved_state():
        return b"".join(block for p in site.system._host.partitions for block in _all_blocks(p))

    assert NAME.encode() in saved_state()
    site.run_until(START + 900)
    for day in range(1, 7):  # An hour of each day is enough for the books to close.
        site.system.schedule = type(site.system.schedule)((30, 55, 80, 105, 200), START + day * 86_400)
        site.run_until(START + day * 86_400 + 299)
    assert site.now > erased["forget_at"]
    assert NAME.encode() not in saved_state()
    assert b"neighbour" in saved_state()
    ledger = site.stored(Postings)
    owed = [
        p.amounts("customer")[p.parties.index(erased["account"])]
        for p in ledger
        if erased["account"] in p.parties
    ]
    assert (sum(owed), sum(postings.imbalance_micro_usd() for postings in ledger)) == (120_000, 0)
    assert site.stored(Rejection) == []
    (refused,) = ok(site.operator.post(f"{OAK}/homes", json=[{"home_id": NAME}]))["refused"]
    assert "was erased" in refused["reason"]
    ok(site.operator.put(HOME, json={}))
    assert ok(site.operator.get(f"{HOME}/bills"))["days"] == []
    assert ok(site.operator.post(f"{OAK}/homes", json=[{"home_id": NAME}]))["accepted"] == 1


def test_a_change_that_an_erasure_missed_is_not_shown(site):
    household = lived_in(site)
    changes = site.stored(Change)
    ok(household.delete(HOME))
    site.publish(*changes)
    for path in ("/v1/changes", f"{OAK}/changes"):
        assert {change["home_id"] for change in ok(site.operator.get(path))} == {None, "neighbour"}


def test_a_gateway_that_starts_from_compacted_topics_knows_of_a_pending_erasure(site):
    ok(lived_in(site).delete(HOME))
    erased_at, directory = site.now, Directory()
    for message in site.gateway.bus._compacted.values():
        if message.topic in ENROLMENT:
            directory.take(message)
    site.gateway.state.directory = directory
    site.run_until(START + 900)
    status, detail = refusal(site.operator.put(HOME, json={}))
    assert (status, detail.partition(";")[0]) == (409, "this home is being erased")
    assert [directory.erased_at("oak", name) for name in (NAME, "neighbour")] == [erased_at, -1]


def _all_blocks(partition: Partition):
    partition._snapshots._saved.clear()
    return filter(None, partition.save().values())


def moved_in(site):
    """As `gridloop enrol` would do it, while the topics still hold the last occupant's readings."""
    ok(lived_in(site).delete(HOME))
    site.run_until(START + 900)
    site.publish(Home(**site.gateway.header("oak"), home_id=NAME, account="new", program="market"))
    return site.client("household", NAME)


def test_the_next_occupant_gets_nothing_of_the_erased_one(site):
    household = moved_in(site)
    ok(site.operator.post(f"{HOME}/readings/meter", json={"energy_kwh": 7}))
    records = ok(household.get(f"{HOME}/export"))["records"]
    assert [row["energy_kwh"] for row in records["meter-readings"]] == [7]
    assert "hvac-readings" not in records
    site.server.call(site.system._show, site.stored(MeterReadings))  # As when Redis is filled again.
    rows = ok(household.get(f"{HOME}/history"))["records"]["meter-readings"]
    assert [row["energy_kwh"] for row in rows] == [7]
    held = asyncio.run(read_history(site.system.views.read, "oak", NAME))
    assert [len(rows) for rows in held.values()] == [1]


def test_the_next_occupant_can_leave_without_counting_as_erased(site):
    household = moved_in(site)
    assert ok(household.post(f"{HOME}/leave"))["signal"]["status"] == "left"
    assert ok(household.get(f"{HOME}/bills"))["account"] == "new"
