"""pandapower as a peer: its files are read, and its results are the expected ones."""

import copy

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower", reason="needs pandapower, of the dev extra")


@pytest.fixture(scope="module")
def networks(pp):
    return pytest.importorskip("pandapower.networks")


@pytest.fixture(scope="module")
def shipped(networks):
    return networks.case33bw()


@pytest.fixture
def ieee33(shipped):
    return copy.deepcopy(shipped)


@pytest.fixture
def run(cli, pp):
    def run(net, command, *arguments):
        pp.to_json(net, "net.json")
        return cli("network", command, "net.json", *arguments, "--json")

    return run


def voltages(result):
    return np.array([node["voltage_pu"] for node in result["nodes"]])


def test_the_power_flow_of_the_33_bus_feeder_agrees(run, pp, ieee33):
    found = run(ieee33, "flow").json
    pp.runpp(ieee33, numba=False)
    assert voltages(found) == pytest.approx(ieee33.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert found["losses_kw"] == pytest.approx(ieee33.res_line.pl_mw.sum() * 1000, abs=0.01)
    assert found["lowest_voltage_node"] == "17"


def test_a_meshed_feeder_has_a_power_flow_but_no_branch_flow_curve(run, pp, ieee33):
    ieee33.line.loc[33, "in_service"] = True
    found = run(ieee33, "flow").json
    pp.runpp(ieee33, numba=False)
    assert voltages(found) == pytest.approx(ieee33.res_bus.vm_pu.to_numpy(), abs=1e-6)
    refused = run(ieee33, "residual-demand", "--formulation", "socp")
    assert refused.code == 2
    named = set(refused.err.strip().partition("a loop: ")[2].split(", "))
    assert named == {f"line {number}" for number in (8, 9, 10, 11, 12, 13, 33)}


def test_transformers_taps_switches_cables_and_generators_agree(run, pp, networks):
    net = networks.create_cigre_network_mv(with_der="pv_wind")
    columns = ["tap_side", "tap_neutral", "tap_pos", "tap_step_percent", "tap_changer_type"]
    net.trafo.loc[0, columns] = ["hv", 0, -2, 1.5, "Ratio"]
    net.trafo.loc[1, columns] = ["lv", 0, 1, 1.5, "Ratio"]
    pp.create_shunt(net, 5, q_mvar=-0.4)
    found = run(net, "flow").json
    pp.runpp(net, numba=False)
    assert voltages(found) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5)
    loading = {branch["branch"]: branch["loading"] for branch in found["branches"]}
    assert loading["line 1"] == pytest.approx(net.res_line.loading_percent[1] / 100, rel=1e-4)
    assert loading["trafo 0"] == pytest.approx(net.res_trafo.loading_percent[0] / 100, rel=0.04)


def test_the_three_phase_flow_of_the_european_low_voltage_feeder_agrees(run, pp, networks):
    net = networks.ieee_european_lv_asymmetric()
    found = run(net, "flow").json
    pp.runpp_3ph(net, numba=False)
    expected = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    assert np.ptp(expected[-1]) > 0.05
    assert voltages(found) == pytest.approx(expected.ravel(), abs=1e-3)


def measure(pp, net):
    """Noisy power at every bus, voltage at four and flow into three lines."""
    pp.runpp(net, numba=False)
    noise, rows = np.random.default_rng(1), []
    for bus in net.bus.index:
        rows += [("p", "bus", net.res_bus.p_mw[bus], 0.01, bus, None)]
        rows += [("q", "bus", net.res_bus.q_mvar[bus], 0.005, bus, None)]
    rows += [("v", "bus", net.res_bus.vm_pu[bus], 0.002, bus, None) for bus in (0, 17, 24, 32)]
    for line in (5, 21, 24):
        rows += [("p", "line", net.res_line.p_from_mw[line], 0.01, line, "from")]
        rows += [("q", "line", net.res_line.q_from_mvar[line], 0.01, line, "from")]
    for quantity, kind, value, sigma, element, side in rows:
        pp.create_measurement(net, quantity, kind, value + sigma * noise.normal(), sigma, element, side)


def test_the_estimate_of_the_33_bus_feeder_agrees(run, pp, ieee33):
    from pandapower.estimation import estimate

    measure(pp, ieee33)
    found = run(ieee33, "estimate", "--measured-only").json
    assert estimate(ieee33, init="flat", tolerance=1e-9)["success"]
    expected = ieee33.res_bus_est.vm_pu.to_numpy()
    assert np.abs(expected - ieee33.res_bus.vm_pu).max() > 1e-4, "the noise must show"
    assert voltages(found) == pytest.approx(expected, abs=1e-6)
    assert found["set_aside"] == []

    wrong = ieee33.measurement.query("measurement_type == 'v' and element == 17").index[0]
    ieee33.measurement.loc[wrong, "value"] += 0.03
    found = run(ieee33, "estimate").json
    assert [bad["sensor"] for bad in found["set_aside"]] == [f"measurement {wrong}"]
    assert voltages(found) == pytest.approx(ieee33.res_bus.vm_pu.to_numpy(), rel=0.005)


def test_the_exact_curve_of_the_33_bus_feeder_agrees_with_optimal_power_flow(run, pp, ieee33, tmp_path):
    # pandapower cannot tie a load's kvar to its kW, so here the kvar are fixed loads in both.
    net, values = ieee33, [40.0 + 7 * (number * 5 % 32) for number in range(32)]
    rows = zip(net.load.bus, net.load.p_mw * 1000, values, strict=True)
    lines = ["node,power_kw,price_usd_mwh,reactive_kvar", *(f"{n},{kw},{value},0" for n, kw, value in rows)]
    (tmp_path / "demands.csv").write_text("\n".join(lines))
    net.load["max_p_mw"] = net.load.p_mw
    net.load["p_mw"] = 0.0
    options = ("--formulation", "exact", "--demands", "demands.csv", "--keep-loads", "--points", 6)
    curve = run(net, "residual-demand", *options).json["curve"]

    net.load = net.load.assign(controllable=True, min_p_mw=0.0, min_q_mvar=net.load.q_mvar)
    net.load["max_q_mvar"] = net.load.q_mvar
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = [0.95, 1.05]
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_costs(net, net.load.index, "load", cp1_eur_per_mw=-np.array(values))
    assert len(curve) == 5
    assert curve[-1]["power_flow"]["lowest_voltage_pu"] == pytest.approx(0.95, abs=1e-5)
    for point in curve[:4]:
        net.ext_grid["max_p_mw"] = point["cap_kw"] / 1000
        pp.runopp(net, numba=False)
        assert point["benefit_usd_h"] == pytest.approx(net.res_load.p_mw @ values, rel=1e-4)
        assert point["load_kw"] == pytest.approx(net.res_load.p_mw.sum() * 1000, rel=1e-3)
        assert point["price_usd_mwh"] == pytest.approx(net.res_bus.lam_p[0], abs=0.1)


def test_what_cannot_be_modelled_and_an_island_are_refused_by_name(run, pp, ieee33):
    ieee33.line.loc[30, "in_service"] = False
    assert "an island: no path from the head 0 to node 31, 32" in run(ieee33, "flow").err
    pp.create_gen(ieee33, 5, 0.1)
    assert "net.json: gen 0 is of a kind that cannot be modelled" in run(ieee33, "flow").err
