"""What is known about each open day, as it arrived. Bills are always worked out afresh from this."""

from msgspec import Struct, field
from msgspec.structs import replace

from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.registry import AnyMessage
from gridloop.runtime.homes.roster import Roster, Rows
from gridloop.runtime.saving.state import SavedOnce

METER_KWH = "meter_kwh"
EXEMPT = "exempt"
DEVICE_KW = "device_kw/"
LEFT_ALONE, OPTED_OUT = 1.0, 2.0
"""The values of ``EXEMPT``: by the operator or for its protection, and by the household's own choice."""

FIRST_RULES, RULES = 1, 2
"""A day is always billed by the rules of the release that opened it, so no upgrade changes a posted day."""


class Column(Struct, frozen=True, array_like=True, gc=False):
    """Values for some homes over one span of time."""

    series: str
    start: int
    duration_s: int
    known_at: int
    first_row: int
    listed_rows: Ints | None
    values: Floats

    @property
    def rows(self) -> Rows:
        if self.listed_rows is None:
            return slice(self.first_row, self.first_row + len(self.values))
        return self.listed_rows


def column(series: str, start: int, duration_s: int, known_at: int, rows: Rows, values: Floats) -> Column:
    if isinstance(rows, slice):
        return Column(series, start, duration_s, known_at, rows.start, None, values)
    return Column(series, start, duration_s, known_at, 0, rows, values)


class Page(Struct, frozen=True, gc=False):
    """Frozen, so that it is saved once."""

    columns: tuple[Column, ...]
    messages: tuple[AnyMessage, ...]


class Terms(SavedOnce, frozen=True):
    """The feeder's record as the day began, and each home's last enrolment while it was active that day."""

    feeder: Feeder
    homes: tuple[Home, ...]
    price_before_usd_mwh: float | None
    rules: Added[int] = FIRST_RULES

    def including(self, roster: Roster) -> "Terms":
        known = self.homes
        homes = tuple(
            home if home.active or row >= len(known) else known[row] for row, home in enumerate(roster.homes)
        )
        return self if homes == known else replace(self, homes=homes)


class Journal(Struct):
    terms: Terms | None = None
    pages: dict[int, Page] = field(default_factory=dict)
    changed: bool = False
    """Since it was last posted."""

    def add(self, columns: list[Column], messages: list[AnyMessage]) -> None:
        self.pages[len(self.pages)] = Page(tuple(columns), tuple(messages))
        self.changed = True

    def bind(self) -> Page:
        """Everything on one page, which is cheaper to keep."""
        if len(self.pages) != 1:
            pages = self.pages.values()
            columns = tuple(column for page in pages for column in page.columns)
            self.pages = {0: Page(columns, tuple(message for page in pages for message in page.messages))}
        return self.pages[0]
