"""Routes on networks whose answers are known by hand."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from problems import model_scope

import eqmodel as eq

LINKS = pd.DataFrame(
    {"start": list("sasba"), "end": list("atbtb"), "fixed": [0, 45, 45, 0, 0], "slope": [0.01, 0, 0, 0.01, 0]},
    index=pd.Index(["sa", "at", "sb", "bt", "ab"], name="link"),
)
TRIPS = pd.Series({("s", "t"): 6000.0}).rename_axis(["origin", "destination"])
# Each of the three routes takes 90 minutes.
FLOWS = [4500, 1500, 1500, 4500, 3000]


def braess(trips=TRIPS, start=LINKS.start, no_through=(), **options):
    model = eq.VariationalInequality("Braess")
    toll, growth = model.parameter("toll", 0.0, index=LINKS.index), model.parameter("growth", 1.0)
    within = eq.Routes(start, LINKS.end, growth * trips if trips is TRIPS else trips, no_through=no_through)
    flow = model.variable("flow", index=LINKS.index, within=within, **options)
    model.operator(flow, LINKS.fixed + LINKS.slope * flow + toll)
    return model


def parallel(costs, trips=10.0, count=2, kind=eq.VariationalInequality):
    model = kind("parallel")
    flow = model.variable("flow", within=eq.Routes([0] * count, [1] * count, {(0, 1): trips}))
    model.minimize(costs(flow)) if kind is eq.Minimization else model.operator(flow, costs(flow))
    return model


def test_results_by_link_pair_and_route():
    result = eq.solve(model := braess())
    assert (result.guarantee, result.isolated) == ("global", True)
    assert_allclose(result.x, FLOWS)
    assert result.table("flow_set").to_dict() == {("s", "t"): pytest.approx(90)}
    routes = result.routes(model["flow"]).set_index("links")
    assert routes.flow.round(6).to_dict() == {("sa", "ab", "bt"): 3000, ("sa", "at"): 1500, ("sb", "bt"): 1500}
    assert_allclose(routes.cost, 90)
    assert set(zip(routes.origin, routes.destination)) == {("s", "t")}
    assert result.gap < 1e-6 and result.regret["Braess"] < 1e-4
    assert all(len(record.x) == 5 for record in result.trace)
    with pytest.raises(eq.ModelError, match=r"'toll' is not a variable within Routes\. Choose from: flow"):
        result.routes("toll")


@pytest.mark.parametrize(
    "trips",
    [
        {("s", "t"): 6000, ("t", "s"): 0, ("a", "a"): 7},
        TRIPS.swaplevel(),
        TRIPS.reset_index(name="trips"),
        TRIPS.unstack(),
        TRIPS.unstack().T,
        TRIPS.unstack().reindex(index=list("tsz"), columns=list("zts"), fill_value=0),
    ],
)
def test_ways_to_give_trips(trips):
    assert_allclose(eq.solve(braess(trips)).x, FLOWS)


def test_links_go_by_label_and_zones_are_closed():
    assert_allclose(eq.solve(braess(start=LINKS.start[::-1])).x, FLOWS)
    assert_allclose(eq.solve(braess(no_through=["a", "s", "t"])).x, [0, 0, 6000, 6000, 0])


def test_least_costs_of_pairs_without_trips(tmp_path):
    trips = TRIPS.unstack().reindex(index=list("sat"), columns=list("sbt"), fill_value=0)
    result = eq.solve(braess(trips))
    expected = [[0, 45, 90], [np.inf, 0, 45], [np.inf, np.inf, 0]]
    result.save(tmp_path / "result.json")
    result.report(tmp_path / "result.html")
    for each in (result, eq.load_result(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert_allclose(each.table("flow_set"), expected, atol=1e-9)
        pd.testing.assert_frame_equal(each.routes("flow"), result.routes("flow"))
        assert "flow_set" in str(each)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trips": {("t", "s"): 1}}, "trips of 'flow' from 't' to 's' have no route"),
        ({"no_through": ["a", "b"]}, "from 's' to 't' have no route"),
        ({"trips": {("s", "z"): 1}}, "trips from 's' to 'z', but no link touches 'z'"),
        ({"trips": {("s", "t"): -1}}, "from 's' to 't' are -1"),
        ({"trips": {("s", "t"): np.nan}}, "fillna"),
        ({"trips": np.ones((4, 4))}, "by \\(origin, destination\\)"),
        ({"trips": pd.concat([TRIPS, TRIPS])}, "twice"),
        ({"no_through": ["z"]}, "no_through has 'z'"),
        ({"start": LINKS.start[:4]}, "4 starts and 5 ends"),
        ({"start": LINKS.start.where(LINKS.index != "at")}, "start of link\\[at\\]"),
    ],
)
def test_faulty_networks(changes, message):
    with pytest.raises(eq.ModelError, match=message):
        eq.solve(braess(**changes))


def test_faulty_parameters():
    with pytest.raises(eq.ModelError, match="from 's' to 't' are -6000"):
        eq.solve(braess(), parameters={"growth": -1})
    with pytest.raises(eq.ModelError, match="cost of 'flow\\[ab\\]' is negative: -1"):
        eq.solve(braess(), parameters={"toll": {"ab": -1}})


def test_a_bound_is_a_toll():
    # With 1,000 on the middle road, the outer routes take 80 minutes, and the middle one 70 and its toll.
    result = eq.solve(model := braess(upper=[np.inf] * 4 + [1000]))
    assert_allclose(result.x, [3500, 2500, 2500, 3500, 1000])
    assert_allclose(result.bound_multipliers("flow").upper, [0, 0, 0, 0, 10], atol=1e-9)
    assert_allclose(result.routes("flow").cost, 80)
    assert eq.check(model, result.x).solved
    assert eq.check(model, FLOWS).status == "not_equilibrium"
    assert_allclose(result.sensitivity("flow", "growth"), [3000, 3000, 3000, 3000, 0], atol=1e-6)


def test_capacities_that_the_trips_cannot_meet():
    assert eq.solve(braess(upper=2000)).status == "infeasible"


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ([3000, 3000, 3000, 3000, 0], "cheaper route: they would save 9e\\+04"),
        ([4500, 1500, 1500, 4500, 2000], "node '[ab]' is out of balance by 1e\\+03"),
        ([6000, 7000, 0, -1000, -1000], "outside its bounds"),
    ],
)
def test_check_names_the_fault(flows, message):
    verdict = eq.check(braess(), flows)
    assert verdict.status == "not_equilibrium"
    assert pd.Series(verdict.message).str.contains(message).all(), verdict.message


def test_check_refuses_balanced_flows_that_take_trips_to_the_wrong_places():
    # Every link costs 1, so these flows have no gap either.
    model = eq.VariationalInequality()
    flow = model.variable("flow", within=eq.Routes(list("aabb"), list("xyxy"), {("a", "x"): 1, ("b", "y"): 1}))
    model.operator(flow, 1)
    assert eq.check(model, [1, 0, 0, 1]).solved
    assert eq.check(model, [0, 1, 1, 0]).status == "not_equilibrium"


@pytest.mark.parametrize("cost", [0, 3])
def test_ties_are_not_isolated_and_any_split_passes(cost):
    result = eq.solve(model := parallel(lambda flow: cost))
    assert result.solved and not result.isolated
    assert eq.check(model, [3, 7]).solved


@pytest.mark.parametrize("level", [1e6, 1e9, 1e11])
def test_a_large_common_cost_hides_nothing(level):
    model = parallel(lambda flow: level + flow + [0, 0.01, 0.02], trips=0.06, count=3)
    result = eq.solve(model)
    assert result.solved or level > 1e6
    # Where all differences are lost in rounding the routes are tied, and the result says so.
    assert not result.solved or result.isolated is False or np.allclose(result.x, [0.03, 0.02, 0.01], rtol=1e-5)
    assert not eq.check(model, [0.06, 0, 0]).solved


def test_a_tiny_pair_counts():
    model = eq.VariationalInequality()
    flow = model.variable("flow", within=eq.Routes([0, 2, 2], [1, 3, 3], {(0, 1): 1e6, (2, 3): 1e-9}))
    model.operator(flow, 1 + flow * [1, 1e9, 3e9])
    assert_allclose(eq.solve(model).x, [1e6, 0.75e-9, 0.25e-9])
    assert not eq.check(model, [1e6, 1e-9, 0]).solved


def test_a_fleet_with_economies_of_scale_takes_one_road():
    model = parallel(lambda flow: ([3, 2] * flow - 0.05 * flow**2).sum(), trips=15, kind=eq.Minimization)
    assert_allclose(eq.solve(model, start=[12.5, 2.5]).x, [0, 15], atol=1e-9)
    # Stationary, since both marginal costs are 1.75, and the worst of all.
    assert eq.check(model, [12.5, 2.5]).status == "not_equilibrium"


def test_a_large_fleet_that_is_not_convex_is_only_local(monkeypatch):
    monkeypatch.setattr("eqmodel._routes.search.SEARCHED_BY_ORIGIN", 0)
    result = eq.solve(parallel(lambda flow: ([3, 2] * flow - 0.05 * flow**2).sum(), trips=15, kind=eq.Minimization))
    assert result.guarantee == "local" and "not shown convex" in result.message


def test_sensitivities():
    result = eq.solve(model := braess())
    # The middle route carries 9,000 less the trips, less 200 for each minute of its toll.
    assert_allclose(result.sensitivity("flow", "growth"), [0, 6000, 6000, 0, -6000], atol=1e-6)
    assert_allclose(result.sensitivity(model["flow"]["ab"], model["toll"]["ab"]), -200)
    assert_allclose(result.sensitivity("flow_set", model["toll"]["ab"]), [-1])
    # With 9,000 trips the middle route is unused and tied.
    with pytest.raises(eq.SensitivityError):
        eq.solve(model, parameters={"growth": 1.5}).sensitivity("flow", "growth")


def test_a_warm_start_keeps_its_routes_but_only_real_ones():
    first = eq.solve(braess())
    assert eq.solve(braess(), start=first).iterations == 0 < first.iterations
    assert_allclose(eq.solve(braess(no_through=["a"]), start=first).x, [0, 0, 6000, 6000, 0])


def test_sweeps(tmp_path):
    grid, path = {"growth": [0.5, 0.9, 1.2, 2]}, tmp_path / "sweep.jsonl"
    with ThreadPoolExecutor(2) as executor:
        for _ in range(2):
            results = eq.sweep(braess(), grid, executor, checkpoint=path)
            assert_allclose([result["flow"][4] for result in results], [3000, 3600, 1800, 0], atol=1e-6)
    assert len(results[3].routes("flow")) == 2
    assert_allclose(results[1].sensitivity("flow", "growth")[4], -6000)
    with pytest.raises(eq.FileError, match="another model"):
        eq.sweep(braess(no_through=["a"]), grid, checkpoint=path)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"time_limit": 1e-9}, {"callback": lambda record: True}])
def test_a_limit_returns_flows_that_carry_the_trips(limit):
    result = eq.solve(model := braess(), **limit)
    assert result.status in ("limit", "interrupted") and "relative gap" in result.message
    assert result.routes("flow").flow.sum() == pytest.approx(6000)
    assert_allclose(eq.solve(model, start=result).x, FLOWS)


@pytest.mark.parametrize("method", ["newton", "descent"])
def test_named_methods_take_flows_by_origin(method):
    result = eq.solve(parallel(lambda flow: flow + np.array([0, 2])), method)
    assert result.solved
    assert_allclose([result.x, result.routes("flow").flow], [[6, 4]] * 2, rtol=1e-4)
    assert result.multiplier("flow_set") == pytest.approx([6], rel=1e-4)


def test_what_takes_flows_by_origin_or_refuses(monkeypatch):
    model = braess()
    assert len(list(model.to_pyomo("gap").component_data_objects(pyo.Var))) == 11
    assert "by_origin(flow)[s, ab]" in str(model.conditions()).replace("'", "").replace("(s", "s").replace("b)", "b")
    assert "from 's' to 't':  6000*growth" in str(model)
    with pytest.raises(eq.ModelError, match="solve_all cannot take 'Braess': the routes"):
        eq.solve_all(model)
    monkeypatch.setattr("eqmodel._limits.FLOWS_BY_ORIGIN", 4)
    for call in (model.to_pyomo, lambda: eq.solve(model, "penalty")):
        with pytest.raises(eq.ModelError, match=r"one flow for each origin and link\. That makes 5 variables"):
            call()


def test_the_map():
    result, places = eq.solve(braess()), {"s": (0, 0), "a": (1, 1), "b": (1, -1), "t": (2, 0)}
    lines = result.plot_network("flow", pd.DataFrame(places, index=["x", "y"]).T).axes[0].collections[0]
    assert np.corrcoef(lines.get_linewidths(), FLOWS)[0, 1] == pytest.approx(1)
    assert_allclose(lines.get_segments()[4], [places["a"], places["b"]], atol=0.1)
    with pytest.raises(eq.ModelError, match="no position for 't'"):
        result.plot_network("flow", {node: places[node] for node in "sab"})


def test_cars_and_trucks():
    file = model_scope("cars_and_trucks")
    result, links, pairs = eq.solve(file["model"]), file["links"], file["pairs"]
    for flow, time in ((file["cars"], file["car_time"]), (file["trucks"], file["truck_time"])):
        least = pd.DataFrame(np.inf, *[list(file["POSITIONS"])] * 2)
        for start, end, minutes in zip(links.start, links.end, result[time]):
            least.loc[start, end] = minutes
        for node in least:
            least = np.minimum(least, np.add.outer(least[node].to_numpy(), least.loc[node].to_numpy()))
        times = np.array([least.loc[pair] for pair in pairs.index])
        trips = pairs.trucks if flow is file["trucks"] else pairs.most_cars * (1 - times / pairs.longest)
        assert result[flow] @ result[time] == pytest.approx(trips @ times, rel=1e-10)


def test_quiet_roads_have_sensitivities():
    # Forty pairs of parallel roads, whose times rise by only 1e-5 to 1e-8 of themselves.
    count, model = 40, eq.VariationalInequality()
    ends, slopes = np.arange(count).repeat(2), np.geomspace(1e-5, 1e-8, count).repeat(2) * np.tile([1, 16], count)
    growth = model.parameter("growth", 1.0)
    trips = growth * pd.Series({(node, node + 1): 3.0 for node in range(count)})
    flow = model.variable("flow", within=eq.Routes(ends, ends + 1, trips))
    model.operator(flow, 1 + slopes * (flow / 2) ** 4)
    assert_allclose(eq.solve(model).sensitivity(flow, growth), np.tile([2, 1], count), rtol=1e-6)


@pytest.mark.parametrize("side", [2, 3, 4])
def test_a_symmetric_grid_has_ties_but_no_kink(side):
    nodes = [(row, column) for row in range(side + 1) for column in range(side + 1)]
    ends = [(a, b) for a in nodes for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in nodes]
    model = eq.VariationalInequality()
    toll = model.parameter("toll", np.zeros(len(ends)))
    flow = model.variable("flow", np.int64(len(ends)), within=eq.Routes(*zip(*ends), {(nodes[0], nodes[-1]): 10}))
    model.operator(flow, 1 + flow + toll)
    # As in a network of equal resistors, the change is minus the projection of the toll on the cycles.
    incidence = np.array([[(node == b) - (node == a) for a, b in ends] for node in nodes])
    expected = np.linalg.pinv(incidence) @ incidence - np.eye(len(ends))
    assert_allclose(eq.solve(model).sensitivity(flow, toll), expected, atol=1e-9)


def test_the_least_cost_of_a_pair_without_trips_has_a_kink_at_a_tie():
    model = eq.VariationalInequality()
    toll = model.parameter("toll", np.zeros(3))
    flow = model.variable("flow", within=eq.Routes([0, 1, 1], [1, 2, 2], {(0, 1): 1, (1, 2): 0}, no_through=None))
    model.operator(flow, 1 + flow + toll)
    result = eq.solve(model)
    assert_allclose(result.sensitivity(model["flow_set"].multiplier.loc[0, 1], toll), [1, 0, 0], atol=1e-12)
    with pytest.raises(eq.SensitivityError):
        result.sensitivity("flow_set", toll)


def test_such_a_tie_does_not_touch_the_flows_under_elastic_demand():
    model = eq.VariationalInequality()
    toll, demand = model.parameter("toll", np.zeros(3)), model.variable("demand", index=[(0, 1), (1, 2)], lower=0)
    flow = model.variable("flow", within=eq.Routes([0, 1, 1], [1, 2, 2], demand))
    model.operator(flow, 1 + flow + toll)
    model.operator(demand, demand - np.array([5, 0.5]))
    assert_allclose(eq.solve(model).sensitivity(flow, toll), np.diag([-0.5, 0, 0]), atol=1e-12)


@pytest.mark.parametrize("trips", [10, 15.9])
def test_queues_whose_costs_hold_only_up_to_a_capacity(trips):
    model = parallel(lambda flow: 1 / (np.array([7, 9]) - flow), trips)
    expected = [trips / 2 - 1, trips / 2 + 1]
    assert_allclose(eq.solve(model).x, expected)
    assert eq.check(model, expected).solved


@pytest.mark.parametrize(("prices", "is_equilibrium"), [((0.5, 1.5), True), ((2, 0), True), ((1, 1.5), False)])
def test_check_keeps_prices_that_are_not_unique(prices, is_equilibrium):
    game = eq.Game()
    drivers, market = game.player("drivers"), game.player("market")
    flow, price = (
        drivers.variable("flow", within=eq.Routes([0, 1, 0], [1, 2, 2], {(0, 2): 10})),
        market.variable("price", 2, lower=0),
    )
    drivers.operator(flow, eq.stack([price[0] + flow[0], price[1], flow[2]]))
    market.operator(price, 4 - flow[:2])
    assert eq.check(game, [4, 4, 6, *prices]).solved == is_equilibrium
