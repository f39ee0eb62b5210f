"""Keeps a fault in one feeder's processors from the other feeders.

A live step that raises is undone, and its feeder is set aside: it writes nothing, and its input is kept. On
an operator's order the kept steps are taken, late, as after an outage. In a replay the exception goes on up.
"""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from gridloop.contracts.message import Batch, Message
from gridloop.contracts.rejection import MOST_QUOTED_CHARACTERS
from gridloop.contracts.set_aside import FaultStatus, FeederFault
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S, iso
from gridloop.contracts.topics import DRIVER, LEDGER
from gridloop.runtime.homes.enrolments import Enrolments
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.hosts.kept_input import IntervalInput, KeptInput, KeptState
from gridloop.runtime.hosts.steps import new_step
from gridloop.runtime.processor import FeederProcessors, Service, Step
from gridloop.runtime.saving.copies import copied
from gridloop.runtime.saving.state import GUARDED_FORMAT

KEPT_BYTES_PER_HOME = 64_000
KEPT_BYTES_AT_LEAST = 16_000_000
MOST_STALE_INTERVALS = DAY_S // INTERVAL_S
"""A service that writes no ledger keeps no more. Its decisions are of no use by then, and are not billed."""
CATCH_UP_HOME_STEPS = 200_000
"""Homes times kept steps in a partition's interval. It bounds the commit, and how long others wait."""

log = logging.getLogger(__name__)


class SetAside(Struct):
    since: int
    error: str
    kept: KeptState
    most_bytes: int
    dropped_intervals: int = 0
    resumed: bool = False


class IsolatedFeeder:
    """One service's work on one feeder."""

    def __init__(
        self,
        service: Service,
        feeder_id: str,
        saved: Mapping[str, Any] | None = None,
        set_aside: SetAside | None = None,
    ) -> None:
        """``saved`` has the processors' states to go on from."""
        self._service = service
        self._feeder_id = feeder_id
        self._keeps_money = LEDGER in service.writes
        self.processors = FeederProcessors(service, saved)
        self.set_aside = set_aside
        self._kept = KeptInput(set_aside.kept) if set_aside else None

    def state_format(self) -> int:
        """An earlier release would drop the kept input."""
        own = self.processors.state_format()
        return max(own, GUARDED_FORMAT) if self.set_aside else own

    @property
    def catching_up(self) -> bool:
        return self.set_aside is not None and self.set_aside.resumed

    def resume(self) -> None:
        if self.set_aside:
            self.set_aside.resumed = True

    def fault(self, known_at: int) -> FeederFault | None:
        """How it stands, if it is set aside or catching up."""
        aside, kept = self.set_aside, self._kept
        if aside is None or kept is None:
            return None
        status: FaultStatus = "set_aside"
        if not kept:
            status = "recovered"
        elif aside.resumed:
            status = "catching_up"
        elif self._keeps_money and kept.size_bytes >= aside.most_bytes:
            status = "full"
        return FeederFault(
            writer=self._service.name,
            known_at=known_at,
            feeder_id=self._feeder_id,
            status=status,
            since=aside.since,
            error=aside.error if kept else "",
            kept_intervals=len(kept),
            dropped_intervals=aside.dropped_intervals,
            room_used=kept.size_bytes / aside.most_bytes,
        )

    def decide(
        self, interval: IntervalInput, enrolments: Enrolments, now: int, sharers: int
    ) -> list[Message]:
        """The outputs of one interval. While the feeder is set aside, they only say so.

        ``sharers`` is how many feeders of its partition are catching up.
        """
        start = interval.tick.interval_start
        roster = enrolments.roster(start)
        if interval.tick.writer == DRIVER and self.set_aside is None:
            return self._step(interval, roster, now=start)
        if self.set_aside is None or self._kept is None:
            try:
                return self._step_or_undo(interval, roster, now)
            except Exception as error:
                self.set_aside = SetAside(
                    since=start,
                    error=self._report(error, start),
                    kept=KeptState(enrolments=copied(enrolments.state)),
                    most_bytes=max(KEPT_BYTES_PER_HOME * roster.size, KEPT_BYTES_AT_LEAST),
                )
                self._kept = KeptInput(self.set_aside.kept)
        self._kept.append(replace(interval, latest=interval.latest.of(roster.feeder)))
        return self._while_set_aside(self.set_aside, self._kept, start, now, sharers)

    def _while_set_aside(
        self, aside: SetAside, kept: KeptInput, start: int, now: int, sharers: int
    ) -> list[Message]:
        outputs = self._catch_up(aside, kept, start, now, sharers) if aside.resumed else []
        while not self._keeps_money and _is_too_much(kept, aside.most_bytes):
            kept.remove_oldest()
            aside.dropped_intervals += 1
        fault = self.fault(start)
        assert fault is not None
        about = {"feeder": self._feeder_id, "kept_intervals": len(kept)}
        if fault.status == "recovered":
            log.info("a feeder that was set aside has caught up", extra=about)
            self.set_aside = self._kept = None
        elif fault.status == "full":
            log.error(
                "no more input can be kept, so the partition waits until the feeder is resumed", extra=about
            )
        return [*outputs, fault]

    def _catch_up(
        self, aside: SetAside, kept: KeptInput, start: int, now: int, sharers: int
    ) -> list[Message]:
        outputs: list[Message] = []
        home_steps = CATCH_UP_HOME_STEPS // sharers
        most_steps = min(home_steps // max(kept.oldest_roster().size, 1), MOST_STALE_INTERVALS + 1)
        for _ in range(min(max(most_steps, 2), len(kept))):
            interval = kept.oldest()
            then = interval.tick.interval_start
            try:
                late = self._step_or_undo(interval, kept.oldest_roster(), now)
            except Exception as error:
                aside.error = self._report(error, then)
                aside.resumed = False
                break
            # They become known only now. Readers would take them for repeats, as their interval is marked.
            outputs += [replace(output, known_at=output.known_at + start - then) for output in late]
            kept.remove_oldest()
        return outputs

    def _step_or_undo(self, interval: IntervalInput, roster: Roster, now: int) -> list[Message]:
        before = copied(self.processors.states())
        try:
            return self._step(interval, roster, now)
        except Exception:
            # New processors, for the caches of the old ones may be half changed too.
            self.processors = FeederProcessors(self._service, before)
            raise

    def _step(self, interval: IntervalInput, roster: Roster, now: int) -> list[Message]:
        if self._service.name not in roster.feeder.writers:
            return []
        step = new_step(
            self._service,
            interval.tick,
            roster,
            messages=interval.messages,
            latest=interval.latest,
            now=now,
            missing=interval.missing,
        )
        step.messages = [_known_homes_only(m, step) if isinstance(m, Batch) else m for m in step.messages]
        self.processors.act(step)
        return step.outputs

    def _report(self, error: Exception, start: int) -> str:
        """Log the exception, and give it in one line."""
        about = {"feeder": self._feeder_id, "interval": iso(start)}
        log.error("a processor failed, so its feeder is set aside", exc_info=error, extra=about)
        line = f"{type(error).__name__}: {error}"[:MOST_QUOTED_CHARACTERS]
        return line.encode(errors="replace").decode()


def _is_too_much(kept: KeptInput, most_bytes: int) -> bool:
    """The newest interval always stays, so that there is something to resume with."""
    return len(kept) > MOST_STALE_INTERVALS or (len(kept) > 1 and kept.size_bytes > most_bytes)


def _known_homes_only(batch: Batch, step: Step) -> Batch:
    """The batch without the rows of homes that are not enrolled, which are rejected."""
    try:
        step.roster.rows(batch.home_ids)
    except KeyError:
        known = np.array([home_id in step.roster.row_of for home_id in batch.home_ids])
        step.reject(batch, "unknown home", batch.only(~known).home_ids)
        return batch.only(known)
    return batch
