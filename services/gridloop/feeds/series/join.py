"""Many files' rows as one sorted series, with repeats, revisions and exports resolved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, HOUR_S, iso
from gridloop.feeds.formats.batch import UNDATED, Batch, Kind
from gridloop.feeds.formats.weather import SUNSHINE_OF_THE_TIME_BEFORE
from gridloop.feeds.options import settle
from gridloop.feeds.series.steps import step_text, usual_step_s
from gridloop.feeds.tables.cells import rounded_ids
from gridloop.sunshine import half_a_step_later

_TIME_BITS = 35  # with the shift below, room for the years 1900 to 2199
_TIME_SHIFT = 2**32
_ENOUGH_TO_TELL = 8  # distances between readings; fewer may all be gaps
_LONGER_IN_A_ROW = 3
_FLAT_S = 6 * HOUR_S
_SPIKE_OVER_MEAN = 10
_LEAST_SPIKE_KWH = 3


@dataclass(frozen=True)
class Readings:
    """Rows sorted by name and then time, with one row for each. ``values`` is as in ``Batch``."""

    kind: Kind
    formats: tuple[str, ...]
    files: int
    names: tuple[str, ...]
    name_index: Ints
    time: Ints
    values: Floats
    step_s: int
    repeats: int
    revised: int
    catch_ups: int
    """How many meter readings look like the catching up of a meter that was silent."""
    credit: str | None = None


class _Rows:
    """All batches' rows in sorted order, each of which still knows its file and line."""

    def __init__(self, batches: Sequence[Batch], names: Sequence[str], renamed: Callable[[str], str]) -> None:
        self.batches, self.names = batches, names
        self.starts = np.cumsum([0] + [len(batch.time) for batch in batches])
        place = {name: number for number, name in enumerate(names)}

        def keys(batch: Batch) -> Ints:
            places = np.array([place.get(renamed(name), 0) for name in batch.names], dtype=np.int64)
            key = (places << _TIME_BITS)[batch.name_index]
            key += batch.time
            key += _TIME_SHIFT
            key <<= 1
            if batch.exported is not None:
                key |= batch.exported
            return key

        # One sort of one integer is several times faster than a sort by name, time and direction.
        key = self._stacked(keys)
        self.origin = np.argsort(key, kind="stable")
        self.key = key[self.origin]
        self.values = self._stacked(lambda batch: batch.values)[self.origin]

    def _stacked(self, part: Callable[[Batch], Any]) -> Any:
        parts = [part(batch) for batch in self.batches]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def revisions(self) -> Ints:
        def issued(batch: Batch) -> Ints:
            return np.full(len(batch.time), UNDATED) if batch.revision is None else batch.revision

        return np.asarray(self._stacked(issued))

    def keep(self, rows: Bools) -> None:
        self.key, self.origin, self.values = self.key[rows], self.origin[rows], self.values[rows]

    def name_index(self) -> Ints:
        return np.asarray(self.key >> _TIME_BITS + 1, dtype=np.int32)

    def time(self) -> Ints:
        return np.asarray((self.key >> 1 & 2**_TIME_BITS - 1) - _TIME_SHIFT)

    def batch_index(self, origin: Any) -> Any:
        return np.searchsorted(self.starts, origin, side="right") - 1

    def place(self, row: int) -> tuple[str, int]:
        number = int(self.batch_index(self.origin[row]))
        batch = self.batches[number]
        return batch.file, int(batch.lines[self.origin[row] - self.starts[number]])

    def subject(self, row: int) -> str:
        key = int(self.key[row])
        name = self.names[key >> _TIME_BITS + 1]
        return (f"{name} at " if name else "") + iso((key >> 1 & 2**_TIME_BITS - 1) - _TIME_SHIFT)

    def error(self, row: int, cause: str) -> InputError:
        file, line = self.place(row)
        return InputError(cause, file=file, line=line)


def _drop_repeats(rows: _Rows, kind: Kind) -> tuple[int, int]:
    """Keep the latest revision of each value. Gives the numbers of plain repeats and of replaced values."""
    same = rows.key[1:] == rows.key[:-1]
    if not same.any():
        return 0, 0
    shared = np.flatnonzero(np.append(same, False) | np.append(False, same))
    issued = rows.revisions()[rows.origin[shared]]
    order = np.lexsort((-issued, rows.key[shared]))
    shared, issued = shared[order], issued[order]
    leads = np.append(True, np.diff(rows.key[shared]) != 0)
    leader = np.flatnonzero(leads)[np.cumsum(leads) - 1]
    winner = shared[leader]
    gap = np.abs(rows.values[shared] - rows.values[winner])
    differs = gap > 1e-9
    # Only prices are corrected without the original bearing a date.
    superseded = (issued < issued[leader]) & ((issued != UNDATED) | (kind == "prices"))
    rounded = set(rounded_ids(rows.names))
    if rounded:
        superseded &= ~np.array([name in rounded for name in rows.names])[rows.name_index()[shared]]
    for at in np.flatnonzero(differs.any(axis=1) & ~superseded)[:1].tolist():
        row, other, column = int(shared[at]), int(winner[at]), int(differs[at].argmax())
        file, line = rows.place(other)
        where = f"line {line}" if file == rows.place(row)[0] else f"{file}, line {line}"
        fix = "a spreadsheet has rounded different ids to this one" if rounded else "remove one of them"
        values = f"{rows.values[row, column]:.10g} here and {rows.values[other, column]:.10g} in {where}"
        raise rows.error(row, f"two conflicting values for {rows.subject(row)}: {values}; {fix}")
    for column in range(1, rows.values.shape[1]):
        # One file may have the humidity or sunshine that the other lacks.
        fills = np.isnan(rows.values[winner, column]) & ~np.isnan(rows.values[shared, column])
        rows.values[winner[fills], column] = rows.values[shared[fills], column]
    keep = np.ones(len(rows.key), dtype=bool)
    keep[shared[~leads]] = False
    rows.keep(keep)
    revised = int(differs.any(axis=1).sum())
    return int((~leads).sum()) - revised, revised


def _net(rows: _Rows) -> None:
    """Take each interval's export from its import, which is the row before it."""
    exports = np.flatnonzero(rows.key & 1)
    if not len(exports):
        return
    rows.values[exports] = 0 - np.abs(rows.values[exports])
    paired = rows.key[exports - 1] == rows.key[exports] - 1
    if not paired.all():
        alone = exports[~paired]
        remark = f"export with no reading of use, which is taken as zero; such intervals: {len(alone):,}"
        warn(str(rows.error(int(alone[0]), remark)))
    exports = exports[paired]
    rows.values[exports - 1] = (rows.values[exports - 1] + rows.values[exports]).round(9)
    keep = np.ones(len(rows.key), dtype=bool)
    keep[exports] = False
    rows.keep(keep)


def _refuse_mixed_steps(batches: Sequence[Batch]) -> int | None:
    """The step that the files have in common, where their format or their length tells it."""
    found: dict[int, Batch] = {}
    for batch in batches:
        step_s = batch.step_s
        if step_s is None and len(batches) > 1:
            # Sorting is several times faster than NumPy's own way to distinct values.
            distances = np.asarray(np.diff(np.sort(batch.time)), dtype=np.int64)
            distances = distances[distances > 0]
            step_s = usual_step_s(distances) if len(distances) >= _ENOUGH_TO_TELL else None
        if step_s is not None:
            found.setdefault(step_s, batch)
    if len(found) > 1:
        (step_s, one), (other_s, other) = list(found.items())[:2]
        cause = (
            f"has intervals of {step_text(other_s)} ({other.format}), but {one.file} has {step_text(step_s)}"
        )
        raise InputError(f"{cause} ({one.format}); read them apart", file=other.file)
    return next(iter(found), None)


def _step_s(rows: _Rows, time: Ints, index: Ints, declared_s: int | None) -> int:
    """The length of the intervals of prices or meters, all of which must lie on one grid."""
    distances = np.diff(time)
    distances[index[1:] != index[:-1]] = 0
    step_s = declared_s or usual_step_s(distances) or int(np.gcd.reduce(time, initial=HOUR_S))
    if step_s >= DAY_S:
        return step_s
    phase = time % step_s
    off = phase != np.bincount(phase).argmax()
    if off.any():
        row = int(off.argmax())
        raise rows.error(row, f"{rows.subject(row)} is off the other rows' grid of {step_text(step_s)}")
    if declared_s is None and len(rows.names) > 1:
        # An hour's energy must not pass for a quarter's, followed by three gaps.
        single = np.bincount(index[1:][distances == step_s], minlength=len(rows.names))
        for coarse in np.flatnonzero((single == 0) & (np.bincount(index) > _ENOUGH_TO_TELL))[:1].tolist():
            cause = f"{rows.names[coarse]} has longer intervals than the others' {step_text(step_s)}"
            raise rows.error(int((index == coarse).argmax()), f"{cause}; to read one, {settle('--meter')}")
    if declared_s is None:
        _warn_of_longer_steps(rows, distances, step_s)
    return step_s


def _warn_of_longer_steps(rows: _Rows, distances: Ints, step_s: int) -> None:
    """Equal gaps in a row are more likely longer intervals, but rows that state no end cannot show it."""
    longer = np.flatnonzero(distances[: 1 - _LONGER_IN_A_ROW] > step_s)
    for following in range(1, _LONGER_IN_A_ROW):
        longer = longer[distances[longer + following] == distances[longer]]
    for row in longer[:1].tolist():
        remark = (
            f"from {rows.subject(row)} the rows are {step_text(int(distances[row]))} apart, but each is "
            f"taken to cover {step_text(step_s)}, with a gap after it; if they cover more, read them apart"
        )
        warn(str(rows.error(row, remark)))


def _catch_ups(rows: _Rows, index: Ints, step_s: int) -> int:
    """Warn of a flat line and then a spike: a meter that was out of reach, and booked it all at once."""
    kwh = rows.values[:, 0]
    changes = np.flatnonzero((kwh[1:] != kwh[:-1]) | (index[1:] != index[:-1])) + 1
    after = changes[np.diff(changes, prepend=0) >= max(_FLAT_S // step_s, 4)]
    after = after[(index[after] == index[after - 1]) & (after + 1 < len(kwh))]
    mean = np.bincount(index, np.abs(kwh)) / np.bincount(index)
    least = np.maximum(_SPIKE_OVER_MEAN * mean[index[after]], _LEAST_SPIKE_KWH)
    # An appliance that starts in an empty house runs on; a catch-up stands alone.
    spikes = after[(kwh[after] > least) & (kwh[after] > 4 * kwh[after + 1])]
    for row in spikes[:1].tolist():
        remark = (
            f"{rows.subject(row)} is a spike of {kwh[row]:g} kWh after a flat line, and may hold the energy"
        )
        warn(
            str(rows.error(row, f"{remark} of those hours; such readings, kept as they are: {len(spikes):,}"))
        )
    return len(spikes)


def _sunshine_at_stamps(rows: _Rows, time: Ints) -> Floats:
    """Done after joining, so that a file's last hour is completed by the next file's first."""
    of_before = np.array([batch.format.startswith(SUNSHINE_OF_THE_TIME_BEFORE) for batch in rows.batches])
    sun = rows.values[:, 2]
    return np.where(of_before[rows.batch_index(rows.origin)], half_a_step_later(time, sun), sun)


def join(batches: Sequence[Batch], renamed: Callable[[str], str] = str) -> Readings:
    """Join batches of one kind, none of them empty. Names that ``renamed`` makes equal are one series."""
    kind = batches[0].kind
    declared_s = None if kind == "weather" else _refuse_mixed_steps(batches)
    used = {b.names[n] for b in batches for n in np.flatnonzero(np.bincount(b.name_index)).tolist()}
    names = sorted(set(map(renamed, used)))
    rows = _Rows(batches, names, renamed)
    repeats, revised = _drop_repeats(rows, kind)
    _net(rows)
    time, index = rows.time(), rows.name_index()
    if kind == "weather":
        usual_s = int(np.quantile(np.diff(time), 0.5, method="lower")) if len(time) > 1 else HOUR_S
        step_s = batches[0].step_s or usual_s
        rows.values[:, 2] = _sunshine_at_stamps(rows, time)
    else:
        step_s = _step_s(rows, time, index, declared_s)
    catch_ups = _catch_ups(rows, index, step_s) if kind == "meters" else 0
    formats = tuple(dict.fromkeys(batch.format for batch in batches))
    files = len({batch.file.partition(", sheet ")[0] for batch in batches})
    return Readings(
        kind=kind,
        formats=formats,
        files=files,
        names=tuple(names),
        name_index=index,
        time=time,
        values=rows.values,
        step_s=step_s,
        repeats=repeats,
        revised=revised,
        catch_ups=catch_ups,
        credit=next((batch.credit for batch in batches if batch.credit), None),
    )
