"""A whole model as it was declared: each player's problem, and then what belongs to nobody."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Named, Rows
from eqmodel._language.graph.nodes import walk
from eqmodel._language.printing.abridging import Cut
from eqmodel._language.printing.declared import Entries, symbol_of
from eqmodel._language.printing.expressions import declared_entry
from eqmodel._language.printing.names import labels_text
from eqmodel._language.printing.notation import TEXT, Line, Notation
from eqmodel._language.routes import RouteSet
from eqmodel._language.statement import Agent, Statement

T = TypeVar("T")
# How much an abridged model shows of the things that were declared one by one, of a family, and of an array.
_DECLARED, _MEMBERS, _ENTRIES = Cut(12, 4, 2), Cut(8, 2, 1), Cut(8, 2, 1)
_ABRIDGED = "This is abridged. To see everything, print the model's to_text(full=True)."


def statement_text(model: Statement) -> str:
    """What `print(model)` shows."""
    return statement_in(TEXT, model)


def statement_in(notation: Notation, model: Statement) -> str:
    lines = _Writer(notation, model).whole()
    # A paper's LaTeX has other dots, and gets no advice.
    if not notation.full and any(TEXT.dots in line.body for line in lines):
        lines += [Line(""), Line(notation.words(_ABRIDGED))]
    return notation.page(lines)


def agent_in(notation: Notation, model: Statement, agent: Agent) -> str:
    """The problem of one player or leader, or those of a family."""
    return notation.page(_apart(_Writer(notation, model).problems(agent)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class _Positions(NamedTuple):
    """The entries of an array that one player owns, without a list of them."""

    length: int
    at: Callable[[int], int]


def _owned(named: Named, member: int | None) -> _Positions:
    if member is None or named.members is None:
        return _Positions(named.size, int)
    along = np.flatnonzero(named.members == member)
    shape = (*named.shape[: named.owned], len(along), *named.shape[named.owned + 1 :])

    def at(place: int) -> int:
        indices = list(np.unravel_index(place, shape))
        indices[named.owned] = along[indices[named.owned]]
        return int(np.ravel_multi_index(indices, named.shape))

    return _Positions(int(np.prod(shape)), at)


def _apart(sections: Iterable[list[Line]]) -> list[Line]:
    """With an empty line between each and the next."""
    return [line for section in sections if section for line in (Line(""), *section)][1:]


def _under(keyword: str, bodies: Iterable[str]) -> list[Line]:
    return [Line(body, "" if number else keyword) for number, body in enumerate(bodies)]


class _Writer:
    def __init__(self, notation: Notation, model: Statement) -> None:
        self._notation, self._model = notation, model
        self._entries = Entries(notation.width)
        self._constrained_by_agent: dict[str, set[str]] = {}

    def whole(self) -> list[Line]:
        model = self._model
        sizes = ", ".join(counted(model._counts[f"{noun}s"], noun) for noun in ("variable", "constraint"))
        sections = [[self._heading(f"{type(model).__name__} '{model.name}': {sizes}")]]
        agents = list(model._agents.values())
        for at in self._notation.shown(_DECLARED, len(agents)):
            sections += [self._left_out(_DECLARED, len(agents))] if at is None else self.problems(agents[at])
        implicit = [model._variables[name] for name in model._defined]
        definitions = self._each(model._definitions, partial(self._rows, is_named=False))
        others = {
            "implicit variables": _under("over", self._each(implicit, self._declaration))
            + _under("defined by", definitions),
            "shared constraints": _under("subject to", self._each(self._constraints.get(None, []), self._rows)),
            "parameters": _under("given", self._each([*model._parameters.values()], self._declaration)),
        }
        return _apart(sections + [[self._heading(title), *lines] for title, lines in others.items() if lines])

    def problems(self, agent: Agent) -> Iterator[list[Line]]:
        size = agent.family.size
        for member in self._notation.shown(_MEMBERS, size):
            yield self._left_out(_MEMBERS, size) if member is None else self._problem(agent, member)

    def _problem(self, agent: Agent, member: int) -> list[Line]:
        title = f"{'leader' if agent.leads else 'player'} {agent.family.member_name(member)}"
        lines = [self._heading(title)] if agent.prefix else []
        if agent.objective is not None:
            lines += _under("maximize" if agent.maximizes else "minimize", [self._formula(agent.objective, member)])
        elif not (agent.operators or agent.equations or agent.pieces):
            lines += _under("", [self._notation.words("(no objective or operator yet)")])
        is_maximum = len(agent.pieces) > 1 or any(piece.size > 1 for piece in agent.pieces)
        pieces = self._each(agent.pieces, lambda piece: self._array(piece.size, partial(self._formula, piece)))
        rows = partial(self._rows, member=member)
        constrained = self._constrained(agent)
        operators = self._each(agent.operators, lambda paired: self._operator(*paired, member, constrained))
        return [
            *lines,
            *_under("bifunction", [self._notation.words("the largest of"), *pieces] if is_maximum else pieces),
            *_under("operator", operators),
            *_under("equations", self._each(agent.equations, rows)),
            *_under("over", self._each(self._unpaired(agent, constrained), partial(self._declaration, member=member))),
            *_under("subject to", self._each(self._constraints.get(agent.name, []), rows)),
            *_under("complements", self._each(agent.pairs, lambda pair: self._complements(*pair))),
        ]

    def _constrained(self, agent: Agent) -> set[str]:
        """The variables that a constraint can bind. Its multiplier joins their operators in the conditions."""
        if not agent.operators:
            return set()
        if agent.name not in self._constrained_by_agent:
            model, faced = self._model, [*self._constraints.get(agent.name, []), *self._constraints.get(None, [])]
            names = self._names_in(faced) | {route_set.flow.name for route_set in model._route_sets.values()}
            if not names.isdisjoint(model._defined):
                names |= self._names_in(model._definitions)
            self._constrained_by_agent[agent.name] = names
        return self._constrained_by_agent[agent.name]

    def _names_in(self, constraints: list[Rows]) -> set[str]:
        nodes = walk(rows.body.node for rows in constraints if rows.body is not None and rows.body.node is not None)
        return {declaration.name for node in nodes if (declaration := self._model._leaves.get(node))}

    @staticmethod
    def _unpaired(agent: Agent, constrained: set[str]) -> list[Declaration]:
        """The variables whose bounds do not all stand beside an operator."""
        marks = {name: mark for name, mark in agent.has_operator.items() if name not in constrained}
        if not marks:
            return agent.variables
        return [x for x in agent.variables if x.name not in marks or not (x.size == 1 or marks[x.name].all())]

    @cached_property
    def _constraints(self) -> dict[str | None, list[Rows]]:
        by_owner: dict[str | None, list[Rows]] = {}
        for rows in self._model._constraints.values():
            by_owner.setdefault(rows.owner, []).append(rows)
        return by_owner

    def _heading(self, title: str) -> Line:
        return Line(self._notation.words(title))

    def _left_out(self, cut: Cut, length: int) -> list[Line]:
        return [Line(self._notation.left_out(cut, length))]

    def _each(self, things: Sequence[T], lines: Callable[[T], list[str]]) -> list[str]:
        return self._notation.listing(_DECLARED, len(things), lambda at: lines(things[at]))

    def _array(self, length: int, line: Callable[[int], str]) -> list[str]:
        return self._notation.listing(_ENTRIES, length, lambda at: [line(at)])

    def _formula(self, tensor: Tensor, position: int) -> str:
        return self._notation.formula(self._entries.formula(tensor, position))

    def _declaration(self, declaration: Declaration, member: int | None = None) -> list[str]:
        own = _owned(declaration, member)
        entry = partial(declared_entry, self._notation, self._entries, declaration)
        return self._array(own.length, lambda place: entry(own.at(place)))

    def _rows(self, rows: Rows, member: int | None = None, is_named: bool = True) -> list[str]:
        notation, own = self._notation, _owned(rows, member)
        if route_set := next((each for each in self._model._route_sets.values() if each.name == rows.name), None):
            return self._routes(route_set)

        def line(place: int) -> str:
            assert rows.body is not None
            text = notation.relation(*self._entries.sides(rows.body, own.at(place), rows.equality))
            name = f"{rows.name}[{labels_text(rows.key(own.at(place)))}]" if rows.shape else rows.name
            return notation.labelled(name, text) if is_named else text

        weights = [*rows.weights.items()]
        return self._array(own.length, line) + self._array(
            len(weights), lambda at: notation.words(f"with weight {TEXT.number(weights[at][1])} for {weights[at][0]}")
        )

    def _routes(self, route_set: RouteSet) -> list[str]:
        notation, routes = self._notation, route_set.routes
        trips = routes._trips.as_expression()
        network = f"{counted(route_set.flow.size, 'link')} between {counted(routes._linked, 'node')}"
        closed = f" ({routes._closed.sum():,} closed to through traffic)" * bool(routes._closed.any())
        heading = notation.words(f"{route_set.flow.name} is carried by routes on {network}{closed}, with the trips")

        def line(pair: int) -> str:
            return notation.labelled(f"  {routes._pair_name(pair)}", self._formula(trips, pair))

        return [notation.labelled(route_set.name, heading), *self._array(trips.size, line)]

    def _operator(
        self, variable: Declaration, positions: np.ndarray, values: Tensor, member: int, constrained: set[str]
    ) -> list[str]:
        notation = self._notation
        own: Sequence[int] | np.ndarray = range(len(positions))
        if variable.members is not None:
            own = np.flatnonzero(variable.entry_members()[positions] == member)

        def line(place: int) -> str:
            position, function = int(positions[own[place]]), self._entries.formula(values, int(own[place]))
            symbol = symbol_of(variable, position)
            if variable.name in constrained:
                return (
                    notation.words("for ") + notation.symbol(symbol) + notation.labelled("", notation.formula(function))
                )
            return notation.pair(symbol, *self._entries.bounds(variable, position), function)

        return self._array(len(own), line)

    def _complements(self, name: str, first: Tensor, second: Tensor) -> list[str]:
        notation = self._notation

        def line(at: int) -> str:
            left = notation.compared("0", "<=", self._formula(first, at))
            right = notation.compared(self._formula(second, at), ">=", "0")
            label = name if first.size == 1 else f"{name}[{at}]"
            return notation.labelled(label, left + notation.perpendicular + right)

        return self._array(first.size, line)
