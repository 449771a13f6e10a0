"""Reads one entry of a graph as a formula, whole or abridged. Abridged, the work does not grow with the graph."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from eqmodel._errors import ModelError
from eqmodel._language.graph.elementary import FUNCTIONS, KINK_NAMES, Arity
from eqmodel._language.printing.abridging import UNCUT, Cut
from eqmodel._language.printing.formulas import (
    Algebra,
    Formula,
    Nested,
    Symbol,
    is_abridged,
    length_of,
    negated,
    number,
    plus,
    total,
    unbracketed,
    unnested,
)
from eqmodel._language.printing.notation import TEXT

# Shared parts can make a small graph's formula astronomically long. One with more terms than this is refused.
MOST_TERMS = 10_000_000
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


class _Try(NamedTuple):
    """How lists are cut, and how many operations are read. After those it gives up, or else leaves gaps."""

    cut: Cut
    operations: float
    gives_up: bool = False


# Lists are cut before depth is, since one whole term says more than the outlines of several.
# No formula of over 150 operations fits in a few lines.
_TRIES = [_Try(Cut(*cut), 150, gives_up=True) for cut in ((64, 3, 2), (8, 3, 2), (5, 2, 1), (3, 1, 1))]
_TRIES += [_Try(Cut(2, 1, 0), operations) for operations in (64, 32, 16, 8, 4, 2, 1)]


class _TooLongError(Exception):
    pass


def read_formula(source: Source, root: Hashable, width: int | None, expands: bool = False) -> Formula:
    """The most detailed formula whose text fits in `width`, or with None the whole one."""
    if width is None:
        formula = unnested(_Reader(source, _Try(UNCUT, math.inf), expands).read(root))
        if length_of(formula) > MOST_TERMS:
            raise ModelError(f"Written out, this expression has over {MOST_TERMS:,} terms. Print it abridged.")
        return formula
    for attempt in _TRIES:
        try:
            formula = unnested(_Reader(source, attempt, expands).read(root))
        except _TooLongError:
            continue
        if length_of(formula) <= width and len(TEXT.formula(formula)) <= width:
            break
    return formula


class _Reader:
    def __init__(self, source: Source, attempt: _Try, expands: bool) -> None:
        self._source, self._algebra, self._known = source, Algebra(expands), dict[Hashable, Formula]()
        self._cut, self._operations_left, self._gives_up = attempt
        self._most_opened = math.inf if self._cut is UNCUT else _MOST_OPENED
        self._opened = 0

    def read(self, key: Hashable) -> Nested[Formula]:
        if key not in self._known:
            step = self._source(key)
            if isinstance(step, Symbol):
                self._known[key] = self._algebra.symbol(step)
            elif not step.length:
                self._known[key] = number(step.constant)
            elif self._operations_left and self._opened < 3 * self._most_opened:
                self._operations_left -= 1
                self._known[key] = yield self._sum(key, step) if step.function is None else self._function(step)
            elif self._gives_up:
                raise _TooLongError
            else:
                return self._algebra.gap()
        return self._known[key]

    def _sum(self, key: Hashable, step: Step) -> Nested[Formula]:
        terms: Sequence[Term | None]
        if step.length > self._cut.most:
            terms = [None if place is None else step.argument(place) for place in self._cut.shown(step.length)]
            constant = step.constant
        else:
            terms, constant = self._flattened(key, step)
        parts: list[tuple[Formula, float]] = []
        is_cut = None in terms
        for term in terms:
            if term is None:
                parts.append((self._algebra.gap(), 1.0))
                continue
            part = yield self.read(term[0])
            # Collected over the shown terms alone, a coefficient would pass for that of the whole sum.
            parts.append((self._algebra.as_one_term(part) if is_cut or is_abridged(part) else part, term[1]))
        return unbracketed(total([*parts, (number(constant if abs(constant) > _NEGLIGIBLE else 0.0), 1.0)]))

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
                if isinstance(inner, Step) and inner.function is None and inner.length <= self._cut.most:
                    if len(sums) < self._most_opened:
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
        terms, cut = [(key, weights[key]) for key in ends], self._cut
        if unopened is not None:
            last = terms[max(unopened + 1, len(terms) - cut.last) :]
            return [*terms[: min(unopened, cut.first)], None, *last], constant
        terms = [term for term in terms if term[1]]
        # Several short sums together may be twice as long as one.
        places = cut._replace(most=2 * cut.most).shown(len(terms))
        return [None if place is None else terms[place] for place in places], constant

    def _function(self, step: Step) -> Nested[Formula]:
        assert step.function is not None
        function, arguments = FUNCTIONS[step.function], []
        for group in self._cut.shown(step.length // function.width):
            for offset in range(function.width):
                if group is None:
                    arguments.append(self._algebra.gap())
                else:
                    arguments.append((yield self.read(step.argument(group * function.width + offset)[0])))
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
