"""The one error for bad input, and the one way to warn about doubtful input."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)

__all__ = ["InputError"]


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the place and the cause."""

    def __init__(self, cause: str, *, file: Path | str | None = None, line: int | None = None) -> None:
        self.cause, self.file, self.line = cause, file, line
        place = [str(file)] if file is not None else []
        if line is not None:
            place.append(f"line {line}")
        super().__init__(f"{', '.join(place)}: {cause}" if place else cause)


def warn(message: str) -> None:
    """Tell the user about input that was used, but not as it stood."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
    else:
        logging.getLogger("gridloop").warning(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Within it, this thread's warnings go to the list and not to the log, for a user who is elsewhere."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
