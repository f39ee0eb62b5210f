"""What the readers of network files share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.network import Branch, Load, NetworkModel, NetworkSettings, Node, Phase, Shunt, some
from gridloop.grid.measurement import Measurement

T = TypeVar("T")

_PHASES: tuple[Phase, ...] = ("a", "b", "c")
_SWITCH_PU = 1e-6


@dataclass(frozen=True)
class Network:
    """A model, with any measurements or settings that its file held."""

    model: NetworkModel
    measurements: Sequence[Measurement] = ()
    settings: NetworkSettings | None = None
    phase_warnings: Sequence[str] = ()
    """Where the model of a balanced file would depart from it, if it were solved on three phases."""

    def warn_of_phases(self) -> None:
        """For a caller that brings homes or measurements by phase."""
        for warning in self.phase_warnings:
            warn(warning)


@dataclass(frozen=True)
class Element:
    """One row of a file, whose faults name it."""

    name: str
    fields: dict[str, Any]

    def get(self, field: str, default: Any = None) -> Any:
        value = self.fields.get(field)
        return default if value is None or value != value else value

    def number(self, field: str, default: float | None = None) -> float:
        value = self.get(field, default)
        if value is None:
            raise InputError(f"{self.name} has no {field}")
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(f"{self.name}: {field} is {value!r:.40}, which is not a number")
        return float(value)

    def positive(self, field: str, default: float | None = None) -> float:
        if (value := self.number(field, default)) <= 0:
            raise InputError(f"{self.name}: {field} is {value:g}, but must be above 0")
        return value


@dataclass
class Draft:
    """A model in the making. Nodes are known by their ids in the file."""

    file: str
    nodes: dict[Any, Node] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    unbalanced: bool = False
    remarks: dict[str, list[str]] = field(default_factory=dict)
    phase_remarks: dict[str, list[str]] = field(default_factory=dict)

    def remark(self, name: str, text: str) -> None:
        self.remarks.setdefault(text, []).append(name)

    def remark_by_phase(self, name: str, text: str) -> None:
        """A remark that matters only on three phases."""
        self.phase_remarks.setdefault(text, []).append(name)

    def remark_on_windings(self, name: str, *, grounded_wyes: bool, delta_wye_at_head: bool) -> None:
        """A transformer passes zero-sequence current in the model, which fits only these two kinds."""
        if not (grounded_wyes or delta_wye_at_head):
            self.remark_by_phase(
                name, "taken as grounded wye on both sides, so voltages by phase may be far off"
            )

    def node(self, element: Element, field: str) -> Node:
        if (found := self.nodes.get(element.get(field))) is None:
            raise InputError(f"{element.name} is on the unknown node {element.get(field)!r:.40}")
        return found

    def add_branch(
        self, name: str, start: Node, end: Node, positive: complex, zero: complex | None = None, **rest: Any
    ) -> None:
        """From the positive and zero sequence impedances, in ohms."""
        if zero is not None:
            own, mutual = (zero + 2 * positive) / 3, (zero - positive) / 3
            triangle = (own, mutual, own, mutual, mutual, own)
            rest["r_phases_ohm"] = tuple(value.real for value in triangle)
            rest["x_phases_ohm"] = tuple(value.imag for value in triangle)
        positive = positive or _SWITCH_PU * end.voltage_kv**2 * (1 + 1j)
        ends: dict[str, Any] = {"from_node": start.name, "to_node": end.name}
        self.branches.append(Branch(name=name, **ends, r_ohm=positive.real, x_ohm=positive.imag, **rest))

    def add_transformer(self, name: str, start: Node, end: Node, plate: "Nameplate") -> None:
        if not 0 <= plate.resistance_pu <= plate.impedance_pu:
            raise InputError(f"{name}: its resistance is not between 0 and its short-circuit impedance")
        base_ohm = plate.to_kv**2 * 1000 / plate.rating_kva
        series = complex(plate.resistance_pu, math.sqrt(plate.impedance_pu**2 - plate.resistance_pu**2))
        ratio = plate.to_kv / plate.from_kv * start.voltage_kv / end.voltage_kv
        zero = None if plate.zero_pu is None else plate.zero_pu * base_ohm
        self.add_branch(name, start, end, series * base_ohm, zero, ratio=ratio, rating_kva=plate.rating_kva)
        idle_kva = plate.idle_current_pu * plate.rating_kva
        idle = complex(plate.idle_kw, math.sqrt(max(idle_kva**2 - plate.idle_kw**2, 0)))
        for node, winding_kv in ((start, plate.from_kv), (end, plate.to_kv)):
            self.add_shunt(node, idle / 2 * (node.voltage_kv / winding_kv) ** 2)

    def add_shunt(self, node: Node, kva: complex) -> None:
        if kva:
            self.shunts.append(Shunt(node=node.name, power_kw=kva.real, reactive_kvar=kva.imag))

    def add_load(self, name: str, node: Node, kva: Sequence[complex]) -> None:
        """One value for a balanced load, or one per phase. NaN is unknown."""
        self.unbalanced |= len(kva) == 3
        for phase, value in zip(_PHASES if len(kva) == 3 else ("abc",), kva, strict=True):
            if value or not any(kva):
                self.loads.append(
                    Load(
                        name=name if phase == "abc" else f"{name}{phase}",
                        node=node.name,
                        phase=phase,
                        power_kw=None if math.isnan(value.real) else value.real,
                        reactive_kvar=0.0 if math.isnan(value.imag) else value.imag,
                    )
                )

    def network(self, head: Node, measurements: Sequence[Measurement], **rest: Any) -> Network:
        model = NetworkModel(
            head=head.name,
            phases=3 if self.unbalanced else 1,
            nodes=tuple(map(_checked, self.nodes.values())),
            branches=tuple(map(_checked, self.branches)),
            loads=tuple(map(_checked, self.loads)),
            shunts=tuple(self.shunts),
            **rest,
        )
        for branch in self.branches:
            if branch.name.startswith("line") and branch.r_phases_ohm is None:
                self.remark_by_phase(branch.name, "no zero-sequence impedance, so taken to have no coupling")
        warnings, by_phase = self._warnings(self.remarks), self._warnings(self.phase_remarks)
        if self.unbalanced:
            warnings, by_phase = warnings + by_phase, []
        for warning in warnings:
            warn(warning)
        return Network(_checked(model), measurements, phase_warnings=by_phase)

    def _warnings(self, remarks: dict[str, list[str]]) -> list[str]:
        return [f"{self.file}: {some(names, 3)}: {text}" for text, names in remarks.items()]


@dataclass(frozen=True)
class Nameplate:
    """A transformer at its present tap."""

    rating_kva: float
    from_kv: float
    to_kv: float
    impedance_pu: float
    resistance_pu: float
    idle_current_pu: float
    idle_kw: float
    zero_pu: complex | None = None


def only_source(sources: Sequence[Element], kind: str) -> Element:
    if len(sources) != 1:
        found = some([source.name for source in sources]) or "none"
        raise InputError(f"a feeder has one head, so one {kind} must be in service; found {found}")
    return sources[0]


def _checked(part: T) -> T:
    try:
        return msgspec.convert(msgspec.to_builtins(part), type(part))
    except msgspec.ValidationError as error:
        raise InputError(f"{getattr(part, 'name', 'the network')} is out of range: {error}") from None
