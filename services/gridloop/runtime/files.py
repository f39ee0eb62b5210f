"""Output that appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridloop.contracts.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft path to write to, which takes the place of ``path`` if the block succeeds."""
    draft = path.parent / f".{path.name}.{os.getpid()}.draft"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written to, before any long work is done for it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError("is not a folder", file=nearest)
    if not os.access(nearest, os.W_OK):
        raise InputError("cannot be written: permission denied", file=nearest)
