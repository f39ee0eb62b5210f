"""What a program is to a household: its name, its terms, and the controls that do something."""

from collections.abc import Callable
from dataclasses import dataclass

from gridloop.contracts.enrolment import Home


@dataclass(frozen=True, kw_only=True)
class Offer:
    """Words are for the household, and use no term of the trade. The defaults are the flat rate's."""

    title: str = "Flat rate"
    terms: Callable[[Home], tuple[str, ...]] = lambda _: ("You pay one price for every kWh, at all hours.",)
    """What it does to the home, and to the bill. A change of a word asks households to agree again."""
    heeds_comfort: Callable[[Home], bool] = lambda _: False
    """Whether the slider changes what the home's devices are told."""
    calls_events: bool = False
    """Whether it acts in events with a start and an end, and not all the time."""
