from gridloop.enrolment.files import read_entries
from gridloop.enrolment.records import changes_for, with_preset
from gridloop.programs import PROGRAMS
from gridloop.replay import Scenario

FEEDERS = "feeder_id,tariff.delivery_usd_mwh\noak,60\n"
HOMES = (
    "feeder_id,home_id,program,billing\noak,1,market,local_price\noak,2,market,\noak,3,market,\noak,4,flat,\n"
)


def entries(folder):
    (folder / "feeders.csv").write_text(FEEDERS)
    (folder / "homes.csv").write_text(HOMES)
    return [*read_entries(folder / "feeders.csv"), *read_entries(folder / "homes.csv")]


def test_homes_that_join_the_market_with_no_billing_give_one_warning(tmp_path, caplog):
    changes = changes_for(entries(tmp_path), {}, PROGRAMS, now=0)
    (warning,) = caplog.messages
    assert "homes.csv, line 3: no billing is given" in warning
    assert warning.endswith("(the same for 1 more)")
    enrolled = {record.key: record for record in (*changes.feeders, *changes.homes)}
    changes_for(entries(tmp_path), enrolled, PROGRAMS, now=0)
    assert caplog.messages == [warning]


def test_the_preset_gives_a_live_feeder_a_replays_settings_and_yields_to_the_files(tmp_path, caplog):
    changes = changes_for(with_preset(entries(tmp_path), "recommended"), {}, PROGRAMS, now=0)
    (oak,), replayed = changes.feeders, Scenario(preset="recommended")
    assert (oak.market.bidding, oak.market.deadband_c) == (replayed.bidding, replayed.market.deadband_c)
    assert oak.tariff.comfort_rate_usd_mwh == replayed.tariff.comfort_rate_usd_mwh
    assert oak.tariff.delivery_usd_mwh == 60
    assert [home.billing for home in changes.homes[:2]] == ["local_price", "flat_with_credit"]
    assert caplog.messages == []
