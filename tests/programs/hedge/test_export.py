"""The quarter's lists for ERCOT."""

from pathlib import Path

from msgspec.structs import replace

from gridloop.contracts.audit import change_of
from gridloop.programs.hedge.delivery.tables import hedge_tables
from gridloop.programs.hedge.studies.export import months_of, select, with_other_programs, write_quarter
from tests.events.test_event_delivery import DAY, order, played
from tests.programs.hedge.feeder import homes
from tests.programs.hedge.histories import JULY

MONTHS, ZONE = months_of("2019Q3"), "America/Chicago"


def lines(folder, name):
    return Path(folder, f"{name}.csv").read_text().splitlines()


def test_a_retailers_lists_have_its_called_homes_and_none_of_another_program(tmp_path, caplog):
    records = [
        *homes(10, retailer="acme"),
        *homes(10, 10),
        *homes(1, 20, retailer="acme", in_other_program=True),
    ]
    tables = hedge_tables(played(records, order()).heard, records)
    write_quarter(select(tables, MONTHS, "acme", ZONE), tmp_path)
    assert lines(tmp_path, "ercot_participants") == ["month,esi_id", *(f"2019-07,h{n}" for n in range(10))]
    heading, *events = lines(tmp_path, "ercot_events")
    assert heading == "event_date,start_time,stop_time,esi_id"
    assert 5 <= len(events) <= 10
    assert set(events) <= {f"2019-07-01,15:00,17:00,h{n}" for n in range(10)}
    assert len(lines(tmp_path, "events")) == 1, "the event's totals include another retailer's homes"
    assert "the ids of 10 homes do not look like one" in caplog.text


def test_a_market_home_is_listed_for_the_months_in_which_it_took_part(tmp_path, caplog):
    (flat,) = homes(1)
    flat = replace(flat, home_id="10443720001234567", program="flat")
    joined = replace(flat, program="market", known_at=JULY + 40 * DAY)
    taken = replace(joined, in_other_program=True, known_at=JULY + 50 * DAY)
    changes = [change_of(record, "ops") for record in (flat, joined, taken)]
    tables = with_other_programs(hedge_tables([], []), [taken], changes, MONTHS, ZONE)
    write_quarter(select(tables, MONTHS, None, ZONE), tmp_path)
    assert lines(tmp_path, "ercot_participants")[1:] == ["2019-08,10443720001234567"]
    assert not caplog.text
