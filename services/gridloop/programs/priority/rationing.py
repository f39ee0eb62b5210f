"""How much of each color fits under a feeder's limit, judged by its whole load alone."""

from collections.abc import Sequence

MARGIN = 0.05
"""The share of the limit that is kept free for the load's own ups and downs."""

_LEAST_USE = 0.1


def servable_kw(limit_kw: float, head_kw: float, served_kw: float) -> float:
    """The power of strips to serve now, from the last interval's load and the strips then served.

    A strip that comes back may be used in full, as appliances have been waiting for it. One that is cut
    frees only what was being used, which is taken to be half of the load's share of the served strips.
    """
    room_kw = limit_kw * (1 - MARGIN) - head_kw
    if room_kw >= 0 or served_kw <= 0:
        return max(served_kw + room_kw, 0.0)
    use = min(max(head_kw / served_kw / 2, _LEAST_USE), 1.0)
    return max(served_kw + room_kw / use, 0.0)


def ration(shares: Sequence[float], subscribed_kw: Sequence[float], most_kw: float) -> list[float]:
    """Serve red, then yellow, then green, until ``most_kw`` is reached."""
    kept: list[float] = []
    for share, power_kw in zip(reversed(shares), reversed(subscribed_kw), strict=True):
        fits = most_kw / power_kw if power_kw else float(most_kw >= 0)
        kept.insert(0, round(min(share, max(fits, 0.0)), 4))
        most_kw -= share * power_kw
    return kept
