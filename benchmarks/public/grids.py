"""A DC grid in three forms and three systems of units, from the tables of models/grid_market.py."""

import numpy as np
import pandas as pd
from scipy import sparse

import eqmodel as eq
from public.programs import Program, membership

FORMS = ("market", "Minimization", "Cournot")
# How many of the units make one MW, and one dollar.
UNITS = {"MW": (1.0, 1.0), "pu": (0.01, 1.0), "kW": (1e3, 1e-6)}
# Under Cournot the plants are dealt out to this many firms, and demand is linear between these prices: at the
# first it is 0, and at the second it is the bus's load.
FIRMS, CHOKE_PRICE, USUAL_PRICE = 5, 140.0, 40.0


def _in_units(tables, power, money):
    load, lines, offers = tables
    lines = lines.assign(susceptance=power * lines.susceptance, rating=power * lines.rating)
    factors = {
        "lower": power,
        "upper": power,
        "constant": money,
        "linear": money / power,
        "quadratic": money / power**2,
    }
    return power * load, lines, offers.assign(**{name: factor * offers[name] for name, factor in factors.items()})


def _network(chooser, buses, lines):
    """Each bus's imports. The grid is connected, so one angle is fixed."""
    swing = pd.Series(np.where(buses == buses[0], 0, np.inf), buses)
    angle = chooser.variable("angle", index=buses, lower=-swing, upper=swing)
    flow = lines.susceptance * (angle.sel(bus=lines.start) - angle.sel(bus=lines.end))
    rating = lines.rating[lines.rating < np.inf]
    chooser.subject_to(flow.sel(line=rating.index) <= rating)
    chooser.subject_to(flow.sel(line=rating.index) >= -rating)
    return flow.groupby(lines.end, index=buses).sum() - flow.groupby(lines.start, index=buses).sum()


def _cost(offers, output):
    return offers.constant + offers.linear * output + offers.quadratic * output**2


def _owners(offers):
    return pd.Series([f"firm{number % FIRMS}" for number in range(len(offers))], offers.index, name="firm")


def _minimization(load, lines, offers):
    model = eq.Minimization("least cost")
    output = model.variable("output", index=offers.index, lower=offers.lower, upper=offers.upper)
    model.minimize(cost := _cost(offers, output).sum())
    model.subject_to(output.groupby(offers.bus, index=load.index).sum() + _network(model, load.index, lines) == load)
    return model, cost


def _cournot(load, lines, offers, price_unit):
    """Each firm sees the slope of the whole system's demand, and takes the differences between prices as given."""
    game, owner, usual = eq.Game("Cournot"), _owners(offers), load[load > 0].rename_axis("buyer")
    market, grid, buyers = (game.player(name) for name in ("market", "grid", "buyers"))
    price, imports = market.variable("price", index=load.index), _network(grid, load.index, lines)
    grid.maximize((price * imports).sum())

    bought, home = buyers.variable("bought", index=usual.index, lower=0), usual.index.to_series()
    fall = price_unit * (CHOKE_PRICE - USUAL_PRICE)
    buyers.maximize((bought * (price_unit * CHOKE_PRICE - fall / usual * bought / 2 - price.sel(bus=home))).sum())

    firms = game.players("firm", index=owner.unique())
    output = firms.variable("output", index=offers.index, owner=owner, lower=offers.lower, upper=offers.upper)
    profit = (price.sel(bus=offers.bus) * output - _cost(offers, output)).groupby(owner).sum()
    firms.maximize(profit - fall / usual.sum() * output.groupby(owner).sum() ** 2 / 2)
    supply = output.groupby(offers.bus, index=load.index).sum() + imports
    market.operator(price, supply == bought.groupby(home, index=load.index).sum() + load.clip(upper=0))
    return game, bought


def declare(grid_market, tables, form, units):
    """The answer is the cost in dollars, or under Cournot what each buyer takes in MW."""
    power, money = UNITS[units]
    tables = _in_units(tables, power, money)
    if form == "Cournot":
        model, bought = _cournot(*tables, money / power)
        return model, lambda result: result[bought] / power
    if form == "Minimization":
        model, cost = _minimization(*tables)
    else:
        model = grid_market["build"](*tables)
        cost = model.data["cost"].sum()
    return model, lambda result: result[cost] / money


def peer_name(tables, form):
    return "Clarabel" if form == "Cournot" or tables[2].quadratic.any() else "HiGHS"


def peer(tables, form):
    """The same answer, from the program that the equilibrium solves. It is always posed in MW and dollars."""
    load, lines, offers = tables
    buses, rating = load.index, lines.rating.to_numpy()
    leaving = membership(lines.start, buses) - membership(lines.end, buses)
    flows = sparse.diags_array(lines.susceptance.to_numpy(float)) @ leaving.T
    swing, none = np.where(buses == buses[0], 0, np.inf), np.zeros(len(buses))
    # For each group of variables: its curvatures, its slopes, and its two bounds.
    groups = [(none, none, -swing, swing), (2 * offers.quadratic, offers.linear, offers.lower, offers.upper)]
    blocks, balances = [[flows, None], [-leaving @ flows, membership(offers.bus, buses)]], load.to_numpy()
    if form == "Cournot":
        usual, owner, fall = load[load > 0], _owners(offers), CHOKE_PRICE - USUAL_PRICE
        firms = pd.Index(owner.unique())
        groups.append(np.broadcast_arrays(fall / usual.to_numpy(), -CHOKE_PRICE, 0.0, np.inf))
        groups.append(np.broadcast_arrays(np.full(len(firms), fall / usual.sum()), 0.0, -np.inf, np.inf))
        blocks = [
            [*blocks[0], None, None],
            [*blocks[1], -membership(usual.index, buses), None],
            [None, membership(owner, firms), None, -sparse.eye_array(len(firms))],
        ]
        balances = np.append(np.minimum(balances, 0), np.zeros(len(firms)))
    curvatures, slopes, lower, upper = map(np.concatenate, zip(*groups))
    rows = sparse.block_array(blocks, format="csr"), np.append(-rating, balances), np.append(rating, balances)
    program = Program(sparse.diags_array(curvatures), slopes, *rows, lower, upper)
    x = program.by_highs() if peer_name(tables, form) == "HiGHS" else program.by_clarabel()
    parts = np.split(x, np.cumsum([len(group[0]) for group in groups]))
    return parts[2] if form == "Cournot" else _cost(offers, parts[1]).sum()
