"""A model with leaders as its followers see it: each leader's variable is a parameter."""

from dataclasses import replace

import numpy as np

from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import walk
from eqmodel._language.statement import Statement
from eqmodel._results.points import start_within


def followers_of(model: Statement) -> Statement:
    view = model._view()
    for leader in model._leaders:
        del view._agents[leader.name]
        for variable in leader.variables:
            value = start_within([variable], np.fmax(variable.lower, -np.inf), np.fmin(variable.upper, np.inf))
            view._substitute(variable, replace(variable, owner=None, initial=value, is_parameter=True))
    view._constraints = {name: rows for name, rows in view._constraints.items() if rows.owner in (None, *view._agents)}
    view._nodes = dict.fromkeys(walk(tensor.node for tensor in _expressions(view) if tensor.node))
    view._multipliers = {leaf: symbol for leaf, symbol in view._multipliers.items() if leaf in view._nodes}
    return view


def _expressions(view: Statement) -> list[Tensor]:
    rows = [*view._constraints.values(), *view._definitions]
    found = [bound for variable in view._variables.values() for _, bound in variable.moving.values()]
    for agent in view._agents.values():
        rows += agent.equations
        found += [*agent.pieces, *(values for *_, values in agent.operators), *filter(None, [agent.objective])]
    return found + [each.body for each in rows if each.body]
