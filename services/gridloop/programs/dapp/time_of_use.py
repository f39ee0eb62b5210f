"""One time-of-use price for all homes, with which the individual limits are compared."""


def time_of_use_ratio(local_hour: int) -> float:
    """The Danish trial's prices in the paper by Hayes et al., as multiples of its flat 2.25 DKK/kWh."""
    return (1.50 if 6 <= local_hour < 17 else 8.00 if 17 <= local_hour < 20 else 0.0) / 2.25
