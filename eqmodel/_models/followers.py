"""A model with leaders as its followers see it: each leader's variable is a parameter."""

from dataclasses import replace

import numpy as np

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
    view._integers = [name for name in view._integers if name in view._variables]
    view._prune()
    return view
