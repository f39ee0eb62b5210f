"""A network with its homes and its settings, as the offline commands read them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.network import Bounds, Connection, NetworkModel, NetworkSettings, some
from gridloop.feeds import ReadOptions
from gridloop.feeds.networks import NETWORK_FORMAT, read_network
from gridloop.feeds.networks.draft import Network
from gridloop.feeds.networks.tables import read_connections
from gridloop.grid.circuit import Circuit
from gridloop.grid.homes import share_out
from gridloop.grid.sensors import usual_sensors
from gridloop.runtime.files import replacing

_BOUND_OPTIONS = {
    "min_voltage_pu": "--min-voltage",
    "max_voltage_pu": "--max-voltage",
    "max_loading": "--max-loading",
}


@dataclass(frozen=True)
class Case:
    name: str
    network: Network
    model: NetworkModel
    bounds: Bounds
    power_factor: float
    homes_file: Path | None
    homes: dict[str, Connection]
    options: ReadOptions

    def connections(self, ids: Sequence[str]) -> list[Connection]:
        """With no file of homes, they are shared out over the network's loads."""
        if self.homes_file is None:
            warn(
                f"no --homes: {len(ids):,} homes are shared out over the network, in proportion to its loads"
            )
            return share_out(self.model, len(ids))
        if unknown := [home for home in ids if home not in self.homes]:
            raise InputError(f"gives no node for home {some(unknown)}", file=self.homes_file)
        return [self.homes[home] for home in ids]

    def without_loads(self, connections: Iterable[Connection] = ()) -> NetworkModel:
        """The model for homes that take the place of its loads. Its generators stay."""
        single = any(connection.phase != "abc" for connection in connections)
        if single:
            self.network.warn_of_phases()
        generators = tuple(load for load in self.model.loads if (load.power_kw or 0) < 0)
        return replace(self.model, loads=generators, phases=3 if single else self.model.phases)

    @contextmanager
    def naming_it(self) -> Iterator[None]:
        """Faults that name no file are the network's."""
        try:
            yield
        except InputError as error:
            if error.file is not None or "gridloop[network]" in error.cause:
                raise
            raise InputError(error.cause, file=self.name) from None


def read_case(
    name: str,
    *,
    homes: Path | None = None,
    power_factor: float | None = None,
    options: ReadOptions | None = None,
    **bounds: float | None,
) -> Case:
    """``bounds`` are fields of ``Bounds``. What is not given is the file's own setting, or the default."""
    network, options = read_network(name), options or ReadOptions()
    settings = network.settings
    given = {field: value for field, value in bounds.items() if value is not None}
    try:
        chosen = msgspec.convert(msgspec.to_builtins(settings.bounds if settings else {}) | given, Bounds)
    except msgspec.ValidationError as error:
        cause, _, field = str(error).replace("Expected `float`", "must be").partition(" - at `$.")
        raise InputError(f"{_BOUND_OPTIONS.get(field.rstrip('`'), '')} {cause}".strip()) from None
    if power_factor is None:
        power_factor = settings.power_factor if settings else 0.95
    if not 0.5 <= power_factor <= 1:
        raise InputError(f"--power-factor must be from 0.5 to 1, not {power_factor:g}")
    connections = read_connections(homes, network.model, options) if homes else {}
    return Case(name, network, network.model, chosen, power_factor, homes, connections, options)


def export_settings(case: Case, model: NetworkModel, path: Path) -> dict[str, Any]:
    """Write the network as a feeder's record holds it, with the usual sensors unless it has its own."""
    circuit, given = Circuit(case.model), case.network.settings
    sensors = tuple(measurement.sensor for measurement in case.network.measurements)
    sensors = sensors or usual_sensors(circuit, float(circuit.load_kva.real.sum()))
    with case.naming_it():
        settings = given or NetworkSettings(model=model, sensors=sensors)
        settings = replace(settings, model=model, bounds=case.bounds, power_factor=case.power_factor)
    with replacing(path) as draft:
        document = {"format": NETWORK_FORMAT, "network": settings}
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(document)) + b"\n")
    return {"nodes": len(circuit.nodes), "branches": len(circuit.branches), "sensors": len(settings.sensors)}
