"""The demand curve against the four simpler models with which Chassin and Rondeau compare it."""

from gridloop.contracts.demand_curve import DemandCurve

MODELS = ("logistic", "no_response", "half_response", "full_response", "long_run_elasticity")
LONG_RUN_ELASTICITY = -0.14


def running_shares(curve: DemandCurve, price_usd_mwh: float) -> tuple[float, ...]:
    """The share of the responsive load that each of ``MODELS`` expects to run at a price.

    The constant elasticity goes through the curve's middle, and stays there where a price is not above zero.
    """
    elastic = 0.5
    if price_usd_mwh > 0 and curve.middle_usd_mwh > 0:
        elastic = min(0.5 * (price_usd_mwh / curve.middle_usd_mwh) ** LONG_RUN_ELASTICITY, 1.0)
    return curve.running_share(price_usd_mwh), 1.0, 0.5, 0.0, elastic


def errors(curve: DemandCurve, price_usd_mwh: float) -> list[float]:
    """Each model's, at the cleared price, as a share of the responsive load. Positive is too much load."""
    actual = curve.at_price_kw / curve.responsive_kw
    return [share - actual for share in running_shares(curve, price_usd_mwh)]
