"""Sends a model to an executor's workers, each of which unpacks and compiles it once."""

import hashlib
import json
import pickle
from functools import lru_cache

import numpy as np

from eqmodel._compiler.compiling import compile_anew
from eqmodel._compiler.graphs.absorbing import as_typed
from eqmodel._compiler.networks import Rewriting
from eqmodel._language.statement import Statement
from eqmodel._leaders.expressions import read_expressions
from eqmodel._leaders.split import Split
from eqmodel._models.model import Model
from eqmodel._results import saved_layout


def pack(model: Model) -> bytes:
    return pickle.dumps(model, pickle.HIGHEST_PROTOCOL)


@lru_cache(maxsize=4)
def unpack(packed: bytes) -> Model:
    return pickle.loads(packed)


@as_typed()
def fingerprint(model: Statement) -> str:
    """The same for two models exactly when they were declared alike. Parameters' values are left out."""
    # Compiled anew, because a problem's graph grows as it is used.
    digest = hashlib.sha256()
    if model._integers:
        digest.update(json.dumps(model._integers).encode())
        model = model._view()
        model._integers = []
    model, networks = _without_routes(model)
    split = Split(model) if model._leaders else None
    problem = split.followers if split else compile_anew(model)
    goals = _goals(split) if split else []
    graph = problem.graph
    nodes, edges = slice(graph.size), slice(graph.start[graph.size])
    arrays: list[np.ndarray] = [
        graph.op[nodes],
        graph.constant[nodes],
        graph.start[nodes],
        graph.child[edges],
        graph.weight[edges],
    ]
    arrays += [
        problem.costs,
        problem.operators,
        problem.pieces,
        problem.rows,
        problem.bound_expressions,
        problem.bound_places,
    ]
    arrays += [problem.owner, problem.row_owner, problem.is_equality, problem.maximizes, problem.fixed_bounds]
    for array in [*arrays, *goals, *networks, *(variable.initial for variable in problem.variables)]:
        digest.update(
            f"{len(array)}:".encode()
            + np.nan_to_num(array.astype(float), nan=-np.pi, posinf=np.inf, neginf=-np.inf).tobytes()
        )
    digest.update(json.dumps(saved_layout.encode(problem.layout, is_for_loading=False)).encode())
    return digest.hexdigest()


def _without_routes(model: Statement) -> tuple[Statement, list[np.ndarray]]:
    """All of the model that compiles like any other, and the numbers of its networks."""
    if not model._route_sets:
        return model, []
    rewriting, arrays = Rewriting(model), []
    for each in model._route_sets.values():
        rewriting.add(each.routed, 0.0, 0.0)
        arrays += [each.tails, each.heads, each.routes._origins, each.routes._destinations, each.routes._closed]
    return rewriting.view, arrays


def _goals(split: Split) -> list[np.ndarray]:
    """The leaders' expressions as nodes of the followers' graph, and their numbers."""
    problem, arrays = split.followers, []
    z = np.append(problem.x, problem.graph.variables(len(problem.rows)))
    for goal in split.goals:
        moving = [bound for variable in split.chosen for _, bound in variable.moving.values()]
        arrays.append(read_expressions(problem, [*goal.expressions, *moving], problem.graph, z, problem.p))
        arrays.append(np.array([goal.maximizes, *(rows.equality for rows in goal.constraints), *goal.entries]))
    return arrays + [part for variable in split.chosen for part in (variable.lower, variable.upper, variable.initial)]
