"""Writes formulas and lines as plain text, in Python's syntax. LaTeX changes only the spelling."""

import unicodedata
from collections.abc import Callable, Sequence
from copy import copy
from itertools import dropwhile, takewhile
from typing import NamedTuple

from eqmodel._language.printing.abridging import UNCUT, WIDTH, Cut
from eqmodel._language.printing.formulas import (
    BRACKETS,
    GAP,
    Atom,
    Formula,
    Nested,
    Product,
    Role,
    Symbol,
    is_data,
    is_gap,
    unnested,
)
from eqmodel._language.printing.names import is_plain, labels_text, name_text

# Significant digits: enough to read, and in full all that rounding leaves alone.
DIGITS, FULL_DIGITS = 6, 13
# With this many, no two numbers print alike.
_ALL_DIGITS = 17
# Whole numbers below this are written out.
_LARGEST_WHOLE = 1e12
# The functions whose arguments come in groups, and what each place in a group is called.
_GROUPED = {"cvar": ("", "caps"), "value_at_risk": ("", "caps"), "ces": ("", "shares", "rho")}
_CONTROLS = ("Cc", "Cs", "Zl", "Zp")


class Line(NamedTuple):
    """A heading has only a `body`. Any other line is indented, and has a `keyword` of ours, which may be empty."""

    body: str
    keyword: str | None = None


def printable(text: str) -> str:
    """Control characters as Python's escapes, so that a name can neither start a line nor steer a terminal."""
    if text.isprintable():
        return text
    return "".join(repr(letter)[1:-1] if unicodedata.category(letter) in _CONTROLS else letter for letter in text)


class Notation:
    dots, rows_left_out, times, comma, plus, minus = "...", "...", "*", ", ", " + ", " - "
    sign, perpendicular, space = "-", "  ⟂  ", "  "

    def __init__(self, full: bool = False) -> None:
        self.full, self.width = full, None if full else WIDTH
        self.digits = FULL_DIGITS if full else DIGITS

    def words(self, text: str) -> str:
        return printable(text)

    def number(self, value: float) -> str:
        if value.is_integer() and abs(value) < _LARGEST_WHOLE:
            return str(int(value))
        return f"{value:.{self.digits}g}"

    def symbol(self, symbol: Symbol) -> str:
        name = name_text(symbol.name)
        if symbol.constraint is not None and not is_plain(symbol.name):
            name = f"multiplier({name_text(symbol.constraint)})"
        return printable(f"{name}[{labels_text(symbol.labels)}]" if symbol.labels else name)

    def compared(self, left: str, sense: str, right: str) -> str:
        return f"{left} {sense} {right}"

    def inline(self, text: str) -> str:
        """One formula or relation that stands by itself."""
        return text

    def page(self, lines: Sequence[Line]) -> str:
        indent = max(len(line.keyword or "") for line in lines)
        return "\n".join(
            body if keyword is None else f"  {keyword:<{indent + 2 if indent else 0}}{body}" for body, keyword in lines
        )

    def titled(self, title: str, rows: list[str]) -> str:
        return self.page([Line(self.words(title)), *(Line(row, "") for row in rows)])

    def _bracketed(self, inner: str) -> str:
        return f"({inner})"

    def _applied(self, function: str, arguments: list[str]) -> str:
        return f"{function}({self.comma.join(arguments)})"

    def _raised(self, base: str, exponent: str, is_simple: bool) -> str:
        return f"{base}**{exponent if is_simple else self._bracketed(exponent)}"

    def _fraction(self, above: list[str], below: list[str]) -> str:
        divisor = self.times.join(below)
        return f"{self.times.join(above)}/{divisor if len(below) == 1 else self._bracketed(divisor)}"

    def _product(self, factors: list[str]) -> str:
        return self.times.join(factors)

    def formula(self, formula: Formula) -> str:
        return unnested(self._sum(formula))

    def relation(self, left: Formula, sense: str, right: Formula) -> str:
        return self.compared(self.formula(left), sense, self.formula(right))

    def labelled(self, label: str, body: str) -> str:
        return f"{self.words(label + ':')}{self.space}{body}"

    def noted(self, body: str, remark: str, formula: str = "") -> str:
        return f"{body}{self.space}({self.words(remark)}{formula})"

    def shown(self, cut: Cut, length: int) -> Sequence[int | None]:
        return (UNCUT if self.full else cut).shown(length)

    def left_out(self, cut: Cut, length: int) -> str:
        return self.rows_left_out + self.words(f" {length - cut.first - cut.last:,} more")

    def listing(self, cut: Cut, length: int, lines: Callable[[int], list[str]]) -> list[str]:
        """The lines of each entry of a list that is shown."""
        parts = ([self.left_out(cut, length)] if at is None else lines(at) for at in self.shown(cut, length))
        return [line for part in parts for line in part]

    def bounded(self, symbol: Symbol, lower: Formula | None, upper: Formula | None) -> str:
        text = self.symbol(symbol)
        if lower is None and upper is None:
            return text + self.words(" free")
        if lower is not None and lower == upper:
            return self.compared(text, "==", self.formula(lower))
        ends = self if lower is None or upper is None else self._telling_apart(lower, upper)
        text = text if lower is None else self.compared(ends.formula(lower), "<=", text)
        return text if upper is None else self.compared(text, "<=", ends.formula(upper))

    def _telling_apart(self, first: Formula, second: Formula) -> "Notation":
        """The same notation, with more digits if the two would print alike."""
        finer = copy(self)
        for digits in (FULL_DIGITS, _ALL_DIGITS):
            if finer.formula(first) == finer.formula(second):
                finer.digits = digits
        return finer

    def pair(self, symbol: Symbol, lower: Formula | None, upper: Formula | None, function: Formula) -> str:
        """A variable and its complementary function, whose sign is stated unless it depends on which bound holds."""
        text = self.formula(function)
        if lower is None or upper is None:
            text = self.compared(text, ">=" if lower is not None else "==" if upper is None else "<=", "0")
        return self.bounded(symbol, lower, upper) + self.perpendicular + text

    def _sum(self, formula: Formula) -> Nested[str]:
        parts: list[str] = []
        is_negative = follows_gap = False
        for product, coefficient in _in_order(formula):
            if is_gap(product):
                # What is left out takes the sign of the term before it.
                text = self.dots
            else:
                text, is_negative = (yield self._term(product, abs(coefficient))), coefficient < 0
            if not (follows_gap and is_gap(product)):
                parts.append(((self.minus if is_negative else self.plus) if parts else self.sign * is_negative) + text)
            follows_gap = is_gap(product)
        return "".join(parts) or "0"

    def _term(self, product: Product, coefficient: float) -> Nested[str]:
        above: list[str] = []
        below: list[str] = []
        for atom, exponent in product:
            side = above if exponent > 0 else below
            factor = yield self._factor(atom, abs(exponent))
            if atom.head != GAP or side[-1:] != [factor]:
                side.append(factor)
        if (scale := self.number(coefficient)) != "1" or not above:
            above.insert(0, scale)
        return self._fraction(above, below) if below else self._product(above)

    def _factor(self, atom: Atom, exponent: float) -> Nested[str]:
        if atom.head == GAP:
            return self._bracketed(self.dots)
        arguments = []
        for argument in atom.arguments:
            arguments.append((yield self._sum(argument)))
        text = self._atom(atom, arguments)
        if exponent == 1:
            return text
        if exponent == 0.5:
            return self._applied("sqrt", arguments if atom.head == BRACKETS else [text])
        base = self._bracketed(text) if atom.head == "general_power" else text
        return self._raised(base, self.number(exponent), is_simple=True)

    def _atom(self, atom: Atom, arguments: list[str]) -> str:
        if isinstance(atom.head, Symbol):
            return self.symbol(atom.head)
        if atom.head == BRACKETS:
            return self._bracketed(arguments[0])
        if atom.head == "general_power":
            base = arguments[0] if _is_simple(atom.arguments[0]) else self._bracketed(arguments[0])
            return self._raised(base, arguments[1], _is_simple(atom.arguments[1]))
        if names := _GROUPED.get(atom.head):
            arguments = [self._column(name, arguments[place :: len(names)]) for place, name in enumerate(names)]
        return self._applied(atom.head, arguments)

    def _column(self, name: str, entries: list[str]) -> str:
        # Each group of ces repeats its one rho.
        listed = entries[0] if name == "rho" else f"[{self.comma.join(entries)}]"
        return self.words(f"{name}=") + listed if name else listed


def _is_simple(formula: Formula) -> bool:
    """Whether it is one symbol or one positive number, and so needs no brackets."""
    if len(formula) != 1:
        return not formula
    ((product, coefficient),) = formula.items()
    if not product:
        return coefficient > 0
    return coefficient == 1 and len(product) == 1 and isinstance(product[0][0].head, Symbol) and product[0][1] == 1


def _in_order(formula: Formula) -> list[tuple[Product, float]]:
    """Variables, parameters, the constant and multipliers, each as typed. Positive terms go before a leading minus."""
    terms = sorted(formula.items(), key=lambda term: _rank(term[0]))
    rest = list(dropwhile(lambda term: term[1] < 0 or is_gap(term[0]), terms))
    if not rest or terms[0][1] > 0:
        return terms
    positive = list(takewhile(lambda term: term[1] > 0 and _rank(term[0]) == _rank(rest[0][0]), rest))
    return [*positive, *terms[: len(terms) - len(rest)], *rest[len(positive) :]]


def _rank(product: Product) -> tuple[bool, bool, bool]:
    return any(atom.role is Role.MULTIPLIER for atom, _ in product), not product, is_data([product])


TEXT = Notation()
