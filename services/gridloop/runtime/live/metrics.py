"""What stream processors show Prometheus. All is counted after its commit, and no label names a home."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from gridloop.contracts.clock import Mark
from gridloop.contracts.message import Message
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.set_aside import FeederFault
from gridloop.runtime.processor import OutputGauge

_BUCKETS_S = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120)


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"gridloop_{name}", text, labels, registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"gridloop_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"gridloop_{name}", text, ["service"], buckets=_BUCKETS_S, registry=registry)

        self.lag = gauge("lag_records", "Offsets not yet taken in.", "service", "topic", "partition")
        self.held = gauge("held_messages", "Messages held for a later interval.", "service", "partition")
        self.decided = gauge(
            "decided_interval_timestamp_seconds", "The last decided interval.", "service", "partition"
        )
        self.partitions = gauge("partitions", "The partitions that this worker owns.", "service")
        self.decide = histogram("decide_seconds", "Time to decide one interval on one partition.")
        self.commit = histogram("commit_seconds", "Time to commit one transaction.")
        self.intervals = counter("intervals", "Intervals decided, for each partition.", "service")
        self.degraded = counter("degraded_intervals", "Feeder-intervals with an input missing.", "service")
        self.rejections = counter("rejections", "Messages sent to the rejected topic.", "service", "topic")
        self.reconnections = counter("reconnections", "Times that the broker was lost.", "service")
        self.kept = gauge(
            "set_aside_intervals", "Intervals kept for a feeder that is set aside.", "service", "feeder"
        )
        self.room_used = gauge(
            "set_aside_room_used", "Its kept input, as a share of the bound.", "service", "feeder"
        )
        self.clock = gauge("clock_timestamp_seconds", "The clock's time when it last spoke.", "service")
        self._registry = registry
        self._of_outputs: dict[str, Gauge] = {}

    def of_output(self, wanted: OutputGauge) -> Gauge:
        """All partitions share it."""
        if wanted.name not in self._of_outputs:
            gauge = Gauge(f"gridloop_{wanted.name}", wanted.help, ["feeder"], registry=self._registry)
            self._of_outputs[wanted.name] = gauge
        return self._of_outputs[wanted.name]


class PartitionMetrics:
    """The series of one service on one partition. Its gauges go when the partition does."""

    def __init__(
        self,
        metrics: Metrics,
        service: str,
        partition: int,
        topics: Iterable[str],
        gauges: Iterable[OutputGauge],
    ) -> None:
        self._all, self._service, self._partition = metrics, service, str(partition)
        self._shown: dict[Gauge, set[tuple[str, ...]]] = defaultdict(set)
        self._of_outputs = {wanted: metrics.of_output(wanted) for wanted in gauges}
        self._decide = metrics.decide.labels(service)
        self.commit = metrics.commit.labels(service)
        # A counter that first appears at 1 shows no increase, so each starts at 0.
        self._intervals = metrics.intervals.labels(service)
        self._degraded = metrics.degraded.labels(service)
        self._rejections = {topic: metrics.rejections.labels(service, topic) for topic in topics}
        metrics.partitions.labels(service).inc()

    def waiting(self, lag: Mapping[str, int], held: int) -> None:
        for topic, records in lag.items():
            self._set(self._all.lag, records, self._service, topic, self._partition)
        self._set(self._all.held, held, self._service, self._partition)

    def set_aside(self, faults: Iterable[FeederFault]) -> None:
        """A feeder's series go when it has recovered."""
        by_labels = {(self._service, fault.feeder_id): fault for fault in faults}
        for gauge in (self._all.kept, self._all.room_used):
            for labels in self._shown[gauge] - by_labels.keys():
                self._shown[gauge].remove(labels)
                gauge.remove(*labels)
        for labels, fault in by_labels.items():
            self._set(self._all.kept, fault.kept_intervals, *labels)
            self._set(self._all.room_used, fault.room_used, *labels)

    def committed(self, outputs: Iterable[Message], decide_s: Iterable[float]) -> None:
        for seconds in decide_s:
            self._decide.observe(seconds)
        intervals, degraded = set(), set()
        for message in outputs:
            if isinstance(message, Mark):
                intervals.add(message.interval_start)
            elif isinstance(message, Rejection) and message.on in self._rejections:
                self._rejections[message.on].inc()
            elif getattr(message, "missing", None):
                degraded.add((message.feeder_id, message.known_at))
            for wanted, gauge in self._of_outputs.items():
                if isinstance(message, wanted.kind):
                    self._show(gauge, wanted.value(message), message.feeder_id)
        self._intervals.inc(len(intervals))
        self._degraded.inc(len(degraded))
        if intervals:
            self._set(self._all.decided, max(intervals), self._service, self._partition)

    def close(self) -> None:
        self._all.partitions.labels(self._service).dec()
        for gauge, series in self._shown.items():
            for labels in series:
                with suppress(KeyError):
                    gauge.remove(*labels)

    def _show(self, gauge: Gauge, value: float | None, feeder_id: str) -> None:
        if value is not None:
            self._set(gauge, value, feeder_id)
        else:
            with suppress(KeyError):
                gauge.remove(feeder_id)

    def _set(self, gauge: Gauge, value: float, *labels: str) -> None:
        self._shown[gauge].add(labels)
        gauge.labels(*labels).set(value)
