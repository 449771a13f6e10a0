"""Reads one entry of a graph as a formula, whole or abridged. Abridged, the work does not grow with the graph."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from eqmodel._errors import ModelError
from eqmodel._language.graph.elementary import FUNCTIONS, KINK_NAMES, Arity
from eqmodel._language.printing.formulas import (
    Algebra,
    Formula,
    Nested,
    Symbol,
    length_of,
    negated,
    number,
    plus,
    total,
    unnested,
)
from eqmodel._language.printing.notation import TEXT

# An abridged formula is cut until its text has at most this many characters: three lines of a terminal.
WIDTH = 300
# Shared parts can make a small graph's formula astronomically long. One with more terms than this is refused.
MOST_TERMS = 10_000_000
# A formula with more distinct parts than this cannot fit in `WIDTH`, so a try that reads more is given up.
_MOST_PARTS = 200
# Python's sum() nests one addition in the next. An abridged sum opens this many, and a whole formula thrice that.
_MOST_OPENED = 1000
# A constant up to this only keeps 0 log 0 defined.
_NEGLIGIBLE = 1e-300

Term = tuple[Hashable, float]


class Step(NamedTuple):
    """A function of `length` arguments, or with no function their weighted sum plus `constant`."""

    function: str | None
    constant: float
    length: int
    argument: Callable[[int], Term]


# What a graph tells about each of its entries.
Source = Callable[[Any], Step | Symbol]


def sum_of(terms: Sequence[Term], constant: float = 0.0) -> Step:
    return Step(None, constant, len(terms), terms.__getitem__)


class Detail(NamedTuple):
    """A list longer than `most` shows only its `first` and `last` entries. Nothing below `depth` is read."""

    most: int
    first: int
    last: int
    depth: int = 0

    def shown(self, length: int) -> Sequence[int | None]:
        """The places to show, with None for those that are left out."""
        return range(length) if length <= self.most else [*range(self.first), None, *range(length - self.last, length)]


WHOLE = Detail(most=2**62, first=0, last=0, depth=2**62)
# Lists are cut before depth is, since one whole term says more than the outlines of several.
_DETAILS = [Detail(*lists, depth=24) for lists in ((64, 3, 2), (8, 3, 2), (5, 2, 1), (3, 1, 1))]
_DETAILS += [Detail(2, 1, 0, depth) for depth in (24, 10, 6, 4, 2, 1)]


class _TooLongError(Exception):
    pass


def read_formula(source: Source, root: Hashable, width: int | None = WIDTH, expands: bool = False) -> Formula:
    """The most detailed formula whose text fits in `width`, or with None the whole one."""
    if width is None:
        formula = _Reader(source, WHOLE, expands).formula(root)
        if length_of(formula) > MOST_TERMS:
            raise ModelError(f"Written out, this expression has over {MOST_TERMS:,} terms. Print it abridged.")
        return formula
    formula = Algebra().gap()
    for detail in _DETAILS:
        try:
            formula = _Reader(source, detail, expands).formula(root)
        except _TooLongError:
            continue
        if length_of(formula) <= width and len(TEXT.formula(formula)) <= width:
            break
    return formula


class _Reader:
    def __init__(self, source: Source, detail: Detail, expands: bool) -> None:
        self._source, self._detail, self._algebra = source, detail, Algebra(expands)
        self._known: dict[Hashable, Formula] = {}
        self._parts = self._opened = 0

    def formula(self, root: Hashable) -> Formula:
        return unnested(self._read(root, self._detail.depth))

    def _read(self, key: Hashable, depth: int) -> Nested[Formula]:
        if key in self._known:
            return self._known[key]
        self._parts += 1
        if self._detail is not WHOLE and (self._parts > _MOST_PARTS or self._opened > 3 * _MOST_OPENED):
            raise _TooLongError
        step = self._source(key)
        if isinstance(step, Symbol):
            formula = self._algebra.symbol(step)
        elif step.length and not depth:
            return self._algebra.gap()
        elif step.function is None:
            formula = yield self._sum(key, step, depth - 1)
        else:
            formula = yield self._function(step, depth - 1)
        self._known[key] = formula
        return formula

    def _sum(self, key: Hashable, step: Step, depth: int) -> Nested[Formula]:
        terms: Sequence[Term | None]
        if step.length > self._detail.most:
            terms = [None if place is None else step.argument(place) for place in self._detail.shown(step.length)]
            constant = step.constant
        else:
            terms, constant = self._flattened(key, step)
        parts: list[tuple[Formula, float]] = []
        is_cut = None in terms
        for term in terms:
            if term is None:
                parts.append((self._algebra.gap(), 1.0))
                continue
            part = yield self._read(term[0], depth)
            # Collected over the shown terms alone, a constant would pass for that of the whole sum.
            parts.append((self._algebra.as_one_term(part) if is_cut else part, term[1]))
        return total([*parts, (number(constant if abs(constant) > _NEGLIGIBLE else 0.0), 1.0)])

    def _flattened(self, root: Hashable, step: Step) -> tuple[Sequence[Term | None], float]:
        """The terms and the constant of a sum, with the sums inside it opened. Each is visited once."""
        sums = {root: (step.constant, _terms(step))}
        weights: dict[Hashable, float] = {root: 1.0}
        ends: list[Hashable] = []
        finished, stack, unopened = [], [(root, iter(sums[root][1]))], None
        while stack:
            for key, _ in stack[-1][1]:
                if key in weights:
                    continue
                weights[key], inner = 0.0, self._source(key)
                if isinstance(inner, Step) and inner.function is None and inner.length <= self._detail.most:
                    if self._detail is WHOLE or len(sums) < _MOST_OPENED:
                        sums[key] = inner.constant, _terms(inner)
                        stack.append((key, iter(sums[key][1])))
                        break
                    unopened = len(ends) if unopened is None else unopened
                ends.append(key)
            else:
                finished.append(stack.pop()[0])
        self._opened += len(sums)
        constant = 0.0
        for key in reversed(finished):
            constant = plus(constant, weights[key] * sums[key][0])
            for inner_key, weight in sums[key][1]:
                weights[inner_key] = plus(weights[inner_key], weights[key] * weight)
        terms, detail = [(key, weights[key]) for key in ends], self._detail
        if unopened is not None:
            last = terms[max(unopened + 1, len(terms) - detail.last) :]
            return [*terms[: min(unopened, detail.first)], None, *last], constant
        terms = [term for term in terms if term[1]]
        # Several short sums together may be twice as long as one.
        places = detail._replace(most=2 * detail.most).shown(len(terms))
        return [None if place is None else terms[place] for place in places], constant

    def _function(self, step: Step, depth: int) -> Nested[Formula]:
        assert step.function is not None
        function, arguments = FUNCTIONS[step.function], []
        for group in self._detail.shown(step.length // function.width):
            for offset in range(function.width):
                if group is None:
                    arguments.append(self._algebra.gap())
                else:
                    arguments.append((yield self._read(step.argument(group * function.width + offset)[0], depth)))
        if function.arity is Arity.ONE:
            return _of_one(self._algebra, step.function, arguments[0], step.constant)
        if step.function == "multiply":
            return self._algebra.multiply(*arguments)
        if step.function == "max":
            return _largest(self._algebra, KINK_NAMES[int(step.constant)], arguments)
        return self._algebra.call(step.function, *arguments)


def _terms(step: Step) -> list[Term]:
    return [term for term in map(step.argument, range(step.length)) if term[1]]


def _of_one(algebra: Algebra, function: str, argument: Formula, setting: float) -> Formula:
    """The functions that exist only for the compiler's sake are shown by ones that a reader knows."""
    match function:
        case "power":
            return algebra.power(argument, setting)
        case "log_slope":
            return algebra.power(argument, -1.0)
        case "expit_slope":
            return algebra.multiply(algebra.call("expit", argument), algebra.call("expit", negated(argument)))
        case "ramp":
            return algebra.call("max", argument, number(0.0))
        case "exprel" if setting:
            return algebra.call("exprel_derivative", argument, number(setting))
    return algebra.call(function, argument)


def _largest(algebra: Algebra, typed: str, arguments: list[Formula]) -> Formula:
    """Every kink but cvar is held as a largest value, and is shown as it was typed."""
    if typed in ("min", "minimum"):
        return negated(algebra.call("min", *map(negated, arguments)))
    if typed == "abs" or (typed == "norm" and len(arguments) == 2 and arguments[0] == negated(arguments[1])):
        return algebra.call("abs", arguments[0])
    return algebra.call("max", *arguments)
