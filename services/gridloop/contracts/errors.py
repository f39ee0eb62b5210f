"""The one error for bad input, and the one way to warn about doubtful input."""

import logging
from pathlib import Path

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
    logging.getLogger("gridloop").warning(message)
