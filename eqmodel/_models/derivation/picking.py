"""Finds the conditions that a user asks for, by an object or by its full name."""

from collections.abc import Iterator

import numpy as np

from eqmodel._errors import ModelError, unknown
from eqmodel._language.arrays.axes import labels_of
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Multiplier, Named, Rows
from eqmodel._language.graph.nodes import sources_of
from eqmodel._language.handles import Constraint
from eqmodel._language.printing.expressions import in_brief
from eqmodel._language.printing.names import labels_text
from eqmodel._language.statement import Statement
from eqmodel._language.verbs.data import Operand, read
from eqmodel._models.derivation.system import ReadableSystem

# A variable, constraint or equation, and some positions in it.
Picked = tuple[Named, np.ndarray]


def places_of(model: Statement, system: ReadableSystem, what: object) -> np.ndarray:
    if what is None:
        return system.everything()
    if isinstance(what, str):
        picked = [_by_name(model, what)]
    elif isinstance(what, Constraint):
        picked = [(what._rows, np.arange(what._rows.size))]
    elif isinstance(what, Operand):
        picked = [*_entries(model, read(what))]
    else:
        raise TypeError(
            f"conditions takes a variable, a constraint, entries of one, or a full name, not {type(what).__name__}."
        )
    places = np.concatenate([np.empty(0, dtype=np.int64), *(_places(model, system, *part) for part in picked)])
    return places[np.sort(np.unique(places, return_index=True)[1])]


def _places(model: Statement, system: ReadableSystem, named: Named, positions: np.ndarray) -> np.ndarray:
    problem = system.problem
    if named in problem.equations:
        first = sum(equation.size for equation in problem.equations[: problem.equations.index(named)])
        return system.equations[first + positions]
    if named.name in model._parameters and not isinstance(named, Rows):
        raise ModelError(f"'{named.name}' is a parameter, and has no condition. Pass a variable or a constraint.")
    if named is not (model._constraints if isinstance(named, Rows) else model._variables).get(named.name):
        raise ModelError(f"'{named.name}' is not a variable or a constraint of '{model.name}'.")
    if named.owner is not None and model._agents[named.owner].leads:
        raise ModelError(
            f"'{named.name}' belongs to the {model._agents[named.owner].title}, whose choice is searched for and has "
            "no KKT conditions. Ask for those of a follower, or print the leader's problem."
        )
    places = problem.layout.span(named).start + positions
    if isinstance(named, Rows):
        return system.first_row + places
    market_equations, definitions = np.split(system.equations, [len(system.equations) - len(problem.definitions)])
    if named.name in model._defined and problem.sources is not None:
        copies = np.flatnonzero(np.isin(problem.sources, places))
        return np.append(copies[copies >= problem.shown.size], definitions)
    # No one equation is a variable's own: together they determine all that have no operator.
    is_paired = ~problem.has_equation[places]
    return places if is_paired.all() else np.append(places[is_paired], market_equations)


def _entries(model: Statement, tensor: Tensor) -> Iterator[Picked]:
    assert tensor.node is not None
    for node, _, positions in sources_of(tensor.node, tensor.entries.ravel()):
        declaration = model._leaves.get(node) or getattr(node, "declaration", None)
        if declaration is None:
            raise ModelError(f"{in_brief(tensor)} is not a variable. Pass a variable, a constraint, or entries of one.")
        yield declaration.rows if isinstance(declaration, Multiplier) else declaration, positions


def _by_name(model: Statement, name: str) -> Picked:
    """A variable goes before a constraint of the same name, as in `model[name]`."""
    equations = [equation for agent in model._agents.values() for equation in agent.equations]
    known: list[Named] = [*model._variables.values(), *model._constraints.values(), *equations]
    for named in [*known, *model._parameters.values()]:
        if named.name == name:
            return named, np.arange(named.size)
    for named in known:
        if named.shape and name.startswith(f"{named.name}[") and name.endswith("]"):
            position = _position(named, name[len(named.name) + 1 : -1])
            if position is None:
                raise ModelError(f"There is no entry {name!r}. They are written like {named.entry_name(0)!r}.")
            return named, np.array([position])
    raise unknown("variable or constraint", name, [named.name for named in known])


def _position(named: Named, key: str) -> int | None:
    """Of the entry whose labels are written so, in a full name or in a formula. A label may itself hold a comma."""
    readings = [(0, f"{key}, ")]
    for axis, length in zip(named.axes, named.shape):
        labels = labels_of(axis)
        listed = range(length) if labels is None else labels.to_list()
        written = [(index, f"{labels_text([label])}, ") for index, label in enumerate(listed)]
        written += [(index, f"{label}, ") for index, label in enumerate(listed) if f"{label}, " != written[index][1]]
        readings = [
            (position * length + index, rest.removeprefix(label))
            for position, rest in readings
            for index, label in written
            if rest.startswith(label)
        ]
    return next((position for position, rest in readings if not rest), None)
