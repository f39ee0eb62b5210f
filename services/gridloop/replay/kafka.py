"""A replay on Kafka: the driver publishes history, and listens to what the services make of it."""

import asyncio
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.replay.plan import Plan
from gridloop.replay.recorder import Recorder
from gridloop.replay.sources import Progress
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.follower import Follower, Record
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.kafka.topics import DEFAULT_PARTITIONS, create_topics, delete_topics
from gridloop.runtime.live.settings import Settings, Sources

_SCENES_AHEAD = 2
_SAY_WHO_IS_SLOW_AFTER_S = 60


@dataclass(frozen=True)
class KafkaHost:
    """Without ``topic_prefix`` it makes topics of its own, and deletes them afterwards.

    The prefix in variables or in a file is passed over on purpose, for that is likely a live system's.
    """

    sources: Sources
    topic_prefix: str | None = None
    running_services: bool = False
    speed: float | None = None

    def __post_init__(self) -> None:
        if self.running_services and self.topic_prefix is None:
            raise InputError("--running-services needs --topic-prefix, to say which topics they read")
        if self.speed is not None and not 0 < self.speed < float("inf"):
            raise InputError("--speed must be above 0: it is how many times faster than real time")
        # A wrong address should not show only after the files have been read.
        asyncio.run(_reach(Broker(self.sources.load(Settings))))

    def __call__(self, plan: Plan, recorder: Recorder, progress: Progress) -> None:
        own = self.topic_prefix is None
        prefix = (
            f"gridloop-replay-{secrets.token_hex(4)}." if self.topic_prefix is None else self.topic_prefix
        )
        broker = Broker(replace(self.sources.load(Settings), topic_prefix=prefix))
        with ExitStack() as stack:
            stack.enter_context(_sigterm_unwinds())
            if own:
                stack.callback(_delete, broker)
            if not self.running_services:
                # Each partition costs a transaction an interval, and one worker gains nothing from more.
                partitions = min((len(plan.feeders) + 15) // 16, DEFAULT_PARTITIONS) if own else None
                asyncio.run(create_topics(broker, partitions))
            asyncio.run(_refuse_used_topics(broker))
            names = [] if self.running_services else plan.services
            check = stack.enter_context(_services(names, broker, self.sources.file))
            pace = Pace(self.speed, 1) if self.speed else Pace()
            asyncio.run(play(broker, plan, recorder, lambda done: progress("Replaying", done), pace, check))


@dataclass(frozen=True)
class Pace:
    speed: float | None = None
    """How many times faster than real time. None: as fast as the services go."""
    ticks_at_once: int = 24


async def play(
    broker: Broker,
    plan: Plan,
    recorder: Recorder,
    done: Callable[[float], None],
    pace: Pace,
    check: Callable[[], None] = lambda: None,
) -> None:
    """The driver stays a bounded distance ahead of the slowest service. ``check`` may raise to end it."""
    written = {(name, topic) for name in plan.services for topic in plan.inputs.load_service(name).writes}
    scenes = plan.script.scenes(pace.ticks_at_once)
    async with (
        Follower(broker, {topics.REJECTED, *(topic for _, topic in written)}) as follower,
        Publisher(broker) as publisher,
    ):
        marks = {(name, topic.name, n): -1 for name, topic in written for n in range(broker.partitions)}

        def hear(record: Record) -> None:
            if (message := record.message()) is None:
                raise RuntimeError(f"{record.topic.name} has an unreadable record at offset {record.offset}")
            if isinstance(message, Mark) and (key := (message.writer, message.on, record.partition)) in marks:
                marks[key] = message.interval_start
            recorder.listen(message)

        playing: deque[tuple[int, float]] = deque()
        upcoming = next(scenes, None)
        send_at = moved_at = time.monotonic()
        while upcoming or playing:
            may_send = upcoming and len(playing) < _SCENES_AHEAD
            if upcoming and may_send and time.monotonic() >= send_at:
                await publisher.publish(upcoming.messages)
                for message in upcoming.messages:
                    recorder.listen(message)
                playing.append((upcoming.last_tick, upcoming.done))
                upcoming, moved_at = next(scenes, None), time.monotonic()
                if pace.speed:
                    send_at = max(send_at + pace.ticks_at_once * INTERVAL_S / pace.speed, moved_at)
                continue
            for record in await follower.read(min(max(send_at - time.monotonic(), 0), 1) if may_send else 1):
                hear(record)
            check()
            while playing and playing[0][0] <= (slowest := min(marks.values())):
                done(playing.popleft()[1])
                moved_at = time.monotonic()
            if playing and time.monotonic() - moved_at > _SAY_WHO_IS_SLOW_AFTER_S:
                slow = sorted({name for (name, *_), marked in marks.items() if marked == slowest})
                warn(f"still waiting for {', '.join(slow)} on the topics {broker.settings.topic_prefix}*")
                moved_at = float("inf")
        async for record in follower.history():  # Rejections are not followed by a mark.
            hear(record)


async def _reach(broker: Broker) -> None:
    async with broker.admin():
        pass


async def _refuse_used_topics(broker: Broker) -> None:
    async with Follower(broker, [topics.TICKS, *topics.ENROLMENT], wait_s=0) as follower:
        if not follower.caught_up:
            raise InputError(
                f"the topics {broker.settings.topic_prefix}* already hold ticks or enrolments, of a live "
                "system or an earlier replay; give another --topic-prefix, or none"
            )


def _delete(broker: Broker) -> None:
    try:
        asyncio.run(delete_topics(broker))
    except InputError as error:
        warn(f"the topics {broker.settings.topic_prefix}* were left behind: {error}")


@contextmanager
def _sigterm_unwinds() -> Iterator[None]:
    """So that the services are stopped and the topics deleted, as after Ctrl-C."""
    before = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _services(names: Sequence[str], broker: Broker, config: Path | None) -> Iterator[Callable[[], None]]:
    """A process for each, which does not outlive this one. Gives a function that raises if one has ended."""
    settings = broker.settings
    options = ["--kafka", settings.kafka, f"--topic-prefix={settings.topic_prefix}", "--port", "0"]
    options += ["--host", "127.0.0.1", "--worker-name", "replay", "--set", "stop_with_stdin=true"]
    options += ["--config", str(config)] if config else []
    processes: dict[str, subprocess.Popen[bytes]] = {}
    with tempfile.TemporaryDirectory(prefix="gridloop-replay-") as folder:

        def check() -> None:
            for name, process in processes.items():
                if process.poll() is not None:
                    last = Path(folder, name).read_text(errors="replace").strip().rpartition("\n")[2]
                    raise RuntimeError(f"the {name} service ended with code {process.returncode}: {last}")

        try:
            for name in names:
                with Path(folder, name).open("wb") as log:
                    processes[name] = subprocess.Popen(
                        [sys.executable, "-m", "gridloop", "run", name, *options],
                        stdin=subprocess.PIPE,
                        stdout=log,
                        stderr=log,
                    )
            yield check
        finally:
            for process in processes.values():
                process.terminate()
            for process in processes.values():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(20)
                process.kill()
                process.communicate()
