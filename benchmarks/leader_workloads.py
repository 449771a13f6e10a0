"""Leaders' problems at real size. Each has a baseline: a few lines of SciPy around warm calls of `eq.solve`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import by_origin
import numpy as np
import pandas as pd
from measure import MODELS, model_file
from scipy import linalg, optimize

import eqmodel as eq


class Workload(NamedTuple):
    """`ours` returns a result, and `baseline` the objective that it reaches. `sense` is 1 to minimise, or else -1."""

    ours: Callable
    baseline: Callable
    sense: int = 1


class ByHand:
    """The cost as a function of one parameter. `least` is the lowest that was seen."""

    def __init__(self, model, name, objective=None, sense=1, entry=None):
        self.model, self.name, self.objective, self.sense, self.entry = model, name, objective, sense, entry
        self.result, self.least = None, np.inf

    def solve(self, u):
        value = u if self.entry is None else {self.entry: u}
        self.result = eq.solve(self.model, parameters={self.name: value}, start=self.result)
        return self.result

    def cost(self, u):
        cost = self.sense * self.solve(u)[self.objective]
        self.least = min(self.least, cost)
        return cost

    def with_gradient(self, u):
        """On a kink, the gradient is taken a little to one side."""
        cost = self.cost(u)
        for nudge in (1e-6, 1e-4, 1e-3):
            try:
                return cost, self.sense * self.result.sensitivity(self.objective, self.name)
            except eq.SensitivityError:
                self.solve(u + nudge * np.abs(np.sin(1 + np.arange(len(u)))))
        return cost, 0 * u

    def scan(self, low, high, points):
        """A grid, and then Brent's method between the neighbours of its best point."""
        grid = np.linspace(low, high, points)
        best = np.argmin([*map(self.cost, grid)])
        ends = grid[np.clip([best - 1, best + 1], 0, points - 1)]
        optimize.minimize_scalar(self.cost, bounds=ends, method="bounded", options={"xatol": 1e-5 * (high - low)})
        return self.sense * self.least


def one_number(model, name, bounds, objective, sense, points, entry=None):
    over, goal = {name: bounds if entry is None else {entry: bounds}}, "minimize" if sense > 0 else "maximize"
    baseline = partial(ByHand(model, name, objective, sense, entry).scan, *bounds, points)
    return Workload(partial(eq.optimize, model, over, **{goal: objective}), baseline, sense)


def edited(name, changes):
    """The names of a model file in which some numbers have become parameters."""
    path = MODELS / f"{name}.py"
    text, names = path.read_text(encoding="utf-8"), {"__file__": str(path)}
    for old, new in changes.items():
        assert old in text, f"{path} no longer holds {old!r}"
        text = text.replace(old, new)
    exec(text, names)
    return names


def _day_of_power():
    declared = "    size = game.parameter('size', lines.capacity)\n    swing ="
    names = edited("power_market", {"lines.capacity": "size", "    swing =": declared, "model = load(": "(load, "})
    folder = MODELS / "power_market"
    plants, lines, stores = (pd.read_csv(folder / f"{name}.csv", index_col=0) for name in ("plants", "lines", "stores"))
    load = pd.read_csv(folder / "load.csv").pivot(index="node", columns="hour", values="load").iloc[:, :24]
    model = names["build"](plants, lines.astype({"capacity": float}), stores, load)
    bought, made = model["buyers.demand"], model["firm.gen"]
    worth = (50 + 150 / load.mean(axis=1) * (load - bought / 2)) * bought
    return model, worth.sum() - (plants.cost * made).sum(), (plants.co2 * made).sum(), lines.index[0]


def co2_cap():
    model, surplus, emitted, _ = _day_of_power()
    return one_number(model, "co2_per_hour", (200, 6000), surplus - 80 * emitted, -1, 11)


def line_capacity():
    model, surplus, _, line = _day_of_power()
    return one_number(model, "size", (10, 1500), surplus - 48 * model["size"][line], -1, 11, line)


def tariffs():
    """Those that raise a revenue of 10 with the most utility."""
    names = model_file("cge")
    model, accounts = names["model"], names["SAM"]
    shares = accounts.loc[names["GOODS"], "household"].to_numpy()
    utility = model["income"] * eq.exp(-(shares / shares.sum() * eq.log(model["price"])).sum())
    earned = accounts.loc["labour"].sum() + model["rent"] * accounts.loc["capital"].sum()
    revenue = (model["income"] - earned) / model["exchange"] - accounts.loc["household", "world"]

    def baseline():
        hand = ByHand(model, "tariff", utility, -1)
        need = optimize.NonlinearConstraint(
            lambda u: hand.solve(u)[revenue], 10, np.inf, lambda u: hand.solve(u).sensitivity(revenue, "tariff")
        )
        start, bounds = np.asarray(model["tariff"].value), [(0, 1)] * 3
        options = {"jac": True, "method": "SLSQP", "tol": 1e-10}
        return -optimize.minimize(hand.with_gradient, start, bounds=bounds, constraints=need, **options).fun

    ours = partial(eq.optimize, model, {"tariff": (0, 1)}, maximize=utility, subject_to=revenue >= 10)
    return Workload(ours, baseline, -1)


def elasticities():
    """Of trade, from activity levels and prices after the tariffs were abolished."""
    declared = "    ARMINGTON, EXPORTS = model.parameter('trade', np.array([2.0, 1.0]))\n    wage ="
    power_mean = "(shares * eq.stack(prices, axis=1) ** (1 - elasticity)).sum(1) ** (1 / (1 - elasticity))"
    changes = {"    wage =": declared, "eq.ces(eq.stack(prices, axis=1), shares, 1 - elasticity)": power_mean}
    model = edited("cge", changes)["model"]
    truth = eq.solve(model, parameters={"trade": [3.0, 2.0], "tariff": 0})
    seen = {name: truth[name] * (1 + 1e-4 * np.cos([0, 1, 2])) for name in ("made", "sold", "home_price")}

    def errors(u):
        result = eq.solve(model, parameters={"trade": u, "tariff": 0})
        return np.concatenate([100 * (result[name] - values) for name, values in seen.items()])

    bounds = [1.2, 0.2], 8
    ours = partial(eq.calibrate, model, {"trade": bounds}, seen, weights=1e4, parameters={"tariff": 0})
    return Workload(ours, lambda: 2 * optimize.least_squares(errors, [2.0, 1.0], bounds=bounds, diff_step=1e-6).cost)


def road_network(path, has_routes):
    """The model, its link flows, their total time in millions, and the links as a table."""
    names = model_file("traffic")
    links, first = names["read_links"](path)
    trips = names["read_trips"](Path(str(path).replace("_net", "_trips")))
    model = (names["build"] if has_routes else by_origin.build)(links, trips, "roads", first)
    flow = model["flow"] if has_routes else model["flow"].sum("origin")
    _, _, capacity, free, b, power = (table := np.array(links).T[:6])
    return model, flow, (flow * free * (1 + b * (flow / capacity) ** power)).sum() / 1e6, table


def tolls(path, count, has_routes):
    """On the most congested links. Link flows are unique, so the baseline's gradient is an adjoint on them."""
    model, flow, total, (tail, head, capacity, free, b, power) = road_network(path, has_routes)
    upper = np.zeros(len(tail))
    upper[np.argsort(-eq.solve(model)[flow] / capacity)[:count]] = 60
    nodes = np.unique([tail, head])[:, None]
    incidence, hand = 1.0 * (nodes == tail) - (nodes == head), ByHand(model, "toll", total)

    def links_of_origins():
        if not has_routes:
            return [np.flatnonzero(row > 1e-6) for row in hand.result["flow"]]
        numbers = {name: number for number, name in enumerate(hand.result.table("flow").index)}
        routes = hand.result.routes(flow).groupby("origin").links
        return [sorted({numbers[link] for route in own for link in route}) for _, own in routes]

    def cost_and_gradient(u):
        cost, load = hand.cost(u), hand.result[flow] / capacity
        cycles = [np.eye(len(u))[:, used] @ linalg.null_space(incidence[:, used]) for used in links_of_origins()]
        basis, slopes = linalg.orth(np.hstack(cycles)), free * b * power * load ** (power - 1) / capacity
        marginal = free * (1 + b * (power + 1) * load**power) / 1e6
        return 100 * cost, -100 * basis @ np.linalg.solve(basis.T * slopes @ basis, marginal @ basis)

    def baseline():
        options = {"maxfun": 25, "ftol": 1e-7}
        optimize.minimize(cost_and_gradient, 0 * upper, jac=True, bounds=optimize.Bounds(0, upper), options=options)
        return hand.least

    return Workload(partial(eq.optimize, model, {"toll": (0, upper)}, minimize=total), baseline)


def retailer(count):
    """24 prices with a mean of at most 0.2, for owners who charge their cars at least cost."""
    names = model_file("ev_charging")
    table, hours, game = names["random_cars"](count), names["HOURS"], eq.Game("retail")
    is_home = (table.arrive.to_numpy()[:, None] <= hours.to_numpy()) & (
        table.leave.to_numpy()[:, None] > hours.to_numpy()
    )
    price, cars = game.parameter("price", pd.Series(0.2, hours)), game.players("car", index=table.index)
    charge = cars.variable("charge", index=hours, lower=0, upper=table.power.to_numpy()[:, None] * is_home)
    cars.minimize((price * charge + 0.01 * charge**2).sum("hour"))
    cars.subject_to(charge.sum("hour") == table.need)
    mean, spot = charge.mean("car"), 0.1 + 0.05 * np.cos(np.pi * (hours.to_numpy() - 5) / 12)
    profit = ((price - spot) * mean - 0.02 * mean**2).sum()

    def baseline():
        hand, cap = ByHand(game, "price", profit, -1), optimize.LinearConstraint(np.full(24, 1 / 24), ub=0.2)
        options = {"jac": True, "method": "SLSQP", "options": {"ftol": 1e-9, "maxiter": 40}}
        bounds = optimize.Bounds(0.1, 0.3)
        return -optimize.minimize(hand.with_gradient, np.full(24, 0.2), bounds=bounds, constraints=cap, **options).fun

    ours = partial(eq.optimize, game, {"price": (0.1, 0.3)}, maximize=profit, subject_to=price.mean() <= 0.2)
    return Workload(ours, baseline, -1)


def logit_costs(count):
    """Marginal costs from prices. A perfect fit exists."""
    products, game = model_file("logit_merger")["random_products"](count, max(4, count // 10)), eq.Game("logit")
    cost, owners = game.parameter("cost", products.cost), products.firm.unique()
    firms = game.players("firm", index=owners)
    price = firms.variable("price", index=products.index, owner=products.firm, lower=0, start=products.cost + 4)
    utility = products.quality - 0.3 * price
    profit = (price - cost) * eq.exp(utility - np.logaddexp(0, eq.logsumexp(utility)))
    firms.maximize(profit.groupby(products.firm, index=owners).sum())
    seen, hand = eq.solve(game)[price], ByHand(game, "cost")

    def baseline():
        errors, slopes = lambda u: hand.solve(u)[price] - seen, lambda _: hand.result.sensitivity(price, cost)
        return 2 * optimize.least_squares(errors, 0.85 * seen, slopes, method="dogbox").cost

    ours = partial(eq.calibrate, game, {"cost": (0, None)}, {price: seen}, parameters={"cost": 0.85 * seen})
    return Workload(ours, baseline)


def noisy_markets(count):
    """Five Cournot firms' costs and the slope of demand, from outputs and prices with errors."""
    random, game = np.random.default_rng(0), eq.Game("markets")
    choke, start = random.uniform(50, 150, count), np.array([25.0] * 5 + [1.5])
    theta, potential = game.parameter("theta", start), game.player("potential")
    q = potential.variable("q", (5, count), lower=0, upper=25)
    potential.maximize(((choke - theta[:5, None]) * q).sum() - theta[5] * ((q**2).sum() + (q.sum(0) ** 2).sum()) / 2)
    price, exact = choke - theta[5] * q.sum(0), eq.solve(game, parameters={"theta": [*np.linspace(10, 45, 5), 1]})
    outputs, prices = exact[q] + random.normal(0, 1, q.shape), exact[price] + random.normal(0, 2, count)
    bounds, hand = (np.array([0] * 5 + [0.1]), np.array([100] * 5 + [5])), ByHand(game, "theta")

    def errors(u):
        return np.append(hand.solve(u)[q] - outputs, hand.result[price] - prices)

    ours = partial(eq.calibrate, game, {"theta": bounds}, {"potential.q": outputs, price: prices})
    return Workload(ours, lambda: 2 * optimize.least_squares(errors, start, bounds=bounds, diff_step=1e-6).cost)


def lasso():
    """The penalty with the least error in validation."""
    random, model = np.random.default_rng(0), eq.Minimization("lasso")
    features, truth = random.normal(size=(120, 20)), random.normal(size=20) * (np.arange(20) < 5)
    weights = model.variable("weights", 20)
    squares = (features @ (weights - truth) - random.normal(size=120)) ** 2
    model.minimize(squares[:60].mean() / 2 + model.parameter("penalty", 0.5) * abs(weights).sum())
    return one_number(model, "penalty", (0.001, 1), squares[60:].mean(), 1, 21)


def support_vectors():
    """The weight of the hinge loss that gives the least in validation."""
    random, model = np.random.default_rng(0), eq.Minimization("support vectors")
    features = random.normal(size=(200, 5))
    features *= np.sign(features @ random.normal(size=5) + random.normal(size=200))[:, None]
    weights = model.variable("weights", 5)
    training, validation = (eq.maximum(0, 1 - half @ weights) for half in np.split(features, 2))
    model.minimize((weights**2).sum() / 2 + model.parameter("C", 1.0) * training.sum())
    return one_number(model, "C", (0.01, 5), validation.mean(), 1, 21)
