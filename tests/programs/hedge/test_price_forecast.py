import numpy as np
import pytest

from gridloop.programs.hedge.forecast.prices import (
    PriceLearner,
    observe,
    observe_day_ahead,
    outlook,
    outlook_after,
)


def trained(prices):
    state = PriceLearner()
    for quarter, price in enumerate(prices):
        observe(state, quarter * 900, float(price), 25.0)
    return state


def test_it_learns_how_long_spikes_last():
    """In this chain a spike of 600 goes on with chance 0.7, and one begins with chance 0.03."""
    draws, spiking = np.random.default_rng(0).random(96 * 150), [False]
    for draw in draws:
        spiking.append(draw < (0.7 if spiking[-1] else 0.03))
    state, seen = PriceLearner(), {True: [], False: []}
    for quarter, spike in enumerate(spiking):
        observe(state, quarter * 900, 600.0 if spike else 30.0, 25.0)
        if quarter > 96 * 120:
            ahead = outlook(state)
            seen[bool(spike)].append((ahead.spike_chance[0], ahead.expected_usd_mwh[0]))
    assert np.mean(seen[True], axis=0) == pytest.approx([0.7, 30 + 0.7 * 570], rel=0.12)
    assert np.mean(seen[False], axis=0) == pytest.approx([0.03, 30 + 0.03 * 570], rel=0.25)


def test_it_learns_to_trust_day_ahead_prices_that_come_true():
    hourly = np.repeat(np.random.default_rng(0).choice([20.0, 200.0], 8 * 60), 3)

    def error(told):
        state, errors = PriceLearner(), []
        for quarter in range(4 * (len(hourly) - 8)):
            if told:
                observe_day_ahead(state, (quarter // 4 + 6) * 3600, hourly[quarter // 4 + 6])
            observe(state, quarter * 900, hourly[quarter // 4], None)
            errors.append(abs(outlook(state).expected_usd_mwh[8] - hourly[(quarter + 9) // 4]))
        return np.mean(errors[-1000:])

    assert error(told=True) < 0.7 * error(told=False)


def test_it_has_no_outlook_before_its_first_price_and_ignores_old_ones():
    assert outlook(PriceLearner()) is None
    state = trained([30, 40, 50])
    before = outlook(state)
    observe(state, 900, 9000.0, 25.0)
    assert (outlook(state).expected_usd_mwh == before.expected_usd_mwh).all()


def test_a_supposed_price_gives_the_outlook_that_the_real_one_would():
    supposed = outlook_after(trained([30, 40]), 1800, 900.0)
    assert (supposed.expected_usd_mwh == outlook(trained([30, 40, 900])).expected_usd_mwh).all()


def test_days_at_the_cap_and_negative_prices_leave_it_finite():
    ahead = outlook(trained(np.repeat([25, -250, 9000, 1e7, 25], 300)))
    assert ((ahead.expected_usd_mwh >= 0) & (ahead.expected_usd_mwh < 10_000)).all()
    assert ((ahead.spike_chance >= 0) & (ahead.spike_chance <= 1)).all()
