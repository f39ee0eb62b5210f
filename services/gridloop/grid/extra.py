"""The libraries of the ``network`` extra, imported where they are used."""

from importlib import import_module
from typing import Any

from gridloop.contracts.errors import InputError


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"networks need {name.replace('_', '-')}: install it with pip install 'gridloop[network]'"
        ) from None
