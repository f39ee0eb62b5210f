"""Every message type that this package defines."""

import functools
import operator
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING

from gridloop import contracts
from gridloop.contracts.clock import Mark
from gridloop.contracts.message import Message
from gridloop.contracts.topics import TOPICS, Topic

_READERS_OF_THIS_MODULE = {"registry", "codec", "schemas", "asyncapi"}


def _descendants(kind: type[Message]) -> Iterator[type[Message]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _message_types() -> dict[str, type[Message]]:
    for module in pkgutil.iter_modules(contracts.__path__):
        if module.name not in _READERS_OF_THIS_MODULE:
            import_module(f"{contracts.__name__}.{module.name}")
    kinds = [kind for kind in _descendants(Message) if "topic" in vars(kind) or kind is Mark]
    return dict(sorted((str(kind.__struct_config__.tag), kind) for kind in set(kinds)))


MESSAGE_TYPES = _message_types()

if TYPE_CHECKING:
    AnyMessage = Message
else:
    AnyMessage = functools.reduce(operator.or_, MESSAGE_TYPES.values())


def topic_of(message: Message) -> Topic:
    return TOPICS[message.on] if isinstance(message, Mark) else message.topic
