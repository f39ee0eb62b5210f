import numpy as np
import pytest

from gridloop.programs.market.forecast.load import LoadModel

START = 1_565_827_200


@pytest.mark.parametrize("risk", [0.01, 0.1])
def test_the_forecast_beats_the_last_reading_and_its_margin_fails_as_often_as_allowed(risk):
    chance, model, count = np.random.default_rng(1), LoadModel(), 288 * 30
    load_kw = 150 + 60 * np.sin(2 * np.pi * np.arange(count) / 288) + 4 * chance.standard_t(5, count)
    forecasts = []
    for number, kw in enumerate(load_kw):
        model.learn(START + number * 300, kw, risk)
        forecasts.append(model.forecast(START + (number + 1) * 300, risk))
    expected_kw, margin_kw = np.array(forecasts[:-1]).T
    errors_kw = load_kw[1:] - expected_kw
    assert errors_kw.std() < 0.85 * np.diff(load_kw).std()
    assert (errors_kw > margin_kw).mean() == pytest.approx(risk, rel=0.25)


def test_the_margin_grows_with_the_age_of_the_last_reading():
    model = LoadModel()
    model.learn(START, 100.0, 0.01)
    assert model.forecast(START + 1200, 0.01) == (
        100,
        pytest.approx(2 * model.forecast(START + 300, 0.01)[1]),
    )
