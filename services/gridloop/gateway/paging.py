"""What the operator's lists share: finding by a part of an id, sorting and paging."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

from litestar.params import QueryParameter

Row = TypeVar("Row")

MOST_ON_A_PAGE = 2000
Part = Annotated[str, QueryParameter(max_length=200, description="Any part of an id, in any case.")]
Skip = Annotated[int, QueryParameter(ge=0)]
Limit = Annotated[int, QueryParameter(ge=0, le=MOST_ON_A_PAGE)]
Descending = Annotated[bool, QueryParameter(description="Reverses the order.")]


def sought(part: str) -> str:
    """To be looked for in an id's ``casefold()``. What is pasted often has a space at its end."""
    return part.strip().casefold()


def ordered(rows: Iterable[Row], value: Callable[[Row], Any], descending: bool) -> list[Row]:
    """Rows whose value is None come last either way, and equal ones keep their order."""
    valued = [(value(row), row) for row in rows]
    known = sorted((pair for pair in valued if pair[0] is not None), key=_first, reverse=descending)
    return [row for _, row in known] + [row for value, row in valued if value is None]


def _first(pair: tuple[Any, Any]) -> Any:
    return pair[0]
