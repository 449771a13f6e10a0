"""The models that the benchmarks time. Those marked so use only what the first release had, and run on it too."""

import numpy as np
import pandas as pd
from measure import MODELS, model_file

import eqmodel as eq


def market_tables(hour_count):
    """40 plants of 5 firms on 6 nodes, with one store."""
    random = np.random.default_rng(0)
    nodes = pd.Index([f"n{number}" for number in range(6)], name="node")
    kind = random.choice(4, 40)
    columns = {
        "owner": [f"firm{number % 5}" for number in range(40)],
        "node": random.choice(nodes, 40),
        "capacity": random.uniform(100, 800, 40).round(),
        "cost": (np.array([8, 28, 48, 95])[kind] + random.uniform(0, 10, 40)).round(2),
        "co2": np.array([0, 0.95, 0.38, 0.6])[kind],
    }
    plants = pd.DataFrame(columns, pd.RangeIndex(40, name="plant"))
    ends = {"origin": nodes[[0, 1, 2, 3, 4, 5, 0, 1]], "end": nodes[[1, 2, 3, 4, 5, 0, 3, 4]]}
    sizes = {"susceptance": random.uniform(500, 1500, 8), "capacity": random.uniform(200, 600, 8).round()}
    lines = pd.DataFrame(ends | sizes, pd.RangeIndex(8, name="line"))
    stores = pd.read_csv(MODELS / "power_market" / "stores.csv", index_col=0)
    t = np.arange(hour_count)
    shape = 1 + 0.25 * np.sin(2 * np.pi * t / 24) + 0.1 * np.cos(2 * np.pi * t / 8760)
    load = np.outer(shape, random.uniform(1200, 2400, 6)) * random.uniform(0.95, 1.05, (hour_count, 6))
    hours = pd.date_range("2030-01-01", periods=hour_count, freq="h", name="hour")
    return plants, lines, stores, pd.DataFrame(load.T, nodes, hours)


def market_builder():
    return model_file("power_market")["build"]


def cournot_family(count, is_isoelastic=False):
    game = eq.Game()
    firms = game.players("firm", index=count)
    q, cost = firms.variable("q", lower=0, upper=10), np.random.default_rng(0).uniform(1, 5, count)
    price = 20 * (q.sum() / count) ** (-1 / 1.1) if is_isoelastic else 20 - 4 * q.sum() / count
    firms.maximize(price * q - cost * q - q**2)
    return game


def cournot_loop(count, is_isoelastic=False):
    """The same market, firm by firm. Runs on the first release."""
    game = eq.Game()
    firms = [game.player(f"f{number}") for number in range(count)]
    outputs = [firm.variable("q", lower=0, upper=10) for firm in firms]
    mean = eq.sum(outputs) / count
    price = 20 * mean ** (-1 / 1.1) if is_isoelastic else 20 - 4 * mean
    for firm, q, cost in zip(firms, outputs, np.random.default_rng(0).uniform(1, 5, count).tolist()):
        firm.maximize(price * q - cost * q - q**2)
    return game


def obstacle(side):
    """A loaded membrane over a bump. Runs on the first release."""
    model, grid = eq.VariationalInequality(), np.arange(1, side + 1) / (side + 1)
    u = model.variable("u", (side, side), lower=0.3 - 8 * ((grid[:, None] - 0.5) ** 2 + (grid - 0.5) ** 2))
    edge = np.zeros((1, side))
    across = np.concatenate([u[1:], edge]) + np.concatenate([edge, u[:-1]])
    along = np.concatenate([u[:, 1:], edge.T], axis=1) + np.concatenate([edge.T, u[:, :-1]], axis=1)
    model.operator(u, 4 * u - across - along + 1 / (side + 1) ** 2)
    return model


def bimatrix(size, seed=0):
    """A random game as a linear complementarity problem. Runs on the first release."""
    first, second = np.random.default_rng(seed).uniform(0.01, 1, (2, size, size))
    model = eq.VariationalInequality()
    x, y = (model.variable(name, size, lower=0) for name in "xy")
    model.operator(x, first @ y - 1)
    model.operator(y, second @ x - 1)
    return model


def logit(count, firm_count=10):
    """Multi-product firms under logit demand, with no start. Runs on the first release."""
    random, game = np.random.default_rng(3), eq.Game()
    owner, cost = random.integers(0, firm_count, count), random.uniform(10, 40, count)
    quality = 0.3 * cost + random.normal(-1.5, 1, count)
    firms = [(game.player(f"F{number}"), owner == number) for number in range(firm_count)]
    prices = [firm.variable("price", int(own.sum()), lower=0) for firm, own in firms]
    appeals = [eq.exp(quality[own] - 0.3 * price) for (_, own), price in zip(firms, prices)]
    everything = 1 + sum(appeal.sum() for appeal in appeals)
    for (firm, own), price, appeal in zip(firms, prices, appeals):
        firm.maximize(((price - cost[own]) * appeal / everything).sum())
    return game


def armington(regions, sectors, tariff=1.0, sigma=8.0):
    """World trade with input-output links, calibrated and then taxed. Runs on the first release."""
    random, grid = np.random.default_rng(0), (regions, sectors)
    size = random.lognormal(0, 1.2, regions)
    # By origin, destination and sector, with a bias towards home.
    shares = size[:, None, None] * random.lognormal(0, 1, (regions, *grid))
    shares += 3 * np.eye(regions)[:, :, None] * shares.sum(axis=0)
    shares /= shares.sum(axis=0)
    labour = random.uniform(0.3, 0.7, grid)
    inputs = random.dirichlet(np.ones(sectors), grid) * (1 - labour)[:, :, None]
    tastes, made = random.dirichlet(3 * np.ones(sectors), regions), np.outer(size, np.ones(sectors))
    for _ in range(300):
        used = np.einsum("rui,ru->ri", inputs, made) + tastes * (labour * made).sum(axis=1, keepdims=True)
        made = np.einsum("ods,ds->os", shares, used)
    workers, markup = (labour * made).sum(axis=1), 1 + tariff * (1 - np.eye(regions))[:, :, None]

    model, is_first = eq.VariationalInequality(), np.arange(regions) == 0
    output, use = model.variable("output", grid, lower=0, start=made), model.variable("use", grid, lower=0, start=used)
    gate, index = (model.variable(name, grid, lower=1e-6, start=1) for name in ("gate", "index"))
    wage = model.variable(
        "wage", regions, lower=np.where(is_first, 1, 1e-6), upper=np.where(is_first, 1, np.inf), start=1
    )
    income = model.variable("income", regions, start=workers)
    cost = wage[:, None] ** labour * eq.exp((inputs * eq.log(index)[:, None, :]).sum(2))
    landed = markup * gate[:, None, :]
    blend = (shares * landed ** (1 - sigma)).sum(0) ** (1 / (1 - sigma))
    trade, bills = shares * use * (blend / landed) ** sigma, cost * output
    model.operator(output, cost - gate)
    model.operator(use, blend - index)
    model.operator(gate, output - trade.sum(1))
    model.operator(index, use - ((inputs * bills[:, :, None]).sum(1) + tastes * income[:, None]) / index)
    model.operator(wage, workers - (labour * bills).sum(1) / wage)
    model.operator(income, income - wage * workers - ((markup - 1) * gate[:, None, :] * trade).sum((0, 2)))
    return model


def ramsey(periods, growth=0.02, rate=0.05, decay=0.07):
    """Growth from half the steady capital, ended as Lau, Pahlke and Rutherford (2002) do. Runs on the first release."""
    path, discount = (1 + growth) ** np.arange(periods), (1 + rate) ** -np.arange(periods + 1.0)
    steady, now = 0.4 / (rate + decay), discount[:-1]
    starts = {"output": path, "investment": (growth + decay) * steady * path, "capital": steady * path, "price": now}
    starts |= {"rent": (rate + decay) * now, "wage": now, "worth": (1 + rate) * discount}
    model = eq.VariationalInequality()
    output, investment, capital, price, rent, wage, worth = (
        model.variable(name, len(start), lower=0, start=start) for name, start in starts.items()
    )
    last = model.variable("last", 1, lower=0, start=steady * path[-1] * (1 + growth))
    cost, spending = (rent / (rate + decay)) ** 0.4 * wage**0.6, (1 - (growth + decay) * steady) * now * path
    model.operator(output, cost - price)
    model.operator(investment, price - worth[1:])
    model.operator(capital, worth[:-1] - rent - (1 - decay) * worth[1:])
    model.operator(price, output - investment - spending / price)
    model.operator(rent, capital - 0.4 * cost * output / rent)
    model.operator(wage, 0.6 * path - 0.6 * cost * output / wage)
    supplied = np.concatenate([np.array([steady / 2]), (1 - decay) * capital + investment])
    model.operator(worth, supplied - np.concatenate([capital, last]))
    model.operator(last, investment[-1:] / investment[-2] - output[-1] / output[-2])
    return model


def dutang():
    """Four equilibria, of which one is singular. Runs on the first release."""
    game = eq.Game("Dutang")
    first, second = game.player("first"), game.player("second")
    x, y = first.variable("x"), second.variable("y")
    first.minimize((x - 2) ** 2 * (y - 4) ** 4)
    first.subject_to(x + y <= 1)
    second.minimize((y - 3) ** 2 * x**4)
    second.subject_to(2 * x + y <= 2)
    return game


def nested(depth):
    """A recursion that is written out, with a sine and a sum at each step. Runs on the first release."""
    model = eq.Minimization("nested")
    state = x = model.variable("x")
    for _ in range(depth // 2):
        state = x + 1e-3 * eq.sin(state)
    model.minimize((state - 1) ** 2)
    return model
