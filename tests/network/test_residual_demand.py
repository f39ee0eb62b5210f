import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.errors import InputError
from gridloop.contracts.network import Bounds, Branch, Load, NetworkModel, Node, Shunt
from gridloop.grid.circuit import Circuit
from gridloop.grid.examples import one_line, radial, unbalanced
from gridloop.grid.flow import PowerFlow
from gridloop.network.demands import Demands, strips_of
from gridloop.network.residual_demand import ResidualDemand


def curve(model, formulation, points=5, **bounds):
    return ResidualDemand(replace(model, loads=()), strips_of(model), Bounds(**bounds), formulation).curve(
        points
    )


def column(found, name):
    return np.array([getattr(point, name) for point in found.curve])


@pytest.mark.parametrize(
    ("formulation", "min_voltage", "most_kw"),
    [
        ("exact", 0.95, 3.538),
        ("socp", 0.95, 3.538),
        ("lindistflow", 0.95, 4.047),
        ("exact", 0.95**0.5, 1.931),
        ("lindistflow", 0.95**0.5, 2.075),
        ("decoupled", 0.95, 0.05 * 0.0281 / (0.00281**2 + 0.0281**2) / 0.3287),
        ("dc", 0.95, 12),
    ],
)
def test_the_most_load_on_one_line(cli, formulation, min_voltage, most_kw):
    options = ("--formulation", formulation, "--min-voltage", min_voltage, "--points", 3, "--json")
    found = cli("network", "residual-demand", "one-line", *options).json
    assert found["max_load_kw"] == pytest.approx(most_kw, abs=5e-4)
    assert {"cap_kw", "load_kw", "price_usd_mwh"} <= found["curve"][0].keys()
    assert bool(found["curve"][-1]["violations"]) == (formulation not in ("exact", "socp"))


def test_with_no_network_in_the_way_the_curve_is_the_merit_order():
    found = curve(one_line(), "dc", 13)
    assert column(found, "load_kw") == pytest.approx(np.arange(13), abs=1e-4)
    assert column(found, "price_usd_mwh").tolist() == [5000] * 6 + [3500] * 3 + [1000] * 3 + [0]


@pytest.mark.parametrize("formulation", ["exact", "sdp3"])
def test_the_price_is_the_slope_of_the_benefit(formulation):
    model = replace(one_line(), loads=())
    problem = ResidualDemand(model, strips_of(one_line()), Bounds(), formulation)
    below, middle, above = (problem.point(cap_kw)[1] for cap_kw in (2.0, 2.5, 3.0))
    assert middle.price_usd_mwh == pytest.approx((above.benefit_usd_h - below.benefit_usd_h) * 1000, rel=2e-4)
    assert middle.price_usd_mwh < 4990


def with_everything():
    """A balanced feeder with a tap, a capacitor, cable charging and a line that points at the head."""
    model = radial(60, nodes=7, design_kw=3)
    first, second, *rest = model.branches
    turned = replace(second, from_node=second.to_node, to_node=second.from_node, charging_us=40.0)
    shunts = (Shunt(node="2", power_kw=1.0, reactive_kvar=-10.0),)
    return replace(model, branches=(replace(first, ratio=1.01), turned, *rest), shunts=shunts)


@pytest.mark.parametrize(("single", "three"), [("lindistflow", "lindist3flow"), ("exact", "sdp3")])
@pytest.mark.parametrize("max_loading", [1.0, 3.0])
def test_on_a_balanced_feeder_each_phase_equals_the_single_phase_formulation(single, three, max_loading):
    model = with_everything()
    loads = tuple(
        replace(load, phase=phase, power_kw=load.power_kw / 3, reactive_kvar=load.reactive_kvar / 3)
        for load in model.loads
        for phase in "abc"
    )
    one = curve(model, single, max_loading=max_loading)
    each = curve(replace(model, loads=loads, phases=3), three, max_loading=max_loading)
    assert one.max_load_kw < 0.9 * 360
    assert column(each, "benefit_usd_h") == pytest.approx(column(one, "benefit_usd_h"), rel=2e-4)
    assert column(each, "price_usd_mwh") == pytest.approx(column(one, "price_usd_mwh"), rel=2e-3, abs=0.5)
    for alone, together in zip(one.curve[1:], each.curve[1:], strict=True):
        assert together.tight == alone.tight
        for extreme in ("lowest_voltage_pu", "highest_voltage_pu", "highest_loading"):
            expected = getattr(alone.power_flow, extreme)
            assert getattr(together.power_flow, extreme) == pytest.approx(expected, abs=1e-3)


def test_the_cones_voltages_are_those_of_the_power_flow():
    found = curve(with_everything(), "socp", max_loading=3)
    assert found.tight
    true = [point.power_flow.lowest_voltage_pu for point in found.curve]
    assert column(found, "lowest_voltage_pu") == pytest.approx(true, abs=1e-5)
    assert true[-1] == pytest.approx(0.95, abs=1e-5)


def test_the_three_phase_flow_solves_the_thesiss_equations():
    r = np.array([[2.821, 1.128, 1.007], [1.128, 2.788, 1.128], [1.007, 1.128, 2.821]])
    x = np.array([[29.013, 2.135, -0.927], [2.135, 26.274, 2.135], [-0.927, 2.135, 29.013]])
    power = np.array([3, 1, 2]) * (1 + 0.3287j)
    voltage = head = np.exp(-2j * np.pi / 3 * np.arange(3))
    for _ in range(50):
        voltage = head - (r + 1j * x) / 1000 @ np.conj(power / voltage)
    flow = PowerFlow(Circuit(one_line())).solve(np.array([0 * power, power]))
    assert flow.voltage_pu[0, 1] == pytest.approx(np.abs(voltage), abs=1e-7)


@pytest.mark.parametrize(("formulation", "tolerance"), [("sdp3", 2e-5), ("lindist3flow", 2.5e-3)])
def test_on_an_unbalanced_feeder_the_three_phase_formulations_follow_the_power_flow(formulation, tolerance):
    found = curve(unbalanced(nodes=7), formulation, min_voltage_pu=0.9, max_loading=2)
    true = np.array([point.power_flow.lowest_voltage_pu for point in found.curve])
    assert true[-1] < 0.95
    assert column(found, "lowest_voltage_pu") == pytest.approx(true, abs=tolerance)
    assert found.tight is (True if formulation == "sdp3" else None)


def test_the_check_shows_what_a_single_phase_model_and_a_loose_relaxation_hide():
    last = curve(unbalanced(), "exact").curve[-1]
    assert last.tight
    assert last.violations[0].startswith("on three phases, low voltage at node 12, phase a")
    found = curve(one_line(), "sdp3")
    assert (found.tight, found.curve[1].tight, found.curve[-1].tight) == (False, True, False)
    assert found.curve[-1].power_flow.lowest_voltage_pu < 0.9499


def two_nodes(**rest):
    line = Branch(name="line", from_node="0", to_node="1", r_ohm=0.02, x_ohm=0.06)
    nodes = (Node(name="0", voltage_kv=0.4), Node(name="1", voltage_kv=0.4))
    return NetworkModel(head="0", nodes=nodes, branches=(line,), **rest)


def test_where_the_cone_burns_power_to_lower_a_voltage_exact_does_not():
    # A generator is paid to run, and only the upper voltage bound stops it.
    offers = Demands([("1", "abc")] * 2, np.array([10.0, -600.0]), np.zeros(2), np.array([100.0, -50.0]))
    bounds = Bounds(max_voltage_pu=1.02)
    relaxed, exact = (
        ResidualDemand(two_nodes(), offers, bounds, name).point(50)[1] for name in ("socp", "exact")
    )
    export_kw = np.linspace(0, 590, 2951)
    flow = PowerFlow(Circuit(two_nodes())).solve(np.outer(export_kw, [0, -1]).astype(complex))
    most_kw = export_kw[np.argmax(flow.voltage_pu[:, 1, 0] > 1.02)]
    assert (relaxed.tight, relaxed.benefit_usd_h > exact.benefit_usd_h + 1) == (False, True)
    assert exact.violations == ()
    assert exact.benefit_usd_h == pytest.approx((10 * 100 + (most_kw + 10) * 50) / 1000, abs=0.011)


def test_in_a_loop_direct_current_splits_by_reactance_and_the_others_refuse():
    direct = Branch(name="short", from_node="0", to_node="1", r_ohm=0.0, x_ohm=0.01, rating_kva=30.0)
    around = Branch(name="long", from_node="1", to_node="0", r_ohm=0.0, x_ohm=0.03)
    model = replace(two_nodes(loads=(Load(name="all", node="1", power_kw=100.0),)), branches=(direct, around))
    assert curve(model, "dc").max_load_kw == pytest.approx(40, abs=1e-3)
    with pytest.raises(
        InputError, match="lindistflow needs a radial feeder, but there is a loop: long, short"
    ):
        curve(model, "lindistflow")


def test_bounds_that_no_load_can_meet_are_named():
    with pytest.raises(InputError, match=r"With no demand: low voltage at node 1: 1\.0000 pu"):
        curve(one_line(), "exact", min_voltage_pu=1.01)
