"""Logs of live services: one JSON object a line, on standard error. ``extra`` gives a line more fields."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

from gridloop.runtime.live.settings import known_secrets

service_name: ContextVar[str] = ContextVar("service_name", default="")

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "taskName", "color_message"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        said = {"message": record.getMessage()}
        said |= {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
        if record.exc_info:
            said["traceback"] = self.formatException(record.exc_info)
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z",
            "level": record.levelname.lower(),
            "service": service_name.get(),
            "logger": record.name,
        }
        return json.dumps(line | {name: _without_secrets(value) for name, value in said.items()})


def _without_secrets(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple):
        return [_without_secrets(part) for part in value]
    text = str(value)
    for secret in known_secrets():
        text = text.replace(secret, "[secret]")
    return text


@contextmanager
def json_logs(level: str) -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    root, own, client = (logging.getLogger(name) for name in (None, "gridloop", "aiokafka"))
    before = own.handlers, own.level
    own.handlers = []
    own.setLevel(level.upper())
    # The client repeats itself ten times a second while a broker is down, and its debug lines hold the
    # bytes of the SASL exchange.
    client.setLevel(logging.INFO if level == "debug" else logging.CRITICAL)
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
        own.handlers = before[0]
        own.setLevel(before[1])
