"""Small random road models, each typed twice: with Routes, and by hand with a flow for each origin."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import eqmodel as eq

KINDS = "plain", "zero costs", "classes", "elastic", "free demand", "capacity", "permits", "fleet", "fleets", "kink"


class Town(NamedTuple):
    tails: np.ndarray
    heads: np.ndarray
    trips: pd.Series
    zones: list


def town(random):
    """A ring, so that every pair has a route, with chords and parallel links. Two zones hang on it."""
    ring = int(random.integers(3, 7))
    extra = random.integers(0, ring, (2, int(random.integers(3, 9))))
    tails = [*range(ring), *extra[0], 0, *[ring, ring, 0, 1], *[ring + 1, ring + 1, 1, 2]]
    heads = [*range(1, ring), 0, *extra[1], 1, *[0, 1, ring, ring], *[1, 2, ring + 1, ring + 1]]
    pairs = sorted({tuple(map(int, pair)) for pair in random.integers(0, ring + 2, (7, 2))})
    index = pd.MultiIndex.from_tuples(pairs, names=["origin", "destination"])
    return Town(np.array(tails), np.array(heads), pd.Series(random.uniform(1, 5, len(pairs)), index), [ring, ring + 1])


def with_routes(owner, name, town, trips):
    flow = owner.variable(name, len(town.tails), within=eq.Routes(town.tails, town.heads, trips, no_through=town.zones))
    return flow, flow


def by_origin(owner, name, town, trips):
    origins, nodes = sorted({origin for origin, _ in town.trips.index}), np.arange(town.tails.max() + 1)
    is_barred = np.isin(town.tails, town.zones) & (town.tails != np.array(origins)[:, None])
    is_barred |= (town.heads == np.array(origins)[:, None]) | (town.heads == town.tails)
    parts = owner.variable(name, is_barred.shape, lower=0, upper=np.where(is_barred, 0, np.inf))
    arriving = 1.0 * (town.heads[:, None] == nodes) - (town.tails[:, None] == nodes)
    for row, origin in enumerate(origins):
        staying = [trips.loc[origin, node] if (origin, node) in town.trips.index else 0 for node in nodes]
        owner.subject_to([(parts[row] @ arriving)[node] == staying[node] for node in nodes if node != origin])
    return parts, parts.sum(0)


def build(kind, seed, declare, flow_unit=1.0, cost_unit=1.0):
    """The model, and its link flows by class. Its parameters are `toll` and `growth`."""
    random = np.random.default_rng(seed)
    place = town(random)
    links, trips = len(place.tails), place.trips * flow_unit
    free, slope = cost_unit * random.uniform(1, 5, links), cost_unit * random.uniform(0.1, 1, links)
    if kind == "zero costs":
        # Only the links into zones, which lie on no cycle of routes.
        free, slope = (np.where(np.isin(place.heads, place.zones), 0.0, part) for part in (free, slope))
    game = eq.Game(kind)
    toll, growth, cars = game.parameter("toll", np.zeros(links)), game.parameter("growth", 1.0), game.player("cars")

    def time(load):
        return free + slope * (load / flow_unit + 0.05 * (load / flow_unit) ** 3) + toll * cost_unit

    def settle(owner, variable, cost):
        owner.operator(variable, cost if variable.ndim == 1 else eq.stack([cost] * len(variable)))

    if kind in ("elastic", "free demand"):
        demand = cars.variable("demand", index=trips.index, lower=0 if kind == "elastic" else None)
        worth = pd.Series(random.uniform(2, 25, len(trips)), trips.index)
        cars.operator(demand, cost_unit * (2 * demand / flow_unit - growth * worth))
        if kind == "free demand" and declare is by_origin:
            cars.subject_to(demand >= 0)
    variable, flow = declare(cars, "flow", place, demand if "demand" in kind or kind == "elastic" else growth * trips)
    if kind in ("classes", "fleets"):
        trucks = game.player("trucks")
        second, heavy = declare(trucks, "flow", place, growth * trips * random.uniform(0.1, 1, len(trips)))
        if kind == "classes":
            settle(cars, variable, time(flow + 0.5 * heavy) + 0.02 * cost_unit * flow[::-1] / flow_unit)
            settle(trucks, second, 1.5 * time(heavy + 0.2 * flow))
        else:
            for player, own in ((cars, flow), (trucks, heavy)):
                player.minimize((own * (free + toll * cost_unit + slope * (flow + heavy) / flow_unit)).sum())
        return game, [flow, heavy]
    cost = time(flow)
    if kind == "capacity":
        # The ring alone can carry all the trips.
        cars.subject_to(flow[links - 12 : links - 8] <= flow_unit * random.uniform(0.2, 2, 4))
    if kind == "permits":
        market, emits = (
            game.player("market"),
            random.uniform(0.5, 2, links) * (np.arange(links) >= links - 12) * (np.arange(links) < links - 8),
        )
        price = market.variable("price", lower=0)
        market.operator(price, 1.0 - emits @ flow / flow_unit)
        cost = cost + cost_unit * emits * price
    if kind == "kink":
        cost = cost + cost_unit * eq.maximum(flow / flow_unit - 2, 0)
    if kind == "fleet":
        cars.minimize((flow * cost).sum())
    else:
        settle(cars, variable, cost)
    return game, [flow]
