import io

import pytest
import xlsxwriter

from gridloop.contracts.enrolment import Home
from tests.gateway.site import HOME, OAK, ok

HEADING = "feeder_id,home_id,program,hvac.cooling_kw\n"


def send(site, content, **query):
    return ok(site.operator.post("/v1/enrolments", content=content, params=query))


def test_every_rows_fault_is_named_and_one_keeps_all_rows_out(site):
    rows = [
        "oak,3,market,3",
        "oak,4,market,lots",
        "oak,5,sale,3",
        "elm,6,flat,",
        "oak,3,flat,",
        "oak,,flat,x",
    ]
    receipt = send(site.enrol(), HEADING + "\n".join(rows))
    faults = [(fault["line"], fault["reason"]) for fault in receipt["faults"]]
    expected = [(3, "'lots'"), (4, "'sale'"), (5, "'elm'"), (6, "twice"), (7, "home_id is empty"), (7, "'x'")]
    assert [line for line, _ in faults] == [line for line, _ in expected]
    assert all(word in reason for (_, word), (_, reason) in zip(expected, faults, strict=True))
    assert not receipt["written"]
    assert len(site.stored(Home)) == 2


def test_a_dry_run_writes_nothing_and_a_repeat_changes_nothing(site):
    content = HEADING + "oak,1,market,5\noak,2,market,\noak,3,market,3.5\n"
    planned = send(site.enrol(protected=True), content, dry_run=True)
    assert (planned["new"], planned["changed"], planned["unchanged"]) == ({"homes": 1}, {"homes": 1}, 1)
    assert not planned["written"]
    assert len(site.stored(Home)) == 2
    assert planned["warnings"][0].startswith("line 4: ")
    assert send(site, content) == planned | {"written": True}
    home = ok(site.operator.get(HOME))
    assert (home["hvac"]["cooling_kw"], home["protected"]) == (5, True)
    assert send(site, content)["unchanged"] == 3
    assert ok(site.operator.get("/v1/changes"))[0]["changed_by"] == "ops"


def test_a_workbook_of_feeders_takes_the_preset(site):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([("Feeder ID", "Limit (kW)", "Colour"), ("elm", 900, "red")]):
            sheet.write_row(number, 0, row)
    receipt = send(site, content.getvalue(), preset="recommended")
    assert (receipt["new"], receipt["warnings"]) == (
        {"feeders": 1},
        ["ignored Colour, which a feeder does not have"],
    )
    feeder = ok(site.operator.get("/v1/feeders/elm"))
    assert (feeder["limit_kw"], feeder["market"]["rebound_guard"]) == (900, True)


def test_a_file_brings_back_no_home_that_was_erased_or_withdrew_and_needs_the_programs_service(site):
    ok(site.enrol().operator.delete(HOME))
    ok(site.operator.delete(f"{OAK}/homes/2/consent"))
    receipt = send(site, "feeder_id,home_id,active\noak,1,yes\noak,2,yes\n")
    assert (receipt["new"], receipt["changed"], len(receipt["warnings"])) == ({}, {}, 2)
    ok(site.operator.put("/v1/feeders/elm", json={}))
    assert "no hedge service" in send(site, HEADING + "elm,1,hedge,\n")["faults"][0]["reason"]


@pytest.mark.parametrize(
    "content",
    [b"", b"name\nx\n", HEADING, b"PK\x03\x04cut", bytes(range(256)), HEADING + "oak,1,flat,x\n" * 150],
    ids=["empty", "no id", "no rows", "damaged", "binary", "all wrong"],
)
def test_an_unusable_file_is_told_why_without_the_servers_paths(site, content, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    receipt = send(site.enrol(), content)
    assert receipt["faults"][0]["reason"]
    assert not receipt["written"]
    assert str(tmp_path) not in str(receipt)
