"""The live views in Redis, beside the monitors' places in the topics: whatever loses one loses the other."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
from redis import RedisError
from redis.asyncio import BlockingConnectionPool, Redis

from gridloop.contracts.errors import InputError
from gridloop.runtime.live.settings import Secret
from gridloop.runtime.views.layout import (
    FILLED,
    FILLING,
    PROGRESS,
    VIEWS_FORMAT,
    ViewsUnavailable,
    Write,
    as_cells,
)

BRIEFLY_S = 3 * 86_400
_WRITES_AT_ONCE = 2000
_KEYS_SWEPT_AT_ONCE = 10_000
_PATIENCE_S = 10

_WRITE = f"""
if redis.call('HGET', KEYS[1], '{FILLING}') ~= ARGV[1] then return 0 end
for _, claim in ipairs(cmsgpack.unpack(ARGV[4])) do
  if redis.call('HGET', KEYS[1], claim[1]) ~= claim[2] then return -1 end
end
-- Lua's own order of texts follows the server's locale.
local function after(new, old)
  if new == old then return false end
  for i = 1, #new do
    local a, b = string.byte(new, i), string.byte(old, i) or -1
    if a ~= b then return a > b end
  end
  return false
end
for _, write in ipairs(cmsgpack.unpack(ARGV[3])) do
  local how, key, name, cell = write[1], ARGV[2] .. write[2], write[3], write[4]
  if how == 'remove' then
    redis.call('HDEL', key, name)
  else
    local old = how == 'keep' and redis.call('HGET', key, name)
    if not old or after(cell, old) then redis.call('HSET', key, name, cell) end
    if how == 'put_briefly' then redis.call('EXPIRE', key, {BRIEFLY_S}) end
  end
end
return 1
"""

_CELLS = """
local cells = {}
for i, place in ipairs(cmsgpack.unpack(ARGV[2])) do
  cells[i] = redis.call('HGET', ARGV[1] .. place[1], place[2]) or ''
end
return table.concat(cells, ' ')
"""

_ATTEND = """
local time = redis.call('TIME')
local now = time[1] + time[2] / 1e6
redis.call('HSET', KEYS[1], ARGV[1], now + ARGV[2])
for _, name in ipairs(redis.call('HKEYS', KEYS[1])) do
  if tonumber(redis.call('HGET', KEYS[1], name)) < now then redis.call('HDEL', KEYS[1], name) end
end
return redis.call('HKEYS', KEYS[1])
"""

_EMPTY = "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('UNLINK', key) end"


class Emptied(Exception):
    """Redis no longer holds the views that were being filled."""


class Displaced(Exception):
    """Another monitor has claimed one of this one's partitions."""


class RedisViews:
    def __init__(self, url: Secret, topic_prefix: str) -> None:
        waits = {"socket_timeout": _PATIENCE_S, "socket_connect_timeout": _PATIENCE_S, "timeout": _PATIENCE_S}
        try:
            pool = BlockingConnectionPool.from_url(url.reveal(), decode_responses=True, **waits)
        except ValueError:
            raise InputError("redis_url is not a URL such as redis://127.0.0.1:6379/0") from None
        self._redis: Any = Redis.from_pool(pool)
        self._prefix = f"{topic_prefix}views-{VIEWS_FORMAT}/"
        self._script = self._redis.register_script(_WRITE)
        self._monitors = f"{topic_prefix}monitors-{VIEWS_FORMAT}"
        self._claims: dict[str, str] = {}
        self._earlier_prefix = f"{topic_prefix}views-{VIEWS_FORMAT - 1}/"
        self._swept_to: int | None = 0

    async def close(self) -> None:
        await self._redis.aclose()

    async def read(self, *views: str) -> list[dict[str, str]]:
        """Half-filled views would show wrong bills, so they are not served."""
        progress, *found = await self.read_as_they_are(PROGRESS, *views)
        if FILLED not in progress:
            raise ViewsUnavailable("the monitor has not yet filled the views")
        return found

    async def read_as_they_are(self, *views: str) -> list[dict[str, str]]:
        with _reaching():
            pipeline = self._redis.pipeline()
            for view in views:
                pipeline.hgetall(self._prefix + view)
            found: list[dict[str, str]] = await pipeline.execute()
            return found

    async def resume(self) -> dict[str, str]:
        """The cells of ``PROGRESS``. In an empty Redis, this begins a new filling."""
        with _reaching():
            await self._redis.hsetnx(self._prefix + PROGRESS, FILLING, secrets.token_hex(8))
        return (await self.read_as_they_are(PROGRESS))[0]

    async def attend(self, name: str, for_s: float) -> list[str]:
        """Count a monitor as running for a while, by Redis's clock. Gives the names of all that are."""
        with _reaching():
            names: list[str] = await self._redis.eval(_ATTEND, 1, self._monitors, name, for_s)
            return names

    async def leave(self, name: str) -> None:
        with _reaching():
            await self._redis.hdel(self._monitors, name)

    async def claim(self, partitions: Iterable[int]) -> None:
        """From now on, whoever had one of them can write nothing, so a block never has two writers."""
        self._claims = dict.fromkeys((f"owner/{number}" for number in partitions), secrets.token_hex(8))
        if self._claims:
            with _reaching():
                await self._redis.hset(self._prefix + PROGRESS, mapping=self._claims)

    async def sweep(self) -> None:
        """Delete some more of the views of the format before this one, until none is left."""
        if self._swept_to is None:
            return
        with _reaching():
            cursor, keys = await self._redis.scan(
                self._swept_to, f"{self._earlier_prefix}*", _KEYS_SWEPT_AT_ONCE
            )
            # Without its progress, an earlier release takes none of what is left for whole.
            await self._redis.unlink(self._earlier_prefix + PROGRESS, *keys)
        self._swept_to = cursor or None

    async def empty(self) -> None:
        """Drop all views in one step, so that no reader and no other monitor finds only some of them."""
        with _reaching():
            await self._redis.eval(_EMPTY, 0, f"{self._prefix}*")

    async def write(self, filling: str, writes: Sequence[Write]) -> None:
        for first in range(0, len(writes) or 1, _WRITES_AT_ONCE):
            some = writes[first : first + _WRITES_AT_ONCE]
            packed = msgspec.msgpack.encode([write[:4] for write in as_cells(some, await self._blocks(some))])
            claims = msgspec.msgpack.encode(list(self._claims.items()))
            with _reaching():
                done = await self._script([self._prefix + PROGRESS], [filling, self._prefix, packed, claims])
            if done != 1:
                raise Displaced if done else Emptied

    async def _blocks(self, writes: Sequence[Write]) -> dict[str, dict[str, str]]:
        """The blocks that the writes change, by view and name."""
        held: dict[str, dict[str, str]] = {}
        if whole := list({write.view for write in writes if write.how == "erase_rows"}):
            held = dict(zip(whole, await self.read_as_they_are(*whole), strict=True))
        if places := list({(write.view, write.name) for write in writes if write.table is not None}):
            with _reaching():
                cells = await self._redis.eval(_CELLS, 0, self._prefix, msgspec.msgpack.encode(places))
            for (view, name), cell in zip(places, cells.split(" "), strict=True):
                held.setdefault(view, {})[name] = cell
        return held


@contextmanager
def _reaching() -> Iterator[None]:
    try:
        yield
    except (RedisError, OSError) as error:
        raise ViewsUnavailable(f"Redis failed: {error}") from None
