"""The live views in Redis, beside the monitor's place in the topics: whatever loses one loses the other."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
from redis import RedisError
from redis.asyncio import BlockingConnectionPool, Redis

from gridloop.contracts.errors import InputError
from gridloop.runtime.live.settings import Secret
from gridloop.runtime.views.layout import VIEWS_FORMAT, ViewsUnavailable, Write

PROGRESS = "progress"
"""The view that holds the offsets, the name of this filling, and whether it has ever caught up."""
FILLING, FILLED = "filling", "filled"

BRIEFLY_S = 3 * 86_400
_WRITES_AT_ONCE = 5000
_PATIENCE_S = 10

_WRITE = f"""
if redis.call('HGET', KEYS[1], '{FILLING}') ~= ARGV[1] then return 0 end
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
  if how == 'drop' then
    redis.call('DEL', key)
  else
    local old = how ~= 'put' and redis.call('HGET', key, name)
    if old and how == 'add' then
      local rank, numbers = string.match(cell, '^(%d+)|(.*)$')
      local old_rank, old_numbers = string.match(old, '^(%d+)|(.*)$')
      if after(rank, old_rank) then
        local sums, more = cjson.decode(old_numbers), cjson.decode(numbers)
        for i = 1, #sums do sums[i] = string.format('%.0f', sums[i] + more[i]) end
        redis.call('HSET', key, name, rank .. '|[' .. table.concat(sums, ',') .. ']')
      end
    elseif not old or after(cell, old) then
      redis.call('HSET', key, name, cell)
      if how == 'keep_briefly' then redis.call('EXPIRE', key, {BRIEFLY_S}) end
    end
  end
end
return 1
"""

_EMPTY = "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('UNLINK', key) end"


class Emptied(Exception):
    """Redis no longer holds the views that were being filled."""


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

    async def empty(self) -> None:
        """Drop all views in one step, so that no reader and no other monitor finds only some of them."""
        with _reaching():
            await self._redis.eval(_EMPTY, 0, f"{self._prefix}*")

    async def write(self, filling: str, writes: Sequence[Write]) -> None:
        for first in range(0, len(writes) or 1, _WRITES_AT_ONCE):
            packed = msgspec.msgpack.encode(writes[first : first + _WRITES_AT_ONCE])
            with _reaching():
                if not await self._script([self._prefix + PROGRESS], [filling, self._prefix, packed]):
                    raise Emptied


@contextmanager
def _reaching() -> Iterator[None]:
    try:
        yield
    except (RedisError, OSError) as error:
        raise ViewsUnavailable(f"Redis failed: {error}") from None
