"""Built-in networks. All but ``one-line`` are generated for a number of homes."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.network import Branch, Load, NetworkModel, Node, Phase
from gridloop.grid.circuit import BASE_KVA, Circuit, reactive_ratio

HOME_KW = 6.0
"""What each home draws in an example's own loads: a hot afternoon."""

_KVAR_PER_KW = reactive_ratio(0.95)
_PHASES: tuple[Phase, ...] = ("a", "b", "c")


def one_line(homes: int = 3) -> NetworkModel:
    """Section 5.5 of Gérard's thesis, which always has three homes.

    Its base is 1 kVA for each phase of the three-phase line, and 1 kVA for the whole single-phase one.
    """
    resistance = np.array([2.821, 1.128, 2.788, 1.007, 1.128, 2.821]) * 1e-3
    reactance = np.array([29.013, 2.135, 26.274, -0.927, 2.135, 29.013]) * 1e-3
    base_ohm, diagonal = 416**2 / 1000, [0, 2, 5]
    line = Branch(
        name="line 0-1",
        from_node="0",
        to_node="1",
        r_ohm=float(resistance[diagonal].mean() * base_ohm),
        x_ohm=float(reactance[diagonal].mean() * base_ohm),
        r_phases_ohm=tuple((resistance * base_ohm / 3).tolist()),
        x_phases_ohm=tuple((reactance * base_ohm / 3).tolist()),
    )
    return NetworkModel(
        head="0",
        head_max_kw=12.0,
        head_max_kvar=10.0,
        phases=3,
        nodes=(Node(name="0", voltage_kv=0.416), Node(name="1", voltage_kv=0.416)),
        branches=(line,),
        loads=tuple(_load(f"home {phase}", "1", phase, 4.0) for phase in _PHASES),
    )


def radial(homes: int = 437, nodes: int = 33, design_kw: float = 8.0) -> NetworkModel:
    """A balanced 12.47 kV feeder whose far end falls by 5% when each home draws ``design_kw``."""
    names, branches = _tree(nodes, 12.47)
    weights = 1 + 0.5 * np.cos(2.4 * np.arange(1, nodes))
    loads = tuple(
        _load(f"load {node.name}", node.name, "abc", kw)
        for node, kw in zip(names[1:], (weights / weights.sum() * homes * HOME_KW).tolist(), strict=True)
    )
    return _sized(NetworkModel(head="0", nodes=names, branches=branches, loads=loads), design_kw)


def weak(homes: int = 437) -> NetworkModel:
    """The radial feeder with longer and thinner lines, built for 5 kW a home."""
    return radial(homes, design_kw=5.0)


def unbalanced(homes: int = 36, nodes: int = 13) -> NetworkModel:
    """A 416 V feeder with coupled phases, and 46, 33 and 21% of its load on phases a, b and c."""
    names, branches = _tree(nodes, 0.416)
    coupled = tuple(
        replace(
            branch,
            r_phases_ohm=tuple(branch.r_ohm * share for share in (1.3, 0.3, 1.3, 0.3, 0.3, 1.3)),
            x_phases_ohm=tuple(branch.x_ohm * share for share in (1.5, 0.55, 1.5, 0.4, 0.55, 1.5)),
        )
        for branch in branches
    )
    pattern = [_PHASES[int(phase)] for phase in "012010201"]
    loads = tuple(
        _load(f"load {number + 1}", names[1 + number // 2].name, pattern[number % 9], kw)
        for number, kw in enumerate([homes * HOME_KW / (2 * (nodes - 1))] * 2 * (nodes - 1))
    )
    return _sized(NetworkModel(head="0", phases=3, nodes=names, branches=coupled, loads=loads), 8.0)


EXAMPLES: dict[str, Callable[..., NetworkModel]] = {
    "one-line": one_line,
    "radial": radial,
    "weak": weak,
    "unbalanced": unbalanced,
}


def _load(name: str, node: str, phase: Phase, power_kw: float) -> Load:
    return Load(name=name, node=node, phase=phase, power_kw=power_kw, reactive_kvar=power_kw * _KVAR_PER_KW)


def _tree(size: int, voltage_kv: float) -> tuple[tuple[Node, ...], tuple[Branch, ...]]:
    """A trunk with half of the nodes, and three laterals of thinner wire."""
    trunk = size // 2
    pairs = [(start, end, 1.0, 1.0) for start, end in pairwise(range(trunk + 1))]
    for number, lateral in enumerate(np.array_split(np.arange(trunk + 1, size), 3), 1):
        path = [max(1, trunk * number // 5), *lateral.tolist()]
        pairs += [(start, end, 2.5, 1.25) for start, end in pairwise(path)]
    nodes = tuple(Node(name=str(number), voltage_kv=voltage_kv) for number in range(size))
    return nodes, tuple(
        Branch(name=f"line {start}-{end}", from_node=str(start), to_node=str(end), r_ohm=r, x_ohm=x)
        for start, end, r, x in pairs
    )


def _sized(model: NetworkModel, design_kw: float) -> NetworkModel:
    """Stretch the lines until the balanced, lossless drop at the design load is 5%, and rate them for it."""
    circuit = Circuit(model, phases=1)
    through = circuit.load_kva[:, 0] * design_kw / HOME_KW
    for node in circuit.order[:0:-1]:
        through[circuit.parent[node]] += through[node]
    drop = np.zeros(len(circuit.nodes))
    for node in circuit.order[1:]:
        impedance = circuit.impedance[circuit.feed[node], 0, 0]
        drop[node] = drop[circuit.parent[node]] + 2 * (impedance * through[node].conj()).real / BASE_KVA
    stretch = (1 - 0.95**2) / drop.max()
    head_kva = abs(through[circuit.head])

    def ohms(value: float) -> float:
        return float(f"{value * stretch:.6g}")

    branches = tuple(
        replace(
            branch,
            r_ohm=ohms(branch.r_ohm),
            x_ohm=ohms(branch.x_ohm),
            r_phases_ohm=branch.r_phases_ohm and tuple(map(ohms, branch.r_phases_ohm)),
            x_phases_ohm=branch.x_phases_ohm and tuple(map(ohms, branch.x_phases_ohm)),
            rating_kva=float(f"{head_kva * (1.15 if branch.r_ohm == 1 else 0.45):.3g}"),
        )
        for branch in model.branches
    )
    return replace(model, branches=branches)
