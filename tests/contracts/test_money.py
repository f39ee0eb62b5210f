import numpy as np
import pytest

from gridloop.contracts.money import cost_usd, to_micro_usd


def test_each_home_pays_each_intervals_price():
    energy_kwh = np.array([[1.0, 2.0], [3.0, -4.0], [0.0, 1.0]])
    assert cost_usd(energy_kwh, np.array([100.0, 50.0, -20.0])) == pytest.approx([0.25, -0.02])
    assert cost_usd(energy_kwh, 60.0) == pytest.approx([0.24, -0.06])


def test_money_is_rounded_to_the_nearest_micro_dollar_and_halves_to_the_even_one():
    amounts = to_micro_usd(np.array([1.4e-6, 1.6e-6, -1.6e-6, 1 / 128, 3 / 128, 5000.0]))
    assert amounts.tolist() == [1, 2, -2, 7812, 23_438, 5_000_000_000]
    assert amounts.dtype == np.int64


@pytest.mark.parametrize("amount", [np.nan, np.inf])
def test_an_amount_that_is_no_number_is_refused(amount):
    with pytest.raises(ValueError, match=r"^an amount of money is not a finite number$"):
        to_micro_usd(np.array([1.0, amount]))
