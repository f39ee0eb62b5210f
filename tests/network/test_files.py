"""power-grid-model's files, judged by that library's own power flow of the same data."""

import gzip
import json

import numpy as np
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize

from gridloop.contracts import codec
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.errors import InputError
from gridloop.contracts.network import NetworkSettings
from gridloop.grid.examples import radial, unbalanced


def branch(number, start, end, **fields):
    return {"id": number, "from_node": start, "to_node": end, "from_status": 1, "to_status": 1, **fields}


def load(number, node, watts, **fields):
    reactive = (np.array(watts) / 4).tolist()
    return {
        "id": number,
        "node": node,
        "status": 1,
        "type": 0,
        "p_specified": watts,
        "q_specified": reactive,
    } | fields


def document():
    cable = {"r1": 0.03, "x1": 0.012, "c1": 1e-6, "tan1": 0.0, "i_n": 250.0}
    cable |= {"r0": 0.1, "x0": 0.03, "c0": 1e-6, "tan0": 0.0}
    plate = {"u1": 10500.0, "u2": 420.0, "sn": 4e5, "uk": 0.04, "pk": 4000.0, "i0": 0.0, "p0": 0.0}
    plate |= {"winding_from": 2, "winding_to": 1, "clock": 11, "tap_side": 0, "tap_size": 250.0}
    plate |= {"tap_pos": 1, "tap_min": -2, "tap_max": 2, "tap_nom": 0}
    data = {
        "node": [{"id": 1, "u_rated": 10000.0}, *({"id": n, "u_rated": 400.0} for n in (2, 3, 4, 5))],
        "source": [{"id": 10, "node": 1, "status": 1, "u_ref": 1.02, "sk": 5e7}],
        "transformer": [branch(20, 1, 2, **plate)],
        "line": [
            branch(21, 2, 3, **cable),
            branch(22, 4, 3, **cable),
            branch(23, 2, 4, **cable, to_status=0),
        ],
        "link": [branch(24, 4, 5)],
        "sym_load": [load(30, 3, 6e4), load(31, 5, 5e4), load(32, 4, 9e9, status=0)],
        "sym_gen": [load(33, 4, 1e4)],
        "shunt": [{"id": 40, "node": 3, "status": 1, "g1": 0.0, "b1": 0.05, "g0": 0.0, "b0": 0.05}],
    }
    return {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}


def own_flow(network, symmetric=True):
    return PowerGridModel(json_deserialize(json.dumps(network))).calculate_power_flow(
        symmetric=symmetric, error_tolerance=1e-6
    )


@pytest.fixture
def run(cli, tmp_path):
    def run(network, command="flow", *arguments):
        (tmp_path / "net.json").write_text(network if isinstance(network, str) else json.dumps(network))
        return cli("network", command, "net.json", *arguments, "--json")

    return run


def voltages(result):
    return [node["voltage_pu"] for node in result["nodes"] if node["node"] != "source 10"]


@pytest.mark.parametrize("compact", [False, True])
def test_a_file_with_a_tapped_transformer_gives_the_librarys_own_voltages(run, compact):
    network = document()
    found = run(json_serialize(json_deserialize(json.dumps(network)), use_compact_list=compact)).json
    expected = own_flow(network)
    assert voltages(found) == pytest.approx(expected["node"]["u_pu"], abs=2e-6)
    loading = {row["branch"]: row["loading"] for row in found["branches"]}
    assert loading["line 21"] == pytest.approx(expected["line"]["loading"][0], rel=1e-4)


def test_unbalanced_loads_and_a_four_wire_line_give_the_librarys_own_voltages(run):
    network = document()
    wires = [(a, b) for n, a in enumerate("abcn") for b in "abcn"[: n + 1]]
    ohms = {f"r_{a}{b}": 0.03 if a == b else 0.004 for a, b in wires}
    ohms |= {f"x_{a}{b}": 0.05 if a == b else 0.02 + 0.002 * n for n, (a, b) in enumerate(wires)}
    network["data"]["node"].append({"id": 6, "u_rated": 400.0})
    network["data"]["asym_line"] = [branch(25, 3, 6, **ohms, c0=1e-9, c1=1e-9)]
    network["data"]["asym_load"] = [load(34, 6, [2e4, 0.0, 5e3])]
    expected = own_flow(network, symmetric=False)["node"]["u_pu"][1:]
    assert np.ptp(expected[-1]) > 0.03
    # The source's own impedance is taken to carry zero-sequence current, which the delta winding blocks.
    assert voltages(run(network).json)[3:] == pytest.approx(expected.ravel(), abs=1.5e-3)
    network["data"]["source"][0]["sk"] = 1e20
    expected = own_flow(network, symmetric=False)["node"]["u_pu"]
    assert voltages(run(network).json) == pytest.approx(expected.ravel(), abs=1e-5)


def test_sensors_in_the_file_determine_loads_that_it_does_not_give(run):
    network, true = document(), own_flow(document())
    data = network["data"]
    for row in (*data["sym_load"], *data["sym_gen"]):
        del row["p_specified"], row["q_specified"]
    data["sym_voltage_sensor"] = [
        {"id": 50, "measured_object": 3, "u_sigma": 1.0, "u_measured": true["node"]["u"][2]}
    ]

    def power(number, measured, terminal, watts, reactive):
        place = {"id": number, "measured_object": measured, "measured_terminal_type": terminal}
        return place | {"power_sigma": 100.0, "p_measured": float(watts), "q_measured": float(reactive)}

    data["sym_power_sensor"] = [power(51, 10, 2, true["source"]["p"][0], true["source"]["q"][0])]
    assert "no estimate (unobservable)" in run(network, "estimate").err
    assert "gives no power for load 30" in run(network).err
    data["sym_power_sensor"] += [power(52, 33, 5, 1e4, 2500), power(53, 5, 9, -5e4, -12500)]
    assert voltages(run(network, "estimate").json) == pytest.approx(true["node"]["u_pu"], abs=1e-5)


@pytest.mark.parametrize(
    ("table", "row", "change", "cause"),
    [
        ("line", 1, {"from_status": 0}, "an island: no path from the head source 10 to node 4, 5"),
        ("sym_load", 0, {"node": 77}, "load 30 is on the unknown node 77"),
        ("line", 0, {"r1": "0,03"}, "line 21: r1 is '0,03', which is not a number"),
        ("line", 0, {"r1": -1.0}, "line 21 is out of range"),
        ("line", 0, {"x1": None}, "line 21 has no x1"),
        ("line", 0, {"id": 22}, "more than one component has the id 22"),
        ("line", 0, {"to_node": 2}, "line 21 starts and ends at node 2"),
        ("node", 0, {"u_rated": 0}, "node 1: u_rated is 0"),
        ("source", 0, {"status": 0}, "one source must be in service; found none"),
        ("sym_load", 0, {"p_specified": 6e7}, "the power flow has no solution"),
    ],
)
def test_a_fault_is_refused_by_name(run, table, row, change, cause):
    network = document()
    network["data"][table][row] |= change
    refused = run(network)
    assert (refused.code, refused.out) == (2, "")
    assert refused.err.startswith("error: net.json: ")
    assert cause in refused.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n"node": [}', "net.json, line 2: is not JSON"),
        ("[1, 2]", "is not a network of"),
        ('{"node": 5}', "is not laid out as a network file"),
        ('{"type": "update", "data": []}', "'update' data"),
        ('{"format": 2, "network": {}}', "has format 2"),
    ],
)
def test_other_documents_are_refused(run, text, cause):
    assert cause in run(text).err


def test_an_exported_network_reads_back_the_same_even_packed(cli, run, tmp_path):
    before = run(document()).json
    assert cli("network", "export", "net.json", "--out", "own.json", "--json").json["nodes"] == 6
    (tmp_path / "own.json.gz").write_bytes(gzip.compress((tmp_path / "own.json").read_bytes()))
    assert cli("network", "flow", "own.json.gz", "--json").json == before


def test_a_thousand_nodes_fit_in_a_feeders_record_and_too_many_are_refused():
    settings = NetworkSettings(model=unbalanced(2000, 1000))
    feeder = Feeder(writer="gateway", known_at=0, feeder_id="f", writers=("network",), network=settings)
    assert len(codec.encode(feeder)) < 1_000_000
    assert codec.checked(feeder) == feeder
    with pytest.raises(InputError, match="a feeder holds 900,000"):
        NetworkSettings(model=radial(9000, 5000))
