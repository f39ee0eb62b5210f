"""Requests to one outside service: spaced out, tried again with growing pauses, and limited in size."""

import random
import re
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, TypeVar

import msgspec

from gridloop.contracts.errors import InputError
from gridloop.feeds.settings import FeedsSettings
from gridloop.runtime.live.settings import known_secrets

if TYPE_CHECKING:
    import ssl

    import httpx

T = TypeVar("T")

MAX_REPLY_BYTES = 256 * 2**20  # a year of real-time prices is about 15 MB
ATTEMPTS = 4
_LONGEST_PAUSE_S = 120
_PAUSES_AFTER_429 = 15  # of retry_pause_s: ERCOT counts by the minute, and does not say how long to wait
_SLOWEST_BYTES_PER_S = 2000
_PASSING = (408, 416, 425, 429, 500, 502, 503, 504)


class FeedError(InputError):
    """An outside service gave nothing that can be used."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class Clock:
    """Real time, with pauses that end at once when the program stops."""

    def __init__(self) -> None:
        self._stopped = threading.Event()

    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        if self._stopped.wait(seconds):
            raise FeedError("the request was called off")

    def stop(self) -> None:
        self._stopped.set()


@dataclass(frozen=True)
class Request:
    url: str
    query: Mapping[str, str | int | float] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    form: Mapping[str, str] | None = None
    also_retry: Collection[int] = ()


@dataclass
class Transfer:
    """A file's bytes so far. A request that is given one goes on from there."""

    received: bytearray = field(default_factory=bytearray)
    progress: Callable[[int], None] = lambda received_bytes: None


@cache
def _tls() -> "ssl.SSLContext":
    """Loading the authorities' certificates takes longer than most requests."""
    import httpx

    return httpx.create_ssl_context()


class Web:
    """Several threads may share one, and then share its rate limit."""

    def __init__(self, service: str, spacing_s: float, settings: FeedsSettings, clock: Clock) -> None:
        self._service, self._spacing_s, self._settings, self._clock = service, spacing_s, settings, clock
        self._lock = threading.Lock()
        self._free_at = 0.0

    @cached_property
    def _client(self) -> "httpx.Client":
        import httpx

        # No connection is kept, for polls lie minutes apart; so there is nothing to close either.
        return httpx.Client(
            verify=_tls(),
            timeout=self._settings.timeout_s,
            headers={"User-Agent": "gridloop"},
            limits=httpx.Limits(max_keepalive_connections=0),
        )

    def fetch(self, request: Request, read: Callable[[bytes], T], transfer: Transfer | None = None) -> T:
        """What ``read`` makes of the reply. A reply that it refuses is asked for again."""
        import httpx

        body = transfer.received if transfer else bytearray()
        failures, furthest = 0, len(body)
        while True:
            self._take_turn()
            try:
                self._receive(request, body, transfer)
                return self._read(body, read)
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                problem = FeedError(f"gave no whole answer ({_line(str(error)) or type(error).__name__})")
            except FeedError as error:
                problem = error
            # A poor line that brings a file further each time is no reason to give up.
            failures += not (transfer and len(body) > furthest)
            furthest = max(furthest, len(body))
            lasting = problem.status not in (None, *_PASSING, *request.also_retry)
            if lasting or failures >= ATTEMPTS:
                tries = "" if lasting else f", in {ATTEMPTS} attempts"
                raise FeedError(f"{self._service} at {request.url} {problem.cause}{tries}", problem.status)
            self._clock.sleep(self._settings.retry_pause_s * 2 ** (failures - 1) * random.uniform(1, 1.25))

    def _take_turn(self) -> None:
        with self._lock:
            now = self._clock.now()
            turn = min(max(now, self._free_at), now + _LONGEST_PAUSE_S)
            self._free_at = turn + self._spacing_s
        self._clock.sleep(turn - now)

    def _hold_off(self, retry_after: str) -> None:
        seconds = _PAUSES_AFTER_429 * self._settings.retry_pause_s
        if re.fullmatch(r"[0-9]{1,9}", retry_after):
            seconds = int(retry_after)
        with self._lock:
            self._free_at = max(self._free_at, self._clock.now() + seconds)

    def _receive(self, request: Request, body: bytearray, transfer: Transfer | None) -> None:
        headers = dict(request.headers)
        if transfer:
            headers["Accept-Encoding"] = "identity"
            if body:
                headers["Range"] = f"bytes={len(body)}-"
        with self._client.stream(
            "POST" if request.form else "GET",
            request.url,
            params=request.query,
            headers=headers,
            data=request.form,
            # Another host must not be handed the secrets.
            follow_redirects=not (request.headers or request.form),
        ) as reply:
            status = reply.status_code
            if status not in (200, 206):
                if status == 416:
                    body.clear()
                if status == 429 or "Retry-After" in reply.headers:
                    self._hold_off(reply.headers.get("Retry-After", ""))
                said = _line(next(reply.iter_bytes(2000), b"").decode(errors="replace"))
                raise FeedError(f"answered {status}" + (f" ({said})" if said else ""), status)
            if status == 200:
                body.clear()
            elif not reply.headers.get("Content-Range", "").startswith(f"bytes {len(body)}-"):
                body.clear()
                raise FeedError("sent the wrong part of a file")
            began, had = self._clock.now(), len(body)
            for chunk in reply.iter_bytes():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    body.clear()
                    raise FeedError(f"sent more than the limit of {MAX_REPLY_BYTES // 2**20} MB", status)
                allowed_s = self._settings.timeout_s + (len(body) - had) / _SLOWEST_BYTES_PER_S
                if self._clock.now() - began > allowed_s:
                    raise FeedError("answered too slowly")
                if transfer:
                    transfer.progress(len(body))

    @staticmethod
    def _read(body: bytearray, read: Callable[[bytes], T]) -> T:
        data = bytes(body)
        try:
            return read(data)
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            body.clear()
            cause = f"a reply that cannot be used ({_line(str(error))})" if data else "an empty reply"
            raise FeedError(f"sent {cause}") from None


def _line(text: str) -> str:
    """Another's words, fit for a message."""
    for secret in known_secrets():
        text = text.replace(secret, "[secret]")
    words = " ".join(re.sub(r"<[^<>]*>", " ", text[:4000]).split())
    return "".join(filter(str.isprintable, words))[:240]
