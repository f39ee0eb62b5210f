import pytest

from gridloop.contracts.enrolment import Tariff
from gridloop.programs.flat import tariff as flat
from gridloop.programs.hedge import tariff as hedge
from tests.rosters import roster
from tests.settlement.days import Bill, about, make_day


@pytest.mark.parametrize(("program", "tariff"), [("flat", flat), ("hedge", hedge)])
def test_net_energy_is_billed_at_the_flat_rate_to_the_programs_homes_alone(program, tariff):
    own = {"program": program}
    homes = roster(own, own, {"program": "market"}, tariff=Tariff(flat_rate_usd_mwh=80))
    bill = Bill(tariff.charges, make_day(homes, {0: [1, -2, 5], 287: [2, 0.5, 5]}), program)
    assert bill.usd == {("energy", "energy_revenue"): about(0.24, -0.12, 0)}
    assert bill.kwh == {"energy": about(3, -1.5, 0)}
