"""Implicit variables, by replication (Kim and Ferris 2019).

A market that nobody sees owns them, with their definitions as its equations. Each player that moves one and
cares about it gets a copy as its own variable, bound by a copy of the definition. The copies follow the user's
variables, and their rows follow the user's constraints.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.problem import NONE, Problem
from eqmodel._errors import ModelError
from eqmodel._language.declarations import Declaration, Rows
from eqmodel._language.statement import Agent, Statement

MARKET = "(the definitions)"


class _Copies(NamedTuple):
    """For each copy: its player, the place in x of its original, and the number of its definition's row."""

    player: np.ndarray
    place: np.ndarray
    row: np.ndarray


def anticipating(model: Statement) -> Problem:
    view = _with_market(model)
    plain = Problem(view)
    copies = _declare(view, plain, _needed_copies(plain))
    problem = Problem(view)
    _put_in_place(problem, copies)
    problem.shown, problem.sources = model._layout(), np.append(np.arange(len(plain.x)), copies.place)
    problem.definitions = _definitions(problem)
    return problem


def _with_market(model: Statement) -> Statement:
    view = model._view()
    market = view._agents[MARKET] = Agent(MARKET, equations=model._definitions)
    for variable in model._variables.values():
        if variable.owner is None:
            market.variables.append(owned := replace(variable, owner=MARKET))
            view._substitute(variable, owned)
    return view


def _definitions(problem: Problem) -> np.ndarray:
    count = int((problem.owner == problem.players - 1).sum())
    return problem.equation_nodes[-count:]


def _subgraph(problem: Problem, roots: np.ndarray, players: Any) -> Subgraph:
    """Each root, as its player sees it, in the implicit variables."""
    market = np.full(problem.players, problem.players - 1)
    return Subgraph(problem.graph, roots, players, market, market)


def _leaves(problem: Problem, subgraph: Subgraph) -> tuple[np.ndarray, np.ndarray]:
    """The player and the place in x of each."""
    if not subgraph.levels:
        return NO_IDS, NO_IDS
    return subgraph.group[subgraph.levels[-1].members], subgraph.levels[-1].nodes - problem.x[0]


def _own_roots(problem: Problem, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The costs, then those rows, each with its player."""
    roots = np.append(problem.costs[problem.optimizers], problem.rows[rows])
    return roots, np.append(problem.optimizers, problem.row_owner[rows])


def _optimizers_rows(problem: Problem) -> np.ndarray:
    return problem.own_rows[problem.costs[problem.row_owner[problem.own_rows]] != NONE]


def _needed_copies(problem: Problem) -> _Copies:
    """Entries that are defined together form a block, which a player copies whole or not at all."""
    from scipy.sparse import csgraph, csr_array

    def pattern(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)

    places = np.flatnonzero(problem.owner == problem.players - 1)
    rows, columns, _ = calculus.jacobian(problem.graph, _definitions(problem), problem.x, *problem.x_owners)
    uses = pattern(rows, columns, (len(places), len(problem.x)))[:, places]
    row_of = csgraph.maximum_bipartite_matching(uses, perm_type="row")
    if (row_of < 0).any():
        raise ModelError(
            f"The definitions do not determine '{problem.layout.variable_name(places[row_of.argmin()])}'. Its "
            "definition must hold it, as in define(price, supply == 100 - 2 * price). If only other players' "
            "replies set it, make it a market's variable, and the players that anticipate it leaders."
        )
    count, block = csgraph.connected_components(uses[row_of], directed=False)
    shape = problem.players, count
    moves = pattern(problem.owner[columns], block[row_of.argsort()[rows]], shape)
    players, used = _leaves(problem, _subgraph(problem, *_own_roots(problem, _optimizers_rows(problem))))
    cares = pattern(players, block[places.searchsorted(used)], shape)
    is_shared = np.zeros(count)
    shared = _leaves(problem, _subgraph(problem, problem.rows[problem.shared_rows], 0))[1]
    is_shared[block[places.searchsorted(shared)]] = 1.0
    needs = moves.multiply(cares) + moves.multiply(is_shared).multiply((problem.costs != NONE)[:, None])
    player, entry = (needs @ pattern(block, np.arange(len(places)), (count, len(places)))).nonzero()
    return _Copies(player.astype(np.int64), places[entry], row_of[entry])


def _declare(view: Statement, plain: Problem, copies: _Copies) -> _Copies:
    """One array for each family and implicit variable. Returns the copies in that order."""
    layout, order = plain.layout, [NO_IDS]
    copies = _Copies(*(part[np.lexsort([copies.place, copies.player])] for part in copies))
    for family in layout.families.values():
        players = layout.span(family)
        theirs = np.arange(*copies.player.searchsorted([players.start, players.stop]))
        for variable in view._agents[MARKET].variables:
            span = layout.span(variable)
            chosen = theirs[(copies.place[theirs] >= span.start) & (copies.place[theirs] < span.stop)]
            if not len(chosen):
                continue
            at, members = copies.place[chosen] - span.start, copies.player[chosen] - players.start
            name, values = f"{variable.name}, as {family.name} anticipates it", variable.initial[at]
            copy = Declaration(
                name, at.shape, (None,), family.name, members, 0, values, variable.lower[at], variable.upper[at]
            )
            view._variables[name] = copy
            view._register(copy)
            # The body only holds the place until the graph exists.
            rows = Rows(
                f"the definition of {name}", at.shape, (None,), family.name, members, equality=True, body=copy.tensor
            )
            view._constraints[rows.name] = rows
            order.append(chosen)
    return _Copies(*(part[np.concatenate(order)] for part in copies))


def _put_in_place(problem: Problem, copies: _Copies) -> None:
    """Make each player's cost and rows read its own copies."""
    graph, size, count = problem.graph, len(problem.x), len(copies.place)
    if not count:
        return
    keys = copies.player * size + copies.place
    order = keys.argsort()

    def as_seen(roots: np.ndarray, players: np.ndarray) -> np.ndarray:
        subgraph = _subgraph(problem, roots, players)
        player, place = _leaves(problem, subgraph)
        found = order[np.minimum(keys[order].searchsorted(player * size + place), count - 1)]
        seen = np.where(keys[found] == player * size + place, size - count + found, place)
        return subgraph.with_leaves(problem.x[seen], as_changes=True).roots()

    own, shared = _optimizers_rows(problem)[:-count], problem.shared_rows
    problem.costs[problem.optimizers], problem.rows[own] = np.split(
        as_seen(*_own_roots(problem, own)), [len(problem.optimizers)]
    )
    problem.rows[-count:] = as_seen(_definitions(problem)[copies.row], copies.player)
    # A shared row gains what each player's copies change in it. That is 0 at a solution, but has the right slopes.
    shared = shared[graph.highest[problem.rows[shared]] == problem.players - 1]
    players = np.unique(copies.player)
    plain, number = problem.rows[shared], np.arange(len(shared))
    seen = as_seen(np.tile(plain, len(players)), players.repeat(len(shared)))
    weights = np.append(np.ones(len(seen)), np.full(len(shared), 1.0 - len(players)))
    problem.rows[shared] = graph.linear(len(shared), np.tile(number, len(players) + 1), np.append(seen, plain), weights)
