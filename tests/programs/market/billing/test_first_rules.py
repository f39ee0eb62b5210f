"""Days that the first release opened. The flat rate is 60 USD/MWh, so a kWh at it costs 0.06 USD."""

from gridloop.contracts.enrolment import Hvac, Tariff
from gridloop.programs.market.tariff import charges
from gridloop.settlement.journal import FIRST_RULES
from tests.rosters import local_price, roster
from tests.settlement.days import Bill, about, at, make_day

ENERGY = "energy", "energy_revenue"
RENT = "energy", "congestion_rent"
CREDIT = "credit", "market_credits"
LOCAL = {"program": "market", "hvac": Hvac(cooling_kw=24)}
CREDITED = LOCAL | {"billing": "flat_with_credit"}


def bill(*prices, homes=(LOCAL,), tariff=None, memory=None, days_on=0, exempt=None, read=True, **decided):
    """There is an interval for each pair of a local and a supply price.

    In each, every home uses 3 kWh, of which its air conditioner takes 2.
    """
    intervals = range(len(prices))
    day = make_day(
        roster(*homes, tariff=Tariff(**tariff or {})),
        {interval: [3] * len(homes) for interval in intervals if read},
        device_kw={"hvac": {interval: [24] * len(homes) for interval in intervals}},
        exempt=exempt,
        messages=[local_price(at(i, days_on), *prices[i], **decided) for i in intervals],
        days_on=days_on,
        rules=FIRST_RULES,
    )
    return Bill(charges, day, "market", memory)


def credit_usd(price_usd_mwh, memory, days_on=0, homes=(CREDITED,), **tariff):
    """For a day of one interval without congestion."""
    prices = price_usd_mwh, price_usd_mwh
    return -bill(prices, homes=homes, tariff=tariff, memory=memory, days_on=days_on).usd[CREDIT]


def test_devices_pay_the_local_price_of_which_congestion_is_rent_and_other_load_pays_the_flat_rate():
    billed = bill((100, 40), (20, 20), homes=(LOCAL, {"program": "flat"}))
    assert billed.usd[ENERGY] == about(0.08 + 0.04 + 0.12, 0)
    assert billed.usd[RENT] == about(0.12, 0)
    assert billed.kwh["energy"] == about(6, 0)
    assert CREDIT not in billed.usd


def test_other_load_may_have_a_rate_of_its_own_even_of_zero():
    assert bill((40, 40), tariff={"other_load_rate_usd_mwh": 10}).usd[ENERGY] == about(0.08 + 0.01)
    assert bill((40, 40), tariff={"other_load_rate_usd_mwh": 0}).usd[ENERGY] == about(0.08)


def test_congestion_moves_a_price_by_at_most_the_ceiling_either_way():
    assert bill((9000, 40)).usd[RENT] == about(1.0)
    assert bill((-9000, 40)).usd[RENT] == about(-1.0)


def test_a_home_that_could_not_act_on_a_price_pays_the_flat_rate():
    late = bill((900, 400), late_s=151)
    assert (late.usd[ENERGY], late.usd[RENT]) == (about(0.18), about(0))
    one_exempt = bill((900, 400), homes=(LOCAL, LOCAL), exempt={0: [1, 0]}, late_s=150)
    assert (one_exempt.usd[ENERGY], one_exempt.usd[RENT]) == (about(0.18, 0.86), about(0, 1.0))


def test_an_interval_without_a_price_is_billed_at_the_flat_rate():
    day = make_day(roster(LOCAL), {0: [3]}, device_kw={"hvac": {0: [24]}}, rules=FIRST_RULES)
    assert Bill(charges, day, "market").usd[ENERGY] == about(0.18)


def test_an_interval_that_was_not_read_is_not_billed():
    billed = bill((900, 400), read=False)
    assert (billed.usd[ENERGY], billed.usd[RENT], billed.kwh["energy"]) == (about(0), about(0), about(0))


def test_the_credit_is_the_saving_at_local_prices_with_their_congestion_rent():
    """At local prices it would pay 0.02 + 0.06 for energy and 0.03 in rent, and at the flat rate 0.18."""
    billed = bill((25, 10), homes=(CREDITED, LOCAL, CREDITED | {"program": "flat"}))
    assert billed.usd[ENERGY] == about(0.18, 0.08, 0)
    assert billed.usd[RENT] == about(0, 0.03, 0)
    assert billed.usd[CREDIT] == about(-0.07, 0, 0)
    assert billed.kwh["credit"] == about(0, 0, 0)


def test_a_months_credits_add_up_to_its_saving_and_never_to_a_charge():
    """The days save 0.10, -0.04, -0.20, 0.10 and 0.10 USD."""
    memory = {}
    credits = [credit_usd(price, memory, day)[0] for day, price in enumerate([10, 80, 160, 10, 10])]
    assert credits == about(0.10, -0.04, -0.06, 0, 0.06)


def test_a_day_that_is_billed_again_is_not_counted_twice():
    memory = {}
    credit_usd(160, memory)
    assert credit_usd(10, memory) == about(0.10)


def test_a_loss_is_not_carried_into_the_next_month():
    memory = {}
    credit_usd(160, memory, days_on=22)
    assert credit_usd(10, memory, days_on=23) == about(0.10)


def test_a_home_that_joins_starts_its_month_at_zero():
    memory = {}
    credit_usd(80, memory)
    assert credit_usd(10, memory, days_on=1, homes=(CREDITED, CREDITED)) == about(0.06, 0.10)


def test_a_day_is_remembered_for_as_long_as_its_month_can_be_corrected():
    memory = {}
    for days_on in (0, 1, 34):
        credit_usd(10, memory, days_on, open_days=2)
    assert list(memory) == ["2030-08-10", "2030-09-12"]


def test_load_over_the_limit_is_charged_to_the_utility():
    """A limit of 12 kW allows 1 kWh in an interval, and 50 USD/MWh is charged for the other 2."""
    billed = bill((40, 40), (40, 40), limit_kw=12)
    assert billed.kwh["overload"] == about(4)
    assert billed.usd["overload", "overload_reserve"] == about(0.2)
    assert [(c.homes, c.payer) for c in billed.charges if c.kind == "overload"] == [(None, "overload_cost")]
    assert bill((40, 40), limit_kw=48).kwh["overload"] == about(0)
    assert bill((40, 40)).kwh["overload"] == about(0)
