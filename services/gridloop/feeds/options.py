"""What settles an ambiguous file."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from gridloop.contracts.faults import Faults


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
    running_totals: bool | None = None
    """Whether a table's energies are a register's totals. None leaves it to how they look."""

    def __post_init__(self) -> None:
        faults = Faults()
        for name in ("point", "meter", "value_column", "id_column", "unit"):
            faults.instance(name, getattr(self, name), str, optional=True)
        faults.one_of("date_order", self.date_order, ("mdy", "dmy", None))
        faults.one_of("decimal", self.decimal, ("point", "comma", None))
        faults.one_of("time_marks", self.time_marks, ("start", "end"))
        faults.instance("running_totals", self.running_totals, bool, optional=True)
        if self.timezone is not None:
            faults.timezone("timezone", self.timezone)
        if (
            self.year is not None
            and faults.instance("year", self.year, Integral)
            and not 1970 < self.year < 2200
        ):
            faults.add(f"--year {self.year} is not between 1971 and 2199")
        columns: object = self.time_columns
        if not isinstance(columns, tuple | list) or not all(isinstance(name, str) for name in columns):
            faults.add("time_columns must be a list of column names")
        elif len(columns) > 2:
            faults.add("--time-column can be given twice at most: a date, then a time of day")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError, TypeError):
                faults.add(f"{self.encoding!r} is not an encoding; use a name such as cp1250")
        faults.refuse()


def settle(option: str) -> str:
    """The end of a message about an ambiguous file. Only ``gridloop read`` has every option."""
    return f"say {option} (if this command lacks the option, convert the file with `gridloop read` first)"
