"""The ``gridloop`` command. Each module here with a ``register`` function adds one group of commands.

Modules import heavy libraries inside their commands, so that ``--help`` answers at once.
"""

import logging
import pkgutil
import sys
from importlib import import_module

import typer

from gridloop.contracts.errors import InputError


def build() -> typer.Typer:
    app = typer.Typer(
        help="Residential demand response: replay ERCOT history, or run the same code live.\n\n"
        "Example: gridloop replay --out out/week",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(__path__):
        if register := getattr(import_module(f"{__name__}.{module.name}"), "register", None):
            register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    warnings = logging.StreamHandler(sys.stderr)
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    warnings.setLevel(logging.WARNING)
    logger = logging.getLogger("gridloop")
    logger.addHandler(warnings)
    try:
        build()(args=arguments, prog_name="gridloop")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    finally:
        logger.removeHandler(warnings)
