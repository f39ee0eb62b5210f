"""Records as people read them."""

import json
from typing import Any

from gridloop.contracts import timegrid
from gridloop.runtime.kafka.follower import Record

_MOMENTS = {"known_at", "interval_start", "decided_at", "effective_from", "until", "time", "start", "end"}
_IN_FRONT = ("known_at", "type", "feeder_id")
_MOST_ITEMS = 4


def fields_of(record: Record) -> dict[str, Any]:
    """Its JSON as it stands, even if services would reject it."""
    if record.value is None:
        return {"type": "tombstone", "key": (record.key or b"").decode(errors="replace")}
    try:
        fields = json.loads(record.value)
    except (ValueError, RecursionError):
        fields = None
    if isinstance(fields, dict):
        return fields
    return {"type": "unreadable", "excerpt": record.value[:200].decode(errors="replace")}


def line_of(record: Record) -> str:
    fields = fields_of(record)
    front = [_shown(name, fields[name]) if fields.get(name) else "-" for name in _IN_FRONT]
    rest = {n: v for n, v in fields.items() if n not in (*_IN_FRONT, "version") and v not in (None, [], "")}
    return printable("  ".join([*front, _pairs(rest)]))


def printable(text: str) -> str:
    """Anyone who can write to a topic chooses its text, which must not steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _pairs(fields: dict[str, Any], depth: int = 0) -> str:
    return " ".join(f"{name}={_shown(name, value, depth)}" for name, value in fields.items())


def _shown(name: str, value: Any, depth: int = 0) -> str:
    if name in _MOMENTS and type(value) is int and 0 < value < 2**37:
        return timegrid.iso(value)
    if isinstance(value, list | dict) and depth > _MOST_ITEMS:
        return "..."
    if isinstance(value, list):
        more = [f"... {len(value):,} in all"] if len(value) > _MOST_ITEMS else []
        return f"[{', '.join([_shown('', item, depth + 1) for item in value[:_MOST_ITEMS]] + more)}]"
    if isinstance(value, dict):
        return f"({_pairs(value, depth + 1)})"
    if isinstance(value, float):
        return f"{value:.6g}"
    plain = isinstance(value, str) and value and " " not in value
    return value if plain else json.dumps(value, ensure_ascii=False)
