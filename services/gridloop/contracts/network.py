"""A feeder's network: its model, its sensors, and where homes are attached."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, field

from gridloop.contracts.errors import InputError

MOST_SETTINGS_BYTES = 900_000
"""Leaves room for the rest of the feeder's record within Kafka's default 1 MB."""
MOST_SENSORS = 250
"""The test for bad readings takes time with the cube of their number, in every interval."""

Label = Annotated[str, Meta(min_length=1, max_length=100)]
Phase = Literal["a", "b", "c", "abc"]
Ohms = Annotated[float, Meta(ge=-1e6, le=1e6)]
Power = Annotated[float, Meta(ge=-1e9, le=1e9)]
Positive = Annotated[float, Meta(gt=0, le=1e9)]
Triangle = Annotated[
    tuple[Ohms, ...], Meta(min_length=6, max_length=6, description="A phase matrix: aa, ba, bb, ca, cb, cc.")
]
SensorKind = Literal["voltage", "head", "load", "flow_from", "flow_to"]


class _Part(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Node(_Part, frozen=True, kw_only=True):
    name: Label
    voltage_kv: Annotated[float, Meta(gt=0, le=1500, description="Nominal, between phases.")]


class Branch(_Part, frozen=True, kw_only=True):
    """A line, a closed switch or a transformer. Impedances are per phase, as seen from `to_node`."""

    name: Label
    from_node: Label
    to_node: Label
    r_ohm: Annotated[float, Meta(ge=0, le=1e6, description="Of the single-phase equivalent.")]
    x_ohm: Ohms
    r_phases_ohm: Annotated[Triangle | None, Meta(description="Null: `r_ohm`, with no coupling.")] = None
    x_phases_ohm: Triangle | None = None
    charging_us: Annotated[float, Meta(ge=0, le=1e9, description="Susceptance in microsiemens.")] = 0.0
    rating_kva: Annotated[Positive | None, Meta(description="Rated current at nominal voltage.")] = None
    ratio: Annotated[
        float, Meta(ge=0.5, le=2, description="Per-unit voltage at `to_node` over `from_node`, unloaded.")
    ] = 1.0


class Load(_Part, frozen=True, kw_only=True):
    """Constant power that is no enrolled home's. Generation is negative."""

    name: Label
    node: Label
    phase: Phase = "abc"
    power_kw: Annotated[Power | None, Meta(description="Null: unknown.")]
    reactive_kvar: Power = 0.0


class Shunt(_Part, frozen=True, kw_only=True):
    """A constant impedance, by what it draws at nominal voltage. A capacitor's kvar are negative."""

    node: Label
    power_kw: Power = 0.0
    reactive_kvar: Power = 0.0


class NetworkModel(_Part, frozen=True, kw_only=True):
    """Everything in it must be connected to the head, which holds its voltage at any load."""

    head: Label
    head_voltage_pu: Annotated[float, Meta(ge=0.5, le=1.5)] = 1.0
    head_max_kw: Positive | None = None
    head_max_kvar: Positive | None = None
    phases: Annotated[Literal[1, 3], Meta(description="1 treats the feeder as balanced.")] = 1
    nodes: tuple[Node, ...]
    branches: tuple[Branch, ...]
    loads: tuple[Load, ...] = ()
    shunts: tuple[Shunt, ...] = ()

    def __post_init__(self) -> None:
        _refuse_repeats("node", (node.name for node in self.nodes))
        _refuse_repeats("branch", (branch.name for branch in self.branches))
        neighbours: dict[str, list[str]] = {node.name: [] for node in self.nodes}
        for owner, node in (
            ("the head", self.head),
            *((b.name, end) for b in self.branches for end in (b.from_node, b.to_node)),
            *((load.name, load.node) for load in self.loads),
            *(("a shunt", shunt.node) for shunt in self.shunts),
        ):
            if node not in neighbours:
                raise InputError(f"{owner} is on the unknown node {node!r}")
        if not self.branches:
            raise InputError("the network has no line or transformer in service")
        for branch in self.branches:
            if branch.from_node == branch.to_node:
                raise InputError(f"{branch.name} starts and ends at node {branch.to_node}")
            if branch.r_ohm == branch.x_ohm == 0:
                raise InputError(f"{branch.name} has no impedance")
            neighbours[branch.from_node].append(branch.to_node)
            neighbours[branch.to_node].append(branch.from_node)
        reached = [self.head]
        while reached:
            reached += neighbours.pop(reached.pop(), ())
        if neighbours:
            raise InputError(f"an island: no path from the head {self.head} to node {some(list(neighbours))}")


class Sensor(_Part, frozen=True, kw_only=True):
    """Reads every phase. `head` is the power into the feeder, `load` that drawn at a node, and a flow that
    into a branch at one of its ends."""

    name: Label
    kind: SensorKind
    at: Annotated[Label, Meta(description="A branch for a flow, and otherwise a node.")]
    sigma: Annotated[
        Positive, Meta(description="The error's standard deviation: per unit, or kW and kvar per value.")
    ]


class Bounds(_Part, frozen=True, kw_only=True):
    """What counts as a violation."""

    min_voltage_pu: Annotated[float, Meta(ge=0, le=1.5)] = 0.95
    max_voltage_pu: Annotated[float, Meta(ge=0.5, le=2)] = 1.05
    max_loading: Annotated[float, Meta(gt=0, le=10, description="As a share of the rating.")] = 1.0

    def __post_init__(self) -> None:
        if not self.min_voltage_pu < self.max_voltage_pu:
            raise InputError("the lowest allowed voltage must be below the highest")


class NetworkSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How a feeder's limits follow from its network."""

    model: NetworkModel
    sensors: Annotated[tuple[Sensor, ...], Meta(max_length=MOST_SENSORS)] = ()
    bounds: Bounds = field(default_factory=Bounds)
    power_factor: Annotated[float, Meta(ge=0.5, le=1, description="Of homes, lagging.")] = 0.95
    rating_kw: Annotated[
        Positive | None, Meta(description="The limit while there is no estimate. Null: the feeder's limit.")
    ] = None
    violation_risk: Annotated[
        float, Meta(gt=0, le=0.5, description="How often load at the limit may break any one bound.")
    ] = 0.01

    def __post_init__(self) -> None:
        if len(self.sensors) > MOST_SENSORS:
            raise InputError(f"there are {len(self.sensors):,} sensors, and a feeder holds {MOST_SENSORS}")
        _check_sensors(self.model, self.sensors)
        if (size := len(msgspec.json.encode(self))) > MOST_SETTINGS_BYTES:
            raise InputError(f"the network takes {size:,} bytes, and a feeder holds {MOST_SETTINGS_BYTES:,}")


class Connection(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a home is attached."""

    node: Label
    phase: Phase = "abc"


def _check_sensors(model: NetworkModel, sensors: Sequence[Sensor]) -> None:
    _refuse_repeats("sensor", (sensor.name for sensor in sensors))
    nodes, branches = {node.name for node in model.nodes}, {branch.name for branch in model.branches}
    for sensor in sensors:
        kind, known = ("branch", branches) if sensor.kind.startswith("flow") else ("node", nodes)
        if sensor.at not in known:
            raise InputError(f"sensor {sensor.name} is on the unknown {kind} {sensor.at!r}")
        if sensor.kind == "head" and sensor.at != model.head:
            raise InputError(f"sensor {sensor.name} is at {sensor.at}, but the head is {model.head}")


def some(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short where there are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"more than one {kind} is named {some(repeated)}")
