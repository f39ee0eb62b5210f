"""Weeks of 5-minute values for many columns, open to corrections and cheap to save."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, QUARTER_S, floor
from gridloop.runtime.homes.roster import Rows, grown
from gridloop.runtime.saving.archive import Archived

_PIECE_S = 2 * HOUR_S
_NEVER = -(2**31)


class Values(NamedTuple):
    """Values that hold for some columns over a span, which lies within one hour."""

    start: int
    duration_s: int
    known_at: int
    columns: Rows
    values: Floats


class Piece(Struct, frozen=True):
    """In single precision, for size. A closed piece has a row per quarter-hour, and takes no corrections."""

    values: Any
    known_after_s: Any


class ArchivedPiece(Struct, frozen=True):
    closed: bool
    piece: Archived


class IntervalTable(Struct):
    pieces: dict[int, Piece] = field(default_factory=dict)
    archive: dict[int, ArchivedPiece] = field(default_factory=dict)
    """A piece is in one of the two."""

    def write(self, entries: Iterable[Values], width: int) -> None:
        """Of two values for one cell, the one that became known last holds."""
        drafts: dict[int, Piece] = {}
        for entry in entries:
            start = floor(entry.start, _PIECE_S)
            if start not in drafts:
                drafts[start] = self._draft(start, width)
            piece, first = drafts[start], (entry.start - start) // INTERVAL_S
            if piece.known_after_s is None:
                continue
            cells = (slice(first, first + entry.duration_s // INTERVAL_S), entry.columns)
            known = min(max(entry.known_at - start, _NEVER), -_NEVER - 1)
            newer = piece.known_after_s[cells] <= known
            piece.values[cells] = np.where(newer, entry.values, piece.values[cells])
            piece.known_after_s[cells] = np.maximum(piece.known_after_s[cells], known)
        self.pieces.update(drafts)
        for start in drafts:
            self.archive.pop(start, None)

    def _piece(self, start: int) -> Piece | None:
        archived = self.archive.get(start)
        return archived.piece.opened(Piece) if archived else self.pieces.get(start)

    def _draft(self, start: int, width: int) -> Piece:
        if (old := self._piece(start)) is None:
            shape = (_PIECE_S // INTERVAL_S, width)
            return Piece(np.full(shape, np.nan, np.float32), np.full(shape, _NEVER, np.int32))
        if old.known_after_s is None:
            return old
        return Piece(grown(old.values.copy(), width, np.nan), grown(old.known_after_s.copy(), width, _NEVER))

    def quarters(self, start: int, end: int, width: int) -> Floats:
        """The mean of each quarter-hour, NaN where any part of it is missing."""
        first, rows = floor(start, _PIECE_S), _PIECE_S // QUARTER_S
        starts = range(first, end, _PIECE_S)
        table = np.full((len(starts) * rows, width), np.nan)
        for number, piece_start in enumerate(starts):
            if piece := self._piece(piece_start):
                table[number * rows : (number + 1) * rows, : piece.values.shape[1]] = _by_quarter(piece)
        return table[(start - first) // QUARTER_S : (end - first) // QUARTER_S]

    def trim(self, close_before: int, forget_before: int) -> None:
        for start, archived in list(self.archive.items()):
            if start + _PIECE_S <= forget_before:
                del self.archive[start]
            elif start + _PIECE_S <= close_before and not archived.closed:
                self.pieces[start] = self.archive.pop(start).piece.opened(Piece)
        for start, piece in list(self.pieces.items()):
            if start + _PIECE_S <= forget_before:
                del self.pieces[start]
            elif start + _PIECE_S <= close_before and piece.known_after_s is not None:
                self.pieces[start] = Piece(_by_quarter(piece), None)

    def archive_before(self, moment: int) -> None:
        for start in [start for start in self.pieces if start + _PIECE_S <= moment]:
            piece = self.pieces.pop(start)
            self.archive[start] = ArchivedPiece(piece.known_after_s is None, Archived.of(piece))


def _by_quarter(piece: Piece) -> Any:
    return piece.values.reshape(_PIECE_S // QUARTER_S, -1, piece.values.shape[1]).mean(axis=1)
