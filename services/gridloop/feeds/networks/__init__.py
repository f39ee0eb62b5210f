"""Network files: power-grid-model's JSON, pandapower's JSON, and Gridloop's own."""

import json
import re
from pathlib import Path
from typing import Any

import msgspec

from gridloop.contracts.errors import InputError
from gridloop.contracts.network import NetworkSettings
from gridloop.feeds.networks.draft import Network
from gridloop.feeds.networks.pandapower import from_pandapower
from gridloop.feeds.networks.power_grid_model import from_power_grid_model
from gridloop.feeds.tables.sources import open_sources
from gridloop.grid.circuit import Circuit
from gridloop.grid.examples import EXAMPLES

NETWORK_FORMAT = 1

_FORMATS_READ = "the formats that are read are the JSON of power-grid-model, of pandapower and of Gridloop"
_OTHER_FORMATS = {
    "OpenDSS": r"^[ \t]*(new\s+\"?(object=)?(circuit|line|linecode|load|transformer)\.|redirect\s|compile\s)",
    "GridLAB-D": r"^[ \t]*(module\s+powerflow|object\s+(node|meter|load|overhead_line)\b)",
    "MATPOWER": r"^[ \t]*mpc\.(bus|version)\b",
}


def read_network(name: str | Path, homes: int | None = None) -> Network:
    """A built-in example, sized for ``homes`` if they are given, or else a file."""
    if example := EXAMPLES.get(str(name)):
        return Network(example(homes) if homes else example())
    path = Path(name)
    if not path.is_file():
        raise InputError(f"is neither a file nor an example; those are {', '.join(EXAMPLES)}", file=path)
    if path.suffix.lower() in (".p", ".pkl", ".pickle", ".xlsx", ".sqlite", ".db", ".pgmb"):
        raise InputError("is not JSON; save it with pandapower.to_json or json_serialize", file=path)
    sources = list(open_sources(path))
    if len(sources) != 1:
        raise InputError(f"holds {len(sources)} files where one network is needed", file=path)
    for name, pattern in _OTHER_FORMATS.items():
        if re.search(pattern, sources[0].head, re.IGNORECASE | re.MULTILINE):
            raise InputError(
                f"is a model for {name}, which must be converted first; {_FORMATS_READ}", file=path
            )
    try:
        # Both libraries can write NaN, which only the standard decoder takes.
        network = _from_document(json.loads(sources[0].text()), str(path))
        Circuit(network.model)
    except InputError as error:
        raise InputError(error.cause, file=path, line=error.line) from None
    except json.JSONDecodeError as error:
        raise InputError(f"is not JSON: {error.msg}; {_FORMATS_READ}", file=path, line=error.lineno) from None
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"is not laid out as a network file: {error}", file=path) from None
    return network


def _from_document(document: Any, file: str) -> Network:
    if isinstance(document, dict):
        if document.get("_class") == "pandapowerNet":
            return from_pandapower(document["_object"], file)
        if "data" in document and "type" in document:
            return from_power_grid_model(document, file)
        if "node" in document:
            return from_power_grid_model({"type": "input", "data": document}, file)
        if "network" in document:
            if (found := document.get("format")) != NETWORK_FORMAT:
                raise InputError(f"has format {found!r:.20}; this release reads format {NETWORK_FORMAT}")
            settings = msgspec.convert(document["network"], NetworkSettings)
            return Network(settings.model, settings=settings)
    raise InputError("is not a network of power-grid-model, pandapower or Gridloop")
