"""The declared graph as a source of formulas."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Multiplier
from eqmodel._language.graph.nodes import Entry, Leaf, Node, Operation, source_of
from eqmodel._language.printing.abridging import WIDTH
from eqmodel._language.printing.formulas import Formula, Role, Symbol, number
from eqmodel._language.printing.reading import Step, Term, read_formula, sum_of

_REVERSED = {"<=": ">=", ">=": "<=", "==": "=="}


def symbol_of(declaration: Declaration, position: int) -> Symbol:
    name, labels = declaration.name, declaration.key(position) if declaration.shape else ()
    if isinstance(declaration, Multiplier):
        return Symbol(name, labels, Role.MULTIPLIER, declaration.rows.name)
    return Symbol(name, labels, Role.PARAMETER if declaration.is_parameter else Role.VARIABLE)


class Entries:
    """Reads entries of expressions, each abridged to `width`, or whole if that is None."""

    def __init__(self, width: int | None = WIDTH) -> None:
        self._width = width
        self._steps: dict[Entry, Step | Symbol] = {}
        self._has_sorted_rows: dict[Node, bool] = {}

    def formula(self, tensor: Tensor, position: int) -> Formula:
        if tensor.node is None:
            return number(float(tensor.entries.flat[position]))
        return self._read(source_of(tensor.node, int(tensor.entries.flat[position])))

    def sides(self, body: Tensor, position: int, equality: bool) -> tuple[Formula, str, Formula]:
        """A row `body <= 0` or `body == 0` as it was typed. A comparison is held as left - right, negated for >=."""
        sense = "==" if equality else "<="
        if body.node is None:
            return self.formula(body, position), sense, {}
        terms, constant = self._difference(source_of(body.node, int(body.entries.flat[position])))
        if len(terms) == 1 and terms[0][1] == -1 and not constant:
            sense, (terms, constant) = _REVERSED[sense], self._difference(terms[0][0])
        (left, sign), *others = terms
        right = sum_of([(key, -sign * weight) for key, weight in others], -sign * constant)
        return self._read(left), sense if sign > 0 else _REVERSED[sense], self._read(right)

    def bounds(self, variable: Declaration, position: int) -> tuple[Formula | None, Formula | None]:
        """The lower and the upper bound of an entry, or None for none."""
        return self._bound(variable, position, "lower"), self._bound(variable, position, "upper")

    def _bound(self, variable: Declaration, position: int, side: str) -> Formula | None:
        values = getattr(variable, side)
        if not len(values) or np.isinf(values[position]):
            return None
        if not np.isnan(values[position]):
            return number(float(values[position]))
        places, expressions = variable.moving[side]
        return self.formula(expressions, int(places.searchsorted(position)))

    def _difference(self, key: Any) -> tuple[list[Term], float]:
        """The terms and the constant of an entry that subtracts one side from another. Any other is its own term."""
        step = self._step(key)
        if isinstance(step, Step) and step.function is None and step.length <= 2:
            terms = [step.argument(place) for place in range(step.length)]
            if [weight for _, weight in terms] in ([1], [-1], [1, -1]):
                return terms, step.constant
        return [(key, 1.0)], 0.0

    def _read(self, key: Hashable) -> Formula:
        return read_formula(self._step, key, self._width)

    def _step(self, key: Entry | Step) -> Step | Symbol:
        if isinstance(key, Step):
            return key
        if key not in self._steps:
            self._steps[key] = self._new_step(*key)
        return self._steps[key]

    def _new_step(self, node: Node, position: int) -> Step | Symbol:
        if isinstance(node, Leaf):
            return symbol_of(node.declaration, position)
        assert isinstance(node, Operation)
        terms, constant = node.terms, float(_at(node.constant, position))
        if not terms or terms[0][3] is None:
            return Step(node.function, constant, len(terms), lambda place: _term(terms[place], position))
        # A term that has rows is its node's only one.
        (term,) = terms
        places = self._places(node, term[3], position)
        return Step(node.function, constant, len(places), lambda place: _term(term, places[place]))

    def _places(self, node: Node, rows: np.ndarray, row: int) -> Sequence[int] | np.ndarray:
        """Where `rows` holds `row`."""
        if node.size == 1:
            return range(len(rows))
        if node not in self._has_sorted_rows:
            self._has_sorted_rows[node] = bool((rows[1:] >= rows[:-1]).all())
        return range(*rows.searchsorted([row, row + 1])) if self._has_sorted_rows[node] else np.flatnonzero(rows == row)


def _term(term: tuple[Any, ...], place: int) -> Term:
    source, positions, weights, _ = term
    return source_of(source, int(_at(positions, place))), float(_at(weights, place))


def _at(values: Any, place: int) -> Any:
    return values[place] if isinstance(values, np.ndarray) and values.ndim else values
