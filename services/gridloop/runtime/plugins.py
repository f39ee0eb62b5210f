"""Finds the parts that services and programs add, by where they are, so that adding one edits no list."""

import pkgutil
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from gridloop.contracts.enrolment import PROGRAMS, Program
from gridloop.contracts.errors import InputError
from gridloop.runtime.processor import Processor, Service

SERVICE_ORDER = (
    "forecast",
    "network",
    "bidding",
    "market",
    "hedge",
    "dapp",
    "priority",
    "simulator",
    "settlement",
)
"""The order in which the stream processors act within an interval."""


@cache
def program_modules(package: str) -> dict[Program, ModuleType]:
    """The modules of a package that are named after a program."""
    return {name: import_module(f"{package}.{name}") for name in PROGRAMS if find_spec(f"{package}.{name}")}


@cache
def load_service(name: str) -> Service:
    """The processors that ``gridloop.<name>`` defines in its modules whose names end in ``processor``."""
    spec = find_spec(f"gridloop.{name}") if name in SERVICE_ORDER else None
    found = pkgutil.iter_modules(spec.submodule_search_locations) if spec else ()
    modules = [import_module(f"gridloop.{name}.{m.name}") for m in found if m.name.endswith("processor")]
    processors = tuple(
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Processor) and value.__module__ == module.__name__
    )
    if not processors:
        raise InputError(f"there is no stream processor named {name!r}")
    return Service(name, processors)
