"""Corrects one answer of noida-db in the processes that tests start against it.

With each fetch, Apache Kafka lists the aborted transactions that reach into it. noida-db also lists those
that ended before it, so a client that goes on after an abort drops all that the producer commits later.
"""

from aiokafka.consumer.fetcher import PartitionRecords


class Batches(list):
    def has_next(self):
        return bool(self)

    def next_batch(self):
        return self.pop(0)


def without_ended_aborts(self, place, records, aborted, fetch_offset, *others):
    if aborted:
        batches, aborts, first_marker_aborts = Batches(), set(), {}
        while records.has_next():
            batches.append(batch := records.next_batch())
            if batch.is_control_batch:
                if self._contains_abort_marker(batch):
                    aborts.add(batch.base_offset)
                if batch.base_offset >= fetch_offset:
                    first_marker_aborts.setdefault(batch.producer_id, batch.base_offset in aborts)
        aborted = [
            (by, first) for by, first in aborted if first >= fetch_offset or first_marker_aborts.get(by)
        ]
        # A batch can be read only once.
        records, self._contains_abort_marker = batches, lambda batch: batch.base_offset in aborts
    as_it_was(self, place, records, aborted, fetch_offset, *others)


as_it_was, PartitionRecords.__init__ = PartitionRecords.__init__, without_ended_aborts
