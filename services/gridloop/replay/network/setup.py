"""How a network joins a replay: the simulated homes take the place of its loads and generators."""

from msgspec.structs import replace

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.network import NetworkSettings
from gridloop.contracts.topics import SERVICE_ORDER
from gridloop.feeds.networks import read_network
from gridloop.grid.circuit import Circuit
from gridloop.grid.engine import engine
from gridloop.grid.examples import HOME_KW
from gridloop.grid.homes import share_out
from gridloop.grid.sensors import usual_sensors
from gridloop.replay.network.options import NetworkOptions


def without_network(program: str) -> str:
    """The name of a program's run on the same network that knows nothing of it."""
    return f"{program}-no-network"


class ReplayNetwork:
    """Every feeder is a copy of it."""

    def __init__(self, name: str, options: NetworkOptions, homes: int) -> None:
        engine()
        network = read_network(name, homes)
        model = network.model
        if any((load.power_kw or 0) < 0 for load in model.loads):
            warn(f"{name}: its generators are left out of the replay, since they have no time series")
        given = network.settings or NetworkSettings(model=replace(model, loads=()))
        self.name = name
        self.connections = share_out(model, homes)
        sensors = given.sensors or usual_sensors(Circuit(model), homes * HOME_KW, options.sensed_ends)
        changes = {
            key: getattr(options, key) for key in ("bounds", "power_factor", "rating_kw", "violation_risk")
        }
        changes = {key: value for key, value in changes.items() if value is not None}
        try:
            self.settings = replace(given, model=replace(model, loads=()), sensors=sensors, **changes)
        except InputError as error:
            raise InputError(error.cause, file=name) from None

    def connect(self, feeder: Feeder, homes: list[Home], served: bool) -> tuple[Feeder, list[Home]]:
        """Every run's homes are on the network, but only a feeder that is ``served`` gets its limits."""
        homes = [replace(home, connection=at) for home, at in zip(homes, self.connections, strict=False)]
        if not served:
            return feeder, homes
        writers = tuple(name for name in SERVICE_ORDER if name in (*feeder.writers, "forecast", "network"))
        return replace(feeder, network=self.settings, writers=writers), homes
