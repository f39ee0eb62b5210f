"""What settles an ambiguous file."""

from dataclasses import dataclass
from typing import Literal

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import zone


@dataclass(frozen=True)
class ReadOptions:
    """The options of ``gridloop read``. Whatever a file's format fixes, they do not change."""

    point: str | None = None
    timezone: str | None = None
    meter: str | None = None
    date_order: Literal["mdy", "dmy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    year: int | None = None
    time_columns: tuple[str, ...] = ()
    value_column: str | None = None
    id_column: str | None = None
    unit: str | None = None
    time_marks: Literal["start", "end"] = "start"

    def __post_init__(self) -> None:
        if self.timezone is not None:
            zone(self.timezone)
        if self.year is not None and not 1970 < self.year < 2200:
            raise InputError(f"--year {self.year} is not between 1971 and 2199")
        if len(self.time_columns) > 2:
            raise InputError("--time-column can be given twice at most: a date, then a time of day")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"{self.encoding!r} is not an encoding; use a name such as cp1250") from None


def settle(option: str) -> str:
    """The end of a message about an ambiguous file. Only ``gridloop read`` has every option."""
    return f"say {option} (if this command lacks the option, convert the file with `gridloop read` first)"
