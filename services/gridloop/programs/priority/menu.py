"""A priority service menu from a price history (Gérard, section 2.2.5), for a linear demand function."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.priority import COLORS, ColorTerms, Offer, PrioritySettings

USUAL_RELIABILITIES = (0.6, 0.85, 0.99)
MOST_OPTIONS = 12
_EXPECTED_PRICES = 400
_TINY = 1e-9


@dataclass(frozen=True)
class Option:
    """Meant for power that is worth ``min_value_usd_mwh`` or more, up to the next option's."""

    reliability: float
    min_value_usd_mwh: float
    priority_charge_usd_mwh: float
    service_charge_usd_mwh: float
    threshold_usd_mwh: float
    """In the history, it is interrupted above this price."""

    @property
    def total_charge_usd_mwh(self) -> float:
        """What a strip costs that is used whenever it is served."""
        return self.priority_charge_usd_mwh + self.reliability * self.service_charge_usd_mwh


@dataclass(frozen=True)
class Menu:
    """Options, the least reliable first. ``max_value_range`` holds the top values that admit a menu."""

    options: tuple[Option, ...]
    max_value_usd_mwh: float
    max_value_range: tuple[float, float]


def option_names(count: int) -> tuple[str, ...]:
    named = {1: ("red",), 2: ("green", "red"), 3: COLORS}
    return named.get(count) or tuple(f"option {number + 1}" for number in range(count))


def threshold_usd_mwh(prices_usd_mwh: Floats, reliability: float) -> float:
    """The lowest price with at least that share of the history at or below it."""
    rank = max(math.ceil(reliability * len(prices_usd_mwh) - _TINY) - 1, 0)
    return float(np.partition(prices_usd_mwh, rank)[rank])


def expected_prices(prices_usd_mwh: Floats) -> tuple[float, ...]:
    """A history, as a few hundred equally likely prices."""
    shares = (np.arange(_EXPECTED_PRICES) + 0.5) / _EXPECTED_PRICES
    return tuple(np.quantile(prices_usd_mwh, shares, method="inverted_cdf").clip(-1e7, 1e7).tolist())


def settings_of(options: Sequence[Option], prices_usd_mwh: Floats) -> PrioritySettings:
    """Three options as a feeder's settings."""
    green, yellow, red = (
        ColorTerms(
            reliability=option.reliability,
            priority_charge_usd_mwh=option.priority_charge_usd_mwh,
            service_charge_usd_mwh=option.service_charge_usd_mwh,
        )
        for option in options
    )
    expected = expected_prices(prices_usd_mwh)
    return PrioritySettings(green=green, yellow=yellow, red=red, expected_prices_usd_mwh=expected)


def with_offers(
    menu: PrioritySettings, prices_usd_mwh: Floats, hour_of_day: Ints, hours: Sequence[int]
) -> PrioritySettings:
    """Shorter strips, priced by cost where no household types are known.

    Each pays the share of its color's priority charge that the dearest hours of the day have in the cost
    beyond the service charge, since its credits may all be used then.
    """

    def offered(terms: ColorTerms) -> ColorTerms:
        served = prices_usd_mwh <= threshold_usd_mwh(prices_usd_mwh, terms.reliability)
        beyond = (prices_usd_mwh - terms.service_charge_usd_mwh).clip(0) * served
        dearest = np.cumsum(np.sort(np.bincount(hour_of_day, beyond, minlength=24) + _TINY)[::-1])
        charges = terms.priority_charge_usd_mwh * dearest / dearest[-1] * 24 / np.arange(1, 25)
        offers = (
            Offer(hours=float(h), priority_charge_usd_mwh=round(charges[h - 1].item(), 6)) for h in hours
        )
        return replace(terms, offers=tuple(offers))

    return replace(menu, green=offered(menu.green), yellow=offered(menu.yellow), red=offered(menu.red))


def check_reliabilities(reliabilities: Sequence[float]) -> tuple[float, ...]:
    advice = "give shares of time such as 0.6,0.85,0.99"
    if not 0 < len(reliabilities) <= MOST_OPTIONS:
        raise InputError(f"a menu has 1 to {MOST_OPTIONS} reliabilities; {advice}")
    for reliability in reliabilities:
        if not 0 < reliability <= 1:
            if all(1 < each <= 100 for each in reliabilities):
                advice = "for percentages, write " + ",".join(f"{each / 100:g}" for each in reliabilities)
            raise InputError(f"a reliability must be above 0 and at most 1, not {reliability:g}; {advice}")
    if len(set(reliabilities)) < len(reliabilities):
        raise InputError(f"two reliabilities are the same; {advice}")
    return tuple(sorted(reliabilities))


class _Class:
    """The ranges of values over which the share of time that the price is lower averages one reliability.

    Eq. 2.11 holds where the integral of that share, less the reliability times the value, is the same at
    both ends. That function is convex and lowest at the threshold, so each end gives the other.
    """

    def __init__(self, prices: Floats, below: Floats, reliability: float) -> None:
        self.reliability = reliability
        self.threshold = threshold_usd_mwh(prices, reliability)
        self._knots, first = np.unique(prices, return_index=True)
        self._heights = (first * self._knots - below[first]) / len(prices) - reliability * self._knots
        self._noise = 1e-12 * (1 + float(np.abs(self._knots).max()))
        self._lowest = int(np.searchsorted(self._knots, self.threshold))

    def _height(self, value: float) -> float:
        before, after = min(value - self._knots[0], 0.0), max(value - self._knots[-1], 0.0)
        inside = np.interp(value, self._knots, self._heights)
        return float(inside - self.reliability * before + (1 - self.reliability) * after)

    def bottom(self, top: float) -> float | None:
        """The lowest value that starts a range up to ``top``."""
        if top <= self.threshold:
            return None
        height, falling = self._height(top), slice(self._lowest, None, -1)
        if height <= self._heights[self._lowest] + self._noise:
            return self.threshold
        beyond = max(height - self._heights[0], 0.0) / self.reliability
        return float(np.interp(height, self._heights[falling], self._knots[falling]) - beyond)

    def top(self, bottom: float) -> float:
        """The highest value that ends a range from ``bottom``."""
        if self.reliability == 1:
            return math.inf
        height, rising = self._height(bottom) + self._noise, slice(self._lowest, None)
        beyond = max(height - self._heights[-1], 0.0) / (1 - self.reliability)
        heights = np.maximum.accumulate(self._heights[rising])
        return float(np.interp(height, heights, self._knots[rising]) + beyond)


def _classes(prices_usd_mwh: Floats, reliabilities: Sequence[float]) -> list[_Class]:
    prices = np.sort(prices_usd_mwh)
    below = np.concatenate([[0.0], np.cumsum(prices)])
    return [_Class(prices, below, reliability) for reliability in reliabilities]


def _breakpoints(classes: Sequence[_Class], max_value: float, least: float) -> list[float] | None:
    values = [max_value]
    for each in reversed(classes):
        bottom = each.bottom(values[0])
        if bottom is None:
            return None
        values.insert(0, bottom)
    return values[:-1] if values[0] >= least - _TINY else None


def _top_values(classes: Sequence[_Class], least: float) -> tuple[float, float] | None:
    """The top values at which the lowest class starts at ``least`` or above."""
    low, high = least, math.inf
    for each in classes:
        if low > each.threshold or (each.reliability == 1 and high < each.threshold):
            return None
        low, high = each.threshold if high >= each.threshold else each.top(high), each.top(low)
    return low, high


def _inside(classes: Sequence[_Class], least: float) -> float | None:
    """A top value from the middle of those that admit a menu, as round as it can be."""
    if (span := _top_values(classes, least)) is None:
        return None
    low, high = span[0], min(span[1], 1e7) if span[1] < math.inf else 2 * abs(span[0]) + 2
    middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(2, 16))
    return next((value for value in rounded if _breakpoints(classes, value, least)), None)


def _others(reliabilities: Sequence[float]) -> Iterator[tuple[float, ...]]:
    """Reliabilities to try instead: first between the same ends, then spread more evenly."""
    count, first, last = len(reliabilities), reliabilities[0], reliabilities[-1]
    for low, high in ((first, last), (first, 0.99), (0.6, 0.99), (0.8, 0.99), (0.95, 0.999), (0.3, 0.9)):
        for bend in (0.7, 1.0, 1.5, 2.5):
            tried = (low + (high - low) * np.linspace(0, 1, count) ** bend).round(3).tolist()
            if all(a < b for a, b in pairwise([0, *tried])):
                yield tuple(tried)


def _no_menu(prices_usd_mwh: Floats, reliabilities: Sequence[float]) -> InputError:
    cause = f"no top value admits a menu with reliabilities {_listed(reliabilities)} on these prices"
    for other in _others(reliabilities):
        if _inside(_classes(prices_usd_mwh, other), 0.0) is not None:
            return InputError(f"{cause}; --reliabilities {_listed(other)} would work")
    return InputError(f"{cause}; they vary too little or are too often negative, so give a longer history")


def _listed(reliabilities: Sequence[float]) -> str:
    return ",".join(f"{reliability:g}" for reliability in reliabilities)


def _range_text(classes: Sequence[_Class], least: float, example: float) -> str:
    low, high = _top_values(classes, least) or (example, example)
    low, high = math.floor(low * 100 + 1) / 100, math.ceil(min(high, 1e7) * 100 - 1) / 100
    span = f" (any from {low:.2f} to {high:.2f})" if low < high else ""
    return f"--max-value {example:.15g} would work{span}"


def _highest_service_charge(classes: Sequence[_Class]) -> float:
    """In whole cents, over all top values."""
    works, fails = 0, math.floor(classes[0].threshold * 100) + 1
    while fails - works > 1:
        cents = (works + fails) // 2
        works, fails = (works, cents) if _inside(classes, cents / 100) is None else (cents, fails)
    return works / 100


def priced(
    prices_usd_mwh: Floats, reliabilities: Sequence[float], values: Sequence[float], service_charge: float
) -> tuple[Option, ...]:
    """Eq. 2.13: the charges at which each breakpoint is indifferent between its two options."""
    totals = np.cumsum(np.array(values) * np.diff([0.0, *reliabilities])).tolist()
    return tuple(
        Option(
            reliability=reliability,
            min_value_usd_mwh=round(value, 9),
            priority_charge_usd_mwh=max(round(total - service_charge * reliability, 9), 0.0),
            service_charge_usd_mwh=service_charge,
            threshold_usd_mwh=threshold_usd_mwh(prices_usd_mwh, reliability),
        )
        for reliability, value, total in zip(reliabilities, values, totals, strict=True)
    )


def make_menu(
    prices_usd_mwh: Floats,
    reliabilities: Sequence[float] = USUAL_RELIABILITIES,
    max_value_usd_mwh: float | None = None,
    service_charge_usd_mwh: float = 0.0,
) -> Menu:
    """Solve the breakpoints downward from the top value, or from one that admits a menu."""
    reliabilities, top, charge = check_reliabilities(reliabilities), max_value_usd_mwh, service_charge_usd_mwh
    if not 0 <= charge < math.inf:
        raise InputError(f"the service charge must be a number from 0 up, not {charge:g}")
    classes = _classes(prices_usd_mwh, reliabilities)
    usual = _inside(classes, 0.0)
    given = top is not None and math.isfinite(top) and _breakpoints(classes, top, 0.0)
    if not given and usual is None:
        raise _no_menu(prices_usd_mwh, reliabilities)
    # The usual top value is kept if it can be, so that menus with different service charges compare.
    fitting = (
        usual if usual is not None and _breakpoints(classes, usual, charge) else _inside(classes, charge)
    )
    if top is not None and not given:
        advice = _range_text(classes, charge, fitting) if fitting else _range_text(classes, 0.0, usual or 0.0)
        raise InputError(f"a top value of {top:g} USD/MWh admits no menu on these prices; {advice}")
    top = fitting if top is None else top
    values = None if top is None else _breakpoints(classes, top, charge)
    if top is None or values is None:
        most = math.floor(given[0] * 100 + _TINY) / 100 if given else _highest_service_charge(classes)
        other = f", or {_range_text(classes, charge, fitting)}" if fitting else ""
        raise InputError(
            f"a service charge of {charge:g} USD/MWh makes a priority charge negative; "
            f"--service-charge from 0 to {most:.2f} would work{other}"
        )
    low, high = _top_values(classes, charge) or (top, top)
    return Menu(priced(prices_usd_mwh, reliabilities, values, charge), top, (low, min(high, 1e7)))
