"""Rates that nobody gave are worked out. The ledger of the real run is the judge."""

from datetime import date

import pytest

from gridloop.replay import read_scenario, replay
from gridloop.replay.trial import due_usd

DAY = {"from": date(2030, 8, 8), "to": date(2030, 8, 8), "homes": 10}
ALL_SORTS = {"protected_share": 0.2, "ignoring_share": 0.2, "dodging_share": 0.3, "misreporting_share": 0.2}
ALL_SORTS["shares"] = {"car": 0.3, "battery": 0.3, "solar": 0.5}


def played(**options):
    return replay(read_scenario(None, DAY | options))


def margins_usd(result):
    return {
        name: own["bills_usd"] - own["procurement_usd"] for name, own in result.summary["programs"].items()
    }


@pytest.mark.parametrize("options", [{}, {"flat_rate": 400, "feeders": 2, "limit_share": 0.8}])
def test_dapp_and_priority_service_earn_the_flat_rates_margin(options):
    result = played(programs=["dapp", "priority"], stock=ALL_SORTS, **options)
    flat_usd, dapp_usd, priority_usd = margins_usd(result).values()
    assert (dapp_usd, priority_usd) == pytest.approx((flat_usd, flat_usd), abs=0.01)
    assert result.summary["programs"]["priority"]["exported_kwh"] > 0


def test_a_rate_that_was_given_holds_even_if_it_is_the_default():
    given = {"dapp": {"low_ratio": 0.9}, "priority": {"replay": {"service_charge_usd_mwh": 0}}}
    _, dapp, priority = played(programs=["dapp", "priority"], **given).summary["programs"].values()
    assert (dapp["low_ratio"], dapp["high_ratio"], dapp["sell_ratio"]) == (0.9, 2.0, 0.5)
    assert priority["colors"]["red"]["service_charge_usd_mwh"] == 0


def test_the_other_rates_make_up_for_one_that_was_given():
    given = {"dapp": {"high_ratio": 2.0}, "priority": {"excess_rate_usd_mwh": 300}}
    result = played(programs=["dapp", "priority"], **given)
    _, dapp, priority = result.summary["programs"].values()
    assert (dapp["high_ratio"], priority["excess_rate_usd_mwh"]) == (2, 300)
    assert list(margins_usd(result).values()) == pytest.approx([0, 0, 0], abs=0.01)


def test_a_mixed_feeder_has_the_rates_of_each_programs_own_run():
    runs = played(programs=["dapp"], mix={"dapp": 0.5}).runs
    assert runs["mixed"].feeders[0].feeder.dapp == runs["dapp"].feeders[0].feeder.dapp
    assert runs["time_of_use"].feeders[0].feeder.dapp.sell_ratio == 0.5


def test_with_nobody_to_pay_them_the_rates_stay_and_a_warning_says_so(caplog):
    played(programs=["dapp", "priority"], stock={"protected_share": 1.0}, homes=2)
    assert "default ratios hold" in caplog.text
    assert "no service charge would earn" in caplog.text


def test_homes_get_the_saving_but_energy_that_is_sold_at_a_loss_is_not_given_away():
    assert due_usd(cost_usd=30, flat_cost_usd=100, flat_bills_usd=100) == 30
    assert due_usd(cost_usd=90, flat_cost_usd=100, flat_bills_usd=60) == 50
    assert due_usd(cost_usd=80, flat_cost_usd=100, flat_bills_usd=10) == 5
