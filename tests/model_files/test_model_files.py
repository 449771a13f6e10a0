"""Each model file gives its known answer."""

from itertools import pairwise

import by_origin
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import MODELS, RIVER_BASIN, distance, model_file, model_scope
from scipy.optimize import fsolve
from scipy.sparse.csgraph import shortest_path

import eqmodel as eq

# The first entries of x, and how exactly they are known.
ANSWERS = {
    "arrow_debreu": ([0.1969803119, 0.4659144888, 0.3371051994], 1e-8),
    "braess": ([2, 2, 2], 1e-8),
    "cournot": ([36.912, 41.842, 43.705, 42.665, 39.182], 0.03),
    "electricity": ([46.6615, 32.1529, 15.0042, 22.1049, 12.3408, 12.3408], 3e-3),
    "fixed_point": ([250], 1e-8),
    "inverse_optimization": ([4, 0.6, 0.4], 1e-7),
    "minimization": ([15, 14], 1e-8),
    "river_basin": (RIVER_BASIN, 1e-4),
    "rosen_suzuki": ([0, 1, 2, -1, 44], 1e-8),
    "saddle_point": ([0.25, 0.5, 0.25] * 2, 1e-8),
    "unit_disc": ([0, 0], 1e-8),
}
TESTED_APART = {"bimatrix", "cars_and_trucks", "large_cournot", "traffic", "transport", "weak_pareto"}
TESTED_APART |= {"ev_charging", "gas_trade", "power_market"}
TESTED_APART |= {"cars", "cge", "investor", "logit_merger"}
TESTED_APART |= {"calibration", "emission_tax", "road_tolls", "security_game", "stackelberg", "strategic_bidding"}
TESTED_APART |= {"grid_market", "input_output_trade", "mixed_logit_merger"}
TESTED_APART |= {"entry", "grid_expansion", "unit_commitment"}


def test_every_file_is_covered():
    assert {path.stem for path in MODELS.glob("*.py")} == set(ANSWERS) | TESTED_APART


@pytest.mark.parametrize("name", ANSWERS)
def test_known_answer(name):
    answer, accuracy = ANSWERS[name]
    result = eq.solve(model_file(name))
    assert result.solved
    assert_allclose(result.x[: len(answer)], answer, atol=accuracy)
    assert max(result.regret.values()) < 1e-6
    assert abs(result.gap) < 1e-8


@pytest.mark.parametrize("name", ["cournot", "electricity", "fixed_point", "minimization"])
def test_through_ipopt(name):
    answer, accuracy = ANSWERS[name]
    result = eq.solve(model_file(name), "penalty", subsolver="ipopt", alpha=0.2 if name != "minimization" else 1e-3)
    assert result.solved
    assert_allclose(result.x, answer, atol=max(accuracy, 1e-3))


def test_known_multipliers():
    assert_allclose(eq.solve(model_file("river_basin")).multiplier("pollution"), [0.574, 0], atol=5e-4)
    assert eq.solve(model_file("minimization")).multiplier("budget") == pytest.approx(0.01)
    assert (eq.solve(model_file("rosen_suzuki")).multiplier("limits") > 0).sum() == 3
    for shortcut, minutes in ((10, 92), (100, 83)):
        assert eq.solve(model_file("braess"), parameters={"shortcut_time": shortcut}).multiplier(
            "everybody"
        ) == pytest.approx(-minutes)


def test_bimatrix():
    assert distance(eq.solve(model_file("bimatrix"))["row.mix"], [[1, 0, 0], [0.8, 0.2, 0], [0, 1 / 3, 2 / 3]]) < 1e-8


def test_transport():
    result = eq.solve(model_file("transport"))
    assert_allclose(result["market.price"], [0.225, 0.153, 0.126])
    assert_allclose(result["traders.shipped"].sum(axis=0), [325, 300, 275])


def test_large_cournot_is_a_best_reply_to_its_total():
    x = eq.solve(model_file("large_cournot")).x
    assert_allclose(x, np.clip((100 - 0.003 * x.sum() - np.linspace(10, 90, 1000)) / 1.003, 0, 30), atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "descent", "penalty", "inexact"])
def test_weak_pareto_ends_on_the_segment(method):
    model = model_file("weak_pareto")
    result = eq.solve(model, method)
    assert result.solved
    assert result.x[0] == pytest.approx(2 * result.x[1], abs=1e-3)
    assert [eq.check(model, point).solved for point in ([0, 0], [1, 0.5], [4, 2], [5, 2.5], [2, 1.1])] == [True] * 3 + [
        False
    ] * 2


def test_a_merger_equals_the_markup_iteration():
    """The iteration of Morrow and Skerlos (2011), market by market. Without the merger, prices stay as observed."""
    scope = model_scope("mixed_logit_merger")
    products, utility, sensitivity, weight = demand = scope["random_markets"](2, 6, "AABC")
    products["cost"] = scope["marginal_costs"](*demand)
    for owner, saving in ((products.firm, 0.0), (products.firm.replace("B", "A"), 0.1)):
        model = scope["build"](products.assign(owner=owner), *demand[1:])
        result = eq.solve(model, parameters={"saving": saving})
        assert result.solved
        found = scope["result_tables"](model, result)["Products"]
        assert (found["rise in %"].abs().max() > 1) == bool(saving)
        for market, sold in products.groupby("market"):
            alpha, people, firms = (
                part.to_numpy() for part in (sensitivity.loc[market], weight.loc[market], owner[sold.index])
            )
            cost, price = sold.cost.to_numpy() * (1 - saving * (firms == "A")), sold.price.to_numpy()
            for _ in range(300):
                odds = np.exp(utility.loc[sold.index].to_numpy() - np.outer(price - sold.price, alpha))
                chance = odds / (1 + odds.sum(axis=0))
                earned = (firms[:, None] == firms) @ ((price - cost)[:, None] * chance)
                price = cost + (chance * (1 + alpha * earned)) @ people / (chance @ (alpha * people))
            assert_allclose(found.after[sold.index], price, rtol=1e-8)
            assert_allclose(found.share[sold.index], chance @ people, rtol=1e-7)


@pytest.mark.parametrize("cut", [0.0, 0.2])
def test_trade_equals_a_search_over_wages(cut):
    """Given the wages, prices are a contraction's fixed point, and output solves a linear system."""
    scope = model_scope("input_output_trade")
    industries, trade, inputs = scope["random_world"]()
    labels, theta, home = industries.index, industries.elasticity.to_numpy(), np.repeat(np.eye(4), 3, axis=0)
    bought, used = (
        table.pivot(index=buyer, columns=seller, values="value")
        .reindex(index=labels, columns=labels)
        .fillna(0)
        .to_numpy()
        for table, buyer, seller in ((trade, "market", "source"), (inputs, "user", "market"))
    )
    made, final = bought.sum(axis=0), bought.sum(axis=1) - used.sum(axis=0)
    recipes, added = used / made[:, None], made - used.sum(axis=1)
    friction = 1 - cut * (np.outer(home[:, 0], home[:, 1]) + np.outer(home[:, 1], home[:, 0]))

    def economy(wage):
        price = np.ones(12)
        for _ in range(100):
            cost = (home @ wage) ** (added / made) * np.prod(price**recipes, axis=1)
            pull = bought / bought.sum(axis=1, keepdims=True) * (friction * cost) ** -theta[:, None]
            price = pull.sum(axis=1) ** (-1 / theta)
        shares, growth = pull / pull.sum(axis=1, keepdims=True), 1 + (wage - 1) * (added @ home) / (final @ home)
        output = np.linalg.solve(np.eye(12) - (recipes @ shares).T, (final * (home @ growth)) @ shares)
        excess = (output * added / made) @ home - wage * (added @ home)
        return np.append(excess[1:], (wage - 1) @ (added @ home)), growth / np.exp(
            final * np.log(price) @ home / (final @ home)
        )

    wage = fsolve(lambda wage: economy(wage)[0], np.ones(4), xtol=1e-10)
    result = eq.solve(scope["model"], parameters={"cut": cut})
    found = scope["result_tables"](scope["model"], result)["Changes by country, in %"]
    assert result.solved and (np.abs(wage - 1).max() > 1e-3) == bool(cut)
    assert_allclose(1 + found[["wage", "real income"]].T / 100, [wage, economy(wage)[1]], rtol=1e-8)


def route_times(links, flows, routes):
    time = {(a, b): free * (1 + k * (flow / cap) ** power) for (a, b, cap, free, k, power), flow in zip(links, flows)}
    return [sum(time[link] for link in pairwise(route)) for route in routes]


def test_used_routes_take_equal_time():
    scope = model_scope("traffic")
    flows = eq.solve(scope["model"])["flow"]
    times = route_times(scope["LINKS"], flows, [(1, 2, 4), (1, 3, 4), (1, 3, 2, 4)])
    assert_allclose(times, times[0])
    assert flows[3] + flows[4] == pytest.approx(1500)


def test_a_grid_of_roads_with_every_balance_stated():
    side, random = 4, np.random.default_rng(0)
    pairs = [(n, n + step) for n in range(1, 17) for step in (1, side) if n + step <= 16 and (step > 1 or n % side)]
    links = [
        (*ends, random.uniform(50, 200), random.uniform(1, 5), 0.15, 4) for pair in pairs for ends in (pair, pair[::-1])
    ]
    trips = {(a, b): 10.0 for a in range(1, 17) for b in range(1, 17) if a != b}
    result = eq.solve(by_origin.build(links, trips))
    assert result.solved
    flows = result["flow"].sum(axis=0)
    times = np.zeros((17, 17))
    for link, time in zip(links, route_times(links, flows, [link[:2] for link in links])):
        times[link[:2]] = time
    # Wardrop's condition: all the time spent equals what shortest routes would take.
    assert sum(times[link[:2]] * flow for link, flow in zip(links, flows)) == pytest.approx(
        10 * shortest_path(times)[1:, 1:].sum(), rel=1e-9
    )


NET = """<NUMBER OF NODES> 3
<FIRST THRU NODE> {}
<NUMBER OF LINKS> 3
<END OF METADATA>
~ from to capacity length time b power ;
\t1\t2\t100\t1\t1.5\t1\t1\t;
\t2\t3\t100\t1\t1.5\t1\t1\t;
\t1\t3\t100\t1\t6\t1\t1\t;
"""
TRIPS = "<TOTAL OD FLOW> 400.0\n<END OF METADATA>\n\nOrigin 1\n  1 : 0.0;  3 : 400.0;\n"


def load_tntp(folder, net, trips, encoding="utf-8", newline="\n"):
    for name, text in (("Town_net.tntp", net), ("Town_trips.tntp", trips)):
        (folder / name).write_text(text, encoding=encoding, newline=newline)
    return eq.load_model(MODELS / "traffic.py", data=folder)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize(("first_through", "flows"), [(1, [300, 300, 100]), (3, [0, 0, 400])])
def test_tntp_files(tmp_path, encoding, newline, first_through, flows):
    model = load_tntp(tmp_path, NET.format(first_through), TRIPS, encoding, newline)
    assert_allclose(eq.solve(model)["flow"], flows, atol=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5", "1,5", "line 6: '1,5' is not a number"),
        ("\t1\t3\t100\t1\t6\t1\t1\t;\n", "", "2 links and states 3"),
        ("3 : 400.0", "3 : 40", "40 trips and states 400"),
        ("3 : 400.0", "9 : 400.0", "no link touches"),
        ("Origin 1\n", "", "expected 'Origin 1'"),
        ("\t100\t", "\t0\t", "positive capacity"),
    ],
)
def test_faulty_tntp_files(tmp_path, old, new, message):
    with pytest.raises(eq.ModelError, match=message):
        load_tntp(tmp_path, NET.format(1).replace(old, new), TRIPS.replace(old, new))
