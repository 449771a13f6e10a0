"""Sends a model to an executor's workers, each of which unpacks and compiles it once."""

import hashlib
import pickle
from functools import lru_cache
from typing import Any

from eqmodel._language.model import Model
from eqmodel._language.nodes import Scalar


def pack(model: Model) -> bytes:
    return pickle.dumps(model, pickle.HIGHEST_PROTOCOL)


@lru_cache(maxsize=4)
def unpack(packed: bytes) -> Model:
    return pickle.loads(packed)


def fingerprint(model: Model) -> str:
    """The same for two models exactly when they were declared alike. Parameters' values are left out."""
    digest = hashlib.sha256()
    number = {node: count for count, node in enumerate(model._nodes)}

    def add(*parts: Any) -> None:
        digest.update(repr([number[part] if isinstance(part, Scalar) else part for part in parts]).encode())

    for node in model._nodes:
        facts = [getattr(node, fact, None) for fact in ("function", "constant")]
        add(
            type(node).__name__,
            *node.args,
            *facts,
            getattr(node, "name" if hasattr(node, "position") else "value", None),
        )
        weights = getattr(node, "weights", ())
        digest.update(repr(weights).encode() if isinstance(weights, tuple) else weights.tobytes())
    for variable in model._variables.values():
        add(
            variable.name, variable.owner, *variable.lower.tolist(), *variable.upper.tolist(), variable.initial.tolist()
        )
    for handle in model._constraints.values():
        add(handle.name, handle.owner, handle.equality, handle.weights, *handle.rows)
    for agent in model._agents.values():
        add(agent.objective, agent.maximizes, *agent.operators, *agent.operators.values(), *agent.pieces)
    return digest.hexdigest()
