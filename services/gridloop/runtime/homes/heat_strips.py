"""The resistance heaters that help a heat pump in the cold, and how much of them to expect."""

_FIRST_C, _ALL_C = 2.0, -13.0


def strips_share(outdoor_c: float | None) -> float:
    """The share of their rating that strips draw while the heat pump runs.

    It grows evenly from the temperature at which coils begin to frost to that at which all stages are on.
    """
    if outdoor_c is None:
        return 0.0
    return min(max((_FIRST_C - outdoor_c) / (_FIRST_C - _ALL_C), 0.0), 1.0)
